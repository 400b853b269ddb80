"""The ordinary point estimate, which needs no test."""

from __future__ import annotations

import numpy as np

from ..._typing import Array, BoolArray, FloatArray
from ...design import Assignment
from ...inputs.covariates import Covariates
from .residuals import Adjustment, Sample


def point_estimate(
    design: Assignment,
    outcomes: Array,
    covariates: Covariates | None = None,
    counted: BoolArray | None = None,
) -> float:
    """The total that, taken evenly off the assigned units, makes the adjusted statistic zero.

    Under complete randomization it is their number times the least-squares coefficient. Only the
    ``counted`` units enter. It is NaN if they, or the covariates, leave nothing to compare.

    Examples
    --------
    >>> design = Assignment.complete(np.array([True, True, False, False]))
    >>> point_estimate(design, np.array([5, 7, 1, 3]))
    8.0
    """
    sample = Sample(design, counted)
    if not sample.treated.size:
        return np.nan
    weights = Adjustment(sample, covariates).weights()
    return estimate_from(weights, sample.treated, outcomes[sample.units].astype(float))


def estimate_from(weights: FloatArray, treated: BoolArray, outcomes: FloatArray) -> float:
    """The statistic over what one unit of effect, spread evenly on the treated, adds to it."""
    slope = weights[treated].mean() if treated.any() else 0
    if slope <= 1e-9:  # The covariates determine the treatment.
        return np.nan
    # The weights sum to 0, so a shift only saves precision. What cancels to rounding error is 0.
    terms = weights * (outcomes - outcomes.min())
    total = terms.sum()
    return float(total / slope) if abs(total) > 1e-12 * np.abs(terms).sum() else 0.0
