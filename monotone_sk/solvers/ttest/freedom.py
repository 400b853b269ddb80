"""The degrees of freedom of a stratified t limit, which depend on θ through the strata's variances.

They are never more than the design's own, Satterthwaite's for equal variances, which hold for
every θ. So wherever the worst case moves θ, the limit covers that of a test whose critical value
was fixed before the outcomes. That test fails only if a small stratum holds much of the variance.
The variances at θ = Y guard against that, and `hidden_error_rate` where Y conceals it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from ..._typing import FloatArray
from .box import t_quantile
from .variance import Variance


@dataclass(frozen=True)
class Freedom:
    """Each stratum's own degrees of freedom, and its part of the variance if all were alike."""

    own: FloatArray
    spread: FloatArray
    alpha: float

    def quantile(self, variances: FloatArray | None = None) -> float:
        """The critical value for these parts of the variance, or the design's if that is larger."""
        parts = [x for x in (self.spread, variances) if x is not None and x.any()]
        freedom = min(1 / ((x / x.sum()) ** 2 / self.own).sum() for x in parts)
        return t_quantile(freedom, self.alpha)

    def hidden_error_rate(self, seen: FloatArray, possible: FloatArray) -> float:
        """How often the limit fails if any one stratum's part is ``possible``, and not ``seen``."""
        if not possible.any():
            return 0.0
        scale = max(seen.max(), possible.max())
        v, u = seen / scale, np.maximum(possible, seen) / scale
        noise = np.maximum((v**2 / self.own).sum() + (u**2 - v**2) / self.own, 1e-300)
        freedom = ((v.sum() + u - v) ** 2 / noise)[u > 0].min()
        return float(stdtr(max(freedom, self.own.min()), -self.quantile(seen)))


def quantile_for_any_imputation(
    variance: Variance, freedom: Freedom, high: FloatArray, spare: FloatArray
) -> float:
    """At least the critical value of every set of outcomes from high − spare to high.

    The degrees of freedom are (Σv)²/Σ(v²/own), so it takes a floor under the sum of the strata's
    parts v, and a ceiling over each.
    """
    own, starts = freedom.own, variance.starts
    # By the triangle inequality, around the middle imputation.
    parts = variance.by_block(high - spare / 2)
    radius = np.sqrt(variance.curvature @ spare**2) / 2
    least = max(np.sqrt(parts.sum()) - radius, 0) ** 2
    noise = ((parts**2 / own).sum() ** 0.25 + radius / own.min() ** 0.25) ** 4
    if variance.basis is None:
        # Around the mean of each stratum's complete rows, whose variance no imputation can lower.
        complete = spare == 0
        count = np.maximum(np.add.reduceat(complete, starts, dtype=np.intp), 1)
        top = high - np.repeat(
            np.add.reduceat(high * complete, starts) / count, variance.limit.sizes
        )
        least = max(least, variance.diagonal @ (complete * top**2))
        most = np.add.reduceat(variance.diagonal * np.maximum(top, spare - top) ** 2, starts)
        noise = min(noise, (most**2 / own).sum())
    fewest = max(own.min(), least**2 / max(noise, 1e-300))
    return max(t_quantile(fewest, freedom.alpha), freedom.quantile())
