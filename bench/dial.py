"""Time against cost on the embeddings: our `max_iter`, and the peers' modes and quantizers."""

from __future__ import annotations

from incseed._util.checks import ceil_div

from .centroids import (
    embeddings,
    faiss_kmeans,
    is_huge,
    k_of,
    ours,
    peer_run,
    relative_cost,
    super_kmeans,
    the_peer,
)
from .harness import Bench, Timing, figure, timed

STEPS = (2, 4, 7, 10, 13, None, 26)
QUANTIZERS = ("f32", "sq8", "lvq4", "rabitq")
MOST_FLAT_PRODUCTS = 2 * 10**11  # n k d, for the flat modes that only this plot needs
NAMED = ("2", "7", "default", "26")  # in the plot
MOST_COST = 1.13  # in the plot

Point = tuple[str, float, float]  # a label, seconds and relative cost


def measure(bench: Bench, name: str) -> dict[str, list[Point]]:
    path, k = bench.sets[name], k_of(name)

    def point(label: str, run: Timing) -> Point:
        return label, run.seconds, relative_cost(bench, name, run.results[0])

    def modes(hierarchical: bool, quantizers: tuple[str, ...]) -> list[Point]:
        # Without the default's name, its run is the one that the main table has.
        options = [(hierarchical, each)[: 1 + (each != "f32")] for each in quantizers]
        runs = [peer_run(bench, name, super_kmeans, *each) for each in options]
        return list(map(point, quantizers, runs))

    lines = {
        "incseed, by max_iter": [
            point(str(steps or "default"), timed(lambda _, s=steps: ours(path, k, max_iter=s), 3))
            for steps in STEPS
        ],
        "SuperKMeans, hierarchical": modes(True, QUANTIZERS),
    }
    if not is_huge(bench, name):
        small = bench.load(path).size * k <= MOST_FLAT_PRODUCTS
        lines["SuperKMeans"] = modes(False, QUANTIZERS if small else QUANTIZERS[:1])
        lines["faiss"] = [
            point("Kmeans", peer_run(bench, name, faiss_kmeans)),
            point("SuperKmeans", peer_run(bench, name, faiss_kmeans, "SuperKmeans")),
        ]
    return lines


def plot(bench: Bench, measured: dict[str, dict[str, list[Point]]]) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter

    rows = ceil_div(len(measured), 2)
    picture = Figure(figsize=(10, 3 * rows), layout="constrained")
    for number, (name, lines) in enumerate(measured.items()):
        axes = picture.add_subplot(rows, 2, number + 1, xscale="log")
        for style, (who, points) in zip(("o-", "s", "^", "D"), lines.items(), strict=False):
            axes.plot(*list(zip(*points, strict=True))[1:], style, label=who, markersize=5)
            for label, *place in (each for each in points if each[0] in NAMED):
                axes.annotate(label, place, (4, 4), textcoords="offset points", fontsize=8)
        axes.set(title=f"{name}, k = {k_of(name):,}", xlabel="seconds", ylabel="cost over faiss's")
        axes.margins(0.12)
        axes.set_ylim(0.95, MOST_COST)
        axes.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes.xaxis.get_major_locator().set_params(subs=(1, 3))
        axes.grid(alpha=0.3)
    handles, names = picture.axes[0].get_legend_handles_labels()
    picture.legend(handles, names, loc="outside upper center", ncols=4, frameon=False)
    picture.savefig(bench.pictures / "time-and-cost.png", dpi=90)


def run(bench: Bench) -> None:
    measured, rows = {name: measure(bench, name) for name in embeddings(bench)}, []
    for name, lines in measured.items():
        peer = the_peer(bench, name)
        cost, own = relative_cost(bench, name, peer.results[0]), lines["incseed, by max_iter"]
        label, seconds, reached = next((point for point in own if point[2] < cost), own[-1])
        gain = bench.at_least(f"{name}: speed at a lower cost", peer.seconds / seconds, 1)
        cells = f"{figure(seconds)} / {reached:.3f}", f"{figure(peer.seconds)} / {cost:.3f}"
        rows.append([name, label, *cells, gain])
    if measured:
        plot(bench, measured)
        bench.say("The fewest steps tried that end below the faster mode of SuperKMeans:")
        bench.table(["set", "`max_iter`", "seconds / cost", "SuperKMeans", "times as fast"], rows)
