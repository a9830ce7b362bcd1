import numpy as np

from .dense_index import DenseIndex
from .search import Search

class DenseSearch(Search):
    def __init__(
        self, index: DenseIndex, points: np.ndarray, items: np.ndarray, most_rows: int
    ) -> None: ...
