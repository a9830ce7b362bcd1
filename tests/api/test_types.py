"""Calls that run also pass mypy, which `make lint` runs on this file."""

import numpy as np

from incseed import Elbow, Seeder, kmeans_plusplus


def test_calls_with_numpy_values() -> None:
    points, method = np.random.default_rng(0).random((50, 4)), "exact"
    seeder = Seeder(
        points,
        method=method,
        random_state=np.int64(3),
        columns=np.arange(3),
        memory_limit=2e9,
        normalize=np.True_,
        n_threads=np.int32(1),
        n_local_trials="auto",
    )
    assert seeder.take(np.int64(3)).shape == (3, 3)
    labels: np.ndarray = seeder.assign()
    pair: tuple[np.ndarray, np.ndarray] = seeder.assign(labels, distances=True)
    assert np.array_equal(pair, seeder.assign(distances=np.empty(50)))
    assert len(seeder.assign(distances=len(points) > 1)) == 2
    wrong: str = seeder.assign()  # type: ignore[assignment]  # unused, were the result Any
    assert np.array_equal(wrong, labels)
    elbow: Elbow = seeder.elbow(np.int64(5))
    assert isinstance(elbow, Elbow)
    assert len(kmeans_plusplus(points, np.int64(2), random_state=np.uint8(1))[0]) == 2
