"""What the subcommands do. Their docstrings are their help."""

from __future__ import annotations

import importlib.util
import json
import sys
import time
from argparse import Namespace
from typing import Any

from .._analysis.elbow.plot import Picture, plot_elbow, sample_to_draw
from .._analysis.labels import Labeller
from .._api.clustering import Clustering
from .._api.elbow import Elbow, choose_k
from .._api.fitting import fit, label, label_into
from .._refine.plan import Centroids
from .._run.model import Provenance
from .._run.results.centers import CentersFile, csv_lines
from .._run.results.files import Output
from .._run.results.labels import LabelsFile
from .._run.results.reading import StoredCenters, read_centers
from .._run.run import Run
from .._sources.info import describe
from .opening import open_for_labels, open_run, options_used, source_of
from .summary import figures_of, in_words
from .wording import in_flags, say


def cluster(arguments: Namespace) -> None:
    """find clusters, describe them, and label the rows"""
    started = time.perf_counter()
    output, labels = _result_files(arguments, in_full=True)
    plot = _plot_file(arguments)
    init = _init(arguments)
    if arguments.max_k is not None and (arguments.k is not None or init):
        raise ValueError("--max-k limits the search for k, so leave it out with -k or --init")
    n_seeds = (arguments.k or 0) if init else arguments.k
    refining = {name: vars(arguments)[name] for name in ("max_iter", "tol", "exact", "balanced")}
    outputs = {"-o": output, "--labels": labels, "--plot": plot}
    with open_run(arguments, outputs, init) as run:
        model, count, elbow = fit(run, n_seeds, refining, arguments.max_k)
        run.warn_if_short(count, elbow.best if elbow else n_seeds)
        elbow = elbow and _with_flags(elbow, arguments)
        options = _options_of(run, arguments) | {"k": len(model.centers), "refined": True}
        if labels:
            totals = label_into(run.data, model, labels, options)
        else:
            totals = label(run.data, model, {}, exact=not arguments.approximate)
        centroids = Centroids(model.centers, totals.counts, totals.cost, model.n_iter)
        if output:
            output.write(centroids, None, options)
        if plot:
            _plot_clusters(run, model, elbow, plot.name)
        summary = figures_of(run.data, model, totals)
    choice = elbow.to_dict() if elbow else None
    summary |= {
        "elbow": choice and {key: choice[key] for key in ("k", "explanation", "candidates")},
        "seed": options["random_state"],
        "seconds": time.perf_counter() - started,
        "files": [name for file in outputs.values() if file for name in file.names],
    }
    print(json.dumps(summary) if arguments.json else "\n".join(in_words(summary)))


def seed(arguments: Namespace) -> None:
    """pick k rows as k-means++ seeds"""
    output, labels = _result_files(arguments)
    with open_run(arguments, {"-o": output, "--labels": labels}, _init(arguments)) as run:
        resumed = min(run.seeding.n_yielded, arguments.k)
        count = run.take_until(arguments.k)
        run.save_progress()
        run.warn_if_short(count, arguments.k)
        options = _options_of(run, arguments) | {"init": arguments.init}
        model = fit(run, count, {}).model if arguments.refine else None
        if model:
            centroids = model._centroids()
            indices = None
            options |= {"init": None, "refined": True}  # The centers of --init are among them.
        else:
            centroids = Centroids(run.seeding.user_centers(0, count))
            indices = run.seeding.indices[:count]
        options["k"] = len(centroids.centers)
        if output:
            output.write(centroids, indices, options)
        else:
            sys.stdout.writelines(csv_lines(centroids.centers, indices))
            sys.stdout.flush()  # A failure must come before the report.
        if labels and model:
            model._write_labels(run.data, labels, options)
        elif labels:
            # Rows are labelled by `init` and the seeds, before those are rounded for the user.
            with run.working() as seeding:
                labeller = Labeller(seeding.centers.stored[: seeding.n_init + count])
                labels.write(seeding.scanner, labeller, centroids.centers, options)
    n, d = run.data.points.shape
    passes = run.data.scanner.meter.passes
    report = [
        f"{options['k']} centers of {n} x {d} points in {run.data.seconds:.2f} s",
        f"{resumed} from the checkpoint" if resumed else "",
        f"refined in {model.n_iter} steps" if model else "",
        "1 pass" if passes == 1 else f"{passes} passes",
        f"seed {options['random_state']}",
        *(f"wrote {file.name}" for file in (output, labels) if file),
    ]
    say("; ".join(filter(None, report)))


def elbow(arguments: Namespace) -> None:
    """choose the number of clusters"""
    output, labels = _result_files(arguments)
    plot = _plot_file(arguments)
    with open_run(arguments, {"-o": output, "--labels": labels, "--plot": plot}) as run:
        choice = _with_flags(choose_k(run, arguments.max_k), arguments)
        options = _options_of(run, arguments) | {"k": choice.best, "max_k": arguments.max_k}
        if arguments.json:
            print(json.dumps(choice.to_dict() | {"seed": options["random_state"]}))
        else:
            print(choice)
            say(f"seed {options['random_state']}")
        if plot:
            choice.plot(plot.name)
        if not (output or labels):
            return
        model = choice.clustering()
        if output and choice.k is None and not labels:
            say(
                f"there is no elbow, so {output.name} was not written; add --labels OUT to get "
                f"centers and labels for k = {choice.best} all the same"
            )
        elif output:
            output.write(model._centroids(), None, options)
        if labels:
            model._write_labels(run.data, labels, options)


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
    model = Clustering(stored.centroids(), stored.provenance)
    k = len(model.centers)
    with open_for_labels(arguments, labels, stored) as data:
        options = options_used(arguments, stored.provenance.of_labels(data))
        options.pop("random_state", None)
        model._write_labels(data, labels, options | {"k": k, "centers": arguments.init})
    kind = "refined centers" if stored.provenance.options.get("refined") else "centers"
    say(f"labelled {data.points.shape[0]} rows by {k} {kind}; wrote {labels.name}")


def info(arguments: Namespace) -> None:
    """show what a file holds, and how it would be read"""
    choices = {name: vars(arguments)[name] for name in ("columns", "transpose", "storage_options")}
    print(in_flags(describe(source_of(arguments), arguments.dataset, **choices), arguments))


def _result_files(
    arguments: Namespace, in_full: bool = False
) -> tuple[CentersFile | None, LabelsFile | None]:
    output = arguments.output
    labels = arguments.labels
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


def _options_of(run: Run, arguments: Namespace) -> dict[str, Any]:
    return options_used(arguments, Provenance.of(run.data, run.seeding.settings))


def _with_flags(choice: Elbow, arguments: Namespace) -> Elbow:
    return choice._worded(lambda text: in_flags(text, arguments))


def _plot_clusters(run: Run, model: Clustering, choice: Elbow | None, path: str) -> None:
    with run.working() as seeding:
        centers = seeding.points.to_working(model.centers)
        sample = sample_to_draw(seeding.scanner, seeding.settings.random_state, centers)
    picture = Picture(f"{len(centers):,} clusters", None, [], "", sample)
    if choice:
        picture = choice._picture()._replace(sample=sample)
    plot_elbow(picture, path, run.data.input_files, None)
