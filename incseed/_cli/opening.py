"""Opens the data as the flags say, after checking that no output can harm an input."""

from __future__ import annotations

import contextlib
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._run.arguments import OPTIONS, Arguments
from .._run.data import Data
from .._run.model import Provenance, open_like
from .._run.results.files import Output
from .._run.results.labels import LabelsFile
from .._run.results.reading import StoredCenters
from .._run.run import Run
from .._run.starting import start_run
from .._sources import Source, columns_besides
from .._util.errors import InUseError
from .._util.paths import check_patterns, real_path
from .._util.urls import location_of, redacted
from .._util.writing import collecting_files_in_use
from .given_centers import check_columns, take_over_options
from .paths import check_outputs


def source_of(arguments: Namespace) -> Any:
    return arguments.files[0] if len(arguments.files) == 1 else arguments.files


def options_used(arguments: Namespace, provenance: Provenance) -> dict[str, Any]:
    """Return the options that an output stores."""
    options = provenance.recorded() | {"sample_weight": getattr(arguments, "sample_weight", None)}
    return options | {"source": options["source"] or [*map(redacted, arguments.files)]}


@contextlib.contextmanager
def open_run(
    arguments: Namespace, by_flag: Mapping[str, Output | None], init: StoredCenters | None = None
) -> Iterator[Run]:
    """Start or resume a run, whose outputs are `by_flag`."""
    with _options(arguments, by_flag, init, is_init=True) as options:
        run = start_run(Arguments.of(source_of(arguments), **options))
        # If a spreadsheet opens one output during the work, the others are still written.
        with collecting_files_in_use() as errors, contextlib.closing(run):
            for output in by_flag.values():
                if isinstance(output, LabelsFile):
                    output.prepare(run.data.points.source)
            yield run
    if errors:
        raise InUseError("; and ".join(map(str, errors)))


@contextlib.contextmanager
def open_for_labels(
    arguments: Namespace, labels: LabelsFile, model: StoredCenters
) -> Iterator[Data]:
    """Open the data as the rows of `model` were read."""
    with _options(arguments, {"-o": labels}, model, is_init=False) as options:
        data = open_like(source_of(arguments), model.provenance, model.centers.shape[1], **options)
        with contextlib.closing(data):
            yield data


@contextlib.contextmanager
def _options(
    arguments: Namespace,
    by_flag: Mapping[str, Output | None],
    stored: StoredCenters | None,
    is_init: bool,
) -> Iterator[dict[str, Any]]:
    """Yield the fields of `Arguments`. The `stored` centers are an `init`, or else a model."""
    outputs = {flag: output for flag, output in by_flag.items() if output}
    weights, init, checkpoint = map(vars(arguments).get, ("sample_weight", "init", "checkpoint"))
    weights_file = weights if weights and weights.lower().endswith(".npy") else None
    local = [name for name in arguments.files if isinstance(location_of(name), str)]
    written = [name for output in outputs.values() for name in output.names]
    check_patterns(local, [*written, *filter(None, [weights_file, init, checkpoint])])
    if stored:
        take_over_options(stored, arguments, columns_too=is_init)
    other_files = (*(stored.files if stored else ()), *map(real_path, filter(None, [weights_file])))
    # Opening may already take long, so what is known by now is checked first.
    check_outputs(outputs, (*map(real_path, local), *other_files), checkpoint, None)

    if arguments.keep and is_init and not (arguments.columns or arguments.transpose):
        reading = arguments.dataset, weights, arguments.storage_options
        arguments.columns = columns_besides(arguments.keep, source_of(arguments), *reading)

    def guard(source: Source, input_files: tuple[Path, ...]) -> None:
        check_outputs(outputs, input_files, checkpoint, source)
        if stored and is_init:
            check_columns(stored, source.column_names)

    more = {
        "extend": getattr(arguments, "extend", False),
        "other_files": other_files,
        "space": stored and stored.provenance.space,
        "guard": guard,
    }
    with _connect(arguments.client) as client:
        options = {name: value for name, value in vars(arguments).items() if name in OPTIONS} | {
            "sample_weight": _map_weights(weights_file) if weights_file else weights,
            "init": stored.centers if stored and is_init else None,
            "progress": sys.stderr.isatty() if arguments.progress is None else arguments.progress,
            "client": client,
        }
        yield options | more


def _map_weights(name: str) -> np.ndarray:
    try:
        return np.lib.format.open_memmap(real_path(name), "r")
    except ValueError as error:
        raise ValueError(f"--weights {name} is not a .npy file of numbers: {error}") from None


@contextlib.contextmanager
def _connect(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ImportError('--scheduler needs Dask: pip install "dask[array,distributed]"') from None
    with contextlib.ExitStack() as stack:
        # Dask logs a lost scheduler at length, beside the error that we report.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        try:
            client = Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OSError(
                f"no Dask scheduler answers at {address} ({error}); check the address"
            ) from None
        stack.callback(_disconnect, client)
        yield client


def _disconnect(client: Any) -> None:
    with contextlib.suppress(Exception):  # of many kinds, if the scheduler is gone
        client.close(timeout=2)
