"""Structures that released versions saved. Add a folder for each version, and never change one."""

import json
from itertools import islice

import h5py
import numpy as np
import pytest
from support import RELEASED

import incseed

FOLDER = RELEASED / "structures" / "v1"
ROWS = json.loads((FOLDER / "rows.json").read_text())
with h5py.File(FOLDER / "points.h5") as file:
    POINTS = file["points"][:]


@pytest.mark.parametrize("name", ROWS)
def test_a_saved_structure_goes_on_with_its_rows(name):
    structure = getattr(incseed, name).load(FOLDER / f"{name}.h5")
    done = POINTS[ROWS[name][:20]]
    distances = np.linalg.norm(POINTS[:, None].astype(float) - done, axis=2)
    if name == "MultiTree":
        assert structure.opened.tolist() == ROWS[name][:20]
        assert (structure.distances() >= distances.min(axis=1)).all()
    elif name == "MonotoneLSH":
        assert np.array_equal(structure[:], done)
        assert structure.query(done)[0].tolist() == list(range(20))
    else:
        np.testing.assert_allclose(structure[:], np.arange(200) * distances.min(axis=1) ** 2)
    assert np.array_equal(list(islice(structure.iter_centers(), 60)), POINTS[ROWS[name][20:]])


@pytest.mark.parametrize("name", ROWS)
def test_a_seed_gives_the_rows_of_stream_version_1(name):
    data = np.arange(200) if name == "SampleTree" else POINTS
    centers = getattr(incseed, name)(data, random_state=1).iter_centers(POINTS)
    assert np.array_equal(list(islice(centers, 80)), POINTS[ROWS[name]])
