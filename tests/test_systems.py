"""What users meet on Windows and macOS. Most of it can be tried on every system."""

import os
import pickle
import platform
import shutil
import subprocess
import sys
import threading
import warnings
from contextlib import closing, contextmanager
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import blobs, rows_of, start_python
from systems import WINDOWS, only_windows_has

import incseed
from incseed import Clustering, Seeder
from incseed._cli import commands
from incseed._core import simd
from incseed._run.checkpoint import autosave
from incseed._sources import open_source
from incseed._util import system, writing
from incseed._util.errors import InUseError

X = blobs(3000, 4)
CLUSTER = "cluster x.npy -k 3 -o c.csv --labels l.csv --seed"


@pytest.fixture
def run(command):
    np.save("x.npy", X)
    return command


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


# Kernels and readers


def test_the_kernels_are_the_best_that_the_processor_has():
    """NumPy asks the processor with code of its own."""
    core = np._core if np.__version__ >= "2" else np.core
    has = core._multiarray_umath.__cpu_features__
    needs = {
        "avx2": ["AVX2", "FMA3"],
        "avx512": ["AVX512F", "AVX512DQ", "AVX512VL", "AVX512BW"],
        "avx512-vnni": ["AVX512F", "AVX512VNNI"],
    }
    if platform.machine().lower() in ("arm64", "aarch64"):
        needs = {"dotprod": ["ASIMDDP"]}
    expected = {level for level, names in needs.items() if all(map(has.get, names))}
    assert set(simd.available_levels()) & set(needs) == expected
    assert simd.current_level() == simd.available_levels()[-1]


@pytest.mark.parametrize("layout", [{}, {"chunks": (500, 4)}, {"chunks": (1000, 2)}])
def test_hdf5_is_read_directly_and_not_through_its_library(write_h5, monkeypatch, layout):
    """The library reads on one thread at a time."""
    read_at, counts = system.read_at, []
    with closing(open_source(write_h5(X, **layout))) as source:
        monkeypatch.setattr(system, "read_at", lambda *a: counts.append(read_at(*a)) or counts[-1])
        assert np.array_equal(source.read(0, len(X), np.empty_like(X)), X)
    assert sum(counts) > 0.8 * X.nbytes


def test_longdouble_which_some_systems_make_float64():
    with Seeder(X.astype(np.longdouble), random_state=0) as seeder:
        seeder.take(5)
        model = seeder.refine()
        labels = model.assign()
    assert np.array_equal(model.predict(X.astype(np.longdouble)), labels)
    assert model.predict(X[7].astype(np.longdouble)) == labels[7]


# Paths


def test_a_pattern_has_one_order_on_every_system(run):
    names = ["Run2", "run1-b", "run1", "run10"]
    for name, part in zip(names, np.split(X, 4), strict=True):
        os.mkdir(name)
        np.save(f"{name}/a.npy", part)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*sorts by number")
        assert rows_of(os.path.join("*", "a.npy"), 20) == rows_of(X, 20)


def test_a_pattern_in_the_single_quotes_that_cmd_leaves(run):
    assert "cmd.exe removes only double quotes" in run("seed '*.npy' -k 2")[2]


@pytest.mark.parametrize("name", ["a.npy", "a b#%é.npy"])
def test_file_urls(tmp_path, name):
    np.save(path := tmp_path / name, X)
    for url in (path.as_uri(), path.as_uri().replace("file://", "file://localhost")):
        assert rows_of(url, 5) == rows_of(X, 5)


def test_stored_paths_suit_every_system(run):
    os.mkdir("data")
    np.save("data/a.npy", X)
    with Seeder(os.path.join("data", "*.npy"), checkpoint="run.h5") as seeder:
        seeder.take(3)
        pickled = pickle.dumps((seeder, seeder.elbow(), seeder.refine()))
    with h5py.File("run.h5") as file:
        description = file["description"][()].decode()
    assert '"relative_paths": ["data/a.npy"]' in description and "\\" not in description
    assert b"pathlib" not in pickled


@only_windows_has("drives")
def test_a_checkpoint_on_another_drive_than_the_data(tmp_path):
    np.save(tmp_path / "a.npy", X)
    share = Path(rf"\\localhost\{tmp_path.drive[0]}$", *tmp_path.parts[1:])
    other = next((p for p in (Path(__file__).parent, share) if p.drive != tmp_path.drive), None)
    if not os.access(other, os.W_OK):
        pytest.skip("no second drive is writable")
    try:
        rows = rows_of(tmp_path / "a.npy", 5, checkpoint=other / "run.h5")
        with Seeder.resume(other / "run.h5") as seeder:
            assert seeder.indices.tolist() == rows
    finally:
        (other / "run.h5").unlink(missing_ok=True)


def test_an_open_file_is_found_after_a_change_of_folder(write_h5, tmp_path, monkeypatch):
    path = write_h5(X)
    monkeypatch.chdir(tmp_path)
    with h5py.File(path.name) as file:
        monkeypatch.chdir(tmp_path.parent)
        with closing(open_source(file["points"])) as source:
            assert source.files[0].samefile(path)


def test_outputs_that_differ_only_in_case(run):
    ignores_case = Path("X.NPY").exists() or sys.platform == "darwin"
    status, _, errors = run("cluster x.npy -k 3 -o Out.csv --labels out.csv")
    assert (status, "would write the same file" in errors) == (int(ignores_case), ignores_case)


@pytest.mark.skipif(WINDOWS, reason="this imitates macOS, which takes POSIX")
@pytest.mark.parametrize("names", [("Out.csv", "out.csv"), ("\xe9.csv", "e\u0301.csv")])
def test_outputs_that_macos_takes_for_one(run, monkeypatch, names):
    monkeypatch.setattr(sys, "platform", "darwin")
    assert "the same file" in run("seed x.npy -k 3 -o {} --labels {}".format(*names))[2]


@only_windows_has("such rules")
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("a?.csv", "does not allow"),
        ("12:30.csv", "does not allow"),
        ("aux.csv", "does not allow|a device"),
        ("protected.csv", "is read-only"),
        ("Q:/absent/c.csv", "does not exist"),
    ],
)
def test_outputs_that_windows_refuses_are_refused_first(run, name, cause):
    Path("protected.csv").touch(0o444)
    with Seeder(X) as seeder, pytest.raises(OSError, match=cause):
        seeder.take(3)
        seeder.refine().write_labels(name)


# Pipes


@pytest.mark.parametrize("line", ["cluster t.csv -k 3", "info t.csv"])
def test_a_pipe_in_code_page_1252(run, line):
    np.savetxt("t.csv", X, delimiter=",", header="Δt,é,c,d", comments="", encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    words = [sys.executable, "-m", "incseed", *line.split()]
    done = subprocess.run(words, env=environment, capture_output=True, check=True)
    assert "\\u0394t" in done.stdout.decode("cp1252") and "é" in done.stdout.decode("cp1252")


# Files that another program has open


@pytest.fixture
def holding(monkeypatch):
    """Hold a file open. Other systems are made to refuse what Windows then refuses."""
    monkeypatch.setattr(writing, "_PATIENCE_SECONDS", 0.05)
    held = set()

    def refuse(*paths):
        if held & set(paths):
            raise InUseError(f"{paths[-1]} is open in another program")

    if not WINDOWS:
        monkeypatch.setattr(system, "check_not_in_use", refuse)
        monkeypatch.setattr(system, "replace", lambda *paths: refuse(*paths) or os.replace(*paths))

    @contextmanager
    def hold(name):
        with open(name, "rb"):
            held.add(Path(name).resolve())
            try:
                yield
            finally:
                held.clear()

    return hold


@pytest.mark.parametrize("name", ["c.csv", "l.csv", "l.csv.json"])
def test_an_open_output_is_refused_before_the_work(run, holding, monkeypatch, name):
    run(f"{CLUSTER} 0")
    before = files()
    monkeypatch.delattr("incseed._data.passes.Scanner.scan")
    with holding(name):
        status, _, errors = run(f"{CLUSTER} 1")
    assert (status, files()) == (1, before)
    assert f"{name} is open in another program; close it" in errors


@pytest.mark.parametrize("name", ["c.csv", "l.csv", "l.csv.json"])
def test_an_output_that_is_opened_during_the_work_loses_nothing(run, holding, monkeypatch, name):
    run(f"{CLUSTER} 1")
    new = files()
    run(f"{CLUSTER} 0")
    Path(f"{name[0]}.new.csv").write_text("the user's own")
    old, fit, viewer = files(), commands.fit, holding(name)
    monkeypatch.setattr(commands, "fit", lambda *a: viewer.__enter__() or fit(*a))
    status, output, errors = run(f"{CLUSTER} 1")
    viewer.__exit__(None, None, None)
    pair = [f"{name[0]}.csv", f"{name[0]}.csv.json"]
    kept = {each.replace(".csv", ".new2.csv"): new[each] for each in pair}
    assert files() == old | {key: new[key] for key in new if key not in pair} | kept
    assert (status, output) == (1, "") and " and ".join(kept) in errors and "close it" in errors


def test_a_file_that_is_held_for_a_moment_is_replaced(run, holding, monkeypatch):
    monkeypatch.setattr(writing, "_PATIENCE_SECONDS", 60)
    with Seeder(X) as seeder:
        seeder.take(3)
        model = seeder.refine()
    Path("model.h5").touch()
    scanner = holding("model.h5")
    scanner.__enter__()
    threading.Timer(0.2, scanner.__exit__, [None] * 3).start()
    model.save("model.h5")
    assert np.array_equal(Clustering.load("model.h5").centers, model.centers)


def test_a_checkpoint_that_is_being_read_does_not_end_the_run(run, holding, monkeypatch):
    monkeypatch.setattr(autosave, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(autosave, "_WORK_PER_SAVE", 0)

    def saved(name):
        with Seeder.resume(name) as seeder:
            return seeder.indices.tolist()

    rows_of("x.npy", 5, checkpoint="run.h5")
    with holding("run.h5"), pytest.warns(UserWarning, match="run.new.h5; close it"):
        seeder = Seeder("x.npy", checkpoint="run.h5")
        seeder.take(5)
        seeder.take(5)
        seeder.save("run.h5")
    assert (saved("run.h5"), saved("run.new.h5")) == (rows_of(X, 5), rows_of(X, 15))
    seeder.close()
    assert (saved("run.h5"), sorted(files())) == (rows_of(X, 15), ["run.h5", "x.npy"])


@only_windows_has("locks that keep readers out")
def test_an_input_that_its_writer_keeps_to_itself(run):
    import _winapi

    handle = _winapi.CreateFile("x.npy", _winapi.GENERIC_WRITE, 0, 0, _winapi.OPEN_EXISTING, 0, 0)
    errors = run("seed x.npy -k 2")[2]
    _winapi.CloseHandle(handle)
    assert "x.npy is locked by a program" in errors


# Installing


def test_a_source_folder_that_is_not_built_says_so(tmp_path):
    built = shutil.ignore_patterns("*.so", "*.pyd", "__pycache__")
    shutil.copytree(Path(incseed.__file__).parent, tmp_path / "incseed", ignore=built)
    errors = start_python("-c", "import incseed", cwd=tmp_path).communicate()[1]
    assert f"in {tmp_path / 'incseed'}, a source folder whose extensions are not built" in errors
