"""These modules read the columns that are kept beside labels. Importing one imports pyarrow."""
