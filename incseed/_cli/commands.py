"""What the subcommands do. Their docstrings are their help."""

from __future__ import annotations

import importlib.util
import json
import sys
from argparse import Namespace

from .._api.clustering import Clustering
from .._api.command import (
    CentersFile,
    LabelsFile,
    Output,
    centroids_of,
    csv_lines,
    describe,
    read_centers,
)
from .opening import open_seeder, options_used, source_of
from .wording import in_flags, say


def seed(arguments: Namespace) -> None:
    """pick k centers, and with --refine finish them"""
    if arguments.extend and arguments.checkpoint is None:
        raise ValueError("--extend adds rows to an earlier run; name that with --checkpoint PATH")
    output, labels = _result_files(arguments)
    init = None if arguments.init is None else read_centers(arguments.init)
    with open_seeder(arguments, {"-o": output, "--labels": labels}, init) as seeder:
        resumed = min(len(seeder.indices), arguments.k)
        count = seeder.reach(arguments.k)
        options = options_used(arguments, seeder) | {"init": arguments.init}
        refined = seeder.refine_first(count) if arguments.refine else None
        if refined:
            centers, indices = refined.centers, None
            options |= {"init": None, "refined": True}  # those of --init are among them
        else:
            centers, indices = seeder.centers[:count], seeder.indices[:count]
        options["k"] = len(centers)
        if output:
            output.write(centroids_of(refined or centers), indices, options)
        else:
            sys.stdout.writelines(csv_lines(centers, indices))
            sys.stdout.flush()  # so that a failure comes before the report
        if labels:
            seeder.write_labels(labels, refined or centers, options)
    stats, (n, d) = seeder.stats, seeder.shape
    report = [
        f"{len(centers)} centers of {n} x {d} points in {stats.seconds:.2f} s",
        f"{resumed} from the checkpoint" if resumed else "",
        f"refined in {refined.n_iter} steps" if refined else "",
        "1 pass" if stats.passes == 1 else f"{stats.passes} passes",
        f"seed {options['random_state']}",
        *(f"wrote {file.name}" for file in (output, labels) if file),
    ]
    say("; ".join(filter(None, report)))


def elbow(arguments: Namespace) -> None:
    """choose the number of clusters"""
    output, labels = _result_files(arguments)
    plot = None
    if arguments.plot is not None:
        plot = Output(arguments.plot, (".png", ".svg", ".pdf"))
        if importlib.util.find_spec("matplotlib") is None:
            raise ImportError("--plot needs matplotlib: pip install matplotlib")
    with open_seeder(arguments, {"-o": output, "--labels": labels, "--plot": plot}) as seeder:
        found = seeder.elbow(arguments.max_k)._worded(lambda text: in_flags(text, arguments))
        options = options_used(arguments, seeder) | {"k": found.best, "max_k": arguments.max_k}
        if arguments.json:
            print(json.dumps(found.to_dict() | {"seed": options["random_state"]}))
        else:
            print(found)
            say(f"seed {options['random_state']}")
        if plot:
            found.plot(plot.name)
        if not (output or labels):
            return
        model = found.clustering()
        if output and found.k is None and not labels:
            say(
                f"there is no elbow, so {output.name} was not written; add --labels OUT to get "
                f"centers and labels for k = {found.best} all the same"
            )
        elif output:
            output.write(centroids_of(model), None, options)
        if labels:
            seeder.write_labels(labels, model, options)


def assign(arguments: Namespace) -> None:
    """label every row with its nearest center"""
    if arguments.distances and arguments.output.lower().endswith(".npy"):
        raise ValueError(
            "--distances needs an .h5 output, or a .csv one, as a .npy file holds one array"
        )
    labels = LabelsFile(arguments.output, ["labels", *["distances"] * arguments.distances])
    stored = read_centers(arguments.init, refined=True)
    model = Clustering(stored.centroids(), stored.made)
    with open_seeder(arguments, {"-o": labels}, stored, model) as seeder:
        k = len(model.centers)
        options = options_used(arguments, seeder) | {"k": k, "centers": arguments.init}
        del options["random_state"]
        seeder.write_labels(labels, model, options)
    kind = "refined centers" if stored.made.options.get("refined") else "centers"
    say(f"labelled {seeder.shape[0]} rows by {k} {kind}; wrote {labels.name}")


def info(arguments: Namespace) -> None:
    """show what a file holds, and how it would be read"""
    choices = {name: vars(arguments)[name] for name in ("columns", "transpose", "storage_options")}
    print(in_flags(describe(source_of(arguments), arguments.dataset, **choices), arguments))


def _result_files(arguments: Namespace) -> tuple[CentersFile | None, LabelsFile | None]:
    return (
        None if arguments.output is None else CentersFile(arguments.output),
        None if arguments.labels is None else LabelsFile(arguments.labels),
    )
