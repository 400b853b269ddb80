"""The polyhedron P_Λ, and the grid search for the largest Σθ that it lets the test accept.

Coordinates are the count k = Σθ, the excess T and the variance V. They generalize the paper's
(m₁, m₂, m₃), rescaled. Where k leaves out hidden units, T tells what they can add to Σθ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array, BoolArray, FloatArray, IntArray
from . import mincut
from .statistic import ROUNDING, Acceptance, Point, Statistic, Tangent

_SPLIT = 4
_CELLS_AT_ONCE = 512
_MAX_ROUNDS = 400


@dataclass(frozen=True)
class Face:
    """Every θ has weights·(k, T, V − slack(Σθ)) ≤ value. The last weight is not negative."""

    weights: FloatArray
    tangent: Tangent
    value: float
    touches: bool = True
    """False if a slow cut was left out, so that the face lies further out than it must."""


def support(
    statistic: Statistic, weights: FloatArray, tangent: Tangent, cuts: mincut.CutSettings
) -> tuple[Face, Point]:
    """f*(λ): the face of P_Λ in one direction, and a θ that touches it."""
    on_count, on_excess, on_variance = weights
    b = on_count + on_excess * statistic.a
    b[statistic.hidden] = on_excess * statistic.a[statistic.hidden]
    size = abs(on_count) * len(b) + abs(on_excess) * np.abs(statistic.a).sum()
    # Dividing by a tiny weight would overflow. The allowance for rounding covers its whole term.
    if on_variance * statistic.max_variance > 1e-3 * ROUNDING * size:
        centring = statistic.per_unit(tangent.slope)
        theta, short = mincut.maximize(b / on_variance + centring, statistic.form, cuts)
        size += on_variance * (4 * statistic.max_variance + tangent.constant)
    else:
        theta, short = b >= 0, 0.0
    point = statistic.evaluate(theta)
    value = weights @ (point.count, point.excess, tangent.at(point) + short)
    return Face(weights, tangent, float(value + ROUNDING * size), short == 0), point


class Polyhedron:
    """The faces found so far, with the exact range of T at each k."""

    def __init__(self, statistic: Statistic) -> None:
        self.faces: list[Face] = []
        self.max_variance = statistic.max_variance
        a = np.sort(np.delete(statistic.a, statistic.hidden))
        hidden = np.sort(statistic.a[statistic.hidden])
        falls, rises = -hidden[hidden < 0][::-1], hidden[hidden >= 0]
        outward = ROUNDING * (np.abs(a).sum() + np.abs(hidden).sum())
        self.least = np.cumsum(np.r_[0, a]) - (falls.sum() + outward)
        self.most = np.cumsum(np.r_[0, a[::-1]]) + (rises.sum() + outward)
        # What it adds to the least T to have 1, 2, ... hidden ones fewer, or more, than it has.
        self._fewer, self._more = np.cumsum(falls), np.cumsum(rises)
        self.n_negative = int(np.searchsorted(a, 0))
        self.resolution = 1e-6 * np.abs(a).max(initial=0) + 4 * outward

    def ones(self, low: IntArray, high: IntArray, stop: Array) -> tuple[IntArray, IntArray]:
        """The range of Σθ, where k is in [low, high] and T is at most ``stop``."""
        n_falling = len(self._fewer)
        if n_falling + len(self._more) == 0:
            return low, high
        spare = stop - self.least[np.clip(self.n_negative, low, high)]
        return (
            low + n_falling - np.searchsorted(self._fewer, spare, "right"),
            high + n_falling + np.searchsorted(self._more, spare, "right"),
        )

    def enclose(
        self, low: IntArray, high: IntArray, start: Array, stop: Array
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Clip cells [low, high] × [start, stop] of (k, T), and bound V over each.

        A cell that misses the polyhedron comes back with start > stop or with V < 0.
        """
        n_positive = len(self.most) - 1 - self.n_negative
        start = np.maximum(start, self.least[np.clip(self.n_negative, low, high)])
        stop = np.minimum(stop, self.most[np.clip(n_positive, low, high)])
        variance = np.full(len(low), self.max_variance)
        ones = self.ones(low, high, stop)
        for tangent in {face.tangent for face in self.faces}:
            table = np.array([(*f.weights, f.value) for f in self.faces if f.tangent is tangent])
            on_count, on_excess, on_variance, value = table.T[:, :, None]
            remainder = value - np.minimum(on_count * low, on_count * high)

            flat = on_variance[:, 0] == 0
            if flat.any():
                side = on_excess[flat]
                edge = remainder[flat] / np.where(side == 0, 1, side)
                start = np.maximum(start, np.where(side < 0, edge, -np.inf).max(axis=0))
                stop = np.minimum(stop, np.where(side > 0, edge, np.inf).min(axis=0))
                variance[((side == 0) & (edge < 0)).any(axis=0)] = -1

            remainder -= np.minimum(on_excess * start, on_excess * stop)
            height = (remainder[~flat] / on_variance[~flat]).min(axis=0, initial=np.inf)
            variance = np.minimum(variance, height + tangent.slack(*ones))
        return start, stop, variance

    def accepted_part(
        self, test: Acceptance, low: IntArray, high: IntArray, start: Array, stop: Array
    ) -> tuple[BoolArray, FloatArray, FloatArray]:
        """Whether each cell may hold an accepted point, and in what range of T."""
        start, stop, variance = self.enclose(low, high, start, stop)
        stop = np.minimum(stop, test.limit(variance, *self.ones(low, high, stop)))
        return (start <= stop) & (variance >= 0), start, stop

    def largest_count(self, test: Acceptance, lowest: int, highest: int) -> int:
        """The largest k in [lowest, highest] whose slice may hold an accepted point.

        Returns ``lowest`` − 1 if there is none. A cell is discarded only if its most favourable
        corner fails, so no tip of the accepted region is stepped over.
        """
        best = lowest - 1
        cells = np.array([[lowest], [highest], [self.least.min()], [self.most.max()]], dtype=float)
        for _ in range(_MAX_ROUNDS):
            cells = cells[:, cells[1] > best]
            if cells.shape[1] == 0:
                return best
            cells = cells[:, np.argsort(-cells[1], kind="stable")]
            batch, waiting = _split(cells[:, :_CELLS_AT_ONCE]), cells[:, _CELLS_AT_ONCE:]

            # One call tests the cells and, to prune those below, one point on top of each.
            low, high = batch[:2].astype(np.intp)
            probe = np.clip(self.least[high], batch[2], batch[3])
            both = np.concatenate([batch, [high, high, probe, probe]], axis=1)
            passes, start, stop = self.accepted_part(test, *both[:2].astype(np.intp), *both[2:])
            n = len(low)
            finest = passes[:n] & (low == high) & (stop - start <= self.resolution)[:n]
            best = int(high[finest | passes[n:]].max(initial=best))
            batch[2:] = start[:n], stop[:n]
            cells = np.concatenate([batch[:, passes[:n] & (high > best)], waiting], axis=1)
        return int(cells[1].max(initial=best))


def _split(cells: FloatArray) -> FloatArray:
    """Cut each cell into up to _SPLIT × _SPLIT that cover it."""
    low, high, start, stop = cells[:, :, None]
    steps = np.arange(_SPLIT + 1) / _SPLIT
    counts = np.ceil(low + (high + 1 - low) * steps)
    excesses = start * (1 - steps) + stop * steps
    cell, part = np.nonzero(counts[:, :-1] < counts[:, 1:])
    parts = np.empty((4, len(cell), _SPLIT))
    parts[0], parts[1] = counts[cell, part, None], counts[cell, part + 1, None] - 1
    parts[2], parts[3] = excesses[cell, :-1], excesses[cell, 1:]
    return parts.reshape(4, -1)
