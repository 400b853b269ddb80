"""Least squares with an intercept for each stratum, which is absorbed by centring."""

from __future__ import annotations

import numpy as np

from .._typing import FloatArray, IntArray
from ..tables.numbering import indicators

COLLINEAR = 1e-11
"""A direction with less than this share of a column's variance is taken for rounding error."""


def group_means(
    columns: FloatArray, group: IntArray, weights: FloatArray | None = None
) -> FloatArray:
    """A row for each group, with the weighted means of its rows; 0 if it has no weight.

    Examples
    --------
    >>> group_means(np.array([1.0, 3.0, 8.0]), np.array([0, 0, 1]))
    array([2., 8.])
    """
    mass = np.bincount(group, weights)
    return ((indicators(group, weights=weights).T @ columns).T / np.where(mass > 0, mass, 1)).T


def whitener(gram: FloatArray) -> FloatArray:
    """W with WᵀGW = I, over the directions of G that are more than rounding error."""
    variances, directions = np.linalg.eigh(gram)
    kept = variances > COLLINEAR
    return directions[:, kept] / np.sqrt(variances[kept])
