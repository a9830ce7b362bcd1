"""The lines of a text file, in whatever encoding, and gzipped or not."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ...._util.errors import FileError

GZIP_MARK = b"\x1f\x8b"
MAX_LINE_CHARACTERS = 2**25
_HEAD_BYTES = 2**16
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x1f]")
_NUL = ("\0", "\ufffd")  # which the csv module of Python 3.10 refuses
# That of UTF-32 starts with that of UTF-16, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def encoding_of(head: bytes) -> str | None:
    """The encoding of a file that starts so; None if it is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
            if 4 * head[high::2].count(0) > len(head) and b"\0" not in head[low::2]:
                return encoding
    # A stray byte does not make a file binary, or change its encoding.
    if len(_CONTROLS.findall(head)) > 1 + len(head) // 50:
        return None
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\ufffd")
    ascii_count = len(text.encode("ascii", "ignore"))
    # Numbers are the same in every code page, so only names can come out wrong.
    return "cp1252" if 2 * invalid > len(text) - ascii_count else "utf-8"


class Lines:
    """Lines with their ends, each of which reads as a newline."""

    def __init__(self, name: str, stream: IO[str]) -> None:
        self._name = name
        self._stream = stream

    def one(self) -> str:
        """The next line; nothing at the end of the file."""
        line = self._stream.readline(MAX_LINE_CHARACTERS + 1)
        if len(line) > MAX_LINE_CHARACTERS:
            raise ValueError(
                f"{self._name} has a line of more than {MAX_LINE_CHARACTERS:,} characters, which "
                "is the limit; write a line for each point"
            )
        return line.replace(*_NUL)

    def some(self, characters: int) -> str:
        """Whole lines of at least so many characters, unless the file ends first."""
        return self._stream.read(characters).replace(*_NUL) + self.one()


@contextmanager
def open_lines(path: Path) -> Iterator[Lines]:
    try:
        with path.open("rb") as file:
            zipped = file.peek(2).startswith(GZIP_MARK)
            stream: Any = gzip.GzipFile(fileobj=file) if zipped else file
            encoding = encoding_of(stream.read(_HEAD_BYTES))
            if encoding is None:
                remedy = "unpack it with gunzip" if zipped else "check the path, or copy it again"
                raise FileError(f"{path} holds binary data, not the text of a CSV file; {remedy}")
            stream.seek(0)
            with io.TextIOWrapper(stream, encoding, errors="replace") as text:
                yield Lines(str(path), text)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(f"{path} is truncated or damaged ({error}); copy it again") from error
