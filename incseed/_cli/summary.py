"""What `cluster` found: as plain data for a program, and from that in words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._analysis.labels import LabelTotals
from .._analysis.standouts import standouts
from .._api.clustering import Clustering
from .._run.data import Data
from .._run.results.center_table import headings_of
from .._sources import vector_name
from .._util.messages import listing, printable

_MOST_DESCRIBED = 30  # clusters
_SPREAD = {"smallest": 0, "10%": 0.1, "median": 0.5, "90%": 0.9, "largest": 1}


def figures_of(data: Data, model: Clustering, totals: LabelTotals) -> dict[str, Any]:
    """Describe the clusters of `data`, whose labels gave `totals`."""
    n, d = data.points.shape
    rows = totals.rows
    k = len(rows)
    clusters: list[dict[str, Any]] = [{"cluster": at, "size": int(rows[at])} for at in range(k)]
    for cluster, weight in zip(clusters, totals.counts.tolist(), strict=True):
        cluster |= {"weight": weight} if isinstance(weight, float) else {}
    if k <= _MOST_DESCRIBED:
        names = headings_of(model.column_names, d)[2:]
        with data.working() as scanner:
            by_cluster = standouts(scanner, model.centers)
        for cluster, found in zip(clusters, by_cluster, strict=True):
            cluster["standouts"] = [
                each._asdict() | {"column": names[each.column]} for each in found
            ]
    spread = np.quantile(rows, [*_SPREAD.values()], method="nearest").tolist()
    return {
        "k": k,
        "rows_used": int(rows.sum()),
        "rows_skipped": n - int(rows.sum()),
        "n_columns": d,
        "columns": [vector] if (vector := vector_name(model.column_names)) else model.column_names,
        "cost": totals.cost,
        "n_iter": model.n_iter,
        "normalize": model.normalize,
        "standardize": model.scales is not None,
        "sizes": dict(zip(_SPREAD, spread, strict=True)),
        "clusters": clusters,
    }


def in_words(summary: dict[str, Any]) -> Iterator[str]:
    k = summary["k"]
    used = summary["rows_used"]
    skipped = summary["rows_skipped"]
    if summary["elbow"]:
        yield from (summary["elbow"]["explanation"], "")
    yield (
        f"{_counted(k, 'cluster')} of {_counted(used, 'row')} ({skipped:,} skipped) in "
        f"{_counted(summary['n_columns'], 'column')}; "
        f"{summary['seconds']:.1f} s, seed {summary['seed']}"
    )
    if summary["columns"]:
        yield f"Columns: {listing(map(printable, summary['columns']))}"
    scaled = " and ".join(f"{name}d" for name in ("normalize", "standardize") if summary[name])
    yield f"Cost {summary['cost']:.6g}: the sum of squared distances to the centers" + (
        scaled and f", {scaled}"
    )
    yield ""
    if k > _MOST_DESCRIBED:
        yield "Sizes: " + ", ".join(f"{name} {size:,}" for name, size in summary["sizes"].items())
    else:
        width = max(len(f"{summary['sizes']['largest']:,}"), 4)
        beside = "overall mean; rows have length 1" if summary["normalize"] else "overall mean"
        weight = sum(cluster.get("weight", 0) for cluster in summary["clusters"])
        shares = "share  weight" if weight else "share"
        yield f"cluster  {'size':>{width}}  {shares}  set apart by ({beside})"
        for cluster in summary["clusters"]:
            apart = ", ".join(map(_standout, cluster["standouts"])) or "nothing: near the mean"
            size = cluster["size"]
            shares = f"{size / used:>5.0%}" + (
                f"{cluster['weight'] / weight:>8.0%}" if weight else ""
            )
            yield f"{cluster['cluster']:>7}  {size:>{width},}  {shares}  {apart}"
    files = ", ".join(map(printable, summary["files"]))
    yield ""
    yield f"Wrote {files}" if files else "Wrote nothing; add -o CENTERS or --labels OUT"


def _counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def _standout(found: dict[str, Any]) -> str:
    pair = found["center"], found["overall"]
    # Enough digits to show the difference, as between two years.
    digits = max(int(np.log10(max(map(abs, pair)) / abs(pair[0] - pair[1]))) + 2, 3)
    center, overall = (
        f"{v:,.0f}" if 10**digits <= abs(v) < 1e15 else f"{v:,.{digits}g}" for v in pair
    )
    return f"{printable(found['column'])} {center} ({overall})"
