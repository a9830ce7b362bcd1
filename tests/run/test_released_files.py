"""Files that released versions wrote. Add a folder for each new version, and never change one."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from support import RELEASED, rows_of

from incseed import Clustering, Seeder
from incseed._run.results.reading import read_centers

FOLDER = RELEASED / "checkpoints" / "v1"
ROWS = json.loads((FOLDER / "rows.json").read_text())
GROWN = FOLDER.with_name("v2")  # extended by part-a.npy, after 10 centers of part-b.npy
GROWN_ROWS = json.loads((GROWN / "rows.json").read_text())


@pytest.mark.parametrize("name", ROWS)
def test_a_checkpoint_goes_on_with_its_rows(name):
    with Seeder.resume(FOLDER / f"{name}.h5") as seeder, h5py.File(FOLDER / f"{name}.h5") as file:
        assert np.array_equal(seeder.centers, file["centers"])
        assert seeder.indices.tolist() == ROWS[name][:20]
        seeder.take(100)
        assert seeder.indices.tolist() == ROWS[name]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("exact", {}),
        ("greedy", {"n_local_trials": 4, "columns": [0, 1]}),
        ("tree", {"method": "tree"}),
        ("rejection", {"method": "rejection", "c": 1.5}),
    ],
)
def test_a_seed_gives_the_rows_of_stream_version_1(name, options):
    assert rows_of(FOLDER / "points.h5", 120, 1, **options) == ROWS[name]


@pytest.mark.parametrize("suffix", ["h5", "npy", "csv"])
def test_a_file_of_centers_opens(suffix):
    model = Clustering.load(FOLDER / f"centers.{suffix}")
    with h5py.File(FOLDER / "points.h5") as file:
        assert np.array_equal(model.centers.astype("f4"), file["points"][:][ROWS["exact"][:5]])
    assert read_centers(str(FOLDER / f"centers.{suffix}")).provenance.options["random_state"] == 1
    assert model.predict(FOLDER / "points.h5")[ROWS["exact"][:5]].tolist() == [0, 1, 2, 3, 4]
    assert model.counts is model.cost is None


@pytest.mark.parametrize("name", ROWS)
def test_a_first_version_checkpoint_can_be_extended(name, tmp_path):
    shutil.copy(FOLDER / f"{name}.h5", tmp_path / "run.h5")
    for copy in ("points.h5", "more-points.h5"):
        shutil.copy(FOLDER / "points.h5", tmp_path / copy)
    with Seeder.resume(tmp_path / "run.h5", tmp_path / "*points.h5", extend=True) as seeder:
        assert seeder.indices.tolist() == ROWS[name][:20]
        seeder.take(40)
        files = [Path(file).name for file in seeder.locate(seeder.indices)[0]]
    assert (set(files[:20]), set(files[20:])) == ({"points.h5"}, {"points.h5", "more-points.h5"})


@pytest.mark.parametrize("name", GROWN_ROWS)
def test_an_extended_checkpoint_goes_on_with_its_rows(name):
    with Seeder.resume(GROWN / f"{name}.h5") as seeder, h5py.File(GROWN / f"{name}.h5") as file:
        assert np.array_equal(seeder.centers, file["centers"])
        seeder.take(40)
        assert seeder.indices.tolist() == GROWN_ROWS[name]


def test_standardized_centers_open():
    stored = Clustering.load(GROWN / "centers.npy")
    with h5py.File(GROWN / "standardized.h5") as file:
        assert np.array_equal(stored.centers, file["centers"])
        assert np.array_equal(stored.scales, file["scales"])


@pytest.mark.parametrize("name", ["refined", "refining"])
def test_a_checkpoint_with_an_earlier_kind_of_refinement_refines_anew(name):
    with Seeder(GROWN / "part-b.npy", random_state=1) as fresh:
        fresh.take(6)
        expected = fresh.refine(9).centers
    with Seeder.resume(GROWN / f"{name}.h5") as seeder:
        assert np.array_equal(seeder.refine(9).centers, expected)


def test_its_finished_centroids_are_the_start_once_the_data_has_grown():
    with Seeder.resume(GROWN / "refined.h5") as seeder, h5py.File(GROWN / "refined.h5") as file:
        rows, stored = np.load(GROWN / "part-b.npy"), file["refinement/centers"][:]
        seeder.extend(rows)
        np.testing.assert_allclose(seeder.refine().centers, stored, 1e-5, 1e-6)


def test_a_model_is_the_finished_refinement_or_else_the_seeds():
    with h5py.File(GROWN / "refined.h5") as file:
        centers = Clustering.load(GROWN / "refined.h5").centers
        assert np.array_equal(centers, file["refinement/centers"][:].astype(centers.dtype))
    with h5py.File(GROWN / "refining.h5") as file, pytest.warns(match="so its seeds are used"):
        assert np.array_equal(Clustering.load(GROWN / "refining.h5").centers, file["centers"])
    with h5py.File(FOLDER / "exact.h5") as file:
        assert np.array_equal(Clustering.load(FOLDER / "exact.h5").centers, file["centers"])


MISREAD = FOLDER.with_name("v2-misread")
MISREAD_ROWS = json.loads((MISREAD / "rows.json").read_text())


@pytest.mark.filterwarnings("ignore:line 9")
@pytest.mark.parametrize("name", ["gap", "sparse"])
def test_an_older_digest_is_checked_the_old_way_and_kept(name, tmp_path):
    with Seeder.resume(MISREAD / f"{name}.h5") as seeder:
        seeder.take(2)
        seeder.save(tmp_path / "run.h5")
    with Seeder.resume(tmp_path / "run.h5") as seeder:
        seeder.take(3)
        assert seeder.indices.tolist() == MISREAD_ROWS[name]


@pytest.mark.parametrize(
    ("name", "reason"), [("gap-skipped", "left out line 9"), ("tensor", "ignored the permutation")]
)
def test_a_checkpoint_of_misread_rows_is_refused_with_its_centers(name, reason):
    path = MISREAD / f"{name}.h5"
    with pytest.raises(
        ValueError, match=f"earlier release, which {reason}.*Clustering.load"
    ) as why:
        Seeder.resume(path)
    with h5py.File(path) as file:
        assert np.array_equal(Clustering.load(path).centers, file["centers"])
        assert np.array_equal(why.value.centers, file["centers"])
