import numpy as np

DIGIT_BITS: int
N_DIGITS: int

def top_places(largest: np.ndarray) -> np.ndarray: ...
def column_sums(
    values: np.ndarray,
    starts: np.ndarray,
    columns: np.ndarray | None,
    weights: np.ndarray,
    origin: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]: ...
