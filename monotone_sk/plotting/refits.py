"""Fit an estimator many times on one experiment, with one part of its question changed."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

from sklearn.base import clone

from ..bounds import BaseBound, bounds_of, fit_copy, is_single, prepare_for
from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment
from ..model_selection import BoundSearch, expand


def check_estimator(estimator: Any) -> None:
    """Refuse anything but a valid bound, wrapper or BoundSearch."""
    if not isinstance(estimator, BaseBound):
        raise ValueError(
            f"estimator={estimator!r} is not allowed: it must be an instance of a bound, a wrapper "
            "of one, or a BoundSearch. The best of a plain scikit-learn search is not a valid "
            "bound at any level, so pass BoundSearch(estimator, param_grid) instead."
        )
    bounds_of(estimator)


def asking(estimator: Any, **question: Any) -> Any:
    """An unfitted copy, with these parameters set on every bound inside it."""
    if is_single(estimator):
        return clone(estimator).set_params(**question)
    if not isinstance(estimator, BoundSearch):
        return type(estimator)(asking(estimator.estimator, **question))
    grids = [
        {
            key: [asking(value, **question) if isinstance(value, BaseBound) else value]
            for key, value in setting.items()
        }
        for setting in expand(estimator.estimator, estimator.param_grid)[0]
    ]
    inner = asking(estimator.estimator, **question)
    return clone(estimator).set_params(estimator=inner, param_grid=grids)


def refitter(estimator: Any, experiment: Experiment) -> Callable[..., BaseBound]:
    """A function that silently fits `asking`'s copy. Its calls share one search for distances."""
    _warn_of_a_dropped_design(estimator, experiment)
    if not isinstance(estimator, BoundSearch):  # A search shares its distances by class.
        experiment = prepare_for(bounds_of(estimator) * 2, experiment)
    return lambda **question: fit_copy(asking(estimator, **question), experiment)


def _warn_of_a_dropped_design(estimator: Any, experiment: Experiment) -> None:
    """A fit does not keep its data, so a plot has only the design that it is given."""
    if getattr(estimator, "n_units_", None) != experiment.n_units:
        return
    fitted, design = estimator.summary(), experiment.design
    dropped = {
        "strata=": fitted.n_strata > 1 and design.stratum is None,
        "clusters=": fitted.n_clusters < fitted.n_covered and design.cluster is None,
        "probabilities=": fitted.coin_flips and design.probabilities is None,
    }
    if names := " and ".join(name for name, is_dropped in dropped.items() if is_dropped):
        warnings.warn(
            f"The estimator was fitted with {names}, but the plot fits it again without, so its "
            "bounds may be too large. Give from_estimator the same arguments as fit.",
            BoundWarning,
            stacklevel=4,
        )
