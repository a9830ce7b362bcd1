"""Columns beside the points, of any type, as Arrow batches in the order of the rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from .._util.errors import FileError
from .._util.messages import listing, option

KEEP = option("keep")
Batches = Iterator[Any]


class Kept(NamedTuple):
    """It holds no file open, except while it is read."""

    name: str  # for messages
    schema: Any
    # Takes the most rows for a batch, and the schema that the batches will be cast to.
    read: Callable[[int, Any], Batches]
    from_text: bool = False  # the types are only inferred, so any may as well be text

    def rows(self, start: int, stop: int, to_the_end: bool = False) -> Kept:
        def read(step: int, schema: Any) -> Batches:
            row = 0
            for batch in self.read(step, schema):
                if row < stop and row + len(batch) > start:
                    yield batch[max(start - row, 0) : stop - row]
                row += len(batch)
                if row >= stop + to_the_end:
                    break
            if row < stop or (to_the_end and row > stop):
                raise FileError(
                    f"the columns to keep of {self.name} do not have its {stop:,} rows; if it has "
                    "changed, start again"
                )

        return self._replace(read=read)


def chained(each: Sequence[Kept]) -> Kept:
    """Files may differ in a column's type, as long as one type holds all values."""
    import pyarrow as pa

    fields = []
    for same in zip(*(kept.schema for kept in each), strict=True):
        kind = _common_type([field.type for field in same])
        if kind is None and not all(kept.from_text for kept in each):
            kinds = {str(f.type): kept.name for f, kept in zip(same, each, strict=True)}
            found = listing((f"{kind} in {name}" for kind, name in kinds.items()), 3)
            raise ValueError(
                f"column {same[0].name!r} is {found}; give it one type, or do not keep it"
            )
        fields.append(pa.field(same[0].name, pa.string() if kind is None else kind))

    def read(step: int, schema: Any) -> Batches:
        return (batch for kept in each for batch in kept.read(step, schema))

    return Kept(each[0].name, pa.schema(fields), read, all(kept.from_text for kept in each))


def _common_type(kinds: list[Any]) -> Any:
    """Categories become plain values if they are not the same in all files."""
    import pyarrow as pa

    for tried in (kinds, [k.value_type if pa.types.is_dictionary(k) else k for k in kinds]):
        with suppress(pa.ArrowException):
            schemas = [pa.schema([("", kind)]) for kind in tried]
            return pa.unify_schemas(schemas, promote_options="permissive")[0].type
    return None


def positions_of(where: str, wanted: Sequence[str], names: Iterable[str]) -> list[int]:
    names = list(names)
    for name in wanted:
        if name not in names:
            raise ValueError(
                f"{where} has no column {name!r} to keep; it has {listing(map(repr, names))}"
            )
        if names.count(name) > 1:
            raise ValueError(f"{where} has several columns named {name!r}; rename one to keep it")
    return [*map(names.index, wanted)]


def nothing_to_keep(where: str) -> ValueError:
    return ValueError(
        f"{where} has no other columns that can be read again; leave out " + KEEP + ", or pass a "
        "file, a frame or an Arrow table"
    )
