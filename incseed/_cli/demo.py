"""A tour on data that it makes itself."""

from __future__ import annotations

import itertools
import tempfile
import time
from argparse import Namespace
from pathlib import Path

import h5py
import numpy as np

from .._api.seeder import Seeder

_ROWS = 1_000_000
_COLUMNS = 32
_CLUSTERS = 24
_BLOCK = 100_000


def demo(arguments: Namespace) -> None:
    """seed, stop, resume, choose k and cluster, on generated data"""
    with tempfile.TemporaryDirectory(prefix="incseed-demo-") as folder:
        data = Path(folder, "points.h5")
        checkpoint = Path(folder, "checkpoint.h5")
        _write_clusters(data)
        print(
            f"Made {data.name}: {_ROWS:,} x {_COLUMNS} points in {_CLUSTERS} clusters, "
            f"{data.stat().st_size / 1e6:.0f} MB."
        )
        _seed_and_stop(data, checkpoint)
        _resume(data, checkpoint)
        print("\n3. Choose k:  Seeder(path).elbow()")
        with Seeder(data, random_state=0) as seeder:
            elbow = seeder.elbow()
        for line in str(elbow).splitlines():
            print(f"   {line}".rstrip())
        _finish(data, elbow.best)


def _write_clusters(path: Path) -> None:
    rng = np.random.default_rng(0)
    means = rng.normal(0, 4, (_CLUSTERS, _COLUMNS)).astype(np.float32)
    with h5py.File(path, "w") as file:
        points = file.create_dataset("points", (_ROWS, _COLUMNS), np.float32)
        for start in range(0, _ROWS, _BLOCK):
            noise = rng.standard_normal((_BLOCK, _COLUMNS), np.float32)
            points[start : start + _BLOCK] = means[rng.integers(_CLUSTERS, size=_BLOCK)] + noise


def _seed_and_stop(data: Path, checkpoint: Path) -> None:
    print("\n1. Seed, and stop at 1,000:  for center in Seeder(path, checkpoint=...)")
    with Seeder(data, random_state=0, checkpoint=checkpoint) as seeder:
        for k, _ in enumerate(itertools.islice(seeder, 1000), 1):
            if k in (1, 10, 100, 1000):
                print(
                    f"   center {k:>5,} is row {seeder.indices[-1]:>7,}; cost {seeder.cost():.3g}"
                )


def _resume(data: Path, checkpoint: Path) -> None:
    print("\n2. Resume, and go on to 5,000:  Seeder.resume(checkpoint).take(4000)")
    with Seeder.resume(checkpoint) as resumed:
        resumed.take(4000)
    started = time.perf_counter()
    with Seeder(data, random_state=0) as unbroken:
        unbroken.take(5000)
    seconds = time.perf_counter() - started
    same = np.array_equal(resumed.indices, unbroken.indices)
    print(f"   The same 5,000 rows as a run without a break: {'yes' if same else 'NO'}")
    print(f"   That run took {seconds:.2f} s; passes over the file: {unbroken.stats.passes}")


def _finish(data: Path, k: int) -> None:
    print(f"\n4. Centroids and labels:  incseed cluster {data.name} -k {k} --labels OUT")
    with Seeder(data, random_state=0) as seeder:
        seeder.take(k)
        result = seeder.refine()
        labels, distances = result.assign(distances=True)
        seconds = seeder.stats.seconds
        before = seeder.cost(exact=True)
    sizes = np.bincount(labels)
    print(f"   {result.n_iter} steps take the cost from {before:.3g} to {distances.sum():.3g}")
    print(f"   Clusters of {sizes.min():,} to {sizes.max():,} rows; {seconds:.2f} s in all")
