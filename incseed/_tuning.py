"""`Tuning` has every number that changes the result of a refinement, or of approximate labels.

The benchmark suite `heuristics` turns each heuristic off in turn, to show what it earns. Two kinds
of number are not here: those that change only the speed, and guards against overflow and rounding.
"""

from __future__ import annotations

from typing import NamedTuple


class Tuning(NamedTuple):
    # Stopping. These three also define `exact=True`, whose results must never change.
    exact_max_iter: int = 300  # Textbook Lloyd takes at most this many steps by default.
    tol: float = 1e-4  # By default, a step that gains at most this share of the cost is the last.
    max_repairs: int = 8  # Empty clusters are refilled at the end for at most this many rounds.

    # The training sample.
    min_sample: int = 1 << 16  # The sample has at least this many rows.
    rows_per_center: tuple[int, int] = (64, 256)  # A center gets 2·d rows, within these bounds.
    n_buckets: int = 8  # The sample is dealt into this many buckets; a batch takes some of them.
    heavy_draws: float = 4  # A row that would be drawn this many times is in every batch.

    # The holdout sample, which estimates the cost.
    holdout_values: int = 1 << 21  # The holdout has about this many values,
    holdout_rows: tuple[int, int] = (1 << 13, 1 << 15)  # within these bounds on its rows.
    cost_precision: float = 0.008  # An estimate stops reading rows at this relative standard error.
    significance: float = 3  # The result replaces the start if it gains this many standard errors.

    # Sensitivity sampling, for skewed data.
    max_sensitivity: float = 48  # Sampling by weight fails if a row matters this many times more,
    max_variance: float = 4  # or if the rows' costs have a higher relative second moment.
    max_variance_by_few: float = 32  # Above this moment, all centers serve as reference centers.
    few_references: int = 16  # Otherwise only the first so many do.
    # These shares of the sample are drawn by weight, by cost, and evenly from each cluster.
    sample_shares: tuple[float, float, float] = (0.4, 0.45, 0.15)
    unseen_rows: float = 1 / 16  # A cluster with no sampled row is taken to have this many.
    max_skewed_holdout: int = 1 << 18  # The holdout grows with the skew, up to this many rows.

    # The schedule.
    rounds: int = 6  # By default, the mini-batch steps make this many rounds of splits and merges.
    narrow_rounds: int = 4  # Narrow rows converge sooner, and get this many.
    narrow_columns: int = 32  # Rows with fewer columns are narrow, and are searched exactly.
    min_batch_rows: int = 6  # A batch has at least this many rows for each center.
    round_buckets: int = 7  # Rounds × buckets in a batch is at most this, if batches must be large,
    min_rounds: int = 2  # but there are at least this many rounds.
    double_batches: int = 4  # Batches double in size this many steps before the usual last one.
    max_extra_minibatch_steps: int = 150  # A large `max_iter` adds at most this many batches.
    decay: float = 0.55  # After each step, earlier batches count this much in a center's mean.
    free_work: int = 1 << 33  # A job may spend this many multiply-adds on steps that gain little.
    distance_overhead: int = 16  # A distance takes as long as if rows had this many more columns.
    usual_work: int = 7  # The usual schedule counts as this many steps on the whole sample.
    max_spare_steps: int = 48  # The free work that is left buys at most this many more steps.

    # Splitting and merging.
    round_steps: int = 3  # Clusters are merged again this many steps after they were split.
    split_share: float = 0.3  # Each round splits this share of the centers.
    nudge: float = 0.15  # Halves start on either side of a center, by this share of its last move.
    sidestep: float = 1e-4  # A split's direction gets this share of the way to a random center.
    max_merge_ratio: float = 4  # A pair that is this much costlier than the cheap ones must wait.

    # Starting from centers that have converged.
    converged_gain: float = 0.08  # A converged cluster gains under this share; a seed's, over 0.2.
    warm_steps: int = 4  # If all centers have converged, they get at least this many full steps.
    warm_effort: float = 6  # With pinned centers, the probes may add this many times less cost.
    min_warm_gain: float = 0.002  # Approximate steps replace converged centers only for this gain.

    # `balanced=True`.
    balancing_rounds: int = 3  # By default, heavy clusters are split in this many rounds.
    balancing_steps: int = 2  # Each round has this many steps, on the whole sample.
    uneven: float = 2.2  # A cluster takes the center of one that it outweighs this many times.
    max_imbalance: float = 1.15  # A higher imbalance factor brings a warning.

    # Small tables, which are refined in memory by Hartigan's method.
    small_values: int = 1 << 19  # A table is small if rows × (columns + centers) is at most this.
    small_max_iter: int = 100  # By default, it gets at most this many steps.
    small_rounds: int = 3  # By default, it gets this many rounds of splits and merges.
    small_patience: int = 2  # With `max_iter`, rounds go on until this many in a row gain nothing.
    small_split_steps: int = 3  # Split clusters take at most this many steps before they merge.
    small_round_steps: int = 7  # A round begins only if `max_iter` leaves it this many steps.

    # The approximate search, an inverted file of the centers.
    min_indexed_centers: int = 256  # Fewer centers are searched exactly.
    max_indexed_columns: int = 1 << 14  # Wider rows are searched exactly.
    min_nonzero_share: float = 0.1  # With a lower share of non-zeros, the exact search is faster.
    density_rows: int = 64  # That share is measured on this many rows.
    cells_per_root: int = 3  # The index has this many cells times the square root of k.
    training_rows: tuple[int, int] = (64, 4)  # They get the lesser: rows per cell, or per center.
    training_steps: int = 6  # The coarse centroids get this many Lloyd steps.
    frame_rows: int = 255  # This many rows give the shift and the scale of the codes.
    trial_rows: int = 1024  # This many rows show how many cells a row must probe.
    probe_counts: tuple[int, ...] = (2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 48, 64)  # These are tried.
    probe_loss: float = 0.02  # The probes may add this share to the cost of the start.
    max_probes: int = 16  # A refinement with the default `max_iter` probes at most this many cells.
    max_rounding: float = 0.02  # Codes are not used if their distances are off by a larger share.

    # `assign(exact=False)`.
    label_trial_rows: int = 2048  # This many of the rows to be labelled are also searched exactly.
    label_loss: float = 0.01  # The probes may add this share to their cost,
    label_significance: float = 2  # with this many standard errors to spare.
    far_row_cost: float = 4  # A row of this many times the mean cost is searched again, exactly.
    far_row_quantile: float = 0.98  # In that mean, no row counts for more than this quantile does.

    # These two are caches, and change no result.
    coded_copy: bool = True  # The sample is encoded once, and not at each step.
    witnesses: bool = True  # A few rows of each cluster show that it does not end empty.


TUNING = Tuning()
