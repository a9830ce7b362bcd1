"""From the user's arguments, and perhaps a snapshot, to a run."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._data.opener import Opener
from .._data.options import Runtime, Settings, check_runtime, check_settings
from .._data.passes import Scanner
from .._data.scales import fit_space
from .._seeding.seeding import Seeding
from .._sources import Source
from .._util.paths import files_behind, local_path, output_path
from .arguments import Arguments
from .origin import Held
from .run import Run
from .table import Table

if TYPE_CHECKING:
    from .checkpoint.snapshot import Snapshot


def start_run(arguments: Arguments, saved: Snapshot | None = None) -> Run:
    """Go on from `saved`, or from the file `checkpoint` if that is further; or else start anew."""
    runtime = check_runtime(**arguments.options_of(Runtime))
    settings = check_settings(**arguments.options_of(Settings))
    other_files = arguments.other_files + files_behind(arguments.init)
    arguments = arguments._replace(other_files=other_files)
    for name in (arguments.checkpoint, arguments.sample_weight, arguments.init):
        if isinstance(name, str):
            local_path(name)  # a URL is refused before any is read
    if saved:  # before they are used to open the data
        saved.check_settings(settings)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(runtime.storage_options.close)
        opened: list[Source] = []
        opener = Opener(settings, runtime, cleanup, arguments.sample_weight, opened.append)
        autosave = given = None
        if arguments.source is not None or not saved:
            usual = saved.ledger.origins[0].dataset if saved else arguments.usual_dataset
            source = opener.source_like(arguments.source, arguments.dataset, usual)
            given = Table.of(arguments.source, arguments.dataset, source)
        not_data = [*other_files, *(arguments.resumed_from or ())]
        if arguments.checkpoint is not None:
            from .checkpoint.autosave import Autosave

            autosave = Autosave(arguments.checkpoint, other_files + (given.files if given else ()))
            saved, not_data = autosave.load(saved), [*not_data, autosave.path]
        if saved:
            from .resuming import SavedRows, explaining_corrections

            if arguments.options.get("random_state") is None:
                settings = settings._replace(random_state=saved.settings.random_state)
            saved.check_settings(settings)
            cleanup.enter_context(explaining_corrections(saved, opened))
            table, grown = SavedRows(saved, opener, not_data).find(given, arguments.extend)
        else:
            assert given is not None
            table, grown = given, None

        weights = arguments.sample_weight
        if grown and not isinstance(weights, str | None):
            weights = weights[: table.n_rows]
        points = table.points(opener, weights)
        input_files = (*table.files, *points.files, *other_files)
        if autosave:
            output_path(arguments.checkpoint, input_files, "checkpoint")
        if arguments.guard:
            arguments.guard(table.wholes[0], input_files)

        started = time.perf_counter()
        run = Run(_seeding(Scanner(points, runtime), settings, arguments, saved), table, arguments)
        run.seconds = time.perf_counter() - started
        cleanup.callback(run.close)
        if saved:
            with run.working() as seeding:
                saved.check_values(seeding, prepare=not grown)
        if autosave:
            run.keep_saving(autosave)
        if arguments.extend:
            from .extending import take_in_on_resuming

            take_in_on_resuming(run, grown, opener)
        run.seeding.points.let_grow()
        cleanup.pop_all()
    return run


def _seeding(
    scanner: Scanner, settings: Settings, arguments: Arguments, saved: Snapshot | None
) -> Seeding:
    points, init = scanner.points, arguments.init
    if init is not None and not saved:  # a bad one is refused before the space takes a pass
        points.to_working(init)
    points = points._replace(
        space=fit_space(scanner, settings, saved.space if saved else arguments.space)
    )
    scanner, d = scanner.over(points), points.shape[1]
    if init is not None:
        init = points.to_working(init)
    elif saved and arguments.resumed_from is not None:
        init = saved.init  # in working coordinates, as mapping it again could change its last bits
    else:
        init = np.empty((0, d))
    return saved.seeding(scanner, init) if saved else Seeding(scanner, settings, init)


def resume_run(
    saved: Snapshot, source: Any, held: Sequence[Held | None] = (), **options: Any
) -> Run:
    """Options that are left out, or None, are those of `saved`. `held` comes with a pickle."""
    origins = saved.ledger.origins
    if held:
        origins = tuple(each._replace(held=own) for each, own in zip(origins, held, strict=True))
        saved = saved._replace(ledger=saved.ledger._replace(origins=origins))
    if source is None and options.get("dataset") is not None:
        source = list(origins[0].found(saved.name).files)
    stored = saved.settings._asdict() | {"sample_weight": saved.weights_dataset, "resumed_from": ()}
    given = {name: value for name, value in options.items() if value is not None}
    return start_run(Arguments.of(source, **(stored | given)), saved)
