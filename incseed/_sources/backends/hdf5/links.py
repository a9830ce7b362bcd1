"""Following names that lead into other files, the way the HDF5 library does."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import h5py

from .file import open_file, path_of

_MAX_LINKS = 16  # as in the library


def locate(file: h5py.File, name: Path, prefixes: str) -> Path | None:
    """Look where the library looks for a file that `file` names, in its order."""
    folder = (path_of(file) or Path(file.filename).absolute()).parent
    folders = [Path(p.replace("${ORIGIN}", f"{folder}/")) for p in prefixes.split(os.pathsep) if p]
    folders += [folder, Path.cwd(), Path(file.filename).resolve().parent]
    places = [name] if name.is_absolute() else []
    places += [base / (name.name if name.is_absolute() else name) for base in folders]
    return next((place.absolute() for place in places if place.is_file()), None)


def external_links(group: h5py.Group, key: str) -> list[tuple[h5py.ExternalLink, Path | None]]:
    """Every external link on the way to `key`, with the file that it leads to, if that exists."""
    found: list[tuple[h5py.ExternalLink, Path | None]] = []

    def walk(start: h5py.Group, key: str, budget: Iterator[int]) -> None:
        here = start.file if key.startswith("/") else start
        names = [name for name in key.split("/") if name not in ("", ".")]
        for depth, name in enumerate(names):
            here = here[names[depth - 1]] if depth else here
            link = here.get(name, getlink=True)
            if isinstance(link, h5py.SoftLink) and next(budget, 0):
                walk(here, link.path, budget)
            elif isinstance(link, h5py.ExternalLink) and next(budget, 0):
                path = locate(here.file, Path(link.filename), os.getenv("HDF5_EXT_PREFIX", ""))
                found.append((link, path))
                if path:
                    with suppress(OSError), open_file(path) as file:
                        walk(file, link.path, budget)

    # Where the chain is broken, the library's own lookup fails too, and that is reported.
    with suppress(KeyError, OSError, RuntimeError, AttributeError):
        walk(group, key, iter(range(1, _MAX_LINKS + 1)))
    return found
