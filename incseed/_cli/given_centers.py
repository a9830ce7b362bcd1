"""Centers from a file mean something only if the data is read as it was for them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._util.paths import identity, real_path
from .._data.points import SCALE_RANGE
from .._sources import files_of
from .._util.messages import warn
from .report import say
from .._run.results.reading import read_centers

_SWITCHES = ("normalize", "standardize")


class GivenCenters:
    """Making it fills in the flags that were left out."""

    def __init__(self, name: str, arguments: Namespace) -> None:
        self._name = name
        self.centers, self.made_with = read_centers(name)
        linked = getattr(self.centers, "files", ())
        self.files: tuple[Path, ...] = (real_path(name), real_path(f"{name}.json"), *linked)
        self.scales = self._checked_scales() if self.made_with.get("standardize") else None
        self._pass_on(arguments)

    def _checked_scales(self) -> np.ndarray:
        """Other data is measured with the centers' own scales, so that labels mean the same."""
        scales, (low, high) = self.made_with.get("scales") or (), SCALE_RANGE
        if len(scales) != self.centers.shape[1] or not all(
            isinstance(scale, int | float) and low <= scale <= high for scale in scales
        ):
            raise ValueError(f"the scales stored with {self._name} are damaged; restore a copy")
        return np.array(scales, np.float64)

    def _pass_on(self, arguments: Namespace) -> None:
        name, made_with = self._name, self.made_with
        data = set(map(identity, files_of(arguments.files) or ()))
        if len(data) > 1 and identity(Path(name)) in data:
            raise ValueError(f"{name} is also among the data files; leave it out of them")
        same_files = data == {identity(Path(str(path))) for path in made_with.get("source") or ()}
        for option in (*_SWITCHES, "columns", *(("dataset", "transpose") if same_files else ())):
            given, stored = getattr(arguments, option), made_with.get(option)
            if option == "columns" and stored:
                stored = [str(column) for column in stored]
            if option in _SWITCHES:
                given, stored = given or None, stored or None
            if given is None and stored is not None:
                setattr(arguments, option, stored)
                say(f"using {option}={stored}, as {name} was made with it")
            elif option in made_with and str(given).strip("/") != str(stored).strip("/"):
                warn(f"{name} was made with {option}={made_with[option]}, not {given}")
        if made_with.get("init"):
            warn(f"{name} holds only the centers that were added to others with --init")

    def check_columns(self, ours: Sequence[str] | None) -> None:
        theirs = [str(name) for name in self.made_with.get("column_names") or ()]
        if ours and len(ours) == len(theirs) and list(ours) != theirs:
            here, there = next(
                pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]
            )
            problem = f"the data has column {here!r} where {self._name} has {there!r}"
            if set(ours) == set(theirs):
                raise ValueError(f"{problem}; put them in the same order with --columns")
            warn(problem)
