"""What it adds to `assign` that labels go to a Parquet file, beside their ids."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from incseed import Seeder

from .formats import as_list_column
from .harness import Bench, Timing, timed, warm

ROWS, GROUP_ROWS = 10_000_000, 100_000
KS = (16, 256, 4096)


def with_ids(bench: Bench, name: str) -> Path:
    """The set, repeated up to `ROWS`, with ids of whole numbers and of text."""
    path = bench.folder / f"{name}-with-ids.parquet"
    if path.exists():
        return path
    points = bench.load(bench.sets[name])

    def group(start: int) -> pa.Table:
        rows = np.arange(start, start + GROUP_ROWS)
        texts = pa.array([f"doc-{row * 2654435761 % 2**48:012x}" for row in rows.tolist()])
        table = as_list_column(points[rows % len(points)])
        return table.append_column("number", pa.array(rows * 7)).append_column("text", texts)

    with pq.ParquetWriter(path.with_suffix(".part"), group(0).schema) as writer:
        for start in range(0, ROWS, GROUP_ROWS):
            writer.write_table(group(start))
    return path.with_suffix(".part").rename(path)


def measure(bench: Bench, path: Path, k: int) -> list[Timing]:
    """In turns: `assign`, then labels with each kind of id."""
    output, timings = bench.folder / "labels.parquet", [Timing([]) for _ in range(3)]
    with Seeder(path, columns=["embedding"], random_state=0) as seeder:
        seeder.take(k)
        model = seeder.refine(4)
        calls = (
            lambda _: len(model.assign()),
            lambda _: model.write_labels(output, keep=["number"]),
            lambda _: model.write_labels(output, keep=["text"]),
        )
        for _ in range(min(bench.repeats, 3)):
            for timing, call in zip(timings, calls, strict=True):
                timing.runs += timed(call, 1).runs
    output.unlink()
    return timings


def run(bench: Bench) -> None:
    name, rows = "sift" if "sift" in bench.sets else next(iter(bench.sets)), []
    warm(path := with_ids(bench, name))
    for k in KS:
        alone, *kept = measure(bench, path, k)
        ratios = [
            bench.at_most(f"labels with ids of {kind}, k = {k}", each.seconds / alone.seconds, 1.3)
            for kind, each in zip(("numbers", "text"), kept, strict=True)
        ]
        rows.append([f"{k:,}", alone, *ratios])
    bench.say(
        f"`write_labels` from Parquet to Parquet, for {ROWS:,} rows that repeat {name}. Its time "
        "is over that of `assign`, which leaves bare labels in memory:"
    )
    bench.table(["k", "`assign`, seconds", "with an id of int64", "of 16 characters"], rows)
