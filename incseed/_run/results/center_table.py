"""Centers as a table for people: each cluster's number and size, then the data's own columns."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._refine.refinement import Centroids
from ..._sources import are_names, center_table_columns, vector_name
from ..._util.cells import heading
from ..._util.messages import warn
from ..._util.writing import Draft
from .files import PARQUET_KEY


def headings_of(names: Sequence[str] | None, d: int) -> list[str]:
    """Ours come first, and make way for a column of the data that has their name."""
    given = names if names and are_names(names) else [f"x{j}" for j in range(d)]
    names, ours, seen = [], [], Counter[str]()
    for name in given:  # few readers take a name twice
        names.append(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    for name in ("cluster", "size"):
        while name in (*names, vector_name(names)):
            name += "_"
        ours.append(name)
    return [*ours, *names]


def coordinate_lines(centers: np.ndarray) -> Iterator[str]:
    """For a CSV file, with enough digits to read back the same numbers."""
    form = ",".join(["%.9g" if centers.itemsize == 4 else "%.17g"] * centers.shape[1]) + "\n"
    return (form % tuple(center.tolist()) for center in centers)


def write_csv(draft: Draft, found: Centroids, names: Sequence[str] | None) -> None:
    k, d = found.centers.shape
    sizes = [""] * k if found.counts is None else found.counts.tolist()
    draft.write(f"{','.join(map(heading, headings_of(names, d)))}\n".encode())
    for number, line in enumerate(coordinate_lines(found.centers)):
        draft.write(f"{number},{sizes[number]},{line}".encode())


def write_parquet(
    draft: Draft, found: Centroids, names: Sequence[str] | None, about: dict[str, Any]
) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    (k, d), vector = found.centers.shape, vector_name(names)
    headings, sizes = headings_of(names, d), found.counts
    columns = [np.arange(k, dtype=np.int32), pa.nulls(k, pa.int64()) if sizes is None else sizes]
    if vector:
        headings[2:] = [vector]
        columns.append(pa.FixedSizeListArray.from_arrays(found.centers.ravel(), d))
    else:
        columns += [*np.ascontiguousarray(found.centers.T)]
    pq.write_table(pa.table(columns, headings, metadata={PARQUET_KEY: json.dumps(about)}), draft)


def in_order(name: str, numbers: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """The centers by their `numbers`, as the table may have been sorted."""
    order = np.argsort(numbers, kind="stable")
    if np.array_equal(numbers[order], np.arange(len(numbers))):
        return centers[order]
    warn(f"the clusters of {name} are not numbered 0, 1, ..., so labels count its rows")
    return np.ascontiguousarray(centers)


def parquet_table(path: Path) -> tuple[list[str], bytes | None] | None:
    """Its headings and what the file says of itself; None unless it is such a table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        schema = pq.read_schema(path)
    except (OSError, ValueError):  # a source says better what is wrong
        return None
    texts = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
    is_text = [any(test(kind) for test in texts) for kind in schema.types]
    headings = [schema.names[at] for at in center_table_columns(schema.names, is_text)]
    return (headings, (schema.metadata or {}).get(PARQUET_KEY)) if headings else None
