"""Write the pickles of a release into a new folder: `python make.py FOLDER`, with it installed.

Each holds what was pickled, as bytes, and `expected.json` what it did next.
"""

import json
import pickle
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse

import incseed

folder = Path(sys.argv[1])
folder.mkdir()
rng = np.random.default_rng(0)
X = (rng.normal(size=(4, 3))[rng.integers(4, size=200)] * 9 + rng.normal(size=(200, 3))) * [1, 3, 9]
np.save(folder / "points.npy", X)
expected = {}


def keep(name, value, next_of):
    (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
    expected[name] = np.asarray(next_of(value)).tolist()


def seeder(**options):
    made = incseed.Seeder(X, random_state=1, **options)
    made.take(5)
    return made


keep("Seeder", seeder(sample_weight=np.arange(200), n_local_trials=3), lambda it: it.take(10))
keep("Stats", seeder().stats, lambda it: it.passes)
keep("Elbow", seeder().elbow(), lambda it: it.centers)
if hasattr(incseed, "Clustering"):
    grown = seeder(standardize=True)
    grown.extend(X[:50] + 1)
    keep("Seeder-extended", grown, lambda it: it.take(10))
    keep("Elbow-standardized", seeder(standardize=True).elbow(), lambda it: it.centers_at(3))
    wide = scipy.sparse.hstack([X[:60], scipy.sparse.csr_matrix((60, 1500))]).tocsr()
    sketched = incseed.Seeder(wide, random_state=1, memory_limit="4MiB").elbow()
    keep("Elbow-sketched", sketched, lambda it: it.centers_at(3)[:, :3])
    keep("Clustering", seeder().refine(), lambda it: it.centers)
    keep("KMeans", incseed.KMeans(4, random_state=1).fit(X), lambda it: it.predict(X))
    for name in ("MultiTree", "SampleTree", "MonotoneLSH"):
        data = np.arange(200.0) if name == "SampleTree" else X
        structure = getattr(incseed, name)(data, random_state=1)
        list(islice(structure.iter_centers(X), 5))
        keep(name, structure, lambda it: list(islice(it.iter_centers(), 10)))
(folder / "expected.json").write_text(json.dumps(expected) + "\n")
