"""The fits behind a picture: the one bound that it shows, or many refits on one experiment."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from ..bounds import fingerprint_of, fit_copy, prepare_for, read_for, warnings_of
from ..bounds.average import AverageEffectBound
from ..bounds.exposure import ExposureBound
from ..bounds.indirect import IndirectEffectBound
from ..bounds.spillover import SpilloverBound
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from ..model_selection import BoundSearch
from ..refits import with_parameters
from ..results.summary import Summary

Refit = tuple[Summary, tuple[BoundWarning, ...]]


def chosen_bound(estimator: Any, display: str) -> SpilloverBound | ExposureBound:
    """The estimator itself, or the winner of a fitted `BoundSearch`."""
    what, path = "estimator is", "estimator"
    if isinstance(estimator, BoundSearch):
        check_is_fitted(estimator)
        estimator, what, path = estimator.best_estimator_, "the search chose", "best_estimator_"
    if isinstance(estimator, SpilloverBound | ExposureBound):
        return estimator
    advice = "Pass one of those; ConfidenceCurveDisplay takes any bound"
    if isinstance(estimator, AverageEffectBound):
        advice = f"Pass one of its fitted halves, {path}.control_ or {path}.treatment_"
    elif isinstance(estimator, IndirectEffectBound):
        advice = f"Pass its fitted bound on the total, {path}.estimator_"
    elif hasattr(estimator, "param_grid") and hasattr(estimator, "best_estimator_"):
        advice = f"Pass {path}.best_estimator_"
    raise ValueError(
        f"{display} shows a SpilloverBound or an ExposureBound, but {what} {estimator!r}. {advice}."
    )


def split_keywords(estimator: Any, given: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of ``fit``, and those of a matplotlib line. Any other is refused at once."""
    from matplotlib.lines import Line2D

    of_fit = inspect.signature(estimator.fit).parameters
    style = {name: value for name, value in given.items() if name not in of_fit}
    for name in style:
        if not hasattr(Line2D, f"set_{name}") and name not in ("scalex", "scaley"):
            raise TypeError(
                f"{name}= is neither an argument of fit ({', '.join(of_fit)}) nor a property of a "
                "matplotlib line. Check its spelling."
            )
    return {name: value for name, value in given.items() if name in of_fit}, style


def refitter(estimator: Any, X: Any, Y: Any, **fit_params: Any) -> Callable[[dict], Refit]:
    """A function from parameters to a silent refit. The data are read, and searched, only once."""
    experiment = read_for(estimator, X, Y, **fit_params)
    warn_of_dropped(dropped_arguments(estimator, experiment), stacklevel=4)
    if not isinstance(estimator, BoundSearch):  # A search shares its distances by class.
        experiment = prepare_for([estimator] * 2, experiment)
    return partial(_refit, clone(estimator), experiment)


def _refit(estimator: Any, experiment: Experiment, parameters: dict[str, Any]) -> Refit:
    fitted = fit_copy(with_parameters(estimator, **parameters), experiment)
    return fitted.summary(), warnings_of(fitted)


def dropped_arguments(estimator: Any, experiment: Experiment) -> set[str]:
    """What ``fit`` was given and the plot was not. A fit does not keep its data."""
    if getattr(estimator, "n_units_", None) != experiment.n_units:
        return set()
    fitted, given, design = estimator.summary(), fingerprint_of(estimator).given, experiment.design
    # One design can be declared in two ways, so it is compared by its parts.
    lost = {
        "strata": fitted.n_strata > 1 and design.stratum is None,
        "clusters": fitted.clustered and design.cluster is None,
        "probabilities": fitted.coin_flips and design.probabilities is None,
        "design": fitted.constrained and design.constraint is None,
    }
    parts = {"design" if "design" in given else name for name in lost if lost[name]}
    return parts | (given - experiment.given - set(lost))


def warn_of_dropped(names: set[str], stacklevel: int) -> None:
    if names:
        warnings.warn(
            f"The estimator was fitted with {'= and '.join(sorted(names))}=, but the plot was made "
            "without. It shows another analysis, whose bounds may be too large. Give "
            "from_estimator the same arguments as fit.",
            ValidityWarning,
            stacklevel=stacklevel,
        )
