"""These modules read and write files of centers and labels. docs/command.md describes them."""
