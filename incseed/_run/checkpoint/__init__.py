"""These modules save and load checkpoints. docs/checkpoints.md describes the file."""
