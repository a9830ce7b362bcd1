"""Refusals that every kind of source shares, and the limits behind them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from .._util.errors import Explained, FileError
from .._util.messages import option, printable

MAX_ROWS = 2**40
MAX_COLUMNS = 2**24
MAX_NAMED_COLUMNS = 2**20
MAX_CHUNK_BYTES = 2**30
MAX_SEARCHED_NAMES = 20_000
# Storage that was never written reads as a fill value, so a tiny file can claim any size.
MAX_UNWRITTEN_BYTES = 2**35

PICK_DATASET = option("dataset", ...)
PICK_COLUMNS = option("columns", ...)
TRANSPOSING = option("transpose", True)
EITHER_AXIS = TRANSPOSING + " or " + option("transpose", False)
WEIGHTS_APART = option("sample_weight", "FILE.npy", python="an array")
_DAMAGE = OSError, LookupError, RuntimeError, TypeError, AttributeError, OverflowError


class EmptyError(ValueError):
    """A table without rows or without columns."""


class SingleTableError(ValueError):
    """A name was given for something that holds no named tables."""


def is_real(dtype: np.dtype) -> bool:
    return dtype.kind in "biuf"


def check_dtype(name: str, dtype: np.dtype) -> None:
    if is_real(dtype):
        return
    remedy = "convert it to floats or integers"
    if dtype.kind == "c":
        remedy = "store the real and imaginary parts as separate columns"
    elif dtype.kind == "V" and dtype.itemsize == 2 and not dtype.names:
        remedy = (
            "if these raw bytes are bfloat16, as NumPy and h5py store that, load them as x and "
            "pass (x.view('<u2').astype('u4') << 16).view('f4')"
        )
    elif dtype.metadata and isinstance(dtype.metadata.get("vlen"), np.dtype):
        remedy = "if its lists have one length, pass them as dataset[:]"
    raise ValueError(f"{name} has dtype {dtype}, but it must hold real numbers; {remedy}")


def check_shape(name: str, shape: Sequence[int] | None) -> None:
    """Check the shape of an array whose first axis counts the points."""
    if shape is None:
        raise EmptyError(f"{name} is empty: it has no shape")
    if len(shape) == 0:
        raise ValueError(f"{name} is a scalar (rank 0); it must be 2-D, a row per point")
    if 0 in shape:
        raise EmptyError(f"{name} is empty: its shape is {tuple(shape)}")
    if shape[0] > MAX_ROWS:
        raise ValueError(
            f"{name} claims {shape[0]:,} rows, over the limit of {MAX_ROWS:,}; pass a part of it"
        )
    width = math.prod(shape[1:])
    if width > MAX_COLUMNS:
        raise ValueError(
            f"{name} has rows of {width:,} values, over the limit of {MAX_COLUMNS:,}; if the "
            "points lie along the other axis, use " + EITHER_AXIS
        )


def check_chunk(name: str, chunks: Sequence[int], dtype: np.dtype) -> None:
    size = math.prod(chunks) * dtype.itemsize
    if size > MAX_CHUNK_BYTES:
        raise ValueError(
            f"{name} has chunks of {tuple(chunks)} that decode to {size_text(size)} each, over the "
            f"limit of {size_text(MAX_CHUNK_BYTES)}; rewrite it with smaller chunks"
        )


def check_written(name: str, claimed: int, share: float) -> tuple[str, ...]:
    """Refuse an array of `claimed` bytes that is nearly all gaps; else give a note on any gap."""
    if claimed * (1 - share) > MAX_UNWRITTEN_BYTES and share < 0.01:
        raise ValueError(
            f"{name} claims {size_text(claimed)} but holds only {size_text(claimed * share)}; "
            "finish writing it, or resize it to the rows that were written"
        )
    note = (
        f"{100 * (1 - share):.3g}% of {name} was never written and reads as its fill value; "
        "if that is not meant, finish writing it or resize it"
    )
    return (note,) if share < 1 else ()


def refuse_dataset_name(name: str, dataset: str | None) -> None:
    if dataset is not None:
        raise SingleTableError(
            f"{name} is a single table with no dataset {dataset!r}; leave out the name"
        )


@contextmanager
def reporting_damage(name: str, *also: type[Exception]) -> Iterator[None]:
    """Libraries and parsers meet a broken file with many kinds of error, none naming the file."""
    damage: tuple[type[Exception], ...] = (*_DAMAGE, *also)
    try:
        yield
    except (Explained, MemoryError, FileNotFoundError, PermissionError):
        raise
    except damage as error:
        if getattr(error, "filename", None):  # the system's own, such as too many open files
            raise
        raise FileError(
            f"{name} may be truncated or damaged ({one_line(error)}); copy or write it again"
        ) from error


def size_text(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.4g} {unit}"
        size /= 1024
    return f"{size:.4g} PiB"


def one_line(error: BaseException) -> str:
    return printable(" ".join(str(error).split()))
