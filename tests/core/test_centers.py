"""The filtered searches of the compiled core, against brute force."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from incseed._core import simd
from incseed._core.centers import CenterSet


@st.composite
def problems(draw):
    """Small integers times powers of two: every float64 sum is exact, and ties abound."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, k, d = draw(st.integers(1, 150)), draw(st.integers(1, 70)), draw(st.integers(1, 50))
    values = rng.integers(draw(st.sampled_from([2, 6, 1000])), size=(n + k, d)).astype(float)
    values += draw(st.sampled_from([0, 2.0**20])) * rng.integers(2, size=(n + k, 1))
    values *= 2.0 ** draw(st.sampled_from([-140, -60, 0, 100]))
    centers = CenterSet(d)
    for part in np.array_split(values[n:], draw(st.integers(1, 5))):
        centers.append(part)
    table = ((values[:n, None] - values[None, n:]) ** 2).sum(axis=2)
    return values[:n].astype(draw(st.sampled_from(["f4", "f8"]))), centers, table


@settings(max_examples=120)
@given(problems())
def test_nearest(problem):
    points, centers, table = problem
    labels, distances = centers.nearest(points)
    assert np.array_equal(labels, table.argmin(axis=1))
    assert np.array_equal(distances, table.min(axis=1))


@settings(max_examples=80)
@given(problems())
def test_pairs_below(problem):
    points, centers, table = problem
    limits = np.ascontiguousarray(table[:, 0])
    pairs = centers.pairs_below(points, limits)
    rows, found, distances = pairs["slot"], pairs["item"], pairs["distance"]
    assert sorted(zip(rows, found, strict=True)) == list(
        map(tuple, np.argwhere(table < limits[:, None]))
    )
    assert np.array_equal(distances, table[rows, found])


def test_rows_and_centers_of_wildly_different_sizes():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 5)) * 10.0 ** rng.integers(-60, 60, (600, 1))
    centers = CenterSet(5)
    centers.append(values[:200])
    table = ((values[200:, None] - values[None, :200]) ** 2).sum(axis=2)
    np.testing.assert_allclose(centers.nearest(values[200:])[1], table.min(axis=1), rtol=1e-14)


def test_the_digest_sees_values_and_places_but_not_cuts_or_dtype():
    values = np.random.default_rng(0).integers(100, size=(37, 5)).astype(np.float32)
    whole = simd.digest(values, 0)
    assert (
        simd.digest(values[:11], 0) + simd.digest(values[11:].astype(float), 11)
    ) % 2**64 == whole
    others = {simd.digest(values[::-1].copy(), 0), simd.digest(values[:, ::-1].copy(), 0)}
    for at in np.ndindex(values.shape):
        changed = values.copy()
        changed[at] = np.nextafter(changed[at], np.float32(np.inf))
        others.add(simd.digest(changed, 0))
    assert len(others - {whole}) == values.size + 2


def test_a_bad_value_is_seen_in_every_place():
    for dtype, bad in (("f4", np.nan), ("f4", -np.inf), ("f8", -np.nan), ("f8", -2e100)):
        values = np.full((5, 7), -3e38, dtype)
        assert simd.all_within(values, 1e100)
        for at in np.ndindex(values.shape):
            changed = values.copy()
            changed[at] = bad
            assert not simd.all_within(changed, 1e100)
