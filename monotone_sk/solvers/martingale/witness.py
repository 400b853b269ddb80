"""Find a θ that the test accepts, among the prefixes of an order of the free units."""

from __future__ import annotations

import numpy as np

from ..._typing import BoolArray, FloatArray, IntArray
from .criterion import Criterion
from .plane import FeasibleSet
from .tuning import Cell


class Prefixes:
    """The θ that switch on the first units of an order."""

    def __init__(self, order: IntArray, box: FeasibleSet) -> None:
        sizes = box.sizes[order]
        self.order, self._totals = order, np.cumsum(sizes)
        self._counts = self._totals if box.counted.all() else np.cumsum(sizes * box.counted[order])
        self._end = len(order)
        if len(box.harmable):
            harmed = np.cumsum(np.isin(order, box.harmable, kind="table"))
            self._end = int(np.searchsorted(harmed, box.max_harmed, side="right"))

    def best(
        self, criterion: Criterion, cell: Cell, rates: tuple[float, ...], floor: float = -np.inf
    ) -> tuple[float, int]:
        """The counted total and length of the longest in the cell that these rates accept.

        They are −inf and 0 if none has a counted total above ``floor``.
        """
        start = np.searchsorted(self._totals, cell.low)
        stop = min(np.searchsorted(self._totals, cell.high, side="right"), self._end)
        ends = start + np.flatnonzero(self._counts[start:stop] > floor)
        for rate in rates:
            if len(ends):
                rises: FloatArray = np.cumsum(criterion.steps(cell, rate, self.order)[self.order])
                ends = ends[~(rises[ends] < criterion.needed(cell, rate))]
        return (float(self._counts[ends[-1]]), int(ends[-1]) + 1) if len(ends) else (-np.inf, 0)


def witness(
    criterion: Criterion, box: FeasibleSet, order: IntArray, cells: list[Cell]
) -> BoolArray:
    """The units switched on in the best accepted prefix, or none. ``cells`` descend."""
    if len(box.harmable):
        allowed = box.allowed(-np.argsort(order).astype(float))
        order = order[np.argsort(~allowed[order], kind="stable")]
    prefixes, best, length = Prefixes(order, box), -np.inf, 0
    for cell in cells:
        if cell.high <= best:
            break
        best, length = max((best, length), prefixes.best(criterion, cell, cell.rates, best))
    theta = np.zeros(len(order), dtype=bool)
    theta[order[:length]] = True
    return theta
