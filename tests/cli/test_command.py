"""The command line."""

import io
import json
import os
import signal
import subprocess
import sys
import time

import h5py
import numpy as np
import oracle
import pandas as pd
import pytest
from support import blobs, figures, rows_of
from systems import CTRL_BREAK_OR_SIGTERM, stoppable_command, windows_lacks

import incseed

X = blobs(3000, 4, clusters=6, spread=0.03)
ROWS = oracle.race(X, 25, 7)


@pytest.fixture
def run(write_h5, command):
    """The command, in a folder that holds points.h5."""
    write_h5(X, beside={"w": np.arange(len(X)) % 2})
    return command


def stored_rows(name="out.h5"):
    with h5py.File(name) as file:
        return file["indices"][:].tolist()


def test_hdf5_output(run):
    status, output, errors = run("seed points.h5 -k 25 --seed 7 -o out.h5")
    assert (status, output, errors.count("\n")) == (0, "", 1)
    with h5py.File("out.h5") as file:
        assert np.array_equal(file["centers"], X[ROWS])
        assert file["indices"][:].tolist() == ROWS
        assert file.attrs["seed"] == 7
        assert json.loads(file.attrs["options"])["dataset"].strip("/") == "points"


def test_npy_and_csv_output(run, tmp_path):
    run("seed points.h5 -k 25 --seed 7 -o out.npy")
    run("seed points.h5 -k 25 --seed 7 -o out.csv")
    assert np.array_equal(np.load("out.npy"), X[ROWS])
    table = pd.read_csv("out.csv", index_col="row")
    assert table.index.tolist() == ROWS
    assert np.array_equal(table.to_numpy("f4"), X[ROWS])
    for name in ("out.npy.json", "out.csv.json"):
        about = json.loads((tmp_path / name).read_text())
        assert (about["seed"], about["indices"], about["options"]["method"]) == (7, ROWS, "exact")
    assert run("seed points.h5 -k 25 --seed 7")[1] == (tmp_path / "out.csv").read_text()


def test_the_reported_seed_repeats_the_run(run):
    _, output, errors = run("seed points.h5 -k 10")
    assert run(f"seed points.h5 -k 10 --seed {errors.split()[-1]}")[1] == output


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--weights w", {"sample_weight": np.arange(len(X)) % 2}),
        ("--weights w.npy", {"sample_weight": np.arange(len(X))}),
        ("--init init.npy", {"init": X[:3]}),
        ("--trials auto --normalize", {"n_local_trials": "auto", "normalize": True}),
        ("--method rejection --c 3", {"method": "rejection", "c": 3}),
        ("--dataset points --columns 3,0 --threads 1 --memory-limit 1MiB", {"columns": [3, 0]}),
    ],
)
def test_flags_are_the_librarys_options(run, flags, options):
    np.save("w.npy", np.arange(len(X)))
    np.save("init.npy", X[:3])
    assert run(f"seed points.h5 -k 25 --seed 0 -o out.h5 {flags}")[0] == 0
    assert stored_rows() == rows_of(X, 25, **options)


def test_warnings_are_one_line_each(run, write_h5):
    write_h5(np.array([[0, 1, np.nan, 1], [0, 1, 2, 1]]), "small.h5")
    status, output, errors = run("seed small.h5 -k 3 --transpose --on-missing skip")
    assert (status, output.count("\n")) == (0, 3)
    assert errors.splitlines()[:2] == [
        "incseed: warning: skipped 1 of 4 rows, which have missing values",
        "incseed: warning: only 2 of the 3 centers: no distinct row of positive weight is left",
    ]


def test_k_is_the_total(run):
    for k in (10, 25, 25, 4):
        assert run(f"seed points.h5 -k {k} --seed 7 -o out.h5 --checkpoint run.h5")[0] == 0
        assert stored_rows() == ROWS[:k]
    assert stored_rows("run.h5") == ROWS


@pytest.mark.parametrize("number", [CTRL_BREAK_OR_SIGTERM, signal.SIGINT, "kill"])
def test_the_same_command_finishes_a_stopped_job(run, write_h5, tmp_path, number):
    points = blobs(150_000, 4)
    write_h5(points, "large.h5")
    line = "seed large.h5 -o out.h5 --checkpoint run.h5"
    with stoppable_command(f"{line} -k 150000 --memory-limit 40KiB") as (child, send):
        while not (tmp_path / "run.h5").exists() and child.poll() is None:
            time.sleep(0.01)
        time.sleep(0.3)
        child.kill() if number == "kill" else send(number)
        errors = child.communicate()[1]
    if number != "kill":
        assert (child.returncode, errors) == (
            128 + number,
            "incseed: stopped; run the same command again to go on\n",
        )
    assert not (tmp_path / "out.h5").exists()
    k = len(stored_rows("run.h5")) + 50
    assert run(f"{line} -k {k}")[0] == 0
    with h5py.File("out.h5") as file:
        assert stored_rows() == rows_of(points, k, int(file.attrs["seed"]))


@pytest.mark.parametrize("centers", ["c.h5", "c.npy", "c.csv", "run.h5"])
def test_assign_works_in_the_space_of_the_centers(run, centers):
    where = "--checkpoint" if centers == "run.h5" else "-o"
    run(f"seed points.h5 -k 25 --seed 7 --normalize {where} {centers}")
    assert run(f"assign points.h5 --centers {centers} -o labels.h5 --distances")[0] == 0
    assert run(f"assign points.h5 --centers {centers} -o labels.npy")[0] == 0
    unit = X / np.linalg.norm(X.astype(float), axis=1, keepdims=True)
    table = np.array(
        [oracle.squared_distances(unit, unit[row]) for row in oracle.race(unit, 25, 7)]
    )
    with h5py.File("labels.h5") as file:
        assert np.array_equal(file["labels"], table.argmin(axis=0))
        assert np.array_equal(file["labels"], np.load("labels.npy"))
        np.testing.assert_allclose(file["distances"], table.min(axis=0), atol=1e-6)


def test_given_centers_bring_their_dataset_and_options(run, write_h5):
    write_h5(X, "two.h5", beside={"other": X[:, ::-1]})
    run("seed two.h5 --dataset other --normalize -k 5 --seed 0 -o c.h5")
    assert run("seed two.h5 --init c.h5 -k 5 --seed 0 -o out.h5")[0] == 0
    init = X[rows_of(X[:, ::-1], 5, normalize=True), ::-1]
    assert stored_rows() == rows_of(X[:, ::-1], 5, normalize=True, init=init)
    errors = run("assign two.h5 --dataset points --centers out.h5 -o l.npy")[2]
    assert "warning: out.h5 was made with --dataset other, not --dataset points" in errors
    assert "warning: out.h5 holds only the centers that were added" in errors


def test_named_columns_are_matched_by_name(run, write_h5):
    records = np.rec.fromarrays(X.T, names="a,b,c,d")
    write_h5(records, "abcd.h5")
    write_h5(np.rec.fromarrays(X.T[::-1], names="d,c,b,a"), "dcba.h5")
    run("seed abcd.h5 -k 5 -o c.h5")
    assert "column 'd' where c.h5 has 'a'" in run("seed dcba.h5 --init c.h5 -k 1")[2]
    run("assign abcd.h5 --centers c.h5 -o one.npy")
    for flags in ("", "--columns a,b,c,d", "--columns d,c,b,a", "--columns 3,2,1,0"):
        assert run(f"assign dcba.h5 --centers c.h5 -o other.npy {flags}")[0] == 0
        assert np.array_equal(np.load("one.npy"), np.load("other.npy"))
    assert "column 'd' where" in run("assign dcba.h5 --centers c.h5 -o l.npy --columns 0:4")[2]


def test_a_checkpoint_labels_as_its_job_did(run):
    job = "seed points.h5 -k 20 --refine --standardize --checkpoint job.h5 -o c.h5 --labels a.npy"
    assert run(job)[0] == 0
    assert "20 refined centers" in run("assign points.h5 --centers job.h5 -o b.npy")[2]
    assert np.array_equal(np.load("a.npy"), np.load("b.npy"))
    model, other = map(incseed.Clustering.load, ("c.h5", "job.h5"))
    assert np.array_equal(model.predict(X), np.load("a.npy")) and figures(model) == figures(other)
    assert model.counts.tolist() == np.bincount(np.load("a.npy")).tolist()


def test_the_options_of_replaced_centers_are_not_used(run):
    run("seed points.h5 -k 4 --normalize -o c.npy")
    np.save("c.npy", X[:4])
    assert "so it is not used" in run("assign points.h5 --centers c.npy -o l.npy")[2]
    assert np.array_equal(np.load("l.npy"), incseed.Seeder(X, init=X[:4]).assign())


def test_elbow(run, tmp_path):
    status, output, _ = run("elbow points.h5 --seed 0 --json --plot curve.png -o c.npy")
    assert (status, json.loads(output)["k"], np.load("c.npy").shape) == (0, 6, (6, 4))
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert "k = 6" in run("elbow points.h5 --seed 0")[1]


def test_no_elbow_is_an_answer(run, write_h5, tmp_path):
    write_h5(np.random.default_rng(0).normal(size=(2000, 3)), "plain.h5")
    status, output, errors = run("elbow plain.h5 --seed 0 --json -o c.npy")
    assert (status, json.loads(output)["k"]) == (0, None)
    assert "c.npy was not written" in errors
    assert not (tmp_path / "c.npy").exists()
    best = json.loads(output)["best"]
    assert run("elbow plain.h5 --seed 0 -o c.npy --labels l.npy")[0] == 0
    assert len(np.load("c.npy")) == len(np.unique(np.load("l.npy"))) == best


@pytest.mark.parametrize("line", ["elbow points.h5", "seed points.h5 -k 9 --checkpoint run.h5"])
def test_labels_in_the_same_command(run, line):
    rows_of(X, 20, checkpoint="run.h5")  # past k
    assert run(f"{line} --seed 0 -o c.npy --labels l.csv")[0] == 0
    table = np.array([oracle.squared_distances(X, center) for center in np.load("c.npy")])
    assert pd.read_csv("l.csv")["label"].tolist() == table.argmin(axis=0).tolist()


def test_labels_as_csv(run, write_h5):
    points = blobs(20_000, 3)
    points[7, 0] = np.nan
    write_h5(points, "gap.h5")
    np.save("c.npy", points[:5])
    line = "assign gap.h5 --centers c.npy --distances --on-missing skip --memory-limit 99KiB -o"
    assert run(f"{line} l.csv")[0] == run(f"{line} l.h5")[0] == 0
    table = pd.read_csv("l.csv", float_precision="round_trip")
    assert table["label"][7] == -1
    with h5py.File("l.h5") as file:
        assert np.array_equal(table["label"], file["labels"])
        assert np.array_equal(table["distance"], file["distances"], equal_nan=True)


def test_a_mistyped_flag_leads_to_the_right_one(run):
    status, _, errors = run("seed points.h5 -k 3 --normalise")
    assert status == 2
    assert "did you mean --normalize?); see 'incseed seed --help'" in errors


def test_info(run):
    status, output, _ = run("info points.h5")
    assert status == 0
    assert "points" in output
    assert "float32" in output


def test_demo(run):
    status, output, _ = run("demo")
    assert status == 0
    assert "without a break: yes" in output
    assert "k = 24" in output


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("seed points.h5", "-k"),
        ("seed points.h5 -k 0", "at least 1"),
        ("seed points.h5 -k 1.5", "at least 1"),
        ("seed absent.h5 -k 2", "absent.h5"),
        ("seed points.h5 -k 2 --dataset absent", "absent"),
        ("seed points.h5 -k 2 -o points.h5", "is an input file"),
        ("seed points.h5 -k 2 --checkpoint points.h5", "is an input file"),
        ("seed points.h5 -k 2 --init c.npy -o c.npy", "is an input file"),
        ("seed points.h5 -k 2 -o a.h5 --checkpoint ./a.h5", "the same file"),
        ("seed points.h5 -k 2 -o a.npy --checkpoint a.npy.json", "the same file"),
        ("seed points.h5 -k 2 -o a.npy --labels ./a.npy", "the same file"),
        ("seed points.h5 -k 2 --labels points.h5", "is an input file"),
        ("seed points.h5 -k 2 --init c.npy --checkpoint c.npy.json", "is an input file"),
        ("elbow points.h5 --weights c.npy --labels c.npy", "is an input file"),
        ("seed p*n -k 2 -o picks.npy", "picks.npy.json matches"),
        ("seed points.h5 -k 2 -o shard.h5", "holds data like the input's"),
        ("seed points.h5 -k 2 -o run.h5", "is a checkpoint"),
        ("seed p*.h5 -k 2 --checkpoint progress.h5", "would be read as data"),
        ("seed **/p*.h5 -k 2 -o picks.h5", "would be read as data"),
        ("assign *.npy --centers c.npy -o l.h5", "would be read as data"),
        ("assign points.h5 c.npy --centers c.npy -o l.h5", "among the data files"),
        ("seed points.h5 -k 2 --weights absent", "no dataset 'absent' beside"),
        ("seed points.h5 -k 2 -o out.txt", "end the name in"),
        ("seed points.h5 -k 2 -o no/out.h5", "does not exist"),
        ("seed points.h5 -k 2 --memory-limit 1KiB", "use at least"),
        ("seed points.h5 -k 2 --weights objects.npy", "not a .npy file of numbers"),
        ("seed points.h5 -k 2 --init objects.npy", "objects.npy"),
        ("seed points.h5 -k 2 --init other.csv", "other.csv must be a 2-D array"),
        ("assign points.h5 --centers absent.h5 -o l.h5", "does not exist"),
        ("assign points.h5 --centers c.npy --columns 0 -o l.h5", "but the centers have 4"),
        ("assign points.h5 --centers c.npy -o c.npy", "is an input file"),
        ("assign points.h5 --centers c.npy -o l.npy --distances", "needs an .h5 output"),
        ("elbow points.h5 --plot points.h5", "end the name in"),
    ],
)
def test_errors_are_one_line_and_change_no_file(run, write_h5, tmp_path, line, cause):
    write_h5(X, "shard.h5")
    rows_of(X, 1, checkpoint="run.h5")
    np.save("c.npy", X[:3])
    np.save("objects.npy", np.array([{}] * 3))
    (tmp_path / "other.csv").write_text("a,b,c\n1,2,3\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, output, errors = run(line)
    assert (status > 0, output, errors.count("\n")) == (True, "", 1)
    assert cause in errors
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_version_and_help(run):
    assert run("--version")[1] == f"incseed {incseed.__version__}\n"
    for command in ("", "seed", "elbow", "assign", "info", "demo"):
        assert "examples:\n  incseed " in run(f"{command} --help")[1]


@windows_lacks("pseudo-terminals of this kind")
def test_progress_shows_on_a_terminal(run):
    ours, terminal = os.openpty()
    command = [sys.executable, "-m", "incseed", "seed", "points.h5", "-k", "25", "-o", "out.h5"]
    environment = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    subprocess.run(command, stderr=terminal, env=environment, check=True)
    assert b"25/25" in os.read(ours, io.DEFAULT_BUFFER_SIZE)
    os.close(ours), os.close(terminal)
