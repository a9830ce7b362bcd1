"""Text in a CSV file, which a spreadsheet must not take for a formula."""

import re

_FORMULA = re.compile(r"'*(\s*[-=+@＝＋－＠]|[\t\r\n])")


def text_cell(text: str) -> str:
    """In quotes, so that no other separator can start a cell within it."""
    return '"' + ("'" if _FORMULA.match(text) else "") + text.replace('"', '""') + '"'


def heading(name: str) -> str:
    return name if re.fullmatch(r"\w[\w .\[\]]*", name) else text_cell(name)


def cell_text(cell: str) -> str:
    """The text of a cell that `text_cell` wrote, once its quotes are gone."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
