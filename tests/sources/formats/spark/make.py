"""Wrote vectors.parquet, with PySpark and Java: `python make.py`."""

import shutil
import tempfile
from pathlib import Path

from pyspark.ml.linalg import Vectors
from pyspark.sql import SparkSession

builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", False)
spark = builder.config("spark.driver.host", "127.0.0.1").getOrCreate()
rows = [
    (
        i,
        None if i == 7 else Vectors.dense(i, 0, i / 4) if i % 3 else Vectors.sparse(3, {2: i}),
        None if i == 7 else Vectors.sparse(2**18, {i: 1, 2**18 - 1 - i: i / 2}),
    )
    for i in range(1, 41)
]
with tempfile.TemporaryDirectory() as folder:
    spark.createDataFrame(rows, ["id", "features", "hashed"]).write.parquet(f"{folder}/out")
    (part,) = Path(folder, "out").glob("part-*")
    shutil.copyfile(part, Path(__file__).with_name("vectors.parquet"))
