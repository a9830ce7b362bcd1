"""From the user's arguments, and perhaps a saved state, to a run."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .extending import take_in
from . import Held, Opener, SavedRows, Table
from .._data.options import Request, Runtime, Settings, check_runtime, check_settings
from .._util.paths import files_behind, output_path
from .._data.passes import Scanner
from .._data.points import Points
from .run import Run
from .._sources import Source

if TYPE_CHECKING:
    from .checkpoint import Snapshot

OPTIONS = ("dataset", "sample_weight", "init", "checkpoint", *Settings._fields, *Runtime._fields)


def start_run(
    request: Request,
    saved: Snapshot | None = None,
    origin: str = "",
    before_reading: Callable[[Source, tuple[Path, ...]], None] | None = None,
) -> Run:
    """`before_reading` is shown the first source and all input files, and may refuse them."""
    runtime = check_runtime(**request.options_of(Runtime))
    settings = check_settings(**request.options_of(Settings))
    request = request._replace(other_files=request.other_files + files_behind(request.init))
    if saved:  # before they are used to open the data
        saved.check_settings(settings, origin)
    with contextlib.ExitStack() as cleanup:
        opener, autosave, given = Opener(settings, runtime, cleanup), None, None
        if request.source is not None or not saved:
            usual = saved.ledger.origins[0].location.dataset if saved else None
            given = opener.open_like(request.source, request.dataset, usual)
        if request.checkpoint is not None:
            from .checkpoint import Autosave

            autosave = Autosave(
                request.checkpoint, request.other_files + (given.files if given else ())
            )
            saved, origin = autosave.load(saved), origin or f"checkpoint {request.checkpoint}"
            if saved and request.options.get("random_state") is None:
                settings = settings._replace(random_state=saved.settings.random_state)
        if saved:
            saved.check_settings(settings, origin)
            ignored = (
                *request.other_files,
                *(request.resumed_from or ()),
                *([autosave.path] if autosave else []),
            )
            rows = SavedRows(saved.ledger, saved.identity.shape, origin, opener, ignored)
            table, whole = rows.find(request, given, bool(saved.extensions))
        else:
            assert given is not None
            table = whole = Table.of(request.source, request.dataset, given)
        weights = request.sample_weight
        if whole is not table and not isinstance(weights, str | None):
            weights = weights[: table.n_rows]
        points = opener.points(table, weights)
        input_files = (*table.files, *points.files, *request.other_files)
        if autosave:
            output_path(request.checkpoint, input_files, "checkpoint")
        if before_reading:
            before_reading(table.wholes[0], input_files)
        run = _new_run(request, table, points, settings, runtime, saved)
        cleanup.callback(run.close)
        if saved:
            run.restore(saved, origin, prepare=whole is table)
        if autosave:
            run.keep_saving(autosave)
        if whole is not table:
            with run.working(), contextlib.ExitStack() as more:
                take_in(run, whole, opener._replace(cleanup=more), request.sample_weight)
            run.save_progress()
        elif request.extend:
            run.go_on_without_more()
        run.points.let_grow()
        cleanup.pop_all()
    return run


def _new_run(
    request: Request,
    table: Table,
    points: Points,
    settings: Settings,
    runtime: Runtime,
    saved: Snapshot | None,
) -> Run:
    # Scaling a stored `init` again could change its last bits.
    stored_init = saved if request.init is None and request.resumed_from is not None else None
    init = stored_init.init if stored_init else points.check_init(request.init)
    measuring, started = None, time.perf_counter()
    if settings.standardize:
        scales = saved.scales if saved else request.scales
        if scales is None:
            from .._data.scales import measure_scales

            measuring = Scanner(points, runtime)
            scales = measure_scales(measuring)
        points = points._replace(scales=scales)
        init = init if stored_init else points.check_init(request.init)
    run = Run(points, init, settings, runtime, request, table)
    if measuring:
        run.scanner.count_too(measuring)
        run.seconds = time.perf_counter() - started
    return run


def resume_run(
    saved: Snapshot, origin: str, source: Any, held: Sequence[Held | None] = (), **options: Any
) -> Run:
    """Options that are left out, or None, are those of `saved`. `held` comes with a pickle."""
    origins = saved.ledger.origins
    if held:
        origins = tuple(each._replace(held=own) for each, own in zip(origins, held, strict=True))
        saved = dataclasses.replace(saved, ledger=saved.ledger._replace(origins=origins))
    if source is None and options.get("dataset") is not None:
        source = origins[0].location.find_files(origin)
    stored: dict[str, Any] = saved.settings._asdict() | {
        "sample_weight": saved.weights_dataset,
        "resumed_from": (),
    }
    given = {name: value for name, value in options.items() if value is not None}
    return start_run(Request.of(source, **(stored | given)), saved, origin)
