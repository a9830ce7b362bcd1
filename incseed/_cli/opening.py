"""From flags to a `Seeder`, and back to the options that an output records."""

from __future__ import annotations

import contextlib
import itertools
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._data.options import Request
from .._util.paths import real_path
from .._data.points import InitError
from .._util.random import STREAM_VERSION
from .._run.run import Run
from .._api.seeder import Seeder
from .._sources import Source
from .._run.starting import start_run
from .given_centers import GivenCenters
from .paths import Output, check_outputs, check_patterns


def source_of(arguments: Namespace) -> Any:
    return arguments.files[0] if len(arguments.files) == 1 else arguments.files


def options_used(arguments: Namespace, run: Run) -> dict[str, Any]:
    source, origins = run.points.source, run.table.ledger.origins
    files = [str(file) for origin in origins for file in origin.files]
    starts = itertools.accumulate((part.rows for part in source.parts), initial=0)
    return run.settings._asdict() | {
        "source": files or arguments.files,
        "dataset": origins[0].location.dataset,
        "parts": [
            {"file": path and str(path), "start": start, "rows": rows, "first_row": first}
            for (path, rows, first), start in zip(source.parts, starts, strict=False)
        ],
        "column_names": list(source.column_names) if source.column_names else None,
        "sample_weight": getattr(arguments, "weights", None),
        "scales": None if run.points.scales is None else run.points.scales.tolist(),
        "stream_version": STREAM_VERSION,
    }


@contextlib.contextmanager
def open_seeder(
    arguments: Namespace,
    outputs: Sequence[Output | None],
    centers: str | None = None,
    **options: Any,
) -> Iterator[Seeder]:
    """A seeder that `outputs` cannot harm. `centers` names the file of its `init`."""
    wanted = [output for output in outputs if output]
    weights, checkpoint = getattr(arguments, "weights", None), options.get("checkpoint")
    weights_file = weights if weights and weights.lower().endswith(".npy") else None
    check_patterns(arguments.files, wanted, [weights_file, centers, checkpoint])
    init = None if centers is None else GivenCenters(centers, arguments)
    other_files = (*(init.files if init else ()), *map(real_path, filter(None, [weights_file])))
    # Opening may already take long, so what is known by now is checked first.
    check_outputs(wanted, (*map(real_path, arguments.files), *other_files), checkpoint, None)

    def before_reading(source: Source, input_files: tuple[Path, ...]) -> None:
        address = source.address
        check_outputs(wanted, input_files, checkpoint, address.dataset if address else None)
        if init:
            init.check_columns(source.column_names)

    with _connect(arguments.scheduler) as client:
        request = Request.of(
            source_of(arguments),
            arguments.dataset,
            random_state=getattr(arguments, "seed", None),
            sample_weight=_map_weights(weights_file) if weights_file else weights,
            init=init.centers if init else None,
            normalize=arguments.normalize,
            standardize=arguments.standardize,
            scales=init.scales if init else None,
            columns=arguments.columns,
            transpose=arguments.transpose,
            on_missing=arguments.on_missing,
            memory_limit=arguments.memory_limit,
            n_threads=arguments.threads,
            progress=sys.stderr.isatty() if arguments.progress is None else arguments.progress,
            client=client,
            other_files=other_files,
            **options,
        )
        try:
            run = start_run(request, before_reading=before_reading)
        except InitError as error:
            raise ValueError(str(error).replace("init", str(centers), 1)) from None
        with Seeder._of(run) as seeder:
            yield seeder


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
        raise ImportError("--scheduler needs Dask: pip install 'dask[array,distributed]'") from None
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
