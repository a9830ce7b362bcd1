"""Which rows of which files a run has taken in, and in what order, as plain data."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from .._util.checks import check_count
from .origin import Origin


class Segment(NamedTuple):
    """Consecutive rows of one file, or of an object."""

    origin: int
    file: int  # its position among the origin's files; 0 for an object
    first: int
    rows: int


class Ledger(NamedTuple):
    origins: tuple[Origin, ...]
    segments: tuple[Segment, ...]  # in the order of the run's rows; none in a version 1 checkpoint

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        first, *more = (origin.to_fields(folder) for origin in self.origins)
        return first | {"more_sources": more, "parts": self.segments}

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None, n: int) -> Ledger:
        stored = [fields, *fields.get("more_sources", ())]
        origins = tuple(Origin.from_fields(each, folder) for each in stored)
        segments = tuple(
            Segment(*(check_count("parts", number, 0) for number in segment))
            for segment in fields.get("parts", ())
        )
        sound = all(
            segment.rows
            and segment.origin < len(origins)
            and segment.file < max(len(origins[segment.origin].files), 1)
            for segment in segments
        )
        if not sound or (
            sum(segment.rows for segment in segments) != n if segments else len(origins) > 1
        ):
            raise ValueError("its parts do not fit its sources and its shape")
        return cls(origins, segments)
