"""Decide, from the design, which strata share an intercept and what an intercept counts."""

from __future__ import annotations

import numpy as np
from scipy.stats import hypergeom

from ..._typing import BoolArray, FloatArray, IntArray
from ...design import Assignment
from ..regression import group_means

_FEWEST_CONTROLS = 2
"""One control fits its intercept exactly, and so shows no variance."""
_SURPRISE = 0.01
"""The most that the chance can be that the draw decides whether any stratum is pooled."""
_MOST_BIAS = 0.25
"""In standard errors."""


def pool_strata(design: Assignment, present: BoolArray) -> tuple[IntArray, BoolArray]:
    """The intercept that each stratum uses, and whether the stratum is too small for its own.

    ``present`` marks the clusters that take part. The choice follows from the design, and almost
    never from the draw: strata that were pooled for having drawn few controls would be compared
    with strata that drew many, and the bound would be biased.
    """
    n_present, n_assigned = design.stratum_counts(present)
    sizes, n_controls = design.sizes, n_present - n_assigned
    too_few = np.arange(_FEWEST_CONTROLS)[:, None]
    risk = np.exp(hypergeom.logpmf(too_few, sizes, sizes - design.n_assigned, n_present)).sum(
        axis=0
    )
    small = (risk * np.count_nonzero(n_present) > _SURPRISE) | (n_controls < _FEWEST_CONTROLS)

    intercept = np.where(small, -1, np.arange(len(sizes)))
    if n_controls[small].sum() < _FEWEST_CONTROLS and not small.all():
        intercept[small] = np.argmin(np.where(small, np.inf, n_controls))
    return intercept, small


def ratios_are_biased(group: IntArray, sizes: FloatArray, chance: FloatArray) -> bool:
    """Whether a mean per unit in each group, from its few controls, could bias the total.

    Each such mean is a ratio estimator. Its bias is at most its standard error times the
    coefficient of variation of its denominator (Hartley and Ross, 1954). Over many groups the
    biases add up, while the errors cancel.
    """
    spread = group_means(sizes**2, group) / group_means(sizes, group) ** 2 - 1
    squares = spread * group_means(chance, group) / np.bincount(group, 1 - chance)
    return len(squares) > 1 and bool(squares.sum() > _MOST_BIAS**2)
