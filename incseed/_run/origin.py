"""Where a table was, as a saved file remembers it."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._sources import Source, open_source


@dataclass(frozen=True)
class Location:
    choices: tuple[tuple[Path, ...], ...]  # lists of files to try in order; none for arrays
    dataset: str | None

    @classmethod
    def of(cls, source: Source) -> Location:
        address = source.address
        return cls((address.paths,), address.dataset) if address else cls((), None)

    def to_fields(self, folder: Path | None) -> dict[str, Any]:
        """For JSON. Paths are also given relative to `folder`, if there is one."""
        paths = self.choices[0] if self.choices else ()
        return {
            "absolute_paths": [str(path) for path in paths],
            "relative_paths": [
                os.path.relpath(Path(os.path.realpath(path.parent), path.name), folder)
                for path in paths
                if folder
            ],
            "dataset": self.dataset,
        }

    @classmethod
    def from_fields(cls, fields: dict[str, Any], folder: Path | None) -> Location:
        """Bad fields raise KeyError, TypeError or ValueError."""
        if not isinstance(fields["dataset"], str | None):
            raise ValueError("dataset is not text")
        # The relative path first: a folder that was copied as a whole should use its own data.
        choices = (
            tuple(
                Path(os.path.normpath(folder / path)) for path in fields["relative_paths"] if folder
            ),
            tuple(Path(path) for path in fields["absolute_paths"]),
        )
        return cls(tuple(filter(None, choices)), fields["dataset"])

    def find_files(self, origin: str) -> list[Path]:
        if not self.choices:
            raise ValueError(
                f"the data of {origin} was not read from a file; pass it as source= "
                "(for a stream, the same chunks again from the first)"
            )
        for paths in self.choices:
            if all(path.exists() for path in paths):
                return list(paths)
        missing = dict.fromkeys(
            str(next(p for p in paths if not p.exists())) for paths in self.choices
        )
        raise FileNotFoundError(
            f"the data of {origin} is not at {' or '.join(missing)}; pass its new place as source="
        )

    def dataset_in(self, source: Any, **options: Any) -> str | None:
        """The stored name, if the data's new place has such a dataset."""
        if self.dataset is not None:
            try:
                open_source(source, self.dataset, **options).close()
            except ValueError:
                return None
        return self.dataset
