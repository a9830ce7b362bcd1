"""Pickles that releases wrote, by released/pickles/make.py. Never change one."""

import json
import pickle
from itertools import islice

import numpy as np
import pytest
from support import RELEASED, run_python

import incseed

PICKLES = sorted((RELEASED / "pickles").glob("*/*.pickle"))
NEXT = {
    "Seeder": lambda it, X: it.take(10),
    "Seeder-extended": lambda it, X: it.take(10),
    "Stats": lambda it, X: it.passes,
    "Elbow": lambda it, X: it.centers_at(it.k),
    "Elbow-standardized": lambda it, X: it.centers_at(3),
    "Elbow-sketched": lambda it, X: it.centers_at(3)[:, :3],
    "Clustering": lambda it, X: it.centers,
    "KMeans": lambda it, X: it.predict(X),
    **dict.fromkeys(
        ["MultiTree", "SampleTree", "MonotoneLSH"], lambda it, X: [*islice(it.iter_centers(), 10)]
    ),
}
each = pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


@each
def test_it_goes_on_as_it_would_have(path):
    expected = json.loads(path.with_name("expected.json").read_text())[path.stem]
    old = pickle.loads(path.read_bytes())
    for value in (pickle.loads(pickle.dumps(old)), old):
        found = NEXT[path.stem](value, np.load(path.with_name("points.npy")))
        assert np.array_equal(found, expected) and repr(value)


@pytest.mark.parametrize(("release", "k"), [("099430d", 4), ("a470754", 2)])
def test_an_elbow_is_whole(release, k, tmp_path):
    elbow = pickle.loads((RELEASED / "pickles" / release / "Elbow.pickle").read_bytes())
    assert isinstance(elbow, incseed.Elbow) and elbow.k == elbow.best == k
    assert elbow.explanation in str(elbow) and "<- elbow" in str(elbow)
    assert json.loads(json.dumps(elbow.to_dict(), allow_nan=False))["curve"] == elbow.curve.tolist()
    assert elbow.plot(tmp_path / "elbow.png").lines[0].get_ydata()[0] == elbow.curve[0]


@pytest.mark.parametrize("name", ["Seeder", "Elbow", "MultiTree"])
def test_it_opens_before_incseed_is_imported(name):
    code = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__name__)"
    assert run_python(code, RELEASED / "pickles" / "a470754" / f"{name}.pickle").strip() == name


def test_models_that_did_not_keep_their_scaling_say_so():
    folder = RELEASED / "pickles" / "a470754"
    X, (old, estimator, elbow) = (
        np.load(folder / "points.npy"),
        (
            pickle.loads((folder / f"{name}.pickle").read_bytes())
            for name in ("Clustering", "KMeans", "Elbow-standardized")
        ),
    )
    for model, scales in ((old, 1), (elbow.clustering(3), X.std(axis=0))):
        with pytest.warns(match="did not keep how rows were chosen and scaled"):
            labels = model.predict(X)
        distances = (((X[:, None] - model.centers) / scales) ** 2).sum(axis=2)
        assert np.array_equal(labels, distances.argmin(axis=1))
    assert np.array_equal(estimator.clustering_.predict(X), estimator.labels_)
    assert estimator.get_params()["n_init"] == "auto" and estimator.fit(X).inertia_ > 0
