"""Invert the test of W_basic under complete randomization within strata.

Stratum s has N_s units, n_s of them in the reference sample, and K_s ones in θ. C, the number of
ones in all reference samples, is a sum of independent hypergeometrics, and so of independent
Bernoulli variables. The exact test accepts (K_s) when P(C ≤ c) > α. A total K = ΣK_s is rejected
only if an upper bound on that probability, over every way to split K, is at most α.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import comb, exp

import numpy as np
from scipy.special import ndtr
from scipy.stats import binom

from ..._typing import FloatArray, IntArray
from ...bentkus import bentkus_threshold
from .complete import MAX_EXACT_TERMS, accepts_total, exceeds, largest_accepted, lower_tail

_TOLERANCE = 1e-8


@dataclass(frozen=True)
class TotalTest:
    """A test of Σθ. It accepts ``least``, and a rejection holds for all totals above it."""

    least: int
    most: int
    accepts: Callable[[int, float], bool]
    """Of a total and an α."""
    tail: Callable[[int], float] | None = None
    """The p-value of a total, where it has a closed form."""
    outside: int = 0
    """The part of Σθ that the test cannot see, which the other fields leave out."""

    def upper_limit(self, alpha: float) -> int:
        """An upper confidence bound on Σθ."""
        accepts = self.accepts
        return self.outside + largest_accepted(lambda K: accepts(K, alpha), self.least, self.most)

    def p_value(self, total: int) -> float:
        """The least α at which the upper limit is below ``total``; 1 if none under ½ will do."""
        K = total - self.outside
        if self.least >= K:
            return 1.0
        if self.tail is not None:
            return max(self.tail(K), np.finfo(float).tiny)

        # Bisect on a grid whose steps are a millionth of α, from ½ down to about 1e-100.
        def level(step: int) -> float:
            return 0.5 * exp(-step / 1e6)

        step = largest_accepted(lambda step: not self.accepts(K, level(step)), 0, 230 * 10**6)
        return level(step) if step else 1.0


def total_test(
    N: IntArray,
    n: IntArray,
    reference: IntArray,
    events: IntArray,
    *,
    aggregate: bool,
    harmed: int = 0,
) -> TotalTest:
    """The test for a table of counts.

    Each stratum has ``events`` ones in Y, ``reference`` of them in its reference sample. Under
    θ ≤ Y, raising θ to Y on the reference sample only raises the p-value, so K_s runs from
    ``reference`` to ``events``. With ``aggregate`` only the overall c is known.

    θ may pass Y in ``harmed`` units. A further one raises the p-value in a reference sample and
    lowers it elsewhere, so the worst case puts them all there, as long as there are zeros.
    """
    both = (n > 0) & (n < N)
    if aggregate:
        c = int(reference.sum())
        n_reference = int(n[both].sum())
        # A one counted in a stratum that is all reference would raise the bound no less in any
        # other stratum, until those are full.
        outside = int(N[n == 0].sum()) + max(c - n_reference, 0)
        N, n, c = N[both], n[both], min(c, n_reference)
        return replace(_split_test(N, n, np.zeros_like(N), N, c), outside=outside)
    if harmed >= int((n - reference).sum(where=both)):
        most = min(int(events.sum()) + harmed, int(N.sum()))
        return TotalTest(most, most, lambda K, alpha: True)  # The p-value is 1.
    outside = 0
    if not both.all():
        outside = int(events[~both].sum())
        N, n, reference, events = N[both], n[both], reference[both], events[both]
    test = _split_test(N, n, reference, events, int(reference.sum()), harmed)
    return replace(test, outside=outside)


def _split_test(
    N: IntArray, n: IntArray, low: IntArray, high: IntArray, c: int, harmed: int = 0
) -> TotalTest:
    most, c = int(high.sum()) + harmed, c + harmed
    if len(N) == 1:
        table = int(N[0]), int(n[0]), c
        return TotalTest(c, most, partial(accepts_total, *table), partial(lower_tail, *table))
    if N.max() == 2:
        # Here `low` is 0 or 1. A harmed unit can split a pair that has no outcome.
        n_splittable = min(int(np.count_nonzero(high)) + harmed, len(N))
        return TotalTest(c, most, lambda K, alpha: _pairs_accept(K, n_splittable, c, alpha))
    splits = _Splits(N, n, low, high, harmed)
    return TotalTest(c, most, lambda K, alpha: splits.accept(K, c, alpha))


def _pairs_accept(K: int, n_splittable: int, c: int, alpha: float) -> bool:
    """The exact sign test, at the split of K with the most discordant pairs.

    Every split has mean K/2. Where that is above c + ½, each further such pair raises the lower
    tail; where it is not, the tail is at least ½ for any split.
    """
    doubles = max(K - n_splittable, 0)
    n, k = K - 2 * doubles, c - doubles

    def exact() -> Fraction:
        return Fraction(sum(comb(n, j) for j in range(k + 1)), 2**n)

    p_value = float(binom.cdf(k, n, 0.5))
    return exceeds(p_value, alpha, _TOLERANCE, exact if n <= MAX_EXACT_TERMS else None)


class _Splits:
    """Bounds on the mean and variance of C over the splits of a total, low ≤ K_s ≤ high.

    On top of such a split come ``harmed`` further ones, among the reference samples' zeros.
    """

    def __init__(
        self, N: IntArray, n: IntArray, low: IntArray, high: IntArray, harmed: int = 0
    ) -> None:
        table = np.stack([high, low, n, N])
        table = table[:, np.lexsort((*table, n / N))]
        first = np.flatnonzero(np.r_[True, (np.diff(table) != 0).any(axis=0)])
        self.copies = np.diff(first, append=len(N))
        self.high, self.low, self.n, self.N = table[:, first].astype(float)
        self.scale = self.n * (self.N - self.n) / (self.N**2 * (self.N - 1))

        # The mean is least when the strata with the smallest reference share are filled first.
        slack, share = self.copies * (self.high - self.low), self.n / self.N
        self.totals = np.cumsum(np.r_[self.copies @ self.low, slack])
        self.means = np.cumsum(np.r_[self.copies @ (self.low * share), slack * share])

        # The variance is concave in K_s: its first step is the largest, and its last the least.
        zeros = np.minimum(self.n - self.low, harmed)
        first_step = self.scale * (self.N - 2 * self.low - 1)
        last_step = self.scale * (self.N - 2 * (self.high + zeros) + 1)
        self.harmed = harmed
        self.added_mean, self.most_added, self.least_added = (
            sign * _cheapest(sign * step, self.copies * zeros, harmed) if harmed else 0.0
            for sign, step in ((1, share), (-1, first_step), (1, last_step))
        )

    def _variance(self, K_s: np.ndarray) -> np.ndarray:
        return self.scale * K_s * (self.N - K_s)

    def most_variance(self, K: int) -> float:
        """By Lagrange's method, which gives an upper bound for every multiplier."""
        below, above, least = -1.0, 1.0, np.inf
        for _ in range(40):
            price = (below + above) / 2
            K_s = np.clip(np.round((self.N - price / self.scale) / 2), self.low, self.high)
            excess = self.copies @ K_s - K
            least = min(least, self.copies @ self._variance(K_s) - price * excess)
            below, above = (price, above) if excess > 0 else (below, price)
        return max(least, 0.0)

    def least_variance(self, K: int) -> float:
        """Each variance is concave in K_s, so it lies above its chord."""
        at_low, slack = self._variance(self.low), self.high - self.low
        slope = (self._variance(self.high) - at_low) / np.maximum(slack, 1)
        return self.copies @ at_low + _cheapest(slope, self.copies * slack, K - self.totals[0])

    def accept(self, K: int, c: int, alpha: float) -> bool:
        """False if any of four finite-sample inequalities rejects every split of K."""
        unharmed = K - self.harmed
        mean = float(np.interp(unharmed, self.totals, self.means)) + self.added_mean
        shortfall = mean - c - _TOLERANCE * (1 + 1e-4 * mean)
        if shortfall <= 0:
            return True
        level = alpha * (1 - _TOLERANCE)

        def n_terms(arm: np.ndarray) -> int:
            possible = int(self.copies @ np.minimum(arm, self.high)) + self.harmed
            return min(K, possible, int(self.copies @ arm))

        # Hoeffding (1956): one or more from the mean, equal chances give the heaviest tail.
        # It applies to C, and to K − C in the other arm.
        m, other = n_terms(self.n), n_terms(self.N - self.n)
        if shortfall >= 1:
            tail = binom.cdf(c, m, min(mean / m, 1))
            other_tail = binom.sf(K - c - 1, other, min(max(K - mean, 0) / other, 1))
            if min(tail, other_tail) < level:
                return False

        most = max(self.most_variance(unharmed) + self.most_added, 0.0)
        least = self.least_variance(unharmed) + self.least_added
        cantelli = np.sqrt(most * (1 / level - 1))
        if shortfall > min(cantelli, bentkus_threshold(most, 1.0, min(m, other), level)):
            return False
        if shortfall <= 0.5 or least < 1:
            return True
        return ndtr((0.5 - shortfall) / np.sqrt(most)) + normal_error(least) >= level


def normal_error(variance: float) -> float:
    """The most that |P(C ≤ c) − Φ((c + ½ − μ)/σ)| can be, if σ² is at least ``variance``.

    For 0 < t < π and u = sin²(t/2), the characteristic function φ of any centred Bernoulli sum has
    (1 − u)^(2σ²) ≤ |φ(t)| ≤ exp(−2σ²u) and |arg φ(t)| ≤ σ²·(4·tan(t/2) − 2t). The inversion formula
    then bounds the error by an integral in σ alone. This lies above it; the tests compute it.
    """
    return 0.067 / variance**0.5 + 0.14 / variance if variance >= 1 else 1.0


def _cheapest(prices: FloatArray, stocks: FloatArray, amount: float) -> float:
    """The least that so many items can cost."""
    order = np.argsort(prices)
    stocks = stocks[order]
    return float(np.clip(amount - (np.cumsum(stocks) - stocks), 0, stocks) @ prices[order])
