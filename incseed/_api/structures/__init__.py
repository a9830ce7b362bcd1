"""The public classes: the compiled structures of `_paper`, with their sources and their files."""
