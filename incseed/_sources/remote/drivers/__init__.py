"""Requests to a store, through its fsspec file system. `base` serves any; the others know more."""
