"""NumPy's .npz archives. A compressed array is unpacked once, into scratch space."""

from __future__ import annotations

import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ..._util.scratch import ScratchStore
from ..base import Opening
from ..checks import reporting_damage
from ..readers import STEP_BYTES, ArrayReader
from ..tree import Array, DictGroup, Node, Unreadable, as_text
from .npy import read_header, refuse_objects
from .rawfile import ContiguousReader, RawFile

_LOCAL_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and the extra field
_SPARSE_PARTS = ("data", "indices", "indptr")


def open_npz(opening: Opening) -> Node:
    archive = _Archive(opening.given, opening.scratch)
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
    def __init__(self, path: Path, scratch: ScratchStore) -> None:
        self.path, self.scratch = path, scratch
        with self.reporting_damage():
            self.zip = zipfile.ZipFile(path)
        self.file = RawFile(path)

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
        self._archive, self._entry = archive, entry
        with archive.reporting_damage(), archive.zip.open(entry) as stream:
            self.shape, self.fortran_order, self.dtype = read_header(str(archive.path), stream)
            self._start = stream.tell()
            self._size = math.prod(self.shape) * self.dtype.itemsize
            if self._start + self._size > entry.file_size and not self.dtype.hasobject:
                raise EOFError(f"{entry.filename!r} does not hold {self.shape} values")

    def reader(self, name: str) -> ArrayReader:
        if self.dtype.hasobject:
            raise refuse_objects(name)
        if self._entry.compress_type != zipfile.ZIP_STORED:
            return self._unpacked(name)
        file, header = self._archive.file, np.empty(_LOCAL_HEADER.size, np.uint8)
        file.read_into(header, self._entry.header_offset)
        offset = self._entry.header_offset + len(header) + sum(_LOCAL_HEADER.unpack(header.data))
        return ContiguousReader(name, file, offset + self._start, self.shape, self.dtype)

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
