"""Files of labels are filled while the pass runs."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from functools import partial
from typing import Any

import h5py
import numpy as np

from ..._analysis.labels import ROW_OUTPUTS, Labeller, LabelRequest, LabelTotals
from ..._data.passes import Scanner
from ..._sources import KEEP, Source
from ..._util.writing import Draft, drafting
from .files import ResultFile, header, require_arrow, set_attributes
from .label_table import Columns, LabelTable


class _DraftColumn:
    """This stores one output as consecutive values, from some offset of a draft."""

    def __init__(self, draft: Draft, offset: int, dtype: np.dtype) -> None:
        self._draft = draft
        self._offset = offset
        self.dtype = dtype

    def __setitem__(self, rows: slice, values: np.ndarray) -> None:
        self._draft.write_at(self._offset + rows.start * self.dtype.itemsize, values)

    def read(self, start: int, stop: int) -> np.ndarray:
        values = np.empty(stop - start, self.dtype)
        self._draft.seek(self._offset + start * self.dtype.itemsize)
        self._draft.readinto(values)
        return values


class LabelsFile(ResultFile):
    def __init__(
        self,
        name: str,
        distances: bool = False,
        keep: Sequence[str] = (),
        in_full: bool = False,
        exact: bool = True,
    ) -> None:
        """`in_full` adds distances where the format has room, and each row's file and number.

        Kept columns and Parquet imply it.
        """
        super().__init__(name)
        if keep and self.suffix not in (".parquet", ".csv"):
            raise ValueError(KEEP + f" needs a table, which {name} is not; use .parquet or .csv")
        if keep:
            require_arrow("to keep columns, incseed")
        self._keep = [*dict.fromkeys(keep)]
        self._request = LabelRequest(exact)
        self._in_full = in_full or bool(keep) or self.suffix == ".parquet"
        measured = distances or (self._in_full and self.suffix != ".npy")
        self._dtypes = {name: ROW_OUTPUTS[name].dtype for name in [*ROW_OUTPUTS][: 1 + measured]}
        self._tables: dict[Source, LabelTable] = {}

    def prepare(self, source: Source) -> LabelTable:
        """Look for the columns to keep, which is best done before any long work."""
        if source not in self._tables:
            self._tables = {source: LabelTable(source, self._keep, self._in_full)}
        return self._tables[source]

    def write(
        self,
        scanner: Scanner,
        labeller: Labeller,
        user_centers: np.ndarray,
        options: dict[str, Any],
        totals: LabelTotals | None = None,
    ) -> None:
        """Label the rows and write the file, which also stores a digest of `user_centers`."""
        options = options | ({} if self._request.exact else {"approximate": True})
        n = scanner.points.shape[0]
        about = header("incseed labels", user_centers, options)
        table = self.prepare(scanner.points.source)
        label = partial(labeller.label, scanner, request=self._request, totals=totals)
        with self._writing(about) as draft:
            self._check_room(draft, n)
            if self.is_hdf5:
                return label(self._lay_out_hdf5(draft, n, about))
            if self.suffix == ".npy":
                (dtype,) = self._dtypes.values()
                form = {"descr": dtype.str, "fortran_order": False, "shape": (n,)}
                np.lib.format.write_array_header_1_0(draft, form)
                return label(self._lay_out(draft, n))
            # Blocks come in any order, but a table needs row order.
            with drafting(draft.path) as scratch:
                label(columns := self._lay_out(scratch, n))
                with scanner.progress.reading("writing labels", n) as on_rows:

                    def own(start: int, stop: int) -> Columns:
                        on_rows(stop - start)
                        return {
                            ROW_OUTPUTS[c].heading: columns[c].read(start, stop) for c in columns
                        }

                    if self.suffix == ".csv":
                        table.write_csv(draft, own, scanner.budget.batches)
                    else:
                        table.write_parquet(
                            draft, own, scanner.budget.batches, scanner.n_threads, about
                        )

    def _lay_out(self, draft: Draft, n: int) -> dict[str, _DraftColumn]:
        """Place the columns one after another, from the current position of the draft."""
        columns = {}
        offset = draft.tell()
        for name, dtype in self._dtypes.items():
            columns[name] = _DraftColumn(draft, offset, dtype)
            offset += n * dtype.itemsize
        return columns

    def _check_room(self, draft: Draft, n: int) -> None:
        """Refuse at once if the labels cannot fit on the disk. Some file systems report no size."""
        size = n * sum(dtype.itemsize for dtype in self._dtypes.values())
        disk = shutil.disk_usage(draft.path.parent)
        if disk.total and disk.free < size:
            raise OSError(
                f"the labels need {size} bytes, and {draft.path.parent} has {disk.free} free; "
                "make room"
            )

    def _lay_out_hdf5(self, draft: Draft, n: int, about: dict[str, Any]) -> dict[str, _DraftColumn]:
        """Let HDF5 reserve the datasets. It is closed before the pass fills them."""
        columns = {}
        with draft.as_hdf5() as file:
            set_attributes(file, about)
            for name, dtype in self._dtypes.items():
                reserved = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                reserved.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                reserved.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                kind = h5py.h5t.py_create(dtype)
                space = h5py.h5s.create_simple((n,))
                dataset = h5py.h5d.create(file.id, name.encode(), kind, space, reserved)
                columns[name] = _DraftColumn(draft, dataset.get_offset(), dtype)
        return columns
