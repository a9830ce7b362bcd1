"""Data that grows: which rows of which files a run has taken in, and in what order."""

from .ledger import Extension, Held, Ledger
from .opener import Opener
from .resuming import SavedRows
from .table import LostRowsError, Table, locate

__all__ = ["Extension", "Held", "Ledger", "LostRowsError", "Opener", "SavedRows", "Table", "locate"]
