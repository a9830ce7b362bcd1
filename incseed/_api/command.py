"""All that the command needs beyond the public classes. It imports nothing from further down."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis.census import Census
from .._analysis.elbow.plot import Picture, plot_elbow, sample_to_draw
from .._analysis.labels import Question, Searches, label_rows
from .._analysis.standouts import Standout, standouts
from .._data.budget import DEFAULT_MEMORY
from .._data.options import AUTO_TRIALS, DEFAULT_C, METHODS
from .._data.space import TRANSFORMS
from .._refine.refinement import Centroids
from .._run.arguments import OPTIONS
from .._run.model import Provenance
from .._run.results.center_table import headings_of
from .._run.results.centers import CentersFile, csv_lines
from .._run.results.files import Output
from .._run.results.labels import LabelsFile
from .._run.results.reading import StoredCenters, read_centers
from .._sources import Source, columns_besides, files_of, vector_name
from .._sources.info import describe
from .clustering import Clustering
from .elbow import Elbow
from .seeder import Seeder, warn_of_shortage

__all__ = [
    "AUTO_TRIALS",
    "DEFAULT_C",
    "DEFAULT_MEMORY",
    "METHODS",
    "OPTIONS",
    "TRANSFORMS",
    "CentersFile",
    "CommandSeeder",
    "LabelsFile",
    "Output",
    "Source",
    "StoredCenters",
    "centroids_of",
    "columns_besides",
    "csv_lines",
    "describe",
    "files_of",
    "headings_of",
    "read_centers",
    "vector_name",
]


class CommandSeeder(Seeder):
    """A seeder whose k counts the centers of its checkpoint, and which writes result files."""

    def __init__(self, source: Any, model: Clustering | None = None, **options: Any) -> None:
        """Besides the options of `Seeder`, it takes the other fields of `Arguments`.

        With a `model`, it reads the rows as `predict` does.
        """
        if model is None:
            self._start(source, **options)
        else:
            self._adopt(model._open(source, **options))

    @property
    def shape(self) -> tuple[int, int]:
        return self._run.seeding.points.shape

    def reach(self, k: int) -> int:
        """Go on until there are k centers, or no more rows; say how many of the k there are."""
        with self._run.working() as seeding:
            seeding.find(max(k - seeding.n_yielded, 0), yielding=True)
        self._run.save_progress()
        if seeding.n_yielded < k:
            warn_of_shortage(seeding.n_yielded, k, seeding.points.source.transposing_hint())
        return min(seeding.n_yielded, k)

    def refine_first(self, count: int, **options: Any) -> Clustering:
        """`refine`, for `init` and only so many of the centers."""
        return self._refine(self._run.seeding.n_init + count, **options)

    def refine_elbow(self, elbow: Elbow, **options: Any) -> Clustering:
        """From its centers, if it found clusters: seeds could miss a small one."""
        count, points = self.reach(elbow.best), self._run.seeding.points
        found = points.to_working(elbow.centers) if len(elbow.centers) == count else None
        return self.refine_first(count, instead=found, **options)

    def description(self) -> dict[str, Any]:
        """How the data was read, as result files record it."""
        return Provenance.of(self._run).recorded()

    def prepare(self, file: LabelsFile) -> None:
        file.prepare(self._run.seeding.points.source)

    def count_clusters(
        self, model: Clustering, file: LabelsFile | None, options: dict[str, Any], exact: bool
    ) -> np.ndarray:
        """Label the rows, and give the model its true counts and cost. Return the rows of each."""
        with self._run.working() as seeding:
            scanner, searches = seeding.scanner, model._searches(self._run)
            census = Census(seeding.points, searches.k)
            if file:
                file.write(scanner, searches, model.centers, options, census)
            else:
                label_rows(scanner, searches, {}, Question(exact), census)
        model.counts, model.cost, model.estimated = census.counts, census.cost, False
        return census.rows

    def standouts(self, model: Clustering) -> list[list[Standout]]:
        with self._run.working() as seeding:
            return standouts(seeding.scanner, model.centers, model.counts)

    def plot(self, model: Clustering, elbow: Elbow | None, path: str) -> None:
        with self._run.working() as seeding:
            centers = seeding.points.to_working(model.centers)
            sample = sample_to_draw(seeding.scanner, seeding.settings.random_state, centers)
        picture = Picture(f"{len(centers):,} clusters", None, [], "", sample)
        if elbow:
            picture = elbow._picture()._replace(sample=sample)
        plot_elbow(picture, path, self._run.input_files, None)

    def write_labels(
        self, file: LabelsFile, model: Clustering | np.ndarray, options: dict[str, Any]
    ) -> None:
        """Label by a model; or given the first seeds, by `init` and them as distances see them."""
        with self._run.working() as seeding:
            if isinstance(model, Clustering):
                searches, centers = model._searches(self._run), model.centers
            else:
                stored = seeding.centers.stored[: seeding.n_init + len(model)]
                searches, centers = Searches(stored), model
            file.write(seeding.scanner, searches, centers, options)


def centroids_of(centers: Clustering | np.ndarray) -> Centroids:
    """What a file of centers holds of a model, or of seeds."""
    return centers._centroids() if isinstance(centers, Clustering) else Centroids(centers)
