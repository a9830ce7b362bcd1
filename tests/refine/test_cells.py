"""Steps and labels for which a row meets only the centers in its nearest cells."""

import numpy as np
import pytest
import scipy.sparse
from support import blobs, embeddings, figures, refined, run_python
from test_refine import killed_after, lattice

from incseed import Seeder
from incseed._analysis.inverted_file import CoarseQuantizer
from incseed._core import simd
from incseed._refine import refinement

X = embeddings(30_000)


def true_cost(result):
    return result.assign(distances=True)[1].sum()


def retuned(monkeypatch, **switches):
    tuning = refinement.TUNING._replace(**switches)
    monkeypatch.setattr(refinement, "TUNING", tuning)


def test_cells_cost_little_and_keep_far_rows_centers(probed, monkeypatch):
    far = X.copy()
    far[[5, 20_000]] = 1e4 * np.eye(2, 48)
    result = refined(far, 300)
    labels, distances = result.assign(distances=True)
    assert sum(probed) > 60_000 and len(set(labels)) == 300 and distances.max() < 300
    assert result.cost == pytest.approx(distances.sum(), rel=0.02)
    assert distances.sum() < refined(far, 300, 10, exact=True).cost
    retuned(monkeypatch, min_indexed_centers=10**9)
    assert distances.sum() < 1.01 * true_cost(refined(far, 300))


def test_more_steps_cost_less_down_to_what_exact_steps_reach(probed):
    costs = [true_cost(refined(X, 256, steps)) for steps in (1, 3, 8, 20, 60)]
    assert costs == sorted(costs, reverse=True) and costs[-1] < refined(X, 256, exact=True).cost


def test_centers_are_means_of_true_values(probed):
    rows = np.c_[X, np.full(len(X), 0.1, np.float32)]
    rows[:40, :48] = 30 + 1e-3 * X[:40]  # far less apart than codes can tell
    centers = refined(rows, 256).centers
    assert probed and (centers[:, 48] == rows[0, 48]).all()
    np.testing.assert_allclose(centers[centers[:, 0].argmax()], rows[:40].mean(0, float), 1e-6)


def test_clusters_too_tight_for_codes_get_the_exact_search(probed):
    tight = blobs(20_000, 40, clusters=30, spread=0.003)
    result = refined(tight, 256)
    assert sum(probed) < 20_000
    assert np.array_equal(result.assign(exact=False), result.assign())


@pytest.mark.parametrize("init", [np.repeat(X[:1], 256, axis=0), 50 + 9 * X[:256]])
def test_a_useless_start_ends_with_no_empty_cluster(probed, init):
    result = refined(X, 0, init=init)
    assert len(set(result.assign())) == 256
    assert true_cost(result) < 1.1 * true_cost(refined(X, 256))


def test_the_same_bits_however_it_runs(probed, write_h5, monkeypatch):
    chunked = write_h5(X, chunks=(700, 8), compression="gzip")
    for options in ({"sample_weight": np.arange(len(X)) % 7, "normalize": True}, {}):
        probed.clear()
        expected = figures(refined(X, 256, 6, n_threads=1, **options))
        assert probed
        for source, more in ((chunked, {"n_threads": 3}), (X, {"memory_limit": "1MB"})):
            assert figures(refined(source, 256, 6, **options, **more)) == expected
    retuned(monkeypatch, coded_copy=False, witnesses=False)
    assert figures(refined(X, 256, 6)) == expected


def test_sparse_rows_give_the_same_bits(probed, monkeypatch):
    monkeypatch.setattr("incseed._data.opener._MOST_STORED_SHARE", 0.5)
    rows = np.maximum(X[:12_000] - 1, 0)
    ours, dense = refined(scipy.sparse.csr_matrix(rows), 256, 5), refined(rows, 256, 5)
    assert probed and ours._data().points.sparse and figures(ours) == figures(dense)
    assert np.array_equal(ours.assign(exact=False), dense.assign(exact=False))


def test_a_killed_refinement_goes_on(probed, tmp_path, monkeypatch):
    expected = figures(refined(X, 256, 8))
    with Seeder(X, random_state=0, checkpoint=tmp_path / "run.h5") as seeder:
        seeder.take(256)
        killed_after(5, lambda: seeder.refine(8), monkeypatch, tmp_path)
    assert figures(Seeder(X, checkpoint=tmp_path / "left.h5").refine(8)) == expected


def test_approximate_labels(probed):
    given = X.copy()
    given[7, 3] = np.nan
    with pytest.warns(UserWarning, match="skipped"):
        result = refined(given, 600, 5, on_missing="skip")
    probed.clear()
    labels, distances = result.assign(exact=False, distances=True)
    exact, least = result.assign(distances=True)
    assert sum(probed) > len(X) and labels[7] == -1 and 0.8 < (labels == exact).mean() < 1
    assert np.nansum(distances) < 1.01 * np.nansum(least)
    truth = ((given.astype(float) - result.centers[labels]) ** 2).sum(axis=1)
    np.testing.assert_allclose(distances, truth, 1e-12)
    again = result.predict(given, exact=False, n_threads=1, memory_limit="2MB")
    assert np.array_equal(again, labels)
    with pytest.raises(ValueError, match="exact must be True or False"):
        result.assign(exact="no")


def test_a_row_meets_a_center_even_if_its_cells_hold_none():
    quantizer = CoarseQuantizer.trained(X[:3000], 256, refinement.TUNING, 1).probing(1)
    labels = quantizer.index(X[:2]).nearest(quantizer.encode(X))[0]
    assert set(labels) == {0, 1}


def fingerprinted():
    X = lattice()
    rows = np.c_[X, (X * X)[::-1] / 200, np.tile(X[:, ::-1], 10)]
    for columns in (41, 288):
        yield refined(rows[:, :columns], 256, 5)


DIGEST = "53862d0c765b472c012728f8"  # as x86-64 gives it
FINGERPRINT = """
    import test_cells as c, test_refine as t
    c.refinement.TUNING = c.refinement.TUNING._replace(small_values=0, free_work=0)
    real = c.CoarseQuantizer.calibrated
    c.CoarseQuantizer.calibrated = lambda *given: print(bool(made := real(*given)), end=" ") or made
    print(t.digest(c.fingerprinted()))
"""


@pytest.mark.parametrize("level", simd.available_levels())
def test_the_same_bits_on_every_machine(level):
    assert run_python(FINGERPRINT, INCSEED_SIMD=level).split() == ["True", "True", DIGEST]
