"""One seed gives the same rows, however they are computed."""

import json

import numpy as np
import oracle
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import blobs, rows_of, run_python

from incseed import Seeder
from incseed._core import simd

X = np.clip(np.round(20 * blobs(9000, 18, spread=0.3)) + 60, 0, 127).astype(np.float64)
K = 250
ROWS = oracle.race(X, K, 0)


@pytest.mark.parametrize(
    "layout",
    [
        {},
        {"chunks": True},
        {"chunks": (1, 18)},
        {"chunks": (9000, 1)},
        {"chunks": (701, 5), "compression": "gzip"},
        {"chunks": (64, 18), "compression": "gzip", "shuffle": True, "fletcher32": True},
        {"chunks": (999, 7), "compression": "lzf"},
    ],
    ids=str,
)
@pytest.mark.parametrize("memory_limit", ["1GiB", "1MiB"])
@pytest.mark.filterwarnings("ignore:the chunks of")
def test_layouts(write_h5, layout, memory_limit):
    assert rows_of(write_h5(X.astype("f4"), **layout), K, memory_limit=memory_limit) == ROWS


@pytest.mark.parametrize(
    "dtype", ["u1", "i1", ">i2", "u4", "i8", ">u8", "f2", ">f4", "f4", ">f8", "g"]
)
def test_storage_dtypes(write_h5, dtype):
    stored = X.astype(dtype)
    for source in (stored, write_h5(stored)):
        seeder = Seeder(source, random_state=0)
        centers = seeder.take(K)
        assert seeder.indices.tolist() == ROWS
        assert centers.dtype == (np.float32 if dtype[-2:] in ("f2", "f4") else np.float64)
        assert np.array_equal(centers, X[ROWS])


def test_storage_dtypes_when_normalized():
    found = [rows_of(X.astype(dtype), K, normalize=True) for dtype in ("u1", "f4", "f8")]
    assert found[0] == found[1] == found[2]


def test_array_forms(tmp_path):
    np.save(tmp_path / "x.npy", X)
    wide = np.repeat(X, 2, axis=1)
    unaligned = np.frombuffer(b"x" + X.tobytes(), offset=1).reshape(X.shape)
    for source in (np.asfortranarray(X), wide[:, ::2], unaligned, np.load(tmp_path / "x.npy", "r")):
        assert rows_of(source, K) == ROWS


@pytest.mark.parametrize("memory_limit", ["64KiB", "300KB", 2**22, "8GiB"])
@pytest.mark.parametrize("n_threads", [1, 2, 7])
def test_memory_and_threads(memory_limit, n_threads):
    assert rows_of(X, K, memory_limit=memory_limit, n_threads=n_threads) == ROWS


def test_threads_on_a_job_that_uses_them():
    points = blobs(40_000, 48, clusters=300, spread=0.02)
    expected = oracle.race(points, 400, 0)
    assert rows_of(points, 400, n_threads=5) == expected
    assert rows_of(points, 3000, n_threads=5) == rows_of(
        points, 3000, n_threads=1, memory_limit="1MiB"
    )


@settings(max_examples=25)
@given(st.lists(st.none() | st.integers(0, 60), max_size=12), st.sampled_from(["64KiB", "1GiB"]))
def test_any_mix_of_next_and_take(steps, memory_limit):
    seeder = Seeder(X, random_state=0, memory_limit=memory_limit)
    given_out = [next(seeder)[None] if step is None else seeder.take(step) for step in [0, *steps]]
    assert np.array_equal(np.concatenate(given_out), X[seeder.indices])
    assert seeder.indices.tolist()[:K] == ROWS[: len(seeder.indices)]


EVERY_KERNEL = """
    import json, numpy as np
    from support import blobs
    from incseed import Seeder
    from incseed._core import simd
    found = {"level": simd.current_level()}
    for d in (1, 3, 9, 16, 21, 70):
        for dtype in ("f4", "f8"):
            X = blobs(2500, d, spread=1e-3, dtype=dtype)
            for options in ({}, {"normalize": d > 1}, {"n_local_trials": 4}):
                seeder = Seeder(X, random_state=d, memory_limit="200KiB", **options)
                centers = seeder.take(40)
                method = seeder._run.seeding.method
                time = method.state()["time"] if "n_local_trials" in options else 0
                found[f"{d} {dtype} {options}"] = [
                    seeder.indices.tolist(), simd.digest(centers, 7), float(time)
                ]
    print(json.dumps(found))
"""


def test_every_instruction_set_gives_the_same_bits():
    runs = [
        json.loads(run_python(EVERY_KERNEL, INCSEED_SIMD=level))
        for level in simd.available_levels()
    ]
    assert [run.pop("level") for run in runs] == simd.available_levels()
    assert all(run == runs[0] for run in runs)
    assert runs[0]["21 f4 {}"][0] == oracle.race(blobs(2500, 21, spread=1e-3), 40, 21)


@pytest.mark.parametrize("level", simd.available_levels()[:-1])
def test_hard_numbers_at_lower_instruction_sets(level):
    code = """
        import os, sys, pytest, support
        os.chdir(os.path.dirname(support.__file__))
        files = ["core/test_centers.py", "data/test_hard_numbers.py"]
        sys.exit(pytest.main(["-qx", "-p", "no:cacheprovider", *files]))
    """
    assert " passed" in run_python(code, INCSEED_SIMD=level)


def test_an_unknown_instruction_set_is_refused():
    with pytest.raises(AssertionError, match="INCSEED_SIMD is 'sse9'.*baseline, .*avx2, .*avx512"):
        run_python("import incseed; incseed.Seeder([[0]])", INCSEED_SIMD="sse9")
