"""Seeding from S3, beside merely downloading the same objects with s3fs."""

from __future__ import annotations

import math
import os
import tempfile
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import s3fs

from incseed import Seeder

from .harness import Bench, timed
from .store import DELAY, serving

K, SHARDS = 1000, 8
LINES = {"no limit": math.inf, "2 Gbit/s": 2.5e8}
TUNINGS = ({}, {"chunksize": 2**23, "max_concurrency": 10})  # the faster counts
FORMS = {"Parquet shards": "shards/*.parquet", "chunked HDF5": "points.h5"}
_seconds = attrgetter("seconds")


def write(points: np.ndarray, folder: Path) -> None:
    (folder / "shards").mkdir()
    for number, part in enumerate(np.array_split(points, SHARDS)):
        column = pa.FixedSizeListArray.from_arrays(part.ravel(), part.shape[1])
        pq.write_table(pa.table({"embedding": column}), folder / "shards" / f"{number}.parquet")
    with h5py.File(folder / "points.h5", "w") as file:
        file.create_dataset("points", data=points, chunks=(min(len(points), 2048), points.shape[1]))


def download(url: str, options: dict[str, Any], tuning: dict[str, int], _: int) -> None:
    with tempfile.TemporaryDirectory() as target:
        system = s3fs.S3FileSystem(**options)
        system.invalidate_cache()
        system.get(url, f"{target}/", **tuning)


def seed(url: str, options: dict[str, Any], number: int, finish: bool = False) -> None:
    with Seeder(url, random_state=number, storage_options=options) as seeder:
        seeder.take(K)
        if finish:
            seeder.refine().assign()


def run(bench: Bench) -> None:
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    name, rows = "sift" if "sift" in bench.sets else next(iter(bench.sets)), []
    with tempfile.TemporaryDirectory(dir=bench.folder) as folder:
        write(bench.load(bench.sets[name]), root := Path(folder))
        for line, speed in LINES.items():
            with serving(root, speed) as (options, sent):
                for form, pattern in FORMS.items():
                    url = f"s3://bucket/{pattern}"
                    size = sum(path.stat().st_size for path in root.glob(pattern))
                    tried = (partial(download, url, options, tuning) for tuning in TUNINGS)
                    theirs = min((timed(job, bench.repeats) for job in tried), key=_seconds)
                    ours = timed(partial(seed, url, options), bench.repeats)
                    before = sent[0]
                    seed(url, options, 0, finish=True)
                    ratio = bench.at_most(f"{form}, {line}", ours.seconds / theirs.seconds, 1.3)
                    share = bench.at_most(f"{form}, bytes", (sent[0] - before) / size, 1.1)
                    rows.append([f"{form}, {size / 1e6:.0f} MB", line, ours, theirs, ratio, share])
    bench.say(
        f"Seconds for k = {K:,} on {name}, from a server on the same cores that waits "
        f"{1000 * DELAY:.0f} ms before each answer. The last column is the share of the bytes that "
        "seeding, refining and labelling fetch together."
    )
    bench.table(["objects", "line", "incseed", "s3fs's download", "ratio", "fetched"], rows)
