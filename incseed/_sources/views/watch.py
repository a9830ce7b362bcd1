"""Noticing that stored rows have changed, so that old and new ones are never mixed."""

from __future__ import annotations

import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..._util import system
from ..._util.checks import ceil_div
from ..._util.errors import FileError
from ..._util.paths import stamp
from ..base import Source

_MAX_REMEMBERED = 256
_MAX_READ_AGAIN = 4


class Watch:
    """Remembers a file's size and time, and checksums of some rows that were read from it.

    A file may gain rows or other datasets. So a new time alone condemns only a file that is one
    table and has not grown; in the other cases the remembered rows decide.
    """

    def __init__(self, table: Source, path: Path | None, alone: bool, live: bool) -> None:
        """`alone`: the table is all of the file. `live`: a new time is to be expected."""
        self._name = table.name
        self._path = str(path or "")
        self._alone = alone
        self._live = live
        self._host = system.host_name()
        self._stamp = stamp(self._path)
        self._folder = os.path.isdir(self._path)
        self._sparse = table.sparse
        self._checksums: dict[int, int] = {}
        if alone and not (table.costly or table.about.spooled):
            self._read_again(table, 0)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_checksums": {row: self._checksums[row] for row in self._few_rows()}}

    def saw(self, row: int, values: np.ndarray) -> None:
        if row in self._checksums or len(self._checksums) < _MAX_REMEMBERED:
            # A sparse row may come with or without its zeros.
            checksum = zlib.crc32((values[values != 0] if self._sparse else values).data)
            if self._checksums.setdefault(row, checksum) != checksum:
                raise self._changed()

    def check(self, table: Source, reopened: bool = False, longer: bool = False) -> None:
        then = self._stamp
        now = stamp(self._path)
        # Another machine may have its own copy of the file.
        if then is None or now == then or system.host_name() != self._host:
            return
        if now is None or now.inode != then.inode:
            if reopened or self._folder:
                raise self._changed()
            return  # the open descriptor still reads the old file
        grown = longer or now.size > then.size
        if not (self._live or grown or (self._checksums and not self._alone)):
            raise self._changed()
        for row in self._few_rows():
            self._read_again(table, row)
        self._stamp = now

    def _few_rows(self) -> list[int]:
        rows = sorted(self._checksums)
        return rows[:: ceil_div(len(rows), _MAX_READ_AGAIN) or 1]

    def _read_again(self, table: Source, row: int) -> None:
        out = np.empty((1, table.shape[1]), table.working_dtype)
        self.saw(row, table.read(row, row + 1, out)[0])

    def _changed(self) -> OSError:
        return FileError(
            f"{self._name} has changed since it was opened; restore it, or start a new Seeder"
        )
