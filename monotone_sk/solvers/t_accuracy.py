"""How well the t approximation holds if θ = Y: by Edgeworth's expansion, and by the bootstrap."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from .._typing import Array, FloatArray
from ..inputs.design import Design
from .ttest import ReferenceSample, sampling_limit

_BLOCK = 2**16


@dataclass(frozen=True)
class Shape:
    error_rate: float
    """About how often the upper limit falls short, given the skewness."""
    n_effective: float
    """How many clusters of the smaller arm carry the variance. Rare outcomes make it small."""


def shape_of(values: Array, design: Design, alpha: float) -> Shape:
    """Judge the t approximation for the population ``values``, one a cluster.

    Both arms are used: a limit falls short just when the large values miss the reference sample.
    """
    both = design.informative
    second, third, fourth = (sums[both] for sums in _central_sums(values, design))
    f = 1 - design.share[both]  # the share that is sampled
    variance = (1 - f) / f * second
    if not variance.sum() > 0:
        return Shape(0.0, 0.0)

    # The third cumulant of the estimate, and its covariance with the estimated variance.
    cube = variance.sum() ** 1.5
    skewness = ((1 - f) * (1 - 2 * f) / f**2) @ third / cube
    covariance = ((1 - f) ** 2 / f**2) @ third / cube
    z = -ndtri(alpha)
    shift = covariance * z**2 / 2 - skewness * (z**2 - 1) / 6
    noise = ((1 - f) / f) ** 2 / np.minimum(f, 1 - f) @ fourth
    return Shape(float(ndtr(shift - z)), float(variance.sum() ** 2 / noise))


def _central_sums(values: Array, design: Design) -> FloatArray:
    """Each stratum's sums of the 2nd, 3rd and 4th powers of deviations."""
    means = design.stratum_totals(values) / design.sizes
    if design.stratum is not None:
        deviation = values - design.to_clusters(means)
        square = deviation**2
        return np.array([design.stratum_totals(square * x) for x in (1, deviation, square)])
    sums = np.zeros(3)
    for start in range(0, len(values), _BLOCK):  # blocks that stay in the cache
        deviation = values[start : start + _BLOCK] - means[0]
        square = deviation**2
        sums += square.sum(), np.einsum("i,i", square, deviation), np.einsum("i,i", square, square)
    return sums[:, None]


def count_misses(
    reference: ReferenceSample, alpha: float, n_resamples: int, rng: np.random.Generator
) -> int:
    """Count the bootstrap experiments whose plain t limit is below the total.

    Each builds a population from copies of the sample, topped up at random to N_s, and draws
    a new sample from it without replacement.
    """
    N, n = reference.N, reference.n
    limit = sampling_limit(N, n, alpha)
    starts = np.cumsum(n) - n
    stratum = np.repeat(np.arange(len(n)), n)
    values = (
        reference.values - (np.add.reduceat(reference.values, starts, dtype=float) / n)[stratum]
    )
    copies = (N // n)[stratum] + (np.arange(len(values)) - starts[stratum] < (N % n)[stratum])
    home = np.repeat(np.arange(len(N)), N)
    drawn = np.arange(len(home)) - (np.cumsum(N) - N)[home] < n[home]
    tie = 1e-12 * N.sum() * np.abs(values).max()

    misses = 0
    for _ in range(n_resamples):
        population = np.repeat(values[np.lexsort((rng.random(len(values)), stratum))], copies)
        sample = population[np.lexsort((rng.random(len(home)), home))][drawn]
        means = np.add.reduceat(sample, starts) / n
        squares = np.add.reduceat((sample - means[stratum]) ** 2, starts)
        upper = limit.weight @ means + limit.t * np.sqrt(limit.within @ squares)
        misses += bool(upper < population.sum() - tie)
    return misses
