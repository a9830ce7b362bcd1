"""The same centers as from a local file, for few requests and few bytes."""

import multiprocessing
import time
import tracemalloc

import fsspec
import h5py
import numpy as np
import pytest
from remote_data import SMALL, WRITERS, X, centers, shards
from systems import fill_the_disk, needs_fork

from incseed import KMeans, MultiTree, Seeder
from incseed._sources.remote import shelf


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_from_both_stores(web, s3, name):
    WRITERS[name](path := web.folder / name)
    s3.upload()
    expected = centers(path)
    assert centers(f"{s3.url}/{name}", storage_options=s3.options) == expected
    assert centers(f"{web.url}/{name}") == expected
    assert web.sent < 1.05 * sum(f.stat().st_size for f in web.folder.rglob("*") if f.is_file())
    assert len(web.log) < (200 if name == "fortran.npy" else 90)  # its rows lie all over the file


@pytest.mark.parametrize("tail", ["set", "set/", "set/*.parquet", "**/[0-2].parquet", "s*t"])
def test_folders_and_patterns(web, s3, tail):
    shards(web.folder / "set")
    (web.folder / "set" / "_SUCCESS").touch()
    s3.upload()
    for marker in ("set/", "set", "set/sub_$folder$", "set/empty/"):
        s3.put(marker)
    assert centers(f"{s3.url}/{tail}", storage_options=s3.options) == centers(X)
    assert centers(f"{web.url}/{tail}") == centers(X)


def test_markers_match_no_pattern_and_a_list_may_mix_places(web, s3):
    shards(web.folder / "set")
    s3.upload()
    for marker in ("set/", "set/sub_$folder$"):
        s3.put(marker)
    assert centers(f"{s3.url}/set/*", storage_options=s3.options) == centers(X)
    assert centers(f"{s3.url}/set/?.parquet", storage_options=s3.options) == centers(X)
    last = (web.folder / "set" / "2.parquet").rename(web.folder / "a b%.parquet")
    mixed = [web.folder / "set/0.parquet", f"{web.url}/set/1.parquet", last.as_uri()]
    assert centers(mixed) == centers(X)


@pytest.mark.parametrize("tail", ["set", "set/*"])
def test_names_sort_as_on_a_disk(web, tail):
    shards(folder := web.folder / "set")
    for number, name in enumerate(["Z g", "Zug", "Zürich"]):
        (folder / f"{number}.parquet").rename(folder / f"{name}.parquet")
    assert centers(f"{web.url}/{tail}") == centers(X)


def test_open_files_and_any_other_file_system(web, s3):
    shards(web.folder / "set")
    s3.upload()
    assert centers(fsspec.open_files(f"{s3.url}/set/*", **s3.options)) == centers(X)
    expected, memory = centers(X[:10_000]), fsspec.filesystem("memory")
    memory.pipe(f"/{s3.name}/0.parquet", (web.folder / "set/0.parquet").read_bytes())
    assert centers(f"memory://{s3.name}") == expected
    for root, options in ((s3.url, s3.options), (web.url, {}), (web.folder, {})):
        closed = fsspec.open(f"{root}/set/0.parquet", **options)
        assert centers(closed) == expected
        with closed as opened:
            assert centers(opened) == expected


@pytest.mark.parametrize(
    ("name", "options", "share"),
    [
        ("a.parquet", {}, 0.62),
        ("a.arrow", {}, 0.55),
        ("columns.parquet", {"columns": [3, 9]}, 0.15),
    ],
)
def test_the_whole_job_fetches_the_columns_in_use_once(web, name, options, share):
    WRITERS[name](path := web.folder / name)
    results = []
    for source in (path, f"{web.url}/{name}"):
        with Seeder(source, random_state=0, **SMALL, **options) as seeder:
            seeder.take(20)
            results.append(seeder.refine(2, exact=True).assign().tobytes())
    assert results[0] == results[1]
    assert web.sent < share * path.stat().st_size


def test_several_ranges_are_in_flight_and_a_look_fetches_little(web, command):
    WRITERS["rows.h5"](web.folder / "a.h5")
    assert "30,000 points" in command(f"info {web.url}/a.h5")[1]
    assert web.sent < 0.05 * X.nbytes
    web.fault = lambda request: time.sleep(0.05)
    web.most_waiting = 0
    centers(f"{web.url}/a.h5", memory_limit="32MiB")
    assert web.most_waiting >= 4


@pytest.mark.parametrize("free", [0, 2**23, "full"])
def test_without_room_each_pass_fetches_within_the_limit(web, monkeypatch, free):
    points = np.tile(X, (6, 1)) + np.arange(6 * len(X), dtype="f4")[:, None]
    for number, part in enumerate(np.split(points, 60)):
        np.save(path := web.folder / f"{number:02}.npy", part)
        web.held[path] = memoryview(path.read_bytes())  # The server's copies would count as ours.
    if free == "full":
        fill_the_disk(monkeypatch)
    else:
        monkeypatch.setattr(shelf, "free_scratch_bytes", lambda: free)
    with Seeder(f"{web.url}/*.npy", random_state=0, memory_limit="16MiB") as seeder:
        tracemalloc.start()
        found = seeder.take(30).tobytes()
        seeder.cost(exact=True)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert 1.5 < web.sent / points.nbytes < 1.3 * seeder.stats.passes
    assert found == centers(points)
    assert peak < 2**24 < points.nbytes


def test_the_other_fronts(web, s3, command):
    with h5py.File(path := web.folder / "a.h5", "w") as file:
        file.update(points=X[:5000], w=np.arange(5000.0))
    s3.upload()
    url, options = f"{s3.url}/a.h5", {"storage_options": s3.options}
    assert centers(url, sample_weight="w", **options) == centers(path, sample_weight="w")
    fitted = KMeans(5, random_state=0, **options).fit(url)
    assert np.array_equal(fitted.labels_, KMeans(5, random_state=0).fit(path).labels_)
    assert np.array_equal(fitted.clustering_.predict(url, **options), fitted.labels_)
    trees = MultiTree.from_hdf5(url, random_state=0, **options), MultiTree(path, random_state=0)
    assert np.array_equal(*(next(tree.iter_centers()) for tree in trees))
    flags = " ".join(f"--storage-options {name}={value}" for name, value in s3.options.items())
    expected = command(f"seed {path} -k 5 --seed 0")[:2]
    assert command(f"seed {url} -k 5 --seed 0 {flags}")[:2] == expected
    assert command(f"seed {path.as_uri()} -k 5 --seed 0")[:2] == expected


def test_dask_workers_fetch_their_own_row_groups(web, s3):
    from distributed import Client

    shards(web.folder / "set")
    s3.upload()
    options = {"dashboard_address": None, "host": "127.0.0.1", "set_as_default": False}
    with Client(n_workers=1, threads_per_worker=2, **options) as client:
        assert centers(f"{s3.url}/set", storage_options=s3.options, client=client) == centers(X)
        with Seeder(f"{web.url}/set", random_state=0, client=client, **SMALL) as seeder:
            seeder.take(30)
            assert web.sent / seeder.stats.passes < 2.5 * X.nbytes
            assert seeder._run.seeding.points.source.portable


@pytest.mark.filterwarnings("ignore:.*fork")
@needs_fork
def test_a_forked_child_makes_its_own_connections(web, s3):
    WRITERS["gzip.h5"](web.folder / "a.h5")
    s3.upload()
    forking = multiprocessing.get_context("fork")
    for source in (fsspec.open(f"{s3.url}/a.h5", **s3.options), f"{web.url}/a.h5"):
        with Seeder(source, random_state=0, **SMALL) as seeder:
            ours, theirs = forking.Pipe()
            child = forking.Process(
                target=lambda s=seeder, pipe=theirs: pipe.send(s.take(30).tobytes()), daemon=True
            )
            child.start()
            assert ours.poll(60)
            assert ours.recv() == seeder.take(30).tobytes() == centers(X)


def test_the_hub_is_read_at_one_commit(web):
    (web.folder / web.commit).mkdir()
    shards(web.folder / web.commit / "data")
    options = {"endpoint": web.url, "token": "hf_dummy"}
    assert centers("hf://datasets/me/set/data", storage_options=options) == centers(X)
    with Seeder("hf://datasets/me/set/*/*.parquet", random_state=0, storage_options=options) as one:
        web.commit, busy = "b" * 40, iter([429] * 3)
        web.fault = lambda request: next(busy, None) if "hf_dummy" in str(request.headers) else 401
        assert one.take(30).tobytes() == centers(X)
    assert not any("main" in target for _, target, _ in web.log if "resolve" in target)
