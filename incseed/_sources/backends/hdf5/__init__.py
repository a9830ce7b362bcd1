"""HDF5 files: finding the table in one, and reading it as its writer meant it."""
