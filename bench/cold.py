"""With the file out of the page cache, as one larger than memory always is."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from incseed import Seeder

from .harness import Bench, Timing, evict, figure, timed, warm

K = 1000


def cold(path: Path, call: Callable[[Path], object], repeats: int) -> float:
    runs = []
    for _ in range(repeats):
        evict(path)
        runs += timed(lambda _: call(path), 1).runs
    return Timing(runs).seconds


def run(bench: Bench) -> None:
    if not hasattr(os, "posix_fadvise"):
        bench.say("Not run: this system cannot drop a file from its page cache.")
        return
    cells, repeats = [], min(bench.repeats, 3)
    for name, path in bench.sets.items():
        if path.stat().st_size > 1e8:
            read = cold(path, warm, repeats)
            seeding = cold(path, lambda path: Seeder(path, random_state=0).take(K), repeats)
            cells.append(f"{name} {figure(seeding)} / {figure(read)}")
    bench.say(
        f"With a cold page cache, seconds for k = {K:,} / for reading the file's bytes: "
        f"{', '.join(cells)}. A virtual machine's host may still cache them."
    )
