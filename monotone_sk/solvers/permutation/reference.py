"""Choose how to find the randomization distribution, from the design's size alone."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._typing import FloatArray
from ...design.constraints import Balance
from ...design.partial import draw_departures, mean_departures, usual_arm
from ...memory import check_memory
from .normal_tail import NormalTail
from .resampling import PackedAssignments, Resampled
from .residuals import Sample

Reference = Resampled | NormalTail
"""The randomization distribution of the statistic. Either gives `margins` and a `p_value`."""
ALWAYS_RESAMPLED = 1000
"""So many clusters, or so many in the smaller arms, are resampled however small α is."""
MOST_CELLS = 10**8
"""Beyond that, resamples times clusters may be this many."""
_BYTES_PER_RESAMPLE = 40
_BATCH_ENTRIES = 2**20
_SMALL_LOADING = 0.5
"""A cluster that moves the imbalance by less, in standard deviations, is nearly free to move."""


def choose_reference(
    sample: Sample, n_resamples: int, seed: np.random.SeedSequence, max_memory_gb: float
) -> Reference:
    design, rng = sample.design, np.random.default_rng(seed)
    n_clusters, constraint = design.n_clusters, design.constraint

    def reserve(bytes_each: float) -> None:
        check_memory(
            n_resamples * (_BYTES_PER_RESAMPLE + bytes_each),
            max_memory_gb,
            what=f"{n_resamples:,} resamples of this design",
            advice="Use a larger alpha or a smaller n_resamples, or else AutoBound(exact=True)",
        )

    # With no more assignments than resamples, listing them all has no Monte Carlo error.
    affordable = min(max_memory_gb * 1e9 / (_BYTES_PER_RESAMPLE + 2 * n_clusters), n_resamples)
    if listed := design.every_assignment(int(min(affordable, 2 * MOST_CELLS / n_clusters))):
        rows, weights = listed
        return Resampled(sample.assigned, PackedAssignments([rows], sample), len(rows), weights)

    large = n_clusters > max(ALWAYS_RESAMPLED, MOST_CELLS / n_resamples)
    balance = constraint if isinstance(constraint, Balance) else None
    if large and constraint is balance:  # A list of allocations can only be resampled.
        # A small arm makes the statistic far from normal, but is cheap to draw by itself.
        if (departures := mean_departures(design)) <= min(ALWAYS_RESAMPLED, n_clusters / 16):
            reserve(32 * departures)
            totals = _smaller_arms(sample, balance, rng, n_resamples)
            return Resampled(sample.assigned, totals, n_resamples)
        # A balance can only narrow the normal limit, and the tail allows for the shift of its
        # mean. That fails if a few clusters decide the balance.
        if departures > ALWAYS_RESAMPLED and (
            balance is None or np.abs(balance.loadings).max(initial=0) <= _SMALL_LOADING
        ):
            reserve(0)
            return NormalTail(sample, n_resamples, seed)
    reserve(len(sample.assigned) / 4)
    drawn = PackedAssignments(design.draws(rng, n_resamples), sample)
    return Resampled(sample.assigned, drawn, n_resamples)


def _smaller_arms(
    sample: Sample, balance: Balance | None, rng: np.random.Generator, n_resamples: int
) -> Callable[[FloatArray], FloatArray]:
    """The treated clusters' totals, from draws that hold only the few in the smaller arms."""
    design = sample.design
    usual, batches, short = usual_arm(design).astype(float), [], n_resamples
    most = math.ceil(_BATCH_ENTRIES / (1 + mean_departures(design)))
    while short:  # A balance rejects some draws, so it can take several batches more.
        batch = draw_departures(design, rng, most if balance else min(most, short))
        if balance is not None:
            imbalance = batch @ balance.loadings + (usual @ balance.loadings - balance.centre)
            batch = batch[np.flatnonzero(np.square(imbalance).sum(axis=1) <= balance.threshold)]
        batches.append(batch[:short][:, sample.clusters])
        short -= batches[-1].shape[0]
    departures, usual = sparse.vstack(batches, format="csr"), usual[sample.clusters]
    return lambda scores: np.array([departures @ row + usual @ row for row in scores])
