"""A real cluster of separate processes gives what one machine gives."""

import contextlib
import os
import pickle
import signal
import time

import dask.array as da
import h5py
import numpy as np
import oracle
import psutil
import pytest
from distributed import Client, LocalCluster
from support import blobs, embeddings, figures, refined, rows_of, start_python
from systems import windows_lacks

from incseed import Seeder
from incseed._cli import main
from incseed._data.passes.tally import Tally
from incseed._util.progress import Progress

X = blobs(90_000, 6, clusters=9, spread=0.05)
WEIGHTS = np.arange(len(X)) % 4


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def shards(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shards")
    for number, rows in enumerate(np.split(np.arange(len(X)), [10, 40_000])):
        with h5py.File(folder / f"{number}.h5", "w") as file:
            file.create_dataset(
                "points", data=X[rows], chunks=(min(len(rows), 3000), 3), compression="gzip"
            )
            file["w"] = WEIGHTS[rows]
    return sorted(folder.iterdir())


def during_a_pass(monkeypatch, action, finished=1):
    """Call `action` once, when so many tasks have finished."""
    pending = [action, *[lambda: None] * (finished - 1)]

    @contextlib.contextmanager
    def reading(self, number, rows):
        yield lambda rows: pending and pending.pop()()

    monkeypatch.setattr(Progress, "reading", reading)
    return pending


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"memory_limit": "1MiB"},
        {"sample_weight": "w"},
        {"sample_weight": WEIGHTS},
        {"n_local_trials": 4, "memory_limit": "1MiB"},
        {"standardize": True, "sample_weight": "w"},
        {"normalize": True, "init": X[:3, :2], "columns": [0, 4]},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_sequence_is_that_of_one_machine(client, shards, options):
    assert rows_of(shards, 400, client=client, **options) == rows_of(shards, 400, **options)


def test_centroids_and_labels_by_cells_are_those_of_one_machine(client, probed):
    wide = embeddings(20_000)
    there, here = refined(wide, 256, 4, client=client), refined(wide, 256, 4)
    assert probed and figures(there) == figures(here)
    assert np.array_equal(there.assign(exact=False), here.assign(exact=False))


def test_centroids_of_skewed_rows_are_those_of_one_machine(client):
    skewed = np.random.default_rng(0).lognormal(0, 2, (150_000, 3))
    init = np.r_[skewed[:11], [[-1e3, 0, 0]]]
    there = refined(skewed, 0, 3, client=client, init=init)
    assert figures(there) == figures(refined(skewed, 0, 3, init=init))


def test_the_driver_reads_only_the_first_center(client, shards, monkeypatch, capsys):
    seeder = Seeder(shards, client=client, random_state=0, progress=True)
    source, reads = type(seeder._run.seeding.points.source), []
    read = source.read
    monkeypatch.setattr(
        source, "read", lambda *given: (reads.append(given[2] - given[1]), read(*given))[1]
    )
    seeder.take(100)
    assert seeder.indices.tolist() == oracle.race(X, 100, 0)
    assert reads == [1]
    assert seeder.stats.rows_read == len(X) * seeder.stats.passes
    assert "finding candidates" in capsys.readouterr().err


def test_arrays_as_sources(client):
    lazy = da.from_array(X, chunks=(20_000, 4))
    expected = rows_of(X, 100)
    for source in (lazy, client.persist(lazy + 0), X):
        assert rows_of(source, 100, client=client) == expected
    assert rows_of(lazy, 100) == expected


def test_cost_elbow_and_assign(client, shards, tmp_path):
    here, there = (
        Seeder(shards, random_state=0, sample_weight="w", client=each) for each in (None, client)
    )
    here.take(30), there.take(30)
    for exact in (False, True):
        np.testing.assert_allclose(there.cost_curve(exact), here.cost_curve(exact), rtol=1e-12)
    assert there.elbow().k == here.elbow().k == 9
    with h5py.File(tmp_path / "labels.h5", "w") as file:
        there.assign(file.create_dataset("labels", (len(X),), "i4"))
        assert np.array_equal(file["labels"], here.assign())


def test_checkpoints_move_between_cluster_and_laptop(client, shards, tmp_path):
    for each in (client, None, client):
        rows = rows_of(shards, 50, client=each, checkpoint=tmp_path / "run.h5")
    assert rows == rows_of(X, 150)


def test_the_command(client, shards, tmp_path):
    options = ["-k", "40", "--seed", "0", "-o", str(tmp_path / "c.npy")]
    assert main(["seed", *map(str, shards), *options, "--scheduler", client.scheduler.address]) == 0
    assert np.array_equal(np.load(tmp_path / "c.npy"), X[rows_of(X, 40)])


def test_what_comes_back_does_not_grow_with_n(client, write_h5, monkeypatch):
    sizes, merge = [], Tally.merge
    monkeypatch.setattr(
        Tally,
        "merge",
        lambda self, part: (sizes.append(len(pickle.dumps(part))), merge(self, part)),
    )
    for n in (100_000, 1_000_000):
        next(Seeder(write_h5(blobs(n, 2), f"{n}.h5"), client=client, memory_limit="4MiB"))
    assert len(sizes) == 2
    assert sizes[1] < 1.3 * sizes[0]


@pytest.mark.parametrize("method", ["tree", "rejection"])
def test_the_papers_methods_are_refused(client, shards, method):
    with pytest.raises(ValueError, match=method):
        Seeder(shards, client=client, method=method)


def test_bad_values_are_named(client, write_h5):
    points = X.copy()
    points[70_001, 2] = np.nan
    with pytest.raises(ValueError, match="NaN .* row 70001, column 2"):
        rows_of(write_h5(points), 3, client=client)


@windows_lacks("way to delete an HDF5 file that is open")
def test_a_file_that_workers_cannot_see(client, write_h5):
    path = write_h5(X)
    seeder = Seeder(path, client=client)
    path.unlink()  # the driver still has it open
    with pytest.raises(OSError, match="Dask worker .* cannot read the data.*points.h5"):
        next(seeder)


def test_a_worker_with_another_version(client, shards):
    def set_version(version):
        import incseed

        incseed.__version__ = version or incseed._version.__version__

    client.run(set_version, "0.0.1")
    try:
        with pytest.raises(ValueError, match="Dask worker .* has incseed version 0.0.1"):
            rows_of(shards, 3, client=client)
    finally:
        client.run(set_version, None)


@pytest.mark.parametrize("finished", [1, 5])
def test_ctrl_c_cancels_the_tasks(client, shards, monkeypatch, finished):
    def tasks_left(dask_scheduler):
        return [key for key in dask_scheduler.tasks if str(key).startswith("incseed")]

    seeder = Seeder(shards, client=client, random_state=0)
    during_a_pass(monkeypatch, lambda: signal.raise_signal(signal.SIGINT), finished)
    with pytest.raises(KeyboardInterrupt) as stop:  # which keeps the frames and their futures alive
        seeder.take(50)
    deadline = time.monotonic() + 20
    while client.run_on_scheduler(tasks_left) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert stop.traceback
    assert client.run_on_scheduler(tasks_left) == []
    seeder.take(50)
    assert seeder.indices.tolist() == rows_of(X, 50)


def test_a_worker_killed_during_a_pass(client, shards, monkeypatch):
    victim = next(iter(client.run(os.getpid).values()))
    pending = during_a_pass(monkeypatch, lambda: psutil.Process(victim).kill())
    assert rows_of(shards, 400, client=client) == rows_of(X, 400)
    assert not pending
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()


def test_a_worker_added_during_a_pass(client, shards, monkeypatch):
    def add_worker():
        client.cluster.scale(3)
        client.wait_for_workers(3)

    during_a_pass(monkeypatch, add_worker)
    assert rows_of(shards, 400, client=client, memory_limit="1MiB") == rows_of(X, 400)
    assert len(client.nthreads()) == 3


def test_a_lost_scheduler_is_one_line(shards):
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        line = f"seed {shards[1]} --dataset points -k 5 --scheduler {cluster.scheduler_address}"
        child = start_python(
            "-m", "incseed", *line.split(), DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="3s"
        )
        assert "waiting for one" in child.stderr.readline()
    with child:
        errors = child.communicate(timeout=120)[1]
    assert (child.returncode, errors.count("\n")) == (1, 1), errors
    assert "scheduler was lost" in errors


@pytest.mark.parametrize("more", ["file", "array"])
def test_extending(client, shards, more):
    def rows(**options):
        with Seeder(shards[:2], random_state=0, sample_weight="w", **options) as seeder:
            seeder.take(20)
            if more == "file":
                seeder.extend(shards[2])
            else:
                seeder.extend(X[40_000:], sample_weight=WEIGHTS[40_000:])
            seeder.take(50)
            return seeder.indices.tolist()

    assert rows(client=client) == rows()
