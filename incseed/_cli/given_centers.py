"""Centers from a file mean something only if the data is read as it was for them."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

from .._data.space import TRANSFORMS
from .._run.results.reading import StoredCenters
from .._sources import files_of
from .._util.messages import option, warn
from .._util.paths import identity
from .wording import in_flags, say


def take_over_options(stored: StoredCenters, arguments: Namespace, columns_too: bool) -> None:
    """Fill in the flags that were left out, and warn of those that differ."""
    name = stored.name
    made_with = stored.provenance.options
    data = set(map(identity, files_of(arguments.files) or ()))
    if len(data) > 1 and identity(Path(name)) in data:
        raise ValueError(f"{name} is also among the data files; leave it out of them")
    keys = [*TRANSFORMS]
    if columns_too or arguments.columns is not None:
        keys.append("columns")
    if stored.provenance.is_of(arguments.files):
        keys += ["dataset", "transpose"]
    for key in keys:
        given = getattr(arguments, key)
        theirs = made_with.get(key)
        if key == "columns" and theirs:
            theirs = [str(column) for column in theirs]
        if key in TRANSFORMS:
            given = given or None
            theirs = theirs or None
        if given is None and theirs is not None:
            setattr(arguments, key, theirs)
            say(f"using {in_flags(option(key, theirs), arguments)}, as {name} was made with it")
        elif key in made_with and str(given).strip("/") != str(theirs).strip("/"):
            warn(f"{name} was made with " + option(key, theirs) + ", not " + option(key, given))
    if made_with.get("init"):
        warn(f"{name} holds only the centers that were added to others with --init")


def check_columns(stored: StoredCenters, ours: Sequence[str] | None) -> None:
    theirs = stored.provenance.column_names or []
    if ours and len(ours) == len(theirs) and list(ours) != theirs:
        here, there = next(pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1])
        problem = f"the data has column {here!r} where {stored.name} has {there!r}"
        if set(ours) == set(theirs):
            raise ValueError(f"{problem}; put them in the same order with --columns")
        warn(problem)
