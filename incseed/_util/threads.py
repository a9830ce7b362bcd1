"""Ordinary threads that live for one call, so that a fork never inherits a broken pool."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from . import system

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_PRODUCTS = 10**10  # multiply-adds per call of a kernel, which Ctrl-C cannot interrupt
LONGEST_CALL = MOST_PRODUCTS / 25  # the same in nanoseconds
_NANOSECONDS_PER_THREAD = 250_000  # less work than this does not repay starting one
_LOOK_UP_SECONDS = 0.05  # On Windows, Ctrl-C is heard only between waits.
_this_thread = threading.local()


class _Abandoned(BaseException):
    """Ends a step whose result is no longer wanted."""


class _Helper(threading.Thread):
    """Before Python 3.13, a `join` that Ctrl-C interrupts takes its thread for ended."""

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__(target=work, name="incseed")
        self._has_ended = False
        self._at_work = threading.Lock()
        self._at_work.acquire()

    def run(self) -> None:
        try:
            super().run()
        finally:
            self._has_ended = True
            self._at_work.release()

    def wait(self) -> None:
        if self.ident is not None:
            while not self._has_ended:
                self._at_work.acquire(timeout=_LOOK_UP_SECONDS)
            self.join()


def leave_if_unwanted() -> None:
    """For a step that waits long: only the main thread hears Ctrl-C by itself."""
    if any(is_unwanted() for is_unwanted in getattr(_this_thread, "checks", ())):
        raise _Abandoned


def usable_cpus() -> int:
    """The CPUs of this process's affinity mask, within a container's quota if it has one."""
    return min(system.processor_limits())


def products(n_centers: int, d: int) -> int:
    """The work of comparing a row with so many centers, in multiply-adds."""
    return n_centers * (d + 4)


def threads_for(nanoseconds: float, most: int) -> int:
    """How many threads to give to so much work. They start one after another."""
    return max(1, min(most, int((nanoseconds / _NANOSECONDS_PER_THREAD) ** 0.5 + 0.5)))


def run_steps(steps: Callable[[Item], Iterable[None]], items: Iterable[Item], count: int) -> None:
    """Exhaust `steps(item)` for each item, on `count` threads, the caller's among them.

    Ctrl-C takes effect between steps. Of several errors, that of the earliest item is raised, as
    on one thread. No thread is still at work when this returns or raises.
    """
    queue = enumerate(items)
    lock = threading.Lock()
    errors: dict[int, BaseException] = {}
    interrupted = -1  # sorts before every item

    def work() -> None:
        position = interrupted
        outer = getattr(_this_thread, "checks", ())

        def is_unwanted() -> bool:
            return bool(errors) and min(errors.copy()) < max(position, 0)

        _this_thread.checks = (*outer, is_unwanted)
        try:
            while not errors:
                with lock:
                    entry = next(queue, None)
                if entry is None:
                    return
                position, item = entry
                for _ in steps(item):
                    if is_unwanted():
                        return
        except _Abandoned:
            if not is_unwanted():  # so it is an outer step that is
                raise
        except Exception as error:
            errors[position] = error
        finally:
            _this_thread.checks = outer

    helpers = [_Helper(work) for _ in range(count - 1)]
    try:
        for helper in helpers:
            helper.start()
        work()
    except BaseException as error:
        errors[interrupted] = error
    # Helpers read memory that the caller may free next, so even Ctrl-C must wait for them.
    while helpers:
        try:
            helpers[-1].wait()
            helpers.pop()
        except BaseException as error:
            errors[interrupted] = error
    if errors:
        try:
            raise errors[min(errors)]
        finally:
            errors.clear()  # their tracebacks hold this frame, and so the buffers


def run_each(function: Callable[[Item], Result], items: Sequence[Item], count: int) -> list[Result]:
    """`[function(item) for item in items]`, on up to `count` threads."""
    if count == 1 or len(items) < 2:
        return [function(item) for item in items]
    results: dict[int, Result] = {}

    def call(position: int) -> Iterator[None]:
        results[position] = function(items[position])
        yield

    run_steps(call, range(len(items)), min(count, len(items)))
    return [results[position] for position in range(len(items))]


def run_in_turns(tasks: Iterable[tuple[threading.Lock, Callable[[], None]]]) -> None:
    """Run each task while holding its lock. Those whose lock is free come first."""
    waiting = list(tasks)
    while waiting:
        free = next((i for i, (lock, _) in enumerate(waiting) if not lock.locked()), 0)
        lock, task = waiting.pop(free)
        with lock:
            task()
