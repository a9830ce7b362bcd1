"""The tasks that `cluster` sends. Dask may run one twice, so none changes its arguments.

Our own objects arrive as bytes, to be unpickled only once the versions are known to match.
"""

from __future__ import annotations

import pickle

import numpy as np

from ..points import Points
from ..._sources import RowWindow
from ..._util.rows import SparseRows
from .job import Job
from .local import visit_spans


def keep(value: bytes | None) -> bytes | None:
    return value


def visit(
    brief: bytes,
    files: bytes | None,
    rows: np.ndarray | SparseRows,
    weights: bytes,
    spans: np.ndarray,
) -> Job:
    blank, plan, reading, n, name = pickle.loads(brief)
    source = RowWindow(rows, int(spans[0, 0]), n, name) if files is None else pickle.loads(files)
    points: Points = reading._replace(source=source, weights=pickle.loads(weights))
    job: Job = blank.part()
    try:
        visit_spans(points, spans.tolist(), plan._replace(threads=1), job, lambda rows: None)
    finally:
        points.close()
    return job


def merge(brief: bytes, *parts: Job) -> Job:
    job: Job = pickle.loads(brief)[0].part()
    for part in parts:
        job.merge(part)
    return job
