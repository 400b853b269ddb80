"""Steps 2 and 3: scale the residuals, and turn them into tilted scores.

A cluster's tilted score is the change in its log-odds of treatment when its chance p is tilted to
p·exp(u), where u is its scaled residual. With the residuals themselves as scores, the worst θ would
empty a few large clusters and inflate the variance. With tilted scores, a unit of outcome removes
about the same evidence wherever it is taken, which is why a few patterns usually find the worst θ.
"""

from __future__ import annotations

import numpy as np

from ..._typing import FloatArray
from .residuals import Sample


class Scorer:
    """Scores that depend on θ and the design alone, never on the assignment."""

    def __init__(self, sample: Sample, negligible: float) -> None:
        """A scale below ``negligible`` is rounding error. Every score is then 0."""
        design, factor = sample.design, np.ones(1)
        if design.probabilities is None:
            # A stratum of n has n/(n − 1) times the variance of independent assignment.
            factor = design.to_clusters(design.sizes / np.maximum(design.sizes - 1, 1))
            factor = factor[sample.clusters]
        self._weight = factor * sample.chance / (1 - sample.chance)
        self._l1 = np.sqrt(2 * np.pi / self._weight.sum())
        self._chance, self.factor = _shared(sample.chance), _shared(factor)
        # The tilted chance must stay below 1, so it stops halfway there.
        self._cap = np.log((1 + self._chance) / (2 * self._chance))
        self._odds = self._chance / (1 - self._chance)
        self._negligible = negligible

    def __call__(self, residuals: FloatArray, z: float) -> FloatArray:
        # Only positive residuals set the scale, so that one very low θ cannot inflate it. Both
        # estimates are the standard error for normal residuals; the mean's is larger for flat ones.
        work = np.maximum(residuals, 0)
        scale = self._l1 * (work @ self._weight)
        scale = np.maximum(scale, np.sqrt(2 * (np.square(work, out=work) @ self._weight)))
        scale = np.where(scale > self._negligible, scale, np.inf)[..., None]
        tilt = np.multiply(residuals, z * self.factor / scale, order="C")
        np.minimum(tilt, self._cap, out=tilt)
        # log((1 − p·exp(u))/(1 − p)), in a form that keeps its precision where u is small.
        np.multiply(np.expm1(tilt, out=work), -self._odds, out=work)
        tilt -= np.log1p(work, out=work)
        tilt /= self.factor
        return tilt

    def slopes(self, scores: FloatArray) -> FloatArray:
        """The derivative of each score in its residual, up to a factor, at a fixed scale."""
        slopes = 1 + self._odds * np.exp(self.factor * scores)
        return slopes * (slopes * (1 - self._chance) < 2 - 1e-9)  # At the cap, that product is 2.


def _shared(values: FloatArray) -> FloatArray:
    """One value for all, if they are equal, which spares memory and time."""
    return values[:1] if np.ptp(values) == 0 else values
