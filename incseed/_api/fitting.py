"""The best of several runs on data that is opened once, as `KMeans.fit` asks for it."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._analysis.exact_cost import true_costs
from .._refine.refinement import Centroids, refine
from .._refine.state import is_done
from .._run.restarts import copy_checkpoint, restarted
from .._run.run import Run
from .._seeding.seeding import Seeding
from .._util.random import stream_key
from .._util.rows import Rows

Start = Callable[[int], Rows]  # gives a seed's starting centers, in working coordinates


class Fitting(NamedTuple):
    k: int
    n_runs: int
    start: Start | None  # None for k-means++
    refining: dict[str, Any]  # the options of `refine`
    checkpoint: Any
    verbose: bool

    def best_of_runs(self, data: Run, seed: int) -> Centroids:
        """The first run has `seed` itself, so more runs never end higher."""
        best, least = None, math.inf
        for number in range(self.n_runs):
            own_seed = stream_key(seed, f"run {number}") >> 1 if number else seed
            found = self._run(data, own_seed, self.checkpoint_of(number))
            cost = _true_cost(data, found) if self.n_runs > 1 else 0
            if cost < least:
                best, least = (number, found), cost
        assert best is not None
        if self.checkpoint is not None and self.n_runs > 1:
            copy_checkpoint(data, self.checkpoint_of(best[0]), self.checkpoint)
        return best[1]

    def checkpoint_of(self, number: int) -> Any:
        if self.n_runs == 1 or not isinstance(self.checkpoint, str | os.PathLike):
            return self.checkpoint
        path = Path(self.checkpoint)
        return path.with_name(f"{path.stem}.{number + 1}{path.suffix}")

    def _run(self, data: Run, seed: int, checkpoint: Any) -> Centroids:
        d = data.seeding.points.shape[1]
        init = self.start(seed) if self.start else np.empty((0, d))
        with restarted(data, seed, init, checkpoint) as run, run.working() as seeding:
            seeding.find(max(self.k - len(init) - seeding.n_yielded, 0), yielding=True)
            with _reporting(seeding) if self.verbose else contextlib.nullcontext():
                return refine(seeding, min(len(init) + seeding.n_yielded, self.k), **self.refining)


def _true_cost(data: Run, found: Centroids) -> float:
    """An estimate's error is larger than what one run gains on another."""
    if found.cost is not None and not found.estimated:
        return found.cost
    with data.working() as seeding:
        centers = seeding.points.to_working(found.centers)
        return float(true_costs(seeding.scanner, centers, len(centers))[0])


@contextlib.contextmanager
def _reporting(seeding: Seeding) -> Iterator[None]:
    """Print each state that a refinement keeps."""
    save = seeding.on_progress

    def report() -> None:
        save()
        step, cost = seeding.refinement["step"], seeding.refinement["cost"]
        inertia = f", inertia {cost}" if cost < math.inf else ""
        print(f"Iteration {step}{inertia}" + ": finished" * is_done(seeding.refinement))

    print("Initialization complete")
    seeding.on_progress = report
    try:
        yield
    finally:
        seeding.on_progress = save
