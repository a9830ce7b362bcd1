"""Labels and large k: beside faiss's flat search, and beside the first release."""

from __future__ import annotations

import statistics
from pathlib import Path

from incseed import Seeder

from .harness import Bench, Timing, figure, in_child, timed, timed_on_rows, warm

SEEDING = """
import json, sys, time, zlib
from incseed import Seeder

path, k, repeats, options = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), json.loads(sys.argv[4])
Seeder(path, **options).take(2)
runs, rows = [], []
for seed in range(repeats):
    started = time.perf_counter()
    with Seeder(path, random_state=seed, **options) as seeder:
        seeder.take(k)
    runs.append(time.perf_counter() - started)
    rows.append(zlib.crc32(seeder.indices))
print(json.dumps([runs, rows]))
"""
MEDIUM_K, LARGE_K = 4096, 50_000
FLAT_SEARCH = "`faiss.IndexFlatL2`, whose time is scaled up from a few seconds' worth of rows"


def gain_over_baseline(
    bench: Bench, path: Path, k: int, repeats: int, options: str
) -> tuple[Timing, float]:
    own, old = (
        Timing(*run(SEEDING, path, k, repeats, options)) for run in (in_child, bench.baseline)
    )
    if own.results != old.results:
        raise SystemExit(f"the first release picks other centers from {path} at k = {k}")
    return own, old.seconds / own.seconds


def gain_over_faiss(bench: Bench, path: Path, k: int, repeats: int) -> tuple[Timing, float]:
    import faiss

    X = bench.load(path)
    with Seeder(path, random_state=0) as seeder:
        index = faiss.IndexFlatL2(X.shape[1])
        index.add(seeder.take(k))
        own = timed(lambda _: seeder.assign(distances=True), repeats)
    theirs = timed_on_rows(lambda rows: index.search(rows, 1), X, min(bench.peer_seconds, 4))
    return own, theirs.seconds / own.seconds


def run(bench: Bench) -> None:
    columns = {  # how to measure; the least gain on any set, and as a geometric mean
        f"`assign`, k = {MEDIUM_K:,}": (
            lambda path: gain_over_faiss(bench, path, MEDIUM_K, 2),
            2,
            6,
        ),
        f"`assign`, {LARGE_K:,}": (lambda path: gain_over_faiss(bench, path, LARGE_K, 1), None, 12),
        f"seeding, {LARGE_K:,}": (
            lambda path: gain_over_baseline(bench, path, LARGE_K, 1, "{}"),
            1.3,
            4,
        ),
        f"greedy, {MEDIUM_K:,}": (
            lambda path: gain_over_baseline(bench, path, MEDIUM_K, 1, '{"n_local_trials": "auto"}'),
            None,
            3,
        ),
    }
    rows, gains, others, growth = [], {label: [] for label in columns}, [], []
    for name, path in bench.sets.items():
        warm(path)
        rows.append([name])
        for label, (measure, least, _) in columns.items():
            own, gain = measure(path)
            gains[label].append(gain)
            cell = bench.at_least(f"{label} on {name}", gain, least) if least else figure(gain)
            rows[-1].append(f"{figure(own.seconds)} / {cell}")
            if label == f"seeding, {LARGE_K:,}":
                rejection = bench.ours(path, LARGE_K, 1, method="rejection").seconds / own.seconds
                others.append(f"{name} {bench.at_least(f'over rejection on {name}', rejection, 1)}")
        if name in ("sift", "patches"):
            ratio = bench.ours(path, 100_000, 1).seconds / bench.ours(path, 10_000, 3).seconds
            growth.append(f"{name} {bench.at_most(f'growth on {name}', ratio, 20)}")
    means = [
        bench.at_least(f"{label}, mean", mean, least) if least else figure(mean)
        for label, (_, _, least) in columns.items()
        for mean in [statistics.geometric_mean(gains[label])]
    ]
    bench.say(
        f"Seconds / times faster: for `assign` than {FLAT_SEARCH}; for seeding than the first "
        "release, which has the same results and no filters.",
        in_manual=False,
    )
    bench.table(["set", *columns], [*rows, ["geometric mean", *means]], in_manual=False)
    bench.say(f"Seconds; for `assign` also the times faster than {FLAT_SEARCH}.")
    for row in rows:
        row[3:] = [cell.partition(" / ")[0] for cell in row[3:]]
    bench.table(["set", *columns], [*rows, ["geometric mean", *means[:2], "", ""]])
    bench.say(f'Times faster than `method="rejection"` at k = {LARGE_K:,}: {", ".join(others)}.')
    if growth:
        bench.say(f"Time for k = 100,000 over that for 10,000: {', '.join(growth)}.")
