"""The largest t limit over a box, where every row has a weight of its own, of either sign.

The objective, Σ wθ + t·√(θᵀAθ), is convex, so it peaks at a corner: each row stays at ``high``
or makes one of a few moves. Around any point, θᵀAθ lies under a sum of one parabola a row, and
the root lies under its tangent. That gives a bound which splits over the rows. Frank–Wolfe steps
find the point with the best bound. Only moves that lose less than its slack can be optimal, and
a search over those, usually a handful, finds the exact maximum.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from .box import ROUNDING, BoxOptimum
from .variance import Variance

MAX_STEPS = 60
MAX_STAGES = 200
MAX_CELLS = 4_000_000


def maximize_weighted(
    variance: Variance,
    weights: FloatArray,
    high: FloatArray,
    low: FloatArray,
    spare: FloatArray | None = None,
) -> BoxOptimum:
    """Maximize the limit, less what the units with no outcome hold above their ``low``.

    ``spare`` is the part of each row's high − low that belongs to those units. For a given total
    they hold as little as they can, so a row keeps everything, all but ``spare``, or nothing.
    """
    step = (low - high)[None]
    gain, base = weights * step, float(weights @ high)
    scale = float(np.abs(weights) @ np.abs(high))
    if spare is not None:
        gain += spare
        base -= float(spare.sum())
        if np.any((spare > 0) & (spare < -step)):
            step, gain = np.r_[step, [-spare]], np.r_[gain, [(1 - weights) * spare]]
    problem = _Problem(variance, high, step, gain)
    bound, attained, move = problem.maximize()
    base += ROUNDING * (scale + abs(bound))
    return BoxOptimum(
        base + bound, base + attained, np.flatnonzero(move == 1), np.flatnonzero(move == 2)
    )


@dataclass(frozen=True)
class _Problem:
    """Move j of a row adds ``step[j − 1]`` to its θ and ``gain[j − 1]`` to the linear part."""

    variance: Variance
    high: FloatArray
    step: FloatArray
    gain: FloatArray

    @cached_property
    def slope(self) -> FloatArray:
        return self.variance.times(self.high)

    @cached_property
    def at_high(self) -> float:
        return float(self.variance.by_block(self.high).sum())

    def value(self, gain: Array | float, variance: Array | float) -> Array:
        return gain + self.variance.limit.t * np.sqrt(np.maximum(variance, 0))

    def corner(self, move: IntArray) -> tuple[FloatArray, FloatArray, float, float]:
        """The change δ in θ that these moves make, Aδ, their gain, and the variance there."""
        delta = _chosen(self.step, move)
        product = self.variance.times(delta)
        variance = self.at_high + delta @ (2 * self.slope + product)
        return delta, product, float(_chosen(self.gain, move).sum()), float(variance)

    def maximize(self) -> tuple[float, float, IntArray]:
        """An upper bound, the best value found, and its moves."""
        t, curvature = self.variance.limit.t, self.variance.curvature
        bend = curvature * self.step**2
        least_sd = max(1e-9 * np.sqrt(bend.max()), 1e-100)
        attained, best = float(self.value(0.0, self.at_high)), np.zeros(len(self.high), dtype=int)

        # A mixture of corners: its mean δ, (c − A)δ, mean gain, mean Σcδ², and relaxed variance.
        mean, concave = np.zeros((2, len(self.high)))
        mean_gain, mean_bend, relaxed = 0.0, 0.0, self.at_high
        bound, scores = np.inf, self.gain
        for _ in range(MAX_STEPS):
            sd = max(np.sqrt(max(relaxed, 0)), least_sd)
            tilt = 2 * (self.slope - concave)
            score = self.gain + t / (2 * sd) * (tilt * self.step + bend)
            top = np.maximum(score.max(axis=0), 0)
            tangent = float(top.sum() + t * (sd + (self.at_high + mean @ concave) / sd) / 2)
            if tangent < bound:
                bound, scores = tangent, score
            if bound <= attained * (1 + ROUNDING):
                return attained, attained, best
            if tangent <= self.value(mean_gain, relaxed) * (1 + 1e-9):
                break

            move = _best_moves(score)
            delta, product, gain, variance = self.corner(move)
            if (value := float(self.value(gain, variance))) > attained:
                attained, best = value, move
            way, turn = delta - mean, curvature * delta - product - concave
            more_bend = float(curvature @ delta**2) - mean_bend
            rise, fall = float(tilt @ way) + more_bend, float(way @ turn)
            share = _line_search(gain - mean_gain, t, relaxed, rise, fall)
            mean += share * way
            concave += share * turn
            mean_gain += share * (gain - mean_gain)
            mean_bend += share * more_bend
            relaxed += share * (rise - share * fall)

        found, move, complete = self._search(scores, bound, attained)
        if found > attained:
            attained, best = found, move
        return attained if complete else max(bound, attained), attained, best

    def _search(
        self, score: FloatArray, bound: float, incumbent: float
    ) -> tuple[float, IntArray, bool]:
        """The best corner that loses little under the tangent, and whether all such were tried."""
        move = _best_moves(score)
        _, product, base_gain, base_variance = self.corner(move)
        slope = self.slope + product
        step, gain, score = (
            np.r_[np.zeros((1, len(move))), table] - _chosen(table, move)
            for table in (self.step, self.gain, score)
        )
        rounding = 1e-9 * abs(bound)
        # A second move with the step of another is the same move.
        live = (-score <= bound - incumbent + rounding) & (step != 0)
        if len(step) == 3:
            live[2] &= (self.step[1] != 0) & (self.step[1] != self.step[0])

        # Rows of one kind are interchangeable, so an item says only how many of them move.
        rows = np.flatnonzero(live.any(axis=0))
        keys = np.r_[self.variance.features(rows), [self.high[rows]], step[:, rows], gain[:, rows]]
        order = np.lexsort(keys)
        rows, differs = rows[order], np.diff(keys[:, order], prepend=np.nan).any(axis=0)
        first = np.flatnonzero(differs)
        copies = np.diff(first, append=len(rows))
        option, kind = np.nonzero(live[:, rows[first]])
        order = np.argsort(-score[option, rows[first[kind]]], kind="stable")
        option, kind = option[order], kind[order]
        row = rows[first[kind]]
        step, gain, loss = step[option, row], gain[option, row], -score[option, row]

        counts = np.zeros((1, 0))
        gains, variances, lost = np.array([[base_gain], [base_variance], [0.0]])
        found, best, complete = float(self.value(base_gain, base_variance)), counts[0], True
        for item, i in enumerate(row):
            slack = bound - max(incumbent, found) + rounding - lost
            if loss[item] > slack[0]:
                break
            most = copies[kind[item]] - counts @ (kind[:item] == kind[item])
            most = np.minimum(most, slack // max(loss[item], 1e-3 * rounding / len(move), 1e-200))
            n_children = np.maximum(most + 1, 0).astype(int)
            if item == MAX_STAGES or n_children.sum() * (item + 4) > MAX_CELLS:
                complete = False
                break
            parent = np.repeat(np.arange(len(lost)), n_children)
            count = np.arange(len(parent)) - (np.cumsum(n_children) - n_children)[parent]

            alone, diagonal = (np.arange(len(move)) == i).astype(float), self.variance.diagonal[i]
            shared = diagonal * alone - self.variance.times(alone)
            tilt = 2 * (slope[i] - counts @ (step[:item] * shared[row[:item]]))
            change = count * step[item]
            variances = variances[parent] + change * (
                tilt[parent] + diagonal * step[item] - shared[i] * change
            )
            gains, lost = gains[parent] + count * gain[item], lost[parent] + count * loss[item]
            counts = np.column_stack([counts[parent], count])
            if (values := self.value(gains, variances)).max() > found:
                found, best = float(values.max()), counts[values.argmax()]

        start = first.copy()
        for item in np.flatnonzero(best).tolist():
            stop = start[kind[item]] + int(best[item])
            move[rows[start[kind[item]] : stop]] = option[item]
            start[kind[item]] = stop
        return found, move, complete


def _best_moves(score: FloatArray) -> IntArray:
    return np.where(score.max(axis=0) > 0, 1 + (score[-1] > score[0]), 0)


def _chosen(table: FloatArray, move: IntArray) -> FloatArray:
    return np.where(move == 2, table[-1], table[0]) * (move > 0)


def _line_search(gain: float, t: float, start: float, rise: float, fall: float) -> float:
    """The x from 0 to 1 that maximizes gain·x + t·√(start + rise·x − fall·x²)."""

    def grows(x: float) -> bool:
        return (
            2 * gain * max(start + x * (rise - x * fall), 0) ** 0.5 + t * (rise - 2 * x * fall) > 0
        )

    left, right = 0.0, 1.0
    if grows(right):
        return right
    for _ in range(50):
        middle = (left + right) / 2
        left, right = (middle, right) if grows(middle) else (left, middle)
    return right
