"""The one way in which methods reach the data."""

from __future__ import annotations

from ..options import Runtime, format_bytes
from ..points import Points
from ..._util.progress import Progress
from ..._util.messages import warn
from .job import Job, Tally
from .local import plan_reading, reader_bytes, visit_spans

_FEWEST_JOB_ROWS = 64


class Scanner:
    """Runs jobs over the points, and counts the passes."""

    def __init__(self, points: Points, runtime: Runtime) -> None:
        self.points = points
        self.runtime = runtime
        self.n_threads = runtime.n_threads
        self.progress = Progress(runtime.progress)
        # Half of the limit is for reading, and a sixteenth may hold weights.
        self._reading_memory = runtime.memory_limit // 2
        self.memory = runtime.memory_limit * 7 // 16  # what a method may hold
        self.costly = points.source.costly or runtime.client is not None

        self.passes = self.rows_read = 0
        self.rows_skipped: int | None = None
        self.wants_digest = False  # set it, and the next pass computes the digest on its way
        self.known_digest: int | None = None
        self._check_memory()

    def _check_memory(self) -> None:
        points, limit = self.points, self.runtime.memory_limit
        name, n, sparse = points.source.name, points.shape[0], points.sparse
        job_bytes = _FEWEST_JOB_ROWS * (points.row_bytes + 128)
        needed = max(2 * reader_bytes(points, 1, 1, sparse), 3 * job_bytes)
        if limit < needed:
            raise ValueError(
                f"memory_limit of {limit} bytes is too small to work on {name}; "
                f"use at least {format_bytes(needed)}"
            )
        band = min(points.source.band_rows, n)
        plan = plan_reading(points, self._reading_memory, self.n_threads, 0, sparse)
        if points.source.costly and plan.span_rows < band:
            enough = format_bytes(2 * reader_bytes(points, band, plan.block_rows, sparse))
            warn(
                f"the chunks of {name} span {band} rows, too many for memory_limit, so a pass "
                f"decodes each {-(-band // plan.span_rows)} times; a limit of {enough} avoids that"
            )

    @property
    def spare_memory(self) -> int:
        """`memory`, and more where reading leaves much of its half unused."""
        points, limit = self.points, self.runtime.memory_limit
        plan = plan_reading(points, self._reading_memory, self.n_threads, 0, points.sparse)
        reading = plan.threads * reader_bytes(points, *plan[:2], plan.sparse)
        return limit * 3 // 4 if reading < limit // 6 else self.memory

    def count_too(self, earlier: Scanner) -> None:
        self.passes += earlier.passes
        self.rows_read += earlier.rows_read

    def scan(self, job: Job | None) -> None:
        """Make one pass. After an error or Ctrl-C, the job is incomplete and must be dropped."""
        n = self.points.shape[0]
        tally = Tally(job, self.wants_digest and self.known_digest is None)
        sparse = self.points.sparse and tally.takes_sparse
        plan = plan_reading(
            self.points, self._reading_memory, self.n_threads, tally.row_products, sparse
        )
        try:
            with self.progress.reading(self.passes + 1, n) as on_rows:
                if self.runtime.client is None:
                    spans = self.points.source.spans(plan.span_rows)
                    visit_spans(self.points, spans, plan, tally, on_rows)
                else:
                    from .cluster import visit_on_cluster

                    visit_on_cluster(self.runtime.client, self.points, plan, tally, on_rows)
        finally:
            self.rows_read += tally.rows
        self.passes += 1
        self.rows_skipped = tally.skipped
        if tally.digesting:
            self.known_digest = tally.digest

    def digest(self) -> int:
        """A 64-bit digest of all values in their places. It costs a pass unless one has made it."""
        self.wants_digest = True
        while self.known_digest is None:
            self.scan(None)
        return self.known_digest
