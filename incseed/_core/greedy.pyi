import numpy as np

def pick_centers(
    pairs: np.ndarray,
    rows: np.ndarray,
    drawn_at: np.ndarray,
    distances: np.ndarray,
    first_candidate: int,
    heights: np.ndarray,
    exposures: np.ndarray,
    trials: int,
    most: int,
) -> np.ndarray: ...
