"""A model remembers how its rows were read, so that new rows can be read in the same way."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._data.options import Settings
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
from .data import Data, open_data


class Provenance(NamedTuple):
    """This says how the rows that some centers came from were read and seeded."""

    options: dict[str, Any]  # An older file has fewer of them.
    space: Space

    @classmethod
    def of(cls, data: Data, settings: Settings) -> Provenance:
        return cls(settings._asdict() | data.description(), data.points.space)

    def of_labels(self, data: Data) -> Provenance:
        """Describe labels of `data` by these centers: their seeding, and the reading of `data`."""
        seeding = {name: self.options.get(name) for name in Settings._fields}
        return Provenance(seeding | data.description(), data.points.space)

    @property
    def column_names(self) -> list[str] | None:
        return self.options.get("column_names") or None

    @property
    def given_names(self) -> tuple[str, ...] | None:
        """The column names, unless the data had none and they are only positions."""
        names = self.column_names
        return tuple(names) if names and are_names(names) else None

    @property
    def files(self) -> tuple[Location, ...]:
        return tuple(stored_location(str(file)) for file in self.options.get("source") or ())

    def recorded(self) -> dict[str, Any]:
        """Return the options as a result file stores them."""
        return self.options | self.space.to_options()

    def is_of(self, source: Any) -> bool:
        """Tell whether `source` names the same files that the centers came from."""
        ours = self.files
        given = files_of(source) or ()
        return bool(ours) and {*map(identity, ours)} == {*map(identity, given)}

    def matching(self, d: int) -> Matching | None:
        chosen = check_columns(self.options.get("columns"))
        return Matching.of(self.column_names, d, chosen, self.options.get("full_width"))


def open_like(source: Any, provenance: Provenance, d: int, **options: Any) -> Data:
    """Open the d columns of `source` that some centers are in, and scale them alike.

    The options are fields of `Arguments`. One that is left out, or None, is as in `provenance`.
    """
    given = {name: value for name, value in options.items() if value is not None}
    chosen = check_columns(given.pop("columns", None))
    guard = given.pop("guard", None)
    if (
        chosen
        and provenance.column_names
        and sorted(map(str, chosen)) == sorted(provenance.column_names)
    ):
        chosen = chosen if any(isinstance(column, int) for column in chosen) else None
    usual = {
        "normalize": provenance.space.normalize,
        "standardize": provenance.space.scales is not None,
        "on_missing": provenance.options.get("on_missing") or "raise",
        "usual_dataset": provenance.options.get("dataset"),
    }
    if provenance.options.get("transpose") is not None and provenance.is_of(source):
        usual["transpose"] = provenance.options["transpose"]

    def check(opened: Source, input_files: tuple[Path, ...]) -> None:
        if guard:
            guard(opened, input_files)
        if opened.shape[1] != d:
            raise _other_width(opened.name, opened.shape[1], d, provenance.given_names)
        _check_names(opened, provenance.column_names, by_hand=bool(chosen))

    fixed = {"columns": chosen or provenance.matching(d), "space": provenance.space, "guard": check}
    return open_data(Arguments.of(source, **(usual | given | fixed)))


def _other_width(name: str, width: int, d: int, names: Sequence[str] | None) -> WidthError:
    theirs = f" ({listing(map(repr, names), 4)})" if names else ""
    error = WidthError(
        f"{name} has rows of {width:,} values, but the centers have {d:,}{theirs}; choose the "
        "columns that they were made from with " + PICK_COLUMNS
    )
    error.width = width
    return error


def _check_names(source: Source, names: Sequence[str] | None, by_hand: bool) -> None:
    """Refuse columns that were chosen by position, if their names show a wrong order."""
    ours = source.column_names
    if not (ours and names) or list(ours) == list(names):
        return
    if sorted(ours) == sorted(names):
        here, there = next(pair for pair in zip(ours, names, strict=True) if pair[0] != pair[1])
        raise ValueError(
            f"{source.name} has column {here!r} where the centers have {there!r}; leave out "
            + PICK_COLUMNS
        )
    theirs = vector_name(names)
    vectors = vector_name(ours)
    if not by_hand and {theirs, vectors}.isdisjoint((None, UNNAMED_VECTORS)):
        warn(f"{source.name} has no column {theirs!r}, so its vectors {vectors!r} are used")
