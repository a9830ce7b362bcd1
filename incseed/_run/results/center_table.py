"""A table of centers has each cluster's number and size, and then the data's own columns."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._refine.plan import Centroids
from ..._sources import are_names, center_table_columns, vector_name
from ..._util.cells import heading
from ..._util.messages import warn
from ..._util.writing import Draft
from .files import PARQUET_KEY


def headings_of(names: Sequence[str] | None, d: int) -> list[str]:
    """List the headings. `cluster` and `size` get an underscore if the data has such a column."""
    given = names if names and are_names(names) else [f"x{j}" for j in range(d)]
    names = []
    ours = []
    seen = Counter[str]()
    for name in given:  # Few readers accept the same name twice.
        names.append(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    for name in ("cluster", "size"):
        while name in (*names, vector_name(names)):
            name += "_"
        ours.append(name)
    return [*ours, *names]


def coordinate_lines(centers: np.ndarray) -> Iterator[str]:
    """Format centers as CSV lines, with enough digits to read back the same numbers."""
    form = ",".join(["%.9g" if centers.itemsize == 4 else "%.17g"] * centers.shape[1]) + "\n"
    return (form % tuple(center.tolist()) for center in centers)


def write_csv(draft: Draft, centroids: Centroids, names: Sequence[str] | None) -> None:
    k, d = centroids.centers.shape
    sizes = [""] * k if centroids.counts is None else centroids.counts.tolist()
    draft.write(f"{','.join(map(heading, headings_of(names, d)))}\n".encode())
    for number, line in enumerate(coordinate_lines(centroids.centers)):
        draft.write(f"{number},{sizes[number]},{line}".encode())


def write_parquet(
    draft: Draft, centroids: Centroids, names: Sequence[str] | None, about: dict[str, Any]
) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    k, d = centroids.centers.shape
    vector = vector_name(names)
    headings = headings_of(names, d)
    sizes = centroids.counts
    columns = [np.arange(k, dtype=np.int32), pa.nulls(k, pa.int64()) if sizes is None else sizes]
    if vector:
        headings[2:] = [vector]
        columns.append(pa.FixedSizeListArray.from_arrays(centroids.centers.ravel(), d))
    else:
        columns += [*np.ascontiguousarray(centroids.centers.T)]
    pq.write_table(pa.table(columns, headings, metadata={PARQUET_KEY: json.dumps(about)}), draft)


def in_order(name: str, numbers: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """Order the centers by their `numbers`, since the user may have sorted the table."""
    order = np.argsort(numbers, kind="stable")
    if np.array_equal(numbers[order], np.arange(len(numbers))):
        return centers[order]
    warn(f"the clusters of {name} are not numbered 0, 1, ..., so labels count its rows")
    return np.ascontiguousarray(centers)


def parquet_table(path: Path) -> tuple[list[str], bytes | None] | None:
    """Return the headings and our metadata, or None if the file is no table of centers."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        schema = pq.read_schema(path)
    except (OSError, ValueError):  # Opening it as a source will give a better message.
        return None
    texts = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
    is_text = [any(test(kind) for test in texts) for kind in schema.types]
    headings = [schema.names[at] for at in center_table_columns(schema.names, is_text)]
    return (headings, (schema.metadata or {}).get(PARQUET_KEY)) if headings else None
