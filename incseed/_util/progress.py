"""Progress bars on standard error."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


class Progress:
    """One bar that counts centers or steps, and beneath it one for the pass under way."""

    def __init__(self, enabled: bool) -> None:
        self._enabled = enabled
        self._bar: Any = None

    def show_centers(self, count: int, total: int | None) -> None:
        self._show("seeding", "centers", count, total)

    def show_steps(self, count: int, total: int) -> None:
        self._show("refining", "steps", count, total)

    def _show(self, activity: str, unit: str, count: int, total: int | None) -> None:
        if not self._enabled:
            return
        if self._bar is None:
            self._bar = _new_bar(desc=activity, unit=f" {unit}", initial=count, total=total)
        self._bar.total = total
        self._bar.update(count - self._bar.n)

    @contextmanager
    def reading(self, activity: str, rows: int) -> Iterator[Callable[[int], None]]:
        """Yield a function that any thread may call with the rows it has just finished."""
        if not self._enabled:
            yield lambda rows: None
            return
        lock = threading.Lock()
        with _new_bar(desc=activity, unit=" rows", unit_scale=True, total=rows, leave=False) as bar:

            def count(rows: int) -> None:
                with lock:
                    bar.update(rows)

            yield count

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _new_bar(**options: Any) -> Any:
    from tqdm import tqdm  # slow to import, and seldom needed

    return tqdm(**options)
