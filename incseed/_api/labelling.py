"""A seeder and a clustering share the method `assign`, with the checks of its outputs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeVar, overload

import h5py
import numpy as np

from .._util.checks import Flag, check_flag
from .._util.room import require_room

if TYPE_CHECKING:
    from .._analysis.labels import Labeller
    from .._run.data import Data


class Fillable(Protocol):
    def __setitem__(self, rows: Any, values: Any, /) -> None: ...


Labels = TypeVar("Labels", bound=Fillable)
Distances = TypeVar("Distances", bound=Fillable)


class AssignMixin:
    @overload
    def assign(
        self, out: None = None, *, distances: Literal[False] | None = None, exact: Flag = True
    ) -> np.ndarray: ...
    @overload
    def assign(
        self, out: None = None, *, distances: Literal[True], exact: Flag = True
    ) -> tuple[np.ndarray, np.ndarray]: ...
    @overload
    def assign(
        self, out: None = None, *, distances: Distances, exact: Flag = True
    ) -> tuple[np.ndarray, Distances]: ...
    @overload
    def assign(
        self, out: Labels, *, distances: Literal[False] | None = None, exact: Flag = True
    ) -> Labels: ...
    @overload
    def assign(
        self, out: Labels, *, distances: Literal[True], exact: Flag = True
    ) -> tuple[Labels, np.ndarray]: ...
    @overload
    def assign(
        self, out: Labels, *, distances: Distances, exact: Flag = True
    ) -> tuple[Labels, Distances]: ...
    @overload
    def assign(
        self, out: Fillable | None = None, *, distances: Fillable | Flag | None, exact: Flag = True
    ) -> Any: ...
    def assign(self, out: Any = None, *, distances: Any = None, exact: Flag = True) -> Any:
        """Label each row with its nearest center, in one pass.

        A seeder's labels index `np.concatenate([init, centers])`, and a clustering's its `centers`.
        A skipped row gets -1, at distance NaN.

        Parameters
        ----------
        out
            An integer array or h5py Dataset of shape (n,) to fill; by default, a new array.
        distances
            True for a new array of squared distances, or a float array or Dataset to fill.
        exact
            False allows a center that is not quite the nearest, which adds at most about 1% to
            the cost and is much faster on embeddings. Distances are then those to that center.

        Returns
        -------
        The labels, or `(labels, distances)` if distances are asked for.
        """
        return self._assign(out, distances, exact)

    def _assign(self, out: Any, distances: Any, exact: Any) -> Any:
        raise NotImplementedError


def assign(data: Data, labeller: Labeller, out: Any, distances: Any, exact: Any) -> Any:
    """Carry out `AssignMixin.assign` on the rows of `data`."""
    from .._analysis.labels import LabelRequest  # This keeps `import incseed` quick.

    points = data.points
    exact = check_flag("exact", exact)
    n = points.shape[0]
    new_arrays = (out is None) + (isinstance(distances, (bool, np.bool_)) and bool(distances))
    require_room(f"the labels of {n:,} rows", "pass an h5py Dataset as out", 8 * n * new_arrays)
    if isinstance(distances, (bool, np.bool_)):
        distances = np.empty(n) if distances else None
    named = {"out": np.empty(n, np.int64) if out is None else out}
    if distances is not None:
        named["distances"] = distances
    for name, output in named.items():
        _check_output(name, output, n)
        if data.reads(output):
            raise ValueError(f"{name} is part of the input data; pass a new array or dataset")
    labels = named["out"]
    _check_labels(labels.dtype, labeller.k, points.skip_missing)
    if distances is not None:
        if distances.dtype.kind != "f":
            raise ValueError(f"distances has dtype {distances.dtype}; use float32 or float64")
        if _overlap(labels, distances):
            raise ValueError("out and distances overlap; pass two separate arrays or datasets")
    targets = {"labels": labels} | ({} if distances is None else {"distances": distances})
    with data.working() as scanner:
        labeller.label(scanner, targets, LabelRequest(exact))
    return labels if distances is None else (labels, distances)


def _check_output(name: str, output: Any, n: int) -> None:
    if isinstance(output, h5py.Dataset):
        if not output:
            raise ValueError(f"the file of {name} is closed; keep it open until assign() returns")
        if output.file.mode == "r":
            raise ValueError(f"the file of {name} is open read-only; open it with mode 'r+'")
    elif not isinstance(output, np.ndarray):
        also = "True, " if name == "distances" else ""
        raise ValueError(
            f"{name} must be None, {also}a NumPy array or an h5py Dataset, "
            f"not {type(output).__name__}"
        )
    elif not output.flags.writeable:
        raise ValueError(f"{name} is read-only; pass a writable array")
    if output.shape != (n,):
        raise ValueError(f"{name} has shape {output.shape}; it needs ({n},), an entry per row")


def _check_labels(dtype: np.dtype, k: int, may_skip: bool) -> None:
    if dtype.kind not in "iu":
        raise ValueError(f"out has dtype {dtype}; labels need an integer dtype such as int32")
    if np.iinfo(dtype).max < k - 1:
        raise ValueError(f"out has dtype {dtype}, too small for {k} labels; use int32")
    if may_skip and dtype.kind == "u":
        raise ValueError(f"out has dtype {dtype}, but skipped rows are labelled -1; use int32")


def _overlap(first: Any, second: Any) -> bool:
    if isinstance(first, h5py.Dataset):
        return isinstance(second, h5py.Dataset) and first == second
    return isinstance(second, np.ndarray) and np.shares_memory(first, second)
