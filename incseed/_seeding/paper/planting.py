"""The passes that put the rows of a feed in the cell order of several trees."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from ..._data.points import Block
from ..._util.checks import ceil_div
from ..._util.messages import option
from ..._util.random import stream_key
from ..._util.threads import run_steps, threads_for
from .cells import Sorter, admit, levels_per_word, write_records
from .feed import Box, Feed, Visit
from .multi_tree import Forest, TreeOrder, empty_tree
from .sample_tree import MOST_ROWS

_TIER = 32  # levels in the widest stretch


def check_size(n: int) -> None:
    if n > MOST_ROWS:
        raise ValueError(
            f"a MultiTree holds at most {MOST_ROWS:,} rows, not {n:,}; use "
            + option("method", "exact")
        )


def grow_forest(
    feed: Feed,
    box: Box,
    seed: int,
    n_trees: int,
    extra: np.ndarray | None = None,
    weighted: bool = False,
    ceiling_of: Callable[[np.ndarray], np.ndarray] | None = None,
) -> Forest:
    """The trees of the rows of positive weight, with no row open.

    `extra` rows are numbered after the feed's, and can be opened but not drawn.
    `ceiling_of(points)` caps the squared distances.
    """
    n = box.n + (0 if extra is None else len(extra))
    check_size(n)
    weights = feed.scratch.zeros(n, np.float64) if weighted or extra is not None else None
    ceilings = None if ceiling_of is None else feed.scratch.zeros(n, np.float64)

    def on_block(block: Block) -> None:
        part = slice(block.start, block.start + len(block.points))
        if weights is not None:
            weights[part] = 1 if block.weights is None else block.weights
        if ceilings is not None and ceiling_of is not None:
            ceilings[part] = ceiling_of(block.array)

    trees = [empty_tree(n, box.n_inside, feed.scratch) for _ in range(n_trees)]
    _sort_rows(trees, feed, box, seed, extra, on_block)
    return Forest(trees, box, seed, feed.scratch, weights=weights, ceilings=ceilings)


def _sort_rows(
    trees: list[TreeOrder],
    feed: Feed,
    box: Box,
    seed: int,
    extra: np.ndarray | None,
    on_block: Visit,
) -> None:
    """Fill the trees. `on_block` sees the feed's blocks once.

    The cells depend on `box`, the seed and the values alone; the number of passes and the order
    among siblings may vary.
    """
    n = len(trees[0].place)
    n_trees = len(trees)
    top = box.top
    zeros = feed.scratch.zeros
    fingerprints = zeros(n, np.uint64)
    sorters = [
        Sorter(*tree, zeros(n, np.uint16), fingerprints, box.d, stream_key(seed, f"tree {i}"))
        for i, tree in enumerate(trees)
    ]
    first_pass = True

    def record(start: int, points: np.ndarray, weights: np.ndarray | None) -> None:
        if first_pass:
            admit(sorters, start, points, None if weights is None else weights > 0)
        write_records(sorters, top, start, points)

    def visit(block: Block) -> None:
        record(block.start, block.array, block.weights)
        if first_pass:
            on_block(block)

    while pending := max(sorter.n_pending for sorter in sorters):
        words = _stretch_words(box, pending, feed.scanner.costly, first_pass)
        for sorter in sorters:
            sorter.begin(feed.scratch, words)
        feed.scan(visit)
        if extra is not None:
            record(box.n, extra, None)
        threads = threads_for(100 * pending * n_trees, min(n_trees, feed.scanner.n_threads))
        _take_turns([sorter.finish() for sorter in sorters], threads)
        first_pass = False


def _stretch_words(box: Box, pending: int, costly: bool, first_pass: bool) -> int:
    """Wider stretches save passes; they are affordable once few rows are pending."""
    levels = _TIER // 2 if first_pass and not costly else _TIER
    affordable = max((10 if costly else 5) * box.n_inside, 1 << 12) // pending - 2
    return min(ceil_div(levels, levels_per_word(box.d)), affordable)


def _take_turns(tasks: list[Iterator[None]], threads: int) -> None:
    """Threads trade tasks between steps, so that three tasks keep two threads busy to the end."""
    waiting = deque(tasks)

    def work(_: int) -> Iterator[None]:
        while True:
            try:
                task = waiting.popleft()
            except IndexError:
                return
            for _step in task:
                waiting.append(task)
                break
            yield

    run_steps(work, range(threads), threads)
