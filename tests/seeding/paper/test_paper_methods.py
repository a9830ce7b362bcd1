import hashlib
import itertools
import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from hard_points import KINDS, awkward, blobs
from oracle import nearest_distances
from scipy.stats import chisquare
from systems import needs_fork

from incseed import MonotoneLSH, MultiTree, Seeder
from incseed._core import simd
from incseed._seeding.paper import rejection

both = pytest.mark.parametrize("method", ["tree", "rejection"])


def rows_of(source, k, method, **options):
    with Seeder(source, method=method, **{"random_state": 0, **options}) as seeder:
        for _ in itertools.islice(seeder, k):
            pass
        return seeder.indices.tolist()


@pytest.fixture
def short_rounds(monkeypatch):
    """Many rounds, and bounds that are measured anew, on little data."""
    monkeypatch.setattr(rejection, "_FIRST_SIZE", 16)
    monkeypatch.setattr(rejection, "_USUAL_SIZE", 16)
    monkeypatch.setattr(rejection, "_POOR_YIELD", 12)


@both
def test_frequencies_match_the_stated_distribution(method):
    """The trees and hashes differ by seed, so each draw is ranked within its own distribution."""
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(9, 2)) * rng.exponential(size=(9, 1)), rng.uniform(0.2, 3, 9)
    ranks = []
    for seed in range(200):
        rows = rows_of(X, 7, method, random_state=seed, sample_weight=weights)
        tree, index = MultiTree(X, random_state=seed), MonotoneLSH(X, random_state=seed)
        distances = np.ones(9)
        for row in rows:
            order = np.argsort(distances)
            masses = (weights * distances**2)[order]
            place = order.tolist().index(row)
            ranks.append((masses[:place].sum() + rng.random() * masses[place]) / masses.sum())
            tree.open(row)
            index.insert(X[row])
            distances = tree.distances()
            if method == "rejection":
                distances = np.minimum(distances, index.query(X)[1])
    assert chisquare(np.histogram(ranks, 10, (0, 1))[0]).pvalue > 1e-3


def test_the_tree_method_is_a_multi_tree_iterated():
    X = blobs(500, 4)
    rows, tree = rows_of(X, 500, "tree"), MultiTree(X, random_state=0)
    tree.open(rows[0])
    assert list(tree) == rows[1:]


@both
@pytest.mark.parametrize("kind", KINDS)
def test_each_distinct_row_comes_once_and_then_no_more(method, kind):
    X = awkward(kind, 200, 5)
    rows = rows_of(X, 201, method)
    assert len(rows) == len(np.unique(X[rows], axis=0)) == len(np.unique(X, axis=0))


@both
@pytest.mark.parametrize("X", [np.ones((1, 3)), np.zeros((50, 2))])
def test_one_distinct_row(method, X):
    assert len(rows_of(X, 5, method)) == 1


@pytest.mark.parametrize(("method", "most"), [("tree", 1.3), ("rejection", 1.08)])
@pytest.mark.parametrize("kind", KINDS)
def test_cost_stays_near_that_of_exact_seeding(method, most, kind):
    X = awkward(kind, 1500, 4)

    def cost(method):
        seeds = (rows_of(X, 120, method, random_state=seed) for seed in range(4))
        return sum(nearest_distances(X, X[rows]).sum() for rows in seeds)

    assert cost(method) <= most * cost("exact")


@both
def test_rows_of_weight_zero_are_never_drawn_and_set_no_scale(method):
    X, weights = blobs(300, 3), np.arange(300) % 3 * 1e-300
    weights[1] = 1
    moved, missing = X.copy(), X.copy()
    moved[::3], missing[::3] = 1e50, np.nan
    rows = rows_of(X, 300, method, sample_weight=weights)
    assert sorted(rows) == np.flatnonzero(weights).tolist()
    assert rows_of(moved, 300, method, sample_weight=weights) == rows
    with pytest.warns(UserWarning, match="skipped 100"):
        assert sorted(rows_of(missing, 300, method, on_missing="skip")) == sorted(rows)


@both
def test_centers_keep_away_from_init(method):
    X = np.random.default_rng(0).normal(size=(100, 3))
    X[50:] += 1e6
    init = np.vstack([X[:5], X[:2], [[-1e9, 0, 0]]])
    rows = rows_of(X, 100, method, init=init)
    assert rows[0] >= 50
    assert sorted(rows) == list(range(5, 100))


@both
def test_normalize_makes_multiples_duplicates(method):
    X = blobs(40, 3)
    rows = rows_of(np.vstack([X, 4 * X]), 80, method, normalize=True)
    assert sorted(row % 40 for row in rows) == list(range(40))


@both
@pytest.mark.filterwarnings("ignore:the chunks")
@pytest.mark.parametrize("d", [3, 70])
def test_the_sequence_ignores_storage_and_resources(method, d, tmp_path, short_rounds):
    X = np.round(blobs(3000, d) * 8).astype(np.int16)
    expected = rows_of(X.astype(np.float64), 150, method, n_threads=1)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("gzip", data=X, compression="gzip")
        file.create_dataset("rows", data=X.astype(np.float32), chunks=(97, d))
    for name, options in (("gzip", {"n_threads": 3}), ("rows", {"memory_limit": "256KiB"})):
        with Seeder(tmp_path / "x.h5", name, method=method, random_state=0, **options) as seeder:
            centers = np.vstack([seeder.take(k) for k in (1, 7, 142)])
        assert seeder.indices.tolist() == expected
        assert np.array_equal(centers, X[expected])


@both
def test_passes_are_few_even_with_a_far_outlier(method):
    with Seeder(awkward("outlier", 20_000, 40), method=method, random_state=0) as seeder:
        assert len(list(itertools.islice(seeder, 1500))) == 1500
        assert seeder.stats.passes <= 12  # the outlier is 100 levels above the rest


SEQUENCES = """
import numpy as np
from incseed import Seeder
for d in (3, 13, 70):
    X = (np.arange(900 * d, dtype=np.int64) ** 3 % 1009 - 500).reshape(-1, d) / 7
    for method in ("tree", "rejection"):
        with Seeder(X, method=method, random_state=1) as seeder:
            seeder.take(200)
        print(seeder.indices.tolist())
"""


@pytest.mark.parametrize("level", simd.available_levels())
def test_sequences_are_the_same_on_every_instruction_set_and_release(level):
    printed = subprocess.check_output(
        [sys.executable, "-c", SEQUENCES], env={**os.environ, "INCSEED_SIMD": level}, text=True
    )
    assert hashlib.sha256(printed.encode()).hexdigest()[:16] == "ad0fa6c5b7c07e8b"


@both
@pytest.mark.parametrize("with_options", [False, True])
def test_resuming_anywhere_continues_the_sequence(method, with_options, short_rounds):
    X = awkward("duplicates", 600, 8)
    options = {"init": X[[1, 1, 2]], "sample_weight": np.arange(600) % 5} if with_options else {}
    expected = rows_of(X, 600, method, **options)
    seeder = Seeder(X, method=method, random_state=0, **options)
    for k in (0, 1, 1, 5, 20, 3, 40, 30):
        seeder.take(k)
        seeder = pickle.loads(pickle.dumps(seeder))
    list(seeder)
    assert seeder.indices.tolist() == expected
    assert list(pickle.loads(pickle.dumps(seeder))) == []


def test_resuming_does_not_test_the_candidates_again(tmp_path):
    X = blobs(5000, 8)
    with Seeder(X, method="rejection", random_state=0) as seeder:
        seeder.take(1000)
        seeder.save(tmp_path / "run.h5")
    with Seeder.resume(tmp_path / "run.h5", X) as resumed:
        resumed.take(1)
        assert resumed.stats.candidates < seeder.stats.candidates / 10


@both
def test_ctrl_c_on_any_line_leaves_the_sequence_and_the_state_intact(method, short_rounds):
    X = blobs(60, 6)
    expected = rows_of(X, 60, method)
    for patience in range(1, 400, 7):
        lines = itertools.count()

        def trace(frame, event, argument, lines=lines, patience=patience):
            if not frame.f_code.co_filename.endswith(("tree.py", "trees.py", "rejection.py")):
                return None
            if next(lines) == patience:
                raise KeyboardInterrupt
            return trace

        seeder, tracing = Seeder(X, method=method, random_state=0), sys.gettrace()
        sys.settrace(trace)
        try:
            seeder.take(60)
        except KeyboardInterrupt:
            pass
        else:
            break
        finally:
            sys.settrace(tracing)
        for survivor in (pickle.loads(pickle.dumps(seeder)), seeder):
            survivor.take(60)
            assert survivor.indices.tolist() == expected
    assert patience > 30


@pytest.mark.parametrize(
    "stored",
    [
        [0, 1, 1, 0],
        [-1, 1, 1, 0, 0],
        [0, 0, 1, 0, 0],
        [0, 9, 1, 0, 0],
        [0, 2, 3, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 1, 1, 0, 10**6],
        [2**62, 1, 1, 0, 0],
    ],
)
def test_impossible_states_are_refused(stored):
    seeder = Seeder(blobs(50, 2), method="rejection", random_state=0)
    seeder.take(4)
    with pytest.raises(ValueError, match="round"):
        seeder._run.seeding.method.restore({"round": np.array(stored, np.int64)})


@both
def test_stored_rows_that_repeat_are_refused(method):
    run = Seeder(np.eye(4), method=method)._run.seeding
    run.centers.append(np.eye(4)[:2], [1, 1])
    with pytest.raises(ValueError, match="repeat"):
        run.method.restore(run.method.state())


@both
def test_a_checkpoint_of_other_data_is_refused(method, tmp_path):
    X = blobs(200, 3)
    with Seeder(X, method=method, on_missing="skip") as seeder:
        seeder.take(30)
        seeder.save(tmp_path / "run.h5")
    X[seeder.indices] = np.nan
    with pytest.raises(ValueError, match="other data"):
        Seeder.resume(tmp_path / "run.h5", X)


@both
def test_a_client_is_refused_by_name(method):
    run = Seeder(np.eye(3), method=method)._run.seeding
    on_cluster = SimpleNamespace(runtime=SimpleNamespace(client=object()))
    with pytest.raises(ValueError, match=f"method='{method}'.*client="):
        type(run.method)(on_cluster, run.centers, run.settings)


@both
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@needs_fork
def test_a_forked_child_leaves_its_parents_scratch_files_alone(method):
    X = blobs(4000, 3)
    expected = rows_of(X, 2000, method)
    seeder = Seeder(X, method=method, random_state=0, memory_limit="128KiB", n_threads=1)
    seeder.take(10)
    child = os.fork()
    if not child:
        status = 1
        try:
            seeder.take(1990)
            status = int(seeder.indices.tolist() != expected)
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0
    seeder.take(1990)
    assert seeder.indices.tolist() == expected
