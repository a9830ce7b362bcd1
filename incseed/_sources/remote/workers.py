"""The threads that wait for a store, so that no other thread is ever stuck in a request."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from ..._util.errors import TableError
from ..._util.threads import leave_if_unwanted
from .failures import noting_failures

T = TypeVar("T")

_LOOK_UP_SECONDS = 0.05


class Errand(Generic[T]):
    """Runs once, however often it is queued."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = [work]
        self._done = threading.Event()
        self._result: Any = None
        self.failure: BaseException | None = None

    @property
    def is_waiting(self) -> bool:
        return bool(self._work)

    def run(self) -> None:
        try:
            work = self._work.pop()
        except IndexError:
            return
        try:
            self._result = work()
        except BaseException as error:
            self.failure = error
        self._done.set()

    def result(self, closed: threading.Event) -> T:
        with noting_failures():
            while not self._done.wait(_LOOK_UP_SECONDS):
                if closed.is_set():
                    raise TableError("the remote data was closed; open it again")
                leave_if_unwanted()
            if self.failure:
                raise self.failure
        return self._result


class Workers:
    """Threads live while there are errands. One that is stalled does not keep Python alive."""

    def __init__(self, most: int) -> None:
        self.closed = threading.Event()
        self._most = most
        self._threads = set[threading.Thread]()
        self._queue = deque[Errand[Any]]()
        self._lock = threading.Lock()

    def start(self, errand: Errand[Any], first: bool = False) -> None:
        with self._lock:
            (self._queue.appendleft if first else self._queue.append)(errand)
            if len(self._threads) < self._most:
                thread = threading.Thread(target=self._work, name="incseed-fetch", daemon=True)
                thread.start()
                self._threads.add(thread)

    def call(self, work: Callable[[], T]) -> T:
        if threading.current_thread() in self._threads:
            return work()
        self.start(errand := Errand(work), first=True)
        return errand.result(self.closed)

    def _work(self) -> None:
        while True:
            with self._lock:
                if not self._queue or self.closed.is_set():
                    self._queue.clear()
                    self._threads.discard(threading.current_thread())
                    return
                errand = self._queue.popleft()
            errand.run()
