"""Lines of a CSV file that may or may not be rows. None is taken either way in silence."""

from __future__ import annotations

from array import array
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ...._util.messages import listing, option

_SHOWN_LINES = 3
_FEWEST_ROWS = 3  # fewer add up by chance
_KEEP = option("on_missing", "skip")
_REMARKS = {
    "gap": "only empty cells, and so no row; to keep such a line's place among the labels, use "
    + _KEEP,
    "trailing": "only empty cells after the last row, and so no row; if it is one, write NaN there",
    "commented": "a full row after a #, which is left out as a comment; to use it, remove the #",
    "hashed": "a full row that starts with #, which is read; if it is a comment, remove it",
    "swallowing": "a quotation mark that takes in later lines, though they look like rows; if they "
    "are, put that cell in quotes, and double those within it",
}
_CORRECTED = ("kept gap", "hashed", "word")


class Doubts:
    def __init__(self, name: str, keeps_gaps: bool) -> None:
        self._name = name
        self._keeps_gaps = keeps_gaps
        self.gaps = array("q")  # lines of empty cells since the last row
        self._lines: dict[str, list[int]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def note(self, kind: str, *lines: int) -> None:
        self._counts[kind] += len(lines)
        self._lines[kind] += lines[: _SHOWN_LINES - len(self._lines[kind])]

    def close_gaps(self) -> Sequence[int]:
        """A row follows the gaps. Returns those that are rows too."""
        gaps = self.gaps
        self.gaps = array("q")
        self.note("kept gap" if self._keeps_gaps else "gap", *gaps)
        return gaps if self._keeps_gaps else ()

    def _where(self, kind: str) -> str:
        lines = self._lines[kind]
        count = self._counts[kind]
        more = f" and {count - len(lines):,} more" if count > len(lines) else ""
        noun = "lines" if count > 1 else "line"
        return f"{noun} {listing(lines)}{more} of {self._name}"

    def notes(self) -> tuple[str, ...]:
        """Call it once, at the end of the file."""
        if self._keeps_gaps and self.gaps:
            self.note("trailing", *self.gaps)
        return tuple(
            f"{self._where(kind)} {'has' if self._counts[kind] == 1 else 'each have'} " + remark
            for kind, remark in _REMARKS.items()
            if self._counts[kind]
        )

    def corrected(self) -> str:
        return next((f"left out {self._where(k)}" for k in _CORRECTED if self._counts[k]), "")


class Totals:
    """Is shown all rows, a block at a time, and says if the last one adds up the others."""

    def __init__(self) -> None:
        self._rows = 0
        self._sums = np.zeros(1)
        self._last = np.zeros(1)

    def see(self, block: np.ndarray) -> None:
        with np.errstate(all="ignore"):
            self._sums = self._sums + np.nansum(block, axis=0)
        self._rows += len(block)
        self._last = block[-1].copy()

    def notes(self, name: str) -> tuple[str, ...]:
        known = np.isfinite(self._last) & np.isfinite(self._sums)
        last = self._last[known]
        half = self._sums[known] / 2
        if self._rows > _FEWEST_ROWS and last.any() and np.allclose(last, half, 1e-6, 0):
            return (
                f"the last row of {name} is the sum of the others, but is used as a point; if it "
                "is a row of totals, remove it",
            )
        return ()
