"""How well the t approximation holds if θ = Y: by Edgeworth's expansion, and by the bootstrap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Array, BoolArray, FloatArray, IntArray
from ...design import Assignment
from .limit import ReferenceSample, Sampling, stratified_limit
from .regression import Regression
from .variance import Variance

MIN_CELL = 5
"""The fewest values whose mean can be taken out without hiding an outlier among them."""
_FAR = 4
_HIGH_LEVERAGE = 0.4
_NOISIER = 10
_FEWEST_FOR_A_TAIL = 60
_SMOOTH = 100
"""With this many effective clusters, the steps between possible estimates no longer matter."""
_BLOCK = 2**16


@dataclass(frozen=True)
class Shape:
    error_rate: float
    """About how often the upper limit falls short, given the skewness."""
    n_effective: float
    """How many clusters of the smaller arm carry the variance. Rare outcomes make it small."""


def worst_of(shapes: Sequence[Shape]) -> Shape:
    return Shape(
        max((shape.error_rate for shape in shapes), default=0.0),
        min((shape.n_effective for shape in shapes), default=np.inf),
    )


def shape_of(
    values: Array, sampling: Sampling, alpha: float, steady: FloatArray | None = None
) -> Shape:
    """Judge the t approximation from ``values``, one a cluster, in both arms.

    A limit falls short just when the large values miss the reference sample, which only the other
    arm can show. An effect can drown them there, or mimic them. So a warning that is not the
    sample's own counts only if it remains in ``steady``, the values without their mean effect.
    Those may be left out for complete randomization.
    """
    design, compared = sampling.design, sampling.compared
    f = 1 - design.share[compared]  # the share that is sampled
    sums, rest = _central_sums(values, design)
    raw, sample, other = sums[:, :, compared]
    pooled = sample + other
    if steady is not None:
        sums, rest = _central_sums(steady, design)
        pooled, _, other = sums[:, :, compared]
    own, as_seen, levelled, opposite = (
        _edgeworth(sums, f, alpha) for sums in (sample / f, raw, pooled, other / (1 - f))
    )
    if 0 < own.n_effective < _SMOOTH:
        own = _edgeworth(sample / f, f, alpha, _rare_step(sampling.sample(values).values))
    # Arms of unequal spread can look skewed once levelled, though neither is.
    hidden = min(levelled.error_rate, max(as_seen.error_rate, opposite.error_rate))

    # An uneven effect drowns the skewness even then, but large values still stand out from it.
    fence = np.full(design.n_strata, np.inf)
    fence[compared] = _FAR * np.sqrt(sample[0] / np.maximum(sampling.n - 1, 1))
    outliers = _outlier_sums(rest, design, fence)[:, compared]
    hidden = max(hidden, _edgeworth(sample / f + outliers, f, alpha).error_rate)
    return worst_of([own, Shape(hidden, max(as_seen.n_effective, levelled.n_effective))])


def _rare_step(values: FloatArray) -> float:
    """If most values are the same, the least by which another differs. Otherwise 0."""
    steps = np.abs(values - np.median(values))
    steps = steps[steps > 0]
    return float(steps.min()) if 0 < len(steps) < len(values) / 4 else 0.0


def _outlier_sums(deviation: FloatArray, design: Assignment, fence: FloatArray) -> FloatArray:
    """`_central_sums` of the assigned clusters that are far above the rest, and above ``fence``."""
    if len(deviation) < _FEWEST_FOR_A_TAIL:
        return np.zeros((3, design.n_strata))
    far = np.flatnonzero(deviation > _end_of_tail(deviation))
    stratum = np.zeros(len(far), dtype=int)
    if design.stratum is not None:
        stratum = design.stratum[design.assigned][far]
    excess = np.where(deviation[far] > fence[stratum], deviation[far], 0)
    return np.array([np.bincount(stratum, excess**k, design.n_strata) for k in (2, 3, 4)])


def _end_of_tail(values: FloatArray) -> float:
    """A value that normal and exponential tails, fitted to quantiles, are unlikely to reach."""
    middle, high, top = np.quantile(values[:: len(values) // _BLOCK + 1], [0.5, 0.8, 0.95])
    n_between, n_above = 0.15 * len(values), 0.05 * len(values)
    # The exponential's scale is estimated from the values between the two, so allow for its error.
    scales = n_between * np.expm1((np.log(n_above) + _FAR) / n_between)
    return float(top + max((top - high) / np.log(4) * scales, 1.8 * (top - middle)))


def small_stratum_rate(
    sample: ReferenceSample, steady: FloatArray, widths: Array, sampling: Sampling, alpha: float
) -> float:
    """How often the limit fails if a stratum's θ varies as both its arms do, and not as its sample.

    Spillover can level the few reference outcomes of a stratum, and so raise the degrees of
    freedom. ``widths`` say how far apart each stratum's sampled θ can be.
    """
    limit, freedom = stratified_limit(sample.N, sample.n, alpha)
    stratum = sampling.design.to_clusters(np.arange(sampling.design.n_strata))
    squares = sampling.design.stratum_totals((steady - cell_means(steady, stratum)) ** 2)
    both_arms = freedom.spread * squares[sampling.compared] / (sample.N - 1)
    possible = np.minimum(both_arms, limit.within * sample.n * widths**2 / 4)
    return freedom.hidden_error_rate(Variance(limit).by_block(sample.values), possible)


def leverage_rate(regression: Regression, sampling: Sampling, alpha: float) -> float:
    """About how often the regression's limit fails, judged from the covariates alone.

    The errors are taken to have one variance, but for what the residuals cannot show. Clusters of
    high leverage have twice that, and the levels that the sample lacks lie one standard deviation
    up. Each stratum in turn is noisier, since the fit moves its errors into the others' residuals.
    """
    limit, freedom = stratified_limit(sampling.N, sampling.n, alpha, regression)
    Z, leverage, within = regression.sampled, regression.leverage, limit.within.repeat(sampling.n)
    # What each cluster's error adds to the estimated variance: the diagonal of its quadratic form.
    moved = regression.expansion**2 * np.einsum("ij,ij->i", Z @ (Z.T * within @ Z), Z)
    parts = np.add.reduceat(moved - 2 * within * leverage, np.cumsum(sampling.n) - sampling.n)
    estimated, actual = np.maximum(parts + limit.within * (sampling.n - 1), 0), freedom.spread
    ratio = (estimated.sum() + _NOISIER * estimated) / (actual.sum() + _NOISIER * actual)
    weights = (regression.expansion + regression.correction)[leverage > _HIGH_LEVERAGE]
    variance = actual.sum() + np.abs(weights * (weights - 1)).sum()
    margin = -ndtri(alpha) * np.sqrt(ratio.min() * actual.sum())
    return float(ndtr((regression.n_unseen - margin) / np.sqrt(variance)))


def without_effect(values: Array, design: Assignment, sizes: Array | None) -> FloatArray:
    """Take the mean effect on a unit out of the assigned clusters, which have ``sizes`` units.

    A small stratum gets the effect of all strata, since its own would swallow an outlier.
    """
    sizes = np.ones(design.n_clusters) if sizes is None else sizes
    means = [
        design.stratum_totals(values * arm) / np.maximum(design.stratum_totals(sizes * arm), 1)
        for arm in (design.assigned, ~design.assigned)
    ]
    smaller_arm = np.minimum(design.n_assigned, design.sizes - design.n_assigned)
    effect = means[0] - means[1]
    effect[smaller_arm < MIN_CELL] = np.average(effect, weights=smaller_arm)
    return values - design.to_clusters(effect) * sizes * design.assigned


def cell_means(values: Array, cell: IntArray, known: BoolArray | None = None) -> FloatArray:
    """For each value, the mean of the known ones in its cell, or else of all known ones."""
    weights = np.ones(len(values)) if known is None else known.astype(float)
    totals, counts = np.bincount(cell, values * weights), np.bincount(cell, weights)
    overall = totals.sum() / max(counts.sum(), 1)
    return np.where(counts > 0, totals / np.maximum(counts, 1), overall)[cell]


def _edgeworth(sums: FloatArray, f: FloatArray, alpha: float, step: float = 0.0) -> Shape:
    """Where the values move by a ``step``, the limit may fall half of one short of its place."""
    second, third, fourth = sums
    variance = (1 - f) / f * second
    if not variance.sum() > 0:
        return Shape(0.0, 0.0)

    # The third cumulant of the estimate, and its covariance with the estimated variance.
    cube = variance.sum() ** 1.5
    skewness = ((1 - f) * (1 - 2 * f) / f**2) @ third / cube
    covariance = ((1 - f) ** 2 / f**2) @ third / cube
    z = -ndtri(alpha)
    shift = covariance * z**2 / 2 - skewness * (z**2 - 1) / 6
    shift += step / f.max() / 2 / np.sqrt(variance.sum())
    noise = ((1 - f) / f) ** 2 / np.minimum(f, 1 - f) @ fourth
    return Shape(float(ndtr(shift - z)), float(variance.sum() ** 2 / noise))


def _central_sums(values: Array, design: Assignment) -> tuple[FloatArray, FloatArray]:
    """Sums of the 2nd to 4th powers of deviations in each stratum, its sample, and its rest.

    The rest's deviations come with them.
    """
    if design.stratum is None:
        return _unstratified_sums(values, design.assigned)
    rows, others = np.flatnonzero(~design.assigned), np.flatnonzero(design.assigned)

    def by_stratum(deviation: FloatArray, stratum: IntArray) -> list[Array]:
        total, square = partial(np.bincount, stratum, minlength=design.n_strata), deviation**2
        return [total(square), total(square * deviation), total(square * square)]

    stratum = design.stratum
    deviation = values - cell_means(values, stratum)
    rest = deviation[others]  # It may be a single cluster, so it keeps the stratum's mean.
    sample = values[rows] - cell_means(values[rows], stratum[rows])
    parts = (deviation, stratum), (sample, stratum[rows]), (rest, stratum[others])
    return np.array([by_stratum(*part) for part in parts]), rest


def _unstratified_sums(values: Array, assigned: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Each arm is read once, in blocks that stay in the cache. The whole follows from the two."""
    n = np.array([len(values) - np.count_nonzero(assigned), np.count_nonzero(assigned)])
    arms, filled = [np.empty(size) for size in n], [0, 0]
    for start in range(0, len(values), _BLOCK):
        block, side = values[start : start + _BLOCK], assigned[start : start + _BLOCK]
        for k, part in enumerate((block.compress(~side), block.compress(side))):
            arms[k][filled[k] : filled[k] + len(part)] = part
            filled[k] += len(part)
    means = np.array([arm.mean() for arm in arms])
    by_arm = np.array([_centred_powers(arm, mean) for arm, mean in zip(arms, means, strict=True)])
    (s2, s3, s4), d = by_arm.T, (means - means[::-1]) * n[::-1] / n.sum()
    whole = s2 + n * d**2, s3 + 3 * d * s2 + n * d**3, s4 + 4 * d * s3 + 6 * d**2 * s2 + n * d**4
    return np.array([np.sum(whole, axis=1), *by_arm])[:, :, None], arms[1]


def _centred_powers(values: FloatArray, mean: float) -> FloatArray:
    """Take the mean out of ``values``, in place, and sum their 2nd to 4th powers."""
    sums = np.zeros(3)
    for start in range(0, len(values), _BLOCK):
        deviation = values[start : start + _BLOCK]
        deviation -= mean
        square = deviation**2
        sums += square.sum(), np.einsum("i,i", square, deviation), np.einsum("i,i", square, square)
    return sums


def count_misses(
    reference: ReferenceSample, alpha: float, n_resamples: int, rng: np.random.Generator
) -> int:
    """Count the bootstrap experiments whose plain t limit is below the total.

    Each builds a population from copies of the sample, topped up at random to N_s, and draws
    a new sample from it without replacement.
    """
    N, n = reference.N, reference.n
    limit, starts, values = reference.limit(alpha), reference.starts, reference.deviations()
    stratum = np.repeat(np.arange(len(n)), n)
    copies = (N // n)[stratum] + (np.arange(len(values)) - starts[stratum] < (N % n)[stratum])
    home = np.repeat(np.arange(len(N)), N)
    drawn = np.arange(len(home)) - (np.cumsum(N) - N)[home] < n[home]
    tolerance = 1e-12 * N.sum() * np.abs(values).max()

    misses = 0
    for _ in range(n_resamples):
        population = np.repeat(values[np.lexsort((rng.random(len(values)), stratum))], copies)
        sample = population[np.lexsort((rng.random(len(home)), home))][drawn]
        means = np.add.reduceat(sample, starts) / n
        squares = np.add.reduceat((sample - means[stratum]) ** 2, starts)
        upper = limit.weight @ means + limit.t * np.sqrt(limit.within @ squares)
        misses += bool(upper < population.sum() - tolerance)
    return misses
