"""Pickles name each class by its module. This keeps the names that earlier releases wrote."""

from __future__ import annotations

import importlib
import sys
from types import ModuleType
from typing import Any

# Each module of an earlier release maps its classes to the modules that have them now.
_MOVED = {
    "_seeder": {"Seeder": "_api.seeder", "Stats": "_api.seeder"},
    "_sklearn": {"kmeans_plusplus": "_api.sklearn", "sklearn_init": "_api.sklearn"},
    "_estimator": {"KMeans": "_api.estimator"},
    "_refine.result": {"Clustering": "_api.clustering"},
    "_growth": {},
    "_growth.ledger": {"Held": "_run.origin"},
    "_sparse": {"SparseRows": "_util.rows"},
    "_analysis.result": {"Elbow": "_api.elbow", "Origin": "_api.elbow:OldEvidence"},
    "_analysis.choice": {"Candidate": "_analysis.elbow.choice"},
    "_analysis.ladder": {"Ladder": "_analysis.elbow.ladder"},
    "_analysis.partition": dict.fromkeys(("Cloud", "Partition"), "_analysis.elbow.partition"),
    "_structures": {},
    "_structures.lsh": {"MonotoneLSH": "_api.structures.lsh"},
    "_structures.multi_tree": {"MultiTree": "_api.structures.multi_tree"},
    "_structures.sample_tree": {"SampleTree": "_api.structures.sample_tree"},
}


class _OldModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        place = _MOVED[self.__name__.removeprefix("incseed.")].get(name)
        if place is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, new_name = place.partition(":")
        return getattr(importlib.import_module(f"incseed.{module}"), new_name or name)


def register() -> None:
    for name in _MOVED:
        sys.modules[f"incseed.{name}"] = _OldModule(f"incseed.{name}")
