"""Ask any estimator a changed question, whether it is a bound, a wrapper or a search."""

from __future__ import annotations

from typing import Any

from sklearn.base import clone

from .bounds import BaseBound, bounds_of, is_single
from .model_selection import BoundSearch, expand


def check_estimator(estimator: Any) -> None:
    """Refuse anything but a valid bound, wrapper or BoundSearch."""
    if not isinstance(estimator, BaseBound):
        raise ValueError(
            f"estimator={estimator!r} is not allowed: it must be an instance of a bound, a wrapper "
            "of one, or a BoundSearch. The best of a plain scikit-learn search is not a valid "
            "bound at any level, so pass BoundSearch(estimator, param_grid) instead."
        )
    bounds_of(estimator)


def alpha_of(estimator: Any) -> float:
    """The error rate of the estimator's whole claim."""
    return float(estimator.alpha) if hasattr(estimator, "alpha") else alpha_of(estimator.estimator)


def with_parameters(estimator: Any, /, **parameters: Any) -> Any:
    """An unfitted copy, with these parameters set on every bound inside it."""
    if not isinstance(estimator, BaseBound):
        return estimator  # a number in a search's grid
    if is_single(estimator):
        return clone(estimator).set_params(**parameters)
    inner = with_parameters(estimator.estimator, **parameters)
    copy = clone(estimator).set_params(estimator=inner)
    if isinstance(estimator, BoundSearch):
        settings = expand(estimator.estimator, estimator.param_grid)[0]
        varied = {str(key).rpartition("estimator__")[2] for setting in settings for key in setting}
        if both := sorted(varied & set(parameters)):
            raise ValueError(f"The search's param_grid also sets {both[0]}. Set it in one place.")
        copy.param_grid = [
            {key: [with_parameters(value, **parameters)] for key, value in setting.items()}
            for setting in settings
        ]
    return copy
