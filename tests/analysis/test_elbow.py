"""elbow() on generated data whose answer is known."""

import itertools
import json
import pickle
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from systems import symlink

from incseed import Seeder
from incseed._analysis.elbow import choice
from incseed._analysis.elbow.explanation import explain
from incseed._analysis.elbow.partition import Cloud
from incseed._core.clusters import ward_merges


def blobs(sizes, d, gap=10.0):
    """Unit Gaussians whose centers are at least `gap` apart, and those centers."""
    rng, centers = np.random.default_rng(0), np.empty((0, d))
    while len(centers) < len(sizes):
        center = rng.uniform(0, 2.2 * gap * len(sizes) ** (1 / d), d)
        if (np.linalg.norm(centers - center, axis=1) > gap).all():
            centers = np.vstack([centers, center])
    return np.repeat(centers, sizes, axis=0) + rng.normal(size=(sum(sizes), d)), centers


def elbow(X, max_k=None, **options):
    return Seeder(X, random_state=0, n_threads=1, **options).elbow(max_k)


X, CENTERS = blobs([100, 40, 200, 70, 150, 90], 3)


@pytest.mark.parametrize(
    ("sizes", "d", "gap"),
    [
        ([200, 200], 1, 7),
        ([4, 4, 4], 2, 30),
        ([200] * 15, 2, 4),
        ([3000, 30, 300], 2, 10),
        ([20] * 5, 128, 10),
        ([10, 30] * 100, 16, 10),
        ([8] * 500, 8, 15),
    ],
    ids=["line", "tiny", "overlapping", "unequal", "wide", "many", "past the first search"],
)
def test_blobs(sizes, d, gap):
    points, centers = blobs(sizes, d, gap)
    found = elbow(points)
    assert found.k == len(sizes)
    nearest = [np.linalg.norm(found.centers - center, axis=1).argmin() for center in centers]
    assert len(set(nearest)) == len(sizes)


def test_the_curve_is_the_cost_of_the_centers():
    found = elbow(X.astype("f4"))
    assert found.centers.dtype == np.float32
    assert found.curve[0] == pytest.approx(((X - X.mean(axis=0)) ** 2).sum())
    assert found.curve[5] == pytest.approx(Seeder(X, init=found.centers).cost(), rel=1e-4)
    assert (np.diff(found.curve) <= 0).all()
    assert found.clarity > 5


def test_nested_clusters_give_the_finest_level():
    inner = blobs([80] * 4, 2)[0]
    nested = np.concatenate([inner + shift for shift in ([0, 0], [900, 0], [0, 2000])])
    found, bounded = elbow(nested), elbow(nested, max_k=6)
    assert found.k == 12
    assert [level.k for level in found.candidates[:2]] == [12, 3]
    assert (bounded.k, bounded.best) == (None, 3)


def test_clusters_that_touch():
    rng = np.random.default_rng(0)
    shoulder = np.vstack([rng.normal(size=(2400, 2)), rng.normal((3.5, 0), 1.7, (1500, 2))])
    found = elbow(shoulder)
    assert found.k == found.best == 2
    assert "clear" not in found.explanation


def test_clusters_under_much_noise():
    """Other clusters then lie between any two, as seen along the line that joins those."""
    noise = np.random.default_rng(0).normal(size=(1000, 150))
    assert elbow(noise + 5 * np.eye(150)[np.arange(1000) % 8]).k == 8


def test_real_tables():
    datasets = pytest.importorskip("sklearn.datasets")
    for load, k in ((datasets.load_wine, 3), (datasets.load_breast_cancer, 2)):
        table = load().data
        assert "standardize=True" in elbow(table).explanation
        found = elbow(table, standardize=True)
        assert found.k == k
        assert "standardize" not in found.explanation
        assert found.centers_at(1)[0] == pytest.approx(table.mean(axis=0))
        labels = Seeder(table, init=found.centers, standardize=True).assign()
        means = [table[labels == label].mean(axis=0) for label in range(k)]
        assert np.abs((found.centers - means) / table.std(axis=0)).max() < 0.05


def test_centers_for_any_k():
    with Seeder(X, random_state=0) as seeder:
        found = pickle.loads(pickle.dumps(seeder.elbow()))
    assert found.best == found.candidates[0].k == 6
    assert np.array_equal(found.centers_at(6), found.centers)
    for k, expected in enumerate(found.curve, 1):
        centers = found.centers_at(k)
        assert centers.shape == (k, 3)
        cost = ((X[:, None] - centers) ** 2).sum(axis=2).min(axis=1).sum()
        assert cost == pytest.approx(expected, rel=0.05)
    with pytest.raises(ValueError, match="a larger max_k extends it"):
        found.centers_at(50)
    assert len(elbow(X, 50).centers_at(50)) == 50
    with pytest.raises(ValueError, match="k must be an integer of at least 1"):
        found.centers_at(0)


def test_wide_sparse_rows_keep_to_the_limit():
    sparse = pytest.importorskip("scipy.sparse")
    rng, n, d = np.random.default_rng(0), 700, 40_000
    topics = np.arange(n) % 4
    terms = np.hstack([topics[:, None] * 40 + rng.choice(40, (n, 15)), rng.choice(d, (n, 15))])
    table = sparse.csr_matrix((np.ones(n * 30, "f4"), (np.arange(n).repeat(30), terms.ravel())))
    tracemalloc.start()
    try:
        found = elbow(table, memory_limit="64MiB")
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()
    assert found.k == 4
    means = np.vstack([table[topics == topic].mean(axis=0) for topic in range(4)])
    assert np.abs(found.centers[found.centers.argmax(axis=1).argsort()] - means).max() < 0.02


def test_a_cluster_too_small_to_bend_the_curve():
    found = elbow(blobs([4000, 25], 2, gap=9)[0])
    assert found.k == 2


@pytest.mark.parametrize("n", [2, 5, 40, 600])
@pytest.mark.parametrize("d", [1, 2, 3, 100])
def test_no_clusters(n, d):
    rng = np.random.default_rng(0)
    gaussian = rng.normal(size=(n, d))
    for points in (rng.random((n, d)), gaussian, gaussian * 0.5 ** np.arange(d)):
        found = elbow(points)
        assert (found.k, found.clarity, found.centers.shape) == (None, 0, (0, d))
        assert found.explanation.startswith("No elbow")
        assert found.centers_at(found.best).shape == (found.best, d)
        assert found.best <= max(n // 10, 2)


def test_the_search_of_a_large_cube_ends():
    found = elbow(np.random.default_rng(0).random((50_000, 3)))
    assert found.k is None
    assert len(found.curve) == 1008


def test_repeated_rows():
    found = elbow(np.repeat(CENTERS, [50, 9, 1, 30, 2, 7], axis=0))
    assert (found.k, found.clarity, found.curve[-1]) == (6, np.inf, 0)
    assert sorted(found.centers.tolist()) == sorted(CENTERS.tolist())
    assert elbow(np.repeat(X.round(), 6, axis=0)).k == 6
    assert elbow(np.ones((30, 2))).explanation == "No elbow: all sampled rows are equal."
    assert elbow(np.ones((1, 2))).k is None


@pytest.mark.parametrize("seed", range(3))
def test_circles_spheres_and_rounding_make_no_clusters(seed):
    rng = np.random.default_rng(seed)
    for d in (2, 3):
        assert elbow(rng.normal(size=(2000, d)), normalize=True).k is None
    assert elbow(rng.normal(170, 10, (20_000, 1)).round()).k is None
    assert elbow(rng.integers(1, 6, (5000, 3))).k is None


def test_far_outliers_are_no_clusters():
    rng = np.random.default_rng(0)
    outliers = 1e5 * rng.normal(size=(4, 3))
    found = elbow(np.concatenate([X, outliers]))
    assert found.k == 6
    assert "leaving out 4 far outliers" in found.explanation
    assert np.abs(found.centers).max() < 100
    assert elbow(np.concatenate([rng.normal(size=(500, 3)), outliers])).k is None


def test_the_answer_does_not_move():
    found = elbow(X)
    assert np.array_equal(elbow(np.random.default_rng(0).permutation(X)).centers, found.centers)
    assert [elbow(X, max_k).k for max_k in (6, 7, 60, 10**9)] == [6] * 4
    assert [elbow(moved).k for moved in (X * 1e-60, X * 1e60, X + 1e12)] == [6] * 3


def test_max_k_below_the_elbow():
    found = elbow(X, max_k=4)
    assert (found.k, len(found.curve)) == (None, 4)
    assert all(level.k <= 4 for level in found.candidates)
    assert elbow(X, max_k=1).best == 1
    assert found.explanation == "No elbow up to max_k = 4, but there is one at k = 6."


def test_weights_and_skipped_rows():
    weights = np.random.default_rng(0).uniform(1, 3, len(X))
    weights[:100] = 0
    found = elbow(X, sample_weight=weights)
    assert found.k == 5
    mean = np.average(X, axis=0, weights=weights)
    assert found.curve[0] == pytest.approx(weights @ ((X - mean) ** 2).sum(axis=1))
    with pytest.warns(UserWarning, match="skipped"):
        assert elbow(np.vstack([X, np.full((50, 3), np.nan)]), on_missing="skip").k == 6
    with pytest.raises(ValueError, match="leaves no row"):
        elbow(np.full((5, 2), np.nan), on_missing="skip")


@pytest.mark.parametrize("spread", [2, 5, 30])
def test_uneven_weights_make_no_clusters(spread):
    rng = np.random.default_rng(0)
    assert elbow(rng.random((1500, 2)), sample_weight=rng.lognormal(0, spread, 1500)).k is None


def test_a_sample_of_large_data():
    points = blobs([9000] * 5, 4)[0]
    seeder = Seeder(points, random_state=0, n_threads=3, memory_limit="16MiB")
    found = seeder.elbow()
    assert (found.k, seeder.stats.passes) == (5, 1)
    assert found.curve[4] == pytest.approx(Seeder(points, init=found.centers).cost(), rel=0.05)
    assert np.array_equal(found.centers, elbow(points, memory_limit="16MiB").centers)
    with pytest.warns(UserWarning, match="sample of only"):
        assert elbow(points, memory_limit="1MiB").k == 5


def test_the_sequence_goes_on_even_after_ctrl_c(monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    seeder = Seeder(X, random_state=0)
    seeder.take(3)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(choice, "thinning", interrupt)
        seeder.elbow()
    assert np.array_equal(seeder.elbow().centers, elbow(X).centers)
    assert np.array_equal(seeder.take(7), Seeder(X, random_state=0).take(10)[3:])


@pytest.mark.parametrize("max_k", [0, 2.5, True, "10"])
def test_bad_max_k(max_k):
    with pytest.raises(ValueError, match="max_k must be an integer of at least 1"):
        elbow(X, max_k)


def test_text_and_json():
    found = elbow(X)
    assert repr(found).startswith("<Elbow k=6, clarity=")
    assert [line.split()[0] for line in str(found).splitlines() if "<- elbow" in line] == ["6"]
    for result in (found, elbow(X, 1), elbow(np.repeat(CENTERS, 3, axis=0))):
        assert str(result).startswith(result.explanation)
        record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
        assert (record["k"], record["curve"]) == (result.k, result.curve.tolist())
        assert record["best"] == record["candidates"][0]["k"] == result.best


def test_plot(tmp_path, monkeypatch):
    figure = pytest.importorskip("matplotlib.figure")
    found = elbow(X)
    ax = found.plot(tmp_path / "curve.png")
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert np.array_equal(ax.lines[0].get_ydata(), found.curve)
    assert [text.get_text() for text in ax.texts] == ["k = 6"]
    assert ax.child_axes[0].get_xticks().tolist() == [level.k for level in found.candidates]
    rows, centers = ax.figure.axes[1].collections
    assert (len(set(rows.get_array())), len(centers.get_offsets())) == (6, 6)
    variances = np.linalg.eigvalsh(np.cov(X.T, bias=True))[:0:-1]
    assert np.var(rows.get_offsets(), axis=0).tolist() == pytest.approx(variances, rel=1e-3)
    elbow(X[:, :1]).plot(tmp_path / "line.svg")
    mine = figure.Figure().add_subplot()
    assert elbow(np.ones((3, 2))).plot(ax=mine) is mine
    with pytest.raises(ValueError, match="needs a suffix"):
        found.plot(tmp_path / "curve.h5")
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib"):
        found.plot()


def test_a_plot_never_replaces_the_data(tmp_path):
    pytest.importorskip("matplotlib")
    np.save(tmp_path / "points.npy", X)
    symlink(tmp_path / "link.png", tmp_path / "points.npy")
    with pytest.raises(ValueError, match="is an input file"):
        elbow(tmp_path / "points.npy").plot(tmp_path / "link.png")


def test_ward_merges_against_brute_force():
    rng = np.random.default_rng(0)
    centers, weights = rng.normal(size=(25, 3)), rng.uniform(1, 9, 25)
    left = set(range(25))

    def cost(pair):
        a, b = pair
        return ((centers[a] - centers[b]) ** 2).sum() / (1 / weights[a] + 1 / weights[b])

    for (a, b), found in zip(*ward_merges(centers, weights), strict=True):
        assert (a, b) == min(itertools.combinations(sorted(left), 2), key=cost)
        assert found == pytest.approx(cost((a, b)))
        centers[a] = np.average(centers[[a, b]], axis=0, weights=weights[[a, b]])
        weights[a] += weights[b]
        left.remove(b)
    assert left == {0}


def test_importing_incseed_loads_none_of_this():
    code = "import incseed, sys; print('incseed._analysis' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def embeddings(n, d, seed):
    """Directions whose variance falls by a power law, as in text, and no clusters."""
    return np.random.default_rng(seed).normal(size=(n, d)) * np.arange(1, d + 1) ** -0.3


def test_the_end_of_the_search_is_no_bend():
    rng = np.random.default_rng(0)
    topics = embeddings(1500, 128, 1)
    points = topics[rng.integers(0, 1500, 6000)] + 0.8 * embeddings(6000, 128, 2)
    found = choice.choose(Cloud(points, np.ones(6000), np.ones(6000, int), 2), 200, 0)
    assert (np.diff(found.ladder.costs) < 0).all()
    assert found.ladder.bends()[50 : found.largest_k].max() < 1.1


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_the_curve_is_the_cost_under_normalize(sparse, standardize):
    points, options = embeddings(2500, 24, 0), {"normalize": True, "standardize": standardize}
    if sparse:  # so wide that it is sketched
        wide = pytest.importorskip("scipy.sparse").random(2500, 3000, 0.01, "csr", random_state=0)
        points, options = wide, options | {"memory_limit": "380MB"}
    found = elbow(points, 40, **options)
    assert (found._evidence.sketched is not None) == sparse
    for k in (1, 3, 10, 37):
        true = Seeder(points, init=found.centers_at(k), **options).cost(exact=True)
        assert found.curve[k - 1] == pytest.approx(true, rel=0.05)
        assert found.clustering(k).cost == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(
    ("best", "other", "words"),
    [
        ((5.0, 3.0, 9.0), 1.0, "a clear choice"),
        ((5.0, 3.0, 9.0), 6.0, "a likely choice.*Also plausible: 2"),
        ((3.5, 1.1, 9.0), 1.0, "a likely choice: the curve hardly bends, but the data thins"),
        ((2.0, 2.6, 1.0), 1.0, "a likely choice: .* 2.6 times .*, but these clusters touch"),
        ((2.0, 2.6, 9.0), 1.9, "an uncertain choice.*Also plausible: 2"),
        ((0.5, 1.6, 4.0), 0.1, "an uncertain choice"),
    ],
)
def test_the_words_follow_the_scores(best, other, words):
    shown = [choice.Candidate(6, *best), choice.Candidate(2, other, 1.0, 0.0)]
    assert re.search(words, explain(choice.Choice(None, 50, shown, CENTERS, True), shown, 20))


def test_no_elbow_admits_that_the_data_thins_out():
    for thinning, words in ((5.0, "thins out in places"), (1.0, "thins out no more than")):
        shown = [choice.Candidate(2, 0.5, 1.0, thinning)]
        assert words in explain(choice.Choice(None, 50, shown, None, True), shown, 20)
