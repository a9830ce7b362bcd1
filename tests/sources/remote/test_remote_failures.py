"""A store that fails gives a clear error or the right centers, and no secret gets out."""

import copy
import pickle
import signal
import sys
import threading
import traceback
from pathlib import Path

import fsspec
import h5py
import numpy as np
import pytest
from remote_data import SMALL, WRITERS, X, centers, shards
from support import run_python
from systems import stoppable_command

from incseed import Clustering, KMeans, MultiTree, Seeder
from incseed._util.urls import Url

SIGNED = "?X-Amz-Credential=ab%2Fcd&X-Amz-Signature=topsecret"


@pytest.fixture
def stores(web):
    """The web server's a.npy, by each driver."""
    (web.folder / "bucket").mkdir()
    np.save(web.folder / "bucket/a.npy", X)
    retries = {"retries": {"total_max_attempts": 1}}
    s3 = {"endpoint_url": web.url, "key": "k", "secret": "dummy", "config_kwargs": retries}
    return [(f"{web.url}/bucket/a.npy", None), ("s3://bucket/a.npy", s3)]


@pytest.mark.parametrize("rows", [len(X), 100])
def test_an_object_that_is_replaced(web, s3, rows):
    memory = fsspec.filesystem("memory")
    for root, options in ((web.url, None), (s3.url, s3.options), (f"memory://{s3.name}", None)):

        def put(points):
            np.save(web.folder / "a.npy", points)
            s3.upload()
            memory.pipe(f"/{s3.name}/a.npy", (web.folder / "a.npy").read_bytes())

        put(X)
        with Seeder(f"{root}/a.npy", storage_options=options) as seeder:
            put(X[:rows] + 1)
            with pytest.raises(OSError, match="a.npy has changed since it was opened"):
                seeder.take(5)


def test_a_server_that_ignores_ranges(web, stores):
    for url, options in stores:
        web.fault = lambda request: "whole" if request.start else None
        assert centers(url, storage_options=options) == centers(X)
    web.ranges, web.log = False, []
    assert centers(stores[0][0]) == centers(X)
    assert len(web.log) == 2


@pytest.mark.parametrize("ranges", [True, False])
def test_a_server_that_compresses_and_tells_no_version(web, stores, ranges):
    web.gzip, web.tags, web.ranges = True, False, ranges
    assert centers(stores[0][0]) == centers(X)
    assert web.sent < 1.1 * X.nbytes


@pytest.mark.parametrize("trouble", [429, 503, "cut"])
def test_a_failure_that_passes(web, stores, trouble):
    for url, options in stores[: 1 + (trouble == "cut")]:  # s3fs repeats the others by itself
        troubles = iter([trouble] * 4)
        web.fault = lambda request, left=troubles: next(left, None) if request.start else None
        assert centers(url, storage_options=options) == centers(X)
        assert not [*troubles]


@pytest.mark.parametrize(
    ("status", "kind", "words", "requests"),
    [
        (404, FileNotFoundError, "does not exist", 4),
        (403, PermissionError, "is refused .*storage_options", 1),
        (503, OSError, r"after 5 tries \(HTTP 503", 5),
    ],
)
def test_a_failure_that_lasts(web, status, kind, words, requests):
    web.fault = lambda request: status
    with pytest.raises(kind, match=words) as caught:
        Seeder(f"{web.url}/a.npy{SIGNED}")
    assert len(web.log) == requests
    assert "topsecret" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("name", ["two.zarr", "gzip.h5", "rows.h5", "lzf.h5", "a.npz", "a.parquet"])
def test_no_library_hides_a_refusal_and_a_run_goes_on_after_it(web, name):
    WRITERS[name](web.folder / name)
    url = f"{web.url}/{name}"

    def refusing(request):
        return 403 if (request.start or 0) > 2**20 or request.path.endswith("/3.1") else None

    web.fault = refusing
    with pytest.raises(PermissionError, match="is refused"):
        centers(url)
    web.fault = lambda request: None
    with Seeder(url, random_state=0, **SMALL) as seeder:
        web.fault = refusing
        if name != "a.npz":  # which was unpacked
            with pytest.raises(PermissionError, match="is refused"):
                seeder.take(30)
        web.fault = lambda request: None
        assert seeder.take(30).tobytes() == centers(X)


def test_what_cannot_be_read_is_named(web, s3, monkeypatch):
    (web.folder / "empty.npy").touch()
    (web.folder / "nothing").mkdir()
    with h5py.File(web.folder / "outside.h5", "w") as file:
        file.create_dataset("points", (4, 4), "f4", external=[(sys.executable, 0, 64)])
    for url, words in {
        f"{s3.url}/a.npy": "a.npy does not exist",
        f"{s3.url}x/a.npy": "does not exist",
        f"{s3.url}/*.npy": "no file matches",
        f"{web.url}/empty.npy": r"empty \(0 bytes\)",
        f"{web.url}/nothing": "is a web page",
        f"{web.url}/outside.h5": "draws on other files",
        "nosuch://a/b.npy": "Protocol not known",
        f"simplecache::{s3.url}/a.npy": "chains file systems",
    }.items():
        with pytest.raises((OSError, ValueError), match=words):
            Seeder(url, storage_options=s3.options if url.startswith("s3") else None)
    with pytest.raises(PermissionError, match="locate credentials"):
        Seeder(f"{s3.url}/a.npy", storage_options={"endpoint_url": s3.options["endpoint_url"]})
    monkeypatch.setitem(sys.modules, "gcsfs", None)
    with pytest.raises(OSError, match=r"pip install 'incseed\[remote\]' gcsfs"):
        Seeder("gs://bucket/a.npy")


def test_an_output_at_a_url_is_refused_before_any_request(web, stores, command):
    url = stores[0][0]
    for flags in ("-o s3://b/c.h5", "--labels s3://b/l.csv", f"--checkpoint {url}.h5{SIGNED}"):
        status, _, errors = command(f"seed {url} -k 2 {flags}")
        assert (status, "must be local" in errors, "topsecret" in errors) == (1, True, False)
    with pytest.raises(ValueError, match="must be local"):
        KMeans(2, checkpoint="s3://b/run.h5").fit(url)
    with pytest.raises(ValueError, match="must be local"):
        Clustering.load("s3://b/c.h5")
    for source, weights in ((X, url + SIGNED), (Path(url + SIGNED), None)):
        with pytest.raises((OSError, ValueError), match="must be local|broken the URL") as caught:
            Seeder(source, sample_weight=weights)
        assert "topsecret" not in str(caught.value)
    assert not web.log


@pytest.mark.parametrize("name", ["a.parquet", "lzf.h5", "two.zarr"])
def test_ctrl_c_gets_through_a_stalled_read(web, name):
    WRITERS[name](web.folder / name)
    stalled = threading.Event()

    def stall(request):
        if 2**20 < (request.start or 0) < 2**22 or request.path.endswith("/3.1"):
            stalled.set()
            web.released.wait()

    web.fault = stall
    line = f"seed {web.url}/{name} -k 5 --threads 2 --memory-limit 8MiB"
    with stoppable_command(line) as (child, send):
        assert stalled.wait(60)
        threading.Timer(0.5, send, [signal.SIGINT]).start()
        assert child.communicate(timeout=20)[1] == "incseed: stopped\n"


def test_a_collection_on_the_drivers_thread_does_not_wait_for_h5py(web):
    WRITERS["gzip.h5"](web.folder / "a.h5")
    code = """
        import faulthandler, gc, sys, h5py, incseed
        from incseed._sources.remote.shelf import DiskSlot
        faulthandler.dump_traceback_later(30, exit=True)
        litter, write = [h5py.h5s.create_simple((1,)) for _ in range(1000)], DiskSlot.write

        def littering(*arguments):
            circle = [litter.pop()]
            circle.append(circle)
            del circle
            if gc.isenabled():
                gc.collect(0)
            write(*arguments)

        DiskSlot.write = littering
        print(len(incseed.Seeder(sys.argv[1], memory_limit="8MiB").take(5)), gc.isenabled())
    """
    assert run_python(code, f"{web.url}/a.h5") == "5 True\n"


def test_presigned_urls(web, s3, tmp_path):
    np.save(web.folder / "a.npy", X)
    s3.upload()
    signed = s3.client.generate_presigned_url("get_object", {"Bucket": s3.name, "Key": "a.npy"})
    assert centers(signed) == centers(X)
    web.fault = lambda got: None if (got.command, got.path) == ("GET", f"/a.npy{SIGNED}") else 403
    url = f"{web.url}/a.npy{SIGNED}"
    centers(url, 10, checkpoint=tmp_path / "run.h5")
    with pytest.raises(ValueError, match="never stored; pass the URL again as source="):
        Seeder.resume(tmp_path / "run.h5")
    with Seeder.resume(tmp_path / "run.h5", url) as seeder:
        seeder.take(20)
        assert seeder.centers.tobytes() == centers(X)


def test_a_checkpoint_finds_new_shards_and_refuses_changed_ones(web, s3, tmp_path):
    shards(folder := web.folder / "set", 1)
    s3.upload()
    options, path = {"storage_options": s3.options}, tmp_path / "run.h5"
    local = Seeder(folder / "*.parquet", random_state=0)
    with Seeder(f"{s3.url}/set/*.parquet", random_state=0, checkpoint=path, **options) as seeder:
        for each in (local, seeder):
            each.take(5)
        shards(folder, 2, first=1)
        s3.upload("set/1.parquet")
        assert seeder.extend() == local.extend() == 10_000
    shards(folder, 3, first=2)
    s3.upload("set/2.parquet")
    local.extend()
    with Seeder.resume(path, extend=True, **options) as seeder:
        assert np.array_equal(seeder.take(20), local.take(20))
        assert seeder.locate(29_999) == (f"{s3.url}/set/2.parquet", 9_999)
        s3.put("set/0.parquet", (folder / "1.parquet").read_bytes())
        with pytest.raises(ValueError, match="old rows differ"):
            seeder.extend()


@pytest.mark.parametrize("way", ["options", "key in URL", "login", "signature"])
def test_credentials_reach_no_file_pickle_or_message(web, s3, tmp_path, command, way):
    np.save(web.folder / "a.npy", X[:3000])
    s3.upload()
    where = {"endpoint_url": s3.options["endpoint_url"]}
    url, options = {
        "options": (f"{s3.url}/*.npy", s3.options | {"secret": "topsecret"}),
        "key in URL": (f"s3://KEY:top/topsecret@{s3.name}/*.npy", where),
        "login": (web.url.replace("//", "//me:topsecret@") + "/*.npy", {}),
        "signature": (f"{web.url}/a.npy{SIGNED}", {}),
    }[way]
    if way == "login":
        web.fault = lambda request: None if "Authorization" in request.headers else 401
    with Seeder(url, random_state=0, storage_options=options) as seeder:
        seeder.take(3)
        fitted = KMeans(3, storage_options=options).fit(url)
        tree = MultiTree.from_hdf5(url, storage_options=options)
        things = seeder, seeder.refine(), seeder.elbow(), fitted, tree
        seen = [pickle.dumps(things), repr((things, seeder.locate([0]))).encode()]
        twin = copy.deepcopy(seeder)
        assert np.array_equal(twin.take(3), seeder.take(3))
    assert np.array_equal(pickle.loads(pickle.dumps(fitted)).predict(url), fitted.labels_)
    flags = " ".join(f"--storage-options {name}={value}" for name, value in options.items())
    for rest in ("-o c.npy --labels l.h5 --checkpoint r.h5", "--columns x", "--typo s=topsecret"):
        seen.append(repr(command(f"seed {url} -k 3 --progress {flags} {rest}")).encode())
    seen += [(tmp_path / name).read_bytes() for name in ("c.npy.json", "l.h5", "r.h5")]
    assert not [text for text in seen if b"topsecret" in text]


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://token@host/a?download=true", "https://***@host/a?download=true"),
        ("http://host:80/a@b.npy?id=1", "http://host:80/a@b.npy?***"),
        ("hf://datasets/me/set@v1/a?.npy", "hf://datasets/me/set@v1/a?.npy"),
        ("az://box@account/a.npy?sig=x", "az://box@account/a.npy?***"),
        ("sftp://me:p@ss@host/a", "sftp://***@host/a"),
    ],
)
def test_what_a_url_shows(text, shown):
    assert (str(Url(text)), Url(text).text, str(Url(shown))) == (shown, text, shown)
