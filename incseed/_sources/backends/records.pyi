import numpy as np

def read_records(
    descriptor: int, offset: int, heads: np.ndarray, bodies: np.ndarray, stage: np.ndarray
) -> bool: ...
