"""Step 4 in a large experiment: a normal tail, with any dominant scores still resampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import FloatArray, IntArray
from ...design.partial import partial_totals
from .resampling import Method, critical_values, rounding, tail_share
from .residuals import Sample

LYAPUNOV_LIMIT = 0.1
"""The most that Σ p(1 − p)|d|³ may be, as a share of the variance to the power 1.5."""
_FEWEST_RESAMPLED = 256


@dataclass(frozen=True)
class Moments:
    """Of the treated clusters' total of centred scores."""

    variance: float
    third: float
    absolute_third: float
    step: float
    """At least half the spacing of any lattice that the scores lie on."""
    largest: float


class NormalTail:
    """The design's exact mean, variance and skew, wherever no few scores dominate."""

    method: Method = "normal"

    def __init__(self, sample: Sample, n_resamples: int, seed: np.random.SeedSequence) -> None:
        self._sample, self._n_resamples, self._seed = sample, n_resamples, seed
        design = self._design = sample.design
        self._assigned = design.assigned.astype(float)
        if design.probabilities is None:
            p, n = design.share, design.sizes.astype(float)
            self._factors = n / np.maximum(n - 1, 1), n**2 / np.maximum((n - 1) * (n - 2), 1)
        else:
            p, self._factors = design.probabilities, (np.ones(1), np.ones(1))
        # These hold a value for each stratum, or for each cluster under Bernoulli assignment.
        self._chance, self._spread = p, p * (1 - p)

    def margins(self, scores: FloatArray, alpha: float) -> FloatArray:
        return np.array([self._margin(row, alpha) for row in scores])

    def _margin(self, scores: FloatArray, alpha: float) -> float:
        z = -ndtri(alpha)
        observed, moments, totals = self._compare(scores, z)
        if totals is not None:
            return observed - critical_values(totals[None], alpha, None)[0]
        if moments.variance == 0:
            return 0.0
        return (_normalized(observed, moments) - z) * np.sqrt(moments.variance)

    def p_value(self, scores: FloatArray) -> float:
        observed, moments, totals = self._compare(scores, -ndtri(0.05))
        if totals is not None:
            return tail_share(totals, np.asarray(observed), None)
        return float(ndtr(-_normalized(observed, moments))) if moments.variance else 1.0

    def _compare(self, scores: FloatArray, z: float) -> tuple[float, Moments, FloatArray | None]:
        """The statistic, its moments, and its resampled values if the normal tail will not do."""
        if len(scores) < self._design.n_clusters:
            scores, given = np.zeros(self._design.n_clusters), scores
            scores[self._sample.clusters] = given
        tie, centred = float(rounding(scores)), self._centred(scores, np.empty(0, dtype=int))
        whole = self._moments(centred)
        sd = np.sqrt(whole.variance)
        if whole.absolute_third <= LYAPUNOV_LIMIT * sd**3 and z * whole.largest <= sd:
            return self._observed(centred) - tie - whole.step, whole, None

        large = self._dominant(centred, sd, z)
        centred = self._centred(centred, large)
        observed, values = self._observed(centred), centred[large]
        centred[large] = 0
        rest = self._moments(centred)
        rng = np.random.default_rng(self._seed)
        totals = rng.normal(0, np.sqrt(rest.variance), self._n_resamples)
        totals += partial_totals(self._design, large, values, rng, self._n_resamples)
        if self._design.probabilities is not None:
            totals -= values @ self._chance[large]
        skew = max(rest.third, 0) / whole.variance * max(z**2 - 1, 0) / 6
        return observed - tie - rest.step - skew, whole, totals

    def _observed(self, centred: FloatArray) -> float:
        mean = 0 if self._design.probabilities is None else centred @ self._chance
        return float(centred @ self._assigned - mean)

    def _centred(self, scores: FloatArray, large: IntArray) -> FloatArray:
        """Less each stratum's mean over all but the ``large``, whose count then moves no mean."""
        design = self._design
        if design.probabilities is not None:
            return scores.copy()
        stratum = np.zeros_like(large) if design.stratum is None else design.stratum[large]
        totals = design.stratum_totals(scores) - np.bincount(
            stratum, scores[large], design.n_strata
        )
        sizes = design.sizes - np.bincount(stratum, minlength=design.n_strata)
        return scores - design.to_clusters(totals / np.maximum(sizes, 1))

    def _moments(self, centred: FloatArray) -> Moments:
        design, spread = self._design, self._spread
        bernoulli = design.probabilities is not None
        total = np.asarray if bernoulli else design.stratum_totals
        power = np.square(centred)
        variance = float((spread * self._factors[0]) @ total(power))
        power *= centred
        third = float((spread * (1 - 2 * self._chance) * self._factors[1]) @ total(power))
        absolute = float(spread @ total(np.abs(power, out=power)))
        low, high = centred.min(), centred.max()
        # On a lattice, Σ|d|³/Σd² is at least half a step, so no lattice need be recognized.
        step = (
            min(absolute * self._factors[0].max() / variance, (high - low) / 2) if variance else 0
        )
        return Moments(variance, third, absolute, step, max(high, -low))

    def _dominant(self, centred: FloatArray, sd: float, z: float) -> IntArray:
        """The fewest large scores that leave the others fit for a normal approximation."""
        design, size = self._design, np.abs(centred)
        spread = design.to_clusters(self._spread) if design.probabilities is None else self._spread
        order = np.argsort(-size)
        left = np.cumsum((spread * size * size * size)[order][::-1])
        count = max(
            np.count_nonzero(left > LYAPUNOV_LIMIT * sd**3),
            np.count_nonzero(z * size > sd),
            _FEWEST_RESAMPLED,
        )
        return order[:count]


def _normalized(observed: float, moments: Moments) -> float:
    """The standardized statistic less its skew, by a cubic that never decreases."""
    t = observed / np.sqrt(moments.variance)
    skew = moments.third / moments.variance**1.5
    return t - skew * (t**2 - 1) / 6 + skew**2 * t**3 / 108
