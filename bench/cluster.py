"""Passes on a Dask cluster of single-threaded processes on this machine."""

from __future__ import annotations

import pickle
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster

from incseed._data.passes.tally import Tally

from .harness import Bench, figure, timed

SHARDS = 8


def run(bench: Bench) -> None:
    name = "sift" if "sift" in bench.sets else next(iter(bench.sets))
    parts = np.array_split(bench.load(bench.sets[name]), SHARDS)
    shards = [
        bench.made(
            f"{name}-shard-{number}",
            lambda part=part: part,
            chunks=(min(len(part), 2048), part.shape[1]),
            compression="gzip",
        )
        for number, part in enumerate(parts)
    ]
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
        timings = {}
        for workers in (1, 2):
            cluster.scale(workers)
            client.wait_for_workers(workers)
            bench.ours(shards, 10, 1, client=client)  # the workers import incseed
            for times in (1, 10):
                timings[times, workers] = bench.ours(shards * times, 1000, 3, client=client)
        rows = []
        for times in (1, 10):
            one, two = timings[times, 1], timings[times, 2]
            gain = one.seconds / two.seconds
            cell = bench.at_least(f"two workers over one, {times * SHARDS} shards", gain, 1.6)
            rows.append([times * SHARDS, f"{times * sum(map(len, parts)):,}", one, two, cell])
        bench.say(f"Seconds for k = 1,000 on {name} in gzip shards, listed once or ten times:")
        bench.table(["shards", "rows", "one worker", "two workers", "times faster"], rows)
        tasks = timed(lambda _: client.gather(client.map(abs, range(1000), pure=False)), 3)
        bench.say(f"The scheduler takes {figure(tasks.seconds)} ms per empty task.")

        rows = []
        for label, path in bench.sets.items():
            ours = bench.ours(path, 10_000, 3, client=client)
            rounds = max(seeder.stats.passes for seeder in ours.results)
            rows.append([label, ours, bench.at_most(f"rounds on {label}", rounds, 4)])
        bench.say("k = 10,000 on two workers:")
        bench.table(["set", "seconds", "most rounds"], rows)

        sent = [bytes_to_driver(bench, shards * times, client) for times in (1, 10)]
        cell = bench.at_most("bytes to the driver for ten times the rows", sent[1] / sent[0], 1.3)
        bench.say(
            f"For k = 1,000 the driver receives {figure(sent[0] / 1e6)} MB from those shards, and "
            f"{figure(sent[1] / 1e6)} MB from ten times as many: ratio {cell}."
        )


def bytes_to_driver(bench: Bench, shards: list[Path], client: Client) -> int:
    sizes, merge = [], Tally.merge

    def measured_merge(tally: Tally, part: tuple) -> None:
        sizes.append(len(pickle.dumps(part)))
        merge(tally, part)

    with mock.patch.object(Tally, "merge", measured_merge):
        bench.ours(shards, 1000, 1, client=client)
    return sum(sizes)
