"""The three classes are saved, loaded, pickled and copied in the same way."""

from __future__ import annotations

import json
import os
import threading
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from ..._data.options import Runtime, check_runtime
from ..._data.values import LARGEST_VALUE
from ..._seeding.paper.feed import Box
from ..._util.checks import Integer, Real, check_count
from ..._util.paths import real_path
from ..._util.random import STREAM_VERSION
from ..._util.records import Record, RecordFormat, write_record
from ..._util.scratch_arrays import ScratchArrays
from ..._util.stored import Arrays, stored_array
from ..._version import __version__
from .inputs import Input, TableArguments

VERSIONS = {"format_version": 1, "stream_version": STREAM_VERSION}

Self = TypeVar("Self", bound="Structure")


class Saved(NamedTuple):
    """A constructor takes this saved state in place of data. Nothing in it is trusted."""

    arrays: Arrays  # They come from `scratch`, and belong to the new object.
    scratch: ScratchArrays
    name: str  # Messages call it this.
    folder: Path | None  # Relative paths start here.
    held: dict[str, dict[str, Any]]  # Each role has the fields of an `Input` that no file stores.


class Structure(ABC):
    _FORMAT: ClassVar[RecordFormat]
    _seed: int

    def __init__(self, data: Any, memory_limit: Any, n_threads: Any, **options: Any) -> None:
        storage = data.storage_options if isinstance(data, TableArguments) else None
        self._runtime = check_runtime(memory_limit, n_threads, storage_options=storage)
        self._lock = threading.RLock()
        self._inputs: dict[str, Input] = {}  # The key is a role, "points" or "weights".
        if isinstance(data, Saved):
            self._take_saved(data)
        else:
            self._scratch = ScratchArrays(self._runtime.budget.method)
            self._build(data, **options)

    @abstractmethod
    def _build(self, data: Any, **options: Any) -> None: ...

    @abstractmethod
    def _state(self) -> tuple[dict[str, Any], Arrays]:
        """Return the class's own part of the description, and views of its arrays."""

    @abstractmethod
    def _restore(self, description: dict[str, Any], arrays: Arrays) -> None:
        """Restore a `_state()`. Raise ValueError for anything that it cannot have returned."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to an HDF5 file, atomically. Only a file of this class is replaced."""
        with self._lock:
            inputs = [file for known in self._inputs.values() for file in known.files]
            target = self._FORMAT.replaceable(path, inputs)
            write_record(self._FORMAT.seal(self._arrays(target.parent)), target)

    @classmethod
    def load(
        cls: type[Self],
        path: str | os.PathLike[str],
        *,
        memory_limit: Real | str | None = None,
        n_threads: Integer | None = None,
    ) -> Self:
        """Load a saved state, without reading the data. `memory_limit` is saved with it."""
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"path must be that of a saved {cls._FORMAT.noun}, not {path!r}")
        file = real_path(path)
        name = f"the file {path}"
        if memory_limit is None:
            _, scalars = cls._FORMAT.read(file, name, scalars_only=True)
            with cls._FORMAT.distrusting(name):
                memory_limit = check_runtime(_description(scalars)["memory_limit"]).memory_limit
        runtime = check_runtime(memory_limit, n_threads)
        scratch = ScratchArrays(runtime.budget.method)
        arrays = cls._FORMAT.unseal(cls._FORMAT.read(file, name, scratch.zeros), name)
        return cls._from_saved(Saved(arrays, scratch, name, file.parent, {}), runtime)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            arrays = {name: array.copy() for name, array in self._arrays(None).items()}
            given = {role: known.given for role, known in self._inputs.items()}
        return self._unpickle, (self._FORMAT.seal(arrays), given, self._runtime.memory_limit)

    @classmethod
    def _unpickle(cls: type[Self], record: Record, given: dict[str, Any], limit: int) -> Self:
        arrays = cls._FORMAT.unseal(record, f"the pickled {cls._FORMAT.noun}")
        held = {role: {"given": source} for role, source in given.items()}
        return cls._from_copies(arrays, held, check_runtime(limit))

    def __copy__(self: Self) -> Self:
        """Return an independent copy. Only the source is shared."""
        with self._lock:
            held = {
                role: {"given": known.given, "source": known.source}
                for role, known in self._inputs.items()
            }
            return self._from_copies(self._arrays(None), held, self._runtime)

    def __deepcopy__(self: Self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    @classmethod
    def _from_copies(
        cls: type[Self], arrays: Arrays, held: dict[str, dict[str, Any]], runtime: Runtime
    ) -> Self:
        scratch = ScratchArrays(runtime.budget.method)
        copies = {}
        for name, array in arrays.items():
            copies[name] = scratch.zeros(array.size, array.dtype).reshape(array.shape)
            copies[name][...] = array
        name = f"the copied {cls._FORMAT.noun}"
        return cls._from_saved(Saved(copies, scratch, name, None, held), runtime)

    @classmethod
    def _from_saved(cls: type[Self], saved: Saved, runtime: Runtime) -> Self:
        construct: Any = cls  # The signatures differ, but each class accepts a saved state.
        structure: Self = construct(saved, memory_limit=runtime.memory_limit)
        structure._runtime = runtime
        return structure

    def _arrays(self, folder: Path | None) -> Arrays:
        own, arrays = self._state()
        description = {
            "incseed": __version__,
            "random_state": self._seed,
            "memory_limit": self._runtime.memory_limit,
            "sources": {role: known.to_fields(folder) for role, known in self._inputs.items()},
        }
        return arrays | {"description": np.array(json.dumps(description | own).encode())}

    def _take_saved(self, saved: Saved) -> None:
        self._scratch = saved.scratch
        with self._FORMAT.distrusting(saved.name):
            description = _description(saved.arrays)
            self._seed = check_count("random_state", description["random_state"], 0)
            for role, stored in description["sources"].items():
                held = saved.held.get(role, {})
                self._inputs[role] = Input.from_fields(stored, saved.folder)._replace(**held)
            self._restore(description, saved.arrays)


def _description(arrays: Arrays) -> Any:
    return json.loads(arrays["description"].item())


def box_arrays(box: Box) -> Arrays:
    return {"box": np.array([box.low, box.high])}


def stored_box(arrays: Arrays, shape: tuple[int, int]) -> Box:
    n, d = shape
    low, high = stored_array(arrays, "box", np.float64, (2, d), -LARGEST_VALUE, LARGEST_VALUE)
    return Box(n, n, low, high)
