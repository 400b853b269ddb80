"""The exposure statistic and its calibrations, which docs/theory/exposure.md derives.

Z_i = 1 when no cluster in i's neighbourhood is assigned, and π_i = P(Z_i = 1). The excess is
S = Σ (θ_i − θ̄)(π_i − Z_i), and its variance is taken as cᵀVc with c = θ − θ̄.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, BoolArray, FloatArray
from ...design import Assignment
from ..cuts.calibration import Chebyshev, Normal, Threshold
from ..cuts.statistic import Statistic, Tangent
from .variance import Exposure, covariance

CALIBRATIONS = ("corrected", "normal", "chebyshev")
_KNOTS = 9


class ExposureStatistic(Statistic):
    """The totals are Σθ/N and 1ᵀVθ."""

    def __init__(
        self,
        reach: csr_array,
        free: BoolArray,
        design: Assignment,
        calibration: str,
        max_memory_gb: float,
    ) -> None:
        self.exposure = exposure = Exposure(reach, design)
        self.free, self.n_units, self.calibration = free, len(free), calibration
        surprise = np.where(exposure.random, exposure.chance - exposure.unexposed, 0)
        self.a = (surprise - surprise.mean())[free]

        self.form, self.row_sums = covariance(exposure, free, calibration, max_memory_gb)
        self.v = self.row_sums[free]
        self.max_variance = float(self.row_sums.sum())  # 1ᵀV1, as |c| ≤ 1 and V ≥ 0
        self._least_v = np.cumsum(np.r_[0, np.sort(self.v)])

    def moments(self, theta: BoolArray) -> tuple[float, FloatArray]:
        totals = np.array([np.count_nonzero(theta) / self.n_units, self.v @ theta])
        return float(self.form.dot(theta) @ theta), totals

    def centring(self, totals: FloatArray) -> float:
        mean, cross = totals
        return float(2 * mean * cross - mean**2 * self.max_variance)

    def tangent(self, totals: FloatArray) -> Tangent:
        mean = float(totals[0])
        return Tangent(
            np.array([0, -2 * mean]), mean**2 * self.max_variance, partial(self._slack, mean)
        )

    def _slack(self, centre: float, low: Array, high: Array) -> FloatArray:
        """What moving θ̄ off ``centre`` can add: convex in θ̄ and in 1ᵀVθ, so largest at a corner."""
        shift = np.array([low, high])[:, None] / self.n_units - centre
        cross = np.array([self._least_v[low], self._least_v[-1] - self._least_v[-1 - high]])
        return np.max(shift * ((shift + 2 * centre) * self.max_variance - 2 * cross), axis=(0, 1))

    def per_unit(self, slope: FloatArray) -> FloatArray:
        return slope[0] / self.n_units + slope[1] * self.v

    def corrected(self, alpha: float) -> Normal:
        """Allow for the largest of the three steps by which the excess can move."""
        exposure, design = self.exposure, self.exposure.design
        chance = np.where(exposure.random, exposure.chance, 0)

        # One more assigned cluster exposes its neighbours, which may all have θ = 1. This step is
        # convex in θ̄, so interpolation overstates it.
        stays = design.to_clusters(np.where(design.informative, 1 - design.share, np.inf))
        ones, units = (exposure.reach.T @ x / stays for x in (chance * self.free, chance))
        counts = np.linspace(0, max(len(self.a), 1), _KNOTS)
        assigning = [np.max(ones - count / self.n_units * units, initial=0) for count in counts]

        # With fixed counts it displaces another, whose neighbours may all have θ = 0. That
        # part skews the safe way but widens the lattice, so its mean by variance is enough.
        weights = design.to_clusters(design.share * (1 - design.share)) * units**2
        displaced = weights @ units / max(weights.sum(), 1e-300)

        # One more unexposed unit brings its clump along, which may all have θ = 0, or θ = 1. The
        # clump is E[ΣZ | Z_i = 1] − E[ΣZ | Z_i = 0], a row sum of V over the variance of Z_i.
        per_variance = exposure.random / np.where(exposure.random, chance * (1 - chance), 1)
        of_zeros = _largest_likely(self.row_sums * per_variance, chance, alpha)
        of_ones = _largest_likely(
            self.form.row_sums * per_variance[self.free], chance[self.free], alpha
        )

        # No step may be smaller than at Y = θ, or an effect would lower the true θ's threshold.
        def jump(low: Array, high: Array) -> FloatArray:
            moving = np.interp(low, counts, assigning) + displaced * high / self.n_units
            sparing = np.maximum(of_zeros * high, of_ones * (self.n_units - low)) / self.n_units
            return np.maximum(moving, sparing)

        return Normal(alpha, jump)

    def threshold(self, alpha: float) -> Threshold:
        if self.calibration == "corrected":
            return self.corrected(alpha)
        return Normal(alpha) if self.calibration == "normal" else Chebyshev(alpha)


def _largest_likely(clumps: FloatArray, chance: FloatArray, alpha: float) -> float:
    """The largest clump, leaving out the top ones while their chances add up to at most α/10."""
    order = np.argsort(-clumps)
    return float(clumps[order][np.cumsum(chance[order]) > alpha / 10].max(initial=0))
