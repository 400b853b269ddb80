"""The largest t-based confidence limit over a box, low ≤ θ ≤ high (the paper's Appendix A).

The limit is convex in θ, so it peaks at a corner: each unit stays at ``high`` or drops to ``low``.
For a given sum, dropping units in order of high + low leaves the largest sum of squares. Where
the units of a block share one ``low`` the corners along that order are all that matter.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri, stdtrit

from ..._typing import Array, BoolArray, FloatArray, IntArray
from .knapsack import Knapsack, maximize

MAX_CORNERS = 2**18
ROUNDING = 1e-13


@dataclass(frozen=True)
class Limit:
    """Σ weight_b·m_b + t·√(Σ within_b·SS_b + between·Σ(m_b − m̄)²).

    m_b and SS_b are the mean and the sum of squared deviations of θ in block b, a stratum or a
    group. ``between`` needs equal weights.
    """

    sizes: IntArray
    weight: FloatArray
    within: FloatArray
    t: float
    between: float = 0.0


@dataclass(frozen=True)
class BoxOptimum:
    bound: float
    """No θ in the box has a larger limit."""
    attained: float
    """The limit at the best corner found."""
    dropped: IntArray
    """The rows that this corner puts at ``low``."""
    thinned: IntArray = field(default_factory=lambda: np.zeros(0, dtype=int))
    """The clusters in which it puts only the units with no outcome there."""


def t_quantile(freedom: float, alpha: float) -> float:
    """The upper α point. It is never below the normal's, though SciPy's can be near α = ½."""
    return -float(min(stdtrit(freedom, alpha), ndtri(alpha)))


def maximize_limit(limit: Limit, high: FloatArray, low: FloatArray) -> BoxOptimum:
    """Maximize over the box. Units are sorted by block; ``low`` may be 0-d."""
    starts = np.cumsum(limit.sizes) - limit.sizes
    means = np.add.reduceat(high, starts) / limit.sizes
    if len(means) == 1:
        centre, (problem, decode, real) = _one_block(limit, high, low, float(means[0]))
    else:
        # Work in deviations: raw sums of squares cancel badly for outcomes like 10⁹ + noise.
        centre = float(means.mean())
        problem, decode, real = _blocks(
            limit, high, np.broadcast_to(low, high.shape), means, centre
        )
    bound, choice = maximize(problem, real=real)
    attained = float(problem.value(*problem.totals(choice)))

    scale = float(limit.weight[0]) / len(high) if len(means) == 1 else 1.0
    base = centre * float(limit.weight.sum())
    outward = ROUNDING * (abs(base) + scale * abs(bound))
    return BoxOptimum(
        base + scale * max(bound, attained) + outward,
        base + scale * attained + outward,
        decode(choice),
    )


_Posed = tuple[Knapsack, Callable[[IntArray], IntArray], BoolArray | None]
"""The problem, a map from its solution to the dropped units, and which options are real."""


def _one_block(
    limit: Limit, high: FloatArray, low: FloatArray, mean: float
) -> tuple[float, _Posed]:
    """Pose the problem for S = Σ(θ − centre), which stays exact for integer outcomes."""
    n = len(high)
    t = limit.t * float(np.sqrt(limit.within[0]) * n / limit.weight[0])
    centre = float(high[np.abs(high[:1000] - mean).argmin()])
    top = high - centre
    S, Q = top.sum(), top @ top

    def single(s: Array, q: Array) -> Knapsack:
        return Knapsack(np.array([len(s)]), s, q, t, 1 / n)

    # By the tangent at θ = high, a drop pays only if high + low is below this. In large samples
    # of ordinary data none is.
    if high.min() + low.min() >= 2 * mean - 2 * np.sqrt(max(Q - S**2 / n, 0)) / t:
        return centre, (
            single(np.array([S]), np.array([Q])),
            lambda _: np.zeros(0, dtype=int),
            None,
        )

    if low.min() == low.max():
        floor, least, most = low.min() - centre, top.min(), top.max()
        # Drops that total D add at most t·√(D·(most − floor)) − D to the limit, so few can pay.
        j = int(min(t**2 * (most - floor) / (least - floor) + 1, n)) if least > floor else n
        lowest = np.argpartition(top, j - 1)[:j]
        lowest = lowest[np.argsort(top[lowest])]
        s = np.cumsum(np.r_[S, floor - top[lowest]])
        q = np.cumsum(np.r_[Q, floor**2 - top[lowest] ** 2])
        return centre, (single(s, q), lambda choice: lowest[: choice[0]], None)

    # Units with the same range form one item, whose options say how many of them drop.
    order = np.lexsort((low, high))
    top, floor = top[order], low[order] - centre
    first = np.flatnonzero(np.r_[True, (np.diff(top) != 0) | (np.diff(floor) != 0)])
    copies = np.diff(first, append=n)
    n_options = np.where(top[first] > floor[first], copies + 1, 1)
    kind, n_dropped = _enumerate(n_options)
    n_kept, top, floor = copies[kind] - n_dropped, top[first[kind]], floor[first[kind]]
    s, q = top * n_kept + floor * n_dropped, top**2 * n_kept + floor**2 * n_dropped

    def decode(choice: IntArray) -> IntArray:
        unit_kind, rank = _enumerate(copies)
        return order[rank < n_dropped[choice][unit_kind]]

    return centre, (Knapsack(n_options, s, q, t, 1 / n), decode, None)


def _blocks(
    limit: Limit, high: FloatArray, low: FloatArray, means: FloatArray, centre: float
) -> _Posed:
    """Pose the problem with one item a block."""
    sizes = limit.sizes
    starts = np.cumsum(sizes) - sizes
    block, rank = _enumerate(sizes)
    order = np.lexsort((high + low, block))
    top, fall = (high - means[block])[order], (high - low)[order]
    # Dropping a unit lowers its block's sum by `fall` and changes Σ(θ − mean)² by `change`.
    change = fall * (fall - 2 * top)

    one_floor = np.array_equal(np.minimum.reduceat(low, starts), np.maximum.reduceat(low, starts))
    every_corner = not one_floor and np.exp2(np.minimum(sizes, 64)).sum() <= MAX_CORNERS + 4 * len(
        high
    )
    n_options = 2**sizes if every_corner else sizes + 1
    item, code = _enumerate(n_options)
    if every_corner:
        fallen, changed = (_subset_sums(x, starts[item], code) for x in (fall, change))
    else:
        fallen, changed = (
            _prefix_sums(x, block, starts, starts[item], code) for x in (fall, change)
        )

    squares = np.add.reduceat(top**2, starts)[item] + changed - fallen**2 / sizes[item]
    mean = (means - centre)[item] - fallen / sizes[item]
    s = limit.weight[item] * mean
    q = limit.within[item] * np.maximum(squares, 0) + limit.between * mean**2

    real = None
    if not (one_floor or every_corner):
        # The corners off this order lie under the parabolas that join its consecutive ones, and
        # each parabola lies under its Bézier control point.
        after = np.flatnonzero(code > 0)
        bulge = limit.within[block] * fall**2 / (2 * sizes[block])
        s = np.insert(s, after, (s[after - 1] + s[after]) / 2)
        q = np.insert(q, after, (q[after - 1] + q[after]) / 2 + bulge)
        code = np.insert(code, after, -1)
        n_options, real = 2 * sizes + 1, code >= 0

    def decode(choice: IntArray) -> IntArray:
        chosen = code[choice][block]
        return order[(chosen >> rank) & 1 == 1 if every_corner else rank < chosen]

    kappa = limit.between / (len(sizes) * float(limit.weight[0]) ** 2)
    return Knapsack(n_options, s, q, limit.t, kappa), decode, real


def _enumerate(counts: IntArray) -> tuple[IntArray, IntArray]:
    """All pairs (i, j) with j < counts[i], in order."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _subset_sums(values: FloatArray, start: IntArray, mask: IntArray) -> FloatArray:
    """Sum the values at ``start`` + each bit of ``mask``."""
    total = np.zeros(len(mask))
    for bit in range(int(mask.max()).bit_length()):
        total += (mask >> bit & 1) * values.take(start + bit, mode="clip")
    return total


def _prefix_sums(
    values: FloatArray, block: IntArray, starts: IntArray, start: IntArray, length: IntArray
) -> FloatArray:
    """Sum ``length`` values from ``start``, the first unit of a block."""
    # Scaling each block keeps a huge one's rounding error out of the small ones after it.
    scale = np.maximum(np.maximum.reduceat(np.abs(values), starts), 1e-300)[block]
    running = np.cumsum(np.r_[0, values / scale])
    return (running[start + length] - running[start]) * scale[start]
