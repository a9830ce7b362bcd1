"""From the user's arguments to a source."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._util.messages import listing, warn
from .._util.scratch import ScratchStore
from .._util.threads import run_each
from .._util.urls import Url
from .backends.memory import inputs_of
from .base import Address, Description, Inputs, ReadOptions, Source
from .checks import EmptyError
from .columns import Matching, NotNumbersError, vector_name
from .fields import Field, vectors_of
from .kinds import is_a
from .paths import find_files
from .registry import CSV, file_backend
from .remote.access import Access
from .request import Request
from .suspects import notes_on
from .views.stacked import stack

_END_BYTES = 2**14
_OPENED_AT_ONCE = 32  # remote files


def open_source(
    source: Any,
    dataset: str | None = None,
    *,
    columns: Sequence[int | str | slice] | slice | None = None,
    transpose: bool | None = None,
    weights: str | None = None,
    skips_missing: bool = False,
    scratch_memory: int = 2**26,
    access: Access | None = None,
    seen: list[Any] | None = None,
) -> Source:
    """Open whatever the user passed as `source`.

    `transpose` says whether the points lie along the last stored axis; None leaves that to the
    layout. `columns` then picks names or positions among the values of a point. `weights`,
    `skips_missing` and `seen` are as in `ReadOptions`. Scratch space takes up to `scratch_memory`
    bytes before it goes to disk.
    """
    if dataset is not None and not isinstance(dataset, str):
        raise ValueError(f"dataset must be a name inside the file, not {type(dataset).__name__}")
    if transpose is not None and not isinstance(transpose, bool | np.bool_):
        raise ValueError(f"transpose must be True, False or None, not {transpose!r}")
    transpose = None if transpose is None else bool(transpose)
    like = vectors_of(columns.names) if isinstance(columns, Matching) else ()
    options = ReadOptions(check_columns(columns), transpose, weights, skips_missing, like, seen)
    scratch = ScratchStore(scratch_memory)
    paths, notes, corrected = find_files(source, access or Access())
    request = Request(
        None if paths else source, paths[0] if paths else None, dataset, options, scratch.memory
    )
    with ExitStack() as cleanup:
        cleanup.callback(scratch.close)
        _fetch_ends(paths[:_OPENED_AT_ONCE])
        table = _open_many(paths, request, scratch) if len(paths) > 1 else request.open(scratch)
        cleanup.callback(table.close)
        notes += notes_on(table, options)
        if notes or corrected:
            corrected = corrected or table.about.corrected
            table = table.amended(notes=table.notes + notes, corrected=corrected)
        cleanup.pop_all()
    return table


def columns_besides(
    kept: Sequence[str], source: Any, dataset: str | None, weights: str | None, storage: Any
) -> list[str] | None:
    """The columns to read in place of all, so that kept ones are no coordinates; if that differs.

    What is wrong with the source is left for its real opening to say.
    """
    fields: list[Field] = []
    options = ReadOptions(weights=weights, skips_missing=True, seen=fields, glance=True)
    names: Sequence[str] = ()
    with closing(Access(storage)) as access, suppress(ValueError, OSError):
        path = find_files(source, access)[0][0]

        def glance(columns: Sequence[str]) -> closing[Source]:
            chosen = options._replace(columns=tuple(columns) or None)
            return closing(Request(None, path, dataset, chosen, 0).open(ScratchStore(2**20)))

        try:
            with glance(()) as table:
                names = table.column_names or ()
        except NotNumbersError as error:
            names = error.names
        if vector := vector_name(names):
            rivals = {field.name for field in fields if not field.problem} - {vector, weights}
            return [vector] if rivals and rivals <= set(kept) else None
        others = [name for name in names if not {name, name.rpartition("[")[0]} & set(kept)]
        if 0 < len(others) < len(names):
            with suppress(ValueError), glance(others) as table:
                for note in notes_on(table, options, narrowed=True):
                    warn(note)
            return others
    return None


def check_columns(columns: Any) -> tuple[int | str, ...] | None:
    """The argument `columns` as JSON can store it: a slice becomes text, such as "0:30"."""
    if columns is None or isinstance(columns, Matching):
        return columns
    many = isinstance(columns, Iterable) and not isinstance(columns, str)
    items = list(columns) if many else [columns]
    if not items:
        raise ValueError("columns is empty; list at least one, or leave it out to use all")
    items = [_slice_text(item) if isinstance(item, slice) else item for item in items]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | int | np.integer):
            raise ValueError(
                f"columns must be a slice or a list of names or positions, but it has {item!r}"
            )
    return tuple(str(item) if isinstance(item, str) else operator.index(item) for item in items)


def _slice_text(run: slice) -> str:
    bounds = [run.start, run.stop] + ([run.step] if run.step not in (None, 1) else [])
    if run.step == 0 or not all(b is None or isinstance(b, int | np.integer) for b in bounds):
        raise ValueError(f"a slice of columns must be of positions, like slice(0, 30), not {run}")
    return ":".join("" if bound is None else str(int(bound)) for bound in bounds)


def overlaps(source: Source, target: Any) -> bool:
    """Whether to write to this dataset or array could change what `source` reads."""
    inputs = source.about.inputs
    if isinstance(target, h5py.Dataset):
        from .backends.hdf5.file import identity_of

        return identity_of(target) in inputs.datasets
    if is_a(target, "zarr", "Array"):
        from .backends.zarr_store import zarr_identity

        return zarr_identity(target) in inputs.datasets
    written = inputs_of(target)
    return any(np.shares_memory(a, b) for a in written.arrays for b in inputs.arrays) or any(
        a.exists() and b.exists() and a.samefile(b) for a in written.files for b in inputs.files
    )


def _fetch_ends(paths: Sequence[Any]) -> None:
    """Formats describe themselves at the start or at the end."""

    def fetch(path: Any) -> None:
        if path.is_file():
            file = path.raw()
            file.prefetch([(0, _END_BYTES), (file.size - _END_BYTES, file.size)])

    run_each(fetch, [path for path in paths if isinstance(path, Url)], _OPENED_AT_ONCE)


def _open_many(paths: list[Any], request: Request, scratch: ScratchStore) -> Source:
    empty: list[Path] = []
    first: Description | None = None

    def opened(path: Any, scratch: ScratchStore = scratch) -> Source:
        if first is None:
            return request._replace(path=path).open(scratch)
        # One name for all, so that a file cannot add a different table unnoticed.
        dataset = first.address and first.address.dataset
        options = request.options
        like = request._replace(dataset=dataset, options=options._replace(like=first.vectors))
        part = like._replace(path=path).open(scratch)
        if part.column_names == first.column_names:  # kept once, not once for each file
            return part.amended(column_names=first.column_names)
        return part

    def rehearse(path: Any) -> None:
        """Opening takes several requests in turn. What they bring is kept."""
        if isinstance(path, Url):
            with suppress(OSError, ValueError), closing(ScratchStore(0)) as own:
                opened(path, own).close()

    def parts() -> Iterator[Source]:
        nonlocal first
        # The first files may have no vector to show its length.
        waiting: dict[Path, NotNumbersError | None] = {}
        for number, path in enumerate(paths):
            if first and first.remote and number % _OPENED_AT_ONCE == 1:
                _fetch_ends(coming := paths[number : number + _OPENED_AT_ONCE])
                if not first.spooled:
                    run_each(rehearse, coming, _OPENED_AT_ONCE)
            try:
                part = opened(path)
            except EmptyError:
                empty.append(path)
                continue
            except NotNumbersError as error:
                if first or not error.blank:
                    raise
                waiting[path] = error
                continue
            if not first and part.about.may_lack_vectors and path is not paths[-1]:
                waiting[path] = None
                continue
            first = first or part.about
            with ExitStack() as cleanup:
                cleanup.callback(part.close)
                yield from map(opened, waiting)
                cleanup.pop_all()
            waiting.clear()
            yield part
        if waiting:
            for refusal in filter(None, waiting.values()):
                raise refusal
            yield from map(opened, waiting)
        elif first is None:
            raise EmptyError(f"all {len(paths):,} files are empty: {listing(paths, 3)}")

    whole = stack(parts())
    skipped = (f"these files are empty and add no rows: {listing(empty, 3)}",)
    return whole.amended(
        address=Address(tuple(paths), whole.address and whole.address.dataset),
        inputs=Inputs.union(
            [Inputs(tuple(p for p in paths if isinstance(p, Path))), whole.about.inputs]
        ),
        notes=whole.notes + (skipped if empty else ()),
        facts=(f"files: {len(paths):,}, from {paths[0]} to {paths[-1]}", *whole.facts),
    )


def centers_in_text(path: Path) -> tuple[np.ndarray, list[str] | None, tuple[str, ...]] | None:
    """Read a CSV file of centers, as `read_csv_centers` does. Return None for another format."""
    from .backends.csv.table import read_csv_centers  # It is slow to load.

    opening = Request(None, path, None, ReadOptions(), 0).opening(ScratchStore(0))
    return read_csv_centers(path) if file_backend(opening)[0] is CSV else None
