"""incseed.KMeans, and refinement from the command and on a cluster."""

import h5py
import numpy as np
import pytest
import scipy.sparse
import sklearn.cluster
from distributed import Client
from scipy.spatial.distance import cdist
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from support import blobs, documents, figures, refined, run_python

import incseed
from incseed._cli import main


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
