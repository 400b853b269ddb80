"""In a small experiment, move the effect between clusters of either arm until θ is accepted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import FloatArray, IntArray
from .patterns import Donors, Pattern
from .residuals import Regression

MOST_CLUSTERS = 64
_ROUNDS = 12
_SHORTLIST = 4


class LocalSearch:
    """Greedy exchanges. A cluster's part is spread over its units in proportion to their room."""

    def __init__(
        self,
        regression: Regression,
        everybody: Donors,
        margins: Callable[[FloatArray], FloatArray],
    ) -> None:
        self._sample, self._everybody, self._margins = regression.sample, everybody, margins
        self._room = self._sample.totals(self._on_all(everybody.room))
        self._residuals = regression.residuals(everybody.outcomes)
        # The residuals are linear in θ, so an exchange costs the same however large the clusters.
        self._response = np.array(
            [regression.residuals(self._on_all(self._spread(e))) for e in np.eye(len(self._room))]
        )

    def improve(self, theta: FloatArray) -> Pattern | None:
        """A path to an accepted θ with the same attributable effect, if one is found."""
        taken = self._sample.totals(self._everybody.outcomes - theta)
        [margin] = self._judge(taken[None])
        for _ in range(_ROUNDS):
            moved = self._exchanges(taken)
            if not len(moved) or (margins := self._judge(moved)).min() >= margin - 1e-6:
                break
            taken, margin = moved[margins.argmin()], margins.min()
            if margin <= 0:
                break
        if margin > 0 or not taken.any():
            return None
        donors = self._everybody
        donors = replace(donors, room=donors.rounded(self._spread(taken)))
        return donors.pattern(donors.even)

    def _exchanges(self, taken: FloatArray) -> FloatArray:
        """Pair the clusters that best give back some effect with those that best take more."""
        spare, identity, found = self._room - taken, np.eye(len(taken)), []
        sizes = taken.max() * np.array([1, 1 / 3, 1 / 12])
        for size in np.unique(np.ceil(sizes) if self._everybody.whole else sizes):
            givers = self._shortlist(taken, -np.minimum(taken, size))
            takers = self._shortlist(taken, np.minimum(spare, size))
            giver, taker = (grid.ravel() for grid in np.meshgrid(givers, takers))
            amount = np.minimum(np.minimum(taken[giver], spare[taker]), size)
            moved = taken + amount[:, None] * (identity[taker] - identity[giver])
            found.append(moved[giver != taker])
        return np.vstack(found)

    def _shortlist(self, taken: FloatArray, change: FloatArray) -> IntArray:
        """The clusters where this change alone leaves the least evidence, for its size."""
        able = np.flatnonzero(np.abs(change) > 1e-9 * taken.max())
        if len(able) <= _SHORTLIST:
            return able
        margins = self._judge(np.vstack([taken, taken + np.diag(change)[able]]))
        return able[np.argsort((margins[1:] - margins[0]) / np.abs(change[able]))[:_SHORTLIST]]

    def _judge(self, taken: FloatArray) -> FloatArray:
        return self._margins(self._residuals - taken @ self._response)

    def _spread(self, taken: FloatArray) -> FloatArray:
        share = np.divide(taken, self._room, out=np.zeros_like(taken), where=self._room > 0)
        return self._everybody.room * self._sample.to_units(share)[self._everybody.units]

    def _on_all(self, per_donor: FloatArray) -> FloatArray:
        values = np.zeros_like(self._everybody.outcomes)
        values[self._everybody.units] = per_donor
        return values
