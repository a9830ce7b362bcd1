"""cost() and cost_curve() against brute force."""

import copy
import math
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from incseed import Seeder
from incseed._analysis import cost as cost_module
from incseed._analysis.priority_sample import PrioritySample
from incseed._core.costs import to_floats, total_cost
from incseed._data.points import Block


def true_curve(X, centers, weights=1.0):
    X, nearest, curve = X.astype(float), np.inf, []
    for center in centers:
        nearest = np.minimum(nearest, ((X - center) ** 2).sum(axis=1))
        curve.append((weights * nearest).sum())
    return np.array(curve)


def normal(n, d):
    return np.random.default_rng(0).normal(size=(n, d))


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("trials", [1, 4])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_small_data_is_exact_with_weights_and_init(exact, trials, dtype):
    X, init = normal(900, 5).astype(dtype), np.eye(3, 5)
    weights = np.arange(900) % 4
    seeder = Seeder(X, random_state=0, sample_weight=weights, init=init, n_local_trials=trials)
    assert seeder.cost(exact) == pytest.approx(true_curve(X, init, weights)[-1], rel=1e-12)
    assert seeder.cost_curve(exact).shape == (0,)
    truth = true_curve(X, np.concatenate([init, seeder.take(150)]), weights)[3:]
    np.testing.assert_allclose(seeder.cost_curve(exact), truth, rtol=1e-12)
    assert seeder.cost(exact) == seeder.cost_curve(exact)[-1]


@pytest.mark.parametrize("exact", [False, True])
def test_normalized_and_skipped_rows(exact):
    X = normal(500, 4)
    X[::7, 1] = np.nan
    seeder = Seeder(X, random_state=0, normalize=True, on_missing="skip")
    with pytest.warns(UserWarning, match="skipped"):
        centers = seeder.take(90)
    kept = X[~np.isnan(X[:, 1])]
    truth = true_curve(kept / np.linalg.norm(kept, axis=1, keepdims=True), centers)
    np.testing.assert_allclose(seeder.cost_curve(exact), truth, rtol=1e-10)


@pytest.mark.parametrize("exact", [False, True])
def test_a_curve_that_falls_by_many_orders_and_then_to_zero(exact):
    X = normal(120, 2) * np.geomspace(1e-30, 1e30, 120)[:, None]
    seeder = Seeder(X, random_state=0)
    truth = true_curve(X, seeder.take(120))
    np.testing.assert_allclose(seeder.cost_curve(exact), truth, rtol=1e-12)
    assert seeder.cost(exact) == 0


def hidden_outliers(rng, n):
    """Many far-apart clusters, which dwarf the outliers until each has its center."""
    X = rng.normal(size=(n, 3)) + 1e7 * rng.normal(size=(150, 3))[rng.integers(150, size=n)]
    X[:10] += 1e3 * rng.normal(size=(10, 3))
    return X


@pytest.mark.parametrize(
    "make",
    [
        lambda rng, n: rng.random((n, 2)),
        lambda rng, n: rng.standard_cauchy((n, 3)),
        lambda rng, n: rng.lognormal(0, 2, (n, 6)),
        hidden_outliers,
    ],
)
def test_estimates_are_within_three_percent(make):
    X = make(np.random.default_rng(0), 100_000)
    seeder = Seeder(X, random_state=0, memory_limit="24MiB", n_threads=1)
    seeder.take(1000)
    estimate, truth = seeder.cost_curve(), seeder.cost_curve(exact=True)
    assert not np.array_equal(estimate, truth)
    np.testing.assert_allclose(estimate, truth, rtol=0.03)
    assert (np.diff(estimate) <= 0).all()


def test_results_depend_on_neither_threads_nor_the_time_of_asking():
    X = normal(40_000, 3)
    late = Seeder(X, random_state=1, memory_limit="8MiB", n_threads=1)
    late.take(400)
    eager = Seeder(X, random_state=1, memory_limit="8MiB", n_threads=3)
    costs = [eager.cost() for _ in zip(range(400), eager, strict=False)]
    assert np.array_equal(eager.indices, late.indices)
    assert costs == late.cost_curve().tolist()
    assert np.array_equal(eager.cost_curve(exact=True), late.cost_curve(exact=True))
    assert pickle.loads(pickle.dumps(eager)).cost() == costs[-1]


def test_the_estimate_makes_one_pass():
    X = normal(30_000, 128).astype("f4")
    plain, asked = Seeder(X, random_state=0), Seeder(X, random_state=0)
    for _ in range(200):
        next(plain), next(asked), asked.cost()
    assert asked.stats.passes == plain.stats.passes + 1


def test_the_sample_keeps_to_the_limit():
    limit = 1 << 23
    seeder = Seeder(normal(200_000, 4), random_state=0, memory_limit=limit, n_threads=1)
    seeder.take(200)
    tracemalloc.start()
    seeder.cost()
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < limit / 7
    assert peak < limit * (1 / 8 + 1 / 2)


def test_a_tiny_limit_warns():
    seeder = Seeder(normal(20_000, 4), random_state=0, memory_limit="512KiB")
    seeder.take(200)
    with pytest.warns(UserWarning, match="sample of only \\d+ rows"):
        assert seeder.cost() == pytest.approx(seeder.cost(exact=True), rel=0.2)


def test_ctrl_c_loses_nothing(monkeypatch):
    seeder = Seeder(normal(2000, 3), random_state=0)
    seeder.take(200)
    lower = cost_module.lower_by

    def interrupted(*arguments):
        lower(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(cost_module, "lower_by", interrupted)
        seeder.cost()
    assert np.array_equal(seeder.cost_curve(), seeder.cost_curve(exact=True))


def test_bad_calls():
    seeder = Seeder(normal(50, 2))
    for call in (seeder.cost, seeder.cost_curve):
        with pytest.raises(ValueError, match="needs a center; call take"):
            call()
    seeder.take(2)
    with pytest.raises(ValueError, match="exact must be True or False"):
        seeder.cost("yes")
    seeder.close()
    with pytest.raises(ValueError, match="closed"):
        seeder.cost(exact=True)


@settings(derandomize=True, max_examples=100, deadline=None, database=None)
@given(st.lists(st.floats(0, 1e300), max_size=30))
def test_fixed_point_sums(values):
    total = total_cost(np.ones(len(values)), np.array(values, float))
    assert to_floats(total[None])[0] == pytest.approx(math.fsum(values), rel=1e-15, abs=0)


@pytest.mark.parametrize("cut", [1, 37, 500, 999])
def test_merged_samples_equal_one_sample(cut):
    X, weights = np.arange(1000.0)[:, None], np.arange(1000.0) % 9

    def sample_of(rows):
        sample, block = PrioritySample(5, 50, 1, X.dtype), Block(rows.start, X[rows], None, None)
        sample.offer(block, weights[rows], np.ones(len(block.points)))
        return sample

    whole, merged = sample_of(slice(0, None)), sample_of(slice(0, 0))
    for rows in (slice(cut, None), slice(0, cut)):
        merged.merge(copy.deepcopy(sample_of(rows).export()))
    found = [sorted(zip(s.rows()[0][:, 0], s.rows()[1], strict=True)) for s in (whole, merged)]
    assert len(found[0]) == 50
    assert found[0] == found[1]
