from collections.abc import Iterator

import numpy as np

from ..._util.scratch_arrays import ScratchArrays

def bounds(points: np.ndarray, inside: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]: ...
def levels_per_word(d: int) -> int: ...

class Sorter:
    @property
    def n_pending(self) -> int: ...
    def __init__(
        self,
        order: np.ndarray,
        place: np.ndarray,
        shared: np.ndarray,
        depth: np.ndarray,
        fingerprints: np.ndarray,
        d: int,
        key: int,
    ) -> None: ...
    def begin(self, scratch: ScratchArrays, words: int) -> None: ...
    def finish(self) -> Iterator[None]: ...

def admit(
    sorters: list[Sorter], start: int, points: np.ndarray, inside: np.ndarray | None
) -> None: ...
def write_records(sorters: list[Sorter], top: int, start: int, points: np.ndarray) -> None: ...
