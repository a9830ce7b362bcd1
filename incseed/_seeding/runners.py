"""Arrays of records, which NumPy copies field by field: many times slower than as bytes."""

import numpy as np


def joined(parts: list[np.ndarray]) -> np.ndarray:
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)


def as_rows(records: np.ndarray) -> np.ndarray:
    """A view, with a row of float64 for each record."""
    return records.view(np.float64).reshape(len(records), records.itemsize // 8)
