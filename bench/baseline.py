"""Small jobs and the import, in turns with the first release. For this run's output only."""

from __future__ import annotations

import compileall
import contextlib
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import incseed

from .harness import BASELINE, Bench, figure, in_child, warm

K, TURNS = 1000, 41

IMPORTING = """
import time
import h5py, numpy

started = time.perf_counter()
from incseed import Seeder
imported = time.perf_counter()
Seeder(sys.argv[1], random_state=0).take(1)
print([imported - started, time.perf_counter() - started])
"""

# Answers each line, a seed, with the seconds that it took.
SEEDING = """
import sys, time
sys.path.insert(0, sys.argv[1])
from incseed import Seeder

for line in sys.stdin:
    started = time.perf_counter()
    with Seeder(sys.argv[2], random_state=int(line)) as seeder:
        seeder.take(int(sys.argv[3]))
    print(time.perf_counter() - started, flush=True)
"""


@contextlib.contextmanager
def seeding(package: Path, path: Path) -> Iterator[Callable[[int], float]]:
    command = [sys.executable, "-c", SEEDING, package, path, str(K)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:

        def seconds(seed: int) -> float:
            child.stdin.write(b"%d\n" % seed)
            child.stdin.flush()
            return float(child.stdout.readline())

        yield seconds


def in_turns(ours: Callable[[int], float], theirs: Callable[[int], float]) -> tuple[float, float]:
    """Our median time, and the median of its ratio to theirs. Each goes first every other turn."""
    times = [
        (ours(turn), theirs(turn)) if turn % 2 else (theirs(turn), ours(turn))[::-1]
        for turn in range(TURNS)
    ]
    return statistics.median(a for a, _ in times), statistics.median(a / b for a, b in times)


def run(bench: Bench) -> None:
    packages, rows = (Path(incseed.__file__).parent.parent, bench.release(BASELINE)), []
    for package in packages:
        compileall.compile_dir(package / "incseed", quiet=1)
    for name, path in bench.sets.items():
        warm(path)
        with seeding(packages[0], path) as ours, seeding(packages[1], path) as theirs:
            seconds, ratio = in_turns(ours, theirs)
        rows.append([f"k = {K:,} on {name}", figure(seconds), bench.at_most(name, ratio, 1)])
    small = bench.made("small", lambda: np.random.default_rng(0).normal(size=(1000, 4)))
    for at, step in enumerate(("import", "import and a first center")):
        seconds, ratio = in_turns(
            *(lambda _, p=p, at=at: in_child(IMPORTING, small, package=p)[at] for p in packages)
        )
        rows.append(
            [step, figure(seconds), figure(ratio) if at else bench.at_most(step, ratio, 1.5)]
        )
    bench.table(["job", "seconds", f"over {BASELINE}"], rows)
