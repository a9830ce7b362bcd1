"""What the subcommands do. Their docstrings are their help."""

from __future__ import annotations

import importlib.util
import json
import sys
from argparse import Namespace

import numpy as np

from .._analysis.searching import known_centers
from .._refine.refinement import refine
from .._seeding.seeding import warn_of_shortage
from .._sources.info import describe
from .._run.results.labels import LabelsFile
from .opening import open_seeder, options_used, source_of
from .paths import Output
from .report import say
from .._run.results.writing import CentersFile, csv_lines


def seed(arguments: Namespace) -> None:
    """pick k centers, and with --refine finish them"""
    if arguments.extend and arguments.checkpoint is None:
        raise ValueError("--extend adds rows to an earlier run; name that with --checkpoint PATH")
    output, labels = _result_files(arguments)
    with open_seeder(
        arguments,
        [output, labels],
        arguments.init,
        method=arguments.method,
        n_local_trials=arguments.trials,
        c=arguments.c,
        checkpoint=arguments.checkpoint,
        extend=arguments.extend,
    ) as seeder:
        run, k = seeder._run, arguments.k
        resumed = run.n_yielded
        run.find(max(k - resumed, 0), expect_more=False, yielding=True)
        run.save_progress()
        centers, indices = seeder.centers[:k], None if arguments.refine else seeder.indices[:k]
        if len(centers) < k:
            warn_of_shortage(len(centers), k)
        options, seeds = options_used(arguments, run) | {"init": arguments.init}, len(centers)
        known = run.centers.stored[: run.n_init + seeds]
        if arguments.refine:
            refined = refine(run, run.n_init + seeds)
            centers, known = refined.centers, run.points.check_init(refined.centers)
            options |= {"init": None, "refined": True}  # those of --init are among them
        options["k"] = len(centers)
        if output:
            output.write(centers, indices, options)
        else:
            sys.stdout.writelines(csv_lines(centers, indices))
            sys.stdout.flush()  # so that a failure comes before the report
        if labels:
            labels.write(run, known, centers, options)
    stats, (n, d) = seeder.stats, run.points.shape
    report = [
        f"{len(centers)} centers of {n} x {d} points in {stats.seconds:.2f} s",
        f"{min(resumed, k)} from the checkpoint" if resumed else "",
        f"refined in {refined.n_iter} steps" if arguments.refine else "",
        "1 pass" if stats.passes == 1 else f"{stats.passes} passes",
        f"seed {run.settings.random_state}",
        *(f"wrote {file.name}" for file in (output, labels) if file),
    ]
    say("; ".join(filter(None, report)))


def elbow(arguments: Namespace) -> None:
    """choose the number of clusters"""
    output, labels = _result_files(arguments)
    plot = None
    if arguments.plot is not None:
        plot = Output("--plot", arguments.plot, (".png", ".svg", ".pdf"))
        if importlib.util.find_spec("matplotlib") is None:
            raise ImportError("--plot needs matplotlib: pip install matplotlib")
    with open_seeder(arguments, [output, labels, plot]) as seeder:
        run, found = seeder._run, seeder.elbow(arguments.max_k)
        options = options_used(arguments, run) | {"k": found.best, "max_k": arguments.max_k}
        if arguments.json:
            print(json.dumps(found.to_dict() | {"seed": options["random_state"]}))
        else:
            print(found)
            say(f"seed {options['random_state']}")
        if plot:
            found.plot(plot.name)
        centers = found.centers_at(found.best)
        if output and found.k is None and not labels:
            say(
                f"there is no elbow, so {output.name} was not written; add --labels OUT to get "
                f"centers and labels for k = {found.best} all the same"
            )
        elif output:
            output.write(centers, None, options)
        if labels:  # as `assign` would, from the file of centers
            labels.write(run, run.points.check_init(centers), centers, options)


def assign(arguments: Namespace) -> None:
    """label every row with its nearest center"""
    labels = LabelsFile("-o", arguments.output, arguments.distances)
    with open_seeder(arguments, [labels], arguments.centers) as seeder:
        run = seeder._run
        options = options_used(arguments, run) | {"k": run.n_init, "centers": arguments.centers}
        del options["random_state"]
        centers = known_centers(run, "assign")
        labels.write(run, centers, np.asarray(run.request.init), options)
    say(f"labelled {run.points.shape[0]} rows by {run.n_init} centers; wrote {labels.name}")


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


def _result_files(arguments: Namespace) -> tuple[CentersFile | None, LabelsFile | None]:
    return (
        None if arguments.output is None else CentersFile("-o", arguments.output),
        None if arguments.labels is None else LabelsFile("--labels", arguments.labels),
    )
