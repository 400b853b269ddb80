"""Search for the values of the missing outcomes that leave the least evidence."""

from __future__ import annotations

import numpy as np

from ..._typing import BoolArray, FloatArray
from .fisher import FisherTest
from .residuals import Sample

_MOST_DOUBTFUL = 64
_MOST_CLUSTER_CELLS = 20_000
_MOST_UNIT_CELLS = 500_000
"""The doubtful units times the clusters, and times the units, may be this many."""
_ROUNDS = 4
_PROGRESS = 1e-6


class FillSearch:
    """Tries missing outcomes at their floor, at their cap, and at a typical value.

    A weight's sign tells which end lowers the straight statistic. But a value also moves the
    variance, through the slopes above all, so where the weight is small the other end can be worse.
    """

    def __init__(
        self,
        sample: Sample,
        weights: FloatArray,
        missing: BoolArray,
        floor: FloatArray,
        outcomes: FloatArray,
    ) -> None:
        """``outcomes`` holds the cap where one is ``missing``."""
        most = min(_MOST_CLUSTER_CELLS // len(sample.assigned), _MOST_UNIT_CELLS // len(weights))
        self.missing = units = np.flatnonzero(missing)
        order = np.argsort(np.abs(weights[units]), kind="stable")
        self._units = units = units[order[: min(most, _MOST_DOUBTFUL)]]
        self._ends = floor[self.missing], outcomes[self.missing]
        known = outcomes if missing.all() else outcomes[~missing]
        typical = np.quantile(known, 0.5, method="lower")
        low, high = floor[units], outcomes[units]
        self._choices = np.array([low, high, np.clip(typical, low, high)])

    def every_whole(self, theta: FloatArray, most: int) -> FloatArray | None:
        """θ with each choice of whole missing values, unless there are more than ``most``."""
        low, high = self._ends
        counts = np.minimum(high - low, most).astype(np.int64) + 1
        if np.log(counts).sum() > np.log(max(most, 1)):
            return None
        strides = np.cumprod(counts) // counts
        thetas = np.tile(theta, (counts.prod(), 1))
        thetas[:, self.missing] = low + np.arange(len(thetas))[:, None] // strides % counts
        return thetas

    def improve(self, test: FisherTest, theta: FloatArray) -> FloatArray:
        """θ with its missing values changed, for as long as that lowers the evidence."""
        for _ in range(_ROUNDS):
            choice, place = np.nonzero(self._choices != theta[self._units])
            if not place.size:
                break
            units, values = self._units[place], self._choices[choice, place]
            alone = np.tile(theta, (len(units) + 1, 1))
            alone[np.arange(len(units)), units] = values
            margins = test.margins(test.adjustment.residuals(alone))
            order = np.argsort(margins[:-1], kind="stable")
            order = order[margins[order] < margins[-1] - _PROGRESS]
            if not order.size:
                break
            # Each unit's best change, and then the best one, two, three... of them together.
            order = order[np.sort(np.unique(units[order], return_index=True)[1])]
            together = alone[np.full(len(order), -1)]
            made = np.tri(len(order), dtype=bool)
            together[:, units[order]] = np.where(made, values[order], theta[units[order]])
            theta = together[test.margins(test.adjustment.residuals(together)).argmin()]
        return theta
