"""How `memory_limit` is divided. What grows with the number of centers is outside it.

    |------------- reading, 1/2 -------------|----------- method, 7/16 ----------|weights|

The other shares are taken from these at times when they are not fully used.
"""

from __future__ import annotations

from typing import NamedTuple

DEFAULT_MEMORY = "1GiB"
_FEWEST_DRAWN_BYTES = 1 << 22


class Budget(NamedTuple):
    """Shares of the limit, in bytes."""

    limit: int
    reading: int  # the buffers of a pass's threads, and what its job needs for a block
    method: int  # what a seeding method keeps: the race's pool, or the paper's arrays
    weights: int  # the weights, if all of them fit
    scratch: int  # a stream's rows, before they go to disk
    remote: int  # requests in flight, and fetched bytes for which the disk has no room
    draws: int  # the rows of greedy seeding's sample
    analysis: int  # the sample of an estimated cost, or of the elbow
    batches: int  # the threads that work on a refinement's stored sample, in place of reading

    @classmethod
    def of(cls, limit: int) -> Budget:
        return cls(
            limit,
            reading=limit // 2,
            method=limit * 7 // 16,
            weights=limit // 16,
            scratch=limit // 16,
            remote=limit // 8,
            draws=max(limit // 8, _FEWEST_DRAWN_BYTES),
            analysis=limit // 8,
            batches=limit // 5,
        )

    def refining(self, reading: int) -> tuple[int, int]:
        """Shares for a refinement's sample and audit: the method's, or more if passes are lean."""
        spare = self.limit * 3 // 4 if reading < self.limit // 6 else self.method
        return spare * 7 // 8, spare // 8


def least_limit(reading: int, method: int = 0) -> int:
    """A limit whose shares are at least these."""
    return max(2 * reading, 3 * method)
