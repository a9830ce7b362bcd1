"""These functions replace scikit-learn's seeding, and do not need scikit-learn."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np

from .._util.checks import Integer, RandomState, check_count
from .._util.messages import warn
from .seeder import Seeder


def seed_for(random_state: RandomState) -> RandomState:
    """As in scikit-learn, `np.random.seed` fixes the result if nothing else does."""
    return int(np.random.randint(2**31)) if random_state is None else random_state


def weights_for(sample_weight: Any) -> tuple[Any, float]:
    """Return the weights for a `Seeder`, and a factor. A single number becomes the factor."""
    if not isinstance(sample_weight, numbers.Real):
        return sample_weight, 1.0
    if not 0 < float(sample_weight) < np.inf:
        raise ValueError(f"sample_weight must be finite and positive, not {sample_weight}")
    return None, float(sample_weight)


def kmeans_plusplus(
    X: Any,
    n_clusters: Integer,
    *,
    sample_weight: Any = None,
    x_squared_norms: Any = None,
    random_state: RandomState = None,
    n_local_trials: Integer | str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return `(centers, indices)`, as `sklearn.cluster.kmeans_plusplus` does.

    `X` may be anything that `Seeder` reads. Seeding is greedy unless `n_local_trials` is 1.
    `x_squared_norms` is not needed. With too few distinct rows, centers repeat, with a warning.
    """
    n_clusters = check_count("n_clusters", n_clusters, 1)
    random_state = seed_for(random_state)
    sample_weight, _ = weights_for(sample_weight)
    from .._sources import holds_vectors  # This keeps `import incseed` quick.

    if isinstance(X, np.ndarray) and X.dtype == object and not holds_vectors(X):
        X = X.astype(np.float64)
    trials = "auto" if n_local_trials is None else n_local_trials
    with Seeder(
        X, random_state=random_state, sample_weight=sample_weight, n_local_trials=trials
    ) as seeder:
        n = seeder._run.data.points.shape[0]
        if n < n_clusters:
            raise ValueError(f"n_samples={n} should be >= n_clusters={n_clusters}; ask for fewer")
        if x_squared_norms is not None and np.shape(x_squared_norms) != (n,):
            raise ValueError(
                f"x_squared_norms has shape {np.shape(x_squared_norms)}, not ({n},); leave it out"
            )
        distinct = len(seeder._take_up_to(n_clusters))
    if distinct < n_clusters:
        warn(
            f"X has only {distinct} distinct rows of positive weight, so some of the "
            f"{n_clusters} centers are duplicates"
        )
    order = np.arange(n_clusters) % distinct
    return seeder.centers[order], seeder.indices[order]


def sklearn_init(
    X: Any,
    n_clusters: Integer,
    random_state: RandomState = None,
) -> np.ndarray:
    """Return greedy k-means++ centers, for `init=` of `KMeans` and `MiniBatchKMeans`."""
    return kmeans_plusplus(X, n_clusters, random_state=random_state)[0]
