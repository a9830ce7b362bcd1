"""Packed integers and fill values, as the netCDF and CF conventions define them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._util.messages import listing
from ..checks import is_real
from ..readers import ArrayReader, Hyperslab

ATTRIBUTES = frozenset(
    {"scale_factor", "add_offset", "_Unsigned"}
    | {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
)


class UnpackedReader(ArrayReader):
    """The values that stored ones stand for, with NaN for missing ones; `out` must be of floats."""

    def __init__(self, reader: ArrayReader, attributes: Mapping[str, Any]) -> None:
        self.name = reader.name
        self.shape = reader.shape
        self.tile = reader.tile
        self.costly = reader.costly
        self.spooled = reader.spooled
        self.notes = reader.notes
        self._reader = reader
        self._attributes = attributes
        self._stored = reader.dtype
        bounds = list(self._numbers("valid_range"))
        if len(bounds) != 2:
            bounds = [self._number("valid_min"), self._number("valid_max")]
        given = [bound for bound in bounds if bound is not None]
        unsigned = "true" in str(attributes.get("_Unsigned", "")).lower()
        if reader.dtype == np.int8 and "_Unsigned" not in attributes and given:
            # The older way to mark bytes as unsigned: a range that only those can have.
            integers = all(bound.dtype.kind in "iu" for bound in given)
            unsigned = integers and min(given) >= 0 and 127 < max(given) <= 255
        if reader.dtype.kind == "i" and unsigned:
            self._stored = np.dtype(reader.dtype.str.replace("i", "u"))

        self._scale = self._number("scale_factor")
        self._offset = self._number("add_offset")
        factors = [factor.dtype for factor in (self._scale, self._offset) if factor is not None]
        self.dtype = np.result_type(self._stored, *factors, *([np.float32] if factors else []))

        marks = [*self._numbers("_FillValue"), *self._numbers("missing_value")]
        self._missing = [self._as_stored(mark) for mark in marks if not np.isnan(mark)]
        # Bounds are in packed units, unless they have the unpacked type or cannot be packed values.
        self._bounds_unpacked = bool(factors) and self._stored.kind != "f"
        self._bounds_unpacked &= any(
            bound.dtype.kind == "f" and (bound.dtype in factors or bound != np.rint(bound))
            for bound in given
        )
        self._low, self._high = (None if b is None else self._as_stored(b) for b in bounds)

        self.facts = reader.facts
        if factors:
            scale = 1 if self._scale is None else self._scale
            self.facts += (f"unpacked: value * {scale} + {self._offset or 0}",)
        if self._missing:
            self.facts += (f"missing values: {listing(self._missing)}",)
        if given:
            self.facts += (f"valid range: from {self._low} to {self._high}",)

    def _numbers(self, key: str) -> np.ndarray:
        try:
            values = np.ravel(self._attributes.get(key, ()))
            return values if is_real(values.dtype) else values.astype(np.float64)
        except (TypeError, ValueError):
            raise self._refusal(key) from None

    def _number(self, key: str) -> Any:
        values = self._numbers(key)
        if len(values) > 1 or np.isnan(values).any():
            raise self._refusal(key)
        return values[0] if len(values) else None

    def _refusal(self, key: str) -> ValueError:
        return ValueError(
            f"{self.name} has an attribute {key} that is not a single number, so its values "
            "cannot be interpreted; correct or delete the attribute"
        )

    def _as_stored(self, value: Any) -> Any:
        if self._stored.kind == "f":  # a float32 variable often has a float64 attribute
            with np.errstate(over="ignore"):
                return self._stored.type(value)
        if self._stored != self._reader.dtype and value.dtype.kind == "i" and value < 0:
            return int(value) + 2 ** (8 * self._stored.itemsize)
        return value

    def read(self, box: Hyperslab, out: np.ndarray) -> None:
        stored = np.empty(out.shape, self._reader.dtype)
        self._reader.read(box, stored)
        stored = stored.view(self._stored)
        values = stored.astype(self.dtype)
        with np.errstate(over="ignore", invalid="ignore"):  # fill values may overflow
            if self._scale is not None:
                values *= self._scale
            if self._offset is not None:
                values += self._offset
        out[...] = values
        bounded = values if self._bounds_unpacked else stored
        for mark in self._missing:
            np.copyto(out, np.nan, where=stored == mark)
        if self._low is not None:
            np.copyto(out, np.nan, where=bounded < self._low)
        if self._high is not None:
            np.copyto(out, np.nan, where=bounded > self._high)

    def prefetch(self, box: Hyperslab) -> None:
        self._reader.prefetch(box)

    def scratch_bytes(self, extent: Sequence[int], direct: bool) -> int:
        per_value = self._stored.itemsize + self.dtype.itemsize + 1
        return math.prod(extent) * per_value + self._reader.scratch_bytes(extent, True)
