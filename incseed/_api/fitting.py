"""`KMeans` and the command share the whole job: choose k, seed, refine, and label."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from .._analysis.labels import LabelRequest, LabelTotals, Target
from .._run.data import Data
from .._run.model import Provenance
from .._run.run import Run
from .clustering import Clustering
from .elbow import Elbow, choose_k

if TYPE_CHECKING:
    from .._run.results.labels import LabelsFile


class Fit(NamedTuple):
    model: Clustering
    n_seeds: int  # This is less than was asked for if the distinct rows ran out.
    elbow: Elbow | None


def fit(run: Run, n_seeds: int | None, refining: dict[str, Any], max_k: int | None = None) -> Fit:
    """Take seeds, and refine them together with the run's `init`.

    The seeds of a resumed checkpoint count toward `n_seeds`. If that is None, the elbow chooses it.
    `refining` has the arguments of `Seeder.refine`.
    """
    elbow = instead = None
    if n_seeds is None:
        elbow = choose_k(run, max_k)
        n_seeds = elbow.best
    n_seeds = run.take_until(n_seeds)
    run.save_progress()
    # Refine from the elbow's centers if it has any. New seeds could miss a small cluster.
    if elbow and len(elbow.centers) == n_seeds:
        instead = run.data.points.to_working(elbow.centers)
    centroids = run.refine(run.seeding.n_init + n_seeds, refining, instead)
    return Fit(Clustering(centroids, Provenance.of(run.data, run.seeding.settings)), n_seeds, elbow)


def label(
    data: Data, model: Clustering, targets: Mapping[str, Target], exact: bool = True
) -> LabelTotals:
    """Label all rows in one pass. Fill `targets`, and return the clusters' true sizes and cost."""
    totals = LabelTotals(len(model._centers), data.points.weights is not None)
    model._label(data, targets, LabelRequest(exact), totals)
    return totals


def label_into(
    data: Data, model: Clustering, file: LabelsFile, options: dict[str, Any]
) -> LabelTotals:
    """Do what `label` does, but write the labels to a file that also stores `options`."""
    totals = LabelTotals(len(model._centers), data.points.weights is not None)
    model._write_labels(data, file, options, totals)
    return totals
