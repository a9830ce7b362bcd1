"""Reading blocks on this machine's threads, within a memory budget."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from ..._sources import Span
from ..._util.checks import ceil_div
from ..._util.threads import MOST_PRODUCTS, run_steps
from ..points import Points
from ..values import check_values
from .job import Job, R

_BLOCK_BYTES = 1 << 22  # smaller blocks stay in cache, but lose more than that to the interpreter
_MOST_BLOCK_ROWS = 1 << 17
_FEWEST_BLOCK_ROWS = 64  # rather decode a chunk twice than go below this
_FEWEST_SHARED_VALUES = 1 << 17  # on smaller blocks, threads mostly wait for the GIL
_FEWEST_SHARED_PRODUCTS = 1 << 28


class ReadPlan(NamedTuple):
    span_rows: int  # read at once: whole chunks, if they fit
    block_rows: int  # handed to the job at once
    threads: int
    sparse: bool = False  # whether blocks are `SparseRows`


def reader_bytes(points: Points, span_rows: int, block_rows: int, sparse: bool = False) -> int:
    """The memory that one reading thread takes."""
    d = points.shape[1]
    if sparse:
        stored = 12 * points.source.most_stored(span_rows) + 24 * span_rows
        prepared = 48 * points.source.most_stored(block_rows) + 160 * block_rows
        return stored + prepared + points.source.scratch_bytes(span_rows) + 12 * d
    read = span_rows * (d * points.source.working_dtype.itemsize + (16 if points.weights else 0))
    copies = 0 if points.space.is_plain else 8 * d
    if points.skip_missing:
        copies += 16 * d
    # A job's own scratch: a search's tile and its batch of sketches, and some numbers per row.
    own = 48 * 4 * d + min((block_rows - 1) * 4 * d, max(1 << 21, 48 * 4 * d)) + 160 * block_rows
    return read + points.source.scratch_bytes(span_rows) + block_rows * copies + own


def plan_reading(
    points: Points, memory: int, threads: int, row_products: int, sparse: bool = False
) -> ReadPlan:
    n = points.shape[0]
    d = points.row_values if sparse else points.shape[1]
    block = min(max(_BLOCK_BYTES // (d * points.dtype.itemsize), 1), _MOST_BLOCK_ROWS, n)
    # Where computing outweighs reading, a thread should not be left with one long last block.
    even = max(n // (16 * threads), _FEWEST_SHARED_PRODUCTS // (row_products + 1))
    interruptible = MOST_PRODUCTS // (row_products + 1)
    block = min(block, max(min(even, interruptible), _FEWEST_BLOCK_ROWS))
    band = min(points.source.band_rows, n)
    while (
        threads * reader_bytes(points, block, block, sparse) > memory
        and block * (d + 16) > _FEWEST_SHARED_VALUES
    ):
        block //= 2
    span = max(band, block)
    while span > 1 and reader_bytes(points, span, block, sparse) > memory:
        if block > _FEWEST_BLOCK_ROWS:
            block //= 2
            span = max(band, block)
        else:
            span = (span + 1) // 2
            block = min(block, span)
    threads = min(threads, memory // reader_bytes(points, span, block, sparse), ceil_div(n, span))
    return ReadPlan(span, block, max(threads, 1), sparse)


def visit_spans(
    points: Points,
    spans: Iterable[Span],
    plan: ReadPlan,
    job: Job[R],
    result: R,
    on_rows: Callable[[int], None],
) -> None:
    mine = threading.local()

    def visit_span(span: Span) -> Iterator[None]:
        if not hasattr(mine, "buffer"):
            mine.buffer = None if plan.sparse else points.new_buffer(plan.span_rows)
        for block in points.blocks(*span, plan.block_rows, mine.buffer, not job.finds_bad_values):
            try:
                job.visit(block, result)
            except FloatingPointError:
                check_values(block.points, points.source, block.start)
                raise
            on_rows(len(block.points))
            yield

    run_steps(visit_span, spans, plan.threads)
