"""All that the command needs beyond the public classes. It imports nothing from further down."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from .._data.budget import DEFAULT_MEMORY
from .._data.options import AUTO_TRIALS, DEFAULT_C, METHODS
from .._data.space import TRANSFORMS
from .._run.arguments import OPTIONS
from .._run.results.centers import CentersFile, csv_lines
from .._run.results.files import Output
from .._run.results.labels import LabelsFile
from .._run.results.reading import StoredCenters, read_centers
from .._sources import Source, files_of
from .._sources.info import describe
from .._util.random import STREAM_VERSION
from .clustering import Clustering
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
    "csv_lines",
    "describe",
    "files_of",
    "read_centers",
]


class CommandSeeder(Seeder):
    """A seeder whose k counts the centers of its checkpoint, and which writes result files."""

    def __init__(self, source: Any, **options: Any) -> None:
        """Besides the options of `Seeder`, it takes the other fields of `Arguments`."""
        self._start(source, **options)

    @property
    def shape(self) -> tuple[int, int]:
        return self._run.seeding.points.shape

    @property
    def init(self) -> Any:
        return self._run.arguments.init

    def reach(self, k: int) -> int:
        """Go on until there are k centers, or no more rows; say how many of the k there are."""
        with self._run.working() as seeding:
            seeding.find(max(k - seeding.n_yielded, 0), yielding=True)
        self._run.save_progress()
        if seeding.n_yielded < k:
            warn_of_shortage(seeding.n_yielded, k)
        return min(seeding.n_yielded, k)

    def refine_first(self, count: int, **options: Any) -> Clustering:
        """`refine`, for `init` and only so many of the centers."""
        return self._refine(self._run.seeding.n_init + count, **options)

    def description(self) -> dict[str, Any]:
        """How the data was read, as result files record it."""
        points, origins = self._run.seeding.points, self._run.table.ledger.origins
        source = points.source
        starts = itertools.accumulate((part.rows for part in source.parts), initial=0)
        return self._run.seeding.settings._asdict() | {
            "source": [str(file) for origin in origins for file in origin.files],
            "dataset": origins[0].dataset,
            "parts": [
                {"file": path and str(path), "start": start, "rows": rows, "first_row": first}
                for (path, rows, first), start in zip(source.parts, starts, strict=False)
            ],
            "column_names": list(source.column_names) if source.column_names else None,
            **points.space.to_options(),
            "stream_version": STREAM_VERSION,
        }

    def write_labels(
        self,
        file: LabelsFile,
        user_centers: np.ndarray,
        options: dict[str, Any],
        n_seeds: int | None = None,
    ) -> None:
        """Label by `user_centers`; if those are `n_seeds` seeds, by `init` and them unrounded."""
        with self._run.working() as seeding:
            if n_seeds is None:
                centers = seeding.points.to_working(user_centers)
            else:
                centers = seeding.centers.stored[: seeding.n_init + n_seeds]
            file.write(seeding.scanner, centers, user_centers, options)
