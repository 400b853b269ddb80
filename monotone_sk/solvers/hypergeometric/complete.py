"""Invert the exact test of W_basic under complete randomization (the paper's Appendix B).

Of N units, n form the reference sample, and at most c of those have θ = 1. A total K = Σθ is
accepted when P(C ≤ c) > α, where C is the number of ones among n units sampled from N with K ones.
That probability falls as K grows, so the largest accepted K is found by bisection.
"""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from math import comb

from scipy.stats import hypergeom

MAX_UNITS = 10**11
"""Beyond this SciPy's tail is no longer good to four digits."""
MAX_EXACT_TERMS = 3000


def largest_accepted(accepts: Callable[[int], bool], low: int, high: int) -> int:
    """Bisect [low, high], given that ``low`` is accepted and a rejection holds for all above it."""
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if accepts(middle) else (low, middle - 1)
    return low


def exceeds(
    p_value: float, alpha: float, tolerance: float, exact: Callable[[], Fraction] | None
) -> bool:
    """Whether the p-value is above α. A near-tie is settled by ``exact``, or else accepted."""
    if abs(p_value - alpha) > tolerance * alpha:
        return not p_value < alpha
    # str() reads 0.15 as 3/20, as the user meant it, and not as the nearest binary fraction.
    return exact is None or exact() > Fraction(str(alpha))


def accepts_total(N: int, n: int, c: int, K: int, alpha: float) -> bool:
    """Whether P(C ≤ c) > α."""
    margin = min(n, N - n, K, N - K)
    exact = partial(_exact_cdf, c, N, K, n) if margin <= MAX_EXACT_TERMS else None
    # SciPy's relative error is about 2e-16·N.
    return exceeds(lower_tail(N, n, c, K), alpha, 1e-9 + 1e-14 * N, exact)


def lower_tail(N: int, n: int, c: int, K: int) -> float:
    """P(C ≤ c), which for the observed total is the p-value of Fisher's exact test."""
    margin = min(n, N - n, K, N - K)
    # SciPy takes seconds over a small sample from a huge population.
    slow = margin <= MAX_EXACT_TERMS and 1000 * margin**3 < N
    return float(_exact_cdf(c, N, K, n) if slow else hypergeom.cdf(c, N, K, n))


def _exact_cdf(c: int, N: int, K: int, n: int) -> Fraction:
    """P(C ≤ c), summed along the smallest margin of the table."""
    if min(K, N - K) < min(n, N - n):
        K, n = n, K
    if 2 * n > N:
        return 1 - _exact_cdf(K - c - 1, N, K, N - n)
    first = max(0, n + K - N)
    term, total = comb(K, first) * comb(N - K, n - first), 0
    for j in range(first, min(c, K, n) + 1):
        total += term
        term = term * (K - j) * (n - j) // ((j + 1) * (N - K - n + j + 1))
    return Fraction(total, comb(N, n))
