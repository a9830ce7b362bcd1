"""Where bytes are kept: each gives a tree of arrays, or a table, and knows no writer."""
