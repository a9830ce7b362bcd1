"""Random streams. Each is a function of the seed and a name, so none disturbs another."""

from __future__ import annotations

import operator
import os
from typing import Any

import numpy as np

# Raised whenever one seed would give other rows; docs/checkpoints.md has the policy.
STREAM_VERSION = 1

_GOLDEN_STEP = np.uint64(0x9E3779B97F4A7C15)


def resolve_seed(random_state: Any) -> int:
    """Turn any accepted `random_state` into a seed. A generator is advanced by one draw."""
    if random_state is None:
        return int.from_bytes(os.urandom(8), "little") >> 1
    if isinstance(random_state, (int, np.integer)) and not isinstance(random_state, bool):
        if random_state >= 0:
            return operator.index(random_state)
    elif isinstance(random_state, (np.random.Generator, np.random.RandomState)):
        return int.from_bytes(random_state.bytes(8), "little") >> 1
    raise ValueError(
        "random_state must be None, an integer of at least 0, or a NumPy Generator or "
        f"RandomState, not {random_state!r}"
    )


def stream_key(seed: int, name: str) -> int:
    """The 64-bit key of one stream."""
    import hashlib  # loads OpenSSL, which is slow

    digest = hashlib.sha256(f"{name}:{seed}".encode()).digest()
    return int.from_bytes(digest[:8], "little")


def random_bits(key: int, start: int, stop: int) -> np.ndarray:
    """Words start:stop of a stream (SplitMix64). NumPy's own streams may change by release."""
    bits = np.arange(start, stop, dtype=np.uint64) * _GOLDEN_STEP + np.uint64(key)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def uniforms(key: int, start: int, stop: int) -> np.ndarray:
    """The same words as numbers strictly between 0 and 1."""
    return ((random_bits(key, start, stop) >> np.uint64(12)) + 0.5) * 2.0**-52


def scrambled(numbers: np.ndarray) -> np.ndarray:
    """Distinct keys, which sort numbers into an order as good as random (Fibonacci hashing)."""
    return numbers.astype(np.uint64) * _GOLDEN_STEP
