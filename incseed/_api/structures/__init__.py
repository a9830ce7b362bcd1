"""These public classes wrap the paper's compiled structures, and add reading and saving."""
