"""The signature of `assign`, which a seeder and a clustering share."""

from __future__ import annotations

from typing import Any, Literal, Protocol, TypeVar, overload

import numpy as np

from .._data.options import Flag


class Fillable(Protocol):
    def __setitem__(self, rows: Any, values: Any, /) -> None: ...


Labels = TypeVar("Labels", bound=Fillable)
Distances = TypeVar("Distances", bound=Fillable)


class Labeller:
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
            False finds a center that is nearly the nearest, much sooner on wide rows and many
            centers. Distances are then those to that center.

        Returns
        -------
        The labels, or `(labels, distances)` if distances are asked for.
        """
        return self._assign(out, distances, exact)

    def _assign(self, out: Any, distances: Any, exact: Any) -> Any:
        raise NotImplementedError
