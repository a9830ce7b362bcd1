"""Helpers that several test files share."""

import os
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import numpy as np

from incseed import Seeder

RELEASED = Path(__file__).parent / "released"  # what released versions stored


def blobs(n, d, clusters=8, spread=0.1, seed=0, dtype=np.float32):
    rng = np.random.default_rng(seed)
    means = rng.normal(size=(clusters, d))
    return (means[rng.integers(clusters, size=n)] + spread * rng.normal(size=(n, d))).astype(dtype)


def rows_of(source, k, seed=0, **options):
    """The first k row numbers, or all if there are fewer."""
    with warnings.catch_warnings(), Seeder(source, random_state=seed, **options) as seeder:
        warnings.filterwarnings("ignore", r"only \d+ of the")
        seeder.take(k)
        return seeder.indices.tolist()


def start_python(*arguments, cwd=None, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        cwd=cwd,
    )


def run_python(code, *arguments, **environment):
    """Run code in a new process, and return what it prints."""
    with start_python("-c", textwrap.dedent(code), *arguments, **environment) as child:
        try:
            output, errors = child.communicate(timeout=300)
        finally:
            child.kill()
    assert child.returncode == 0, errors
    return output


class Watched:
    """A sliceable source that calls `on_read(start, stop)` before each read."""

    def __init__(self, array, on_read):
        self.array, self.on_read = array, on_read
        self.shape, self.dtype = array.shape, array.dtype

    def __getitem__(self, key):
        rows = key[0] if isinstance(key, tuple) else key
        self.on_read(rows.start, rows.stop)
        return self.array[key]


def refined(source, k, *arguments, exact=False, balanced=False, seed=0, **options):
    seeder = Seeder(source, random_state=seed, **options)
    seeder.take(k)
    return seeder.refine(*arguments, exact=exact, balanced=balanced)


def figures(result):
    return result.centers.tobytes(), result.counts.tolist(), result.cost, result.n_iter


def documents(n, d, seed=0, dtype=np.float32):
    """A few words a row, of which some are common."""
    rng = np.random.default_rng(seed)
    X = np.zeros((n, d), dtype)
    words = (d * rng.random((n, max(d // 40, 2))) ** 3).astype(int)
    X[np.arange(n)[:, None], words] = rng.random(words.shape) + 0.1
    return X


def embeddings(n, d=48, seed=0):
    """Topics of very different sizes, that overlap."""
    rng = np.random.default_rng(seed)
    topics = rng.normal(size=(400, d)) + rng.normal(size=(20, d))[rng.integers(20, size=400)]
    chosen = (400 * rng.random(n) ** 2.5).astype(int)
    return (topics[chosen] + 0.8 * rng.normal(size=(n, d))).astype(np.float32)
