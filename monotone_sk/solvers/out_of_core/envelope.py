"""A plane over F for every k and λ, from the sums of the two passes; and its inversion.

With u = λ(Kθ − kL) and ψ(u) = log(1 − p + p·eᵘ) − pu, F = Σ ψ(u) − Σ u·(X − p). Each ψ is convex
in Kθ, which is from 0 to G, so it lies under its chord. Hubs get that chord. On other turns, ψ is
first raised to κ·w·u²/2, whose chord is a polynomial in k and λ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..._typing import BoolArray, FloatArray, IntArray
from ..martingale.plane import FeasibleSet, Plane
from ..martingale.tuning import Cell
from ..martingale.witness import witness

_EPSILON = float(np.finfo(float).eps)
LARGEST_CURVATURE = 0.25


def _growth(u: FloatArray | float) -> FloatArray:
    """h(u) = 2(eᵘ − 1 − u)/u². Since |ψ‴| ≤ ψ″, ψ(u) ≤ p(1 − p)·h(|u|)·u²/2."""
    u = np.maximum(u, 1e-3)  # A larger u is safe, and does not cancel.
    with np.errstate(over="ignore"):
        return 2 * (np.expm1(u) - u) / u**2


def curvatures(chance: FloatArray, most: FloatArray) -> FloatArray:
    """A w for which ψ(u) ≤ w·u²/2 up to |u| = ``most``. Hoeffding's 1/4 serves for any u."""
    variance = chance * (1 - chance)
    return np.minimum(variance * _growth(np.minimum(most, 700)), LARGEST_CURVATURE)


@dataclass(frozen=True)
class TurnSums:
    """Over the turns of all orders."""

    n_orders: int
    n_terms: int
    """At least the number of additions behind any one term of a plane's height."""
    total_load: float
    drift: float
    """ΣL(X − p)."""
    squares: list[float]
    """ΣwL² and ΣwG², without the hubs."""
    usual_rate: float
    """Each w holds up to |u| = L times this."""
    largest_load: float
    """Without the hubs, or the turns whose w holds for any u."""
    hubs: IntArray
    hub_load: FloatArray
    hub_most: FloatArray
    hub_chance: FloatArray

    def curvature(self, k: float, rate: float) -> float:
        """κλ²/2. As G ≤ L, |u| ≤ λL·max(k, 1 − k); and for s > t, h(sL)/h(tL) rises with L."""
        reached = _growth(rate * max(k, 1 - k) * self.largest_load)
        allowed = _growth(min(self.usual_rate * self.largest_load, 700))
        return float(rate**2 / 2 * np.maximum(reached / allowed, 1) * (1 + 1e-9))

    def hub_ends(self, k: float, rate: float) -> FloatArray:
        """Each hub's ψ where Kθ is 0, and where it is G."""
        p = self.hub_chance
        u = rate * (np.outer([0, 1], self.hub_most) - k * self.hub_load)
        return np.logaddexp(np.log1p(-p), np.log(p) + u) - p * u

    def needed(self, cell: Cell, rate: float, at_zero: FloatArray) -> float:
        """How far the plane must rise from θ = 0, less more than rounding can have moved it."""
        k, curvature = cell.centre, self.curvature(cell.centre, rate)
        start = rate * k * self.drift + curvature * k**2 * self.squares[0] + at_zero.sum()
        size = 4 * (rate * self.total_load + curvature * sum(self.squares)) + 100
        return float(-cell.level - (start + _EPSILON * self.n_terms * size) / self.n_orders - 1e-9)


@dataclass(frozen=True)
class Envelope:
    """The sums of both passes. Rows are the free units, each at the most that its θ can be."""

    turns: TurnSums
    a: FloatArray
    b: FloatArray
    c: FloatArray
    on_hubs: csr_array

    def plane(self, cell: Cell, rate: float) -> tuple[FloatArray, float]:
        """The steps of a plane over F − F(0), and how far it must rise for θ to be accepted."""
        turns, k = self.turns, cell.centre
        at_zero, at_most = turns.hub_ends(k, rate)
        slopes = (at_most - at_zero) / np.where(turns.hub_most > 0, turns.hub_most, 1)
        steps = turns.curvature(k, rate) * (self.b - 2 * k * self.c) - rate * self.a
        return (steps + self.on_hubs @ slopes) / turns.n_orders, turns.needed(cell, rate, at_zero)

    def rules_out(self, cell: Cell, rate: float, rise: float) -> bool:
        """Whether a θ whose linear part is ``rise`` is rejected, however high each chord is."""
        turns = self.turns
        highest = turns.hub_ends(cell.centre, rate).max(axis=0)
        chords = turns.curvature(cell.centre, rate) * turns.squares[1] / turns.n_orders
        return rate * rise + chords < turns.needed(cell, rate, highest)

    def invert(self, cells: list[Cell], box: FeasibleSet) -> tuple[float, BoolArray]:
        """Certify a bound on the counted total, and find an accepted θ, going down the cells."""
        floor = _Floor(self.a / -self.turns.n_orders, self.turns.drift / self.turns.n_orders)
        linear, bound, first = Plane(floor.slopes, box), 0.0, None
        cells = cells[::-1]
        for index, cell in enumerate(cells):
            if cell.high <= bound:
                break
            rise = linear.most_rise(cell, bound)
            if rise == -np.inf or any(self.rules_out(cell, rate, rise) for rate in cell.rates):
                continue
            limit = cell.high
            for rate in cell.rates:
                steps, needed = self.plane(cell, rate)
                if (limit := Plane(steps, box).limit(needed, cell, limit)) <= bound:
                    break
            if box.binary:
                limit = float(np.floor(limit + 1e-6))
            if limit > bound:
                bound, first = limit, index if first is None else first
        if first is None:
            return bound, np.zeros(len(box.sizes), dtype=bool)
        order = np.argsort(-floor.slopes / box.sizes, kind="stable")
        return bound, witness(floor, box, order, cells[first:])


@dataclass(frozen=True)
class _Floor:
    """F without ψ, which is never negative. What it accepts, the test accepts."""

    slopes: FloatArray
    drift: float

    def needed(self, cell: Cell, rate: float) -> float:
        return -cell.level - rate * cell.centre * self.drift

    def steps(self, cell: Cell, rate: float, order: IntArray) -> FloatArray:
        return rate * self.slopes
