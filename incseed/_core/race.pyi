import numpy as np

from .._util.rows import Rows, Slots
from .centers import CenterSet

RUNNER: np.dtype

def sieve(
    points: Rows,
    weights: np.ndarray | None,
    first_row: int,
    centers: CenterSet,
    key: int,
    now: float,
    horizon: float,
    restarted: np.ndarray,
    screened: bool,
    largest: float,
) -> tuple[np.ndarray, int]: ...
def screen(
    runners: np.ndarray,
    due: np.ndarray,
    points: Slots,
    slots: np.ndarray,
    centers: CenterSet,
    now: float,
    end: float,
    horizon: float,
) -> np.ndarray: ...
def open_winners(
    runners: np.ndarray, pairs: np.ndarray, most: int, now: float, end: float, horizon: float
) -> tuple[np.ndarray, np.ndarray]: ...
def draw_winners(
    runners: np.ndarray, distances: np.ndarray, most: int, now: float, end: float
) -> tuple[np.ndarray, np.ndarray]: ...
def copy_rows(
    points: Rows | Slots, positions: np.ndarray, pool: Slots, slots: np.ndarray
) -> None: ...
