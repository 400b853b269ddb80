"""The four steps together: Fisher's randomization test of any θ."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from ..._typing import FloatArray
from .patterns import Pattern
from .resampling import Reference
from .residuals import Adjustment
from .scores import Scorer


@dataclass(frozen=True)
class FisherTest:
    adjustment: Adjustment
    scorer: Scorer
    reference: Reference
    alpha: float
    batch: int
    """How many θ are tested at once."""

    def margins(self, residuals: FloatArray) -> FloatArray:
        """For each row, how far the statistic passes its critical value. Above 0 rejects."""
        z, starts = -ndtri(self.alpha), range(0, len(residuals), self.batch)
        scores = (self.scorer(residuals[start : start + self.batch], z) for start in starts)
        return np.concatenate([self.reference.margins(part, self.alpha) for part in scores])

    def along(self, points: Sequence[tuple[Pattern, float]]) -> FloatArray:
        """The margins at some amounts along some patterns."""
        parts = (points[start : start + self.batch] for start in range(0, len(points), self.batch))
        thetas = ([pattern.theta(amount) for pattern, amount in part] for part in parts)
        tables = (rows[0][None] if len(rows) == 1 else np.array(rows) for rows in thetas)
        return np.concatenate([self.margins(self.adjustment.residuals(t)) for t in tables])

    def p_value(self, theta: FloatArray) -> float:
        """With the scores of α = 0.05, so that it does not move with α."""
        return self.reference.p_value(self.scorer(self.adjustment.residuals(theta), -ndtri(0.05)))
