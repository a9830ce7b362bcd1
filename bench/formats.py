"""Other formats and streams, beside HDF5 and beside their own libraries."""

from __future__ import annotations

import struct
from collections.abc import Callable
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from incseed import Seeder

from .harness import Bench, Timing, figure, in_child, timed, warm

K = 1000
LIMIT_MIB = 128
CHUNK_ROWS = 4096

# Runs with this version or with the released one, in a process of its own.
SEEDING = """
import json, sys, time
import hdf5plugin
from incseed import Seeder

runs = []
for seed in range(int(sys.argv[3]) + 1):
    started = time.perf_counter()
    with Seeder(sys.argv[1], random_state=seed, n_threads=2) as seeder:
        seeder.take(int(sys.argv[2]))
    runs.append(time.perf_counter() - started)
print(json.dumps(runs[1:]))
"""

# Prints by how many MiB the process grows. A child's ru_maxrss would start at its parent's.
GROWTH = """
import re, sys
import h5py, numpy as np, pyarrow.parquet
from incseed import Seeder

def status(key):
    return int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

def chunks():
    with h5py.File(path) as file:
        points = file["points"]
        yield from (points[i : i + 4096] for i in range(0, len(points), 4096))

path, k, limit = sys.argv[1:]
Seeder(np.eye(9)).take(2)
before = status("VmRSS")
Seeder(path if path.endswith("parquet") else chunks(), memory_limit=limit + "MiB").take(int(k))
print(status("VmHWM") - before)
"""


def as_list_column(points: np.ndarray) -> pa.Table:
    values = pa.array(points.ravel())
    return pa.table({"embedding": pa.FixedSizeListArray.from_arrays(values, points.shape[1])})


def as_columns(points: np.ndarray) -> pa.Table:
    return pa.table({f"x{j}": column for j, column in enumerate(points.T)})


def write_fvecs(points: np.ndarray, path: Path) -> None:
    lengths = np.full((len(points), 1), points.shape[1], np.int32)
    np.hstack([lengths, points.view(np.int32)]).tofile(path)


def write_fbin(points: np.ndarray, path: Path) -> None:
    with open(path, "wb") as file:
        file.write(struct.pack("<II", *points.shape))
        points.tofile(file)


def bare_batches(path: Path, repeats: int) -> Timing:
    """pyarrow reading in bounded memory, at the size of batch that suits it best."""

    def read(rows: int) -> int:
        file = pq.ParquetFile(path, buffer_size=1 << 20, pre_buffer=False)
        return sum(map(len, file.iter_batches(rows)))

    timings = [timed(lambda _, rows=rows: read(rows), repeats) for rows in (2**14, 2**16)]
    return min(timings, key=lambda timing: timing.seconds)


class Suite:
    def __init__(self, bench: Bench) -> None:
        self.bench = bench
        self.name = "sift" if "sift" in bench.sets else next(iter(bench.sets))
        self.hdf5 = bench.sets[self.name]
        self.points = bench.load(self.hdf5)

    def made(self, ending: str, write: Callable[[np.ndarray, Path], object]) -> Path:
        path = self.bench.folder / f"{self.name}{ending}"
        if not path.exists():
            write(self.points, path.with_suffix(".part"))
            path.with_suffix(".part").rename(path)
        return path

    def growth(self, what: str, path: Path) -> str:
        grown = in_child(GROWTH, path, K, LIMIT_MIB)
        return self.bench.at_most(f"{what}, MiB", grown, LIMIT_MIB)

    def parquet(self) -> None:
        bench, rows = self.bench, []
        for label, table, group_rows in (
            ("a list column, one row group", as_list_column, len(self.points)),
            ("a list column, groups of 65,536", as_list_column, 2**16),
            ("a column for each value", as_columns, len(self.points)),
        ):
            path = self.made(
                f"-{table.__name__}-{group_rows}.parquet",
                lambda points, path, table=table, rows=group_rows: pq.write_table(
                    table(points), path, row_group_size=rows
                ),
            )
            ours = bench.ours(path, K, memory_limit=f"{LIMIT_MIB}MiB")
            theirs = bare_batches(path, min(bench.repeats, 3))
            ratio = bench.at_most(f"Parquet, {label}", ours.seconds / theirs.seconds, 1)
            rows.append([label, ours, theirs, ratio, self.growth(f"Parquet, {label}", path)])
        bench.say(
            f"k = {K:,} on {self.name} as Parquet, with a `memory_limit` of {LIMIT_MIB} MiB, "
            "in seconds:"
        )
        bench.table(["layout", "incseed", "a bare `iter_batches`", "ratio", "MiB used"], rows)

    def flat_files(self) -> None:
        bench = self.bench
        hdf5 = bench.ours(self.hdf5, K)
        rows = [["HDF5", hdf5, ""]]
        for suffix, write in ((".fvecs", write_fvecs), (".fbin", write_fbin)):
            ours = bench.ours(self.made(suffix, write), K)
            rows.append([suffix, ours, bench.at_most(suffix, ours.seconds / hdf5.seconds, 1.3)])
        bench.say(f"k = {K:,} on {self.name} as a flat file, in seconds:")
        bench.table(["format", "incseed", "against HDF5"], rows)

    def blosc(self) -> None:
        bench, (n, d) = self.bench, self.points.shape
        layout = {"chunks": (min(n, 2048), d), **hdf5plugin.Blosc()}
        path = bench.made(f"{self.name}-blosc", lambda: self.points, **layout)
        warm(path)
        arguments = (str(path), str(K), str(bench.repeats))
        ours, old = (Timing(run(SEEDING, *arguments)) for run in (in_child, bench.baseline))
        gain = bench.at_least("Blosc", old.seconds / ours.seconds, 1.5)
        bench.say(f"k = {K:,} on {self.name} with Blosc, on two threads, in seconds:", False)
        bench.table(["incseed", "the first release", "times faster"], [[ours, old, gain]], False)

    def stream(self) -> None:
        bench, points, path = self.bench, self.points, self.bench.folder / "written.h5"
        starts = range(0, len(points), CHUNK_ROWS)

        def seed(source: object, random_state: int) -> None:
            with Seeder(
                source, random_state=random_state, memory_limit=f"{LIMIT_MIB}MiB"
            ) as seeder:
                seeder.take(K)

        def through_file(random_state: int) -> None:
            with h5py.File(path, "w") as file:
                dataset = file.create_dataset("points", points.shape, points.dtype)
                for start in starts:
                    dataset[start : start + CHUNK_ROWS] = points[start : start + CHUNK_ROWS]
            seed(path, random_state)
            path.unlink()

        ours = timed(lambda s: seed((points[i : i + CHUNK_ROWS] for i in starts), s), bench.repeats)
        theirs = timed(through_file, bench.repeats)
        ratio = bench.at_most("a generator", ours.seconds / theirs.seconds, 1.5)
        bench.say(
            f"k = {K:,} on {self.name} ({figure(points.nbytes / 2**20)} MiB) in chunks of "
            f"{CHUNK_ROWS:,} rows, with a `memory_limit` of {LIMIT_MIB} MiB, in seconds:"
        )
        bench.table(
            ["from a generator", "written to HDF5, then seeded", "ratio", "MiB used"],
            [[ours, theirs, ratio, self.growth("a generator", self.hdf5)]],
        )


def run(bench: Bench) -> None:
    suite = Suite(bench)
    suite.parquet()
    suite.flat_files()
    suite.blosc()
    suite.stream()
