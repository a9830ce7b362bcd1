"""Tools that know nothing of clustering: files, records, scratch space, threads and messages."""
