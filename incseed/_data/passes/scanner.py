"""The one way in which methods reach the data."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

from ..._util.checks import ceil_div, format_bytes
from ..._util.messages import option, warn
from ..._util.progress import Progress
from ..budget import least_limit
from ..options import Runtime
from ..points import Points
from .digest import DIGEST_VERSION
from .job import Job, R
from .local import ReadPlan, Span, plan_reading, reader_bytes, visit_spans
from .tally import Tally, Tallying

_FEWEST_JOB_ROWS = 64
_LIMIT = option("memory_limit")


class Meter:
    """The reading that one run has done, through any of its scanners."""

    def __init__(self, progress: bool) -> None:
        self.passes = self.rows_read = 0
        self.progress = Progress(progress)


class Scanner:
    """Runs jobs over the points, and remembers what its passes have shown of them."""

    def __init__(self, points: Points, runtime: Runtime, meter: Meter | None = None) -> None:
        self.points = points
        self.runtime = runtime
        self.n_threads = runtime.n_threads
        self.budget = runtime.budget
        self.meter = meter or Meter(runtime.progress)
        self.progress = self.meter.progress
        self.costly = points.source.costly or runtime.client is not None
        self.rows_skipped: int | None = None  # known after a pass
        self.wants_digest = False  # set it, and the next pass computes the digest on its way
        self.known_digest: int | None = None
        self.digest_version = DIGEST_VERSION  # an older file's is kept, to compare with
        self._warned_of_skips = False
        self._plans = cache(partial(plan_reading, points, self.budget.reading, self.n_threads))

    def over(self, points: Points) -> Scanner:
        """A scanner of other points, whose passes count with these."""
        other = Scanner(points, self.runtime, self.meter)
        other.digest_version = self.digest_version
        return other

    def aside(self, points: Points) -> Scanner:
        """A scanner for a quick look at other points: on this machine, unseen and uncounted."""
        return Scanner(points, self.runtime._replace(client=None, progress=False))

    def plan(self, job: Job[Any] | None = None) -> ReadPlan:
        sparse = self.points.sparse and (job is None or job.takes_sparse)
        row_products = 0 if job is None else job.row_products
        return self._plans(row_products, sparse)

    @property
    def reading_bytes(self) -> int:
        """What a pass takes of its share of memory."""
        plan = self.plan()
        return plan.threads * reader_bytes(self.points, *plan[:2], plan.sparse)

    def check_memory(self) -> None:
        """Refuse a limit that is too small for the points, and warn of one that is slow."""
        points = self.points
        limit = self.budget.limit
        name = points.source.name
        n = points.shape[0]
        sparse = points.sparse
        job_bytes = _FEWEST_JOB_ROWS * (points.row_bytes + 128)
        needed = least_limit(reader_bytes(points, 1, 1, sparse), job_bytes)
        if limit < needed:
            raise ValueError(
                _LIMIT + f" of {limit} bytes is too small to work on {name}; "
                f"use at least {format_bytes(needed)}" + points.source.transposing_hint()
            )
        band = min(points.source.band_rows, n)
        plan = self.plan()
        if points.source.costly and plan.span_rows < band:
            enough = format_bytes(least_limit(reader_bytes(points, band, plan.block_rows, sparse)))
            warn(
                f"the chunks of {name} span {band} rows, too many for " + _LIMIT + ", so a pass "
                f"decodes each {ceil_div(band, plan.span_rows)} times; a limit of {enough} "
                "avoids that"
            )

    @property
    def owes_digest(self) -> bool:
        return self.wants_digest and self.known_digest is None

    def scan(self, job: Job[R], result: R | None = None) -> R:
        """Make one pass, which adds to `result` or to a new one. After an error, drop that."""
        result = job.new_result() if result is None else result
        self._make_pass(job, Tally(result))
        return result

    def check(self) -> None:
        """Make a pass that only checks the rows, and counts the skipped ones."""
        self._make_pass(None, Tally(None))

    def _make_pass(self, job: Job[Any] | None, tally: Tally) -> None:
        points = self.points
        meter = self.meter
        client = self.runtime.client
        tallying = Tallying(job, self.digest_version if self.owes_digest else 0)
        plan = self.plan(job)
        try:
            activity = job.activity if job else "checking the data"
            with self.progress.reading(activity, points.shape[0]) as on_rows:
                if client is None:
                    spans = points.source.prefetching(points.source.spans(plan.span_rows))
                    visit_spans(points, spans, plan, tallying, tally, on_rows)
                else:
                    from .cluster import explaining_losses, visit_on_cluster  # imports Dask

                    with explaining_losses(client):
                        visit_on_cluster(client, points, plan, tallying, tally, on_rows)
        finally:
            meter.rows_read += tally.rows
        meter.passes += 1
        self.rows_skipped = tally.skipped
        if tallying.digest_version:
            self.known_digest = tally.digest

    def skim(self, job: Job[R], result: R, spans: Iterable[Span], plan: ReadPlan) -> None:
        """Show a job only some rows, on this machine. That does not count as a pass."""

        def count(rows: int) -> None:
            self.meter.rows_read += rows

        visit_spans(self.points, spans, plan._replace(threads=1), job, result, count)

    def digest(self) -> int:
        """A 64-bit digest of all values in their places. It costs a pass unless one has made it."""
        self.wants_digest = True
        while self.known_digest is None:
            self.check()
        return self.known_digest

    def warn_of_skips(self) -> None:
        """Warn of skipped rows, once, as soon as a pass has found some."""
        if self.rows_skipped and not self._warned_of_skips:
            self._warned_of_skips = True
            kind = (
                "missing values or only zeros" if self.points.space.normalize else "missing values"
            )
            warn(f"skipped {self.rows_skipped} of {self.points.shape[0]} rows, which have {kind}")
