"""Files of labels, which are filled as the pass goes."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from ..._analysis.labels import ROW_OUTPUTS, Question, Searches, label_rows
from ..._data.passes import Scanner
from ..._util.writing import Draft, drafting
from .files import ResultFile, header, set_attributes

_CSV_ROWS = 1 << 13  # formatted at once


class _DraftColumn:
    """Consecutive values at some place in a draft."""

    def __init__(self, draft: Draft, offset: int, dtype: np.dtype) -> None:
        self._draft, self._offset, self.dtype = draft, offset, dtype

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        self._draft.write_at(self._offset + rows.start * self.dtype.itemsize, values)

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, self.dtype)
        self._draft.seek(self._offset + start * self.dtype.itemsize)
        self._draft.readinto(values)
        return values


class LabelsFile(ResultFile):
    def __init__(self, name: str, columns: Sequence[str] = ("labels",)) -> None:
        """`columns` are names in `ROW_OUTPUTS`. A .npy file holds only one."""
        super().__init__(name)
        self._dtypes = {name: ROW_OUTPUTS[name].dtype for name in columns}

    def write(
        self,
        scanner: Scanner,
        searches: Searches,
        user_centers: np.ndarray,
        options: dict[str, Any],
    ) -> None:
        """Label the rows by `searches`, and record a digest of `user_centers`."""
        n, about = scanner.points.shape[0], header("incseed labels", user_centers, options)
        label = partial(label_rows, scanner, searches, question=Question())
        with self._writing(about) as draft:
            self._check_room(draft, n)
            if self.is_hdf5:
                label(self._lay_out_hdf5(draft, n, about))
            elif self.suffix == ".npy":
                (dtype,) = self._dtypes.values()
                form = {"descr": dtype.str, "fortran_order": False, "shape": (n,)}
                np.lib.format.write_array_header_1_0(draft, form)
                label(self._lay_out(draft, n))
            else:
                with drafting(draft.path) as scratch:  # blocks come in any order
                    columns = self._lay_out(scratch, n)
                    label(columns)
                    _write_csv(draft, columns, n)

    def _lay_out(self, draft: Draft, n: int) -> dict[str, _DraftColumn]:
        """The columns, one after another from where the draft is."""
        columns, offset = {}, draft.tell()
        for name, dtype in self._dtypes.items():
            columns[name] = _DraftColumn(draft, offset, dtype)
            offset += n * dtype.itemsize
        return columns

    def _check_room(self, draft: Draft, n: int) -> None:
        """Spare a pass that is bound to fill the disk. Some file systems report no size."""
        size = n * sum(dtype.itemsize for dtype in self._dtypes.values())
        disk = shutil.disk_usage(draft.path.parent)
        if disk.total and disk.free < size:
            raise OSError(
                f"the labels need {size} bytes, and {draft.path.parent} has {disk.free} free; "
                "make room"
            )

    def _lay_out_hdf5(self, draft: Draft, n: int, about: dict[str, Any]) -> dict[str, _DraftColumn]:
        """HDF5 only reserves the datasets, and is closed before the long work starts."""
        columns = {}
        with draft.as_hdf5() as file:
            set_attributes(file, about)
            for name, dtype in self._dtypes.items():
                reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple((n,))
                dataset = h5py.h5d.create(file.id, name.encode(), kind, space, reserved)
                columns[name] = _DraftColumn(draft, dataset.get_offset(), dtype)
        return columns


def _write_csv(draft: Draft, columns: dict[str, _DraftColumn], n: int) -> None:
    draft.write(",".join(ROW_OUTPUTS[name].heading for name in columns).encode() + b"\n")
    for start in range(0, n, _CSV_ROWS):
        stop = min(start + _CSV_ROWS, n)
        fields = [map(repr, column.read(start, stop).tolist()) for column in columns.values()]
        draft.write("\n".join([*map(",".join, zip(*fields, strict=True)), ""]).encode())
