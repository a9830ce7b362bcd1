"""The earlier home of `RowWindow`."""

from .containers.memory import RowWindow

__all__ = ["RowWindow"]
