"""The face that every bound, wrapper and search shows to scikit-learn."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._stored import completed_state
from ...diagnostics import diagnose
from ...exceptions import BoundWarning
from ...inputs.direction import Direction
from ...inputs.experiment import Experiment, read_experiment
from ...memory import DEFAULT_MAX_MEMORY_GB
from ...network import edge_table_of
from ...results.summary import Estimand, Summary
from .finding import Finding, Result, estimate_on, result_of, weakest
from .requirements import Requirements, check_shared_parameters, direction_of
from .view import imputations_of, view_of

_Self = TypeVar("_Self", bound="BaseBound")


class BaseBound(BaseEstimator):
    """An estimator that is fitted on a whole experiment and yields a ``lower_bound_``.

    A single bound writes `_requirements` and `_solve`. An estimator that is made of others writes
    `_fit` and `_estimate`, and lists in `_parts` any that the user chose.
    """

    assumption = "unit"
    """Of whom the effect's sign is assumed. Some bounds make it a parameter."""

    _also_reports: ClassVar[tuple[str, ...]] = ()
    """The summary's fields that this class has as fitted attributes, beyond the shared ones."""
    lower_bound_: float

    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "graph": True,
        "max_outcome": True,
        "strata": True,
        "clusters": True,
        "probabilities": True,
        "covariates": True,
        "design": True,
        "subgroup": True,
        "ids": True,
    }

    def fit(
        self: _Self,
        X: Any,
        Y: Any,
        graph: Any = None,
        *,
        max_outcome: Any = None,
        strata: Any = None,
        clusters: Any = None,
        probabilities: Any = None,
        covariates: Any = None,
        design: Any = None,
        subgroup: Any = None,
        ids: Any = None,
    ) -> _Self:
        """Compute the bound from one whole experiment.

        Parameters
        ----------
        X : array-like of shape (N,) or (N, 1)
            1 for each treated unit and 0 for each untreated one.
        Y : array-like of shape (N,) or (N, 1)
            The outcome of each unit.
        graph : Network, matrix, graph, dict, coordinates or table, optional
            Who is near whom. Its labels are matched to ``ids``, or else to the index of ``X``. A
            bound that needs no graph ignores it.
        max_outcome : float or array-like of shape (N,), optional
            The most that each outcome could be. Bounds for counts require it where the
            counterfactual outcomes lie above the observed ones.
        strata : array-like of shape (N,), optional
            Labels of the blocks or pairs within which treatment was randomized.
        clusters : array-like of shape (N,), optional
            Labels of the groups that were treated or left untreated as a whole.
        probabilities : float or array-like of shape (N,), optional
            Each unit's chance of treatment under Bernoulli assignment, whichever arm it got.
            `AutoBound`, `LikelihoodBound`, `PermutationBound` and `MartingaleBound` take it.
        covariates : array-like or DataFrame of shape (N, n_columns), optional
            Columns recorded before treatment. `AutoBound`, `LikelihoodBound`, `PermutationBound`
            and `TTestBound` adjust for them. The summary of any other says that it ignored them.
        design : Design, optional
            The randomization, in place of ``strata``, ``clusters`` and ``probabilities``. Only
            `AutoBound`, `PermutationBound` and `LikelihoodBound` take a constrained one.
        subgroup : array-like of bool of shape (N,), optional
            The units that the claim is about. They must have been fixed before treatment, and
            monotonicity is assumed of them alone.
        ids : array-like of shape (N,), optional
            A distinct label for each row, to which a labelled ``graph`` or ``design`` is matched
            in any order. Pass it for polars, Arrow and NumPy columns, which have no index. With
            pandas it takes the place of the index.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._clear()
        declared = {"strata": strata, "clusters": clusters, "probabilities": probabilities}
        data = {"max_outcome": max_outcome, "covariates": covariates, "subgroup": subgroup}
        experiment = read_for(self, X, Y, graph, design=design, ids=ids, **declared, **data)
        return self._store(self._fit(experiment, "total"))._warn()

    def score(self, X: Any, Y: Any, sample_weight: None = None) -> float:
        """Return ``lower_bound_``, after checking that these look like the data it came from.

        It compares the totals, and every row of an experiment of under 8,192 units. Of a larger
        one it compares evenly spaced rows, which stops folds and shuffles, but not every swap.

        Parameters
        ----------
        X, Y : array-like of shape (N,) or (N, 1)
            The treatment and outcomes that were passed to `fit`.
        sample_weight : None
            Units cannot be weighted. The parameter exists because ``Pipeline`` passes it.

        Returns
        -------
        float
            ``lower_bound_``.
        """
        check_is_fitted(self)
        if sample_weight is not None:
            raise ValueError("sample_weight must be None: a bound counts every unit once.")
        if not self._fingerprint.matches(X, Y):
            raise ValueError(
                f"score was given other rows than the {self.n_units_:,} that fit was given. A "
                "bound describes the experiment it was fitted on, so folds and held-out data "
                "mean nothing here. Score the rows that were fitted; in one of scikit-learn's "
                "searches, cv=WholeExperiment() does that."
            )
        return self.lower_bound_

    def summary(self) -> Summary:
        """Say the result in words, with its assumptions and warnings.

        Returns
        -------
        Summary
            Print it, show it in a notebook, or call its ``to_dict``.
        """
        check_is_fitted(self)
        return self._summary

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "lower_bound_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.positive_only = True
        tags.input_tags.positive_only = True
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(completed_state(type(self), state))

    def _requirements(self) -> Requirements:
        """Check the parameters that are the bound's own, and say what it requires."""
        raise NotImplementedError

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        """Bound the effect on the experiment as `view_of` gives it."""
        raise NotImplementedError

    def _parts(self) -> Sequence[BaseBound]:
        """Check the parameters, and list the estimators inside this one."""
        return ()

    def _fit(self, experiment: Experiment, estimand: Estimand) -> Result:
        """Bound the estimator's own effect. ``estimand`` is what the caller will make of that."""
        return results_of([self], experiment, lambda *view: [self._solve(*view)])[0]

    def _tests(self) -> list[Any]:
        """The fitted tests that share alpha, of which the largest bound is reported."""
        return [self]

    def _estimate(self, experiment: Experiment) -> float:
        """The ordinary point estimate of what was bounded, or NaN if there is none."""
        estimate = self._summary.estimate
        return estimate_on(experiment, direction_of(self)) if estimate is None else estimate

    @classmethod
    def _from_summary(cls, summary: Summary) -> dict[str, Any]:
        """The fitted attributes that repeat the summary. Old pickles gain new ones from here."""
        names = ["lower_bound", "relative_bound", "lift_bound", "observed_total", "guarantee"]
        names += ["n_units", "n_treated", "n_missing", "n_strata", "n_one_arm_strata", "n_clusters"]
        names += ["counterfactual_bound"] * (summary.counterfactual_bound is not None)
        values = {f"{name}_": getattr(summary, name) for name in (*names, *cls._also_reports)}
        return {name: np.nan if value is None else value for name, value in values.items()}

    def _store(self: _Self, result: Result) -> _Self:
        self._warnings = tuple({str(each): each for each in result.warnings}.values())
        self._summary = summary = replace(result.summary, warnings=tuple(map(str, self._warnings)))
        self._fingerprint = result.fingerprint
        self.warnings_ = list(summary.warnings)
        self.__dict__.update(self._from_summary(summary) | result.attributes)
        return self

    def _clear(self) -> None:
        for name in list(vars(self)):
            fitted = name.endswith("_") and not name.startswith("__")
            if fitted or name in ("_summary", "_fingerprint", "_warnings"):
                delattr(self, name)

    def _warn(self: _Self) -> _Self:
        """Emit the stored warnings. A filter that makes one an error makes the fit fail."""
        try:
            for each in self._warnings:
                warnings.warn(type(each)(*each.args), stacklevel=3)
        except BoundWarning:
            self._clear()
            raise
        return self


def requirements_of(bound: BaseBound) -> Requirements:
    """Check every parameter of a single bound, and say what it requires."""
    check_shared_parameters(bound)
    return bound._requirements()


def results_of(
    bounds: Sequence[BaseBound],
    experiment: Experiment,
    solve: Callable[[Experiment, Direction], list[Finding]],
) -> list[Result]:
    """The results of bounds with the same requirements. ``solve`` gives a finding for each."""
    needs, direction = requirements_of(bounds[0]), direction_of(bounds[0])
    views = [view_of(each, needs, direction) for each in imputations_of(experiment, needs)]
    by_bound = zip(*(solve(view, direction) for view in views), strict=True)
    return [
        result_of(bound, needs, experiment, views[0], weakest(findings, experiment, direction))
        for bound, findings in zip(bounds, by_bound, strict=True)
    ]


def bounds_of(estimator: BaseBound) -> list[Any]:
    """Check every parameter, and list the single bounds that fitting the estimator fits."""
    if parts := estimator._parts():
        return [test for part in parts for test in bounds_of(part)]
    requirements_of(estimator)
    return [estimator]


def read_for(estimator: BaseBound, X: Any, Y: Any, graph: Any = None, **data: Any) -> Experiment:
    """Check the arguments of ``fit`` against all that the estimator requires, and diagnose them."""
    tests = bounds_of(estimator)
    needs = list(map(requirements_of, tests))
    given = {name for name, value in (data | {"graph": graph}).items() if value is not None}
    if tests != [estimator] and get_config()["enable_metadata_routing"]:
        _check_requests(estimator, tests, given)
    if not any(each.covariates for each in needs):
        data["covariates"] = None
    experiment = read_experiment(
        X,
        Y,
        graph,
        **data,
        binary=any(
            each.outcomes == "binary"
            or (each.outcomes == "capped" and each.clip is None and "max_outcome" not in given)
            for each in needs
        ),
        needs_graph=any(
            each.graph == "required" or (each.graph == "optional" and "graph" in given)
            for each in needs
        ),
        needs_max_outcome=any(
            each.needs_ceiling and direction_of(test).mirrors_outcomes
            for test, each in zip(tests, needs, strict=True)
        ),
        missing=tests[0].missing,
        max_memory_gb=min(getattr(test, "max_memory_gb", DEFAULT_MAX_MEMORY_GB) for test in tests),
    )
    table = edge_table_of(experiment.network)
    for test, each in zip(tests, needs, strict=True):
        if table is not None and each.neighbourhoods and test.d_max not in (0, 1):
            table.refuse()  # Before any long fit.
        if experiment.design.constraint is not None and not each.constraints:
            raise ValueError(
                f"{type(test).__name__} does not take a constrained design: its test allows "
                "assignments that the design could not have drawn. Use AutoBound."
            )
        if experiment.design.probabilities is not None and not each.probabilities:
            raise ValueError(
                f"{type(test).__name__} does not take probabilities: its test is for a fixed "
                "number treated. Use AutoBound. If all units "
                "had one chance, you may instead leave probabilities out."
            )
    return replace(experiment, warnings=tuple(diagnose(experiment)), given=frozenset(given))


def _check_requests(estimator: BaseBound, tests: list[Any], given: set[str]) -> None:
    """All the bounds inside an estimator share one reading of the data, so none can opt out."""
    for test in tests:
        requests = test.get_metadata_routing().fit.requests
        if declined := sorted(name for name in given if not requests[name]):
            name, outer = declined[0], type(estimator).__name__
            raise ValueError(
                f"{outer} was given {name}=, but the {type(test).__name__} inside it has "
                f"set_fit_request({name}={requests[name]}). Leave {name} out, or make that request "
                f"on the {outer} itself."
            )
