"""In a small experiment, move the effect between units of either arm until θ is accepted.

With few clusters the randomization distribution is lumpy, and the margin has many local minima that
no pattern or gradient leads to. With more it is smoother, except around `outliers` or under a short
list of allocations.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from .fisher import FisherTest
from .patterns import AffectedUnits, Pattern, take_in_turn

MOST_SITES = 64
_SHUFFLES = 20
"""Random starts, for each place in the beam."""


class LocalSearch:
    """A beam search over exchanges between sites: the units, or if those are many, the clusters.

    A cluster's part is spread over its units in proportion to their slack.
    """

    def __init__(self, test: FisherTest, weights: FloatArray, everybody: AffectedUnits) -> None:
        outcomes, slack = everybody.outcomes, everybody.slack
        adjustment, units = test.adjustment, np.flatnonzero(slack)
        cluster, self._site = adjustment.sample.cluster, np.arange(len(units))
        if cluster is not None and len(units) > MOST_SITES:
            units = units[np.lexsort((outcomes[units], weights[units], cluster[units]))]
            self._site = np.unique(cluster[units], return_inverse=True)[1]
        self._affected = AffectedUnits(outcomes, units, slack[units], everybody.whole)
        self._slack: Array = np.bincount(self._site, slack[units])
        self._test = test
        self._treated = np.bincount(self._site, adjustment.sample.treated[units]) > 0
        # Very few clusters give the most local optima, and make the test cheapest.
        self._width = 10 if len(adjustment.sample.assigned) <= 12 else 2
        # The residuals are linear in θ, so an exchange costs the same however large the clusters.
        self._residuals = adjustment.residuals(outcomes)
        self._response = np.array(
            [adjustment.residuals(self._on_all(self._spread(e))) for e in np.eye(len(self._slack))]
        )

    def improve(self, thetas: Iterable[FloatArray], tolerance: float) -> Pattern | None:
        """A path to an accepted θ with the attributable effect of these, if one is found.

        It gives up when two rounds in a row lower the margin by less than ``tolerance``.
        """
        taken = ((self._affected.outcomes - theta)[self._affected.units] for theta in thetas)
        states: Array = np.array([np.bincount(self._site, row) for row in taken])
        states = np.vstack([states, self._emptied(states.sum(axis=1).max())])
        unit, seen, best, stalled = 1e-9 * states.max(), set[bytes](), np.inf, 0
        while True:
            # A state is each site's effect. Those met before, up to rounding, are dropped.
            keys = {key.tobytes(): i for i, key in enumerate(np.rint(states / unit).astype(int))}
            states = states[[i for key, i in keys.items() if key not in seen]]
            seen.update(keys)
            if not len(states):
                return None
            margins = self._margins_at(states)
            beam = states[np.argsort(margins, kind="stable")[: self._width]]
            if margins.min() <= 0:
                return self._affected.towards(self._spread(beam[0]))
            stalled = 0 if margins.min() < best - tolerance else stalled + 1
            if stalled > 1:
                return None
            best, states = min(best, margins.min()), np.vstack(list(map(self._exchanges, beam)))

    def _emptied(self, amount: float) -> FloatArray:
        """More starts: the treated sites give all their slack in turn, in shuffled orders."""
        keys = np.random.default_rng(0).random((_SHUFFLES * self._width, len(self._slack)))
        orders, states = np.argsort(keys - self._treated), np.empty_like(keys)
        np.put_along_axis(states, orders, take_in_turn(self._slack[orders], amount), axis=1)
        return states

    def _exchanges(self, taken: FloatArray) -> FloatArray:
        """Pair the sites that best give back some effect with those that best take more."""
        spare, identity, found = self._slack - taken, np.eye(len(taken)), []
        # A large exchange leaves a local minimum, and a small one settles into the next.
        sizes = taken.max() * np.array([1, 1 / 3, 1 / 12])
        for size in np.unique(np.ceil(sizes) if self._affected.whole else sizes):
            # Testing every pair would cost the square of the sites, so each side is ranked alone.
            givers = self._shortlist(taken, -np.minimum(taken, size))
            takers = self._shortlist(taken, np.minimum(spare, size))
            giver, taker = np.repeat(givers, len(takers)), np.tile(takers, len(givers))
            amount = np.minimum(np.minimum(taken[giver], spare[taker]), size)
            found.append(taken + amount[:, None] * (identity[taker] - identity[giver]))
        return np.vstack(found)

    def _shortlist(self, taken: FloatArray, change: FloatArray) -> IntArray:
        """The sites where this change alone leaves the least evidence, for its size."""
        able, most = np.flatnonzero(np.abs(change) > 1e-9 * taken.max()), 2 + self._width
        if len(able) <= most:
            return able
        margins = self._margins_at(np.vstack([taken, taken + np.diag(change)[able]]))
        return able[np.argsort((margins[1:] - margins[0]) / np.abs(change[able]))[:most]]

    def _margins_at(self, taken: FloatArray) -> FloatArray:
        return self._test.margins(self._residuals - taken @ self._response)

    def _spread(self, taken: FloatArray) -> FloatArray:
        return self._affected.slack * (taken / self._slack)[self._site]

    def _on_all(self, taken: FloatArray) -> FloatArray:
        values = np.zeros_like(self._affected.outcomes)
        values[self._affected.units] = taken
        return values
