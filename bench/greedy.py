"""Greedy seeding beside full greedy k-means++, as fastkmeanspp computes it."""

from __future__ import annotations

import math
import statistics

from .harness import Bench, figure

K, PEER = 1000, "fastkmeanspp"


def run(bench: Bench) -> None:
    rows = []
    for name, path in bench.sets.items():
        ours, theirs = (
            bench.ours(path, K, n_local_trials="auto"),
            bench.peer(PEER, path, K, patience=0.1),
        )
        # Its cost cannot be scaled as its time can, so where it is too slow, both get fewer rows.
        X = bench.load(path)
        step = math.ceil(1.5 * theirs.seconds / bench.peer_seconds)
        thinned = (
            bench.made(f"{name}-every-{step}", lambda X=X, step=step: X[::step])
            if step > 1
            else path
        )
        results = bench.peer(PEER, thinned, K, patience=math.inf).results
        full = statistics.mean(bench.cost(thinned, centers) for centers in results)
        own, own_plain = (
            [
                bench.cost(thinned, seeder.centers) / full
                for seeder in bench.ours(thinned, K, n_local_trials=trials).results
            ]
            for trials in ("auto", 1)
        )
        rows.append(
            [
                name,
                ours,
                theirs,
                bench.at_least(f"greedy speed on {name}", theirs.seconds / ours.seconds, 25),
                "all" if step == 1 else f"1 in {step}",
                bench.at_most(f"greedy cost on {name}", statistics.mean(own), 1),
                f"{min(own):.3f}–{max(own):.3f}",
                figure(statistics.mean(own_plain)),
            ]
        )
    bench.say(f'k = {K:,} with `n_local_trials="auto"`; costs are over that of fastkmeanspp:')
    bench.table(
        [
            "set",
            "seconds",
            "fastkmeanspp",
            "times faster",
            "rows for cost",
            "mean cost",
            "range",
            "plain k-means++",
        ],
        rows,
    )
