"""The face that bounds, their averages and their searches show to scikit-learn."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._stored import completed_state
from ..diagnostics import diagnose
from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment, read_experiment
from ..inputs.fingerprint import Fingerprint
from ..results.summary import Summary

if TYPE_CHECKING:
    from .base import BaseBound

_Self = TypeVar("_Self", bound="ExperimentEstimator")


class ExperimentEstimator(BaseEstimator):
    """An estimator that is fitted on a whole experiment and yields a ``lower_bound_``.

    Every fit takes one path: `_bounds` checks the parameters, `_read` checks the data against
    what those bounds need, and `_fit_experiment` computes the result and ends with `_store`.
    """

    __metadata_request__fit: ClassVar[dict[str, bool]] = {
        "graph": True,
        "max_outcome": True,
        "strata": True,
        "clusters": True,
        "probabilities": True,
        "covariates": True,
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
    ) -> _Self:
        """Compute the bound from one whole experiment.

        Parameters
        ----------
        X : array-like of shape (N,) or (N, 1)
            1 for each treated unit and 0 for each untreated one.
        Y : array-like of shape (N,) or (N, 1)
            The outcome of each unit.
        graph : Network, matrix, graph, dict, coordinates or table, optional
            Who is near whom. Its labels are matched to the index of ``X``. A bound that needs
            no graph ignores it.
        max_outcome : float or array-like of shape (N,), optional
            The most that each outcome could be. Bounds for counts require it where the
            counterfactual outcomes lie above the observed ones.
        strata : array-like of shape (N,), optional
            Labels of the blocks or pairs within which treatment was randomized.
        clusters : array-like of shape (N,), optional
            Labels of the groups that were treated or left untreated as a whole.
        probabilities : float or array-like of shape (N,), optional
            Each unit's chance of treatment, for independent coin flips. Only `MartingaleBound`
            takes it.
        covariates : array-like or DataFrame of shape (N, n_columns), optional
            Columns recorded before treatment. `TTestBound` adjusts for them, and the other
            bounds ignore them.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._clear()
        experiment = self._read(
            X,
            Y,
            graph,
            max_outcome=max_outcome,
            strata=strata,
            clusters=clusters,
            probabilities=probabilities,
            covariates=covariates,
        )
        self._fit_experiment(experiment)
        self._warn()
        return self

    def score(self, X: Any, Y: Any, sample_weight: None = None) -> float:
        """Return ``lower_bound_``, after checking that these are the data it came from.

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
                "mean nothing here. Pass cv=WholeExperiment() to scikit-learn's searches, or "
                "use BoundSearch."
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

    def _bounds(self) -> Sequence[BaseBound]:
        """Check every parameter, and list the single bounds that a fit consists of."""
        raise NotImplementedError

    def _read(self, X: Any, Y: Any, graph: Any = None, **data: Any) -> Experiment:
        """Check the arguments of `fit` against the needs of all of `_bounds`."""
        bounds = self._bounds()
        if data.get("probabilities") is not None:
            for bound in bounds:
                bound._check_takes_probabilities()
        if not any(bound._uses_covariates for bound in bounds):
            data["covariates"] = None
        capped = data.get("max_outcome") is not None
        experiment = read_experiment(
            X,
            Y,
            graph,
            **data,
            binary=any(bound._reads_binary(capped) for bound in bounds),
            needs_graph=any(bound._reads_graph(graph is not None) for bound in bounds),
            needs_max_outcome=any(bound._needs_max_outcome() for bound in bounds),
            missing=min(
                (bound.missing for bound in bounds), key=["raise", "unaffected", "worst"].index
            ),
        )
        return replace(experiment, warnings=tuple(diagnose(experiment)))

    def _fit_experiment(self, experiment: Experiment) -> None:
        """Fit on what `_read` returned, storing warnings without emitting them."""
        raise NotImplementedError

    def _store(
        self, summary: Summary, fingerprint: Fingerprint, cautions: Sequence[BoundWarning]
    ) -> None:
        self._summary = summary
        self._fingerprint = fingerprint
        self._cautions = tuple(cautions)
        self.lower_bound_ = summary.lower_bound
        if summary.counterfactual_bound is not None:
            self.counterfactual_bound_ = summary.counterfactual_bound
        self.observed_total_ = summary.observed_total
        self.n_units_ = summary.n_units
        self.n_treated_ = summary.n_treated
        self.n_missing_ = summary.n_missing
        self.n_strata_ = summary.n_strata
        self.n_one_arm_strata_ = summary.n_one_arm_strata
        self.n_clusters_ = summary.n_clusters
        self.guarantee_ = summary.guarantee
        self.warnings_ = list(summary.warnings)

    def _clear(self) -> None:
        for name in list(vars(self)):
            fitted = name.endswith("_") and not name.startswith("__")
            if fitted or name in ("_summary", "_fingerprint", "_cautions"):
                delattr(self, name)

    def _warn(self) -> None:
        """Emit the stored warnings. A filter that makes one an error makes the fit fail."""
        try:
            for caution in self._cautions:
                warnings.warn(type(caution)(*caution.args), stacklevel=3)
        except BoundWarning:
            self._clear()
            raise
