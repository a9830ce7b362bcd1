"""A run starts from the user's arguments, and from a checkpoint if there is one."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.options import Settings, check_settings, fields_of
from .._data.passes import Scanner
from .._sources import Source
from .._util.paths import checkpoint_path, files_behind
from .._util.rows import Rows
from .arguments import Arguments
from .data import Data, opener_for
from .origin import Held
from .run import Run
from .table import Table

if TYPE_CHECKING:
    from .checkpoint.snapshot import Snapshot

_CHEAP_DIGEST_VALUES = 1 << 21


def start_run(arguments: Arguments, saved: Snapshot | None = None) -> Run:
    """Open the data, and start a new run on it or resume one.

    It resumes `saved`, or the file `arguments.checkpoint` if that exists and has come further.
    """
    other_files = arguments.other_files + files_behind(arguments.init)
    arguments = arguments._replace(other_files=other_files)
    with contextlib.ExitStack() as cleanup:
        opened: list[Source] = []
        opener = opener_for(arguments, cleanup)._replace(on_open=opened.append)
        settings = check_settings(**fields_of(Settings, arguments.options))
        if saved:  # Wrong options are refused before the data is opened with them.
            saved.check_options(settings, opener.reading)

        # Open the source that the user gave, and load the checkpoint.
        table = grown = autosave = None
        if arguments.source is not None or not saved:
            usual = saved.ledger.origins[0].dataset if saved else arguments.usual_dataset
            table = Table.opened(opener, arguments.source, arguments.dataset, usual)
        not_data = [*other_files, *(arguments.resumed_from or ())]
        if arguments.checkpoint is not None:
            from .checkpoint.autosave import Autosave

            autosave = Autosave(arguments.checkpoint, other_files + (table.files if table else ()))
            saved = autosave.load(saved)
            not_data.append(autosave.path)

        # A checkpoint decides which rows the run has, and in what order.
        if saved:
            from .resuming import SavedRows, explaining_corrections

            if arguments.options.get("random_state") is None:
                settings = settings._replace(random_state=saved.settings.random_state)
            saved.check_options(settings, opener.reading)
            cleanup.enter_context(explaining_corrections(saved, opened))
            table, grown = SavedRows(saved, opener, not_data).find(table, arguments.extend)
        assert table is not None

        weights = arguments.sample_weight
        if grown and not isinstance(weights, str | None):
            weights = weights[: table.n_rows]
        scanner = Scanner(table.points(opener, weights), opener.runtime)
        data = Data(table, scanner, opener.reading, arguments)
        if autosave:
            checkpoint_path(arguments.checkpoint, data.data_files)
        init = _prepare(data, saved)
        run = Run(data, settings, init, saved, autosave, will_extend=grown is not None)
        cleanup.callback(run.close)
        if arguments.extend:
            from .extending import extend_on_resuming

            extend_on_resuming(run, grown, opener)
        data.points.let_grow()
        cleanup.pop_all()
    return run


def _prepare(data: Data, saved: Snapshot | None) -> Rows:
    """Prepare the data for a run, and return the run's `init` in working coordinates."""
    arguments = data.arguments
    data.check()
    if arguments.init is not None and not saved:
        # A bad `init` is refused before measuring the scales takes a pass.
        data.points.to_working(arguments.init)
    data.fit_space(saved.space if saved else arguments.space)
    data.scanner.wants_digest = _needs_early_digest(data)
    if arguments.init is not None:
        return data.points.to_working(arguments.init)
    if saved and arguments.resumed_from is not None:
        return saved.init  # Mapping it to the user's units and back could change its last bits.
    return np.empty((0, data.points.shape[1]))


def _needs_early_digest(data: Data) -> bool:
    """Tell whether to take the digest before the data can grow, for `extend` to compare with.

    That slows a pass by a third. For files that are not made to grow in place, it is enough to
    compare their sizes and times.
    """
    source = data.points.source
    if not (files := source.files or data.table.remote_files):
        return False
    by_handle = data.table.ledger.origins[0].held is not None and source.band_rows > 1
    may_grow = source.about.growing or source.about.spooled or by_handle or not files[0].is_file()
    n, d = source.shape
    return n * d <= _CHEAP_DIGEST_VALUES or (may_grow and not source.sparse)


def resume_run(
    saved: Snapshot, source: Any, held: Sequence[Held | None] = (), **options: Any
) -> Run:
    """Resume `saved`, with its own options where none is given. `held` comes from a pickle."""
    origins = saved.ledger.origins
    if held:
        origins = tuple(each._replace(held=own) for each, own in zip(origins, held, strict=True))
        saved = saved._replace(ledger=saved.ledger._replace(origins=origins))
    if source is None and options.get("dataset") is not None:
        source = list(origins[0].found(saved.name).files)
    stored = saved.options | {"sample_weight": saved.weights_dataset, "resumed_from": ()}
    given = {name: value for name, value in options.items() if value is not None}
    return start_run(Arguments.of(source, **(stored | given)), saved)
