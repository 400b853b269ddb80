"""W_spill under a design, and its calibrations.

Let g = Kθ, summed within clusters. Stratum s has N_s clusters and treats the share f_s. The
excess is T = Σ (X_c − f_s)·g_c, or L·(W − EW) under complete randomization. Its variance is
Σ c_s·(q_s − t_s²/N_s), where t_s and q_s are the stratum's sums of g and g², and
c_s = f_s(1 − f_s)·N_s/(N_s − 1).
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, BoolArray, FloatArray
from ...design import Assignment
from ..cuts.calibration import Bentkus, Chebyshev, Normal, Threshold
from ..cuts.forms import Gram
from ..cuts.kernel import pool_columns
from ..cuts.polyhedron import Face
from ..cuts.statistic import Statistic, Tangent

CALIBRATIONS = ("corrected", "normal", "chebyshev", "bentkus")


class SpilloverStatistic(Statistic):
    """``columns`` holds the free units' columns of K as rows, and is overwritten.

    The totals are t_s·√(c_s/N_s), so that Γ is their sum of squares.
    """

    form: Gram

    def __init__(self, columns: csr_array, design: Assignment, finite_population: bool) -> None:
        self.design = design
        G = pool_columns(columns, design.cluster, design.n_clusters)
        N, f = design.sizes, design.share
        self.c = (
            f * (1 - f) * N / np.maximum(N - 1, 1) if finite_population else f * design.informative
        )
        self._unit_total = 1 / np.sqrt(N)

        self.a = G @ (design.assigned - design.to_clusters(f))
        # B: the most that any θ ≤ Y gives one cluster whose treatment is random.
        load = G.T @ np.ones(G.shape[0])
        self.peak = float(load.max(where=design.to_clusters(design.informative), initial=0))

        root = np.sqrt(self.c)
        G.data *= root if design.stratum is None else design.to_clusters(root)[G.indices]
        self.form = Gram(G)
        load *= design.to_clusters(root)
        self.max_variance = float(load @ load)

        # Σ t_s = Σθ, so the totals cannot all stay at the tangent as Σθ moves (Cauchy–Schwarz).
        informative = design.informative.all()
        self._to_count = np.sqrt(N / self.c) if informative else np.zeros(len(N))
        self._curvature = 1 / float(self._to_count @ self._to_count) if informative else 0.0

    def moments(self, theta: BoolArray) -> tuple[float, FloatArray]:
        g = self.form.sum_of_rows(theta)
        return float(g @ g), self.design.stratum_totals(g) * self._unit_total

    def centring(self, totals: FloatArray) -> float:
        return float(totals @ totals)

    def tangent(self, totals: FloatArray) -> Tangent:
        slack = partial(_slack, float(totals @ self._to_count), self._curvature)
        return Tangent(-2 * totals, self.centring(totals), slack)

    def per_unit(self, slope: FloatArray) -> FloatArray:
        if self.design.stratum is None:  # the columns of K sum to one
            return np.full(len(self.a), slope[0] / self._to_count[0])
        return self.form.rows @ self.design.to_clusters(slope * self._unit_total)

    def corrected(self, alpha: float) -> Normal:
        asymmetry = np.abs(1 - 2 * self.design.share[self.design.informative]).max()
        return Normal(alpha, partial(_jump, self.peak, 0.0), float(asymmetry))

    def threshold(self, calibration: str, alpha: float) -> Threshold:
        if calibration == "corrected":
            return self.corrected(alpha)
        if calibration == "bentkus":
            return self._bentkus(alpha)
        return Normal(alpha) if calibration == "normal" else Chebyshev(alpha)

    def _bentkus(self, alpha: float) -> Bentkus:
        """Hoeffding: sampling without replacement is below sampling with it, in convex order."""
        design = self.design
        if design.stratum is None:
            terms, per_count = design.n_assigned, 1 / design.n_clusters
        else:
            # Either arm gives the excess, and a cluster is within B of its stratum's mean.
            terms, per_count = np.minimum(design.n_assigned, design.sizes - design.n_assigned), 0.0
        inflation = (terms / (design.sizes * np.where(design.informative, self.c, 1))).max()
        return Bentkus(alpha, partial(_jump, self.peak, per_count), int(terms.sum()), inflation)

    def moment_scales(self) -> FloatArray:
        """(N, L, C), such that m₁ = k/N, m₂ = m₁ + T/L and m₃ = m₁² + V/C."""
        design = self.design
        return np.array([design.n_clusters, design.n_assigned.sum(), self.c @ design.sizes])

    def to_weights(self, tangent: Tangent) -> FloatArray:
        """The matrix that takes a direction λ in (m₁, m₂, m₃) to one in (k, T, V), as λ @ it."""
        N, L, C = self.moment_scales()
        count = -tangent.slope @ self._to_count / 2
        return np.array([[1 / N, 0, 0], [1 / N, 1 / L, 0], [2 * count / N**2, 0, 1 / C]])


def _jump(peak: float, per_count: float, low: Array, high: Array) -> FloatArray:
    return peak - per_count * low


def _slack(centre: float, curvature: float, low: Array, high: Array) -> FloatArray:
    return -curvature * (np.clip(centre, low, high) - centre) ** 2


def directions_of(statistic: SpilloverStatistic, faces: list[Face]) -> FloatArray:
    """Λ in the paper's coordinates (m₁, m₂, m₃), as unit vectors."""
    rows = np.reshape(
        [np.linalg.solve(statistic.to_weights(face.tangent).T, face.weights) for face in faces],
        (-1, 3),
    )
    rows[:, 2] = np.maximum(rows[:, 2], 0)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
