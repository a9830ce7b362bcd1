"""Keeping the files that a command writes apart from those that it reads, and from each other."""

from __future__ import annotations

import fnmatch
from collections.abc import Mapping, Sequence
from pathlib import Path

from .._api.command import Output
from .._util.paths import identity, output_path, real_path


def check_patterns(
    patterns: Sequence[str], outputs: Mapping[str, Output], others: Sequence[str | None]
) -> None:
    names = [*(name for output in outputs.values() for name in output.names), *filter(None, others)]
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
    outputs: Mapping[str, Output],  # by flag
    input_files: Sequence[Path],
    checkpoint: str | None,
    dataset: str | None,
) -> None:
    flags = {identity(Path(checkpoint)): "--checkpoint"} if checkpoint else {}
    for flag, output in outputs.items():
        for name in output.names:
            target = output_path(name, input_files, "output")
            if identity(target) in flags:
                raise ValueError(
                    f"{flag} and {flags[identity(target)]} would write the same file, "
                    f"{name}; give each its own"
                )
            flags[identity(target)] = flag
        output.check_content(dataset)
