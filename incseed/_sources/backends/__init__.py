"""One module or package for each format. Each gives a table, or a tree for `layouts` to read."""
