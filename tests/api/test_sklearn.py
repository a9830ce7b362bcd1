"""The adapters, with the real scikit-learn."""

import inspect

import numpy as np
import pytest
import scipy.sparse
import sklearn.cluster
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score
from support import rows_of

import incseed

X, TRUTH = make_blobs(2000, 12, centers=15, cluster_std=0.3, random_state=0)


def test_the_signature_is_scikit_learns():
    def outline(function):
        return [
            (p.name, p.kind, p.default) for p in inspect.signature(function).parameters.values()
        ]

    assert outline(incseed.kmeans_plusplus) == outline(sklearn.cluster.kmeans_plusplus)


@pytest.mark.parametrize(
    "form",
    [np.float32, np.int64, np.ndarray.tolist, scipy.sparse.csr_matrix, scipy.sparse.csc_array],
)
def test_the_result_has_scikit_learns_form(form):
    whole = np.round(X)
    ours = incseed.kmeans_plusplus(form(whole), 15, random_state=0)
    as_floats = whole if form in (np.int64, np.ndarray.tolist) else form(whole)
    theirs = sklearn.cluster.kmeans_plusplus(as_floats, 15, random_state=0)
    assert [(type(a), a.shape, a.dtype) for a in ours] == [
        (type(a), a.shape, a.dtype) for a in theirs
    ]
    assert np.array_equal(ours[0], whole[ours[1]])
    assert ours[1].tolist() == rows_of(whole, 15, n_local_trials="auto")


def test_options_reach_the_seeder():
    weights = np.arange(2000) % 2
    rows = incseed.kmeans_plusplus(
        X, 9, sample_weight=weights, x_squared_norms=(X**2).sum(1), random_state=4, n_local_trials=1
    )[1]
    assert rows.tolist() == rows_of(X, 9, 4, sample_weight=weights)


def test_numpys_global_seed_counts_when_none_is_given():
    found = []
    for _ in range(2):
        np.random.seed(0)
        found.append(incseed.kmeans_plusplus(X, 5)[1].tolist())
    assert found[0] == found[1] != incseed.kmeans_plusplus(X, 5)[1].tolist()


def test_too_few_distinct_rows_are_repeated():
    points = X[np.arange(17) % 9]
    with pytest.warns(UserWarning, match="only 9 distinct rows"):
        centers, indices = incseed.kmeans_plusplus(points, 10, random_state=0)
    assert np.array_equal(centers, points[indices])
    assert (len(centers), len(np.unique(centers, axis=0))) == (10, 9)


@pytest.mark.parametrize(
    "arguments",
    [{"n_clusters": 2001}, {"n_clusters": 0}, {"n_clusters": 2, "x_squared_norms": np.ones(3)}],
)
def test_what_scikit_learn_refuses_is_refused(arguments):
    for function in (sklearn.cluster.kmeans_plusplus, incseed.kmeans_plusplus):
        with pytest.raises(ValueError, match="n_clusters|x_squared_norms"):
            function(X, **arguments)


@pytest.mark.parametrize("estimator", [sklearn.cluster.KMeans, sklearn.cluster.MiniBatchKMeans])
@pytest.mark.parametrize("form", [np.float32, np.float64, scipy.sparse.csr_matrix])
def test_as_init(estimator, form):
    model = estimator(15, init=incseed.sklearn_init, n_init=1, random_state=0)
    assert adjusted_rand_score(TRUTH, model.fit_predict(form(X))) == 1


def test_weights_in_the_forms_that_scikit_learn_takes():
    points, weights = np.random.default_rng(0).random((50, 3)), np.arange(50)

    def rows(sample_weight):
        return incseed.kmeans_plusplus(points, 5, sample_weight=sample_weight, random_state=0)[
            1
        ].tolist()

    assert rows(weights.astype(object)) == rows(weights) != rows(None) == rows(2.5)
    with pytest.raises(ValueError, match="sample_weight must be .* real numbers"):
        rows(np.full(50, "a", object))
