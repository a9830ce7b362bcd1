"""What loading a structure saves, and what `iter_centers` costs over `Seeder`."""

from __future__ import annotations

import tempfile
from itertools import islice
from pathlib import Path

from incseed import MonotoneLSH, MultiTree

from .harness import Bench, figure, timed, warm

K = 5000
SETS = "flights", "fashion", "text", "sift"  # on larger ones, building dwarfs the difference


def run(bench: Bench) -> None:
    _loading(bench, "patches" if "patches" in bench.sets else next(iter(bench.sets)))
    rows = []
    for name in [name for name in SETS if name in bench.sets] or bench.sets:
        path = bench.sets[name]
        for cls, method in ((MultiTree, "tree"), (MonotoneLSH, "rejection")):

            def iterate(seed: int, cls: type = cls, path: Path = path) -> None:
                for _ in islice(cls.from_hdf5(path, random_state=seed).iter_centers(), K):
                    pass

            seeder = bench.ours(path, K, 3, method=method)
            own = timed(iterate, 3)
            what = f"{cls.__name__}.iter_centers over Seeder on {name}"
            ratio = bench.at_most(what, own.seconds / seeder.seconds, 1.5)
            rows.append([name, f"`{cls.__name__}`", own, seeder, ratio])
    bench.say(f"Seconds from the file to {K:,} centers, building included:")
    bench.table(["data", "class", "`iter_centers`", "`Seeder`'s method", "ratio"], rows)


def _loading(bench: Bench, name: str) -> None:
    path = bench.sets[name]
    warm(path)
    built = timed(lambda seed: MultiTree.from_hdf5(path, random_state=seed), 3)
    tree = built.results[0]
    for _ in islice(tree, K):
        pass
    with tempfile.TemporaryDirectory(dir=bench.folder) as folder:
        saved = Path(folder, "tree.h5")
        saving = timed(lambda _: tree.save(saved), 3)
        loaded = timed(lambda _: next(MultiTree.load(saved)), 3)
        size = figure(saved.stat().st_size / 1e6)
    cell = bench.at_least("building over loading a MultiTree", built.seconds / loaded.seconds, 3)
    bench.say(
        f"A `MultiTree` of {name} is built in {built} s. With {K:,} open rows it is saved in "
        f"{saving} s, to {size} MB, and loaded in {loaded} s: {cell} times faster than building."
    )
