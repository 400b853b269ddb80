"""Bound the largest Σθ that the test accepts, going down the cells."""

from __future__ import annotations

from functools import cache

import numpy as np

from ..._typing import BoolArray, FloatArray, IntArray
from .criterion import Criterion
from .plane import FeasibleSet, Plane
from .screen import Screen
from .tuning import Cell
from .witness import Prefixes, witness

MAX_PASSES = 60
"""For one cell and one λ. Stopping early leaves the plane higher, which is safe."""
TOLERANCE = 1e-3
"""The share of the bound that is not worth more passes."""


def invert(criterion: Criterion, box: FeasibleSet) -> tuple[float, BoolArray]:
    """A counted total that no accepted θ passes, and the free units of an accepted θ near it."""
    screen, cells = Screen(criterion.matrix, box), criterion.cells[::-1]
    order: IntArray | None = None
    bound, best_order, favourite, ruled_out = 0.0, None, 0, set()
    for cell in cells:
        if cell.high <= bound:
            break
        if screen.rules_out(cell, bound):
            if best_order is None:
                ruled_out.add(cell)
            continue
        if order is None:
            order = screen.plane.ranking(cell, cell.high)[0]
        # The λ that did best in the last cell goes first, and often settles this one.
        limit, start = float(np.floor(cell.high)) if box.binary else cell.high, order
        indices = np.roll(np.arange(len(cell.rates)), -min(favourite, len(cell.rates) - 1))
        for tried, index in enumerate(indices):
            rates = [cell.rates[i] for i in indices[tried:]]
            found, reached = _descend(criterion, box, cell, rates, start, bound, limit)
            if found < limit:
                limit, order, favourite = found, reached, int(index)
            if limit <= bound:
                break
        if limit > bound:
            bound, best_order = limit, order
        elif best_order is None:
            ruled_out.add(cell)
    if best_order is None:
        return bound, np.zeros(len(box.sizes), dtype=bool)
    open_cells = [cell for cell in cells if cell not in ruled_out]
    return bound, witness(criterion, box, best_order, open_cells)


def _descend(
    criterion: Criterion,
    box: FeasibleSet,
    cell: Cell,
    rates: list[float],
    start: IntArray,
    floor: float,
    limit: float,
) -> tuple[float, IntArray]:
    """Lower the cell's limit by Frank–Wolfe steps toward the plane of least norm.

    It uses the first of the ``rates`` that are left to try. Returns the limit, and the order whose
    prefixes came nearest to it.
    """
    matrix, rate = criterion.matrix, rates[0]
    order = best_order = start
    plane, reached, ceiling = None, -np.inf, limit
    prices: FloatArray | float = 0.0

    def needed(rate: float) -> float:
        return criterion.needed(cell, rate) - matrix.rounding(rate)

    def settled() -> bool:
        return limit <= floor or limit - reached <= TOLERANCE * max(box.observed - limit, 0)

    @cache
    def next_rate_empties_cell() -> bool:
        if len(rates) == 1:
            return False
        first_plane = Plane(criterion.steps(cell, rates[1], start), box)
        return first_plane.limit(needed(rates[1]), cell, np.inf) == -np.inf

    def futile(prefixes: Prefixes) -> bool:
        """Whether this rate cannot lower the limit, or cannot empty a cell that the next will."""
        target = max(np.ceil(cell.low), floor + 1) if next_rate_empties_cell() else ceiling
        return target <= limit and prefixes.mix_to(criterion, cell, rate, target)

    for _ in range(MAX_PASSES):
        steps = criterion.steps(cell, rate, order)
        if not matrix.separable:
            prefixes = Prefixes(order, box, plane)
            attained = prefixes.best(criterion, cell, (rate,), reached)[0]
            if attained > reached:
                reached, best_order = attained, order
            if settled() or (plane is not None and futile(prefixes)):
                break
        if plane is not None:
            toward = steps - plane.steps
            if not (gain := (prices - plane.slopes) @ toward) > 0:
                break
            steps = plane.steps + min(gain / (toward**2 / box.sizes).sum(), 1) * toward
        plane = Plane(steps, box)
        limit = plane.limit(needed(rate), cell, limit)
        if box.binary:
            limit = float(np.floor(limit + 1e-6))
        order, prices = plane.ranking(cell, limit)
        if matrix.separable or settled():
            break
    return limit, order if reached == -np.inf else best_order
