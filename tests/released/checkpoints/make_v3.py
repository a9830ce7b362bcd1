"""Write the checkpoints of commit d933553 into the current folder, with that commit installed."""

import json
from pathlib import Path

import numpy as np

import incseed
from incseed._refine import lloyd

X = np.random.default_rng(0).normal(size=(400, 3)).astype(np.float32)
np.save("points.npy", X)
np.save("more.npy", X[:60] + 0.5)
np.save("small.npy", X[np.arange(120) % 80])


def seeder(name):
    made = incseed.Seeder("points.npy", random_state=1, checkpoint=f"{name}.h5")
    made.take(6)
    return made


with seeder("exact") as run:
    expected = {"exact": run.refine(9, exact=True).centers.tolist()}
with seeder("extended") as run:
    expected["extended"] = run.refine().centers.tolist()
    run.extend("more.npy")
small = incseed.KMeans(3, checkpoint="kmeans.h5").fit("small.npy")
expected["kmeans"] = small.cluster_centers_.tolist()
Path("expected.json").write_text(json.dumps(expected) + "\n")


def keep_until_step_4(seeding, plan, fields, keep=lloyd.keep):
    keep(seeding, plan, fields)
    if fields["step"] == 4:
        raise KeyboardInterrupt


lloyd.keep = keep_until_step_4
with seeder("interrupted") as run:
    run.refine(9, exact=True)
