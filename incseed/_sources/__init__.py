"""Everything that knows a file layout. The rest of the package sees only `Source`.

Imports go one way, from the bottom of this list to its top:

    base, blocks, tree   the three interfaces: a table, a stored array, a file of named arrays
    views                tables made of blocks or of other tables
    layouts              meaning: which node of a tree is a table, its orientation and its names
    containers, formats  bytes: how to list nodes and to read a block fast
    opening              a request, opened by composing the three
"""

from .base import Address, Part, Source
from .containers.memory import ArraySource, RowWindow
from .formats.stream import is_stream
from .opening import check_columns, files_of, open_source, overlaps
from .views.rows import row_range, sibling_of
from .views.stacked import append

__all__ = [
    "Address",
    "ArraySource",
    "Part",
    "RowWindow",
    "Source",
    "append",
    "check_columns",
    "files_of",
    "is_stream",
    "open_source",
    "overlaps",
    "row_range",
    "sibling_of",
]
