"""`Data` is the open rows, which labelling and refining need. It knows nothing of centers."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._data.opener import Opener
from .._data.options import Reading, Runtime, check_reading, check_runtime, fields_of
from .._data.passes import Scanner
from .._data.points import Points
from .._data.scales import fit_space
from .._data.space import Space
from .._util.paths import check_patterns, files_behind, identity, local_path, output_path
from .._util.random import STREAM_VERSION
from .._util.urls import Location
from .arguments import Arguments
from .origin import column_fields
from .table import Table


class Data:
    """This holds a table, and the scanner that reads its rows. `extend` replaces both."""

    def __init__(
        self, table: Table, scanner: Scanner, reading: Reading, arguments: Arguments
    ) -> None:
        self.table = table
        self.scanner = scanner
        self.reading = reading
        self.arguments = arguments
        self.weights = arguments.sample_weight  # `extend` adds the weights of new rows to this.
        self.checkpoints = arguments.resumed_from or ()
        self.seconds = 0.0
        self.closed = False
        self.on_interrupt: Callable[[], None] | None = None

    @property
    def points(self) -> Points:
        return self.scanner.points

    def check(self) -> None:
        """Let the guard refuse the data, before any row is read."""
        if self.arguments.guard:
            self.arguments.guard(self.table.wholes[0], self.data_files)

    def fit_space(self, like: Space | None) -> None:
        """Measure the scales for `standardize`, in one pass, unless `like` has them."""
        started = time.perf_counter()
        space = fit_space(self.scanner, self.reading, like)
        self.scanner = self.scanner.over(self.points._replace(space=space))
        self.scanner.check_memory()  # Scaled rows need more of it.
        self.seconds += time.perf_counter() - started

    @contextlib.contextmanager
    def working(self) -> Iterator[Scanner]:
        """Enclose anything that may read rows. Time it, and on Ctrl-C call `on_interrupt`."""
        if self.closed:
            raise ValueError("this Seeder is closed; make a new one, or resume a checkpoint")
        started = time.perf_counter()
        try:
            yield self.scanner
        except (KeyboardInterrupt, SystemExit):
            if self.on_interrupt:
                self.on_interrupt()
            raise
        finally:
            self.points.let_grow()
            self.seconds += time.perf_counter() - started
        self.scanner.warn_of_skips()

    @property
    def data_files(self) -> tuple[Path, ...]:
        """These are the input files that not even a checkpoint may replace."""
        return self.table.files + self.points.files + self.arguments.other_files

    @property
    def input_files(self) -> tuple[Path, ...]:
        """These are all the files that are read, and so must not be outputs."""
        return self.data_files + self.checkpoints

    def check_output(self, name: str, other_inputs: Iterable[Location]) -> None:
        """Refuse an output that is an input, or that a pattern of the inputs would match."""
        watched = (pattern for origin in self.table.ledger.origins for pattern in origin.watched)
        check_patterns([root / tail for root, tail in watched if isinstance(root, Path)], [name])
        output_path(name, [*self.input_files, *other_inputs], "output")

    def reads(self, output: Any) -> bool:
        """Tell whether filling this array or dataset could change an input."""
        protected = self.checkpoints
        if isinstance(output, np.ndarray):
            init = self.arguments.init
            if isinstance(init, np.ndarray) and np.shares_memory(output, init):
                return True
            # This concerns memory maps. A dataset may go into the same file as `init`.
            protected += self.arguments.other_files
        shared = set(map(identity, protected)) & set(map(identity, files_behind(output)))
        return bool(shared) or self.points.overlaps(output)

    def description(self) -> dict[str, Any]:
        """Say how the data was read, in the form that result files and a `Clustering` store."""
        source = self.points.source
        origins = self.table.ledger.origins
        starts = itertools.accumulate((part.rows for part in source.parts), initial=0)
        return self.reading._asdict() | {
            "source": [str(file) for origin in origins for file in origin.files],
            "dataset": origins[0].dataset,
            "parts": [
                {"file": path and str(path), "start": start, "rows": rows, "first_row": first}
                for (path, rows, first), start in zip(source.parts, starts, strict=False)
            ],
            **column_fields(source),
            "stream_version": STREAM_VERSION,
        }

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            with contextlib.ExitStack() as closing:
                closing.callback(self.scanner.runtime.storage_options.close)
                closing.callback(self.table.close)
                closing.callback(self.points.close)


def open_data(arguments: Arguments) -> Data:
    """Open all rows of `arguments.source`."""
    with contextlib.ExitStack() as cleanup:
        opener = opener_for(arguments, cleanup)
        table = Table.opened(opener, arguments.source, arguments.dataset, arguments.usual_dataset)
        scanner = Scanner(table.points(opener, arguments.sample_weight), opener.runtime)
        data = Data(table, scanner, opener.reading, arguments)
        data.check()
        data.fit_space(arguments.space)
        cleanup.pop_all()
    return data


def opener_for(arguments: Arguments, cleanup: contextlib.ExitStack) -> Opener:
    """Check the options for reading. Whatever the opener opens is closed with `cleanup`."""
    runtime = check_runtime(**fields_of(Runtime, arguments.options))
    reading = check_reading(**fields_of(Reading, arguments.options))
    for name in (arguments.checkpoint, arguments.sample_weight, arguments.init):
        if isinstance(name, str):
            local_path(name)  # These must be local, so refuse a URL before any source is read.
    cleanup.callback(runtime.storage_options.close)
    return Opener(reading, runtime, cleanup, arguments.sample_weight)
