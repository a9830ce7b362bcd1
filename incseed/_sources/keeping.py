"""Finding the columns to keep, for one request. Importing this imports pyarrow."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from .backends.kept import sliced
from .backends.kept_nodes import Column, choices_in, column_in
from .base import Source
from .checks import reporting_damage
from .kept import Batches, Kept
from .tree import Node

_EXACT_WHOLE = 2**53


def kept_in_tree(
    opening: Callable[[], AbstractContextManager[tuple[Node, str]]],
    reading: Callable[[], AbstractContextManager[None]],
    numbers: Callable[[str], Source],
    key: str,
    names: Sequence[str],
    n: int,
) -> Kept:
    """`opening` gives the root and its name; `numbers` opens a column that only a layout finds."""

    @contextmanager
    def opened() -> Iterator[Kept]:
        with ExitStack() as cleanup:
            with reading():
                root, where = cleanup.enter_context(opening())
                with reporting_damage(where):
                    columns = [
                        column_in(where, root, key, name)
                        or _numbers(where, root, name, numbers, cleanup)
                        for name in names
                    ]
            for name, (length, _) in zip(names, columns, strict=True):
                if length < n or (length > n and not _grew(root, key, length)):
                    raise ValueError(
                        f"{name!r} of {where} has {length:,} values, but there are {n:,} rows; "
                        "keep only what has a value for each"
                    )

            def take(rows: slice) -> list[Any]:
                with reading(), reporting_damage(where):
                    return [column(rows) for _, column in columns]

            yield sliced(where, n, names, take, one_type=True)

    def read(step: int, schema: Any) -> Batches:
        with opened() as kept:
            yield from kept.read(step, schema)

    with opened() as kept:
        return kept._replace(read=read)


def _grew(root: Node, key: str, length: int) -> bool:
    points = root.top.get(key) if hasattr(root.top, "get") else None
    return getattr(points, "shape", ())[:1] == (length,)


def _numbers(
    where: str, root: Node, name: str, numbers: Callable[[str], Source], cleanup: ExitStack
) -> Column:
    try:
        source = cleanup.enter_context(closing(numbers(name)))
    except ValueError:
        raise ValueError(
            f"{where} has no dataset or column of numbers {name!r} to keep{choices_in(root)}"
        ) from None

    def take(rows: slice) -> np.ndarray:
        out = np.empty((rows.stop - rows.start, source.shape[1]), source.working_dtype)
        values = source.read(rows.start, rows.stop, out)
        if source.dtype.kind in "iu" and not (np.abs(values) < _EXACT_WHOLE).all():
            raise ValueError(f"{name!r} of {where} cannot be kept exactly; save it as Parquet")
        return values.astype(source.dtype)

    return source.shape[0], take
