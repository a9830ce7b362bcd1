"""A pass as Dask tasks: each visits a range of rows, and their results merge pairwise."""

from __future__ import annotations

import contextlib
import itertools
import pickle
import uuid
import warnings
import weakref
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, cast

import numpy as np
from distributed import KilledWorker, as_completed
from distributed.comm import CommClosedError

from ..._util.checks import ceil_div
from ..._util.messages import option, warn
from ..._version import __version__
from ..points import Points
from .job import Job, R
from .local import ReadPlan, Span

_TASKS_PER_THREAD = 4  # so that a slow, lost or new worker changes little
_UNDER_WAY_PER_THREAD = 2  # the rest wait for whichever worker turns out to be free
_MOST_FILE_BYTES = 1 << 30  # per task: a running task cannot be cancelled
_MOST_SENT_BYTES = 1 << 26  # per task, for rows that arrive as an array


@contextlib.contextmanager
def explaining_losses(client: Any) -> Iterator[None]:
    """Turn the loss of workers or of the scheduler into an error that says what to do."""
    try:
        yield
    except KilledWorker as error:
        raise OSError(
            "Dask workers died, one after another, on the same rows; give them more memory, or "
            "lower " + option("memory_limit")
        ) from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise ConnectionError(
            "the Dask scheduler was lost, or the client closed, during a pass; connect again, "
            "and go on from a checkpoint if there is one"
        ) from error


def visit_on_cluster(
    client: Any,
    points: Points,
    plan: ReadPlan,
    job: Job[R],
    result: R,
    on_rows: Callable[[int], None],
) -> None:
    source = points.source
    threads = sum(client.nthreads().values())
    if not threads:
        warn("the Dask cluster has no workers; waiting for one to join")
    threads = max(threads, 1)
    n, d = source.shape
    most_rows = (_MOST_FILE_BYTES if source.portable else _MOST_SENT_BYTES) // (
        d * source.working_dtype.itemsize
    )
    task_rows = max(min(ceil_div(n, threads * _TASKS_PER_THREAD), most_rows), 1)
    all_spans = source.spans(min(plan.span_rows, max(task_rows, source.band_rows)))
    shares = _group(all_spans, task_rows, source.about.fetched_together)

    tasks = _Tasks(client)
    try:
        # A task, not scattered data, so that it outlives the worker that holds it.
        reading = points._replace(source=cast(Any, None), weights=None)
        brief = tasks.submit("keep", pickle.dumps((job, plan, reading, n, source.name)))
        files = tasks.submit("keep", pickle.dumps(source) if source.portable else None)

        def start_next() -> None:
            spans = next(shares, None)
            if spans is not None:
                start = spans[0][0]
                stop = spans[-1][1]
                weights = pickle.dumps(points.weights and points.weights.only(start, stop))
                rows = None if source.portable else _rows_for_task(client, points, start, stop)
                task = tasks.submit("visit", brief, files, rows, weights, np.array(spans))
                tasks.watch(task, stop - start)

        # Only so many are under way at a time, which keeps the driver's memory independent of n.
        for _ in range(_UNDER_WAY_PER_THREAD * threads):
            start_next()
        waiting = None
        for future, rows in tasks.finished():
            if rows:
                on_rows(rows)
                start_next()
            if not job.merges_on_workers:
                result.merge(future.result())
            elif waiting is None:
                waiting = future
            else:
                tasks.watch(tasks.submit("merge", brief, waiting, future), 0)
                waiting = None
        if waiting is not None:
            result.merge(waiting.result())
    except BaseException:
        tasks.cancel()
        raise


def _group(spans: Iterator[Span], rows: int, edges: Sequence[int]) -> Iterator[list[Span]]:
    """Runs of whole spans, of about so many rows each, and cut only at `edges` if there are any."""

    def run_of(span: Span) -> int:
        at = bisect_right(edges, span[0])
        return sum(edges[at - 1 : at + 1] if 0 < at < len(edges) else span) // (2 * rows)

    for _, run in itertools.groupby(spans, run_of):
        yield list(run)


def _rows_for_task(client: Any, points: Points, start: int, stop: int) -> Any:
    """Rows that no worker can open: computed on the cluster if lazy, or else sent from here."""
    if points.source.lazy is not None:
        return client.compute(points.source.lazy[start:stop])
    if points.sparse:
        return points.source.read_sparse(start, stop)
    return points.source.read(start, stop, points.new_buffer(stop - start))


class _Tasks:
    """The futures of one pass."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._entry = _entry_point()
        self._queue = as_completed(loop=client.loop)
        self._rows: dict[Any, int] = {}
        self._alive: weakref.WeakSet[Any] = weakref.WeakSet()

    def submit(self, name: str, *arguments: Any) -> Any:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            key = f"incseed-{name}-{uuid.uuid4().hex}"
            priority = int(name == "merge")  # or results pile up on the workers
            future = self._client.submit(
                self._entry, __version__, name, *arguments, key=key, priority=priority
            )
        self._alive.add(future)
        return future

    def watch(self, future: Any, rows: int) -> None:
        self._rows[future] = rows
        self._queue.add(future)

    def finished(self) -> Iterator[tuple[Any, int]]:
        for future in self._queue:
            if future.status in ("error", "cancelled"):
                future.result()  # raises
            yield future, self._rows.pop(future)

    def cancel(self) -> None:
        """Dropping the futures is not enough, as a traceback may keep them alive.

        Dask cancels what nobody wants; `Client.cancel` trips over tasks that only feed others.
        """
        for future in list(self._alive):
            future.release()


def _entry_point() -> Callable[..., Any]:
    # A local function travels by value, so it runs even where incseed is missing or different.
    def run_task(version: str, name: str, *arguments: Any) -> Any:
        import importlib

        from distributed import get_worker

        worker = f"Dask worker {get_worker().address}"
        try:
            found = f"incseed version {importlib.import_module('incseed').__version__}"
        except ImportError as error:
            found = f"no incseed that it can import ({error})"
        if found != f"incseed version {version}":
            raise ValueError(f"{worker} has {found}; install version {version} on every worker")
        try:
            return getattr(importlib.import_module("incseed._data.passes.worker"), name)(*arguments)
        except OSError as error:
            raise OSError(
                f"{worker} cannot read the data: {error}; every worker must see the same files "
                "at the same paths, or reach their URLs"
            ) from error

    return run_task
