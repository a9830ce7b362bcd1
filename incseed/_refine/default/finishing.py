"""The end of the default refinement: no empty cluster, no loss on the start, and the figures."""

from __future__ import annotations

import math

import numpy as np

from ..._analysis.searching import center_set
from ..._seeding.seeding import Seeding
from ..._util.rows import Rows
from ..centers import MOST_REPAIRS, as_rounded
from ..state import Outcome
from .audit import AuditSearch
from .clusters import Clusters
from .members import find_members
from .sample import Sample
from .sensitivity import Anchors
from .sweeps import Sweeps


class Finishing:
    def __init__(self, seeding: Seeding, sample: Sample, sweeps: Sweeps) -> None:
        self._seeding, self._sample, self._sweeps = seeding, sample, sweeps

    def outcome(
        self, end: Clusters, start: Clusters | None, least_gain: float, n_steps: int
    ) -> Outcome:
        """The outcome of `end`, or of a `start` that it does not surely beat by that share."""
        sample, audit, weights = self._sample, self._sample.audit, self._seeding.points.weights
        clusters, found = self._repaired(end)
        if start is not None and not audit.prefers(found, sample.audited_start, least_gain):
            clusters, found = self._repaired(start)
        counts = clusters.sizes.copy()
        if not (audit.lottery.takes_all or sample.lottery.takes_all):
            counts *= sample.weight / (math.fsum(counts) or sample.weight)
        for cluster in np.flatnonzero((counts == 0) & (clusters.rows >= 0)).tolist():
            row = int(clusters.rows[cluster])
            counts[cluster] = 1 if weights is None else weights.read(row, row + 1)[0]
        estimated = not audit.lottery.takes_all
        return Outcome(clusters.centers, counts, audit.cost(found), n_steps, estimated)

    def _repaired(self, now: Clusters) -> tuple[Clusters, AuditSearch]:
        """The clusters with none empty, while distinct rows last; and the audit's search."""
        audit, points = self._sample.audit, self._seeding.points
        for repair in range(MOST_REPAIRS + 1):
            centers = as_rounded(now.centers, points)
            searched = center_set(centers, points)
            searched.finder.expected = audit.lottery.size // 2
            found = audit.search(Anchors(searched))
            if audit.lottery.takes_all:
                now = now._replace(sizes=audit.totals(found).totals_by_cluster()[1])
                empty = now.sizes == 0
            else:
                now, empty = self._counted(now, centers)
            before = now
            now = now.refilled(self._seeding, empty & (repair < MOST_REPAIRS), f"repair {repair}")
            if now is before:
                break
        return now, found

    def _counted(self, now: Clusters, centers: Rows) -> tuple[Clusters, np.ndarray]:
        """The clusters counted anew, as their centers have moved; and which are empty."""
        counted = now.seen.any()
        if counted and (self._sweeps.vouched(centers) | (now.rows >= 0)).all():
            return now, np.zeros(len(centers), bool)
        rows, weights, _ = self._sweeps.totals(centers).totals_by_cluster()
        doubtful = np.flatnonzero((rows == 0) & (now.rows < 0))
        # Witnesses only save time, so the figures must not show whether there were any.
        if len(doubtful) or not counted:
            now = now._replace(sizes=weights, rows=now.rows.copy())
        if len(doubtful):
            now.rows[doubtful] = find_members(self._seeding.scanner, centers, doubtful)
        return now, (rows == 0) & (now.rows < 0)
