"""Everything that knows a file format. The rest of the package sees only the names below.

Imports go one way, from the bottom of this list to its top:

    raw, remote           the bytes of a file; those of one behind a URL
    base, readers, tree   the three interfaces: a table, a stored array, a file of named arrays
    kept                  the interface to a table's other columns, such as ids
    columns, fields       which columns are the points; `suspects` doubts some
    views                 tables made of stored arrays, or of other tables
    layouts               meaning: which node of a tree is a table, its orientation and its names
    backends              bytes: one for each format, which gives a table or a tree
    registry              which backend opens what
    request, opening      a table, opened by composing these
"""

from .backends.memory import ArraySource, RowExcerpt, holds_vectors
from .base import Source, Span
from .checks import PICK_COLUMNS
from .columns import UNNAMED_VECTORS, Matching, are_names, center_table_columns, vector_name
from .kept import KEEP, Kept
from .kinds import as_array, is_a, is_stream
from .opening import centers_in_text, check_columns, columns_besides, open_source, overlaps
from .paths import files_of, names_a_file, place_of
from .remote.access import Access
from .views.rows import row_range, sibling_of
from .views.stacked import Stacked

__all__ = [
    "KEEP",
    "PICK_COLUMNS",
    "UNNAMED_VECTORS",
    "Access",
    "ArraySource",
    "Kept",
    "Matching",
    "RowExcerpt",
    "Source",
    "Span",
    "Stacked",
    "are_names",
    "as_array",
    "center_table_columns",
    "centers_in_text",
    "check_columns",
    "columns_besides",
    "files_of",
    "holds_vectors",
    "is_a",
    "is_stream",
    "names_a_file",
    "open_source",
    "overlaps",
    "place_of",
    "row_range",
    "sibling_of",
    "vector_name",
]
