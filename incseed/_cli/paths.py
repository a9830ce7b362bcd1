"""Keeping the files that a command writes apart from those that it reads, and from each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

from .._run.results.files import Output
from .._sources import Source
from .._util.paths import identity, output_path


def check_outputs(
    outputs: Mapping[str, Output],  # by flag
    input_files: Sequence[Path],
    checkpoint: str | None,
    source: Source | None,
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
        address = source.address if source else None
        output.check_content(
            address.dataset if address else None, source.column_names if source else None
        )
