"""What was found at each URL. It never changes an answer, so a run sees one version of each."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .drivers.base import Entry, Listing


class Catalog:
    def __init__(self) -> None:
        self.name = os.urandom(8)  # stands in for versions that a server does not tell
        self.entries: dict[str, Entry | None] = {}
        self.listings: dict[str, Listing] = {}
        self.walked: set[str] = set()  # folders with all that is below them in `listings`
        self.pins: dict[str, str] = {}  # the commit of each branch
