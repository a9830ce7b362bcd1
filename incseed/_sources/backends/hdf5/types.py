"""HDF5 types as NumPy sees them."""

from __future__ import annotations

import h5py
import numpy as np
from h5py import h5t

from ...checks import is_real


def dtype_of(dataset: h5py.Dataset) -> np.dtype:
    """The dtype, also for types that h5py has none for, such as integers of three bytes."""
    return _dtype(dataset.id.get_type(), "V1")


def _dtype(stored: h5t.TypeID, unknown: str) -> np.dtype:
    try:
        return stored.dtype
    except (TypeError, ValueError):
        kind = stored.get_class()
    if kind == h5t.COMPOUND:  # a field of objects is never read, so the others can be
        members = range(stored.get_nmembers())
        names = [stored.get_member_name(i).decode(errors="replace") for i in members]
        return np.dtype([(names[i], _dtype(stored.get_member_type(i), "O")) for i in members])
    if kind == h5t.ARRAY:
        return np.dtype((_dtype(stored.get_super(), unknown), stored.get_array_dims()))
    return np.dtype({h5t.INTEGER: "i8", h5t.FLOAT: "f8"}.get(kind, unknown))


def stored_as(stored: h5t.TypeID, dtype: np.dtype) -> bool:
    """Whether the bytes in the file are those of `dtype`, wherever that has numbers."""
    if dtype.hasobject or stored.get_size() != dtype.itemsize:
        return False
    kind = stored.get_class()
    if kind == h5t.COMPOUND and dtype.fields:
        fields = [dtype.fields[name] for name in dtype.names or ()]
        return stored.get_nmembers() == len(fields) and all(
            stored.get_member_offset(i) == field[1]
            and stored_as(stored.get_member_type(i), field[0])
            for i, field in enumerate(fields)
        )
    if kind == h5t.ARRAY:
        return stored_as(stored.get_super(), dtype.base)
    if kind == h5t.BITFIELD:  # how PyTables stores bool
        return stored == h5t.STD_B8LE or stored == h5t.STD_B8BE
    return not is_real(dtype) or stored == h5t.py_create(dtype, logical=True)


def leaves_its_file(dataset: h5py.Dataset) -> bool:
    """Whether it is virtual, with a part in another file."""
    plist = dataset.id.get_create_plist()
    parts = plist.get_virtual_count() if dataset.is_virtual else 0
    return any(plist.get_virtual_filename(index) != "." for index in range(parts))
