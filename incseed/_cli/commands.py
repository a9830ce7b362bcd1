"""What the subcommands do. Their docstrings are their help."""

from __future__ import annotations

import importlib.util
import json
import sys
from argparse import Namespace

from .._outputs import replacing
from .._seeder import Seeder
from .._seeding import warn_of_shortage
from .._sources.info import describe
from .given_centers import open_with_centers
from .labels import hdf5_labels, npy_labels
from .opening import open_seeder, options_used, source_of
from .paths import check_output, check_paths, input_files
from .report import say
from .results import HDF5_SUFFIXES, CentersFile, write_csv


def seed(arguments: Namespace) -> None:
    """pick k centers"""
    check_paths(arguments)
    with open_with_centers(
        arguments,
        arguments.init,
        method=arguments.method,
        n_local_trials=arguments.trials,
        c=arguments.c,
        checkpoint=arguments.checkpoint,
    ) as seeder:
        output = _centers_file(arguments, seeder)
        run, k = seeder._run, arguments.k
        resumed = run.n_yielded
        run.find(max(k - resumed, 0), expect_more=False, yielding=True)
        centers, indices = seeder.centers[:k], seeder.indices[:k]
    if len(centers) < k:
        warn_of_shortage(len(centers), k)
    if output:
        output.write(
            centers,
            indices,
            options_used(arguments, seeder) | {"k": len(centers), "init": arguments.init},
        )
    else:
        write_csv(sys.stdout, centers, indices)
    stats, (n, d) = seeder.stats, run.points.shape
    report = [
        f"{len(centers)} centers of {n} x {d} points in {stats.seconds:.2f} s",
        f"{min(resumed, k)} from the checkpoint" if resumed else "",
        "1 pass" if stats.passes == 1 else f"{stats.passes} passes",
        f"seed {run.settings.random_state}",
        f"wrote {arguments.output}" if output else "",
    ]
    say("; ".join(filter(None, report)))


def elbow(arguments: Namespace) -> None:
    """choose the number of clusters"""
    check_paths(arguments)
    with open_seeder(arguments) as seeder:
        output = _centers_file(arguments, seeder)
        if arguments.plot is not None:
            check_output(arguments.plot, arguments, seeder, (".png", ".svg", ".pdf"))
            if importlib.util.find_spec("matplotlib") is None:
                raise ImportError("--plot needs matplotlib: pip install matplotlib")
        found = seeder.elbow(arguments.max_k)
    options = options_used(arguments, seeder) | {"k": found.k, "max_k": arguments.max_k}
    if arguments.json:
        print(json.dumps(found.to_dict() | {"seed": options["random_state"]}))
    else:
        print(found)
        say(f"seed {options['random_state']}")
    if arguments.plot is not None:
        found.plot(arguments.plot)
    if output and found.k is None:
        say(f"there is no elbow, so {arguments.output} was not written")
    elif output:
        output.write(found.centers, None, options)


def assign(arguments: Namespace) -> None:
    """label every row with its nearest center"""
    check_paths(arguments)
    with open_with_centers(arguments, arguments.centers) as seeder:
        n = seeder._run.points.shape[0]
        path = check_output(arguments.output, arguments, seeder, (*HDF5_SUFFIXES, ".npy"))
        layout = npy_labels if arguments.output.lower().endswith(".npy") else hdf5_labels
        with replacing(path) as draft, layout(draft, n, arguments.distances) as (labels, distances):
            seeder.assign(labels, distances=distances)
    say(f"labelled {n} rows by {seeder._run.n_init} centers; wrote {arguments.output}")


def info(arguments: Namespace) -> None:
    """show what a file holds, and how it would be read"""
    print(
        describe(
            source_of(arguments),
            arguments.dataset,
            columns=arguments.columns,
            transpose=arguments.transpose,
        )
    )


def _centers_file(arguments: Namespace, seeder: Seeder) -> CentersFile | None:
    if arguments.output is None:
        return None
    check_output(arguments.output, arguments, seeder, (*HDF5_SUFFIXES, ".npy", ".csv"))
    return CentersFile(arguments.output, input_files(arguments, seeder))
