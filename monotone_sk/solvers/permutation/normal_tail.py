"""Step 4 in a large experiment: a normal tail, with any dominant scores still resampled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import FloatArray, IntArray
from ...design.constraints import Balance
from ...design.partial import partial_totals
from .resampling import Method, critical_values, rounding, tail_share
from .residuals import Sample

LYAPUNOV_LIMIT = 0.1
"""The most that Σ cp(1 − p)|d|³ may be, as a share of the variance to the power 1.5."""
_FEWEST_RESAMPLED = 256
_SMALLEST_P_VALUE = 1e-16
"""The approximation says nothing further out."""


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
        self._sample, self.n_assignments, self._seed = sample, n_resamples, seed
        design = self._design = sample.design
        self._assigned = design.assigned.astype(float)
        if design.probabilities is None:
            # The finite-population factors of sampling without replacement.
            p, n = design.share, design.sizes.astype(float)
            second, third = n / np.maximum(n - 1, 1), n**2 / np.maximum((n - 1) * (n - 2), 1)
        else:
            p, second, third = design.probabilities, np.ones(1), np.ones(1)
        # Each cluster's weight in the variance, and in the third moment.
        spread = p * (1 - p)
        self._second, self._third = (
            np.array(design.to_clusters(weight)) if design.probabilities is None else weight
            for weight in (spread * second, spread * (1 - 2 * p) * third)
        )
        # Unless the arms are equal, a balance constraint moves the chances of the clusters that
        # weigh most in it. To first order, a perfect balance moves them by this much.
        self._drift = None
        if isinstance(design.constraint, Balance):
            self._drift = -self._third * np.square(design.constraint.loadings).sum(axis=1) / 2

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
        if moments.variance == 0:
            return 1.0
        return max(float(ndtr(-_normalized(observed, moments))), _SMALLEST_P_VALUE)

    def _compare(self, scores: FloatArray, z: float) -> tuple[float, Moments, FloatArray | None]:
        """The statistic, its moments, and its resampled values if the normal tail will not do."""
        if len(scores) < self._design.n_clusters:  # Those outside the sample have a score of 0.
            scores, given = np.zeros(self._design.n_clusters), scores
            scores[self._sample.clusters] = given
        allowance, centred = float(rounding(scores)), self._centred(scores, np.empty(0, dtype=int))
        whole = self._moments(centred)
        if self._drift is not None and (shift := float(self._drift @ centred)) > 0:
            allowance += shift + min(
                shift, whole.step
            )  # On a lattice, part of a step moves nothing.
        sd = np.sqrt(whole.variance)
        # The tail is near normal if the third moments are small and no one score can carry it.
        if whole.absolute_third <= LYAPUNOV_LIMIT * sd**3 and z * whole.largest <= sd:
            return self._observed(centred) - allowance - whole.step, whole, None

        # Otherwise the large scores are resampled, and the rest add a normal term to each total.
        large = self._dominant(centred, sd, z)
        centred = self._centred(centred, large)
        observed, values = self._observed(centred), centred[large]
        centred[large] = 0
        rest = self._moments(centred)
        rng = np.random.default_rng(self._seed)  # The same draws serve every θ.
        totals = _skewed(rng.normal(size=self.n_assignments), rest)
        totals += partial_totals(self._design, large, values, rng, self.n_assignments)
        if self._design.probabilities is not None:
            totals -= values @ self._design.probabilities[large]
        return observed - allowance - rest.step, whole, totals

    def _observed(self, centred: FloatArray) -> float:
        mean = 0 if self._design.probabilities is None else centred @ self._design.probabilities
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
        power = np.square(centred)
        variance = float(self._second @ power)
        third = float(self._third @ np.multiply(power, centred, out=power))
        absolute = float(self._second @ np.abs(power, out=power))
        low, high = centred.min(), centred.max()
        # On a lattice, Σ|d|³/Σd² is at least half a step, so no lattice need be recognized.
        step = min(absolute / variance, (high - low) / 2) if variance else 0
        return Moments(variance, third, absolute, step, max(high, -low))

    def _dominant(self, centred: FloatArray, sd: float, z: float) -> IntArray:
        """The fewest large scores that leave the others fit for a normal approximation."""
        size = np.abs(centred)
        order = np.argsort(-size)
        left = np.cumsum((self._second * size * size * size)[order][::-1])
        count = max(
            np.count_nonzero(left > LYAPUNOV_LIMIT * sd**3),
            np.count_nonzero(z * size > sd),
            _FEWEST_RESAMPLED,
        )
        return order[:count]


def _skewed(normal: FloatArray, moments: Moments) -> FloatArray:
    """Standard normal draws, given this variance and any positive skew (Cornish-Fisher).

    The skew counts however small the variance is beside the dominant scores': where those are
    seldom treated, the remainder alone decides the critical value.
    """
    curve = moments.third / moments.variance / 6 if moments.third > 0 else 0
    return np.sqrt(moments.variance) * normal + curve * (normal**2 - 1)


def _normalized(observed: float, moments: Moments) -> float:
    """The standardized statistic less its skew, by a cubic that never decreases."""
    t = observed / np.sqrt(moments.variance)
    skew = moments.third / moments.variance**1.5
    return t - skew * (t**2 - 1) / 6 + skew**2 * t**3 / 108
