"""Where few whole θ lie below the bound, test every one, so that the search cannot miss."""

from __future__ import annotations

import numpy as np

from ..._typing import FloatArray
from .fisher import FisherTest
from .problem import SearchSpace

MOST_CELLS = 2**25
"""The θ that are tested, times the assignments that each is compared over."""
_LARGEST_BOUND = 100


def least_accepted(
    test: FisherTest, space: SearchSpace, bound: int
) -> tuple[int, FloatArray] | None:
    """The least effect below ``bound`` that an accepted θ has, and that θ.

    It is None if there is no such θ, or if they are too many to list.
    """
    # Where assignments are few, the cost is that of the residuals and scores.
    most = MOST_CELLS // max(test.reference.n_assignments, 8 * len(space.slacks[0]))
    for effect, thetas in enumerate(_by_effect(space, bound, most)):
        margins = test.margins(test.adjustment.residuals(thetas))
        if margins.min() <= 0:
            return effect, thetas[margins.argmin()]
    return None


def _by_effect(space: SearchSpace, bound: int, most: int) -> list[FloatArray]:
    """The θ with an effect of 0, 1, … below ``bound``; or nothing, if more than ``most``."""
    if not 0 < bound <= _LARGEST_BOUND:
        return []
    start, slack = space.imputations[0], space.slacks[0]
    thetas = start[None] if space.imputer is None else space.imputer.every_whole(start, most)
    if thetas is None:
        return []
    floor, units = start - slack, np.arange(len(start))
    found, last = [thetas], np.zeros(len(thetas), dtype=int)
    while len(found) < bound:
        # Each θ comes from one with an effect of one less.
        # Units are lowered in their order, so that each θ is reached once.
        rows, last = np.nonzero((thetas > floor) & (slack > 0) & (units >= last[:, None]))
        if sum(map(len, found)) + len(rows) > most:
            return []
        thetas = thetas[rows]
        thetas[np.arange(len(rows)), last] -= 1
        found.append(thetas)
    return found
