"""Fit many estimators on data that are read once, as wrappers, searches and plots do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from sklearn.base import clone

from ...exceptions import BoundWarning
from ...inputs.experiment import Experiment
from ...inputs.fingerprint import Fingerprint
from ...network import edge_table_of
from ...results.summary import Estimand, Summary
from .estimator import BaseBound, bounds_of, requirements_of
from .finding import UNEQUAL_CHANCES
from .requirements import direction_of
from .view import kept_units, view_of

_Bound = TypeVar("_Bound", bound=BaseBound)


def as_part(summary: Summary, question: str) -> Summary:
    """A wrapped bound's summary, with nothing that would pass for an answer to the wrapper's."""
    tests = tuple(test | {"estimator": f"{test['estimator']} {question}"} for test in summary.tests)
    remarks = tuple(text for text in summary.remarks if not text.startswith(UNEQUAL_CHANCES))
    return replace(summary, p_value=None, estimate=None, tests=tests, remarks=remarks)


def is_single(estimator: Any) -> bool:
    """Whether it is a bound on the total effect, and no wrapper or search around one."""
    return isinstance(estimator, BaseBound) and not hasattr(estimator, "estimator")


def wrapped_by(wrapper: Any) -> Any:
    """The single bound inside a wrapper, with its parameters checked."""
    if not is_single(wrapper.estimator):
        raise ValueError(
            f"estimator={wrapper.estimator!r} is not allowed: it must be an instance of a bound "
            "on a total effect, such as AutoBound(). To search over settings, put "
            f"{type(wrapper).__name__} inside BoundSearch."
        )
    requirements_of(wrapper.estimator)
    return wrapper.estimator


def fit_copy(estimator: _Bound, experiment: Experiment, estimand: Estimand = "total") -> _Bound:
    """Fit a clone on what `read_for` gave. Its warnings are stored, and not emitted."""
    fitted = clone(estimator)
    return fitted._store(fitted._fit(experiment, estimand))


def estimate_of(fitted: BaseBound, experiment: Experiment) -> float:
    """The ordinary point estimate of what was bounded, or NaN if there is none."""
    return fitted._estimate(experiment)


def warnings_of(fitted: BaseBound) -> tuple[BoundWarning, ...]:
    """The warnings of a fit, with their classes."""
    return fitted._warnings


def fingerprint_of(fitted: BaseBound) -> Fingerprint:
    """What ``score`` recognizes the fit's data by."""
    return fitted._fingerprint


def view_for(bound: BaseBound, experiment: Experiment) -> tuple[Experiment, Any]:
    """The experiment as a single bound's solver sees it, and an index of the rows in that."""
    needs = requirements_of(bound)
    kept = kept_units(experiment, needs)
    return view_of(experiment, needs, direction_of(bound)), slice(None) if kept is None else kept


def prepare_for(estimators: Sequence[BaseBound], experiment: Experiment) -> Experiment:
    """The experiment, with the distances that several of these estimators need found once."""
    tests: list[tuple[Any, Any]] = [
        (test, requirements_of(test)) for each in estimators for test in bounds_of(each)
    ]
    if experiment.network is None or all(needs.graph == "unused" for _, needs in tests):
        return replace(experiment, network=None)
    tests = [(test, needs) for test, needs in tests if needs.neighbourhoods]
    if edge_table_of(experiment.network) is not None:
        return experiment  # It cannot be searched.
    if any(kept_units(experiment, needs) is not None for _, needs in tests):
        return experiment  # Each bound searches a smaller network.

    wanted, n_requests = np.zeros(experiment.n_units, dtype=bool), 0
    for test, needs in tests:
        units = np.ones(experiment.n_units, dtype=bool)
        if needs.neighbourhoods == "free":
            units = direction_of(test).mirror(view_for(test, experiment)[0].outcomes)
        wanted |= units
        n_requests += int(np.count_nonzero(units))
    if n_requests <= np.count_nonzero(wanted):
        return experiment  # No unit is asked for twice, so sharing would only cost memory.
    network = experiment.network.precomputed(
        max(test.d_max for test, _ in tests),
        None if wanted.all() else np.flatnonzero(wanted),
        max_memory_gb=max(test.max_memory_gb for test, _ in tests),
    )
    return replace(experiment, network=network)
