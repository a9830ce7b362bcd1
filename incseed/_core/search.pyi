import numpy as np

class Index:
    work: float
    @property
    def count(self) -> int: ...

class Search:
    def nearest(
        self, slots: np.ndarray | None, limits: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]: ...
    def pairs(self, limits: np.ndarray | None, reaches: np.ndarray | None) -> np.ndarray: ...
