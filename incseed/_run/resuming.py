"""This module finds a checkpoint's rows again, at their old place or in a given source.

This only proposes an order of rows. The checkpoint's digest then decides.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from .._data.opener import Opener
from .._sources import Source
from .._util.errors import LostRowsError, MisreadError
from .._util.messages import listing, message_of, option, warn
from .._util.paths import identity
from .._util.rows import as_dense
from .._util.urls import Location
from .checkpoint.snapshot import Snapshot
from .origin import Origin
from .table import Ledger, Segment, Table

_HOW_TO_EXTEND = option("extend", True, python="Seeder.resume(path, extend=True)")
_File = tuple[int, int]  # The numbers are those of an origin and of one of its files.


@contextlib.contextmanager
def explaining_corrections(saved: Snapshot, opened: Sequence[Source]) -> Iterator[None]:
    """Explain why an old checkpoint does not fit unchanged data that its release misread."""
    try:
        yield
    except ValueError as error:
        corrected = max((source.about.corrected for source in opened), default="")
        if not (saved.may_be_misread and corrected) or message_of(error).names("sample_weight"):
            raise
        refusal = MisreadError(
            f"{saved.name} is from an earlier release, which {corrected}, so its rows are not "
            "those that are read now; start again with its centers as " + option("init") + ": "
            "Clustering.load reads them from a checkpoint, and this error has them as .centers"
        )
        refusal.centers = as_dense(saved.user_centers)
        raise refusal from error


class SavedRows:
    def __init__(self, saved: Snapshot, opener: Opener, ignored: Sequence[Path]) -> None:
        """`ignored` files, such as the checkpoint, are not data even if a pattern matches them."""
        self.ledger = saved.ledger
        self.shape = saved.fingerprint.shape
        self.saved_in = saved.name
        self.extended = bool(saved.extensions)
        self.opener = opener
        self.ignored = ignored

    def find(self, given: Table | None, extend: bool) -> tuple[Table, Table | None]:
        """Return the saved rows, and a table with the new rows too if there are any to add."""
        try:
            if given is None:
                table = self._at_their_place(extend)
            elif self.extended or (extend and given.wholes[0].shape != self.shape):
                table = self._within(given)
            else:
                table = given
            source = table.arranged(table.wholes)
        except LostRowsError as error:
            raise self._other_data(message_of(error)) from None
        grown = table.with_gains()
        n = grown.n_rows
        d = source.shape[1]
        if source.shape == self.shape and (extend or n == table.n_rows):
            return table, grown if n > table.n_rows else None
        raise self._other_data(
            f"of shape {self.shape}, and {source.name} has shape {(n, d)}",
            grown=n > self.shape[0] and d == self.shape[1] and not extend,
        )

    def _other_data(self, cause: str, grown: bool = False) -> ValueError:
        remedy = "use the same, or another checkpoint path"
        if grown:
            remedy = (
                "if that is new data, take it in with " + _HOW_TO_EXTEND + f"; or else {remedy}"
            )
        return ValueError(f"{self.saved_in} was made from other data: " + cause + "; " + remedy)

    def _at_their_place(self, extend: bool) -> Table:
        origins = [each if each.held else each.found(self.saved_in) for each in self.ledger.origins]
        known = [*self.ignored, *(file for origin in origins for file in origin.files)]
        access = self.opener.runtime.storage_options
        new = [path for origin in origins for path in origin.new_matches(known, access)]
        if extend:
            origins = [origin.with_matches(known, access) for origin in origins]
        elif new:
            warn(
                f"there is new data in {listing(new, 1)}, "
                f"which {self.saved_in} goes on without; take it in with " + _HOW_TO_EXTEND
            )
        wholes = [origin.open(self.opener) for origin in origins]
        table = Table(self.ledger._replace(origins=tuple(origins)), wholes)
        if self.ledger.segments:
            return table
        return table.leading(range(len(origins[0].files) or 1), self.shape[0])

    def _within(self, given: Table) -> Table:
        """Find the saved rows in `given`. Files that it lacks are taken from their old place."""
        ours = given.ledger.origins[0]
        places = self._places_in(ours)
        if not places:
            return self._as_the_objects(given) or given.leading(
                range(len(ours.files) or 1), self.shape[0]
            )
        if not self.ledger.segments:
            return given.leading([places[place] for place in sorted(places)], self.shape[0])
        origins = [ours]
        moves = {place: (0, file) for place, file in places.items()}
        rest: dict[int, dict[int, None]] = {}
        for origin, file, _, _ in self.ledger.segments:
            if (origin, file) not in places:
                rest.setdefault(origin, {})[file] = None
        for at, files in rest.items():
            moves |= {(at, file): (len(origins), new) for new, file in enumerate(files)}
            origins.append(self._only(self.ledger.origins[at], list(files)))
        segments = tuple(
            Segment(*moves[segment[:2]], *segment[2:]) for segment in self.ledger.segments
        )
        wholes = [*given.wholes, *(origin.open(self.opener) for origin in origins[1:])]
        return Table(Ledger(tuple(origins), segments), wholes)

    def _only(self, origin: Origin, files: list[int]) -> Origin:
        if not origin.files:
            raise LostRowsError(
                "some of its rows were in no file, so all must be passed as "
                + option("source", ...)
            )
        paths = []
        for file in files:
            places = [choice[file] for choice in origin.places]
            if not (found := [place for place in places if place.exists()]):
                raise LostRowsError(f"{places[0]} has vanished")
            paths.append(found[0])
        return origin.at(paths, origin.watched if tuple(paths) == origin.files else ())

    def _places_in(self, ours: Origin) -> dict[_File, int]:
        """Match the saved files to ours: by identity, or failing that by the ends of the paths."""
        saved = {
            (at, file): paths
            for at, origin in enumerate(self.ledger.origins)
            if origin.dataset_key == ours.dataset_key
            for file, paths in enumerate(zip(*origin.places, strict=True))
        }
        by_identity = {identity(path): at for at, path in enumerate(ours.files)}
        same = {
            place: by_identity[key]
            for place, paths in saved.items()
            for key in map(identity, reversed(paths))
            if key in by_identity
        }
        by_ending: dict[tuple[str, ...], int | None] = {}
        for at, path in enumerate(ours.files):
            for ending in _endings(path):
                by_ending[ending] = None if ending in by_ending else at
        return same or {
            place: found
            for place, paths in saved.items()
            for found in map(by_ending.get, _endings(paths[0]))
            if found is not None
        }

    def _as_the_objects(self, given: Table) -> Table | None:
        """Try `given` as just the rows that were in no file, if the other rows were in files."""
        origins, segments = self.ledger
        loose = [segment.rows for segment in segments if not origins[segment.origin].files]
        if (
            len(loose) == len(segments)
            or sum(loose) != given.n_rows
            or len(given.ledger.segments) > 1
        ):
            return None
        in_files = [at for at, origin in enumerate(origins) if origin.files]
        found = [origins[at].found(self.saved_in) for at in in_files]
        moved = []
        first = 0
        for segment in segments:
            if segment.origin in in_files:
                moved.append(segment._replace(origin=in_files.index(segment.origin)))
            else:
                moved.append(
                    Segment(len(found), given.ledger.segments[0].file, first, segment.rows)
                )
                first += segment.rows
        wholes = [*(origin.open(self.opener) for origin in found), *given.wholes]
        return Table(Ledger((*found, *given.ledger.origins), tuple(moved)), wholes)


def _endings(path: Location) -> list[tuple[str, ...]]:
    return [path.parts[-length:] for length in range(1, len(path.parts))]
