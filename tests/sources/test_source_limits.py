"""Each limit of docs/files.md, tried in a process with little memory and time."""

import gzip
import json
import re
import struct
import zipfile

import h5py
import numpy as np
import pytest
import scipy.sparse
from support import run_python

from incseed import Seeder

CAPPED = """
    import json, sys
    import numpy as np, pyarrow as pa, scipy.sparse
    from incseed import Clustering, KMeans, Seeder

    wide = pa.nulls(1, pa.list_(pa.int8(), 2**21))  # Arrow's pool maps much at its start
    if sys.platform == "linux":
        import resource
        size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + 2**30,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    else:  # The others enforce no such limit, so they pretend to be small machines.
        from incseed._util import system
        system.usable_memory = lambda: 2**29
    folder, said = sys.argv[1], {}
    def rows(n, d):
        return np.broadcast_to(np.float32(1), (n, d))
    def hashed(n):
        return scipy.sparse.csr_matrix((np.ones(n), np.arange(n), np.arange(n + 1)), (n, 2**20))
    for name, call in json.loads(sys.argv[2]).items():
        try:
            eval(call)
        except (OSError, ValueError) as error:
            said[name] = str(error)
    print(json.dumps(said))
"""
CASES = {
    "rows": ("Seeder(rows(2**41, 1))", "limit of 1,099,511,627,776"),
    "columns": ("Seeder(rows(2, 2**25))", "limit of 16,777,216.*transpose"),
    "vectors": ("Seeder(wide)", "1,048,576 values"),
    "text columns": ("Seeder(folder + '/wide.csv')", "limit of 1,048,576"),
    "line": ("Seeder(folder + '/line.csv.gz')", "33,554,432 characters"),
    "names": ("Seeder(folder + '/items.h5')", "20,000 datasets.*dataset=.*stream"),
    "a wrong name": ("Seeder(folder + '/items.h5', 'x')", "no dataset 'x'.*20,000"),
    "names in a zip": ("Seeder(folder + '/items.npz')", "20,000 datasets"),
    "depth": ("Seeder(folder + '/deep.h5')", "100 levels"),
    "unwritten": ("Seeder(folder + '/claims.h5', 'unwritten')", "holds only"),
    "chunk": ("Seeder(folder + '/claims.h5', 'chunk')", "limit of 1 GiB"),
    "empty rows": ("Seeder(folder + '/csc.npz')", "4,294,967,296 rows"),
    "npy header": ("Seeder(folder + '/header.npy')", "limit of 1 MiB"),
    "sideways": ("Seeder(rows(64, 2_000_000)).take(2)", "memory_limit.*transpose"),
    "dense centers": ("Seeder(rows(10**6, 1024)).take(10**6)", "1,000,000 centers of 1,024"),
    "sparse centers": ("Seeder(hashed(20_000)).take(15_000)", "15,000 centers.*memory"),
    "refinement": ("Seeder(rows(9, 2**10), init=rows(2**15, 2**10)).refine()", "32,768 centers"),
    "labels": ("Seeder(rows(2**30, 1), init=[[0]]).assign()", "labels of 1,073,741,824 rows"),
    "distances": (
        "KMeans(2).fit(np.eye(2)).transform(folder + '/long.h5')",
        "distances from 268,435,456 rows",
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    (folder / "wide.csv").write_text(("1," * 2**20 + "1\n") * 2)
    (folder / "line.csv.gz").write_bytes(gzip.compress(b"1" * 2**26, 1))
    (folder / "header.npy").write_bytes(b"\x93NUMPY\2\0" + struct.pack("<I", 2**31))
    with h5py.File(folder / "items.h5", "w") as file:
        file["a"], file["b"] = np.arange(3.0) / 2, [5.0, 1, 2]
        for i in range(20_000):
            file.id.links.create_hard(b"item%d" % i, file.id, b"a")
    with zipfile.ZipFile(folder / "items.npz", "w") as file:
        for i in range(20_001):
            file.writestr(f"{i}.npy", b"")
    with h5py.File(folder / "deep.h5", "w") as file:
        file["a/" * 2000 + "x"] = np.eye(2)
    with h5py.File(folder / "claims.h5", "w") as file:
        file.create_dataset("unwritten", (2**36, 4), "f4", chunks=(2**10, 4))
        file.create_dataset("chunk", (2**27, 4), "f4", chunks=(2**27, 4), compression="gzip")
    with h5py.File(folder / "long.h5", "w") as file:
        file.create_dataset("x", (2**28, 2), "f4", chunks=True)
    empty_rows = scipy.sparse.csc_matrix(([1.0], [0], [0, 1, 1]), (2**36, 2))
    scipy.sparse.save_npz(folder / "csc.npz", empty_rows)
    return folder


@pytest.fixture(scope="module")
def refusals(folder):
    calls = json.dumps({name: call for name, (call, _) in CASES.items()})
    return json.loads(run_python(CAPPED, folder, calls))


@pytest.mark.parametrize("case", CASES)
def test_past_a_limit_the_refusal_names_it(case, refusals):
    assert re.search(CASES[case][1], refusals[case]), refusals[case]


def test_what_is_named_in_a_crowded_file_is_read(folder, assert_reads):
    assert_reads(folder / "items.h5", [[0], [0.5], [1]], "item77")
    assert_reads(folder / "items.h5", [[5, 0], [1, 0.5], [2, 1]], columns=["b", "a"])


def test_a_table_on_its_side_is_offered_transpose():
    with pytest.warns(match="only 3 of the 5 centers.*3 rows of 900 values.*transpose=True"):
        Seeder(np.random.default_rng(0).random((3, 900))).take(5)


def test_a_stream_of_sparse_chunks_stays_sparse():
    X = scipy.sparse.random(3000, 2**20, 1e-5, "csr", rng=np.random.default_rng(0))
    seeder = Seeder((X[i : i + 700] for i in range(0, 3000, 700)), random_state=0)
    whole = Seeder(X, random_state=0)
    assert np.array_equal(seeder.take(3), whole.take(3))
    assert np.array_equal(seeder.assign(), whole.assign())
