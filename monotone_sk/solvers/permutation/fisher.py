"""The four steps together: Fisher's randomization test of any θ."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice

import numpy as np
from scipy.special import ndtri

from ..._typing import FloatArray
from .reference import Reference
from .residuals import Adjustment
from .scores import Scorer


@dataclass(frozen=True)
class FisherTest:
    """A θ's *margin* is how far its statistic passes the critical value. Above 0 rejects it."""

    adjustment: Adjustment
    scorer: Scorer
    reference: Reference
    alpha: float
    batch: int
    """How many θ are tested at once. They share one pass over the assignments."""

    def margins(self, residuals: FloatArray) -> FloatArray:
        """For each row of the clusters' residuals."""
        z, starts = -ndtri(self.alpha), range(0, len(residuals), self.batch)
        scores = (self.scorer(residuals[start : start + self.batch], z) for start in starts)
        return np.concatenate([self.reference.margins(part, self.alpha) for part in scores])

    def margins_of(self, thetas: Iterable[FloatArray]) -> FloatArray:
        """For each θ. Only one batch of them is held at a time."""
        left, found = iter(thetas), []
        while rows := list(islice(left, self.batch)):
            table = rows[0][None] if len(rows) == 1 else np.array(rows)
            found.append(self.margins(self.adjustment.residuals(table)))
        return np.concatenate(found)

    def p_value(self, theta: FloatArray) -> float:
        """With the scores of α = 0.05, so that it does not move with α."""
        return self.reference.p_value(self.scorer(self.adjustment.residuals(theta), -ndtri(0.05)))


def tolerance(at_zero: float) -> float:
    """A smaller fall in a margin counts as none. ``at_zero`` is the margin of θ = Y.

    Margins are in about standard errors. But one huge outcome shrinks all that the others can
    move, so the tolerance is also relative to the whole margin that there is to remove.
    """
    return 0.01 * min(at_zero, 1)
