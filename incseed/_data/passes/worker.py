"""The tasks that `cluster` sends. Dask may run one twice, so none changes its arguments.

Our own objects arrive as bytes, to be unpickled only once the versions are known to match.
"""

from __future__ import annotations

import pickle
from typing import Any

import numpy as np

from ..._sources import RowExcerpt
from ..._util.rows import Rows
from ..points import Points
from .local import visit_spans


def keep(value: bytes | None) -> bytes | None:
    return value


def visit(brief: bytes, files: bytes | None, rows: Rows, weights: bytes, spans: np.ndarray) -> Any:
    """Run the job in `brief` on some spans: of the source in `files`, or else of `rows`."""
    job, plan, reading, n, name = pickle.loads(brief)
    source = RowExcerpt(rows, int(spans[0, 0]), n, name) if files is None else pickle.loads(files)
    points: Points = reading._replace(source=source, weights=pickle.loads(weights))
    result = job.new_result()
    try:
        ahead = source.prefetching(spans.tolist())
        visit_spans(points, ahead, plan._replace(threads=1), job, result, lambda _: None)
    finally:
        points.close()
        if source.about.remote:
            source.about.remote.close()
    return result.export()


def merge(brief: bytes, *exports: Any) -> Any:
    result = pickle.loads(brief)[0].new_result()
    for exported in exports:
        result.merge(exported)
    return result.export()
