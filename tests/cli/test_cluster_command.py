"""`incseed cluster`, as on a table of customers and on shards of embeddings."""

import json
import os
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import blobs

from incseed import Clustering, Seeder

NAMES = ["age", "spend", "visits"]
MEANS = np.array([[26, 320, 14], [44, 1900, 6], [63, 540, 3], [37, 5200, 25]])
GROUPS = np.random.default_rng(0).choice(4, 3000, p=[0.4, 0.3, 0.2, 0.1])
X = MEANS[GROUPS] + np.random.default_rng(1).normal(size=(3000, 3)) * [2, 100, 1]


@pytest.fixture
def run(command):
    frame = pd.DataFrame(X, columns=NAMES)
    frame.to_csv("plain.csv", index=False)
    frame.insert(0, "number", np.arange(len(X)) * 3 + 1000)
    frame.assign(name=[f"customer {i}" for i in range(len(X))]).to_csv("all.csv", index=False)

    def run(line):
        status, out, err = command(line)
        assert status == 0, err
        return json.loads(out) if "--json" in line else out

    return run


def distances(rows, centers, scales=1):
    return (((rows[:, None] - centers) / scales) ** 2).sum(axis=2)


def test_the_whole_job(run):
    line = "cluster all.csv --standardize --seed 0 -o c.csv --labels l.csv --keep number,name"
    found = run(line + " --json")
    centers, labels = pd.read_csv("c.csv"), pd.read_csv("l.csv")
    assert [*centers] == ["cluster", "size", *NAMES]
    assert [*labels] == ["number", "name", "label", "distance"]
    assert labels["name"][7] == "customer 7" and labels["number"][7] == 1021
    true = distances(X, centers[NAMES].to_numpy(), X.std(axis=0))
    assert (labels["label"] == true.argmin(axis=1)).all()
    np.testing.assert_allclose(labels["distance"], true.min(axis=1))
    assert found["cost"] == pytest.approx(true.min(axis=1).sum())
    assert found["k"] == found["elbow"]["k"] == 4
    assert found["files"] == ["c.csv", "c.csv.json", "l.csv", "l.csv.json"]
    sizes = [cluster["size"] for cluster in found["clusters"]]
    assert sizes == [*centers["size"]] == [*np.bincount(labels["label"])]
    assert sorted(sizes) == sorted(np.bincount(GROUPS))

    number, spenders = int(np.argmin(sizes)), X[GROUPS == 3, 1].mean()
    assert found["clusters"][number]["standouts"][0] == {
        "column": "spend",
        "center": pytest.approx(spenders),
        "overall": pytest.approx(X[:, 1].mean()),
        "deviations": pytest.approx((spenders - X[:, 1].mean()) / X[:, 1].std()),
    }
    words = run(line)
    assert "k = 4 is a clear choice" in words and "3,000 rows (0 skipped)" in words
    assert re.search(rf"{number} +{min(sizes)} +10%  spend {spenders:,.0f} \(", words)
    assert words.endswith("Wrote c.csv, c.csv.json, l.csv, l.csv.json\n")


def test_kept_columns_are_not_clustered(run, command):
    line = "cluster all.csv -k 2 --labels l.csv --keep "
    assert "Columns: spend, visits\n" in run(line + "number,name,age")
    assert run(line + "age --columns age,spend --json")["columns"] == ["age", "spend"]
    assert "'name' (text" in command(line + "age")[2]
    warned = command(line + "name --weights age")[2]
    assert "'number' of" in warned and "holds the weights" in warned

    records = pd.read_csv("all.csv").to_records(index=False, column_dtypes={"name": "S20"})
    np.save("all.npy", records)
    assert run("cluster all.npy -k 2 --labels l.csv --keep name,number --json")["columns"] == NAMES
    pq.write_table(pa.table({"id": range(len(X)), "emb": list(X)}), "x.parquet")
    status, out, err = command("cluster x.parquet -k 2 --labels l.csv --keep id,emb")
    assert (status, err) == (0, "") and "Columns: emb\n" in out


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--exact --max-iter 2", {"exact": True, "max_iter": 2}),
        ("--balanced --tol 0.1", {"balanced": True, "tol": 0.1}),
    ],
)
def test_it_refines_as_python_does(run, flags, options):
    run(f"cluster plain.csv -k 9 --seed 5 -o c.h5 {flags}")
    with Seeder("plain.csv", random_state=5) as seeder:
        seeder.take(9)
        assert (Clustering.load("c.h5").centers == seeder.refine(**options).centers).all()


def test_the_clusters_are_those_that_the_elbow_found(run):
    rng, shares = np.random.default_rng(0), np.geomspace(1, 30, 40)
    groups = rng.choice(40, 15_000, p=shares / shares.sum())
    np.save("x.npy", rng.normal(size=(40, 32))[groups] * 2 + rng.normal(size=(len(groups), 32)))
    for seed in range(2):
        run(f"cluster x.npy --seed {seed} --labels l.npy")
        assert len({*zip(groups, np.load("l.npy"), strict=True)}) == len({*np.load("l.npy")}) == 40


def test_many_clusters_with_weights_and_missing_values(run):
    rows, weights = X.copy(), np.random.default_rng(0).uniform(0, 2, len(X))
    rows[::100, 1] = np.nan
    np.save("x.npy", rows), np.save("w.npy", weights)
    line = "cluster x.npy -k 40 --seed 0 --on-missing skip --weights w.npy -o c.parquet"
    found = run(line + " --labels l.parquet --json")
    table, model = pd.read_parquet("l.parquet"), Clustering.load("c.parquet")
    used = table[table["label"] >= 0]
    assert (found["rows_used"], found["rows_skipped"], len(table)) == (2970, 30, 3000)
    assert model.cost == pytest.approx(used["distance"] @ weights[used.index])
    np.testing.assert_allclose(model.counts, np.bincount(used["label"], weights[used.index]))
    assert f"Sizes: smallest {np.bincount(used['label']).min()}, 10% " in run(line)


def test_shards_that_grow(run):
    def write(day):
        rows = blobs(500, 16, seed=day)
        ids = [f"{day} {i}" for i in range(500)]
        pq.write_table(pa.table({"id": ids, "emb": list(rows)}), f"in/{day}.parquet")
        return dict(zip(ids, rows, strict=True))

    os.mkdir("in")
    line = "cluster in -k 8 --checkpoint run.h5 -o c.parquet --labels l.parquet --keep id"
    rows = write(5) | write(7)
    run(line)
    rows |= write(1)
    run(line + " --extend")
    table, centers = pd.read_parquet("l.parquet"), pd.read_parquet("c.parquet")
    assert [*table["id"]] == [*rows]
    assert [*table["id"]] == [
        f"{f[-9]} {r}" for f, r in zip(table["file"], table["row"], strict=True)
    ]
    true = distances(np.array([*rows.values()]), np.stack(centers["emb"]))
    assert (table["label"] == true.argmin(axis=1)).all()


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("names", [NAMES, ["size", "=1+1", 'a, "b"'], ["cluster", "row", "x0"]])
def test_a_table_of_centers_is_given_back(run, suffix, names):
    frame = pd.DataFrame(X, columns=names)
    frame.to_parquet("x.parquet"), frame[names[::-1]].to_parquet("other.parquet")
    run(f"cluster x.parquet -k 5 --standardize -o c.{suffix} --labels l.npy")
    run(f"assign other.parquet --centers c.{suffix} -o again.npy")
    assert (np.load("l.npy") == np.load("again.npy")).all()
    model = Clustering.load(f"c.{suffix}")
    assert [*model.column_names] == names and model.counts.sum() == len(X)
    assert (model.predict(frame) == np.load("l.npy")).all()
    if suffix == "csv":
        assert not any(name.startswith("=") for name in pd.read_csv("c.csv"))


@pytest.mark.parametrize("standardize", [False, True])
def test_a_table_that_was_edited_in_pandas(run, standardize):
    run("cluster plain.csv -k 5 -o c.csv --labels l.npy" + " --standardize" * standardize)
    edited = pd.read_csv("c.csv").sort_values("spend").assign(name=[*"abcde"]).round(9)
    edited.to_csv("c.csv"), edited.to_parquet("c.parquet")
    assert (Clustering.load("c.csv").predict("plain.csv") == np.load("l.npy")).all()
    with pytest.warns(UserWarning, match="rows are not standardized"):
        model = Clustering.load("c.parquet")
    assert (model.predict("plain.csv") == np.load("l.npy")).all() != standardize


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_names_that_repeat(run, suffix):
    pd.DataFrame(X, columns=["a", "b", "a"]).to_csv("x.csv", index=False)
    run(f"cluster x.csv -k 5 --standardize -o c.{suffix} --labels l.npy")
    run(f"assign x.csv --centers c.{suffix} -o again.npy")
    assert (np.load("l.npy") == np.load("again.npy")).all()


def test_given_centers_are_refined(run):
    np.save("start.npy", MEANS + 3.0)
    run("cluster plain.csv --init start.npy --standardize --labels l.npy")
    assert (np.load("l.npy") == GROUPS).mean() > 0.999
    assert run("cluster plain.csv --init start.npy -k 2 --json")["k"] == 6


@pytest.mark.parametrize("flags", ["-k 4", "--standardize"])
def test_the_plot_numbers_the_clusters(run, monkeypatch, flags):
    shown = []
    monkeypatch.setattr(
        "matplotlib.figure.Figure.savefig",
        lambda figure, *_, **__: shown.extend(text.get_text() for text in figure.axes[-1].texts),
    )
    run(f"cluster plain.csv {flags} --plot k.png")
    assert sorted(shown) == ["0", "1", "2", "3"]


def test_progress_names_the_work(run, command):
    shown = command("cluster plain.csv --standardize --progress --labels l.csv")[2]
    for work in ("measuring the columns", "seeding", "labelling", "writing labels"):
        assert work in shown
    assert "pass" not in shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--keep age", "name that with --labels"),
        ("--labels l.npy --keep age", "use .parquet or .csv"),
        ("--labels l.csv --keep agee", "no column 'agee' to keep; it has 'age'"),
        ("-k 3 --max-k 5", "leave it out with -k"),
        ("--labels plain.csv", "plain.csv"),
        ("-o l.parquet --labels l.parquet", "l.parquet"),
        ("--tol -1", "at least 0"),
        ("--exact --balanced", "not allowed with"),
    ],
)
def test_refusals_come_before_the_work(run, command, monkeypatch, flags, message):
    monkeypatch.setattr(Seeder, "elbow", None)
    before = sorted(os.listdir())
    status, out, err = command(f"cluster plain.csv {flags}")
    assert status and not out and message in err
    assert sorted(os.listdir()) == before


def test_no_output_goes_where_it_would_be_read_as_data(command):
    os.mkdir("in")
    for name in ("in/a.parquet", "data.parquet"):
        pd.DataFrame(X, columns=NAMES).to_parquet(name)
    assert "would be read as data" in command("cluster in -k 2 --labels in/l.parquet")[2]
    assert "data like the input's" in command("cluster in -k 2 --labels data.parquet")[2]
    for _ in range(2):  # its own table has the same columns
        assert command("cluster in -k 2 -o c.parquet")[0] == 0


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.feather"])
@pytest.mark.parametrize("columns", [["name", "age"], ["name"]])
def test_info_describes_a_table_with_text(run, name, columns):
    frame = pd.DataFrame({"name": ["ann", "bob", "cy"], "age": [30, 40, 55]})[columns]
    write = getattr(frame, "to_" + name[2:])
    write(name, **{"index": False} if name == "t.csv" else {})
    shown = run(f"info {name}")
    assert re.search(r"name +text", shown) and "Not readable as is" in shown
    assert ("3 rows" in shown and "--columns age" in shown) or columns == ["name"]


@pytest.mark.filterwarnings("ignore:.*imbalance")
@pytest.mark.parametrize(
    "flags", ["--max-iter 2", "--balanced", "--standardize", "--normalize", "--weights w.npy"]
)
def test_the_overall_mean_is_that_of_the_rows(command, flags):
    rng = np.random.default_rng(0)
    X, weights = rng.lognormal(0, 1.5, (100_000, 3)), rng.random(100_000) ** 4
    np.save("points.npy", X)
    np.save("w.npy", weights)
    summary = json.loads(command(f"cluster points.npy -k 8 --json --labels l.npy {flags}")[1])
    if flags == "--normalize":
        X /= np.linalg.norm(X, axis=1, keepdims=True)
    means = np.average(X, axis=0, weights=weights if "weights" in flags else None)
    shown = [(c["cluster"], each) for c in summary["clusters"] for each in c["standouts"]]
    assert len(shown) > 5
    for cluster, each in shown:
        column = int(each["column"][1:])
        assert each["overall"] == pytest.approx(means[column], rel=1e-10)
        if flags == "--normalize":
            assert each["center"] == pytest.approx(X[np.load("l.npy") == cluster, column].mean())


def test_a_column_of_tiny_values_needs_no_scale(command):
    rng = np.random.default_rng(0)
    np.save("points.npy", np.c_[rng.normal(size=(500, 2)), 10.0 ** -rng.uniform(120, 200, 500)])
    status, output, _ = command("cluster points.npy -k 3")
    assert status == 0 and "x0" in output and "x2" not in output
