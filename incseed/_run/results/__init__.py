"""Files of centers and of labels, as docs/command.md describes them."""
