"""Bound the largest Σθ that a test accepts (the paper's Appendix C).

Each θ is a point (k, T, V): its count, the statistic's excess, and its variance.

1. A direction λ gives a face of a polyhedron around all the points, at the maximum of λ·(k, T, V).
   V is quadratic in θ. Its concave term is replaced by a tangent, which only raises it. What
   remains is supermodular, so a min-cut finds the maximum (Greig, Porteous and Seheult).
2. The points found so far span an inner hull. The next λ supports it where it comes closest to
   acceptance. This stops when the hull and the polyhedron agree.
3. Cells of (k, T) are refined, and one is discarded only if its most favourable corner is
   rejected. The largest count that survives is the bound.
4. Local search looks for an accepted θ near the bound, as a witness.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._typing import FloatArray
from .directions import InnerHull
from .local_search import best_accepted
from .mincut import CutSettings
from .polyhedron import Face, Polyhedron, support
from .statistic import Acceptance, Point, Tangent

MAX_EVALUATIONS = 60
"""Stopping early leaves the polyhedron larger, which is safe."""


@dataclass(frozen=True)
class Inversion:
    bound: int
    """No accepted θ has a larger k."""
    worst_case: Point
    """The best accepted θ that was found."""
    observed: Point
    """θ = Y, with the hidden units that make its excess least."""
    faces: list[Face]


def invert(
    test: Acceptance,
    cuts: CutSettings,
    directions: Callable[[Tangent], FloatArray] | None = None,
) -> Inversion:
    """Certify a bound, with adaptive Λ or with the ``directions`` in (k, T, V) at a tangent."""
    statistic = test.statistic
    n_counted = statistic.n_counted
    observed = statistic.least_excess_at(n_counted)
    settled = test.margin(observed) >= 0
    if settled and (directions is None or n_counted == 0):
        return Inversion(n_counted, observed, observed, [])

    # A first guess: the units that add least to the excess, as many as the limit at Y allows.
    polyhedron = Polyhedron(statistic)
    limit = test.limit(observed.variance, observed.n_ones, observed.n_ones)
    guess = statistic.least_excess_at(int(np.flatnonzero(polyhedron.least <= limit).max()))
    # With hidden units, θ = Y is not the only point with its count.
    highest = n_counted if len(statistic.hidden) else n_counted - 1

    hull = InnerHull(test)
    for point in (statistic.evaluate(np.zeros_like(guess.theta)), observed, guess):
        hull.add(point)
    if directions is None:
        bound = _refine(test, polyhedron, hull, highest, cuts)
    else:
        tangent = statistic.tangent(guess.totals)
        polyhedron.faces += [
            support(statistic, weights, tangent, cuts)[0] for weights in directions(tangent)
        ]
        bound = n_counted if settled else polyhedron.largest_count(test, 1, highest)

    worst_case = best_accepted(test, hull.points, bound)
    return Inversion(max(bound, worst_case.count), worst_case, observed, polyhedron.faces)


def _refine(
    test: Acceptance, polyhedron: Polyhedron, hull: InnerHull, bound: int, cuts: CutSettings
) -> int:
    """Add faces until the polyhedron and the hull inside it allow the same count."""
    tried = set()
    while bound > 0 and len(polyhedron.faces) < MAX_EVALUATIONS:
        target = hull.best_mixture(bound)
        if target.margin >= 0:
            break
        # Newton's steps down to the smallest count that the hull rejects and the faces do not.
        while (count := target.first_refuted()) < target.count:
            lower = hull.best_mixture(count)
            if lower.margin >= 0 or polyhedron.largest_count(test, count, count) < count:
                break
            target = lower
        if (target.count, len(hull.points)) in tried:
            break
        tried.add((target.count, len(hull.points)))

        face, point = support(test.statistic, target.weights, target.tangent, cuts)
        polyhedron.faces.append(face)
        hull.add(point)
        bound = polyhedron.largest_count(test, 1, bound)
    return bound
