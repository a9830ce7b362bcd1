import numpy as np

from .feed import Feed
from .lsh import HashIndex
from .multi_tree import Forest

def distances_to(center: np.ndarray, points: np.ndarray) -> np.ndarray: ...

class Proposals:
    def __init__(self, tree: Forest, feed: Feed, key: int, size: int) -> None: ...
    def test(self, index: HashIndex, start: int, stop: int, most: int) -> int: ...
