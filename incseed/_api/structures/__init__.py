"""The public classes: the compiled structures of the paper, with their sources and their files."""
