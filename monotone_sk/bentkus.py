"""Bentkus's tail bound for a sum of independent variables that are bounded above."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import binom

from ._typing import FloatArray


def bentkus_threshold(variance: ArrayLike, upper: ArrayLike, n: int, alpha: float) -> FloatArray:
    """A value that the sum exceeds with probability at most ``alpha``.

    The sum has ``n`` terms of mean 0, each at most ``upper``, and total ``variance``. G is the sum
    of n two-point variables with those properties, and the value is the minimum over h of
    h + √(E(G − h)₊² / α). It does not fall as ``variance`` or ``upper`` grows.
    """
    variance = np.asarray(variance, dtype=float)
    step = np.sqrt(variance / n)
    # Raising `upper` is safe, and keeps p away from 1.
    upper = np.maximum(upper, 1e-4 * step)
    live = step > 1e-100 * upper
    p = np.where(live, step / np.where(live, np.hypot(step, upper), 1), 0.5) ** 2
    # G = upper·(J − np)/(1 − p) with J binomial.
    return np.where(
        live, upper / (1 - p) * _binomial_threshold(n, p, alpha), np.sqrt(variance / alpha)
    )


def _binomial_threshold(n: int, p: FloatArray, alpha: float) -> FloatArray:
    """The minimum over h of h + √(E(J − np − h)₊² / α), for J ~ Binomial(n, p)."""
    mean = n * p

    def moments(j: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """E[(J − np)^r; J ≥ j] for r = 0, 1, 2, in forms that do not cancel."""
        tail = binom.sf(j - 1, n, p)
        first = j * (1 - p) * binom.pmf(j, n, p)
        return tail, first, mean * (1 - p) * tail + first * (j - mean - p)

    # The function is convex. Find the first integer j at which it rises, so that its minimum
    # lies in [j − 1, j]. Cantelli's bound limits the search; every h gives a valid threshold.
    reach = np.sqrt(mean * (1 - p) / alpha)
    low = np.maximum(np.floor(mean - reach) - 1, 0)
    high = np.minimum(np.ceil(mean + reach) + 1, n)
    while np.any(low < high):
        middle = (low + high) // 2
        tail, first, second = moments(np.minimum(middle + 1, n))
        h = middle - mean
        rising = (first - h * tail) ** 2 <= alpha * (second - 2 * h * first + h**2 * tail)
        rising |= low >= high
        low, high = np.where(rising, low, middle + 1), np.where(rising, middle, high)

    tail, first, second = moments(high)
    tail = np.maximum(tail, 1e-300)
    centre = first / tail
    spread = np.maximum(second / tail - centre**2, 0)
    h = centre - np.sqrt(spread * alpha / np.maximum(tail - alpha, 1e-200))
    h = np.clip(h, np.where(high > 0, high - 1 - mean, -np.inf), high - mean)
    value = h + np.sqrt(tail / alpha * (spread + (centre - h) ** 2))
    return np.minimum(value, n - mean)
