"""How far above its mean a statistic may lie before θ is rejected."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from ..._typing import Array, FloatArray
from ...bentkus import bentkus_threshold

Threshold = Callable[[Array, Array, Array], FloatArray]
"""``threshold(variance, low, high)``: the largest critical value of any θ whose statistic has at
most that variance and whose Σθ lies in [low, high]."""

Jump = Callable[[Array, Array], Array | float]
"""``jump(low, high)``: the size of the statistic's largest single step, over that range of Σθ."""


@dataclass(frozen=True)
class Normal:
    """z·sd, plus an allowance for skewness and for the lattice if ``jump`` is given.

    A sum of steps of at most B has third cumulant at most ``asymmetry``·B·sd², which moves its
    quantile by |z² − 1|/6 of asymmetry·B (Cornish–Fisher). Half a step covers the lattice.
    """

    alpha: float
    jump: Jump | None = None
    asymmetry: float = 1.0

    def __call__(self, variance: Array, low: Array, high: Array) -> FloatArray:
        z = -ndtri(self.alpha)
        threshold = z * np.sqrt(variance)
        if self.jump is None:
            return threshold
        return threshold + self.jump(low, high) * (self.asymmetry * abs(z**2 - 1) / 6 + 0.5)

    def plain_error_rate(self, variance: float, count: int) -> float:
        """Roughly the most often that z·sd alone would reject a θ with this variance and Σθ."""
        if variance <= 0:
            return 0.0
        total = np.asarray(count)
        allowance = float(self(np.zeros(()), total, total))
        return float(ndtr(ndtri(self.alpha) + allowance / np.sqrt(variance)))


@dataclass(frozen=True)
class Chebyshev:
    """sd/√α."""

    alpha: float

    def __call__(self, variance: Array, low: Array, high: Array) -> FloatArray:
        return np.sqrt(variance / self.alpha)


@dataclass(frozen=True)
class Bentkus:
    """The smaller of Bentkus's and Cantelli's thresholds.

    The statistic is below, in convex order, a sum of ``n_draws`` independent terms, each at most
    ``jump``, whose variance is at most ``inflation`` times its own.
    """

    alpha: float
    jump: Jump
    n_draws: int
    inflation: float

    def __call__(self, variance: Array, low: Array, high: Array) -> FloatArray:
        cantelli = np.sqrt(variance * (1 / self.alpha - 1))
        bentkus = bentkus_threshold(
            variance * self.inflation, self.jump(low, high), self.n_draws, self.alpha
        )
        return np.minimum(cantelli, bentkus)
