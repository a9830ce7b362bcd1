"""What the subcommands do. Their docstrings are their help."""

from __future__ import annotations

import importlib.util
import json
import sys
import time
from argparse import Namespace

from .._api.clustering import Clustering
from .._api.command import (
    CentersFile,
    CommandSeeder,
    LabelsFile,
    Output,
    StoredCenters,
    centroids_of,
    csv_lines,
    describe,
    read_centers,
)
from .._api.elbow import Elbow
from .opening import open_seeder, options_used, source_of
from .summary import figures_of, in_words
from .wording import in_flags, say


def cluster(arguments: Namespace) -> None:
    """find clusters, describe them, and label the rows"""
    started, (output, labels) = time.perf_counter(), _result_files(arguments, in_full=True)
    plot, init = _plot_file(arguments), _init(arguments)
    if arguments.max_k is not None and (arguments.k is not None or init):
        raise ValueError("--max-k limits the search for k, so leave it out with -k or --init")
    outputs = {"-o": output, "--labels": labels, "--plot": plot}
    with open_seeder(arguments, outputs, init) as seeder:
        found = None if arguments.k is not None or init else _elbow(seeder, arguments)
        refining = {
            name: vars(arguments)[name] for name in ("max_iter", "tol", "exact", "balanced")
        }
        if found:
            model = seeder.refine_elbow(found, **refining)
        else:
            model = seeder.refine_first(seeder.reach(arguments.k or 0), **refining)
        options = options_used(arguments, seeder) | {"k": len(model.centers), "refined": True}
        rows = seeder.count_clusters(model, labels, options, not arguments.approximate)
        if output:
            output.write(centroids_of(model), None, options)
        if plot:
            seeder.plot(model, found, plot.name)
        summary = figures_of(seeder, model, rows)
    said = found.to_dict() if found else None
    summary |= {
        "elbow": said and {key: said[key] for key in ("k", "explanation", "candidates")},
        "seed": options["random_state"],
        "seconds": time.perf_counter() - started,
        "files": [name for file in outputs.values() if file for name in file.names],
    }
    print(json.dumps(summary) if arguments.json else "\n".join(in_words(summary)))


def seed(arguments: Namespace) -> None:
    """pick k rows as k-means++ seeds"""
    (output, labels), init = _result_files(arguments), _init(arguments)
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
    (output, labels), plot = _result_files(arguments), _plot_file(arguments)
    with open_seeder(arguments, {"-o": output, "--labels": labels, "--plot": plot}) as seeder:
        found = _elbow(seeder, arguments)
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
            "--distances needs an .h5 output or a table, as a .npy file holds one array"
        )
    labels = LabelsFile(
        arguments.output, arguments.distances, arguments.keep, exact=not arguments.approximate
    )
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


def _result_files(
    arguments: Namespace, in_full: bool = False
) -> tuple[CentersFile | None, LabelsFile | None]:
    output, labels = arguments.output, arguments.labels
    exact = not vars(arguments).get("approximate")
    if arguments.keep and labels is None:
        raise ValueError(
            "--keep copies columns into a table of labels; name that with --labels OUT"
        )
    return (
        None if output is None else CentersFile(output, in_full),
        None if labels is None else LabelsFile(labels, False, arguments.keep, in_full, exact),
    )


def _plot_file(arguments: Namespace) -> Output | None:
    if arguments.plot is None:
        return None
    plot = Output(arguments.plot, (".png", ".svg", ".pdf"))
    if importlib.util.find_spec("matplotlib") is None:
        raise ImportError("--plot needs matplotlib: pip install matplotlib")
    return plot


def _init(arguments: Namespace) -> StoredCenters | None:
    if arguments.extend and arguments.checkpoint is None:
        raise ValueError("--extend adds rows to an earlier run; name that with --checkpoint PATH")
    return None if arguments.init is None else read_centers(arguments.init)


def _elbow(seeder: CommandSeeder, arguments: Namespace) -> Elbow:
    return seeder.elbow(arguments.max_k)._worded(lambda text: in_flags(text, arguments))
