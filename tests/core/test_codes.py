"""Rows as codes, and searches among them, against NumPy on the rows that the codes stand for."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from incseed._core import simd
from incseed._core.codes import Coder, Lists
from incseed._core.sums import CodeSums

WIDTHS = st.sampled_from([1, 15, 32, 100, 256, 257, 530])


def decoded(coder, encoded):
    values = encoded[:, : len(coder.origin)].astype(float) - 64
    return values * encoded.view(np.float32)[:, coder.words, None] / coder.scale + coder.origin


def squared_distances(rows, centers):
    return ((rows[:, None] - centers) ** 2).sum(axis=2)


def made(seed, d, counts, kind):
    """Signs of one size make the largest sums of products, and spikes the largest products."""
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(sum(counts), d))
    rows = [rows, np.sign(rows + 1.5), rows**7, rows.astype(np.float32)][kind]
    return rng, Coder(np.zeros(d) + (kind == 0), 4.0), *np.split(rows, counts[:1])


@settings(max_examples=60)
@given(st.integers(0, 999), WIDTHS, st.integers(0, 3), st.integers(1, 70), st.integers(1, 4))
def test_a_row_gets_the_nearest_center_on_its_lists(seed, d, kind, k, n_probes):
    rng, coder, X, centers = made(seed, d, (61, k), kind)
    lists = [rng.choice(k, rng.integers(cell == 0, k + 1), replace=False) for cell in range(5)]
    coded, centroids = coder.encode(centers), coder.encode(X[:5])
    encoded = coder.encode(X, Lists(coder, centroids, np.arange(5), [0, 5]), n_probes)
    index = Lists(coder, coded, np.concatenate(lists), np.cumsum([0, *map(len, lists)]))
    labels, distances = index.nearest(encoded, n_probes)

    rows = decoded(coder, encoded)
    assert (np.abs(rows - X).max(axis=1) <= np.abs(X - coder.origin).max(axis=1) / 20 + 1e-6).all()
    table = squared_distances(rows, decoded(coder, coded))
    for row, probes in enumerate(coder.probes(encoded)[:, :n_probes]):
        met = np.concatenate([lists[cell] for cell in probes])
        if not len(met):
            assert labels[row] == -1
            continue
        slack = 1e-5 * (table[row, labels[row]] + ((rows[row] - coder.origin) ** 2).sum()) + 1e-12
        assert labels[row] in met and table[row, labels[row]] <= table[row, met].min() + slack
        assert abs(distances[row] - table[row, labels[row]]) <= slack


@settings(max_examples=40)
@given(st.integers(0, 999), WIDTHS, st.integers(1, 70), st.integers(1, 110))
def test_probes_are_the_nearest_pivots_in_order(seed, d, count, n):
    rng, coder, X, centroids = made(seed, d, (n, count), 0)
    coded, n_probes = coder.encode(centroids), int(rng.integers(count)) + 1
    encoded = coder.encode(X, Lists(coder, coded, np.arange(count), [0, count]), n_probes)
    table = squared_distances(decoded(coder, encoded), decoded(coder, coded))
    probes = coder.probes(encoded)[:, :n_probes].astype(int)
    assert all(len(set(row)) == n_probes for row in probes.tolist())
    found = np.take_along_axis(table, probes, 1)
    np.testing.assert_allclose(found, np.sort(table)[:, :n_probes], 1e-3, 1e-4)


def test_of_equal_centers_the_first_wins():
    _, coder, X, centers = made(0, 40, (50, 3), 0)
    coded = coder.encode(np.tile(centers, (20, 1)))
    labels = Lists(coder, coded, np.arange(60), [0, 60]).nearest(coder.encode(X), 0)[0]
    assert set(labels) == {0, 1, 2}


def test_values_out_of_range_stay_finite():
    coder = Coder(np.zeros(40), 1.0)
    encoded = coder.encode(np.array([[1e100], [-1e100], [1e-200], [0], [1]]) * np.ones(40))
    labels, distances = Lists(coder, encoded, np.arange(5), [0, 5]).nearest(encoded, 0)
    assert labels.tolist() == [0, 1, 2, 2, 4] and np.isfinite(distances).all()


def test_sums_of_codes_are_close_and_ignore_order():
    rng, coder, X, _ = made(0, 37, (500, 1), 0)
    encoded, labels, weights = coder.encode(X), rng.integers(4, size=500), rng.random(500) + 0.5
    found = []
    for count in (1, 7):
        parts = [CodeSums(4, coder, 1.0) for _ in range(count)]
        for part, slots in zip(parts, np.array_split(rng.permutation(500), count), strict=True):
            part.add(encoded, slots, labels, weights, weights)
        for part in parts[1:]:
            parts[0].merge(part)
        found.append(parts[0].means())
    rows = decoded(coder, encoded)
    expected = [np.average(rows[labels == c], 0, weights[labels == c]) for c in range(4)]
    assert np.array_equal(*found)
    np.testing.assert_allclose(found[0], expected, atol=2e-4)


@given(st.integers(0, 999), st.integers(1, 15), st.integers(1, 16), st.integers(1, 40))
def test_the_nearest_of_few(seed, d, k, n):
    _, _, X, centers = made(seed, d, (n, k), 3)
    X[0] = centers[-1]
    labels, distances = simd.nearest_of_few(X, centers)
    table = squared_distances(X.astype(float), centers)
    assert np.array_equal(labels, table.argmin(axis=1))
    np.testing.assert_allclose(distances, table.min(axis=1), 1e-13)


def test_lists_that_do_not_fit_are_refused():
    _, coder, X, centers = made(0, 8, (5, 3), 0)
    coded = coder.encode(centers)
    with pytest.raises(IndexError):
        Lists(coder, coded, [0, 3], [0, 2])
    with pytest.raises(ValueError, match="edges"):
        Lists(coder, coded, [0, 1], [0, 3])
    whole = Lists(coder, coded, [0, 1, 2], [0, 3])
    with pytest.raises(IndexError, match="does not exist"):
        whole.nearest(coder.encode(X, whole, 3), 3)
