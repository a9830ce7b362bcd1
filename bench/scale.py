"""The two ends: tiny jobs, and files far larger than the memory limit."""

from __future__ import annotations

import contextlib
import itertools
import json
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np

import incseed

from .harness import Bench, figure, timed, warm

ROWS, COLUMNS = 10_000_000, 128
LIMITS_MIB = (256, 64)  # the smaller file leaves part of the first unused
REFINING_BYTES = 90  # per coordinate of a center, as docs/reference.md says

# In a process of its own, watched from outside, so that nothing else counts.
MEASURED_RUN = """
import json, sys, incseed
with incseed.Seeder(sys.argv[1], memory_limit=sys.argv[2], random_state=0) as seeder:
    seeder.take(int(sys.argv[3]))
    if sys.argv[4] == "True":
        seeder.refine()
print(json.dumps([seeder.stats.seconds, seeder.stats.passes]))
"""


def run(bench: Bench) -> None:
    small_jobs(bench)
    measured, rows = {}, []
    for limit, n in itertools.product(LIMITS_MIB, (ROWS // 10, ROWS)):
        path = write_mixture(bench.folder / f"mixture-{n}.h5", n)
        warm(path)
        runs = [measure(path, limit) for _ in range(3)]
        seconds, passes, _ = sorted(runs)[1]
        measured[n] = seconds, max(peak for _, _, peak in runs)
        peak = bench.at_most(f"MiB for {n} rows", measured[n][1], limit + 100)
        gigabytes = figure(path.stat().st_size / 1e9)
        rows.append([f"{limit}MiB", f"{n:,}", gigabytes, figure(seconds), passes, peak])
    bench.say(f"k = 5,000 in {COLUMNS} dimensions:")
    bench.table(
        ["limit", "rows", "GB", "seconds", "passes", "peak anonymous MiB of the process"], rows
    )
    (less_time, less_memory), (more_time, more_memory) = measured.values()
    time_cell = bench.at_most("time for ten times the rows", more_time / less_time, 11)
    memory_cell = bench.at_most("memory for ten times the rows", more_memory / less_memory, 1.05)
    bench.say(
        f"Ten times the rows, under the smaller limit: time × {time_cell}, memory × {memory_cell}."
    )
    k, limit = 16_384, LIMITS_MIB[0]
    seconds, passes, peak = measure(path, limit, k, refine=True)
    allowed = limit + 100 + round(k * COLUMNS * REFINING_BYTES / 2**20)
    cell = bench.at_most("MiB to refine", peak, allowed)
    bench.say(
        f"Seeding and refining k = {k:,} on the larger file, under {limit}MiB: "
        f"{figure(seconds)} s, {passes} passes, and {cell} MiB."
    )


def small_jobs(bench: Bench) -> None:
    from sklearn.cluster import kmeans_plusplus

    X = np.random.default_rng(0).normal(size=(1000, 4))
    path = bench.made("small", lambda: X)
    rows = []
    for label, ours, trials in (
        ("`Seeder` on the file", lambda seed: incseed.Seeder(path, random_state=seed).take(50), 1),
        ("`Seeder` on the array", lambda seed: incseed.Seeder(X, random_state=seed).take(50), 1),
        (
            "`kmeans_plusplus`, greedy",
            lambda seed: incseed.kmeans_plusplus(X, 50, random_state=seed),
            None,
        ),
    ):
        own = timed(ours, 51).seconds
        theirs = timed(
            lambda seed, trials=trials: kmeans_plusplus(
                X, 50, random_state=seed, n_local_trials=trials
            ),
            51,
        ).seconds
        ratio = bench.at_most(f"small job, {label}", own / theirs, 1)
        rows.append([label, figure(1000 * own), figure(1000 * theirs), ratio])
    bench.say("1,000 x 4 points, k = 50, beside scikit-learn with one trial, or greedy:")
    bench.table(["call", "ms", "scikit-learn, ms", "ratio"], rows)


def write_mixture(path: Path, n: int) -> Path:
    if not path.exists():
        rng = np.random.default_rng(0)
        means, block = rng.standard_normal((200, COLUMNS), np.float32), 100_000
        with h5py.File(path.with_suffix(".part"), "w") as file:
            points = file.create_dataset("points", (n, COLUMNS), np.float32)
            for start in range(0, n, block):
                noise = rng.random((block, COLUMNS), np.float32)
                points[start : start + block] = means[rng.integers(200, size=block)] + 2 * noise
        path.with_suffix(".part").rename(path)
    return path


def measure(
    path: Path, limit: int, k: int = 5000, refine: bool = False
) -> tuple[float, int, float]:
    """Seconds, passes, and the peak of anonymous memory in MiB, which Linux alone reports."""
    peak = 0
    with subprocess.Popen(
        [sys.executable, "-c", MEASURED_RUN, path, f"{limit}MiB", str(k), str(refine)],
        stdout=subprocess.PIPE,
    ) as child:
        while child.returncode is None:
            for line in Path(f"/proc/{child.pid}/status").read_text().splitlines():
                if line.startswith("RssAnon:"):
                    peak = max(peak, int(line.split()[1]))
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(0.003)
        seconds, passes = json.load(child.stdout)
    return seconds, passes, peak / 1024
