import os
from pathlib import Path

import h5py
import pytest
from hypothesis import HealthCheck, settings

import incseed
from incseed._analysis.inverted_file import InvertedFile
from incseed._cli import main
from incseed._tuning import Tuning

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def children_import_what_is_tested(tmp_path_factory):
    """In the checkout, a child process would find the unbuilt sources before an installed wheel."""
    tests = {file.parent for file in Path(__file__).parent.rglob("test_*.py")}
    folders = Path(incseed.__file__).parent.parent, *sorted(tests)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", os.pathsep.join(map(str, folders)))
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture
def write_h5(tmp_path):
    """Write an array as the dataset "points" of a new file."""

    def write(points, name="points.h5", beside=None, **layout):
        path = tmp_path / name
        with h5py.File(path, "w") as file:
            file.create_dataset("points", data=points, **layout)
            file.update(beside or {})
        return path

    return write


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line in `tmp_path`; return (status, output, errors)."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def small_samples(monkeypatch):
    """Refinements treat small jobs as they do large ones."""
    tuning = Tuning(small_values=0, min_sample=100, free_work=0)
    monkeypatch.setattr("incseed._refine.refinement.TUNING", tuning)


@pytest.fixture
def probed(small_samples, monkeypatch):
    """The number of rows of each search in an inverted file."""
    searched, search = [], InvertedFile.nearest

    def counted(self, encoded, n_probes=None):
        searched.append(len(encoded))
        return search(self, encoded, n_probes)

    monkeypatch.setattr(InvertedFile, "nearest", counted)
    return searched
