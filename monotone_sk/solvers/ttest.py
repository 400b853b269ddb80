"""The t-based upper limit on Σθ under a design, at its worst over low ≤ θ ≤ high.

Everything here is per cluster, and the reference sample is the clusters that were not assigned.
Stratum s has N_s clusters, n_s of them in that sample.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .._typing import Array, FloatArray, IntArray
from ..inputs.design import Design
from .box import BoxOptimum, Limit, maximize_limit


def sampling_limit(N: IntArray, n: IntArray, alpha: float) -> Limit:
    """Σ N_s·mean_s + t·√(Σ N_s(N_s − n_s)·s²_s/n_s), for strata that have both arms.

    The degrees of freedom are Satterthwaite's for equal variances, which depend on the design
    alone. One stratum has the paper's n − 1.
    """
    spread = N * (N - n.astype(float)) / n
    freedom = spread.sum() ** 2 / (spread**2 / (n - 1)).sum()
    return Limit(n, N.astype(float), spread / (n - 1), -float(stdtrit(freedom, alpha)))


@dataclass(frozen=True)
class ReferenceSample:
    """The reference clusters of the strata that have both arms, in order of stratum."""

    values: FloatArray
    N: IntArray
    n: IntArray

    @property
    def is_constant(self) -> bool:
        """Whether no stratum's values vary."""
        starts = np.cumsum(self.n) - self.n
        least, most = (f.reduceat(self.values, starts) for f in (np.minimum, np.maximum))
        return bool((least == most).all())


def worst_limit(
    high: Array, low: FloatArray, design: Design, alpha: float
) -> tuple[BoxOptimum, ReferenceSample]:
    """Maximize the limit. ``low`` may be 0-d. A stratum with one arm counts at ``high``."""
    both = design.informative
    if design.stratum is None:
        rows = np.flatnonzero(~design.assigned)
    else:
        rows = np.flatnonzero(~design.assigned & design.to_clusters(both))
        rows = rows[np.argsort(design.stratum[rows], kind="stable")]
    N, n = design.sizes[both], (design.sizes - design.n_assigned)[both]
    sample = ReferenceSample(high.take(rows).astype(float, copy=False), N, n)

    best = maximize_limit(
        sampling_limit(N, n, alpha), sample.values, low[rows] if low.ndim else low
    )
    rest = 0.0 if both.all() else float(design.stratum_totals(high)[~both].sum())
    return BoxOptimum(best.bound + rest, best.attained + rest, rows[best.dropped]), sample
