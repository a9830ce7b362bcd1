"""From the user's arguments, and perhaps a saved state, to a run."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._options import Runtime, Settings, check_runtime, check_settings
from ._passes import Scanner
from ._points import Points, open_points
from ._run import Run

if TYPE_CHECKING:
    from ._checkpoint import Snapshot


class Request(NamedTuple):
    """The arguments of `Seeder`, unchecked."""

    source: Any
    dataset: str | None = None
    sample_weight: Any = None
    init: Any = None
    checkpoint: Any = None
    options: dict[str, Any] = {}  # noqa: RUF012  # those of `Settings` and `Runtime`
    other_files: tuple[Path, ...] = ()  # what the caller has read on the run's behalf
    scales: np.ndarray | None = None  # for `standardize`, in place of measured ones

    @classmethod
    def of(cls, source: Any, dataset: str | None = None, **options: Any) -> Request:
        own = {name: options.pop(name) for name in cls._fields if name in options}
        return cls(source, dataset, options=options, **own)

    def options_of(self, group: type[Settings] | type[Runtime]) -> dict[str, Any]:
        return {name: self.options[name] for name in group._fields if name in self.options}


OPTIONS = ("dataset", "sample_weight", "init", "checkpoint", *Settings._fields, *Runtime._fields)


def start_run(
    request: Request,
    saved: Snapshot | None = None,
    origin: str = "",
    before_reading: Callable[[Points, tuple[Path, ...]], None] | None = None,
) -> Run:
    """`before_reading` is shown the points and all input files, and may refuse them."""
    runtime = check_runtime(**request.options_of(Runtime))
    settings = check_settings(**request.options_of(Settings))
    if saved:  # before they are used to open the data
        saved.check_settings(settings, origin)
    points = open_points(request.source, request.dataset, request.sample_weight, settings, runtime)
    with contextlib.ExitStack() as cleanup:
        cleanup.callback(points.close)
        autosave, other_files = None, request.other_files
        if request.checkpoint is not None:
            from ._checkpoint import Autosave

            autosave = Autosave(request.checkpoint, points.files + other_files)
            saved, origin = autosave.load(saved), origin or f"checkpoint {request.checkpoint}"
            if saved and request.options.get("random_state") is None:
                settings = settings._replace(random_state=saved.settings.random_state)
        if before_reading:
            before_reading(points, points.files + other_files)
        if saved:
            saved.check_settings(settings, origin)
            saved.check_shape(points.source, origin)
        run = _new_run(request, points, settings, runtime, saved)
        cleanup.callback(run.close)
        run.request, run.other_files = request, other_files
        if saved:
            run.restore(saved, origin)
        if autosave:
            run.keep_saving(autosave)
        cleanup.pop_all()
    return run


def _new_run(
    request: Request, points: Points, settings: Settings, runtime: Runtime, saved: Snapshot | None
) -> Run:
    # Scaling a stored `init` again could change its last bits.
    stored_init = saved is not None and request.init is saved.init
    init = request.init if stored_init else points.check_init(request.init)
    measuring, started = None, time.perf_counter()
    if settings.standardize:
        scales = saved.scales if saved else request.scales
        if scales is None:
            from ._scales import measure_scales

            measuring = Scanner(points, runtime)
            scales = measure_scales(measuring)
        points = points._replace(scales=scales)
        init = init if stored_init else points.check_init(request.init)
    run = Run(points, init, settings, runtime)
    if measuring:
        run.scanner.count_too(measuring)
        run.seconds = time.perf_counter() - started
    return run


def resume_run(saved: Snapshot, origin: str, source: Any, **options: Any) -> Run:
    """Options that are left out, or None, are those of `saved`."""
    settings, where = saved.settings, saved.location
    stored: dict[str, Any] = {"init": saved.init, "sample_weight": saved.weights_dataset}
    if source is None:
        source, stored["dataset"] = where.find_files(origin), where.dataset
    elif options.get("dataset") is None:
        stored["dataset"] = where.dataset_in(
            source, columns=settings.columns, transpose=settings.transpose
        )
    given = {name: value for name, value in options.items() if value is not None}
    return start_run(Request.of(source, **(settings._asdict() | stored | given)), saved, origin)
