"""Run incseed beside its peers, and report each target as a ratio within this one run."""

from __future__ import annotations

import argparse
import importlib
import importlib.metadata
import os
import platform
import re
from pathlib import Path

# These pin OpenBLAS to a slow kernel on some machines, and peers get their best settings.
os.environ.pop("OPENBLAS_CORETYPE", None)
os.environ.pop("OPENBLAS_L2_SIZE", None)

from incseed import __version__
from incseed._core.simd import current_level
from incseed._util.threads import usable_cpus

from . import real_data
from .harness import Bench

ROOT = Path(__file__).resolve().parent.parent
PAGE = ROOT / "docs" / "benchmarks.md"
REAL_SETS = ("flights", "pixels", "fashion", "text", "sift", "patches", "tokens", "tfidf")
SHORT_SETS = ("flights", "pixels", "fashion", "text")
SUITES = (
    "centroids",
    "turns",
    "dial",
    "refinement",
    "heuristics",
    "model",
    "drop_in",
    "speed",
    "search",
    "baseline",
    "sparse",
    "scale",
    "cold",
    "awkward",
    "formats",
    "labels",
    "compressed",
    "remote",
    "checkpoint",
    "greedy",
    "cost",
    "elbow",
    "paper",
    "structures",
    "cluster",
)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("suites", nargs="*", metavar="SUITE", help=f"of {', '.join(SUITES)} (default: all)")
    add("--data", type=Path, default=ROOT / "bench" / "data", help="folder for the data sets")
    add("--short", action="store_true", help="only the README's table, in under five minutes")
    add(
        "--elbow-sets",
        type=Path,
        default=ROOT / "bench" / "data" / "elbow_sets",
        help="folder with s1.data.gz and the other public sets for the elbow",
    )
    add("--sets", nargs="+", choices=REAL_SETS, help="only these real sets")
    add("--files", nargs="+", type=Path, help="your own HDF5 files, in place of the real sets")
    add("--repeats", type=int, default=5, help="seeds per figure (default: 5)")
    add(
        "--peer-seconds",
        type=float,
        default=120,
        help="a longer run of a peer is scaled up from a smaller k, and marked ~ (default: 120)",
    )
    add("--write", action="store_true", help="put the tables into docs/")
    arguments = parser.parse_args()
    for name in arguments.suites:
        if name not in SUITES:
            parser.error(f"no suite {name!r}; choose from {', '.join(SUITES)}")
    return arguments


def find_sets(arguments: argparse.Namespace) -> dict[str, Path]:
    if arguments.files:
        return {path.stem: path for path in arguments.files}
    sets = {}
    for name in arguments.sets or (SHORT_SETS if arguments.short else REAL_SETS):
        path = arguments.data / f"{name}.h5"
        needed, package = real_data.DEBIAN_FILES.get(name, (ROOT, None))
        if path.exists() or needed.exists():
            real_data.main(str(arguments.data), name)
            sets[name] = path
        else:
            print(f"Leaving out {name}, which needs: apt-get install {package}")
    return sets


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    if Path("/proc/cpuinfo").exists():
        found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
        processor = found[1] if found else processor
    packages = ("numpy", "h5py", "faiss-cpu", "scikit-learn", "superkmeans", "fastkmeanspp")
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in packages)
    return (
        f"{processor}, {usable_cpus()} cores, {current_level()} kernels; {platform.system()}, "
        f"Python {platform.python_version()}, incseed {__version__}, {versions}."
    )


def write_section(name: str, text: str) -> None:
    opening, closing = f"<!-- {name} -->", f"<!-- /{name} -->"
    if opening not in PAGE.read_text():  # the page has only what a reader decides by
        return
    before, rest = PAGE.read_text().split(opening)
    PAGE.write_text(f"{before}{opening}\n{text.strip()}\n{closing}{rest.split(closing)[1]}")


def main() -> None:
    arguments = parse_arguments()
    arguments.data.mkdir(parents=True, exist_ok=True)
    bench = Bench(find_sets(arguments), arguments.data, arguments.repeats, arguments.peer_seconds)
    bench.elbow_sets = arguments.elbow_sets
    bench.pictures = PAGE.parent if arguments.write else arguments.data
    print(describe_machine() + "\n")
    if arguments.write:
        write_section("machine", describe_machine())
    if arguments.short:
        importlib.import_module("bench.centroids").compare(bench)
    for name in () if arguments.short else arguments.suites or SUITES:
        print(f"## {name}\n", flush=True)
        bench.lines.clear()
        importlib.import_module(f"bench.{name}").run(bench)
        if arguments.write:
            write_section(name, "\n".join(bench.lines))
    print("\n".join(["Targets missed:", *bench.missed]) if bench.missed else "No target missed.")


if __name__ == "__main__":
    main()
