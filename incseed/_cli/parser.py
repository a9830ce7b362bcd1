"""The command's arguments and help. A flag is stored under the name of its option in Python."""

from __future__ import annotations

import argparse
import difflib
import json
import re
from collections.abc import Callable
from typing import Any, NoReturn

from .._api.command import AUTO_TRIALS, DEFAULT_C, DEFAULT_MEMORY, METHODS
from .._util.messages import printable
from .._util.urls import HIDDEN, location_of, redacted
from .._version import __version__
from . import commands, demo

_EXAMPLES = {
    "seed": """\
  incseed seed points.h5 -k 1000 --refine -o centroids.h5 --labels labels.h5
  incseed seed points.h5 -k 1000 -o centers.h5
  incseed seed 'shards/*.h5' -k 50000 -o centers.npy --seed 0 --checkpoint run.h5
  incseed seed cells.h5ad --dataset obsm/X_pca -k 30 --trials auto > centers.csv""",
    "elbow": """\
  incseed elbow points.h5 --plot curve.png
  incseed elbow points.h5 --json -o centers.h5 --labels labels.csv""",
    "assign": "  incseed assign points.h5 --centers centers.h5 -o labels.h5 --distances",
    "info": "  incseed info cells.h5ad",
    "demo": "  incseed demo",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"incseed: error: {printable(redacted(message))}; see '{self.prog} --help'\n")

    def parse_known_args(self, *args: Any, **kwargs: Any) -> Any:
        """A subcommand reports its own unknown flags, so that the error names its own help."""
        arguments, unknown = super().parse_known_args(*args, **kwargs)
        if unknown:
            flags = re.findall(r"--[\w-]+", self.format_help())
            close = difflib.get_close_matches(unknown[0].partition("=")[0], flags, 1, 0.75)
            hint = f" (did you mean {close[0]}?)" if close else ""
            shown = (re.sub(r"(?s)(?<=[={]).+", HIDDEN, each) for each in unknown)  # may be secrets
            self.error(f"unrecognized arguments: {' '.join(shown)}{hint}")
        return arguments, unknown


def _at_least(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"\d+(_\d+)*", text) or int(text) < least:
            raise argparse.ArgumentTypeError(
                f"expected an integer of at least {least}, not {text!r}"
            )
        return int(text)

    return convert


def _trials(text: str) -> int | str:
    return text if text == "auto" else _at_least(1)(text)


def _columns(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _file(text: str) -> str:
    return str(location_of(text)) if text.lower().startswith("file://") else text


class _StorageOptions(argparse.Action):
    """Adds to those given so far. No error repeats the text, which may be a secret."""

    def __call__(self, parser: Any, arguments: Any, text: Any, flag: Any = None) -> None:
        name, _, value = text.partition("=")
        try:
            if text.lstrip().startswith("{"):
                given = json.loads(text)
            elif name.isidentifier() and value:
                is_json = value.lower() in ("true", "false") or value.startswith("{")
                given = {
                    name: json.loads(value if "{" in value else value.lower()) if is_json else value
                }
            else:
                raise ValueError
        except ValueError:
            raise argparse.ArgumentError(self, "expected NAME=VALUE, or a JSON object") from None
        arguments.storage_options = (arguments.storage_options or {}) | given


def _add_source(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    parser.add_argument(
        "files",
        nargs="+",
        type=_file,
        metavar="FILE",
        help="a path or a URL; several, a folder or a quoted glob are one data set",
    )
    group = parser.add_argument_group("what to read")
    add = group.add_argument
    add("--dataset", metavar="NAME", help="the dataset in the file, if there is a choice")
    add(
        "--columns",
        type=_columns,
        metavar="A,B",
        help="only these: names, positions from 0, or ranges as 0:30; from the end as --columns=-1",
    )
    add(
        "--transpose",
        action=argparse.BooleanOptionalAction,
        help="whether the points are the stored columns",
    )
    add(
        "--storage-options",
        action=_StorageOptions,
        metavar="NAME=VALUE",
        help="for a URL, an option of its fsspec driver, as anon=true; repeat it, or give JSON",
    )
    return group


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = _add_source(parser).add_argument
    add("--normalize", action="store_true", help="scale rows to unit length (cosine data)")
    add("--standardize", action="store_true", help="give each column unit variance in distances")
    add(
        "--on-missing",
        choices=("raise", "skip"),
        default="raise",
        help="for a row with a missing value (default: raise)",
    )
    add = parser.add_argument_group("how to run (the result stays the same)").add_argument
    add("--memory-limit", default=DEFAULT_MEMORY, metavar="SIZE", help=f"default: {DEFAULT_MEMORY}")
    add("--threads", dest="n_threads", type=_at_least(1), metavar="N", help="default: all CPUs")
    add(
        "--scheduler",
        dest="client",
        metavar="ADDRESS",
        help="read on the workers of this Dask scheduler",
    )
    add("--progress", action=argparse.BooleanOptionalAction, help="shown by default on a terminal")


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed",
        dest="random_state",
        type=_at_least(0),
        metavar="N",
        help="default: a new one, which is reported",
    )
    parser.add_argument(
        "--weights",
        dest="sample_weight",
        metavar="NAME",
        help="a weight per row: a column or dataset of FILE, or a .npy file",
    )


def _add_labels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--labels", metavar="OUT", help="also label every row, to a .h5, .npy or .csv file"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="incseed",
        description="Pick k-means++ centers from HDF5 files too large for memory.",
        epilog="examples:\n" + "\n".join(text.split("\n")[0] for text in _EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"incseed {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[argparse.Namespace], None]) -> argparse.ArgumentParser:
        added = subparsers.add_parser(
            run.__name__,
            help=run.__doc__,
            description=run.__doc__,
            epilog="examples:\n" + _EXAMPLES[run.__name__],
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        added.set_defaults(run=run)
        return added

    seed = command(commands.seed)
    add = seed.add_argument
    add(
        "-k",
        type=_at_least(1),
        required=True,
        help="how many centers, counting those of the checkpoint",
    )
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a .h5, .npy or .csv file (default: CSV on standard output)",
    )
    add(
        "--checkpoint",
        metavar="PATH",
        help="save here while running, and go on from it if it exists",
    )
    add(
        "--extend",
        action="store_true",
        help="take in the files and rows that the data has gained since --checkpoint was written",
    )
    add(
        "--refine",
        action="store_true",
        help="move the centers, and those of --init, to cluster means: finished centroids",
    )
    _add_labels(seed)
    _add_sampling(seed)
    add(
        "--trials",
        dest="n_local_trials",
        type=_trials,
        default=1,
        metavar="N",
        help=f"greedy: the best of N candidates; 'auto' is {AUTO_TRIALS} (default: 1)",
    )
    add(
        "--init",
        metavar="CENTERS",
        help="a file of centers that exist already; the output has only the k new ones",
    )
    add("--method", choices=METHODS, default="exact", help="default: exact")
    add(
        "--c",
        type=float,
        help=f"approximation factor of --method rejection (default: {DEFAULT_C:g})",
    )
    _add_reading(seed)

    elbow = command(commands.elbow)
    add = elbow.add_argument
    add(
        "--max-k",
        type=_at_least(1),
        metavar="K",
        help="look no further (default: as far as needed)",
    )
    add("--plot", metavar="PICTURE", help="draw the curve, to a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print JSON instead of a table")
    add("-o", "--output", metavar="OUT", help="write the best centers, to a .h5, .npy or .csv file")
    _add_labels(elbow)
    _add_sampling(elbow)
    _add_reading(elbow)

    assign = command(commands.assign)
    add = assign.add_argument
    add(
        "--centers",
        dest="init",
        metavar="CENTERS",
        required=True,
        help="an output of 'seed' or 'elbow', a checkpoint, or a .npy array",
    )
    add("-o", "--output", metavar="OUT", required=True, help="a .h5, .npy or .csv file")
    add("--distances", action="store_true", help="also write squared distances (not to .npy)")
    _add_reading(assign)

    _add_source(command(commands.info))
    command(demo.demo)
    return parser
