import numpy as np

def poisson_sample(
    key: int, first_row: int, count: int, weights: np.ndarray | None, rate: float, n_buckets: int
) -> tuple[np.ndarray, np.ndarray]: ...
