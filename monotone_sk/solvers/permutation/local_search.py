"""In a small experiment, move the effect between units of either arm until θ is accepted."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from .fisher import FisherTest
from .patterns import Donors, Pattern, fill

MOST_SITES = 64
_ROUNDS = 12
_SHUFFLES = 20
_PROGRESS = 1e-3
"""A smaller fall in the margin, which is in about standard errors, counts as none."""


class LocalSearch:
    """A beam search over exchanges between sites: the units, or if those are many, the clusters.

    A cluster's part is spread over its units in proportion to their room.
    """

    def __init__(
        self,
        test: FisherTest,
        weights: FloatArray,
        outcomes: FloatArray,
        room: FloatArray,
        whole: bool,
    ) -> None:
        adjustment, units = test.adjustment, np.flatnonzero(room)
        cluster, self._site = adjustment.sample.cluster, np.arange(len(units))
        if cluster is not None and len(units) > MOST_SITES:
            units = units[np.lexsort((outcomes[units], weights[units], cluster[units]))]
            self._site = np.unique(cluster[units], return_inverse=True)[1]
        self._everybody = Donors(outcomes, units, room[units], whole)
        self._room: Array = np.bincount(self._site, room[units])
        self._margins = test.margins
        self._treated = np.bincount(self._site, adjustment.sample.treated[units]) > 0
        # Very few clusters give the most local optima, and make the test cheapest.
        self._width = 10 if len(adjustment.sample.assigned) <= 12 else 2
        # The residuals are linear in θ, so an exchange costs the same however large the clusters.
        self._residuals = adjustment.residuals(outcomes)
        self._response = np.array(
            [adjustment.residuals(self._on_all(self._spread(e))) for e in np.eye(len(self._room))]
        )

    def improve(self, thetas: Iterable[FloatArray]) -> Pattern | None:
        """A path to an accepted θ with the attributable effect of these, if one is found."""
        taken = ((self._everybody.outcomes - theta)[self._everybody.units] for theta in thetas)
        states: Array = np.array([np.bincount(self._site, row) for row in taken])
        states = np.vstack([states, self._emptied(states.sum(axis=1).max())])
        unit, seen, best, stalled = 1e-9 * states.max(), set[bytes](), np.inf, 0
        for _ in range(_ROUNDS):
            keys = {key.tobytes(): i for i, key in enumerate(np.rint(states / unit).astype(int))}
            states = states[[i for key, i in keys.items() if key not in seen]]
            seen.update(keys)
            if not len(states):
                return None
            margins = self._judge(states)
            beam = states[np.argsort(margins, kind="stable")[: self._width]]
            if margins.min() <= 0:
                donors = self._everybody
                donors = replace(donors, room=donors.rounded(self._spread(beam[0])))
                return donors.pattern(donors.even)
            stalled = 0 if margins.min() < best - _PROGRESS else stalled + 1
            if stalled > 1:
                return None
            best, states = min(best, margins.min()), np.vstack(list(map(self._exchanges, beam)))
        return None

    def _emptied(self, amount: float) -> FloatArray:
        """More starts: the treated sites emptied in turn, in shuffled orders."""
        keys = np.random.default_rng(0).random((_SHUFFLES * self._width, len(self._room)))
        orders, states = np.argsort(keys - self._treated), np.empty_like(keys)
        np.put_along_axis(states, orders, fill(self._room[orders], amount), axis=1)
        return states

    def _exchanges(self, taken: FloatArray) -> FloatArray:
        """Pair the sites that best give back some effect with those that best take more."""
        spare, identity, found = self._room - taken, np.eye(len(taken)), []
        sizes = taken.max() * np.array([1, 1 / 3, 1 / 12])
        for size in np.unique(np.ceil(sizes) if self._everybody.whole else sizes):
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
        margins = self._judge(np.vstack([taken, taken + np.diag(change)[able]]))
        return able[np.argsort((margins[1:] - margins[0]) / np.abs(change[able]))[:most]]

    def _judge(self, taken: FloatArray) -> FloatArray:
        return self._margins(self._residuals - taken @ self._response)

    def _spread(self, taken: FloatArray) -> FloatArray:
        return self._everybody.room * (taken / self._room)[self._site]

    def _on_all(self, per_donor: FloatArray) -> FloatArray:
        values = np.zeros_like(self._everybody.outcomes)
        values[self._everybody.units] = per_donor
        return values
