"""`Elbow` is the choice of k that `Seeder.elbow` returns."""

from __future__ import annotations

import dataclasses
import math
import os
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._analysis.elbow.choice import Candidate
from .._analysis.elbow.evidence import Evidence
from .._analysis.elbow.finding import find_elbow
from .._analysis.elbow.plot import Picture, plot_elbow
from .._data.space import Space
from .._refine.plan import Centroids, as_counts
from .._run.data import Data
from .._run.model import Provenance
from .._run.run import Run
from .._util.checks import check_count
from .clustering import Clustering


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Elbow:
    """An elbow is a choice of k. `print` shows it with a table of the candidates.

    Attributes
    ----------
    best
        The k to use.
    k
        The same, or None if the data is no more clustered than data without structure, or if the
        elbow lies past `max_k`.
    candidates
        Up to five named tuples (k, score, clarity, thinning), starting with `best`.
    centers
        The clusters' means in a sample, shaped (k, d); (0, d) if `k` is None.
    curve
        `curve[i]` estimates the cost of a good clustering into i + 1 clusters.
    clarity
        How many times as steeply the cost falls before k as after it, on logarithmic axes:
        infinite if the cost falls to zero, 0 if `k` is None.
    explanation
        A sentence or two on why this k was chosen, and how sure the choice is.
    """

    k: int | None
    centers: np.ndarray
    curve: np.ndarray
    clarity: float
    explanation: str
    best: int
    candidates: tuple[Candidate, ...]
    _explanation: str  # This copy marks option names, so the command can spell them as flags.
    _evidence: Evidence | None
    _input_files: tuple[Path, ...]  # A plot must not replace these.
    # The options say how the rows were read. Old pickles lack them.
    _options: dict[str, Any] | None = None
    _weighted: bool = False
    _data: weakref.ref[Data] | None = None

    def _worded(self, word: Callable[[str], str]) -> Elbow:
        """Return a copy whose explanation names options as `word` spells them, such as flags."""
        return dataclasses.replace(self, explanation=word(self._explanation))

    def centers_at(self, k: int) -> np.ndarray:
        """Return the centers of a good clustering into k clusters, for any k on the curve."""
        k = self._on_curve(k)
        if self._evidence is not None:
            return self._evidence.user_centers(None if k == self.best else k)
        if k != self.k:
            raise ValueError("this Elbow was pickled without its sample; call elbow() again")
        return self.centers.copy()

    def clustering(self, k: int | None = None) -> Clustering:
        """Return `centers_at(k)` as a model that can be saved and can label rows.

        By default k is `best`. The counts and the cost are estimates from the sample.
        """
        k = self._on_curve(self.best if k is None else k)
        evidence = self._evidence
        if evidence and (estimates := evidence.estimates(None if k == self.best else k)):
            centers, weights, cost = estimates
            centroids = Centroids(centers, as_counts(weights, self._weighted), cost, 0, True)
        else:
            centroids = Centroids(self.centers_at(k))
        space = evidence.space if evidence else Space()
        options = self._options or {"standardize": space.scales is not None}
        data = None if self._data is None else self._data()
        result = Clustering(centroids, Provenance(options, space))._attached(data)
        result._is_whole = self._options is not None
        return result

    def _on_curve(self, k: int) -> int:
        k = check_count("k", k, 1)
        if k > len(self.curve):
            raise ValueError(
                f"k = {k} is past the curve, which ends at {len(self.curve)}; "
                "a larger max_k extends it, as far as the sample allows"
            )
        return k

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as values for `json.dumps`. An infinity becomes None."""
        return {
            "k": self.k,
            "best": self.best,
            "clarity": _finite(self.clarity),
            "explanation": self.explanation,
            "candidates": [
                {name: _finite(value) for name, value in candidate._asdict().items()}
                for candidate in self.candidates
            ],
            "curve": self.curve.tolist(),
            "centers": self.centers.tolist(),
        }

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """Draw the curve beside the clustered sample, and return the curve's matplotlib Axes.

        With `ax`, draw only the curve, there. With `path`, save the figure in the format that its
        suffix names.
        """
        return plot_elbow(self._picture(), path, self._input_files, ax)

    def _picture(self) -> Picture:
        marked = [each.k for each in self.candidates]
        evidence = self._evidence
        label = f"k = {self.k}" if self.k else f"best guess: {self.best}"
        sample = evidence and (evidence.ladder.cloud, evidence.best_centers)
        return Picture(self.explanation, self.curve, marked, label, sample)

    def __getstate__(self) -> dict[str, Any]:
        # A `Path` of one operating system cannot be unpickled on another.
        return vars(self) | {"_data": None, "_input_files": [*map(str, self._input_files)]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state if "_evidence" in state else _from_old_pickle(state))
        vars(self)["_input_files"] = tuple(map(Path, self._input_files))

    def __repr__(self) -> str:
        return f"<Elbow k={self.k}, clarity={self.clarity:.1f}, best={self.best}>"

    def __str__(self) -> str:
        lines = [self.explanation, "", "     k        cost   score  clarity  thinning"]
        for k, score, clarity, thinning in self.candidates:
            mark = "  <- elbow" if k == self.k else "  <- best" if k == self.best else ""
            cost = self.curve[k - 1]
            lines.append(f"{k:>6}{cost:>12.4g}{score:>8.2f}{clarity:>9.2f}{thinning:>10.1f}{mark}")
        return "\n".join(lines)


def choose_k(run: Run, max_k: int | None) -> Elbow:
    """Search for the elbow in the run's data. Only the run's random seed plays a part."""
    data = run.data
    settings = run.seeding.settings
    with data.working() as scanner:
        k, curve, text, candidates, evidence = find_elbow(scanner, settings.random_state, max_k)
    centers = evidence.user_centers()
    return Elbow(
        k=k,
        centers=centers if k else centers[:0].copy(),
        curve=curve,
        clarity=candidates[0].clarity if k else 0.0,
        explanation=str(text),
        best=candidates[0].k,
        candidates=candidates,
        _explanation=text,
        _evidence=evidence,
        _input_files=data.input_files,
        _options=Provenance.of(data, settings).options,
        _weighted=data.points.weights is not None,
        _data=weakref.ref(data),
    )


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


class OldEvidence(NamedTuple):
    """The pickles of commit a470754 have this in place of `Evidence`."""

    ladder: Any
    best_centers: np.ndarray
    sketched: Any
    units: np.ndarray
    dtype: np.dtype
    input_files: tuple[Path, ...]


def _from_old_pickle(state: dict[str, Any]) -> dict[str, Any]:
    old = state.get("_origin")
    state = state | {"_explanation": state["explanation"]}
    if old is None:  # Commit 099430d kept only the choice and its curve.
        best = Candidate(state["k"] or 1, math.nan, state["clarity"], math.nan)
        return state | {
            "best": best.k,
            "candidates": (best,),
            "_evidence": None,
            "_input_files": (),
        }
    del state["_origin"]
    scales = None if (old.units == 1).all() else old.units[0]
    evidence = Evidence(old.ladder, old.best_centers, old.sketched, Space(scales=scales), old.dtype)
    return state | {"_evidence": evidence, "_input_files": old.input_files}
