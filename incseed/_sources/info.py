"""What `incseed info` prints."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

from .._util.messages import joined, listing, message_of, printable
from .._util.scratch import ScratchStore
from .base import ReadOptions, Source
from .checks import EITHER_AXIS, reporting_damage, size_text
from .columns import NotNumbersError
from .fields import Field
from .layouts.search import candidates
from .opening import open_source
from .paths import files_of
from .remote.access import Access
from .request import Request
from .tree import Group

_MAX_LISTED = 40
_LARGE_BAND_BYTES = 2**27


def describe(
    source: Any,
    dataset: str | None = None,
    *,
    columns: Sequence[int | str] | None = None,
    transpose: bool | None = None,
    storage_options: Any = None,
) -> str:
    """List the tables of a file, and say which would be read, how, and what will slow that."""
    with closing(Access(storage_options)) as access:
        return _describe(source, dataset, access, columns=columns, transpose=transpose)


def _describe(source: Any, dataset: str | None, access: Access, **choices: Any) -> str:
    fields: list[Field] = []
    try:
        opened = open_source(source, dataset, access=access, seen=fields, **choices)
    except ValueError as error:
        # A file that needs a choice is what this is for; a wrong choice is still an error.
        if choices["columns"] is not None:
            raise
        lines = []
        if isinstance(error, NotNumbersError) and not fields:
            lines = [f"Columns: {listing(error.names, _MAX_LISTED)}"]
        if dataset is None:
            with suppress(ValueError):
                lines = _field_lines(fields, ()) or _candidate_lines(source, None, access) + lines
        if not lines:
            raise
        for field in [field for field in fields if not field.problem][:1]:
            with (
                suppress(ValueError),
                closing(open_source(source, columns=[field.name], access=access)) as one,
            ):
                lines += ["", f"{one.shape[0]:,} rows in {one.name}"]
        return _text([*lines, "", "Not readable as is: " + message_of(error)])
    with closing(opened):
        address = opened.address
        lines = _field_lines(fields, opened.column_names or ())
        if address and address.dataset and not lines:
            lines = _candidate_lines(list(address.paths), address.dataset, access)
        facts = ["  " + fact for fact in _facts(opened)]
        return _text([*lines, *([""] if lines else []), f"Reading {opened.name}", *facts])


def _field_lines(fields: Sequence[Field], chosen: Sequence[str]) -> list[str]:
    """Text is listed however many columns of numbers come before it."""
    used = {*chosen, *(name.rpartition("[")[0] for name in chosen)}
    listed = sorted(sorted(fields, key=lambda field: not field.problem)[:_MAX_LISTED])
    width = max((len(printable(field.name)) for field in listed), default=0)
    lines = []
    for field in listed:
        kind = (f"lists of {field.width:,} " if field.shape else "") + field.dtype.name
        mark = "*" if field.name in used else " "
        lines.append(f"{mark} {printable(field.name):{width}}  {field.problem or kind}")
    more = [f"  ... and {len(fields) - len(listed):,} more"] if len(fields) > len(listed) else []
    return ["Columns", *lines, *more] if fields else []


def _text(lines: list[str]) -> str:
    return joined("\n", map(printable, lines))


def _candidate_lines(source: Any, chosen: str | None, access: Access) -> list[str]:
    paths = files_of(source, access)
    request = Request(
        None if paths else source, paths[0] if paths else None, None, ReadOptions(), 0
    )
    with closing(ScratchStore(0)) as scratch, request.reading():
        root, where, _ = request.content(scratch)
        with closing(root), reporting_damage(where):
            tables = candidates(root) if isinstance(root, Group) else {}
    found = sorted(
        ((printable(key), layout) for key, layout in tables.items()), key=lambda item: -item[1].rank
    )
    if not found:
        return []
    width = max(len(key) for key, _ in found[:_MAX_LISTED])
    lines = [f"Datasets in {where}"]
    for key, layout in found[:_MAX_LISTED]:
        lines.append(f"{'*' if key == printable(chosen) else ' '} {key:{width}}  {layout.summary}")
    if len(found) > _MAX_LISTED:
        lines.append("  ... and more")
    return lines


def _facts(source: Source) -> list[str]:
    rows, width = source.shape
    size = size_text(rows * width * source.dtype.itemsize)
    facts = [f"table: {rows:,} points of {width:,} columns, {source.dtype.name}, {size}"]
    if source.column_names:
        facts.append(f"columns: {listing(source.column_names)}")
    facts += source.facts
    band = source.band_rows * width * source.working_dtype.itemsize
    if band > _LARGE_BAND_BYTES:
        facts.append(
            f"slow: chunks span {source.band_rows:,} points ({size_text(band)}), and are decoded "
            "repeatedly unless the memory limit has room for that; rewrite with shorter chunks"
        )
    if source.transposing_hint():
        facts.append("note: far more columns than points; check " + EITHER_AXIS)
    return facts + ["note: " + note for note in source.notes]
