"""The estimators, a file each; and what searches, plots and simulations need to fit many."""

from ._base.cuts import geometry_of_fit
from ._base.estimator import BaseBound, bounds_of, read_for
from ._base.finding import Result
from ._base.fitting import (
    estimate_of,
    fingerprint_of,
    fit_copy,
    is_single,
    prepare_for,
    view_for,
    warnings_of,
)
from ._base.requirements import direction_of

__all__ = [
    "BaseBound",
    "Result",
    "bounds_of",
    "direction_of",
    "estimate_of",
    "fingerprint_of",
    "fit_copy",
    "geometry_of_fit",
    "is_single",
    "prepare_for",
    "read_for",
    "view_for",
    "warnings_of",
]
