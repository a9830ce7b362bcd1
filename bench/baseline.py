"""Small jobs and the import, in turns with the first release. For this run's output only."""

from __future__ import annotations

import compileall
import contextlib
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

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


def in_turns(ours: Callable[[int], Any], theirs: Callable[[int], Any]) -> tuple[Any, Any]:
    """Our median times, and the medians of their ratios to theirs. Each goes first in turn."""
    times = np.array(
        [
            (ours(turn), theirs(turn)) if turn % 2 else (theirs(turn), ours(turn))[::-1]
            for turn in range(TURNS)
        ]
    )
    return np.median(times[:, 0], axis=0), np.median(times[:, 0] / times[:, 1], axis=0)


def run(bench: Bench) -> None:
    current, first, rows = Path(incseed.__file__).parent.parent, bench.release(BASELINE), []
    for package in (current, first):
        compileall.compile_dir(package / "incseed", quiet=1)  # as pip does
    for name, path in bench.sets.items():
        warm(path)
        with seeding(current, path) as ours, seeding(first, path) as theirs:
            seconds, ratio = in_turns(ours, theirs)
        rows.append([f"k = {K:,} on {name}", figure(seconds), bench.at_most(name, ratio, 1)])
    small = bench.made("small", lambda: np.random.default_rng(0).normal(size=(1000, 4)))
    seconds, ratios = in_turns(
        lambda _: in_child(IMPORTING, small), lambda _: bench.baseline(IMPORTING, small)
    )
    rows.append(["import", figure(seconds[0]), bench.at_most("import", ratios[0], 1.5)])
    rows.append(["import and a first center", figure(seconds[1]), figure(ratios[1])])
    bench.table(["job", "seconds", f"over {BASELINE}"], rows)
