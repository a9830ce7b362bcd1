"""Sums up the sample by cluster, with the search that suits it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._analysis.inverted_file import (
    TRIAL_ROWS,
    Cells,
    are_filled,
    cells_may_pay,
    count_guides,
)
from ..._analysis.searching import nearest_on_threads
from ..._core.sums import ClusterSums, ClusterTotals, CodeSums
from ..._data.passes import Scanner
from ..._util.rows import Rows, as_dense
from ..summing import Sums
from .lottery import EVERY_BUCKET
from .sample import Sample
from .schedule import Schedule
from .step import Everywhere, Lookup, Searcher, Step, StepSums, Witnesses
from .tuning import Tuning

_WARM_EFFORT = 6


class Sweeps:
    def __init__(
        self, scanner: Scanner, sample: Sample, start: Rows, schedule: Schedule, tuning: Tuning
    ) -> None:
        self._sample, self._threads = sample, scanner.n_threads
        self._sparse = scanner.points.sparse
        self._start, self._schedule, self._tuning = start, schedule, tuning
        self._everywhere = Everywhere(self._sparse, 2 * sample.lottery.size)
        self._cells = None
        if tuning.cells and not schedule.cheap and cells_may_pay(len(start), start.shape[1]):
            self._cells = self._fit_cells(schedule.effort)
        self._witnessed = tuning.witnesses and not sample.audit.lottery.takes_all
        self._witnessed &= scanner.runtime.client is None
        self._witnesses: Witnesses | None = None

    @property
    def searcher(self) -> Searcher:
        return self._cells or self._everywhere

    def probe_more(self) -> None:
        """Probe more cells: late in the descent, misplaced rows would outweigh the gains."""
        if self._cells is not None:
            self._sample.drop_codes()
            self._cells = self._fit_cells(_WARM_EFFORT * self._schedule.effort)

    def buckets_for(self, rows: int) -> tuple[int, ...]:
        """Enough buckets for so many rows; all of them, where that is cheap."""
        count = -(-rows * len(EVERY_BUCKET) // self._sample.lottery.size)
        return EVERY_BUCKET if self._schedule.cheap else EVERY_BUCKET[:count]

    def _fit_cells(self, effort: float) -> Cells | None:
        start, tuning = self._start, self._tuning
        audit, k, threads = self._sample.audit, len(start), self._threads
        if not are_filled(audit.some_rows(64)):
            return None
        guides = as_dense(audit.some_rows(count_guides(k)))
        cells = Cells.around(guides, k, threads).probing(tuning.most_probes * effort)
        trial = guides[-TRIAL_ROWS:]
        least = nearest_on_threads(self._sample.start.nearest, trial, k, threads)[1]
        return cells.tried(as_dense(start), trial, least, tuning.probe_loss / effort, threads)[0]

    def rough_sums(
        self, centers: Rows, buckets: tuple[int, ...], probing: float = 1
    ) -> ClusterSums | CodeSums:
        """A batch's sums: with cells, of its codes, found by the share `probing` of the probes."""
        self._sample.prepare(self._cells)
        new_sums: Any = partial(ClusterSums, len(centers), centers.shape[1], self._sparse)
        if self._cells is not None:
            new_sums = partial(CodeSums, len(centers), self._cells.coder, self._sample.usual_weight)
        return self._sweep(centers, buckets, new_sums, probing, takes_records=True).sums

    def true_sums(self, centers: Rows) -> ClusterSums:
        """The sums of the whole sample's own values, not of their codes."""
        self._sample.drop_codes()
        if self._cells is None:
            self._sample.prepare(None)
        new_sums = partial(ClusterSums, len(centers), centers.shape[1], self._sparse)
        self._witnesses = None
        step = self._sweep(centers, EVERY_BUCKET, new_sums, witnessed=self._witnessed)
        self._witnesses = step.witnesses
        return step.sums

    def totals(self, centers: Rows) -> ClusterTotals:
        return self._sweep(centers, EVERY_BUCKET, partial(ClusterTotals, len(centers))).sums

    def vouched(self, centers: Rows) -> np.ndarray:
        """Centers that surely have a row of the sample, by the witnesses of the last true sums."""
        if self._witnesses is None:
            return np.zeros(len(centers), bool)
        return self._witnesses.vouch(self._lookup(self.searcher, centers))

    def _lookup(self, searcher: Searcher, centers: Rows) -> Lookup:
        return searcher.index(searcher.narrowed(0).encode(centers, self._threads))

    def _sweep(
        self,
        centers: Rows,
        buckets: tuple[int, ...],
        new_sums: Callable[[], Sums],
        probing: float = 1,
        **options: bool,
    ) -> StepSums[Sums]:
        lookup = self._lookup(self.searcher.narrowed(probing), centers)
        return self._sample.show(Step(self._sample.lottery, buckets, lookup, new_sums, **options))
