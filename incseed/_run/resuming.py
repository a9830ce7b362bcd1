"""Finding a checkpoint's rows again, at their old place or in a source that the user gives.

This only proposes an order of rows. The checkpoint's digest then decides.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .._data.options import Request
from .._util.paths import identity
from .._sources import Source
from .._util.messages import warn
from .ledger import Ledger, Origin, Piece
from .opener import Opener
from .table import LostRowsError, Table

_HOW_TO_EXTEND = "Seeder.resume(path, extend=True) (--extend)"
Place = tuple[int, int]  # an origin, and a file of it


class SavedRows(NamedTuple):
    ledger: Ledger
    shape: tuple[int, int]
    saved_in: str
    opener: Opener
    ignored: Sequence[Path]  # files that no pattern means, such as the checkpoint

    def find(self, request: Request, given: Source | None, extended: bool) -> tuple[Table, Table]:
        """The saved rows; and the same table again, unless there are more to take in."""
        try:
            if given is None:
                table = self._at_their_place(request.extend)
            else:
                table = Table.of(request.source, request.dataset, given)
                if extended or (request.extend and given.shape != self.shape):
                    table = self._within(table)
            source = table.arranged(table.wholes)
        except LostRowsError as error:
            raise self._other_data(str(error)) from None
        whole = table.with_gains()
        n, d = whole.n_rows, source.shape[1]
        if source.shape == self.shape and (request.extend or n == table.n_rows):
            return table, whole if n > table.n_rows else table
        raise self._other_data(
            f"of shape {self.shape}, and {source.name} has shape {(n, d)}",
            grown=n > self.shape[0] and d == self.shape[1] and not request.extend,
        )

    def _other_data(self, cause: str, grown: bool = False) -> ValueError:
        remedy = "use the same, or another checkpoint path"
        if grown:
            remedy = f"if that is new data, take it in with {_HOW_TO_EXTEND}; or else {remedy}"
        return ValueError(f"{self.saved_in} was made from other data: {cause}; {remedy}")

    def _at_their_place(self, extend: bool) -> Table:
        origins = [each if each.held else each.found(self.saved_in) for each in self.ledger.origins]
        known = [*self.ignored, *(file for origin in origins for file in origin.files)]
        new = [path for origin in origins for path in origin.new_matches(known)]
        if extend:
            origins = [origin.with_matches(known) for origin in origins]
        elif new:
            warn(
                f"there is new data in {new[0]}{f' and {len(new) - 1:,} more' * (len(new) > 1)}, "
                f"which {self.saved_in} goes on without; take it in with {_HOW_TO_EXTEND}"
            )
        wholes = [self.opener.open_origin(origin) for origin in origins]
        table = Table(self.ledger._replace(origins=tuple(origins)), wholes)
        if self.ledger.pieces:
            return table
        return table.leading(range(len(origins[0].files) or 1), self.shape[0])

    def _within(self, given: Table) -> Table:
        """Saved files that are not among those given are taken from their old place."""
        ours = given.ledger.origins[0]
        places = self._places_in(ours)
        if not places:
            return self._as_the_objects(given) or given.leading(
                range(len(ours.files) or 1), self.shape[0]
            )
        if not self.ledger.pieces:
            return given.leading([places[place] for place in sorted(places)], self.shape[0])
        origins, moves = [ours], {place: (0, file) for place, file in places.items()}
        rest: dict[int, dict[int, None]] = {}
        for origin, file, _, _ in self.ledger.pieces:
            if (origin, file) not in places:
                rest.setdefault(origin, {})[file] = None
        for at, files in rest.items():
            moves |= {(at, file): (len(origins), new) for new, file in enumerate(files)}
            origins.append(self._only(self.ledger.origins[at], list(files)))
        pieces = tuple(Piece(*moves[piece[:2]], *piece[2:]) for piece in self.ledger.pieces)
        wholes = [*given.wholes, *map(self.opener.open_origin, origins[1:])]
        return Table(Ledger(tuple(origins), pieces), wholes)

    def _only(self, origin: Origin, files: list[int]) -> Origin:
        if not origin.files:
            raise LostRowsError(
                "some of its rows were in no file, so all must be passed as source="
            )
        paths = []
        for file in files:
            places = [choice[file] for choice in origin.location.choices]
            if not any(map(Path.exists, places)):
                raise LostRowsError(f"{places[0]} has vanished")
            paths.append(next(filter(Path.exists, places)))
        return origin.at(paths, origin.watched if tuple(paths) == origin.files else ())

    def _places_in(self, ours: Origin) -> dict[Place, int]:
        """Which of our files the saved ones are: the same files, or else those named alike."""
        saved = {
            (at, file): paths
            for at, origin in enumerate(self.ledger.origins)
            if origin.dataset == ours.dataset
            for file, paths in enumerate(zip(*origin.location.choices, strict=True))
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
        """If only some of the rows were in files, `given` may be just the others."""
        origins, pieces = self.ledger
        loose = [piece.rows for piece in pieces if not origins[piece.origin].files]
        if len(loose) == len(pieces) or sum(loose) != given.n_rows or len(given.ledger.pieces) > 1:
            return None
        in_files = [at for at, origin in enumerate(origins) if origin.files]
        found = [origins[at].found(self.saved_in) for at in in_files]
        moved, first = [], 0
        for piece in pieces:
            if piece.origin in in_files:
                moved.append(piece._replace(origin=in_files.index(piece.origin)))
            else:
                moved.append(Piece(len(found), given.ledger.pieces[0].file, first, piece.rows))
                first += piece.rows
        wholes = [*map(self.opener.open_origin, found), *given.wholes]
        return Table(Ledger((*found, *given.ledger.origins), tuple(moved)), wholes)


def _endings(path: Path) -> list[tuple[str, ...]]:
    return [path.parts[-length:] for length in range(1, len(path.parts))]
