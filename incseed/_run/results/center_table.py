"""Centers as a table for people: each cluster's number and size, then the data's own columns."""

from __future__ import annotations

import json
import math
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ..._refine.refinement import Centroids
from ..._sources import are_names, center_table_columns, open_source, vector_name
from ..._util.cells import heading
from ..._util.messages import warn
from ..._util.room import require_room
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


def write_csv(draft: Draft, found: Centroids, names: Sequence[str] | None) -> None:
    (k, d), counts = found.centers.shape, found.counts
    draft.write(f"{','.join(map(heading, headings_of(names, d)))}\n".encode())
    form = ",".join(["%.9g" if found.centers.itemsize == 4 else "%.17g"] * d) + "\n"
    for number, size in enumerate([""] * k if counts is None else counts.tolist()):
        draft.write(f"{number},{size},{form % tuple(found.centers[number].tolist())}".encode())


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


def without_ours(
    name: str, table: np.ndarray, headings: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """The centers in the order of their numbers, as the table may have been sorted; and names."""
    order = np.argsort(table[:, 0], kind="stable")
    if not np.array_equal(table[order, 0], np.arange(len(table))):
        warn(f"the clusters of {name} are not numbered 0, 1, ..., so labels count its rows")
        order = np.arange(len(table))
    return table[order, 2:], list(headings[2:])


def read_parquet(path: Path) -> tuple[np.ndarray, list[str], Any] | None:
    """Centers, their names and what the file says of itself; None unless it is such a table."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        schema = pq.read_schema(path)
    except (OSError, ValueError):  # a source says better what is wrong
        return None
    texts = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
    is_text = [any(test(kind) for test in texts) for kind in schema.types]
    headings = [schema.names[at] for at in center_table_columns(schema.names, is_text)]
    if not headings:
        return None
    found = []
    for columns in (headings[:1], headings[2:]):
        with closing(open_source(path, columns=columns)) as source:
            require_room(
                f"the centers of {path}", "name a file of centers", 24 * math.prod(source.shape)
            )
            found.append(
                source.read(0, source.shape[0], np.empty(source.shape, source.working_dtype))
            )
    table = np.hstack([found[0], found[0], found[1]])
    centers, names = without_ours(str(path), table, ["", "", *(source.column_names or ())])
    return centers.astype(found[1].dtype), names, (schema.metadata or {}).get(PARQUET_KEY)
