"""Data that grows, and rows in many files."""

import copy
import json
import os
import pickle
import shutil
import warnings
from pathlib import Path

import h5py
import numpy as np
import oracle
import pytest
from scipy import sparse, stats
from support import blobs, rows_of
from systems import replaces_an_open_file

from incseed import Seeder
from incseed._util.random import stream_key

X = blobs(900, 4, clusters=30)
A, B, C = X[:300], X[300:700], X[700:]
WEIGHTS = np.arange(len(X)) % 5 / 2
METHODS = [{}, {"n_local_trials": 3}, {"method": "tree"}, {"method": "rejection"}]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("data")


def shard(name, start, stop, points=X):
    with h5py.File(f"data/{name}.h5", "w") as file:
        file.create_dataset("x", data=points[start:stop], maxshape=(None, 4), chunks=(64, 4))
        file.create_dataset("w", data=WEIGHTS[start:stop], maxshape=(None,))


def grow(file, start, stop):
    for name, values in (("x", X), ("w", WEIGHTS)):
        file[name].resize(len(file[name]) + stop - start, axis=0)
        file[name][start - stop :] = values[start:stop]


def expected_rows(*stages, weights=None, **options):
    """Each stage, of (rows, centers), is a new seeder with the earlier centers as init."""
    rows = []
    for stage, (n, k) in enumerate(stages):
        seed = stream_key(0, f"extension {stage}") if stage else 0
        sample_weight = None if weights is None else weights[:n]
        rows += rows_of(X[:n], k, seed, init=X[rows], sample_weight=sample_weight, **options)
    return rows


def started(source="data/*.h5", k=10, **options):
    seeder = Seeder(source, random_state=0, **options)
    seeder.take(k)
    return seeder


def test_later_centers_have_the_exact_probabilities():
    points, weights = np.array([[0.0], [1], [3], [4.5], [2], [6]]), np.array([2, 1, 1, 2, 3, 0.5])
    seen, expected = np.zeros((2, 6, 6))
    for seed in range(700):
        seeder = Seeder(points[:4], random_state=seed, sample_weight=weights[:4], n_threads=1)
        old = seeder.take(2)
        seeder.extend(points[4:], sample_weight=weights[4:])
        next(seeder)
        masses = weights * ((points - old.T) ** 2).min(axis=1)
        _, second, third = seeder.indices
        seen[second, third] += 1
        expected[second] += masses / masses.sum()
    possible = expected > 0
    assert not seen[~possible].any()
    deviation = ((seen - expected)[possible] ** 2 / expected[possible]).sum()
    assert stats.chi2.sf(deviation, possible.sum() - 4) > 0.001


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("method", METHODS, ids=str)
def test_every_method_through_checkpoints(method, weighted):
    shard("m", 0, 300)
    with started(checkpoint="run.h5", sample_weight="w" if weighted else None, **method) as seeder:
        next(seeder)  # which finds some ahead
        shard("z", 300, 700)
        assert seeder.extend() == 400
        seeder.take(5)
    with Seeder.resume("run.h5", checkpoint="run.h5") as seeder:
        seeder.take(5)
    shard("a", 700, 900)
    with Seeder.resume("run.h5", extend=True) as seeder:
        seeder.take(5)
        seeder = pickle.loads(pickle.dumps(seeder))
    seeder.take(15)
    stages = (300, 11), (700, 10), (900, 20)
    assert seeder.indices.tolist() == expected_rows(
        *stages, weights=WEIGHTS if weighted else None, **method
    )
    assert np.array_equal(seeder.centers, X[seeder.indices])


def test_files_and_datasets_that_grow_by_turns():
    shard("b", 0, 200)
    shard("c", 200, 300)
    seeder = started(sample_weight="w")
    assert seeder.extend() == 0
    shard("a", 500, 700)
    seeder.save("run.h5")
    seeder.close()
    with h5py.File("data/b.h5", "r+") as file:
        grow(file, 300, 500)
    seeder = Seeder.resume("run.h5", extend=True)
    seeder.take(30)
    assert seeder.indices.tolist() == expected_rows((300, 10), (700, 30), weights=WEIGHTS)
    files, rows = seeder.locate(np.arange(700))
    stored = {str(path.absolute()): h5py.File(path)["x"][:] for path in Path("data").iterdir()}
    assert np.array_equal(
        [stored[file][row] for file, row in zip(files, rows, strict=True)], X[:700]
    )
    table = np.array([oracle.squared_distances(X[:700], center) for center in seeder.centers])
    assert np.array_equal(seeder.assign(), table.argmin(axis=0))
    assert seeder.cost(exact=True) == pytest.approx(table.min(axis=0) @ WEIGHTS[:700])

    seeder.save("run.h5")
    shutil.move("data", "moved")
    moved = Seeder.resume("run.h5", "moved/*.h5")
    stacked = Seeder.resume("run.h5", X[:700], sample_weight=WEIGHTS[:700])
    assert np.array_equal(moved.take(5), stacked.take(5))


@pytest.mark.parametrize("by_handle", [True, False])
def test_a_dataset_that_grows_under_an_open_seeder(by_handle):
    shard("a", 0, 300)
    with h5py.File("data/a.h5", "r+") as file:
        seeder = started(
            file["x"] if by_handle else "data/a.h5", dataset=None if by_handle else "x"
        )
        grow(file, 300, 900)
        file.flush()
        assert seeder.extend() == 600
        seeder.take(10)
    assert seeder.indices.tolist() == expected_rows((300, 10), (900, 10))


@pytest.mark.parametrize("options", [{}, {"sample_weight": "w", "memory_limit": "40KiB"}])
def test_an_idle_seeder_lets_others_append(options):
    shard("a", 0, 300)
    seeder, weights = started("data/a.h5", **options), WEIGHTS if options else None
    for start, stop in ((300, 700), (700, 900)):
        with h5py.File("data/a.h5", "a") as file:
            grow(file, start, stop)
        assert len(seeder.assign()) == start
        seeder.extend()
        seeder.take(10)
    expected = expected_rows((300, 10), (700, 10), (900, 10), weights=weights)
    assert seeder.indices.tolist() == expected


def test_a_table_of_text_and_a_list_of_chunks_that_grow():
    np.savetxt("data/a.csv", A, "%.17g", ",")
    chunks = [A]
    seeders = started("data/a.csv"), started(chunks)
    with open("data/a.csv", "a") as file:
        np.savetxt(file, B, "%.17g", ",")
    chunks.append(B)
    for seeder in seeders:
        assert (seeder.extend(), seeder.extend()) == (400, 0)
        seeder.take(10)
        seeder.extend(C)
        seeder.take(10)
        assert seeder.indices.tolist() == expected_rows((300, 10), (700, 10), (900, 10))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, lambda rows: iter([rows])])
def test_rows_in_memory(form):
    seeder = started(form(A))
    cost = seeder.cost()
    assert seeder.extend(form(B)) == 400
    assert seeder.cost() > cost
    seeder.take(10)
    seeder.extend(C.astype("f8"))
    seeder.save("run.h5")
    assert seeder.locate(350) == (None, 50)
    for each in (seeder, Seeder.resume("run.h5", X)):
        each.take(10)
        assert each.indices.tolist() == expected_rows((300, 10), (700, 10), (900, 10))


def test_a_file_and_an_array():
    shard("a", 0, 300)
    seeder = started("data/a.h5")
    seeder.extend(B)
    seeder.save("run.h5")
    with pytest.raises(ValueError, match="pass it as source="):
        Seeder.resume("run.h5")
    for each in (copy.copy(seeder), Seeder.resume("run.h5", B), Seeder.resume("run.h5", X[:700])):
        each.take(5)
        assert each.indices.tolist() == expected_rows((300, 10), (700, 5))


def test_a_file_is_taken_in_once():
    shard("a", 0, 300)
    seeder = started()
    shard("b", 300, 700)
    assert seeder.extend("data/b.h5") == 400
    assert seeder.extend() == 0
    shard("c", 700, 900)
    assert seeder.extend("data/*.h5") == 200
    with pytest.warns(UserWarning, match="no rows that the seeder does not have"):
        assert seeder.extend(["data/a.h5", "data/c.h5"]) == 0


def test_an_exhausted_seeder_goes_on():
    seeder = Seeder(A[:3])
    assert len(list(seeder)) == 3
    seeder.extend(A[:5])
    assert len(list(seeder)) == 2


def test_scales_stay_those_of_the_first_rows():
    points = np.concatenate([A, B * [50, 1, 1, 1]]).astype(float)
    seeder = started(points[:300], standardize=True)
    seeder.extend(points[300:])
    seeder.take(10)
    scaled = points / points[:300].std(axis=0)
    table = np.array([oracle.squared_distances(scaled, scaled[row]) for row in seeder.indices])
    assert seeder.cost(exact=True) == pytest.approx(table.min(axis=0).sum())
    assert np.array_equal(seeder.centers, points[seeder.indices])


def change_a_value():
    shard("a", 0, 300, np.where(np.arange(900)[:, None] == 123, 0, X))


def change_a_weight():
    shard("a", 0, 300)
    with h5py.File("data/a.h5", "r+") as file:
        file["w"][7] = 9


@pytest.mark.parametrize(
    "damage",
    [change_a_value, change_a_weight, lambda: shard("a", 0, 299), lambda: None],
    ids=["value", "weight", "shorter", "vanished"],
)
def test_old_rows_that_differ_are_refused(damage):
    shard("a", 0, 300)
    shard("b", 300, 700)
    seeder = started(sample_weight="w")
    started(sample_weight="w", checkpoint="run.h5").close()
    before = Path("run.h5").read_bytes()
    os.remove("data/a.h5")
    damage()
    shard("c", 700, 900)
    with pytest.raises(ValueError, match="old rows differ"):
        seeder.extend()
    for source in (None, "data/*.h5"):
        with pytest.raises((ValueError, FileNotFoundError), match="other data|different|is not at"):
            Seeder.resume("run.h5", source, extend=True, checkpoint="run.h5")
    assert Path("run.h5").read_bytes() == before


@replaces_an_open_file
def test_without_a_digest_stamps_and_centers_are_compared(monkeypatch):
    monkeypatch.setattr("incseed._run.starting._CHEAP_DIGEST_VALUES", 0)

    def rewritten(rows):
        np.save("data/a.npy", A)
        seeder = started("data/a.npy")
        np.save("new.npy", rows)
        os.replace("new.npy", "data/a.npy")
        return seeder

    with pytest.raises(ValueError, match="has been written to"):
        rewritten(A).extend(B)
    with pytest.raises(ValueError, match="values of .* have changed"):
        rewritten(X[::-1]).extend()
    with pytest.warns(UserWarning, match="only the centers' were checked"):
        assert rewritten(X).extend() == 600


@pytest.mark.parametrize(
    ("source", "weights", "cause"),
    [
        (B[:, :3], WEIGHTS[:400], "has 3 columns"),
        (np.where(B > 1, np.nan, B), WEIGHTS[:400], "NaN"),
        (B, None, "a weight for each of the 400 new rows"),
        (B, -WEIGHTS[:400], "not negative"),
        (B, np.ones(700), "changes the weights of old rows"),
    ],
)
def test_a_refused_extension_changes_nothing(source, weights, cause):
    seeder = started(A, sample_weight=WEIGHTS[:300])
    with pytest.raises(ValueError, match=cause):
        seeder.extend(source, sample_weight=weights)
    seeder.take(10)
    assert seeder.indices.tolist() == rows_of(A, 20, sample_weight=WEIGHTS[:300])


def test_a_resume_tells_of_new_data():
    shard("b", 0, 300)
    started(checkpoint="data/run.h5").close()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        Seeder.resume("data/run.h5").close()
    shard("a", 300, 700)
    with pytest.warns(UserWarning, match=r"new data in .*a\.h5.*extend=True"):
        seeder = Seeder.resume("data/run.h5")
    seeder.take(5)
    assert seeder.indices.tolist() == rows_of(A, 15)
    assert seeder.extend() == 400


def test_the_command(command):
    line = "seed data/*.h5 --seed 0 --checkpoint run.h5 -o c.npy --labels l.h5"
    shard("b", 0, 300)
    assert command(f"{line} -k 10 --extend")[0] == 0
    shard("a", 300, 700)
    status, _, errors = command(f"{line} -k 20")
    assert (status, "new data" in errors, "--extend" in errors) == (1, True, True)
    assert command(f"{line} -k 15 --extend")[0] == command(f"{line} -k 20")[0] == 0
    about = json.loads(Path("c.npy.json").read_text())
    assert about["indices"] == expected_rows((300, 10), (700, 10))
    parts = [(Path(part["file"]).name, part["start"], part["rows"]) for part in about["parts"]]
    assert parts == [("b.h5", 0, 300), ("a.h5", 300, 400)]
    with h5py.File("l.h5") as file:
        assert json.loads(file.attrs["parts"]) == about["parts"]
        assert file["labels"][:][about["indices"]].tolist() == list(range(20))
    assert "--checkpoint" in command("seed data/a.h5 -k 2 --extend")[2]


def test_two_jobs_that_part_ways_do_not_share_a_checkpoint():
    first, second = (started(A, checkpoint="run.h5") for _ in range(2))
    first.extend(B)
    second._run.seeding.find(5, False)
    second._run.seeding.n_yielded += 5
    with pytest.raises(ValueError, match="another job"):
        second.close()


def test_a_stream_is_needed_again():
    seeder = started(iter([A, B]), checkpoint="run.h5")
    with pytest.raises(TypeError, match="need the stream again"):
        pickle.dumps(seeder)
    with pytest.raises(ValueError, match="pass the new chunks"):
        seeder.extend()
    seeder.close()
    with pytest.raises(ValueError, match="for a stream, the same chunks again"):
        Seeder.resume("run.h5")
    seeder = Seeder.resume("run.h5", iter([A, B, C]), extend=True)
    seeder.take(5)
    assert seeder.indices.tolist() == expected_rows((700, 10), (900, 5))


@pytest.mark.parametrize("rows", [[-1], [300], [0.5], "a"])
def test_rows_that_cannot_be_located(rows):
    with pytest.raises(ValueError, match="integers from 0 to 299"):
        Seeder(A).locate(rows)
