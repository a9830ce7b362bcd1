"""Print digests of results, which must be the same on every system.

same_bits.py make DATA              writes the inputs into the folder DATA
same_bits.py start DATA OUT         runs jobs on them, and stores files in the folder OUT
same_bits.py continue DATA OTHER    goes on from the files that another system has stored
"""

import contextlib
import hashlib
import io
import pickle
import sys
from pathlib import Path

import h5py
import numpy as np

from incseed import Clustering, MultiTree, Seeder
from incseed._cli import main
from incseed._core import simd

# Each job has its rows, columns, dtype, k and options.
JOBS = {
    "narrow": (150_000, 3, "f4", 200, {}),
    "medium": (60_000, 32, "f4", 256, {}),
    "wide": (15_000, 200, "f4", 300, {}),
    "sampled": (300_000, 64, "f4", 1024, {}),
    "double": (20_000, 20, "f8", 50, {}),
    "cosine": (20_000, 64, "f4", 100, {"normalize": True}),
    "standardized": (20_000, 13, "f4", 40, {"standardize": True}),
    "greedy": (20_000, 16, "f4", 60, {"n_local_trials": 4}),
    "weighted": (20_000, 16, "f4", 60, {"sample_weight": 1 + np.arange(20_000) % 7 / 3}),
    "little-memory": (200_000, 32, "f4", 100, {"memory_limit": "16MiB"}),
    "tree": (5000, 16, "f4", 40, {"method": "tree"}),
    "rejection": (5000, 16, "f4", 40, {"method": "rejection"}),
}
FOLDERS = ("run1", "run10", "Run2", "run1-b")  # Their order could depend on `\\`, or on case.


def report(name: str, *results: object) -> None:
    digests = (hashlib.sha256(np.asarray(each).tobytes()).hexdigest()[:12] for each in results)
    print(name, *digests, flush=True)


def make(data: Path) -> None:
    rng = np.random.default_rng(0)

    def points(n: int, d: int) -> np.ndarray:
        return rng.normal(size=(60, d))[rng.integers(60, size=n)] + rng.normal(0, 0.7, (n, d))

    for name, (n, d, dtype, _, _) in JOBS.items():
        with h5py.File(data / f"{name}.h5", "w") as file:
            file["points"] = points(n, d).astype(dtype)
    for folder in FOLDERS:
        (data / folder).mkdir()
        np.save(data / folder / "part.npy", points(2000, 8))


def start(data: Path, out: Path) -> None:
    print("kernels", *simd.available_levels())
    for name, (_, _, _, k, options) in JOBS.items():
        with Seeder(data / f"{name}.h5", random_state=0, **options) as seeder:
            seeder.take(k)
            model = seeder.refine()
            report(name, seeder.indices, model.centers, model.cost, *model.assign(distances=True))
            report(name, model.assign(exact=False), seeder.refine(3, exact=True).centers)

    pattern = str(data / "*" / "part.npy")
    with Seeder(pattern, random_state=0, checkpoint=out / "run.h5") as seeder:
        seeder.take(30)
        elbow = seeder.elbow()
        model = seeder.refine()
        report("pattern", seeder.indices, elbow.best, model.centers)
        model.save(out / "model.h5")
        (out / "objects.pickle").write_bytes(pickle.dumps((model, elbow)))
    tree = MultiTree.from_hdf5(data / "tree.h5", random_state=0)
    tree.open(5)
    tree.save(out / "tree.h5")
    with contextlib.redirect_stderr(io.StringIO()) as remarks:  # They have times and paths.
        status = main(["seed", pattern, "-k", "20", "--seed", "0", "-o", str(out / "centers.csv")])
    assert status == 0, remarks.getvalue()


def go_on(data: Path, other: Path) -> None:
    # A path on another drive of another system cannot be followed, so it is then given again.
    moved = not other.is_relative_to(data)
    pattern = str(data / "*" / "part.npy")
    with Seeder.resume(other / "run.h5", source=pattern if moved else None) as seeder:
        report("resumed", seeder.take_until(200), seeder.refine().centers)
    model, elbow = pickle.loads((other / "objects.pickle").read_bytes())
    report("pickles", model.predict(pattern), elbow.best)
    for name in ("model.h5", "centers.csv"):
        report(name, Clustering.load(other / name).predict(pattern))
    tree = MultiTree.load(other / "tree.h5")
    report("tree", tree.distances())
    print("finished")


if __name__ == "__main__":
    step, *folders = sys.argv[1:]
    {"make": make, "start": start, "continue": go_on}[step](*map(Path, folders))
