"""MATLAB v7.3 files, which store the axes of an array in reverse order."""

from __future__ import annotations

from ..._util.messages import option
from ..base import Source
from ..checks import TRANSPOSING, EmptyError
from ..tree import Array, Group, Node
from .common import Layout, LayoutRequest, Rank, refused

PRIVATE_GROUPS = ("#refs#", "#subsystem#")
_NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def recognise(node: Node) -> Layout | None:
    kind = node.text("MATLAB_class")
    if not kind or (kind == "struct" and isinstance(node, Group)):
        return None
    summary = f"MATLAB {kind}"
    if kind not in _NUMERIC:
        # Text and objects such as tables and dates are stored as integers.
        rank = {"table": Rank.TABLE, "timetable": Rank.TABLE, "cell": Rank.VECTOR}
        reason = f"is a {summary}, not a matrix of numbers; save one, such as table2array(T)"
        return refused(summary, rank.get(kind, Rank.OTHER), reason)
    if isinstance(node, Group):
        return Layout(f"sparse {summary}", Rank.TABLE, lambda reading: _open_sparse(node, reading))
    # An empty array holds its shape, not values.
    if not isinstance(node, Array) or node.attrs.get("MATLAB_empty", 0) or not node.shape:
        return refused(f"empty {summary}", Rank.OTHER, "is empty", EmptyError)
    summary = f"{node.shape[::-1]} {summary}"
    long_axes = sum(length > 1 for length in node.shape)
    by_shape = (Rank.OTHER, Rank.VECTOR, Rank.TABLE)[min(long_axes, 2)]
    if node.dtype.names:
        reason = "has a complex dtype, but it must hold real numbers; save [real(X) imag(X)]"
        return refused(f"{summary}, complex", by_shape, reason)
    return Layout(summary, by_shape, lambda reading: _open_dense(node, reading))


def _open_dense(array: Array, reading: LayoutRequest) -> Source:
    # MATLAB has no 1-D arrays, so a row vector counts as one.
    table = reading.dense(array, transposed=not (reading.vector and array.shape[1:] == (1,)))
    note = (
        "MATLAB stores matrices transposed, so " + TRANSPOSING + " is the default "
        "here; to make MATLAB's columns the points, use " + option("transpose", False)
    )
    return table.amended(notes=(*table.notes, note)) if reading.options.transpose else table


def _open_sparse(group: Group, reading: LayoutRequest) -> Source:
    if "data" not in group:
        raise EmptyError(f"{reading.name} is empty: it has no values but zero")
    shape = (reading.reader(group.get("jc")).shape[0] - 1, int(group.attrs["MATLAB_sparse"]))
    parts = [group.get(key) for key in ("data", "ir", "jc")]
    return reading.sparse(shape, parts, reading.options.transposed(True))
