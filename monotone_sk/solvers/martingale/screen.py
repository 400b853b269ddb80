"""Rule out the cells that are far from the answer, at no cost for each."""

from __future__ import annotations

import numpy as np

from .evalue import StakeMatrix
from .plane import FeasibleSet, Plane
from .tuning import Cell


class Screen:
    """A plane over F for every k and λ at once: its linear part, plus the most that Σψ can be.

    On the box, −λk·load ≤ u ≤ λ·(the free units' stakes), and
    ψ_p(u) ≤ u²/2·min(1/4, p(1 − p)·exp|u|).
    """

    def __init__(self, matrix: StakeMatrix, box: FeasibleSet) -> None:
        surprise = matrix.treated - matrix.chance
        self.plane = Plane(matrix.rows @ surprise / -matrix.n_orders, box)
        self._matrix = matrix
        self._drift = float(matrix.load @ surprise) / matrix.n_orders
        self._largest = float(matrix.load.max())
        noise = np.subtract(1, matrix.chance, out=surprise)
        noise *= matrix.chance
        free = np.bincount(matrix.rows.indices, matrix.rows.data, len(noise))
        self._squares = np.array(
            [[u @ u / 4, np.einsum("i,i,i", noise, u, u)] for u in (matrix.load, free)]
        )

    def rules_out(self, cell: Cell, floor: float) -> bool:
        """Whether every θ of the cell whose counted total passes ``floor`` is rejected."""
        linear = self.plane.most_rise(cell, floor) + cell.centre * self._drift
        plain, weighted = cell.centre**2 * self._squares[0] + self._squares[1]
        for rate in cell.rates:
            squares = min(plain, weighted * np.exp(min(rate * self._largest, 700)))
            most = rate * linear + rate**2 * squares / (2 * self._matrix.n_orders)
            if most + self._matrix.rounding(rate) < -cell.level:
                return True
        return False
