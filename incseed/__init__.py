"""Streaming k-means++ seeding and clustering for data larger than memory."""

import importlib as _importlib
import typing as _typing

from ._api import old_pickles as _old_pickles
from ._api.seeder import Seeder
from ._api.sklearn import kmeans_plusplus, sklearn_init
from ._version import __version__

if _typing.TYPE_CHECKING:
    from ._api.clustering import Clustering
    from ._api.elbow import Elbow
    from ._api.estimator import KMeans as KMeans
    from ._api.structures.lsh import MonotoneLSH
    from ._api.structures.multi_tree import MultiTree
    from ._api.structures.sample_tree import SampleTree

_old_pickles.register()

# KMeans is left out, so that `import *` works without scikit-learn.
__all__ = [
    "Clustering",
    "Elbow",
    "MonotoneLSH",
    "MultiTree",
    "SampleTree",
    "Seeder",
    "__version__",
    "kmeans_plusplus",
    "sklearn_init",
]

# Loaded on first use, as most programs never need their extensions.
_LAZY = {
    "Clustering": "_api.clustering",
    "KMeans": "_api.estimator",
    "Elbow": "_api.elbow",
    "MonotoneLSH": "_api.structures.lsh",
    "MultiTree": "_api.structures.multi_tree",
    "SampleTree": "_api.structures.sample_tree",
}

if not _typing.TYPE_CHECKING:

    def __getattr__(name: str) -> type:
        if name not in _LAZY:
            raise AttributeError(f"module 'incseed' has no attribute {name!r}")
        return getattr(_importlib.import_module(f".{_LAZY[name]}", __name__), name)

    def __dir__() -> list[str]:
        import importlib.util

        missing = set() if importlib.util.find_spec("sklearn") else {"KMeans"}
        return sorted({*globals(), *_LAZY} - missing)
