"""This module draws the curve of an elbow, and a sample of clustered rows."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._data.by_weight import draw_rows
from ..._data.fetching import fetch
from ..._data.passes import Scanner
from ..._util.paths import output_path
from ..._util.random import stream_key, uniforms
from ..._util.rows import Rows, as_dense
from ..._util.writing import writing
from .partition import Cloud

_FIGURE: dict[str, Any] = {"figsize": (11, 4.8), "dpi": 120, "layout": "constrained"}
_CURVE_COLOR = "#2563a8"
_MARK_COLOR = "#c2410c"
_MOST_DOTS = 80
_MOST_ROWS = 5000
_MOST_NUMBERED = 50  # Only this many of the largest clusters show their numbers.


class Picture(NamedTuple):
    title: str
    curve: np.ndarray | None
    marked: list[int]  # These values of k are marked. The best comes first.
    label: str
    sample: tuple[Cloud, np.ndarray] | None  # This has the rows to draw, and their centers.


def sample_to_draw(scanner: Scanner, seed: int, centers: Rows) -> tuple[Cloud, np.ndarray]:
    n, d = scanner.points.shape
    count = min(n, _MOST_ROWS, max(scanner.budget.analysis // (32 * d), 2))
    rows = fetch(scanner, np.sort(draw_rows(scanner, stream_key(seed, "picture"), count)))
    ones = np.ones(len(rows))
    return Cloud(rows.astype(np.float64), ones, ones, scanner.n_threads), as_dense(centers)


def plot_elbow(picture: Picture, path: Any, input_files: tuple[Path, ...], ax: Any) -> Any:
    try:
        from matplotlib.axes import Axes
        from matplotlib.backend_bases import FigureCanvasBase
        from matplotlib.figure import Figure
    except ImportError as error:
        raise ImportError("plot() needs matplotlib: pip install matplotlib") from error
    if ax is not None and not isinstance(ax, Axes):
        raise ValueError(f"ax must be a matplotlib Axes or None, not {type(ax).__name__}")
    target = None if path is None else output_path(path, input_files, "the plot")
    if target and target.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"the plot {path} needs a suffix that names a format, like .png or .svg")
    title: dict[str, Any] = {"fontsize": 10, "parse_math": False}
    if ax is None:
        if target is None:
            from matplotlib import pyplot
        # A file needs no window, and should leave no figure open.
        figure = Figure(**_FIGURE) if target else pyplot.figure(**_FIGURE)
        panels = (picture.curve is not None) + bool(picture.sample)
        ax = figure.add_subplot(1, panels, 1)
        figure.suptitle(textwrap.fill(picture.title, 140), x=0.01, ha="left", **title)
        if picture.sample:
            _draw_sample(figure.add_subplot(1, 2, 2) if panels > 1 else ax, *picture.sample)
    else:
        ax.set_title(textwrap.fill(picture.title, 76), loc="left", **title)
    if picture.curve is not None:
        _draw_curve(ax, picture.curve, picture.marked, picture.label)
    if target:
        with writing(target) as draft:
            ax.figure.figure.savefig(draft, format=target.suffix[1:].lower())
    return ax


def _draw_curve(ax: Any, curve: np.ndarray, marked: list[int], label: str) -> None:
    from matplotlib import ticker

    dots = "o" if len(curve) <= _MOST_DOTS else None
    ax.plot(np.arange(1, len(curve) + 1), curve, color=_CURVE_COLOR, marker=dots, markersize=3.5)
    if curve.min() > 0:
        ax.set_yscale("log")
    if dots:
        ax.xaxis.set_major_locator(
            ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        )
    else:
        ax.set_xscale("log")
        ax.set_xticks([k for k in np.outer([1, 10, 100, 1000], [1, 2, 5]).flat if k <= len(curve)])
        ax.xaxis.set_major_formatter("{x:.0f}")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
    for k in marked:
        size, width = (12, 2) if k == marked[0] else (8, 1)
        ax.axvline(k, color=_MARK_COLOR, linewidth=width / 2, linestyle=":")
        ax.plot(k, curve[k - 1], "o", color=_MARK_COLOR, ms=size, fillstyle="none", mew=width)
    above = ax.secondary_xaxis("top")
    above.set_xticks(marked, map(str, marked), color=_MARK_COLOR, fontsize=9)
    above.tick_params(labelrotation=0 if dots else 90)
    above.minorticks_off()
    style = {"color": _MARK_COLOR, "fontsize": 12, "fontweight": "bold"}
    ax.text(0.97, 0.95, label, transform=ax.transAxes, ha="right", va="top", **style)
    ax.set(xlabel="number of clusters, k", ylabel="cost (sum of squared distances)")
    ax.grid(alpha=0.25)


def _draw_sample(ax: Any, cloud: Cloud, centers: np.ndarray) -> None:
    n, d = cloud.points.shape
    cloud = cloud.only(uniforms(0, 0, n) * n < _MOST_ROWS)
    mean = np.average(cloud.points, axis=0, weights=cloud.weights)
    rows = cloud.points - mean
    axes = uniforms(0, 0, 8 * d).reshape(d, 8) - 0.5
    for _ in range(12):  # Iterate on a subspace, as the covariance of wide rows would not fit.
        axes = np.linalg.qr(rows.T @ (cloud.weights[:, None] * (rows @ axes)))[0]
    axes = np.pad(axes, ((0, 0), (0, 1)))[:, :2]  # One column has no second component.
    labels = cloud.nearest(centers)[0]
    colors = (2 * labels + labels // 10 % 2) % 20  # The strong colors come first.
    size = np.clip(15_000 / n, 4, 20)
    ax.scatter(*(rows @ axes).T, size, colors, cmap="tab20", vmin=0, vmax=19, lw=0, rasterized=True)
    places = (centers - mean) @ axes
    ax.scatter(*places.T, 6, "black", lw=0)
    badge = {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.85, "linewidth": 0.5}
    for number in np.argsort(-np.bincount(labels, minlength=len(centers)))[:_MOST_NUMBERED]:
        ax.text(*places[number], str(number), ha="center", va="center", fontsize=8, bbox=badge)
    ax.set(xlabel="first principal component", ylabel="second principal component")
    ax.set_aspect("equal", "datalim")
