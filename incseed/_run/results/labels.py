"""Files of labels, which are filled as the pass goes."""

from __future__ import annotations

import shutil
from typing import Any

import h5py
import numpy as np

from ..._analysis.labels import label_rows
from ..._seeding.seeding import Seeding
from ..._util.writing import Draft, drafting
from .writing import ResultFile, describe, set_attributes

_DTYPES: dict[str, np.dtype] = {"labels": np.dtype("<i4"), "distances": np.dtype("<f8")}
_CSV_ROWS = 1 << 13  # formatted at once


class _Column:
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
    def __init__(self, flag: str, name: str, distances: bool = False) -> None:
        super().__init__(flag, name)
        if distances and self.suffix == ".npy":
            raise ValueError(
                "--distances needs an .h5 output, or a .csv one, as a .npy file holds one array"
            )
        self._dtypes = dict(list(_DTYPES.items())[: 1 + distances])

    def write(
        self, run: Seeding, centers: np.ndarray, shown: np.ndarray, options: dict[str, Any]
    ) -> None:
        """`centers` are in the space of the blocks; `shown` are those that the user was given."""
        n, about = run.points.shape[0], describe("incseed labels", shown, options)
        with self._writing(about) as draft:
            self._check_room(draft, n)
            if self.is_hdf5:
                label_rows(run, centers, self._lay_out_hdf5(draft, n, about))
            elif self.suffix == ".npy":
                header = {"descr": _DTYPES["labels"].str, "fortran_order": False, "shape": (n,)}
                np.lib.format.write_array_header_1_0(draft, header)
                label_rows(run, centers, [_Column(draft, draft.tell(), _DTYPES["labels"])])
            else:
                with drafting(draft.path) as scratch:  # blocks come in any order
                    columns = [
                        _Column(scratch, position * n * _DTYPES["labels"].itemsize, dtype)
                        for position, dtype in enumerate(self._dtypes.values())
                    ]
                    label_rows(run, centers, columns)
                    _write_csv(draft, columns, n)

    def _check_room(self, draft: Draft, n: int) -> None:
        """Only to spare a pass that is bound to fail. Some file systems report no size."""
        size = n * sum(dtype.itemsize for dtype in self._dtypes.values())
        disk = shutil.disk_usage(draft.path.parent)
        if disk.total and disk.free < size:
            raise OSError(
                f"the labels need {size} bytes, and {draft.path.parent} has {disk.free} free; "
                "make room"
            )

    def _lay_out_hdf5(self, draft: Draft, n: int, about: dict[str, Any]) -> list[_Column]:
        """HDF5 only reserves the datasets, and is closed before the long work starts."""
        columns = []
        with draft.as_hdf5() as file:
            set_attributes(file, about)
            for name, dtype in self._dtypes.items():
                reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple((n,))
                dataset = h5py.h5d.create(file.id, name.encode(), kind, space, reserved)
                columns.append(_Column(draft, dataset.get_offset(), dtype))
        return columns


def _write_csv(draft: Draft, columns: list[_Column], n: int) -> None:
    draft.write(b"label,distance\n" if len(columns) > 1 else b"label\n")
    for start in range(0, n, _CSV_ROWS):
        stop = min(start + _CSV_ROWS, n)
        cells = [map(repr, column.read(start, stop).tolist()) for column in columns]
        draft.write("\n".join([*map(",".join, zip(*cells, strict=True)), ""]).encode())
