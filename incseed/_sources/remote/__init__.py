"""Objects behind URLs, as paths and raw files that the backends read like local ones.

drivers   one request to a kind of store; `failures` repeats and explains it
link      this process's drivers, and the `workers` that wait for them
cache     the pieces of objects that were fetched, which lie on a `shelf`
access    a run's options and credentials
path      what backends are given, with a catalog of the store; it opens a `file`
"""
