"""P_Λ and the acceptance region in the paper's coordinates, for plots and for ``directions_``."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array, FloatArray
from .calibration import Threshold
from .inversion import Inversion
from .spillover import SpilloverStatistic


@dataclass(frozen=True)
class Geometry:
    """P_Λ = {m : directions @ m ≤ supports}, for m = (m₁, m₂, m₃) on the solvers' scale.

    With strata, m₃ is m₁² plus the variance over C, and each face holds for that m₃.
    """

    directions: FloatArray
    supports: FloatArray
    observed: FloatArray
    """m at θ = Y."""
    worst_case: FloatArray
    bound: float
    """The certified bound on m₁."""
    excess_range: FloatArray
    """Rows of (m₁, least m₂, greatest m₂), at up to 257 counts. These also limit the search."""
    scales: FloatArray
    """(N, L, C), such that m₁ = k/N, m₂ = m₁ + T/L and m₃ = m₁² + V/C."""
    threshold: Threshold

    def largest_accepted_m2(self, m1: Array, m3: Array) -> FloatArray:
        """The boundary of the acceptance region."""
        N, L, C = self.scales
        return m1 + self.threshold(np.maximum(m3 - m1**2, 0) * C, m1 * N, m1 * N) / L


def geometry_of(
    statistic: SpilloverStatistic, threshold: Threshold, inversion: Inversion
) -> Geometry:
    N, L, C = scales = statistic.moment_scales()
    rows = np.zeros((len(inversion.faces), 4))
    for row, face in zip(rows, inversion.faces, strict=True):
        to_weights = statistic.to_weights(face.tangent)
        on_m1, on_m2, on_m3 = np.linalg.solve(to_weights.T, face.weights)
        centre = to_weights[2, 0] * N / 2
        row[:] = on_m1, on_m2, max(on_m3, 0), face.value - on_m3 * centre**2
    rows /= np.linalg.norm(rows[:, :3], axis=1, keepdims=True)

    observed, worst_case = (
        np.array([0, p.excess / L, p.variance / C]) + (p.count / N) ** np.array([1, 1, 2])
        for p in (inversion.observed, inversion.worst_case)
    )
    least = np.cumsum(np.r_[0, np.sort(statistic.a)])
    counts = np.unique(np.linspace(0, len(statistic.a), 257).astype(int))
    excess = np.c_[0 * counts, least[counts], least[-1] - least[-1 - counts]]
    return Geometry(
        rows[:, :3],
        rows[:, 3],
        observed,
        worst_case,
        inversion.bound / N,
        counts[:, None] / N + excess / L,
        scales,
        threshold,
    )
