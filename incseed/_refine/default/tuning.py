"""The switches and main numbers of the default refinement. All but the caches define its result."""

from __future__ import annotations

from typing import NamedTuple


class Tuning(NamedTuple):
    """bench/ turns each switch off, to show what it earns."""

    cells: bool = True  # a row meets only the centers near it, as codes
    fewer_early_probes: bool = True
    batches: bool = True  # the early steps take a part of the sample each
    relocation: bool = True  # splits and merges
    sensitivity: bool = True  # the sample of skewed data follows the cost
    coded_copy: bool = True  # a cache: a row is coded once, and not at each step
    witnesses: bool = True  # a cache: a few rows show that no cluster ends empty

    small_values: int = 1 << 19  # rows × (columns + centers) that are refined in memory
    least_sample: int = 1 << 16
    rows_per_center: tuple[int, int] = (64, 256)  # in between, two for each column
    cheap_products: int = 1 << 33  # multiply-adds that are spent without asking
    probe_loss: float = 0.02  # what too few probes may add to the start's cost
    most_probes: int = 24
    fading: float = 0.55  # what earlier batches count for, after each step
    split_shares: tuple[float, ...] = (0.5, 0.4, 0.3, 0.1)  # of the centers, as rounds go on
    nudge: float = 0.15  # the halves of a split start this share of its last move from their parent
    balancing_rounds: int = 3
    uneven: float = 2.2  # a cluster is split for one that it outweighs so many times


DEFAULT_TUNING = Tuning()
