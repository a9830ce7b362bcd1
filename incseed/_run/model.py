"""Centers that stand alone: what is kept of them, and how other rows are read to meet them."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._data.space import Space
from .._sources import (
    PICK_COLUMNS,
    UNNAMED_VECTORS,
    Matching,
    Source,
    are_names,
    check_columns,
    files_of,
    vector_name,
)
from .._util.errors import WidthError
from .._util.messages import listing, warn
from .._util.paths import identity
from .._util.urls import Location, stored_location
from .arguments import Arguments
from .run import Run
from .starting import start_run


class Provenance(NamedTuple):
    """How the rows were read that some centers were made from."""

    options: dict[str, Any]  # as `Run.description` gives them; an older file has fewer
    space: Space

    @classmethod
    def of(cls, run: Run) -> Provenance:
        return cls(run.description(), run.seeding.points.space)

    @property
    def column_names(self) -> list[str] | None:
        return self.options.get("column_names") or None

    @property
    def given_names(self) -> tuple[str, ...] | None:
        """The column names, if the data gave them, and not just positions."""
        names = self.column_names
        return tuple(names) if names and are_names(names) else None

    @property
    def files(self) -> tuple[Location, ...]:
        return tuple(stored_location(str(file)) for file in self.options.get("source") or ())

    def recorded(self) -> dict[str, Any]:
        """The options of a result file."""
        return self.options | self.space.to_options()

    def is_of(self, source: Any) -> bool:
        """Whether `source` is the very files of the centers."""
        ours, given = self.files, files_of(source) or ()
        return bool(ours) and {*map(identity, ours)} == {*map(identity, given)}

    def matching(self, d: int) -> Matching | None:
        chosen = check_columns(self.options.get("columns"))
        return Matching.of(self.column_names, d, chosen, self.options.get("full_width"))


def open_like(source: Any, made: Provenance, d: int, **options: Any) -> Run:
    """A run without centers, on the d columns of `source` that the centers of `made` are in.

    The options are fields of `Arguments`. One that is left out, or None, follows the centers.
    """
    given = {name: value for name, value in options.items() if value is not None}
    chosen, guard = check_columns(given.pop("columns", None)), given.pop("guard", None)
    if chosen and made.column_names and sorted(map(str, chosen)) == sorted(made.column_names):
        chosen = chosen if any(isinstance(column, int) for column in chosen) else None
    usual = {
        "normalize": made.space.normalize,
        "standardize": made.space.scales is not None,
        "on_missing": made.options.get("on_missing") or "raise",
        "usual_dataset": made.options.get("dataset"),
    }
    if made.options.get("transpose") is not None and made.is_of(source):
        usual["transpose"] = made.options["transpose"]

    def check(opened: Source, input_files: tuple[Path, ...]) -> None:
        if guard:
            guard(opened, input_files)
        if opened.shape[1] != d:
            raise _other_width(opened.name, opened.shape[1], d, made.given_names)
        _check_names(opened, made.column_names, by_hand=bool(chosen))

    fixed = {"columns": chosen or made.matching(d), "space": made.space, "guard": check}
    run = start_run(Arguments.of(source, **(usual | given | fixed)))
    run.seeding.scanner.wants_digest = False
    return run


def _other_width(name: str, width: int, d: int, names: Sequence[str] | None) -> WidthError:
    theirs = f" ({listing(map(repr, names), 4)})" if names else ""
    error = WidthError(
        f"{name} has rows of {width:,} values, but the centers have {d:,}{theirs}; choose the "
        "columns that they were made from with " + PICK_COLUMNS
    )
    error.width = width
    return error


def _check_names(source: Source, names: Sequence[str] | None, by_hand: bool) -> None:
    """Columns that were not matched by name may still be known not to fit."""
    ours = source.column_names
    if not (ours and names) or list(ours) == list(names):
        return
    if sorted(ours) == sorted(names):
        here, there = next(pair for pair in zip(ours, names, strict=True) if pair[0] != pair[1])
        raise ValueError(
            f"{source.name} has column {here!r} where the centers have {there!r}; leave out "
            + PICK_COLUMNS
        )
    theirs, vectors = vector_name(names), vector_name(ours)
    if not by_hand and {theirs, vectors}.isdisjoint((None, UNNAMED_VECTORS)):
        warn(f"{source.name} has no column {theirs!r}, so its vectors {vectors!r} are used")
