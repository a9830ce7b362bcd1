"""Generated sets with known clusters, of the kinds that make a choice of k hard."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

Labelled = tuple[np.ndarray, np.ndarray]  # rows, and labels from 1; 0 marks noise


def _places(rng: Generator, radii: np.ndarray, d: int, gap: float) -> np.ndarray:
    """Centers, packed at random, with each two at least `gap` mean radii apart."""
    centers, side = np.zeros((1, d)), gap * radii.mean() * len(radii) ** (1 / d) / d**0.5
    while len(centers) < len(radii):
        center, side = rng.uniform(-side, side, d) * 0.75, side * 1.003
        least = gap * (radii[: len(centers)] + radii[len(centers)]) / 2
        if (np.linalg.norm(centers - center, axis=1) > least).all():
            centers = np.vstack([centers, center])
    return centers


def _labels(rng: Generator, k: int, n: int, ratio: float) -> np.ndarray:
    shares = ratio ** rng.random(k)
    return np.repeat(np.arange(k), np.maximum(n * shares / shares.sum(), 12).astype(int))


def _mixture(
    rng: Generator,
    k: int,
    d: int,
    gap: float,
    ratio: float = 1,
    spread: float = 1,
    stretch: float = 1,
    draw: Callable[[tuple[int, int]], np.ndarray] | None = None,
) -> Labelled:
    """Sizes differ up to `ratio` times, radii `spread` times, and a cluster's axes `stretch`."""
    labels = _labels(rng, k, max(int(200 * 7 ** rng.random()), 60 * k), ratio)
    radii = spread ** rng.random(k)
    X = (draw or rng.standard_normal)((len(labels), d))
    for cluster, center in enumerate(_places(rng, radii, d, gap)):
        axes = np.linalg.qr(rng.normal(size=(d, d)))[0] * stretch ** rng.uniform(-0.5, 0.5, (d, 1))
        X[labels == cluster] = center + radii[cluster] * X[labels == cluster] @ axes
    return X, labels + 1


def unequal(rng: Generator) -> Labelled:
    return _mixture(rng, rng.integers(2, 9), rng.choice([2, 2, 3]), rng.uniform(4, 7), 8, 3, 2)


def overlapping(rng: Generator) -> Labelled:
    k = int(2 * 18 ** rng.random())
    return _mixture(rng, k, 2, rng.uniform(2.8, 4), 1.5, 1.3, rng.uniform(1, 2.5))


def long(rng: Generator) -> Labelled:
    return _mixture(rng, rng.integers(2, 7), rng.choice([2, 2, 3]), rng.uniform(4, 7), 2, 1.5, 7)


def flat(rng: Generator) -> Labelled:
    """Evenly filled boxes that nearly touch."""
    k, gap = rng.integers(2, 8), rng.uniform(2.4, 3.4)
    return _mixture(rng, k, 2, gap, 4, 2, 2.5, lambda shape: rng.uniform(-1, 1, shape))


def bent(rng: Generator) -> Labelled:
    def arc(shape: tuple[int, int]) -> np.ndarray:
        angles = rng.uniform(-1, 1, shape[0]) * rng.uniform(0.8, 1.7)
        curve = np.column_stack([np.sin(angles), np.cos(angles) - 0.7])
        return curve + rng.normal(0, rng.uniform(0.08, 0.25), shape)

    return _mixture(rng, rng.integers(2, 6), 2, rng.uniform(1.3, 2.2), 2, 1.5, 1.5, arc)


def littered(rng: Generator) -> Labelled:
    X, labels = _mixture(rng, rng.integers(3, 10), 2, rng.uniform(4.5, 7), 3, 2, 4)
    noise = rng.uniform(X.min(axis=0), X.max(axis=0), (int(len(X) * rng.uniform(0.05, 0.25)), 2))
    return np.vstack([X, noise]), np.r_[labels, np.zeros(len(noise), int)]


def noise_columns(rng: Generator) -> Labelled:
    X, labels = _mixture(
        rng, rng.integers(2, 13), rng.integers(3, 12), rng.uniform(4, 6), 4, 1.5, 2
    )
    return np.hstack([X, rng.normal(size=(len(X), rng.integers(5, 50)))]), labels


def nested(rng: Generator) -> Labelled:
    """Clusters in groups. The labels are those of the clusters."""
    d, groups = rng.choice([2, 2, 5, 10]), rng.integers(2, 5)
    parts = [_mixture(rng, rng.integers(1, 5), d, rng.uniform(4, 6), 2) for _ in range(groups)]
    places = _places(rng, np.ones(groups), d, rng.uniform(12, 25))
    X = np.vstack([rows[::2] + place for (rows, _), place in zip(parts, places, strict=True)])
    return X, np.concatenate([labels[::2] + 4 * i for i, (_, labels) in enumerate(parts)])


def skewed(rng: Generator) -> Labelled:
    """Like a table of measurements: correlated columns with long tails, scaled to unit variance."""
    k, hidden, d = rng.integers(2, 8), rng.integers(3, 7), rng.integers(5, 30)
    X, labels = _mixture(rng, k, hidden, rng.uniform(3, 5), 6, 1.8, 3)
    X = X @ rng.normal(size=(hidden, d))
    X = X / X.std(axis=0) + rng.normal(size=X.shape) * rng.uniform(0.1, 0.7, d)
    X = np.exp(X * rng.uniform(0.05, 0.5, d))
    return (X - X.mean(axis=0)) / X.std(axis=0), labels


def cells(rng: Generator) -> Labelled:
    """Principal components of log counts, from a tree of cell types of very unequal sizes."""
    k, genes = rng.integers(5, 13), 400
    types = [rng.normal(-0.5, 1, genes)]
    for step in np.geomspace(1.6, 0.9, k - 1):
        changed = rng.random(genes) < 0.15
        types.append(types[rng.integers(len(types))] + step * changed * rng.normal(size=genes))
    labels = _labels(rng, k, 1500, 15)
    states = rng.normal(size=(len(labels), 4)) @ rng.normal(0, 0.12, (4, genes))
    depths = rng.lognormal(0, 0.35, (len(labels), 1))
    counts = rng.poisson(depths * np.exp(np.array(types)[labels] + states))
    X = np.log1p(genes * counts / counts.sum(axis=1, keepdims=True))
    X = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-9)
    return X @ np.linalg.eigh(X.T @ X)[1][:, -rng.choice([20, 50]) :], labels + 1


KINDS = [unequal, overlapping, long, flat, bent, littered, noise_columns, nested, skewed, cells]


def generated(seeds: range) -> dict[str, Labelled]:
    return {
        f"{kind.__name__} {seed}": kind(np.random.default_rng([place, seed]))
        for seed in seeds
        for place, kind in enumerate(KINDS)
    }
