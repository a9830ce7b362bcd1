"""A checkpoint returns a refinement only to the job that made it, and loses no finished one."""

import json
import shutil

import numpy as np
import pytest
from support import RELEASED, blobs, figures, refined
from test_refine import killed_after

from incseed import Clustering, KMeans, Seeder

V3 = RELEASED / "checkpoints" / "v3"
EXPECTED = json.loads((V3 / "expected.json").read_text())


@pytest.mark.parametrize("method", ["--exact", ""])
@pytest.mark.parametrize("order", [("-k 12", ""), ("", "-k 12")])
def test_a_job_from_the_elbow_and_one_from_seeds_are_told_apart(command, method, order):
    np.save("points.npy", blobs(3000, 6, clusters=12))

    def centers(flags):
        assert command(f"cluster points.npy --seed 0 -o out.npy {method} {flags}")[0] == 0
        return np.load("out.npy").tolist()

    alone = [centers(flags) for flags in order]
    assert len(alone[0]) == len(alone[1]) and alone[0] != alone[1]
    assert [centers(f"{flags} --checkpoint run.h5") for flags in order] == alone


def test_an_interrupted_refinement_leaves_the_last_finished_one(tmp_path, monkeypatch):
    X = blobs(3000, 4, spread=1)
    with Seeder(X, random_state=0) as unbroken:
        unbroken.take(20)
        first = unbroken.refine()
        unbroken.extend(X[:300] + 0.1)
        expected = figures(unbroken.refine())
    with Seeder(X, random_state=0, checkpoint=tmp_path / "run.h5") as seeder:
        seeder.take(20)
        seeder.refine()
        killed_after(2, lambda: seeder.refine(9, exact=True), monkeypatch, tmp_path)
    assert figures(Clustering.load(tmp_path / "left.h5")) == figures(first)
    with Seeder.resume(tmp_path / "left.h5", X) as seeder:
        seeder.extend(X[:300] + 0.1)
        assert figures(seeder.refine()) == expected


@pytest.mark.parametrize(("name", "passes"), [("exact", 0), ("interrupted", 6)])
def test_exact_steps_of_checkpoint_version_3_are_not_taken_again(name, passes):
    with Seeder.resume(V3 / f"{name}.h5") as seeder:
        before = seeder.stats.passes
        assert seeder.refine(9, exact=True).centers.tolist() == EXPECTED["exact"]
        assert seeder.stats.passes - before == passes


def test_the_codebook_of_checkpoint_version_3_keeps_its_numbers():
    with Seeder.resume(V3 / "extended.h5") as seeder:
        assert np.abs(seeder.refine().centers - EXPECTED["extended"]).max() < 0.4


def test_the_checkpoint_of_a_small_table_names_its_file(tmp_path):
    for name in ("kmeans.h5", "small.npy"):
        shutil.copy(V3 / name, tmp_path)
    path, checkpoint = tmp_path / "small.npy", tmp_path / "kmeans.h5"
    assert Clustering.load(checkpoint).centers.tolist() == EXPECTED["kmeans"]
    for _ in range(2):  # The first call finds the checkpoint of the merged rows, from version 3.
        model = KMeans(3, checkpoint=checkpoint).fit(path)
        stored = Clustering.load(checkpoint)
        assert np.array_equal(stored.centers, model.cluster_centers_)
        assert stored.counts.dtype == np.int64 and stored.counts.sum() == 120
    with Seeder.resume(checkpoint) as seeder:
        seed = seeder._run.seeding.settings.random_state
        assert figures(seeder.refine()) == figures(refined(path, 3, seed=seed))
    assert np.array_equal(KMeans(3, random_state=seed).fit(path).cluster_centers_, stored.centers)
