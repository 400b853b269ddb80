"""The largest Σθ that a plane over F lets the test accept."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import Array, BoolArray, FloatArray, IntArray
from .tuning import Cell


def running_sums(values: FloatArray, order: IntArray) -> FloatArray:
    """The sums of the first 0, 1, 2, ... values in this order."""
    sums = np.zeros(len(order) + 1)
    np.cumsum(values.take(order), out=sums[1:])
    return sums


@dataclass(frozen=True)
class FeasibleSet:
    """The θ that are allowed, over the free units."""

    sizes: FloatArray
    """The most that each θ can be."""
    counted: BoolArray
    """Whether it is part of the total that is bounded. The others only enter the test."""
    harmable: IntArray
    """The units whose θ is above Y unless it is 0. They have size 1, and all or none count."""
    max_harmed: int
    binary: bool

    @cached_property
    def observed(self) -> float:
        """The counted total at θ = Y."""
        return float(self.sizes.sum(where=self.counted) - self.counted[self.harmable].sum())

    @cached_property
    def _equal_totals(self) -> FloatArray | None:
        equal = len(self.sizes) and np.all(self.sizes == self.sizes[0])
        return running_sums(self.sizes, np.arange(len(self.sizes))) if equal else None

    def running_totals(self, order: IntArray) -> FloatArray:
        """The running sums of the sizes. If those are all equal, the order does not matter."""
        if self._equal_totals is None:
            return running_sums(self.sizes, order)
        return self._equal_totals[: len(order) + 1]

    def allowed(self, slopes: FloatArray) -> BoolArray:
        """All units, less the harmable ones that are not among the steepest ``max_harmed``."""
        allowed = np.ones(len(slopes), dtype=bool)
        if (spare := len(self.harmable) - self.max_harmed) > 0:
            flattest = np.argpartition(slopes[self.harmable], spare - 1)[:spare]
            allowed[self.harmable[flattest]] = False
        return allowed


class _Curve:
    """The most that some units add to a plane, as a concave function of their total."""

    def __init__(
        self, among: BoolArray, steps: FloatArray, slopes: FloatArray, box: FeasibleSet
    ) -> None:
        units = np.flatnonzero(among)
        descending = -slopes if len(units) == len(slopes) else -slopes[units]
        order = np.argsort(descending)
        self.units = units = order if len(units) == len(slopes) else units[order]
        self._slopes = slopes
        self.totals, self.gains = box.running_totals(units), running_sums(steps, units)
        self.most = float(self.totals[-1])
        self.peak = float(self.totals[np.count_nonzero(descending < 0)])

    def at(self, totals: Array) -> FloatArray:
        return np.interp(totals, self.totals, self.gains)

    def best_total(self, low: Array | float, high: Array | float) -> FloatArray:
        return np.asarray(np.clip(self.peak, low, high))

    def slope_at(self, total: float) -> float:
        if not len(self.units):
            return 0.0
        return float(self._slopes[self.units[np.searchsorted(self.totals[1:-1], total)]])


class Plane:
    """F(θ) ≤ F(0) + Σ steps·θ/sizes, on the whole box. One that is not finite rules out nothing."""

    def __init__(self, steps: FloatArray, box: FeasibleSet) -> None:
        self.steps, self.slopes, self._box = steps, steps / box.sizes, box
        self._finite = bool(np.isfinite(self.slopes).all())
        self._allowed = box.allowed(self.slopes)
        self._counted, self._others = (
            _Curve(self._allowed & kind, steps, self.slopes, box)
            for kind in (box.counted, ~box.counted)
        )

    def totals_along(self, order: IntArray) -> FloatArray | None:
        """The running totals of this order, if it is the one that the plane has summed."""
        return self._counted.totals if order is self._counted.units else None

    def _range(self, cell: Cell) -> tuple[float, float]:
        """Of the counted total, in the cell. It is empty if no allowed θ is in the cell."""
        # The sums behind `most` are rounded, and θ = Y may lie on the edge of a cell.
        low = cell.low * (1 - 1e-9)
        return max(low - self._others.most, 0), min(cell.high, self._counted.most)

    def most_rise(self, cell: Cell, floor: float) -> float:
        """At least the plane's height over the θ of the cell that count for ``floor`` or more."""
        least, most = self._range(cell)
        if (least := max(least, floor)) > most:
            return -np.inf
        counted, others = self._counted, self._others
        rise = counted.at(counted.best_total(least, most))
        rise += others.at(others.best_total(cell.low - most, cell.high - least))
        return float(rise) if self._finite else np.inf

    def limit(self, needed: float, cell: Cell, ceiling: float) -> float:
        """The largest counted total, up to ``ceiling``, at which the plane rises by ``needed``."""
        counted, others = self._counted, self._others
        least, most = self._range(cell)
        if least > (most := min(most, ceiling)):
            return -np.inf
        # The rise is linear between these totals.
        knots = counted.totals[slice(*np.searchsorted(counted.totals, [least, most]))]
        if others.most:
            knots = np.sort(np.r_[knots, cell.low - others.totals, cell.high - others.totals])
        knots = np.r_[least, knots[(knots > least) & (knots < most)], most]
        rest = others.best_total(cell.low - knots, cell.high - knots)
        excess = counted.at(knots) + others.at(rest) - needed
        if not (self._finite and np.isfinite(excess).all()) or excess[-1] >= 0:
            return most
        if not len(passing := np.flatnonzero(excess >= 0)):
            return -np.inf
        i = passing[-1]
        return float(knots[i] + (knots[i + 1] - knots[i]) * excess[i] / (excess[i] - excess[i + 1]))

    def ranking(self, cell: Cell, limit: float) -> tuple[IntArray, FloatArray | float]:
        """The units, with those chosen at ``limit`` first; and the prices taken off their slopes.

        A price is the multiplier of a constraint: the counted total, the cell, or ``max_harmed``.
        """
        box, counted, others = self._box, self._counted, self._others
        if len(counted.units) == len(self.steps):
            return counted.units, 0.0
        total = max(limit, self._range(cell)[0])
        rest = float(others.best_total(cell.low - total, cell.high - total))
        other_price = 0.0 if rest == others.peak else others.slope_at(rest)
        prices = np.where(box.counted, counted.slope_at(total), other_price)
        if not self._allowed.all():
            barred = self.slopes[~self._allowed].max()
            prices[box.harmable] = np.maximum(prices[box.harmable], barred)
        return _sorted_by(prices - self.slopes, ~self._allowed), prices


def _sorted_by(key: FloatArray, tie_break: BoolArray) -> IntArray:
    """`np.lexsort`, which is slow, but only on the units that a quick sort leaves tied."""
    order = np.argsort(key)
    tied = np.diff(key[order]) == 0
    places = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    units = np.sort(order[places])
    order[places] = units[np.lexsort((tie_break[units], key[units]))]
    return order
