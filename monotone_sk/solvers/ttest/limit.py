"""The t-based upper limit on Σθ under a design, at its worst over low ≤ θ ≤ high.

Everything here is per cluster, and the reference sample is the clusters that were not assigned.
Stratum s has N_s clusters, n_s of them in that sample.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array, BoolArray, FloatArray, IntArray
from ...design import Assignment
from .box import BoxOptimum, Limit, maximize_limit, t_quantile
from .freedom import Freedom, quantile_for_any_imputation
from .regression import Regression
from .variance import Variance
from .weighted import maximize_weighted

LEAST_FREEDOM = 0.5
"""What a stratum is left with when the covariates fit its sample exactly."""


@dataclass(frozen=True)
class ReferenceSample:
    """The reference clusters of the strata that have both arms, in order of stratum."""

    values: FloatArray
    N: IntArray
    n: IntArray

    @property
    def starts(self) -> IntArray:
        return np.cumsum(self.n) - self.n

    @property
    def is_constant(self) -> bool:
        """Whether no stratum's values vary."""
        least, most = (f.reduceat(self.values, self.starts) for f in (np.minimum, np.maximum))
        return bool((least == most).all())

    def deviations(self) -> FloatArray:
        """Each value less its stratum's mean."""
        return self.values - np.repeat(np.add.reduceat(self.values, self.starts) / self.n, self.n)

    def limit(self, alpha: float) -> Limit:
        """The plain t limit, at the degrees of freedom of these values."""
        limit, freedom = stratified_limit(self.N, self.n, alpha)
        return replace(limit, t=freedom.quantile(Variance(limit).by_block(self.values)))


def stratified_limit(
    N: IntArray, n: IntArray, alpha: float, regression: Regression | None = None
) -> tuple[Limit, Freedom]:
    """Σ N_s·mean_s + t·√(Σ N_s(N_s − n_s)·s²_s/n_s), at the design's degrees of freedom.

    With covariates, s² is that of the residuals. Each column takes one degree of freedom, from
    the strata that fit it, and the error of its slope adds to the variance.
    """
    total = N.astype(float)
    spread, own = total * (total - n) / n, n - 1.0
    if regression is not None:
        starts = np.cumsum(n) - n
        spread = spread + np.add.reduceat(regression.correction**2, starts)
        own = np.maximum(own - np.add.reduceat(regression.leverage, starts), LEAST_FREEDOM)
    freedom = Freedom(own, spread, alpha)
    return Limit(n, total, spread / own, freedom.quantile()), freedom


@dataclass(frozen=True)
class Sampling:
    """The reference clusters as a sample from the strata that can be compared."""

    design: Assignment

    @cached_property
    def compared(self) -> BoolArray:
        """Whether each stratum has both arms, and the two sampled clusters of a variance."""
        design = self.design
        return design.informative & (design.sizes - design.n_assigned > 1)

    @property
    def N(self) -> IntArray:
        return self.design.sizes[self.compared]

    @property
    def n(self) -> IntArray:
        return self.N - self.design.n_assigned[self.compared]

    @cached_property
    def rows(self) -> IntArray:
        """The sampled clusters, in order of stratum."""
        return self._in_order(~self.design.assigned)

    @cached_property
    def all_rows(self) -> IntArray:
        """`rows`, and then the other clusters of their strata."""
        return np.r_[self.rows, self._in_order(self.design.assigned)]

    def sample(self, values: Array) -> ReferenceSample:
        return ReferenceSample(values.take(self.rows).astype(float, copy=False), self.N, self.n)

    def widths(self, high: Array, low: FloatArray) -> FloatArray:
        """For each stratum, how far apart two sampled θ can be."""
        top, floor = self.sample(high), np.broadcast_to(low, high.shape)[self.rows]
        return np.maximum.reduceat(top.values, top.starts) - np.minimum.reduceat(floor, top.starts)

    def regression(self, columns: FloatArray) -> Regression:
        """On columns that have a row for each cluster."""
        index = np.arange(len(self.N))
        stratum = np.r_[np.repeat(index, self.n), np.repeat(index, self.N - self.n)]
        return Regression.of(columns[self.all_rows], stratum, len(self.rows))

    def _in_order(self, arm: BoolArray) -> IntArray:
        stratum = self.design.stratum
        if stratum is None:
            return np.flatnonzero(arm)
        rows = np.flatnonzero(arm & self.compared[stratum])
        return rows[np.argsort(stratum[rows], kind="stable")]


def worst_limit(
    high: Array,
    low: FloatArray,
    spare: FloatArray | None,
    sampling: Sampling,
    regression: Regression | None,
    alpha: float,
) -> BoxOptimum:
    """Maximize the limit, with ``spare`` as in `maximize_weighted`. ``low`` may be 0-d.

    A stratum that is not compared counts at what was observed in it.
    """
    rows, rest = sampling.rows, 0.0
    if not sampling.compared.all():
        observed = high if spare is None else high - spare
        rest = float(sampling.design.stratum_totals(observed)[~sampling.compared].sum())
    high, low = sampling.sample(high).values, low[rows] if low.ndim else low
    spare = spare[rows] if spare is not None and spare[rows].any() else None

    limit, freedom = stratified_limit(sampling.N, sampling.n, alpha, regression)
    variance = Variance(limit, None if regression is None else regression.sampled)
    if len(limit.sizes) > 1 and spare is None:
        limit = replace(limit, t=freedom.quantile(variance.by_block(high)))
    elif len(limit.sizes) > 1 and spare is not None:
        limit = replace(limit, t=quantile_for_any_imputation(variance, freedom, high, spare))

    if regression is None and spare is None:
        best = maximize_limit(limit, high, low)
    else:
        weights = variance.expansion + (0 if regression is None else regression.correction)
        best = maximize_weighted(replace(variance, limit=limit), weights, high, low, spare)
    return BoxOptimum(
        best.bound + rest, best.attained + rest, rows[best.dropped], rows[best.thinned]
    )


def two_stage_limit(M: int, g: int, n: IntArray, alpha: float) -> Limit:
    """The t limit from a two-stage sample.

    Of M groups of g units, m qualify, and group j has n_j selected units. Given those counts, the
    groups are a simple random sample, and so are the units within each. The estimate is
    (M/m)·Σ g·mean_j, and its estimated variance is
    M(M − m)·s²_between/m + (M/m)·Σ g(g − n_j)·s²_j/n_j, with s²_between the variance of g·mean_j.
    """
    m = len(n)
    return Limit(
        sizes=n,
        weight=np.full(m, M * g / m),
        within=M / m * g * (g - n) / (n * (n - 1)),
        between=M * (M - m) * g**2 / (m * (m - 1)),
        t=t_quantile(m - 1, alpha),
    )


def worst_two_stage_limit(
    limit: Limit, high: Array, low: FloatArray, spare: FloatArray | None, sample: IntArray
) -> BoxOptimum:
    """Maximize over the units in ``sample``, with ``spare`` as in `maximize_weighted`."""
    high, low = high[sample].astype(float), low[sample]
    if spare is None or not spare[sample].any():
        return maximize_limit(limit, high, low)
    variance = Variance(limit)
    return maximize_weighted(variance, variance.expansion, high, low, spare[sample])
