"""What netCDF-4 and xarray add to plain arrays: coordinates, packing and default fill values."""

from __future__ import annotations

import base64
from typing import Any

import numpy as np

from ..checks import is_real
from ..readers import ArrayReader
from ..tree import Array, Node
from .common import labels
from .packing import ATTRIBUTES, UnpackedReader

# Bytes have none: netCDF's conventions say that their range is too small to spare a value.
_DEFAULT_FILLS = {
    "i2": -(2**15) + 1,
    "i4": -(2**31) + 1,
    "i8": -(2**63) + 2,
    "u2": 2**16 - 1,
    "u4": 2**32 - 1,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}


def is_bare_dimension(array: Array) -> bool:
    return array.text("NAME").startswith("This is a netCDF dimension but not")


def is_coordinate(array: Array) -> bool:
    # A table that shares its first dimension's name is stored as that dimension's scale.
    return len(array.shape) == 1 and array.dimension(0) == array.leaf


def auxiliaries(node: Node) -> list[str]:
    """The variables that `node` names as its coordinates or their cell bounds."""
    return " ".join(node.text(key) for key in ("coordinates", "bounds", "climatology")).split()


def coordinate_names(array: Array, axis: int) -> list[str] | None:
    """The labels along an axis, if they are text: numbers would be taken for positions."""
    dimension = array.dimension(axis)
    coordinate = array.parent.child(dimension) if dimension and array.parent else None
    is_text = isinstance(coordinate, Array) and coordinate.dtype.kind in "SUTO"
    return labels(coordinate, array.shape[axis]) if is_text else None


def unpacked(array: Array, reader: ArrayReader) -> ArrayReader:
    attributes = _packing_attributes(array) if is_real(reader.dtype) else {}
    return UnpackedReader(reader, attributes) if attributes else reader


def _packing_attributes(array: Array) -> dict[str, Any]:
    present = set(array.attrs)
    attributes = {key: array.attrs[key] for key in present & ATTRIBUTES}
    # In zarr, xarray keeps the mark of missing values as the fill value in format 2, and as the
    # base64 of a float64 in format 3.
    if "_ARRAY_DIMENSIONS" in present and array.fill_value is not None:
        attributes.setdefault("_FillValue", array.fill_value)
    mark = attributes.get("_FillValue")
    if isinstance(mark, str) and len(mark) == 12 and mark.endswith("="):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(mark), "<f8")
    default = _DEFAULT_FILLS.get(array.dtype.str[1:])
    if default is not None and "_FillValue" not in attributes:
        marked = present & {"_Netcdf4Coordinates", "_Netcdf4Dimid"}
        # Older files have no mark on the variable, and the oldest none on the file.
        if marked or (
            "DIMENSION_LIST" in present
            and ("_NCProperties" in array.top.attrs or array.fill_value == default)
        ):
            attributes["_FillValue"] = np.array(default, array.dtype)
    return attributes
