"""Tables with an Arrow schema: Parquet files, Arrow files, and tables in memory.

Importing any module here imports pyarrow.
"""
