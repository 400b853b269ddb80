"""The chance that a unit is unexposed, and matrices V that stand for the covariance of Z.

If stratum s treats L_s of N_s clusters, and i's neighbourhood holds n_is of them, then
π_i = Π_s C(N_s − n_is, L_s)/C(N_s, L_s). Were clusters treated independently with chance f, two
neighbourhoods that share o of them would both be missed with chance π_i·π_j/(1 − f)^o. That gives
the approximate V, which is close while each neighbourhood is a small part of its stratum. Where
neighbourhoods straddle small strata, the true variance can be well above it.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator

import numpy as np
from scipy.sparse import csr_array, diags_array, vstack
from scipy.special import gammaln

from ..._typing import Array, BoolArray, FloatArray, IntArray
from ...design import Assignment
from ...memory import check_memory
from ..cuts.forms import Explicit, Form, Gram, Sum
from ..cuts.kernel import as_rows, pool_columns
from ..cuts.overlaps import (
    BLOCK_ENTRIES,
    distinct_rows,
    estimate_entries,
    repeated_overlaps,
    row_blocks,
    transpose_ones,
)

BYTES_PER_PAIR = 32
"""For a pair of free units: the matrix, and the copies made while it is built and shrunk."""
BYTES_PER_PASSING_PAIR = 2
"""Other pairs are only summed, but are charged for so that the limit also bounds the time."""
MOST_SHARED_TO_SPLIT = 2
"""Where overlapping pairs share fewer clusters than this on average, most need not be listed."""
LEAST_SIZE_TO_MERGE = 32
LEAST_TERMS_TO_MERGE = 2**25
"""Past both, it pays to look for units that have the same neighbourhood."""
_LOG_ZERO = -1000.0
_NEGLIGIBLE = 1e-100

SizeCheck = Callable[[float, float], None]
"""Refuses a count of pairs, and of free pairs, that would not fit."""
Blocks = Iterator[tuple[IntArray, csr_array]]
"""Every row of V once, some at a time."""


class Exposure:
    """``reach`` has a row for each unit, with a 1 for each unit in its neighbourhood."""

    def __init__(self, reach: csr_array, design: Assignment) -> None:
        self.design = design
        self._log_factorial = gammaln(np.arange(design.sizes.max() + 1) + 1.0)
        self.reach = pool_columns(reach, design.cluster, design.n_clusters)
        self.reach.data[:] = 1
        self.unexposed = self.reach @ design.assigned.astype(float) == 0
        self.counts = self.per_stratum(self.reach)
        self.chance = np.exp(
            _sum_rows(self.counts, self.log_miss(self.counts.indices, self.counts.data))
        )
        # The others are left out of the statistic. Who they are depends on the design alone.
        self.random = (self.chance > _NEGLIGIBLE) & (self.chance < 1)

    def of(self, units: IntArray) -> Exposure:
        """The same, for these units alone."""
        part = copy.copy(self)
        part.reach, part.counts = self.reach[units], self.counts[units]
        part.unexposed, part.chance = self.unexposed[units], self.chance[units]
        part.random = self.random[units]
        return part

    def stratum_share(self, min_treated: int = 1) -> FloatArray:
        """The largest share of one stratum's clusters that each neighbourhood holds."""
        design, counts = self.design, self.counts
        counted = design.informative & (design.n_assigned >= min_treated)
        share = counts.data * (counted / design.sizes)[counts.indices]
        return np.maximum.reduceat(share, counts.indptr[:-1]) * self.random

    def per_stratum(self, clusters: csr_array) -> csr_array:
        """Count the clusters of each row by stratum."""
        if self.design.stratum is None:
            n_rows = clusters.shape[0]
            sizes = np.diff(clusters.indptr).astype(float)
            return as_rows(sizes, np.zeros(n_rows, dtype=int), np.arange(n_rows + 1), 1)
        return pool_columns(clusters, self.design.stratum, self.design.n_strata)

    def log_miss(self, stratum: IntArray, n: Array, fewer: int = 0) -> FloatArray:
        """The log chance that n clusters of a stratum are untreated, with ``fewer`` treated."""
        N = self.design.sizes[stratum]
        spare = N - np.maximum(self.design.n_assigned[stratum] - fewer, 0)
        n, log_factorial = n.astype(np.intp), self._log_factorial
        missed = log_factorial[spare] - log_factorial[np.maximum(spare - n, 0)]
        return np.where(n > spare, _LOG_ZERO, missed - (log_factorial[N] - log_factorial[N - n]))


def covariance(
    exposure: Exposure, free: BoolArray, calibration: str, max_memory_gb: float
) -> tuple[Form, FloatArray]:
    """V among the free units, and the row sums of all of V."""
    merged = _merge_alike(exposure)
    if merged is not None:
        exposure, kind = merged
    shared = _random_part(exposure)
    columns = transpose_ones(shared)

    def check(n_pairs: float, n_free_pairs: float) -> None:
        check_memory(
            BYTES_PER_PASSING_PAIR * n_pairs + BYTES_PER_PAIR * n_free_pairs,
            max_memory_gb,
            what=f"The covariance of about {n_pairs:,.0f} pairs of overlapping neighbourhoods",
            advice="Lower d_max, remove the hubs' edges from the graph, or use SpilloverBound",
        )

    n_pairs = estimate_entries(shared, columns)
    check(n_pairs, 0)
    if calibration == "chebyshev":
        blocks = _poincare_blocks(exposure, shared, columns)
    else:
        bernoulli = _BernoulliCovariance(exposure, shared, rescale=calibration == "corrected")
        n_terms = np.sum(np.diff(columns.indptr) ** 2.0)
        if merged is None and n_terms <= MOST_SHARED_TO_SPLIT * n_pairs:
            return bernoulli.split(columns, free, check)
        blocks = bernoulli.blocks(columns)
    if merged is not None:
        return _spread(blocks, kind, free, check)
    if BYTES_PER_PAIR * n_pairs > 1e8 * min(max_memory_gb, 1):
        check(n_pairs, estimate_entries(shared[free], transpose_ones(shared[free])))
    matrix, row_sums = _collect(blocks, free, check)
    return Explicit(matrix), row_sums


def _merge_alike(exposure: Exposure) -> tuple[Exposure, IntArray] | None:
    """One unit for each distinct neighbourhood, and each unit's kind, if that saves much.

    A group of m units has m² pairs, which share m clusters each, but only one row of V.
    """
    terms = np.diff(exposure.reach.indptr) ** 2.0
    if terms.sum() <= max(LEAST_TERMS_TO_MERGE, LEAST_SIZE_TO_MERGE * exposure.reach.nnz):
        return None
    first, kind = distinct_rows(exposure.reach)
    return (exposure.of(first), kind) if 2 * terms[first].sum() <= terms.sum() else None


def _random_part(exposure: Exposure) -> csr_array:
    """Only clusters whose treatment is random make two units dependent."""
    design, shared = exposure.design, exposure.reach
    if not (exposure.random.all() and design.informative.all()):
        shared = shared.copy()
        shared.data *= np.repeat(exposure.random, np.diff(shared.indptr))
        shared.data *= design.to_clusters(design.informative)[shared.indices]
        shared.eliminate_zeros()
    return shared


def _collect(
    blocks: Blocks, free: BoolArray, check: SizeCheck, copies: FloatArray | None = None
) -> tuple[csr_array, FloatArray]:
    """V among the free, and all its row sums, in which each column counts ``copies`` times."""
    kept, kept_rows, row_sums, n_kept = [], [], np.zeros(len(free)), 0
    number = np.cumsum(free, dtype=np.int32) - 1
    for rows, block in blocks:
        row_sums[rows] = block.sum(axis=1) if copies is None else block @ copies
        kept.append(_among(block[free[rows]], free, number))
        kept_rows.append(rows[free[rows]])
        n_kept += kept[-1].nnz
        check(0, n_kept)
    matrix, rows = csr_array(vstack(kept, format="csr")), np.concatenate(kept_rows)
    del kept
    return (matrix if np.all(rows[1:] > rows[:-1]) else matrix[np.argsort(rows)]), row_sums


def _spread(
    blocks: Blocks, kind: IntArray, free: BoolArray, check: SizeCheck
) -> tuple[Form, FloatArray]:
    """`covariance`, from a V that has one row and column for each kind of unit."""
    copies = np.bincount(kind).astype(float)
    free_copies = np.bincount(kind[free], minlength=len(copies))
    present = free_copies > 0
    matrix, row_sums = _collect(blocks, present, check, copies)
    sizes = free_copies[present]
    check(0, float(sizes[matrix.indices] @ np.repeat(sizes, np.diff(matrix.indptr))))
    own = (np.cumsum(present) - 1)[kind[free]]
    return Explicit(matrix[:, own][own]), row_sums[kind]


def _among(rows: csr_array, free: BoolArray, number: IntArray) -> csr_array:
    """``rows[:, free]``, without SciPy's pass over all columns. ``number`` counts the free."""
    kept = np.flatnonzero(free[rows.indices])
    indptr = np.searchsorted(kept, rows.indptr)
    return as_rows(rows.data[kept], number[rows.indices[kept]], indptr, int(number[-1]) + 1)


class _BernoulliCovariance:
    """V_ij = s_i·s_j·(Π 1/(1 − f) − 1), the product running over the clusters that i and j share.

    s is π, or with ``rescale`` the value that makes V_ii the exact variance of Z_i, over 1 less
    the `Exposure.stratum_share`. With fixed counts, one treated outside a neighbourhood is likelier
    to be inside another, and that raises the variance where c changes sign.
    """

    def __init__(self, exposure: Exposure, shared: csr_array, *, rescale: bool) -> None:
        self.exposure, self.design, self.shared = exposure, exposure.design, shared
        self.cost = -np.log1p(-self.design.share * self.design.informative)
        self.s = s = exposure.chance
        self.own = np.expm1(exposure.counts @ self.cost * exposure.random)  # V_ii/s_i²
        if rescale:
            own = np.where(exposure.random, self.own, np.inf)
            self.s = np.sqrt(s * (1 - s) / (own * (1 - exposure.stratum_share())))

    def blocks(self, columns: csr_array) -> Blocks:
        """All of V."""
        for rows, block in row_blocks(self._weighted(self.shared, self.cost), columns):
            np.expm1(block.data, out=block.data)
            block.data *= self.s[block.indices]
            block.data *= np.repeat(self.s[rows], np.diff(block.indptr))
            yield rows, block

    def split(
        self, columns: csr_array, free: BoolArray, check: SizeCheck
    ) -> tuple[Form, FloatArray]:
        """`covariance`, as GGᵀ plus a remainder that is 0 wherever i and j share one cluster."""
        s, linear = self.s, np.expm1(self.cost)
        G = self._weighted(self.shared[free], np.sqrt(linear))
        G.data *= np.repeat(s[free], np.diff(G.indptr))
        remainder, row_sums = self._remainder(columns, free, check)
        row_sums += s * (self.shared @ (self.design.to_clusters(linear) * (columns @ s)))
        return Sum(Gram(G), Explicit(remainder)), row_sums

    def _remainder(
        self, columns: csr_array, free: BoolArray, check: SizeCheck
    ) -> tuple[csr_array, FloatArray]:
        """V − GGᵀ among the free units, and the row sums of all of it."""
        s = self.s
        own_linear = self.exposure.counts @ np.expm1(self.cost) * self.exposure.random
        row_sums = s**2 * np.maximum(self.own - own_linear, 0)
        diagonal = row_sums[free]
        costs, kind = np.unique(self.cost, return_inverse=True)
        kept, n_kept = [], 0
        for i, j, (cost, linear) in repeated_overlaps(
            self.shared, columns, self.design.to_clusters(kind), np.array([costs, np.expm1(costs)])
        ):
            entries = np.maximum(np.expm1(cost) - linear, 0) * s[i] * s[j]
            np.add.at(row_sums, i, entries)
            np.add.at(row_sums, j, entries)
            both = np.flatnonzero(free[i] & free[j])
            kept.append((entries[both], i[both].astype(np.int32), j[both].astype(np.int32)))
            n_kept += len(both)
            check(0, 2 * n_kept)
        entries, i, j = map(np.concatenate, zip(*kept, strict=True))
        number, shape = np.cumsum(free, dtype=np.int32) - 1, (len(diagonal), len(diagonal))
        upper = csr_array((entries, (number[i], number[j])), shape=shape)
        return csr_array(upper + upper.T + diags_array(diagonal, shape=shape)), row_sums

    def _weighted(self, rows: csr_array, per_stratum: FloatArray) -> csr_array:
        weights = self.design.to_clusters(per_stratum)[rows.indices]
        return as_rows(weights, rows.indices, rows.indptr, rows.shape[1])


def _poincare_blocks(exposure: Exposure, shared: csr_array, columns: csr_array) -> Blocks:
    """V_ij = Σ_s f_s·o_ijs·P(Z_i = Z_j = 1, with one treated cluster fewer in stratum s).

    o_ijs counts the clusters of stratum s that i and j share. V minus the true covariance is
    positive semi-definite, by this argument.

    Treat L of N, and let F be any function of the treated set. Remove one member at random, leaving
    W, and choose a replacement j from the N − L + 1 others. This walk has the spectral gap
    N/(L(N − L + 1)). By Poincaré's inequality, and since a variance is at most the mean square
    about any point,

        Var F ≤ L(N − L + 1)/N · E Var_j F(W + j) ≤ f · E Σ_j (F(W + j) − F(W))².

    For F = Σ c_i·Z_i, adding j takes away c_i·Z_i(W) for each unit whose neighbourhood holds j.
    Square that and sum over j: each pair of units appears once for each cluster that they share.
    Strata are independent, so the Efron–Stein inequality adds their terms.
    """
    design = exposure.design
    sizes = np.diff(shared.indptr)
    if design.stratum is None:
        unions = np.arange(min(2 * sizes.max(), design.n_clusters) + 1)
        joint = design.share * np.exp(exposure.log_miss(np.zeros(1, dtype=int), unions, fewer=1))
        for rows, block in row_blocks(shared, columns):
            both = np.repeat(sizes[rows], np.diff(block.indptr)) + sizes[block.indices]
            block.data *= joint[both - block.data.astype(int)]
            yield rows, block
        return

    counts = exposure.per_stratum(shared)
    # With a column for each unit and stratum that it reaches, one product counts every o_ijs.
    owner = np.repeat(np.arange(len(sizes)), np.diff(counts.indptr))
    stratum = np.repeat(design.stratum.astype(np.int64), np.diff(columns.indptr))
    slots = np.searchsorted(
        owner * design.n_strata + counts.indices,
        columns.indices.astype(np.int64) * design.n_strata + stratum,
    )
    by_stratum = as_rows(columns.data, slots, columns.indptr, max(counts.nnz, 1))
    entries = max(BLOCK_ENTRIES // (1 + 2 * int(np.diff(counts.indptr).max())), 1)
    for rows, overlaps in row_blocks(shared, by_stratum, entries):
        overlaps.sort_indices()
        i, j = np.repeat(rows, np.diff(overlaps.indptr)), owner[overlaps.indices]
        starts = np.flatnonzero((np.diff(i, prepend=-1) != 0) | (np.diff(j, prepend=-1) != 0))
        i, j = i[starts], j[starts]
        common = as_rows(
            overlaps.data,
            counts.indices[overlaps.indices],
            np.r_[starts, overlaps.nnz],
            design.n_strata,
        )
        union = counts[i] + counts[j] - common
        log_all = exposure.log_miss(union.indices, union.data)
        log_fewer = exposure.log_miss(union.indices, union.data, fewer=1)
        log_joint = np.repeat(_sum_rows(union, log_all), np.diff(union.indptr))
        union.data = design.share[union.indices] * np.exp(log_joint - log_all + log_fewer)
        values = union.multiply(common) @ np.ones(design.n_strata)
        indptr = np.searchsorted(starts, overlaps.indptr)
        yield rows, as_rows(values, j.astype(columns.indices.dtype), indptr, len(sizes))


def _sum_rows(pattern: csr_array, values: FloatArray) -> FloatArray:
    """Sum ``values``, one for each stored entry of ``pattern``, along its rows."""
    return as_rows(values, pattern.indices, pattern.indptr, pattern.shape[1]) @ np.ones(
        pattern.shape[1]
    )
