"""Steps 2 and 3: scale the residuals, and bend them into scores.

The scores are the log-odds of the tilt p·exp(u). Under it, a unit of outcome taken off a treated
cluster costs the same evidence wherever it is taken, which is why a few patterns find the worst θ.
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
            factor = design.to_clusters(design.sizes / np.maximum(design.sizes - 1, 1))
            factor = factor[sample.clusters]
        self._weight = factor * sample.chance / (1 - sample.chance)
        self._l1 = np.sqrt(2 * np.pi / self._weight.sum())
        self._chance, self.factor = _shared(sample.chance), _shared(factor)
        self._cap = np.log((1 + self._chance) / (2 * self._chance))
        self._odds = self._chance / (1 - self._chance)
        self._negligible = negligible

    def __call__(self, residuals: FloatArray, z: float) -> FloatArray:
        # Only positive residuals set the scale, so that one very low θ cannot inflate it.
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
    return values[:1] if np.ptp(values) == 0 else values
