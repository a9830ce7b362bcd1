"""Keeping the files that a command writes apart from those that it reads, and from each other."""

from __future__ import annotations

import fnmatch
from collections.abc import Sequence
from pathlib import Path

import h5py

from .._util.paths import identity, output_path, real_path


class Output:
    """A file that a flag names, with any that are written beside it."""

    def __init__(self, flag: str, name: str, suffixes: Sequence[str]) -> None:
        self.flag, self.name, self.suffix = flag, name, Path(name).suffix.lower()
        if self.suffix not in suffixes:
            raise ValueError(
                f"cannot tell the format of {name}; end the name in {', '.join(suffixes)}"
            )
        self.names = [name]


def check_patterns(
    patterns: Sequence[str], outputs: Sequence[Output], others: Sequence[str | None]
) -> None:
    names = [*(name for output in outputs for name in output.names), *filter(None, others)]
    for pattern in patterns:
        for name in names if not real_path(pattern).exists() else ():
            # A link matches by its own name, and so may what it leads to.
            places = real_path(name), real_path(Path(name).parent) / Path(name).name
            if any(_matches(place, real_path(pattern)) for place in places):
                raise ValueError(
                    f"{name} matches {pattern}, and so would be read as data; keep it in another "
                    "folder, or narrow the pattern"
                )


def _matches(path: Path, pattern: Path) -> bool:
    if "**" in pattern.parts:
        return fnmatch.fnmatchcase(str(path), str(pattern).replace("/**/", "/*"))
    return path.match(str(pattern))


def check_outputs(
    outputs: Sequence[Output],
    input_files: Sequence[Path],
    checkpoint: str | None,
    dataset: str | None,
) -> None:
    flags = {identity(Path(checkpoint)): "--checkpoint"} if checkpoint else {}
    for output in outputs:
        for name in output.names:
            target = output_path(name, input_files, "output")
            if identity(target) in flags:
                raise ValueError(
                    f"{output.flag} and {flags[identity(target)]} would write the same file, "
                    f"{name}; give each its own"
                )
            flags[identity(target)] = output.flag
            _check_content(name, target, dataset)


def _check_content(name: str, target: Path, dataset: str | None) -> None:
    try:
        with h5py.File(target, "r", locking=False) as file:
            kind, like_input = str(file.attrs.get("format")), bool(dataset and dataset in file)
    except (OSError, KeyError, RuntimeError):  # absent, not HDF5, or damaged
        return
    if "incseed checkpoint" in kind:
        raise ValueError(f"output {name} is a checkpoint; choose another path, or delete it")
    if like_input and "incseed" not in kind:  # as after `-o shards/*.h5`
        raise ValueError(
            f"output {name} holds data like the input's; choose another path, or delete it"
        )
