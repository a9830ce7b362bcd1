"""The whole job's speed, in turns with its rivals, so that a drift of the machine hits both."""

from __future__ import annotations

import statistics

from .centroids import EMBEDDINGS, embeddings, k_of, ours, peer_run, super_kmeans, the_peer
from .harness import SECOND_RELEASE, Bench, Timing, in_child, timed

WHOLE_JOB = """
import json, time, incseed
runs = []
for seed in range(5):
    started = time.perf_counter()
    with incseed.Seeder(sys.argv[1], random_state=seed) as seeder:
        seeder.take(int(sys.argv[2]))
        seeder.refine()
    runs.append(time.perf_counter() - started)
print(json.dumps(runs))
"""


def against_the_last_release(bench: Bench) -> None:
    """For this run's output only."""
    for name, path in bench.sets.items():
        if name not in EMBEDDINGS:
            now, then = Timing([]), Timing([])
            for _ in range(2):
                now.runs += in_child(WHOLE_JOB, path, k_of(name))
                then.runs += bench.baseline(WHOLE_JOB, path, k_of(name), commit=SECOND_RELEASE)
            gain = bench.at_least(f"{name} over {SECOND_RELEASE}", then.seconds / now.seconds, 1)
            print(f"{name}: {now} s, and {then} in {SECOND_RELEASE}: {gain}\n", flush=True)


def run(bench: Bench) -> None:
    rows, gains = [], []
    for name, path in embeddings(bench).items():
        X, k = bench.load(path), k_of(name)
        nested = the_peer(bench, name) is peer_run(bench, name, super_kmeans, True)
        own, peer = Timing([]), Timing([])
        for seed in range(bench.repeats):
            own.runs += timed(lambda _, job=(path, k, seed): ours(*job), 1).runs
            peer.runs += timed(lambda _, job=(X, k, nested): super_kmeans(*job), 1).runs
        gains.append(peer.seconds / own.seconds)
        rows.append([name, own, peer, bench.at_least(f"speed on {name}", gains[-1], 0.6)])
    if gains:
        mean = bench.at_least("speed on embeddings", statistics.geometric_mean(gains), 1)
        bench.say(f"Seconds in {bench.repeats} turns with the faster mode of SuperKMeans:")
        header = ["set", "incseed", "SuperKMeans", "times as fast"]
        bench.table(header, [*rows, ["geometric mean", "", "", mean]])
    against_the_last_release(bench)
