"""Saving and resuming gives the uninterrupted sequence."""

import copy
import errno
import gc
import os
import pickle
import random
import shutil
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, documents, rows_of, run_python, start_python
from systems import WINDOWS, needs_size_limits, replaces_an_open_file

from incseed import Seeder
from incseed._run.checkpoint import autosave

X = blobs(1500, 7, spread=0.3)
METHODS = [{}, {"n_local_trials": 5}, {"method": "tree"}, {"method": "rejection", "c": 1.5}]


@settings(max_examples=60)
@given(
    method=st.sampled_from(METHODS),
    stops=st.lists(st.integers(0, 40), min_size=1, max_size=3),
    weighted=st.booleans(),
    init=st.booleans(),
    normalize=st.booleans(),
    holes=st.booleans(),
    columns=st.sampled_from([None, [5, 0, 2]]),
    pickled=st.booleans(),
    seed=st.integers(0, 2**70),
)
@pytest.mark.filterwarnings("ignore:skipped")
def test_any_stopping_points(
    tmp_path_factory, method, stops, weighted, init, normalize, holes, columns, pickled, seed
):
    path = tmp_path_factory.mktemp("stops") / "run.h5"
    points = X.copy()
    points[::7, 0] = np.nan if holes else 1
    weights = np.arange(len(X)) % 3 if weighted else None
    options = method | {
        "sample_weight": weights,
        "init": X[:4, : len(columns or X.T)] + 0.1 if init else None,
        "normalize": normalize,
        "columns": columns,
        "on_missing": "skip" if holes else "raise",
    }
    unbroken = Seeder(points, random_state=seed, **options)
    unbroken.take(sum(stops) + 30)
    seeder = Seeder(points, random_state=seed, **options)
    for stop in stops:
        for _ in range(stop):
            next(seeder)
        if pickled:
            seeder = pickle.loads(pickle.dumps(seeder))
        else:
            seeder.save(path)
            seeder = Seeder.resume(
                path, points, sample_weight=weights, memory_limit="200KiB", n_threads=3
            )
    seeder.take(30)
    assert np.array_equal(seeder.indices, unbroken.indices)
    assert np.array_equal(seeder.centers, unbroken.centers)


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_no_seed_another_process_and_data_stored_anew(write_h5, tmp_path, method):
    weights = np.arange(len(X)) % 3
    seeder = Seeder(write_h5(X, beside={"w": weights}), sample_weight="w", **method)
    seeder.take(20)
    seeder.save(tmp_path / "run.h5")
    seeder.take(30)
    seeder.close()
    (tmp_path / "points.h5").unlink()
    with h5py.File(tmp_path / "moved.h5", "w") as file:
        file.create_dataset("renamed", data=X.astype(">f8"), chunks=(99, 2), compression="gzip")
        file["w"] = weights.astype("u1")
    code = """
        import sys, incseed
        seeder = incseed.Seeder.resume(*sys.argv[1:], n_threads=1, memory_limit="1MiB")
        seeder.take(30)
        print(seeder.indices.tolist())
    """
    output = run_python(code, tmp_path / "run.h5", tmp_path / "moved.h5", INCSEED_SIMD="baseline")
    assert output.strip() == str(seeder.indices.tolist())


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_finished_run_stays_finished(tmp_path, method):
    with Seeder(X[:9], checkpoint=tmp_path / "run.h5", **method) as seeder:
        assert len(list(seeder)) == 9
    assert list(Seeder.resume(tmp_path / "run.h5", X[:9])) == []


def test_the_data_is_found_by_either_path(write_h5, tmp_path):
    (tmp_path / "job" / "runs").mkdir(parents=True)
    rows = rows_of(write_h5(X, "job/points.h5"), 10, checkpoint=tmp_path / "job/runs/run.h5")
    shutil.copy(tmp_path / "job/runs/run.h5", tmp_path / "alone.h5")
    assert Seeder.resume(tmp_path / "alone.h5").indices.tolist() == rows
    (tmp_path / "job").rename(tmp_path / "archive")
    assert Seeder.resume(tmp_path / "archive/runs/run.h5").indices.tolist() == rows
    with pytest.raises(FileNotFoundError, match="job.points.h5.*source="):
        Seeder.resume(tmp_path / "alone.h5")


def test_any_hdf5_tool_reads_it_and_its_size_ignores_n(tmp_path):
    sizes = []
    for points in (X, blobs(100_000, 7)):
        seeder = Seeder(points)
        seeder.take(200)
        seeder.save(tmp_path / "run.h5")
        with h5py.File(tmp_path / "run.h5") as file:
            assert np.array_equal(file["centers"], points[file["indices"][:]])
            assert np.array_equal(file["indices"], seeder.indices)
            assert (file.attrs["format_version"], file.attrs["stream_version"]) == (3, 1)
        sizes.append((tmp_path / "run.h5").stat().st_size)
    assert abs(sizes[0] - sizes[1]) < 100
    assert sizes[0] < 200 * (7 * 4 + 8) + 8192


def test_resuming_takes_one_pass(tmp_path):
    rows_of(X, 100, checkpoint=tmp_path / "run.h5")
    seeder = Seeder.resume(tmp_path / "run.h5", X)
    next(seeder)
    assert seeder.stats.passes == 1


def test_a_pickle_holds_no_data_from_a_file(write_h5):
    seeder = Seeder(write_h5(blobs(50_000, 7)))
    seeder.take(5)
    assert len(pickle.dumps(seeder)) < 5000
    assert np.array_equal(copy.deepcopy(seeder).take(5), seeder.take(5))


def test_checkpoint_picks_up_the_seed_and_saves_when_dropped(tmp_path):
    path = tmp_path / "run.h5"
    seeder = Seeder(X, checkpoint=path)
    first = seeder.take(7)
    unbroken = copy.copy(seeder)
    del seeder
    gc.collect()
    seeder = Seeder(X, checkpoint=path)
    assert np.array_equal(seeder.centers, first)
    assert np.array_equal(seeder.take(9), unbroken.take(9))


def test_it_saves_when_python_exits_with_an_error(write_h5, tmp_path):
    code = """
        import sys, incseed
        seeder = incseed.Seeder(sys.argv[1], random_state=0, checkpoint=sys.argv[2])
        for center in seeder:
            assert len(seeder.indices) < 25
    """
    with pytest.raises(AssertionError):
        run_python(code, write_h5(X), tmp_path / "run.h5")
    assert Seeder.resume(tmp_path / "run.h5").indices.tolist() == rows_of(X, 25)


def test_an_older_seeder_does_not_undo_a_newer_ones_work(tmp_path):
    older = Seeder(X, checkpoint=tmp_path / "run.h5")
    older.take(5)
    rows = rows_of(X, 50, None, checkpoint=tmp_path / "run.h5")
    older.close()
    assert Seeder.resume(tmp_path / "run.h5", X).indices.tolist() == rows


def test_another_job_on_the_same_path_is_refused(tmp_path):
    one, other = (Seeder(X, random_state=seed, checkpoint=tmp_path / "run.h5") for seed in (1, 2))
    one.take(5)
    one.close()
    for call in (lambda: other.take(5), other.close):
        with pytest.raises(ValueError, match="another job"):
            call()
    assert np.array_equal(Seeder.resume(tmp_path / "run.h5", X).indices, one.indices)


@replaces_an_open_file
def test_a_checkpoint_that_is_replaced_while_it_is_read_is_not_damaged(tmp_path, monkeypatch):
    rows = rows_of(X, 500, n_local_trials=3, checkpoint=tmp_path / "run.h5")
    rows_of(X, 1, checkpoint=tmp_path / "smaller.h5")
    open_file = h5py.File.__init__

    def open_and_replace(*arguments, **options):
        open_file(*arguments, **options)
        monkeypatch.undo()
        (tmp_path / "smaller.h5").replace(tmp_path / "run.h5")

    monkeypatch.setattr(h5py.File, "__init__", open_and_replace)
    assert Seeder.resume(tmp_path / "run.h5", X).indices.tolist() == rows
    assert not (tmp_path / "smaller.h5").exists()


SAVING_ALL_THE_TIME = """
import sys, incseed
from incseed._run.checkpoint import autosave
autosave._LEAST_SECONDS = autosave._WORK_PER_SAVE = 0
options = dict(random_state=0, n_local_trials=int(sys.argv[3]))
seeder = incseed.Seeder(sys.argv[1], checkpoint=sys.argv[2], **options)
next(seeder), next(seeder)
print(flush=True)
for center in seeder:
    pass
"""


@pytest.mark.parametrize("trials", [1, 3])
def test_two_jobs_killed_at_random_moments(write_h5, tmp_path, trials):
    points = blobs(20_000, 7)
    data, path, moments = write_h5(points), tmp_path / "run.h5", random.Random(trials)
    for _ in range(3):
        children = [start_python("-c", SAVING_ALL_THE_TIME, data, path, trials) for _ in range(2)]
        for child in children:
            assert child.stdout.readline(), child.stderr.read()
        for child in children:
            time.sleep(moments.uniform(0, 0.15))
            child.kill()
            assert child.communicate()[1] == ""
        seeder = Seeder.resume(path)
        assert len(seeder.indices) > 0
        seeder.take(20)
        assert seeder.indices.tolist() == rows_of(
            points, len(seeder.indices), n_local_trials=trials
        )


@needs_size_limits
def test_a_write_that_the_system_cuts_short(write_h5, tmp_path):
    code = """
        import resource, signal, sys, incseed
        seeder = incseed.Seeder.resume(sys.argv[1])
        seeder.take(1000)
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        try:
            seeder.save(sys.argv[1])
        except OSError as error:
            print(error)
    """
    rows = rows_of(write_h5(X), 10, checkpoint=tmp_path / "run.h5")
    assert "cannot write" in run_python(code, tmp_path / "run.h5")
    assert Seeder.resume(tmp_path / "run.h5").indices.tolist() == rows
    assert sorted(os.listdir(tmp_path)) == ["points.h5", "run.h5"]


def test_a_full_disk_loses_neither_the_checkpoint_nor_the_run(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(autosave, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(autosave, "_WORK_PER_SAVE", 0)
    seeder = Seeder(X, random_state=0, checkpoint=tmp_path / "run.h5")
    seeder.take(10)
    before = (tmp_path / "run.h5").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        with pytest.raises(OSError, match="run.h5: No space left"):
            seeder.take(10)
    assert (tmp_path / "run.h5").read_bytes() == before
    seeder.take(10)
    seeder.close()
    assert Seeder.resume(tmp_path / "run.h5", X).indices.tolist() == rows_of(X, 20)


def test_the_file_is_flushed_before_it_takes_its_place_and_the_folder_after(tmp_path, monkeypatch):
    events, replace = [], os.replace
    monkeypatch.setattr(os, "fsync", lambda descriptor: events.append(os.fstat(descriptor).st_ino))
    monkeypatch.setattr(os, "replace", lambda *paths: (events.append("replace"), replace(*paths)))
    Seeder(X).save(tmp_path / "run.h5")
    folder = [] if WINDOWS else [tmp_path.stat().st_ino]
    assert events == [Path(tmp_path, "run.h5").stat().st_ino, "replace", *folder]


@pytest.mark.filterwarnings("ignore:skipped")
@pytest.mark.parametrize("options", [{}, {"standardize": True}, {"normalize": True}])
def test_a_checkpoint_of_sparse_rows_holds_only_their_values(options, tmp_path):
    X = documents(300, 4000, dtype=np.float64)
    X[5, 9], X[6, 0], path = np.nan, -0.0, tmp_path / "run.h5"
    options = {"on_missing": "skip", "init": X[:2], "random_state": 0, **options}
    for first, second in ((scipy.sparse.csr_matrix(X), X), (X, scipy.sparse.csr_matrix(X))):
        seeder = Seeder(first, **options)
        seeder.take(40)
        seeder.save(path)
        assert (path.stat().st_size < 40 * 4000 * 4) == (first is not X)
        resumed = Seeder.resume(path, second)
        assert np.array_equal(resumed.take(5), seeder.take(5))
        assert np.array_equal(resumed.centers, seeder.centers)
    X[7, np.flatnonzero(X[7])[0]] = 0
    with pytest.raises(ValueError, match="different values"):
        Seeder.resume(path, scipy.sparse.csr_matrix(X))
