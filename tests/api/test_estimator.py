"""incseed.KMeans, and refinement from the command and on a cluster."""

import itertools
import math
import re
from collections import Counter

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import sklearn.cluster
from distributed import Client
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import blobs, documents, figures, refined, run_python

import incseed
from incseed._api.restarts import merged
from incseed._cli import main
from incseed._data.by_weight import draw_rows
from incseed._data.fetching import all_rows
from incseed._util.random import stream_key
from incseed._util.rows import SparseRows


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    assert len(check_estimator(incseed.KMeans())) > 40


def test_exact_steps_are_scikit_learns():
    X, weights = blobs(3000, 6, spread=1, dtype=np.float64), np.arange(3000) % 3 + 1.0
    theirs = sklearn.cluster.KMeans(9, init=X[:9], max_iter=5, tol=0).fit(X, sample_weight=weights)
    ours = incseed.KMeans(9, init=X[:9], max_iter=5, exact=True).fit(X, sample_weight=weights)
    np.testing.assert_allclose(ours.cluster_centers_, theirs.cluster_centers_, rtol=1e-10)
    assert np.array_equal(ours.labels_, theirs.labels_) and ours.n_iter_ == theirs.n_iter_
    assert ours.inertia_ == pytest.approx(theirs.inertia_)
    assert ours.score(X[:99]) == pytest.approx(theirs.score(X[:99]))


@pytest.mark.parametrize("n", [100, 2000])
def test_any_source_will_do(write_h5, n):
    X = documents(n, 200) + np.float32(0)
    model = incseed.KMeans(7, random_state=0).fit(X)
    distances = cdist(X, model.cluster_centers_)
    path = write_h5(X)
    for source in (lambda: path, lambda: iter([X[:30], X[30:]]), lambda: scipy.sparse.csc_array(X)):
        other = incseed.KMeans(7, random_state=0)
        np.testing.assert_allclose(other.fit_transform(source()), distances, atol=1e-5)
        assert np.array_equal(other.cluster_centers_, model.cluster_centers_)
        assert np.array_equal(other.predict(source()), distances.argmin(axis=1))
    with pytest.raises(ValueError, match="X has 3 features"):
        model.predict(write_h5(X[:, :3], "narrow.h5"))


def test_it_takes_every_argument_of_scikit_learns():
    assert sklearn.cluster.KMeans().get_params().keys() <= incseed.KMeans().get_params().keys()
    X = blobs(500, 3, spread=1, dtype=np.float64)
    theirs = sklearn.cluster.KMeans(6, init=X[:6], tol=0).fit(X)
    for algorithm in ("lloyd", "elkan"):
        ours = incseed.KMeans(6, init=X[:6], tol=0, algorithm=algorithm, copy_x=False).fit(X)
        assert np.array_equal(ours.labels_, theirs.labels_)
    for name, value in (
        *(("n_init", bad) for bad in (0, "many", 1.5)),
        *(("init", bad) for bad in ("best", X[:5], X[:6, :2], lambda X, k, random_state: X[:2])),
        *{"algorithm": "full", "verbose": -1, "copy_x": "no"}.items(),
    ):
        with pytest.raises(ValueError, match=name):
            incseed.KMeans(6, **{name: value}).fit(X)


@pytest.mark.parametrize("sampled", [False, True])
def test_n_init_keeps_the_best_run_of_data_that_is_read_once(request, sampled):
    X, starts = blobs(40_000 if sampled else 900, 5, clusters=20, spread=0.3), []
    if sampled:
        request.getfixturevalue("small_samples")

    def init(rows, k, random_state):
        assert np.array_equal(rows, X)
        starts.append(rows[random_state.choice(len(rows), k)])
        return starts[-1]

    options = {"random_state": 0, "max_iter": 2, "exact": not sampled}
    costs = [incseed.KMeans(9, n_init=n, **options).fit(iter([X])).inertia_ for n in (1, 3, 6)]
    assert costs[0] >= costs[1] >= costs[2] < costs[0]
    best = incseed.KMeans(9, init=init, **options).fit(iter([X]))
    assert len({start.tobytes() for start in starts}) == 10
    if not sampled:
        each = [incseed.KMeans(9, init=start, **options).fit(X).inertia_ for start in starts]
        assert best.inertia_ == min(each)


def test_random_starts_are_drawn_by_weight_without_repeats():
    X, weights = np.arange(300.0)[:, None], np.r_[4.0, 2, 1, 1, np.zeros(296)]
    scanner = incseed.Seeder(X, sample_weight=weights, memory_limit="40kB")._run.seeding.scanner
    pairs = Counter(tuple(draw_rows(scanner, stream_key(seed, ""), 2)) for seed in range(1500))
    for first, second in itertools.permutations(range(4), 2):
        chance = weights[first] / 8 * weights[second] / (8 - weights[first])
        assert abs(pairs.pop((first, second)) - 1500 * chance) < 4 * (1500 * chance) ** 0.5
    model = incseed.KMeans(4, init="random", n_init=1, max_iter=1).fit(X, sample_weight=weights)
    assert not pairs and sorted(model.cluster_centers_[:, 0]) == [0, 1, 2, 3]


def test_warnings_have_scikit_learns_classes(capsys):
    X = np.repeat(np.eye(3), 4, axis=0)
    for init in ("k-means++", "random", np.random.default_rng(0).random((5, 3))):
        with pytest.warns(ConvergenceWarning, match="only 3 of the 5"):
            assert incseed.KMeans(5, init=init).fit(X).cluster_centers_.shape == (5, 3)
    with pytest.warns(RuntimeWarning, match="one run"):
        incseed.KMeans(2, init=X[3:5], n_init=4, verbose=1, exact=True).fit(X)
    assert re.match(r"Initialization complete\nIteration 1, inertia 8", capsys.readouterr().out)


@pytest.mark.parametrize("n", [200, 3000])
def test_it_is_the_seeders_job_and_goes_on_from_a_checkpoint(tmp_path, monkeypatch, capsys, n):
    X = pd.DataFrame(blobs(n, 3, spread=0.5) * [1, 50, 1], columns=list("abc"))
    options = {
        "standardize": True,
        "balanced": True,
        "n_init": 2,
        "checkpoint": tmp_path / "run.h5",
    }
    first = incseed.KMeans(6, progress=True, **options).fit(X)
    assert "steps" in capsys.readouterr().err
    assert first.clustering_.counts.tolist() == np.bincount(first.labels_).tolist()
    scales, centers = X.to_numpy().std(axis=0), first.cluster_centers_
    np.testing.assert_allclose(first.transform(X), cdist(X / scales, centers / scales), atol=1e-4)
    best, *runs = (incseed.Clustering.load(tmp_path / f"run{n}.h5") for n in ("", ".1", ".2"))
    assert best.cost == min(run.cost for run in runs)
    assert np.array_equal(best.predict(X[list("cab")]), first.labels_)
    assert best.counts.dtype == np.int64
    if n > 256:  # Fewer rows are fitted again, which takes no time.
        monkeypatch.setattr("incseed._refine.refinement.refine_by_default", None)
    assert np.array_equal(incseed.KMeans(6, **options).fit(X).cluster_centers_, centers)
    for other in (X + 1, X[1:]):
        with pytest.raises(ValueError, match="made from other data"):
            incseed.KMeans(6, **options).fit(other)


def test_few_sparse_rows_stay_sparse_and_sort_as_dense_ones(monkeypatch):
    rows = np.random.default_rng(0).integers(-2, 3, (200, 4)).astype("f4")
    data = merged(incseed.Seeder(rows)._run.data)
    distinct, copies = np.unique(rows, axis=0, return_counts=True)
    assert all(map(np.array_equal, all_rows(data.scanner), (distinct, copies)))
    wide, expand = scipy.sparse.csr_matrix(documents(256, 4000)), SparseRows.toarray

    def few_at_most(self, out=None):
        assert len(self) <= 64
        return expand(self, out)

    monkeypatch.setattr(SparseRows, "toarray", few_at_most)
    for init in ("k-means++", "random"):
        assert incseed.KMeans(3, init=init, n_init=2).fit_transform(wide).shape == (256, 3)


def test_centers_that_the_user_sets_count():
    X = blobs(400, 3)
    model = incseed.KMeans(4, random_state=0).fit(X)
    model.cluster_centers_ = model.cluster_centers_[::-1].copy()
    assert model.clustering_.centers is model.cluster_centers_ and model.clustering_.counts is None
    assert np.array_equal(model.predict(X), 3 - model.labels_)
    model.cluster_centers_[1, 2] = 1e6
    assert 1 not in model.predict(X)


def test_in_a_pipeline():
    X = blobs(900, 4, clusters=3, spread=0.01) * [1, 1e3, 1, 1e-3]
    pipeline = make_pipeline(StandardScaler(), incseed.KMeans(3, random_state=0)).fit(X)
    assert np.array_equal(pipeline.predict(X), pipeline[-1].labels_)
    assert -pipeline.score(X) < 0.01 * X.size


def test_scikit_learn_stays_optional():
    code = """
        import inspect, sys, incseed
        assert "sklearn" not in sys.modules
        sys.modules["sklearn"] = None
        from incseed import *
        inspect.getmembers(incseed)
        try:
            incseed.KMeans
        except ImportError as error:
            print(error)
    """
    assert "pip install -U scikit-learn" in run_python(code)


def test_one_command_gives_centroids_and_labels(write_h5, tmp_path, monkeypatch):
    path = write_h5(blobs(3000, 5))
    monkeypatch.chdir(tmp_path)
    job = ["seed", str(path), "--seed", "0", "--checkpoint", "run.h5"]
    assert main([*job, "-k", "20", "-o", "seeds.h5"]) == 0
    assert main([*job, "-k", "12", "--refine", "-o", "c.h5", "--labels", "l.npy"]) == 0
    assert main(["assign", str(path), "--centers", "c.h5", "-o", "again.npy"]) == 0
    result = refined(path, 12)
    with h5py.File("c.h5") as file:
        assert np.array_equal(file["centers"], result.centers) and "indices" not in file
    assert np.array_equal(np.load("l.npy"), result.assign())
    assert np.array_equal(np.load("again.npy"), result.assign())


def test_a_cluster_gives_the_same_bits(write_h5, small_samples):
    path, matrix = write_h5(blobs(5000, 9, spread=1)), scipy.sparse.csr_matrix(documents(900, 200))
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=2, set_as_default=False, **local) as client:
        for source, exact in ((path, False), (path, True), (matrix, False)):
            there = refined(source, 20, 4, exact=exact, client=client)
            assert figures(there) == figures(refined(source, 20, 4, exact=exact))


@pytest.mark.parametrize("heaviest", [1e13, 1e55])
def test_light_clusters_keep_their_weight_beside_a_heavy_row(heaviest):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200_000, 2)) + 100 * (np.arange(200_000) % 2)[:, None]
    weights = np.r_[heaviest, rng.random(199_999)]
    model = incseed.KMeans(2, random_state=0).fit(X, sample_weight=weights)
    true = [math.fsum(weights[model.labels_ == label]) for label in range(2)]
    np.testing.assert_allclose(model.clustering_.counts, true, rtol=1e-13)
    for exact, error in ((True, 1e-13), (False, 0.03)):
        counts = refined(X, 2, exact=exact, sample_weight=weights).counts
        np.testing.assert_allclose(sorted(counts), sorted(true), rtol=error)


def test_centers_that_are_set_by_hand_cannot_be_standardized():
    model = incseed.KMeans(2, standardize=True)
    model.cluster_centers_ = np.eye(2)
    with pytest.raises(ValueError, match=r"needs the scales.*clustering_.save"):
        model.predict(np.eye(2))
