"""No output destroys an input or a good earlier result, however the write ends."""

import contextlib
import errno
import itertools
import json
import os
import re
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
import zarr
from support import blobs, rows_of
from systems import WINDOWS, needs_fork, symlink

from incseed import Seeder
from incseed._run.results.reading import read_centers
from incseed._util import system
from incseed._util.messages import printable

X = blobs(700, 12)
LINES = [
    *(f"seed x.npy -k 30 --seed 0 -o out/c.{suffix}" for suffix in ("h5", "npy", "csv")),
    *(f"assign x.npy --centers c.npy -o out/l.{suffix}" for suffix in ("h5", "npy", "csv")),
    "seed x.npy -k 30 --seed 0 -o out/c.parquet",
    "assign x.npy --centers c.npy -o out/l.parquet",
]
STEPS = ("resize", "flush", "flush_folder", "replace")


@pytest.fixture
def run(command):
    np.save("x.npy", X)
    np.save("c.npy", X[:20])
    os.mkdir("out")
    return command


def contents(pattern="*"):
    return {path.name: path.read_bytes() for path in Path("out").glob(pattern)}


def put_back(files):
    for path in Path("out").iterdir():
        path.unlink()
    for name, data in files.items():
        Path("out", name).write_bytes(data)


@contextlib.contextmanager
def files_of_at_most(size):
    if WINDOWS:  # It has no such limit.
        write_at = system.write_at

        def limited(descriptor, data, offset):
            if offset + memoryview(data).nbytes > size:
                raise OSError(errno.ENOSPC, "full")
            write_at(descriptor, data, offset)

        with mock.patch.object(system, "write_at", limited):
            yield
        return
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def at_step(number, action, steps=STEPS):
    """Call `action` in the place of that one of the writer's system calls."""
    counter = itertools.count()

    class System:
        def __getattr__(self, name):
            if name in steps and next(counter) == number:
                return action
            return getattr(system, name)

    with mock.patch("incseed._util.writing.system", System()):
        yield lambda: next(counter) > number


@pytest.mark.parametrize("line", LINES)
def test_a_full_disk_at_any_size(run, line):
    run(line)
    size = max(map(len, contents().values()))
    run(f"{line} --normalize")
    before = contents()
    for limit in [*range(0, size, size // 8), size - 100, size - 1]:
        with files_of_at_most(limit):
            status, _, errors = run(line)
        assert (status, errors.count("\n"), contents()) == (1, 1, before)
        assert "cannot write" in errors


def test_a_checkpoint_on_a_full_disk(run):
    seeder = Seeder(X, random_state=0)
    seeder.save("out/run.h5")
    before = contents()
    seeder.take(50)
    for limit in range(0, len(before["run.h5"]), 200):
        with files_of_at_most(limit), pytest.raises(OSError, match="cannot write"):
            seeder.save("out/run.h5")
        assert contents() == before


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("earlier", [True, False])
def test_a_failure_of_any_step(run, line, earlier):
    def fail(*arguments):
        raise OSError(errno.EIO, "failed")

    line = line.replace("-k 30", "-k 2")
    if earlier:
        run(f"{line} --normalize")
    before, failures = contents(), 0
    for number in itertools.count():
        with at_step(number, fail, STEPS) as reached:
            status, _, errors = run(line)
            if not reached():
                break
        if status:
            assert (status, errors.count("\n"), contents()) == (1, 1, before)
            failures += 1
        put_back(before)
    assert failures >= 2


@pytest.mark.parametrize("line", LINES)
@needs_fork
def test_a_kill_at_any_step(run, line):
    def visible():
        found = contents("[!.]*")
        if name.endswith(".h5"):  # it holds the time
            with h5py.File(Path("out", name)) as file:
                return {name: [file.attrs["options"], *(file[key][:].tolist() for key in file)]}
        return found

    name = line.rpartition("/")[2]
    run(line)
    new = visible()
    run(f"{line} --normalize")
    old, before = visible(), contents()
    for number in itertools.count():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            child = os.fork()
        if not child:
            with at_step(number, lambda *arguments: os._exit(9), STEPS[1:]):
                os._exit(run(line)[0])
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert visible() in (old, new, {name: old[name]}, {name: new[name]})
        if line.startswith("seed") and visible()[name] == old[name]:
            assert read_centers(f"out/{name}").provenance.space.normalize
        elif line.startswith("seed") and visible() != new:
            errors = run(f"assign x.npy --centers out/{name} -o l.npy")[2]
            assert "was killed" in errors
            assert run(line)[0] == 0
            assert not read_centers(f"out/{name}").provenance.space.normalize
        if status == 0:
            break
        assert status == 9
        put_back(before)
    assert number >= 3


@pytest.mark.parametrize("folder", ["x.zarr", "alias"])
def test_outputs_inside_a_store_are_refused(run, folder):
    zarr.save("x.zarr", X)
    if folder == "alias":
        symlink("alias", "x.zarr")
    assert "is inside the input" in run(f"seed x.zarr -k 2 -o {folder}/c.npy")[2]


def test_outputs_are_checked_before_a_resume_reads_the_data(run, write_h5, monkeypatch):
    rows_of(write_h5(X), 3, checkpoint="run.h5")
    with h5py.File("top.h5", "w") as file:
        file["x"] = h5py.ExternalLink("points.h5", "points")
    monkeypatch.delattr("incseed._data.passes.Scanner.scan")
    assert "is an input file" in run("seed top.h5 -k 5 --checkpoint run.h5 -o points.h5")[2]


def test_a_link_from_the_file_of_centers_is_an_input(run, write_h5):
    write_h5(X[:4])
    with h5py.File("c.h5", "w") as file:
        file["centers"] = h5py.ExternalLink("points.h5", "points")
    assert "is an input file" in run("assign x.npy --centers c.h5 -o points.h5")[2]


@pytest.mark.parametrize(
    ("line", "d", "cause"),
    [("seed -k 1 --init", 128, "with 12 columns"), ("assign --centers", 12, "claims 10,000,000")],
)
def test_the_size_of_centers_is_checked_before_they_are_read(run, line, d, cause):
    with h5py.File("big.h5", "w") as file:
        file.create_dataset("x", (10**7, d), "f4")
    status, _, errors = run(f"{line} big.h5 x.npy -o l.npy")
    assert status == 1
    assert "big.h5" in errors
    assert cause in errors


@pytest.mark.parametrize(
    "text",
    ["", "[]", "[" * 10**5, '{"options": {"source": 1}}', '{"options": {"dataset": []}}'],
    ids=range(5),
)
def test_a_bad_companion_and_its_remedy(run, text):
    Path("c.npy.json").write_text(text)
    assert "c.npy.json does not hold the options of c.npy; remove it" in run(LINES[3])[2]
    os.remove("c.npy.json")
    assert run(LINES[3])[0] == 0


def test_the_offered_memory_limit_works(run):
    errors = run("seed x.npy -k 2 --memory-limit 1KiB")[2]
    assert run(f"seed x.npy -k 2 --memory-limit {errors.split()[-1]}")[0] == 0


@pytest.mark.parametrize(("value", "flags"), [(np.nan, ""), (0, "--normalize")])
def test_the_offered_way_past_a_bad_row_works(run, value, flags):
    np.save("x.npy", np.where(np.arange(len(X))[:, None] == 5, value, X))
    remedy = re.search(r"out with (--.*)", run(f"seed x.npy -k 2 {flags}")[2])[1]
    assert run(f"seed x.npy -k 2 {flags} {remedy}")[0] == 0


def test_names_from_a_file_stay_text(run, write_h5):
    names = ["=cmd|'/c calc'!A1", "red\x1b[31m\u202e"]
    write_h5(np.rec.fromarrays(X.T[:2], names=names), "ab.h5")
    write_h5(np.rec.fromarrays(X.T[:2], names=names[::-1]), "ba.h5")
    run("seed ab.h5 -k 3 -o c.csv --labels l.csv")
    assert "cmd" not in Path("c.csv").read_text() + Path("l.csv").read_text()
    assert json.loads(Path("c.csv.json").read_text())["options"]["column_names"] == names
    errors = run("seed ba.h5 -k 1 --init c.csv")[2]
    assert "red" in errors
    assert errors[:-1].isprintable()
    assert printable("é 名\x1b\n\u202e\udcff") == r"é 名\x1b\n\u202e\udcff"


def test_the_middle_of_a_chain_of_links_is_an_input(run, write_h5):
    write_h5(X)
    for name, target in (("middle.h5", "points.h5"), ("top.h5", "middle.h5")):
        with h5py.File(name, "w") as file:
            file["points"] = h5py.ExternalLink(target, "points")
    for flag in ("-o", "--labels", "--checkpoint"):
        assert "is an input file" in run(f"seed top.h5 -k 3 {flag} middle.h5")[2]


def test_a_plot_does_not_replace_an_input(run):
    os.link("x.npy", "x.png")
    assert "is an input file" in run("elbow x.npy --plot x.png")[2]
    with Seeder(X, checkpoint="run.svg") as seeder, pytest.raises(ValueError, match="is an input"):
        seeder.elbow().plot("run.svg")
