"""A Clustering on its own: predicting, saving and loading, against brute force."""

import multiprocessing
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from copy import copy as shallow_copy
from unittest import mock

import anndata
import dask.dataframe
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from scipy.spatial.distance import cdist
from support import blobs, documents, embeddings, figures, refined
from systems import WINDOWS

from incseed import Clustering, KMeans, Seeder
from incseed._core.centers import CenterSet

X = blobs(3000, 4, spread=0.5, dtype=np.float64) * [1, 10, 1e3, 0.1]
FRAME = pd.DataFrame(X, columns=list("abcd"))
NEW = X[:200] * [3, 1, 0.2, 1]  # of other spreads


def closed(source, k=8, **options):
    with Seeder(source, random_state=0, **options) as seeder:
        seeder.take(k)
        return seeder.refine()


def squares(rows, model):
    centers, scales = model.centers.astype(float), 1 if model.scales is None else model.scales
    if model.normalize:
        rows, centers = (each / np.linalg.norm(each, axis=1)[:, None] for each in (rows, centers))
    return cdist(rows / scales, centers / scales, "sqeuclidean")


@pytest.mark.parametrize("suffix", ["h5", "npy", "csv"])
@pytest.mark.parametrize(
    "options", [{}, {"standardize": True}, {"normalize": True, "standardize": True}]
)
def test_new_rows_are_scaled_as_the_old_were(tmp_path, write_h5, options, suffix):
    model = closed(X.astype("f4"), sample_weight=np.arange(3000) % 3, **options)
    model.save(tmp_path / f"model.{suffix}")
    table = squares(NEW, model)
    for copy in (pickle.loads(pickle.dumps(model)), Clustering.load(tmp_path / f"model.{suffix}")):
        assert figures(copy) == figures(model) and repr(copy) == repr(model)
        for source in (NEW, NEW.tolist(), write_h5(NEW), scipy.sparse.csr_array(NEW), iter([NEW])):
            labels, distances = copy.predict(source, distances=True)
            assert np.array_equal(labels, table.argmin(axis=1))
            np.testing.assert_allclose(distances, table.min(axis=1), rtol=1e-9, atol=1e-12)


def test_one_vector_in_any_form():
    model = closed(FRAME, standardize=True)
    order, mixed = (
        squares(X[5:6], model)[0].argsort(),
        FRAME.assign(note="x")[[*"dcba", "note"]],
    )
    forms = [X[5], X[5].tolist(), tuple(X[5]), FRAME.iloc[5], mixed.iloc[5], pd.Series(X[5])]
    forms += [FRAME[list("dcba")].to_records(index=False)[5], pl.Series(X[5]), X.T.copy()[:, 5]]
    forms += [next(mixed[5:].itertuples()), mixed.iloc[5].to_dict()]
    for rows in (
        list(mixed[:9].itertuples()),
        mixed[:9].to_dict("records"),
        [mixed.iloc[i] for i in range(9)],
    ):
        assert np.array_equal(model.predict(rows), model.predict(X[:9]))
    for vector in (*forms, scipy.sparse.csr_array(X)[5]):
        label, distance = model.predict(vector, distances=True)
        assert np.shape(label) == np.shape(distance) == () and label == order[0]
        assert model.predict(vector, 3).tolist() == order[:3].tolist()
    assert model.predict(X[:0]).shape == (0,) and model.predict(X[:1], 2).shape == (1, 2)


def hard_sets():
    rng = np.random.default_rng(0)
    yield "narrow", rng.normal(size=(5000, 2)), 700
    yield "ties", rng.integers(4, size=(3000, 5)).astype("f4"), 300
    yield "axes", rng.normal(size=(4000, 6)) @ rng.normal(size=(6, 70)) + 1e5, 1500
    yield "bytes", rng.normal(size=(2500, 300)).astype("f4"), 600
    yield "outliers", embeddings(3000, 130) * 10.0 ** rng.choice([0, 0, 0, 40, -40], (3000, 1)), 500
    yield "sparse", scipy.sparse.csr_matrix(documents(2000, 400)), 300


@pytest.mark.parametrize(("name", "rows", "k"), hard_sets(), ids=lambda value: str(value)[:8])
def test_the_nearest_in_order_are_those_of_brute_force(tmp_path, name, rows, k):
    dense = rows.toarray() if name == "sparse" else rows
    np.save(tmp_path / "c.npy", dense[:k])
    model, rows, dense = Clustering.load(tmp_path / "c.npy"), rows[k - 50 :], dense[k - 50 :]
    everyone = CenterSet(dense.shape[1])
    everyone.append(model.centers)
    table = np.stack([everyone.distances(dense, np.full(len(dense), c)) for c in range(k)], axis=1)
    np.testing.assert_allclose(table, cdist(dense, model.centers, "sqeuclidean"), rtol=1e-9)
    order = table.argsort(axis=1, kind="stable")
    for row in range(0, len(dense), 23):  # first, so that the filters of many rows are fitted
        assert model.predict(dense[row]) == order[row, 0]
        assert model.predict(dense[row], 8).tolist() == order[row, :8].tolist()
    for m in (1, 8, 270, k):
        labels, distances = model.predict(rows, m, True, n_threads=3, memory_limit="8MB")
        assert np.array_equal(labels, order[:, :m])
        assert np.array_equal(distances, np.take_along_axis(table, labels, 1))


def stored(frame, path):
    writers = {".csv": frame.to_csv, ".parquet": frame.to_parquet}
    if path.suffix == ".h5":
        frame.to_hdf(path, key="frame")
    else:
        writers[path.suffix](path, index=False)
    return path


FORMS = {
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "arrow": lambda frame, _: pa.table(frame),
    "records": lambda frame, _: frame.to_records(index=False),
    "dask": lambda frame, _: dask.dataframe.from_pandas(frame, 2),
    "stream": lambda frame, _: iter([frame[:99], frame[99:]]),
    "anndata": lambda frame, _: anndata.AnnData(frame.select_dtypes("number").rename(index=str)),
    **{
        suffix: lambda frame, folder, suffix=suffix: stored(
            frame, folder / f"{len(frame.columns)}{suffix}"
        )
        for suffix in (".csv", ".parquet", ".h5")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_named_columns_are_matched_by_name(tmp_path, form):
    def given(frame):
        return FORMS[form](frame, tmp_path)

    other = FRAME[list("dbca")].assign(note="x", e=1.5)
    for model in (closed(given(FRAME)), KMeans(8, random_state=0).fit(FRAME).clustering_):
        expected = squares(X, model).argmin(axis=1)
        assert model.column_names == tuple("abcd") and "(a, b, c, d)" in repr(model)
        for source in (given(other), X, pd.DataFrame(X)):
            assert np.array_equal(model.predict(source), expected)
        renamed = FRAME.rename(columns={"c": "z"}).assign(note=0)
        with pytest.raises(ValueError, match="has no column 'c'.*columns="):
            model.predict(given(renamed))
        assert np.array_equal(model.predict(given(renamed), columns=list("abzd")), expected)
    estimator = KMeans(8, random_state=0).fit(given(FRAME))
    assert estimator.feature_names_in_.tolist() == list("abcd")
    assert np.array_equal(estimator.predict(given(other)), estimator.labels_)


def test_a_checkpoint_keeps_the_names(tmp_path):
    model = closed(FRAME, checkpoint=tmp_path / "run.h5")
    labels = Clustering.load(tmp_path / "run.h5").predict(FRAME[list("dcba")])
    assert np.array_equal(labels, model.predict(X))


def test_vectors_by_name_or_plain():
    table = pa.table({"emb": list(X), "other": list(NEW[:1].repeat(3000, 0))})
    model = closed(table, columns=["emb"])
    expected = squares(X, model).argmin(axis=1)
    for source in (table, table.select([1, 0]), X, table["emb"]):
        assert np.array_equal(model.predict(source), expected)
    with pytest.warns(match="no column 'emb', so its vectors 'vector' are used"):
        assert np.array_equal(model.predict(pa.table({"vector": list(X)})), expected)


@pytest.mark.parametrize("columns", [[1, 0], slice(1, 3), [-1, 0]])
def test_chosen_positions_apply_to_full_rows_and_not_to_plain_ones(tmp_path, columns):
    np.savetxt(tmp_path / "x.csv", X, delimiter=",")
    for source in (X, tmp_path / "x.csv", pd.DataFrame(X), FRAME, pa.table(FRAME)):
        model = closed(source, columns=columns)
        expected = squares(X[:, columns], model).argmin(axis=1)
        for rows in (source, X, X[:, columns]):
            assert np.array_equal(model.predict(rows), expected)
    for source in (X[:, :2], FRAME[["a", "b"]]):
        swapped = closed(source, columns=[1, 0])
        assert np.array_equal(
            swapped.predict(X[:, :2]), squares(X[:, 1::-1], swapped).argmin(axis=1)
        )


def test_names_that_only_the_table_or_the_choice_of_columns_has(tmp_path):
    model = closed(FRAME, columns=list("dbac"))
    pd.DataFrame(model.centers, columns=list("dbac")).to_parquet(tmp_path / "c.parquet")
    older = pickle.loads(pickle.dumps(model))
    del older._provenance.options["column_names"]  # as in the checkpoints of earlier releases
    for other in (Clustering.load(tmp_path / "c.parquet"), older):
        assert np.array_equal(
            other.predict(FRAME), squares(X[:, [3, 1, 0, 2]], model).argmin(axis=1)
        )


def test_it_reads_the_dataset_that_it_was_made_from(write_h5):
    model = closed(write_h5(X[::-1], beside={"pca": X}), dataset="pca")
    new, expected = write_h5(X[:200], "new.h5", beside={"pca": NEW}), model.predict(NEW)
    assert np.array_equal(model.predict(new), expected)
    assert np.array_equal(model.predict(write_h5(NEW, "plain.h5")), expected)
    assert np.array_equal(model.predict(new, dataset="points"), model.predict(X[:200]))


def test_missing_values_follow_the_model():
    gap = np.where(np.arange(200)[:, None] == 3, np.nan, NEW)
    with pytest.raises(ValueError, match="NaN.*row 3.*on_missing='skip'"):
        closed(X).predict(gap)
    with pytest.warns(match="skipped 1 of 200"):
        labels, distances = closed(X, on_missing="skip").predict(gap, 2, True)
    assert labels[3].tolist() == [-1, -1] and np.isnan(distances).sum() == 2


def test_approximate_labels_are_those_of_assign():
    rows = embeddings(20_000)
    model = refined(rows, 600, 3)
    labels = model.assign(exact=False)
    assert 0 < (labels != model.assign()).mean() < 0.2
    assert np.array_equal(model.predict(rows, exact=False), labels)
    # A few rows are too few for a trial of the approximation, so they get their nearest centers.
    for few in (rows[0], rows[:300], rows[:3000]):
        assert np.array_equal(model.predict(few, exact=False), model.predict(few))


def edit_at_once(model):
    model.centers[5, 3] += 1e9


def edit_through_a_slice_that_outlives_a_call(model):
    part = model.centers[5, 2:]
    model.predict(X[0])
    part[1] += 1e9


def edit_an_array_that_was_assigned(model):
    model.centers = own = model.centers.copy()
    model.predict(X[0])
    own[5, 3] += 1e9


def edit_the_base_of_an_assigned_view(model):
    base = np.tile(model.centers, (2, 1))
    model.centers = base[:8]
    model.predict(X[0])
    base[5, 3] += 1e9


def edit_through_a_shallow_copy(model):
    shallow_copy(model).centers[5, 3] += 1e9


def edit_by_an_operator(model):
    model.centers += 1e9 * (np.arange(model.centers.size) == 5 * X.shape[1] + 3).reshape(8, -1)


@pytest.mark.parametrize(
    "copied", [lambda model: model, lambda model: pickle.loads(pickle.dumps(model))]
)
@pytest.mark.parametrize(
    "edit",
    [
        edit_at_once,
        edit_through_a_slice_that_outlives_a_call,
        edit_an_array_that_was_assigned,
        edit_the_base_of_an_assigned_view,
        edit_through_a_shallow_copy,
        edit_by_an_operator,
    ],
)
def test_predict_sees_an_edit_of_one_value(edit, copied):
    model = copied(closed(X))
    assert 5 in [model.predict(row) for row in X[:100]]
    edit(model)
    expected = squares(X[:100], model).argmin(axis=1)
    assert 5 not in expected and [model.predict(row) for row in X[:100]] == expected.tolist()


@pytest.mark.parametrize("form", [np.asfortranarray, lambda rows: rows.astype(object), list])
def test_centers_may_be_assigned_in_any_form(form):
    model = closed(X)
    expected = model.predict(X[:50]).tolist()
    with mock.patch.object(model, "centers", form(model.centers[::-1])):
        assert [7 - model.predict(row) for row in X[:50]] == expected
    assert model.predict(X[:50]).tolist() == expected


@pytest.mark.parametrize("protocol", [None, 4, 5])
def test_centers_that_nobody_holds_are_not_checked_again(monkeypatch, protocol):
    model = pickle.loads(pickle.dumps(closed(X), protocol)) if protocol else closed(X)
    label = model.predict(model.centers[2].copy())
    monkeypatch.setattr("incseed._api.predicting.Predictor._has_values_of", None)
    assert model.predict(X[0]) >= 0 and label == 2


def test_the_search_is_built_once_unless_the_centers_change():
    model = closed(X)
    before, labeller = model.predict(X), model._predictor.labeller
    model.predict(X[0]), model.predict(FRAME)
    assert model._predictor.labeller is labeller
    model.centers[:] = model.centers[::-1].copy()
    assert model.predict(X[0]) == 7 - before[0]
    model.centers[5, 3] += 1e9
    assert 5 not in model.predict(FRAME)
    model.centers = model.centers[:2]
    assert model.predict(X).max() == 1


def predicts_in_a_child(model, rows, expected):
    raise SystemExit(int(not np.array_equal(model.predict(rows), expected)))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_many_threads_and_a_fork():
    rows = embeddings(6000, 96)
    model = closed(rows, 400)
    expected = squares(rows, model).argsort(axis=1)[:, :3]

    def ask(first):
        some = rows[first : first + (1, 40, 900)[first % 3]]
        return np.array_equal(model.predict(some, 3), expected[first : first + len(some)]) and (
            model.predict(rows[first]) == expected[first, 0]
        )

    with ThreadPoolExecutor(6) as pool:
        assert all(pool.map(ask, range(200)))
    if WINDOWS:
        return  # It has no fork.
    with model._predictor.labeller._lock:  # as another thread may hold it
        context = multiprocessing.get_context("fork")
        child = context.Process(target=predicts_in_a_child, args=(model, rows, expected[:, 0]))
        child.start()
    child.join(60)
    child.kill()
    assert child.exitcode == 0


def test_an_elbow_gives_a_model(tmp_path):
    rows = pd.DataFrame(
        blobs(30_000, 3, clusters=4, spread=0.05) * [1, 100, 1], columns=list("abc")
    )
    with Seeder(rows, standardize=True, random_state=0) as seeder:
        elbow = seeder.elbow()
        labels, distances = elbow.clustering().assign(distances=True)
    model = pickle.loads(pickle.dumps(elbow)).clustering()
    assert np.array_equal(model.centers, elbow.centers) and len(elbow.clustering(7).counts) == 7
    assert np.array_equal(model.predict(rows[list("cba")]), labels) and model.estimated
    np.testing.assert_allclose(model.counts, np.bincount(labels), rtol=0.05)
    assert model.cost == pytest.approx(distances.sum(), rel=0.05)
    unit = Seeder(X, normalize=True, random_state=0).elbow().clustering(3)
    np.testing.assert_allclose(np.linalg.norm(unit.centers, axis=1), 1)


def test_the_command_reads_a_saved_model(tmp_path, command):
    model = closed(FRAME, standardize=True)
    model.save("model.h5")
    FRAME[list("cdab")].assign(id=7).to_parquet("new.parquet")
    assert command("assign new.parquet --centers model.h5 -o labels.npy")[0] == 0
    assert np.array_equal(np.load("labels.npy"), squares(X, model).argmin(axis=1))


def test_saving_replaces_no_input_and_no_checkpoint(tmp_path, write_h5):
    path = write_h5(X)
    model = closed(path, checkpoint=tmp_path / "run.h5")
    for target, cause in ((path, "is an input"), (write_h5(X, "like.h5"), "holds data like")):
        with pytest.raises(ValueError, match=cause):
            pickle.loads(pickle.dumps(model)).save(target)
    with pytest.raises(ValueError, match="is a checkpoint"):
        Clustering.load(tmp_path / "run.h5").save(tmp_path / "run.h5")


@pytest.mark.parametrize("damage", ["counts", "figures", "centers", "names"])
def test_a_damaged_file_is_refused(tmp_path, damage):
    closed(FRAME).save(path := tmp_path / "model.h5")
    with h5py.File(path, "r+") as file:
        if damage == "figures":
            file.attrs["figures"] = "[]"
        elif damage == "names":
            file.attrs["options"] = file.attrs["options"].replace('"a", ', "")
        else:
            file[damage][0] = -1 if damage == "counts" else np.nan
    with pytest.raises(ValueError, match="model.h5"):
        Clustering.load(path)


def test_bad_calls():
    model = closed(FRAME)
    for call, cause in (
        (lambda: model.predict(X[0, :3]), "rows of 3 values, but the centers have 4 ('a'"),
        (lambda: model.predict(X, 9), "only 8 centers"),
        (lambda: model.predict(X, 0), "n_nearest must be"),
        (lambda: model.predict(X[0] * np.inf), "infinity"),
        (lambda: closed(X, normalize=True).predict(np.zeros(4)), "all zeros"),
        (lambda: closed(X[:, :1]).predict(X[:, 0]), "reshape(-1, 1)"),
        (lambda: Seeder(X[0], init=X[:3]), "reshape(1, -1)"),
    ):
        with pytest.raises(ValueError, match=re.escape(cause)):
            call()
    with pytest.raises(TypeError, match="'standardize'"):
        model.predict(X, standardize=True)
