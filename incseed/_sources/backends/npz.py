"""NumPy's .npz archives. A compressed array is unpacked once, into scratch space."""

from __future__ import annotations

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..._util.errors import FileError, TableError
from ..._util.scratch import ScratchStore
from ..base import Opening
from ..checks import reporting_damage
from ..raw import RawFile
from ..readers import STEP_BYTES, ArrayReader
from ..tree import Array, DictGroup, Node, Unreadable, as_text
from .npy import read_header, refuse_objects
from .rawfile import ContiguousReader, open_raw

_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field
_SPARSE_PARTS = ("data", "indices", "indptr")


def open_npz(opening: Opening) -> Node:
    archive = _Archive(opening.given, opening.scratch, checked=opening.again)
    try:
        members = {
            entry.filename.removesuffix(".npy"): _Member(archive, entry)
            for entry in archive.zip.infolist()
            if entry.filename.endswith(".npy") and not entry.filename.startswith("__MACOSX/")
        }
        return DictGroup(_as_sparse_matrix(members) or members, close=archive.close)
    except BaseException:
        archive.close()
        raise


class _Archive:
    def __init__(self, path: Path, scratch: ScratchStore, checked: bool) -> None:
        self.path = path
        self.scratch = scratch
        self.checked = checked
        with self.reporting_damage():
            self.zip = zipfile.ZipFile(path if isinstance(path, Path) else path.open("rb"))
        self.file = open_raw(path)

    def reporting_damage(self) -> AbstractContextManager[None]:
        return reporting_damage(
            str(self.path), zipfile.BadZipFile, zlib.error, EOFError, struct.error
        )

    def close(self) -> None:
        self.zip.close()
        self.file.close()


class _Member(Array):
    def __init__(self, archive: _Archive, entry: zipfile.ZipInfo) -> None:
        super().__init__()
        self._archive = archive
        self._entry = entry

    @cached_property
    def _header(self) -> tuple[tuple[int, ...], bool, np.dtype, int]:
        """Read on first use, as an archive may have very many."""
        archive = self._archive
        entry = self._entry
        if entry.flag_bits & 1:
            raise TableError(f"{archive.path} is encrypted; unpack it with its password")
        with archive.reporting_damage(), archive.zip.open(entry) as stream:
            shape, fortran_order, dtype = read_header(str(archive.path), stream)
            end = stream.tell() + math.prod(shape) * dtype.itemsize
            if end > entry.file_size and not dtype.hasobject:
                raise EOFError(f"{entry.filename!r} does not hold {shape} values")
            return shape, fortran_order, dtype, stream.tell()

    shape: Any = property(lambda self: self._header[0])
    fortran_order: Any = property(lambda self: self._header[1])
    dtype: Any = property(lambda self: self._header[2])
    _start: Any = property(lambda self: self._header[3])
    _size: Any = property(lambda self: math.prod(self.shape) * self.dtype.itemsize)

    def reader(self, name: str) -> ArrayReader:
        if self.dtype.hasobject:
            raise refuse_objects(name)
        if self._entry.compress_type != zipfile.ZIP_STORED:
            return self._unpacked(name)
        file = self._archive.file
        header = np.empty(_LOCAL_HEADER.size, np.uint8)
        file.read_into(header, self._entry.header_offset)
        offset = self._entry.header_offset + len(header) + sum(_LOCAL_HEADER.unpack(header.data))
        reader = ContiguousReader(name, file, offset + self._start, self.shape, self.dtype)
        if not self._archive.checked and _checksum(file, offset, self._entry) != self._entry.CRC:
            raise FileError(f"{name} is damaged: its checksum is wrong; copy or write it again")
        return reader

    def _unpacked(self, name: str) -> ArrayReader:
        scratch = self._archive.scratch
        offset = end = scratch.size
        for data in self._stretches():
            end = scratch.append(np.frombuffer(data, np.uint8)) + len(data)
        assert end - offset == self._size  # nothing else writes while a file is being opened
        reader = ContiguousReader(name, scratch, offset, self.shape, self.dtype)
        reader.spooled = True
        reader.facts = ("slow: compressed, so unpacked into scratch space each time it is opened",)
        return reader

    def _stretches(self) -> Iterator[bytes]:
        with self._archive.reporting_damage(), self._archive.zip.open(self._entry) as stream:
            stream.read(self._start)
            for done in range(0, self._size, STEP_BYTES):
                wanted = min(STEP_BYTES, self._size - done)
                if len(data := stream.read(wanted)) < wanted:
                    raise EOFError(f"{self._entry.filename!r} ends early")
                yield data

    def small_value(self) -> np.ndarray | None:
        if self.dtype.hasobject or not 0 < self._size <= 64:
            return None
        return np.frombuffer(b"".join(self._stretches()), self.dtype)


def _checksum(file: RawFile, offset: int, entry: zipfile.ZipInfo) -> int:
    import deflate  # several times as fast as zlib

    checksum = 0
    stage = np.empty(STEP_BYTES, np.uint8)
    for done in range(0, entry.file_size, STEP_BYTES):
        file.read_into(part := stage[: entry.file_size - done], offset + done)
        checksum = deflate.crc32(part.data, checksum)
    return checksum


def _as_sparse_matrix(members: dict[str, _Member]) -> dict[str, Node] | None:
    """What `scipy.sparse.save_npz` wrote, marked as AnnData marks a sparse matrix."""
    if not members.keys() >= {"data", "shape"}:
        return None
    kind = as_text(members["format"].small_value()) if "format" in members else None
    shape = members["shape"].small_value()
    if kind in ("csr", "csc") and shape is not None and members.keys() >= set(_SPARSE_PARTS):
        parts = {name: members[name] for name in _SPARSE_PARTS}
        return {"matrix": DictGroup(parts, {"encoding-type": f"{kind}_matrix", "shape": shape})}
    if kind in ("bsr", "coo", "dia") or members.keys() >= set(_SPARSE_PARTS):
        reason = (
            "is sparse, but not CSR or CSC; save it with scipy.sparse.save_npz(path, X.tocsr())"
        )
        return {"matrix": Unreadable("sparse", reason)}
    return None
