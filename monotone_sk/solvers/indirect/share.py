"""An upper limit on the reference arm's share of Σθ, given an upper limit U on Σθ.

Cluster j holds a total tⱼ of θ, and is in the reference arm (Rⱼ = 1) with chance rⱼ. The true t is
fixed, so ΣRⱼtⱼ passes its upper α quantile with a chance of at most α. This module bounds that
quantile over all t with 0 ≤ tⱼ ≤ hⱼ and Σtⱼ ≤ U. The heights h and U may come from the data: all
that matters is that the true t obeys them.

For 0/1 outcomes and complete randomization of units, the quantile is hypergeometric. Otherwise, the
Rⱼ are negatively associated, so for λ > 0

    log E exp(λΣRⱼtⱼ) ≤ Σ fⱼ(tⱼ),    fⱼ(t) = λrⱼc + log(1 − rⱼ + rⱼ·exp(λ(t − c))),

with c = 0. Each fⱼ is convex and lies under its chord, so the worst t is a fractional knapsack, and
Chernoff's bound gives the limit. Complete randomization fixes ΣRⱼ in each stratum, so c may also be
the stratum's greatest height, which is tighter where θ is nearly full. No c in between will do:
negative association needs all tⱼ − c to have one sign.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.stats import hypergeom

from ..._typing import FloatArray
from ...design import Assignment
from ..hypergeometric.complete import largest_accepted

_LOG_RATE_RANGE = (-14.0, 6.0)
"""Of λ, with the greatest height as the unit. Every λ is valid."""
_CLUSTERS_PER_CHANCE = 100
_ROUNDING = 1e-9


def largest_share(
    heights: FloatArray, total: float, design: Assignment, alpha: float, binary: bool
) -> float:
    """The limit for the unassigned clusters of ``design``. It is a whole number if ``binary``."""
    total = min(total, float(heights.sum()))
    if total <= 0:
        return 0
    design = _given_the_counts(design)
    complete = design.probabilities is None
    if binary and complete and design.cluster is None and design.stratum is None:
        n_reference = design.n_clusters - int(design.n_assigned[0])
        return _hypergeometric_quantile(design.n_clusters, math.floor(total), n_reference, alpha)

    scale = float(heights.max())
    heights, chance = heights / scale, 1 - design.chance
    shifts = [np.zeros(design.n_clusters)]
    if complete:
        tallest = np.zeros(design.n_strata)
        np.maximum.at(tallest, design.to_clusters(np.arange(design.n_strata)), heights)
        shifts.append(design.to_clusters(tallest))
    limit = min(_chernoff(heights, chance, shift, total / scale, alpha) for shift in shifts)
    limit = min(total, scale * (limit + _ROUNDING * len(heights)))
    return math.floor(limit) if binary else limit


def _given_the_counts(design: Assignment) -> Assignment:
    """Given its counts, Bernoulli assignment is complete within each chance, if many share it."""
    if design.probabilities is None:
        return design
    chances, stratum, sizes = np.unique(design.chance, return_inverse=True, return_counts=True)
    if len(chances) > max(1, design.n_clusters // _CLUSTERS_PER_CHANCE):
        return design
    return replace(
        design,
        stratum=stratum if len(chances) > 1 else None,
        sizes=sizes,
        n_assigned=np.bincount(stratum[design.assigned], minlength=len(chances)),
        probabilities=None,
    )


def _hypergeometric_quantile(N: int, K: int, n: int, alpha: float) -> int:
    """The largest c with P(C ≥ c) > α, for the ones among n of N units. A near-tie counts."""
    nearly = alpha * (1 - _ROUNDING - 1e-14 * N)
    return largest_accepted(
        lambda c: not hypergeom.sf(c - 1, N, K, n) < nearly, max(0, n + K - N), min(K, n)
    )


def _chernoff(h: FloatArray, r: FloatArray, c: FloatArray, total: float, alpha: float) -> float:
    h, r, c, count = _distinct(h, r, c)
    with np.errstate(divide="ignore"):
        log_in, log_out = np.log(r), np.log1p(-r)
    capacity, free = count * h, h > 0

    def limit_at(log_rate: float) -> float:
        rate = math.exp(log_rate)
        empty, full = (np.logaddexp(log_out, log_in + rate * (t - c)) for t in (0, h))
        # The slope of f is at most λ; rounding could pass that for a tiny height.
        slope = np.clip((full - empty)[free] / h[free], 0, rate)
        order = np.argsort(-slope)
        sizes = capacity[free][order]
        taken = np.clip(total - (np.cumsum(sizes) - sizes), 0, sizes)
        log_moment = count @ (rate * r * c + empty) + slope[order] @ taken
        return float(log_moment - math.log(alpha)) / rate

    best = minimize_scalar(limit_at, bounds=_LOG_RATE_RANGE, options={"xatol": 0.01})
    return float(best.fun)


def _distinct(*columns: FloatArray) -> tuple[FloatArray, ...]:
    """The distinct rows of these columns, then how often each occurs."""
    order = np.lexsort(columns)
    table = np.array([column[order] for column in columns])
    starts = np.flatnonzero(np.r_[True, (table[:, 1:] != table[:, :-1]).any(axis=0)])
    return *table[:, starts], np.diff(starts, append=len(order))
