"""Datasets whose values are in other files. The library reads a missing part as zeros."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from h5py import h5s

from ...._util import system
from ...._util.errors import FileError
from ...checks import check_chunk
from ...readers import Hyperslab
from .file import identity_of, open_file, path_of
from .filters import require_filters
from .links import external_links, locate
from .types import dtype_of, leaves_its_file
from .written import Written

_MAX_DEPTH = 8
_WIDEST_GAP = 64  # in a numbered series, so many numbers after a missing one are tried


class _Found(NamedTuple):
    """What lies behind a dataset."""

    sizes: dict[Path, int]  # the files that hold its values, and the bytes that each must have
    share_written: float


class _Mapping(NamedTuple):
    """Some values of a virtual dataset, and where they come from."""

    rows: tuple[int, int]
    written: float  # how many of them are stored
    sizes: dict[Path, int]


class OtherFiles:
    """Checks that every part of a virtual or externally stored dataset is there."""

    def __init__(self, name: str, dataset: h5py.Dataset) -> None:
        self._name = name
        self._seen: dict[Hashable, _Found] = {}
        self.chunks: tuple[int, ...] | None = None  # of a compressed part, if there is one
        self._mappings = self._mappings_of(dataset, 0)
        self.share_written = _share(dataset, self._mappings)
        self.identities = list(self._seen)
        self.paths = list({path: 0 for mapping in self._mappings for path in mapping.sizes})
        self._rows = np.array([mapping.rows for mapping in self._mappings], np.int64).reshape(-1, 2)
        limit, command = system.open_file_limit()
        # The library keeps all parts open, and takes one that it cannot open for missing.
        if limit < len(self.paths) + 64:
            raise FileError(
                f"{name} draws on {len(self.paths):,} files, but only {limit:,} may be open; pass "
                "those files as a list or a pattern"
                + (f", or raise the limit with {command}" if command else "")
            )

    def check(self, box: Hyperslab) -> None:
        met = (self._rows[:, 0] < box[0].stop) & (self._rows[:, 1] > box[0].start)
        for path, size in {p for i in np.flatnonzero(met) for p in self._mappings[i].sizes.items()}:
            self._require(path, size)

    def _require(self, path: Path, size: int) -> None:
        if not path.is_file():
            raise self._missing(path)
        if path.stat().st_size < size:
            raise FileError(f"{self._name} draws on {path}, which is truncated; restore that file")

    def _missing(self, what: object) -> OSError:
        return FileNotFoundError(f"{self._name} draws on {what}, which is missing; restore it")

    def _inspect(self, dataset: h5py.Dataset, depth: int) -> _Found:
        """Each dataset is inspected once, however many ways lead to it."""
        identity = identity_of(dataset)
        if identity not in self._seen:
            mappings = self._mappings_of(dataset, depth)
            sizes = {path: size for mapping in mappings for path, size in mapping.sizes.items()}
            if (path := path_of(dataset.file)) is not None:
                sizes[path] = path.stat().st_size if dataset.file.mode == "r" else 0
            self._seen[identity] = _Found(sizes, _share(dataset, mappings))
        return self._seen[identity]

    def _mappings_of(self, dataset: h5py.Dataset, depth: int) -> list[_Mapping]:
        if depth > _MAX_DEPTH:
            raise FileError(f"{self._name} is virtual and draws on itself; write it again")
        plist = dataset.id.get_create_plist()
        if require_filters(self._name, plist):
            check_chunk(self._name, dataset.chunks, dtype_of(dataset))
            self.chunks = dataset.chunks
        if not dataset.is_virtual:
            written = Written(dataset).share * dataset.size
            return [_Mapping((0, (*dataset.shape, 1)[0]), written, self._external(dataset))]
        if dataset.file.driver == "fileobj" and leaves_its_file(dataset):
            raise ValueError(f"{self._name} draws on other files; pass the path, not a file object")
        by_source = defaultdict(list)
        for index in range(plist.get_virtual_count()):
            target = plist.get_virtual_vspace(index)
            if _is_unlimited(target) or target.get_select_npoints():
                names = plist.get_virtual_filename(index), plist.get_virtual_dsetname(index)
                by_source[names].append((plist.get_virtual_srcspace(index), target))
        return [
            mapping
            for names, spaces in by_source.items()
            for file_name, key in self._series(dataset, *names)
            for mapping in self._draw(dataset, file_name, key, spaces, depth)
        ]

    def _series(self, dataset: h5py.Dataset, *names: str) -> Iterator[list[str]]:
        """The file and dataset that a mapping names; with %b in a name, as many as there are."""

        def numbered(number: int) -> list[str]:
            pieces = (name.split("%%") for name in names)
            return ["%".join(p.replace("%b", str(number)) for p in each) for each in pieces]

        def exists(number: int) -> bool:
            with suppress(FileNotFoundError), self._source(dataset, *numbered(number)):
                return True
            return False

        if numbered(0) == numbered(1):
            yield numbered(0)
            return
        length = next(number for number in count() if not exists(number))
        # The library stops at a gap. Here the missing member is opened, and so reported.
        has_gap = any(map(exists, range(length + 1, length + 1 + _WIDEST_GAP)))
        yield from map(numbered, range(length + has_gap))

    def _draw(
        self, dataset: h5py.Dataset, file_name: str, key: str, spaces: list[Any], depth: int
    ) -> Iterator[_Mapping]:
        with self._source(dataset, file_name, key) as (source, linked):
            found = self._inspect(source, depth + 1)
            partly = None if source.is_virtual or found.share_written == 1 else Written(source)
            sizes = dict.fromkeys(linked, 0) | found.sizes
            for selection, target in spaces:
                rows = (0, dataset.shape[0])
                share = found.share_written
                if _is_unlimited(target):  # it grows with its sources, so their length is no fault
                    yield _Mapping(rows, share * _points_within(selection, source), sizes)
                    continue
                needed = target.get_select_npoints()
                if _points_within(selection, source) < needed:
                    raise FileError(
                        f"{self._name} draws on more values than {key!r} of {file_name} has; "
                        "finish writing that file"
                    )
                if partly and selection.get_select_type() == h5s.SEL_HYPERSLABS:
                    share = partly.share_within(*selection.get_select_bounds())
                low, high = target.get_select_bounds()
                yield _Mapping((low[0], high[0] + 1) if low else rows, share * needed, sizes)

    @contextmanager
    def _source(
        self, dataset: h5py.Dataset, file_name: str, key: str
    ) -> Iterator[tuple[h5py.Dataset, list[Path]]]:
        """A part, and the files on the way to it."""
        file = dataset.file
        files = []
        with ExitStack() as stack:
            if file_name != ".":
                prefix = os.fsdecode(dataset.id.get_access_plist().get_virtual_prefix())
                prefixes = os.getenv("HDF5_VDS_PREFIX", "") + os.pathsep + prefix
                path = locate(file, Path(file_name), prefixes)
                if path is None:
                    raise self._missing(file_name)
                file = stack.enter_context(open_file(path))
                files = [path]
            source = file.get(key)
            if not isinstance(source, h5py.Dataset):
                raise self._missing(f"dataset {key!r} of {file.filename}")
            yield source, files + [path for _, path in external_links(file, key) if path]

    def _external(self, dataset: h5py.Dataset) -> dict[Path, int]:
        prefix = Path(os.fsdecode(dataset.id.get_access_plist().get_efile_prefix()))
        remaining = dataset.size * dataset.id.get_type().get_size()
        sizes = dict[Path, int]()
        for file_name, offset, size in dataset.external or ():
            if used := min(size, remaining):
                path = (prefix / file_name).absolute()
                sizes[path] = max(sizes.get(path, 0), offset + used)
                self._require(path, sizes[path])
                remaining -= used
        return sizes


def _share(dataset: h5py.Dataset, mappings: list[_Mapping]) -> float:
    """Mappings may overlap, so their sum is bounded by the rows that any of them meets."""
    if not dataset.size:
        return 1
    met = end = 0
    for start, stop in sorted(mapping.rows for mapping in mappings):
        met += max(stop - max(start, end), 0)
        end = max(end, stop)
    written = math.fsum(mapping.written for mapping in mappings)
    return min(written / dataset.size, met / (*dataset.shape, 1)[0], 1)


def _is_unlimited(space: Any) -> bool:
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5s.UNLIMITED in (*counts, *blocks)


def _points_within(selection: Any, source: h5py.Dataset) -> int:
    """How many of the selected values the source has."""
    shape = source.shape or ()
    if selection.get_select_type() != h5s.SEL_HYPERSLABS:
        return math.prod(shape)
    if not selection.is_regular_hyperslab():
        high = selection.get_select_bounds()[1]
        inside = len(high) == len(shape) and all(np.less(high, shape))
        return selection.get_select_npoints() if inside else 0
    axes = list(zip(*selection.get_regular_hyperslab(), strict=True))
    points = int(len(axes) == len(shape))
    for length, (start, stride, blocks, block) in zip(shape, axes, strict=False):
        whole, rest = divmod(max(length - start, 0), stride if blocks > 1 else max(length, 1) + 1)
        points *= min(blocks * block, whole * block + min(rest, block))
    return points
