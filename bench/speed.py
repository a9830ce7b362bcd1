"""The default method on the real sets, beside every peer and beside a bare read."""

from __future__ import annotations

import statistics
from pathlib import Path

import h5py
import numpy as np

from .harness import Bench, Timing, figure, timed, warm

FAISS, CHAIN = "faiss k-means++", "faiss AFK-MC²"
K, LARGER_K = 1000, 5000


def bare_read(path: Path, repeats: int) -> Timing:
    """h5py streaming the file into one buffer, at the block size that suits it best."""

    def read(size: int) -> None:
        with h5py.File(path) as file:
            points = next(item for item in file.values() if getattr(item, "ndim", 0) == 2)
            n, d = points.shape
            rows = min(max(size // (d * points.dtype.itemsize), 1), n)
            buffer = np.empty((rows, d), points.dtype)
            for start in range(0, n, rows):
                count = min(rows, n - start)
                points.read_direct(buffer[:count], np.s_[start : start + count])

    warm(path)
    timings = [timed(lambda _, size=size: read(size), repeats) for size in (2**20, 2**22, 2**24)]
    return min(timings, key=lambda timing: timing.seconds)


def run(bench: Bench) -> None:
    rows, gains = [], []
    for name, path in bench.sets.items():
        read, ours = bare_read(path, bench.repeats), bench.ours(path, K)
        faiss, chain = (bench.peer(peer, path, K) for peer in (FAISS, CHAIN))
        least = 25 if name in ("flights", "pixels") else 100
        reads = ours.seconds / read.seconds
        in_reads = figure(reads)
        if name in ("sift", "patches"):
            in_reads = bench.at_most(f"{name} over a bare read", reads, 1.5)
        rows.append(
            [
                name,
                figure(ours.seconds),
                in_reads,
                bench.at_least(f"{name} over faiss", faiss.seconds / ours.seconds, least),
                bench.at_least(f"{name} over AFK-MC²", chain.seconds / ours.seconds, 3),
            ]
        )
        gains.append(bench.peer(FAISS, path, LARGER_K).seconds / bench.ours(path, LARGER_K).seconds)
    bench.say(
        f"k = {K:,}, as the median of {bench.repeats} seeds. faiss's k-means++ is scaled up from "
        f"a smaller k where it would take over {bench.peer_seconds:g} s."
    )
    bench.table(
        ["set", "seconds", "in bare reads by h5py", f"times faster than {FAISS}", f"than {CHAIN}"],
        rows,
    )
    mean = bench.at_least("geometric mean at k = 5,000", statistics.geometric_mean(gains), 200)
    bench.say(f"At k = {LARGER_K:,}, times faster than {FAISS} as a geometric mean: {mean}.")
