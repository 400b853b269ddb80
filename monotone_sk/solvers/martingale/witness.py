"""Find a θ that the test accepts, among the prefixes of an order of the free units."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..._typing import BoolArray, FloatArray, IntArray
from .plane import FeasibleSet, Plane, running_sums
from .tuning import Cell


class Rises(Protocol):
    """θ is accepted if its units' steps add up to what is needed, at every rate of its cell."""

    def needed(self, cell: Cell, rate: float) -> float: ...

    def steps(self, cell: Cell, rate: float, order: IntArray) -> FloatArray: ...


class Prefixes:
    """The θ that switch on the first units of an order. Arrays are indexed by their number."""

    def __init__(self, order: IntArray, box: FeasibleSet, plane: Plane | None = None) -> None:
        """A ``plane`` that gave the order may have its running totals already."""
        known = None if plane is None else plane.totals_along(order)
        self.order, self._totals = order, box.running_totals(order) if known is None else known
        self._counts = self._totals
        if not box.counted.all():
            self._counts = running_sums(box.sizes * box.counted, order)
        self._end = len(order)
        if len(box.harmable):
            harmed = np.flatnonzero(np.isin(order, box.harmable, kind="table"))
            self._end = int(harmed[box.max_harmed]) if len(harmed) > box.max_harmed else self._end

    def best(
        self, criterion: Rises, cell: Cell, rates: tuple[float, ...], floor: float = -np.inf
    ) -> tuple[float, int]:
        """The counted total and length of the longest in the cell that these rates accept.

        They are −inf and 0 if none has a counted total above ``floor``.
        """
        start = max(int(np.searchsorted(self._totals, cell.low)), 1)
        stop = min(np.searchsorted(self._totals, cell.high, side="right"), self._end + 1)
        lengths = start + np.flatnonzero(self._counts[start:stop] > floor)
        for rate in rates:
            if len(lengths):
                steps = criterion.steps(cell, rate, self.order)
                rises = running_sums(steps, self.order[: lengths[-1]])
                lengths = lengths[~(rises[lengths] < criterion.needed(cell, rate))]
        if not len(lengths):
            return -np.inf, 0
        return float(self._counts[lengths[-1]]), int(lengths[-1])

    def mix_to(self, criterion: Rises, cell: Cell, rate: float, limit: float) -> bool:
        """Whether two of them are found to mix to a point that passes the test at ``limit``.

        A plane is linear and lies above both, so then none can lower that limit.
        """
        counts = self._counts[: self._end + 1]
        if not 0 < (split := int(np.searchsorted(counts, limit))) < len(counts):
            return False
        rises = running_sums(criterion.steps(cell, rate, self.order), self.order[: self._end])
        left = 0
        for _ in range(2):  # Tangents from each side in turn approach the highest chord.
            slopes = (rises[split:] - rises[left]) / (counts[split:] - counts[left])
            right = split + int(slopes.argmax())
            left = int(((rises[right] - rises[:split]) / (counts[right] - counts[:split])).argmin())
        ends = [left, right]
        rise, total = (np.interp(limit, counts[ends], y[ends]) for y in (rises, self._totals))
        in_cell = self._counts is self._totals or total <= cell.high
        return bool(in_cell and limit >= cell.low and rise >= criterion.needed(cell, rate))


def witness(criterion: Rises, box: FeasibleSet, order: IntArray, cells: list[Cell]) -> BoolArray:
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
