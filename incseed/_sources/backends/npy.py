"""NumPy's .npy files."""

from __future__ import annotations

import ast
import re
from typing import IO

import numpy as np

from ..._util.errors import FileError
from ..._util.messages import printable
from ..base import Opening
from ..checks import one_line, size_text
from ..tree import Array
from .rawfile import ContiguousReader, open_raw

_MAX_HEADER_BYTES = 2**20  # tens of thousands of named fields


class NpyArray(Array):
    def __init__(self, opening: Opening) -> None:
        super().__init__()
        path = opening.given
        with path.open("rb") as stream:
            self.shape, self.fortran_order, self.dtype = read_header(printable(path), stream)
            self._offset = stream.tell()
        if self.dtype.hasobject:
            raise refuse_objects(str(path))
        self._file = open_raw(path)

    def reader(self, name: str) -> ContiguousReader:
        return ContiguousReader(name, self._file, self._offset, self.shape, self.dtype)

    def close(self) -> None:
        self._file.close()


def refuse_objects(name: str) -> ValueError:
    return ValueError(f"{name} has dtype object, which is never unpickled; save it as numbers")


def read_header(name: str, stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape in the order of storage, whether that is Fortran's, and the dtype.

    NumPy's own parsers refuse long headers, and those that are public refuse version 3.
    """
    try:
        major, _ = np.lib.format.read_magic(stream)
        length = int.from_bytes(stream.read({1: 2, 2: 4, 3: 4}[major]), "little")
        text = stream.read(min(length, _MAX_HEADER_BYTES)).decode(
            "utf-8" if major > 2 else "latin-1"
        )
        if length <= _MAX_HEADER_BYTES:
            header = ast.literal_eval(re.sub(r"(?<=\d)L(?=[,)])", "", text))  # Python 2 wrote 3L
            shape = tuple(header["shape"])
            fortran_order = bool(header["fortran_order"])
            dtype = np.lib.format.descr_to_dtype(header["descr"])
            if not all(isinstance(axis, int) and axis >= 0 for axis in shape):
                raise ValueError(f"its shape is {shape}")
    except (ValueError, TypeError, LookupError, SyntaxError, RecursionError, MemoryError) as error:
        raise FileError(f"{name} is truncated or damaged: {one_line(error)}") from error
    if length > _MAX_HEADER_BYTES:
        raise ValueError(
            f"{name} has a header over the limit of {size_text(_MAX_HEADER_BYTES)}; "
            "save its fields as the columns of a 2-D array"
        )
    return shape[::-1] if fortran_order else shape, fortran_order, dtype
