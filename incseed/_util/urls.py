"""URLs as plain data. Their text never shows a login or a signature."""

from __future__ import annotations

import os
import posixpath
import re
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, unquote, urlsplit

from . import system

HIDDEN = "***"
_START = re.compile(r"[a-z][a-z0-9+.-]+(::[a-z0-9+.:-]+)?://", re.IGNORECASE)
_IN_TEXT = re.compile(r"""[a-zA-Z][a-zA-Z0-9+.-]+://[^\s'"]*[^\s'".,;:)]""")
# A password may hold slashes, but what starts with a port is none.
_LOGIN = re.compile(r"[^/]*:[^/]*@|(?!\[)[^/:@]*:(?![0-9]*/)[^@]*@")
_WEB_LOGIN = re.compile(r"[^/]*@")
_QUERY = re.compile(r"\?(?=[\w.-]+=|\*\*\*$)")  # in other places it is a pattern's mark
_HARMLESS = re.compile(r"(download|dl|raw|versionId|generation|alt)=[\w.-]*")
_SIGNING = re.compile(
    r"(x-(amz|goog)-[\w-]+|signature|expires|awsaccesskeyid|googleaccessid|policy|key-pair-id|"
    r"(access_)?token|sig|s[eprtv]|spr|sk\w+)=.*|\*\*\*",
    re.IGNORECASE,
)

Self = TypeVar("Self", bound="Url")


class Url:
    """What the package needs of `pathlib.PurePath`. Only `text` has the credentials."""

    def __init__(self, text: str) -> None:
        scheme, _, rest = text.partition("://")
        self.scheme = scheme.lower()
        self.on_web = self.scheme in ("http", "https")
        rest, *queries = rest.split("?", 1) if self.on_web else _QUERY.split(rest, 1)
        self.query = "".join(queries)
        login = _LOGIN.match(rest) or ((self.on_web or HIDDEN in rest) and _WEB_LOGIN.match(rest))
        self.login = login[0] if login else ""
        self.place = rest[len(self.login) :].rstrip("/")

    def _spelled(self, login: str, query: str) -> str:
        return f"{self.scheme}://{login}{self.place}{query and '?'}{query}"

    @property
    def text(self) -> str:
        return self._spelled(self.login, self.query)

    def __str__(self) -> str:
        harmless = all(map(_HARMLESS.fullmatch, self.query.split("&")))
        query = self.query if harmless else self.query and HIDDEN
        return self._spelled(self.login and f"{HIDDEN}@", query)

    def __repr__(self) -> str:
        return repr(str(self))

    @property
    def is_redacted(self) -> bool:
        return f"{HIDDEN}@" == self.login or self.query == HIDDEN

    @property
    def identity(self) -> str:
        """Equal for all signatures of one object."""
        kept = (item for item in self.query.split("&") if not _SIGNING.fullmatch(item))
        return self._spelled("", "&".join(kept))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Url) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __lt__(self, other: Url) -> bool:
        return self.identity < other.identity

    def _at(self: Self, place: str) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), place=place)
        return other

    def __truediv__(self: Self, name: str) -> Self:
        name = quote(name, safe="/*[]!=@") if self.on_web else name
        return self._at(f"{self.place}/{name}" if name else self.place)

    @property
    def parent(self: Self) -> Self:
        return self._at(posixpath.dirname(self.place))

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.scheme, *map(unquote if self.on_web else str, self.place.split("/")))

    @property
    def name(self) -> str:
        return self.parts[-1]

    @property
    def suffix(self) -> str:
        return Path(self.name).suffix

    @property
    def suffixes(self) -> list[str]:
        return Path(self.name).suffixes

    def split_pattern(self: Self) -> tuple[Self, str]:
        """The folder above the first wildcard, and the pattern below it."""
        names = self.place.split("/")
        depth = next((at for at, name in enumerate(names) if at and has_wildcard(name)), len(names))
        return self._at("/".join(names[:depth])), "/".join(self.parts[depth + 1 :])

    def exists(self) -> bool:
        """Only a server can tell, and opening asks it."""
        return True


Location = Path | Url


def has_wildcard(text: str) -> bool:
    return not set(text).isdisjoint("*?[")


def location_of(given: Any) -> Url | str:
    """A URL, or else the text of a local path, as which a file:// URL counts."""
    if isinstance(given, Url):
        return given
    text = os.fsdecode(given)
    if not _START.match(text) or os.path.lexists(text):
        return os.path.expanduser(text)
    if text[:7].lower() != "file://":
        return Url(text)
    rest = text[7:].removeprefix("localhost") if urlsplit(text).netloc == "localhost" else text[7:]
    path = system.path_in_url(rest)
    return os.path.expanduser(path if os.path.lexists(path) else unquote(path))


def stored_text(location: Location) -> str:
    """Spell a location for a file, with the separator that every system understands."""
    return location.as_posix() if isinstance(location, Path) else str(location)


def stored_location(text: str) -> Location:
    """The way back from `stored_text`."""
    return Url(text) if _START.match(text) else Path(text)


def redacted(text: str) -> str:
    """Any text, without the credentials of the URLs in it."""

    def shown(found: re.Match[str]) -> str:
        url = Url(found[0])
        return found[0] if str(url) == url.text else str(url)

    return _IN_TEXT.sub(shown, text)
