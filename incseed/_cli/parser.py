"""The command's arguments and help. A flag is stored under the name of its option in Python."""

from __future__ import annotations

import argparse
import contextlib
import difflib
import json
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

from .._data.budget import DEFAULT_MEMORY
from .._data.options import AUTO_TRIALS, DEFAULT_C, METHODS
from .._util.messages import printable
from .._util.urls import HIDDEN, location_of, redacted
from .._version import __version__
from . import commands, demo

_FORMATS = "a .parquet, .csv, .h5 or .npy file"
_EXAMPLES = {
    "cluster": """\
  incseed cluster customers.csv --columns age,spend --standardize --labels out.csv --keep id
  incseed cluster "shards/*.parquet" -k 4096 -o centers.parquet --labels out.parquet --keep id
  incseed cluster cells.h5ad --dataset obsm/X_pca --labels out.csv --keep obs_names --plot k.png""",
    "seed": """\
  incseed seed points.h5 -k 1000 -o centers.h5
  incseed seed "shards/*.h5" -k 50000 -o centers.npy --seed 0 --checkpoint run.h5
  incseed seed cells.h5ad --dataset obsm/X_pca -k 30 --trials auto > centers.csv""",
    "elbow": """\
  incseed elbow points.h5 --plot curve.png
  incseed elbow points.h5 --json -o centers.h5 --labels labels.csv""",
    "assign": "  incseed assign new.parquet --centers centers.parquet -o labels.parquet --keep id",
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


def _tolerance(text: str) -> float:
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number of at least 0, not {text!r}")


def _add_keep(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--keep",
        type=_columns,
        action="extend",
        default=[],
        metavar="A,B",
        help="columns or datasets to copy beside the labels, such as ids; they are not clustered, "
        "unless --columns names them",
    )


def _add_labels(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--labels", metavar="OUT", help=f"write each row's label, to {_FORMATS}")
    _add_keep(parser)


def _add_approximate(add: Callable[..., Any]) -> None:
    add("--approximate", action="store_true", help="label by nearly the nearest center, sooner")


def _add_elbow(add: Callable[..., Any], drawn: str) -> None:
    add("--max-k", type=_at_least(1), metavar="K", help="look for the elbow no further than K")
    add("--plot", metavar="PICTURE", help=f"draw {drawn}, to a .png, .svg or .pdf file")
    add("--json", action="store_true", help="print JSON instead of words")


def _add_seeding(parser: argparse.ArgumentParser, init_help: str) -> None:
    _add_sampling(parser)
    add = parser.add_argument_group("seeding").add_argument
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
        "--trials",
        dest="n_local_trials",
        type=_trials,
        default=1,
        metavar="N",
        help=f"greedy: the best of N candidates; 'auto' is {AUTO_TRIALS} (default: 1)",
    )
    add("--init", metavar="CENTERS", help=f"a file of centers that exist already; {init_help}")
    add("--method", choices=METHODS, default="exact", help="default: exact")
    add(
        "--c",
        type=float,
        help=f"approximation factor of --method rejection (default: {DEFAULT_C:g})",
    )


def _add_refining(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("refining and labelling")
    add = group.add_argument
    either = group.add_mutually_exclusive_group().add_argument
    add("--max-iter", type=_at_least(1), metavar="N", help="fewer steps are sooner, more cost less")
    add("--tol", type=_tolerance, metavar="SHARE", help="stop once a step gains no more than this")
    either("--exact", action="store_true", help="textbook Lloyd steps on all rows")
    either("--balanced", action="store_true", help="clusters of about equal size")
    _add_approximate(add)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="incseed",
        description="k-means for tables and embeddings of any size: in Parquet, CSV, HDF5 and\n"
        "more, on a disk or in object storage. Start with 'cluster'.",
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

    cluster = command(commands.cluster)
    add = cluster.add_argument
    add("-k", type=_at_least(1), help="how many clusters (default: chosen by the elbow)")
    add("-o", "--output", metavar="CENTERS", help=f"write the centers, to {_FORMATS}")
    _add_labels(cluster)
    _add_elbow(add, "the clusters, numbered")
    _add_seeding(cluster, "they are refined, with -k more")
    _add_refining(cluster)
    _add_reading(cluster)

    seed = command(commands.seed)
    add = seed.add_argument
    add("-k", type=_at_least(1), required=True, help="how many, counting those of the checkpoint")
    add("-o", "--output", metavar="OUT", help=f"{_FORMATS} (default: CSV on standard output)")
    add("--refine", action="store_true", help="move them, and those of --init, to cluster means")
    _add_labels(seed)
    _add_seeding(seed, "the output has only the k new ones")
    _add_reading(seed)

    elbow = command(commands.elbow)
    _add_elbow(elbow.add_argument, "the curve")
    elbow.add_argument(
        "-o", "--output", metavar="OUT", help=f"write the best centers, to {_FORMATS}"
    )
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
        help="a file of centers, a checkpoint, or any table",
    )
    add("-o", "--output", metavar="OUT", required=True, help=_FORMATS)
    _add_keep(assign)
    add("--distances", action="store_true", help="also write squared distances (not to .npy)")
    _add_approximate(add)
    _add_reading(assign)

    _add_source(command(commands.info))
    command(demo.demo)
    return parser
