"""Search for the values of the missing outcomes that leave the least evidence."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np

from ..._typing import BoolArray, FloatArray
from .fisher import FisherTest
from .residuals import Adjustment

_MOST_ALONE = 64
_MOST_CLUSTER_CELLS = 20_000
_MOST_UNIT_CELLS = 500_000
"""The outcomes that are changed alone, times the clusters and times the units, may be this many."""
_FEWEST_ALONE = 2
"""So many doubtful outcomes are changed alone however large the experiment is."""
_PROGRESS = 1e-6
"""A fall of less than this share of the margins is rounding error."""


class ImputationSearch:
    """Tries missing outcomes at their floor, at their cap, and at the median of the known ones.

    A weight's sign tells which end lowers the untilted statistic. But a value also moves the
    variance, through the slopes above all, so where the weight is small any value can be the worst.
    """

    def __init__(
        self,
        adjustment: Adjustment,
        weights: FloatArray,
        missing: BoolArray,
        floor: FloatArray,
        outcomes: FloatArray,
    ) -> None:
        """``outcomes`` holds the cap where one is ``missing``."""
        self.missing, units = missing, np.flatnonzero(missing)
        self._ends = floor[units], outcomes[units]
        known = outcomes if missing.all() else outcomes[~missing]
        median = floor.clip(np.quantile(known, 0.5, method="lower")).clip(max=outcomes)
        # The statistic moves by the weight times the change, and its standard error by about the
        # change squared over the residuals' norm. An outcome is doubtful if the second can win.
        norm = np.linalg.norm(adjustment.unit_residuals(np.where(missing, median, outcomes)))
        doubtful = missing & (np.abs(weights) * norm < 4 * weights.std() * (outcomes - floor))
        units = units[np.argsort(np.abs(weights[units]), kind="stable")]
        self._doubtful, self._median = units[doubtful[units]], median
        n_clusters = len(adjustment.sample.assigned)
        most = min(_MOST_ALONE, _MOST_CLUSTER_CELLS // n_clusters, _MOST_UNIT_CELLS // len(weights))
        self._units = units = np.union1d(units[:most], self._doubtful[:_FEWEST_ALONE])
        self._choices = np.array([floor[units], outcomes[units], median[units]])
        self.tries_each = bool(np.isin(self._doubtful, units).all())

    def every_whole(self, theta: FloatArray, most: int) -> FloatArray | None:
        """θ with each choice of whole missing values, unless there are more than ``most``."""
        low, high = self._ends
        counts = np.minimum(high - low, most).astype(np.int64) + 1
        if np.log(counts).sum() > np.log(max(most, 1)):
            return None
        # Row k holds the digits of k, where each missing outcome's base is its count of values.
        strides = np.cumprod(counts) // counts
        thetas = np.tile(theta, (counts.prod(), 1))
        thetas[:, self.missing] = low + np.arange(len(thetas))[:, None] // strides % counts
        return thetas

    def improve(self, test: FisherTest, theta: FloatArray) -> FloatArray:
        """θ with its missing values changed, for as long as that lowers the evidence."""
        while self._units.size:
            choice, place = np.nonzero(self._choices != theta[self._units])
            units, values = self._units[place], self._choices[choice, place]
            changes: list[tuple[Any, Any]] = list(zip(units, values, strict=True))
            # While one value at a distant cap sets the scale, moving another alone gains nothing.
            # So the most doubtful 8, 64, 512... go to the median together, at any size.
            sizes = 8 ** np.arange(1, np.log2(max(len(self._doubtful), 1)) / 3 + 1).astype(int)
            changes += [(self._doubtful[:k], self._median[self._doubtful[:k]]) for k in sizes]
            margins = test.margins_of(chain((_changed(theta, *each) for each in changes), [theta]))
            order = np.argsort(margins[:-1], kind="stable")
            order = order[margins[order] < margins[-1] - _PROGRESS * np.abs(margins).max()]
            if not order.size:
                break
            # The best change; or each unit's best, and the best two, three... of them together.
            alone = order[order < len(units)]
            alone = alone[np.sort(np.unique(units[alone], return_index=True)[1])]
            changes = [changes[order[0]]]
            changes += [(units[alone[:k]], values[alone[:k]]) for k in range(2, len(alone) + 1)]
            best = test.margins_of(_changed(theta, *each) for each in changes).argmin()
            theta = _changed(theta, *changes[best])
        return theta


def _changed(theta: FloatArray, units: Any, values: Any) -> FloatArray:
    theta = theta.copy()
    theta[units] = values
    return theta
