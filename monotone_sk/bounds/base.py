"""What every bound shares."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np

from .._typing import FloatArray, IntArray
from ..design import Assignment
from ..exceptions import BoundWarning
from ..inputs.direction import COUNTERFACTUALS, EFFECTS, Direction
from ..inputs.experiment import Experiment
from ..inputs.fingerprint import Fingerprint
from ..parameters import check_alpha, check_choice
from ..results.summary import Summary, plain
from ..tables.wording import show_some
from .estimator import ExperimentEstimator
from .missing import POLICIES, on_all_rows, with_gaps_filled, without_gaps


@dataclass(frozen=True)
class Finding:
    """What a bound's own method returns to the shared ``fit``."""

    lower_bound: float
    guarantee: Literal["exact", "approximate"]
    """``"exact"`` if the error rate is at most alpha at any sample size."""
    method: str
    """A phrase for the summary, such as "the hypergeometric test"."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """The bound's own fitted attributes, by name."""
    warnings: list[BoundWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the summary should add on how to read the bound, or how to get a better one."""
    binary: bool | None = None
    """Whether the outcomes were taken to be 0/1, if the class does not settle it."""


class BaseBound(ExperimentEstimator):
    """A lower bound on the total effect, against one counterfactual.

    A subclass writes a keyword-only ``__init__``, `_check_parameters` and `_solve`.
    """

    _binary: ClassVar[bool] = True
    _uses_graph: ClassVar[bool] = False
    _uses_covariates: ClassVar[bool] = False

    alpha: float
    effect: str
    counterfactual: str
    missing: str = "raise"

    @property
    def _alpha(self) -> float:
        """``alpha`` as the float that SciPy needs, whatever kind of number was passed."""
        return float(self.alpha)

    def _check_parameters(self) -> None:
        """Check the parameters that are the subclass's own."""
        raise NotImplementedError

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        """Bound the effect on the experiment as `_view` gives it.

        Units that ``experiment.missing`` marks hold the outcome that leaves θ most free. They
        enter the test, and must be credited with no effect.
        """
        raise NotImplementedError

    def _reads_binary(self, capped: bool) -> bool:
        """Whether Y must be 0/1, given whether ``max_outcome`` was passed."""
        return self._binary

    def _reads_graph(self, given: bool) -> bool:
        """Whether the graph is read, and so refused if absent, given whether one was passed."""
        return self._uses_graph

    def _caps(self, experiment: Experiment) -> FloatArray | None:
        """The most that each outcome can count for: 0-d or one per unit, or None if unknown."""
        return np.ones(()) if self._binary else experiment.max_outcome

    def _check_takes_probabilities(self) -> None:
        raise ValueError(
            f"{type(self).__name__} does not take probabilities: its test is for a lottery with "
            "a fixed number of winners. Use MartingaleBound. If all units had one chance, you may "
            "instead leave probabilities out."
        )

    def _reach(
        self, experiment: Experiment, direction: Direction
    ) -> tuple[float, IntArray | None] | None:
        """The distance, and the units (None for all), whose neighbourhoods `_solve` will need."""
        return None

    def _monotonicity(self, direction: Direction) -> str:
        """The assumption about the sign of the effect, as a sentence."""
        side = "higher" if direction.mirrors_outcomes else "lower"
        harm = "lowers" if direction.effect == "increase" else "raises"
        who = "everybody" if direction.swaps_arms else "nobody"
        if most := getattr(self, "max_harmed", 0):
            return (
                f"Treatment {harm} few outcomes, directly or through others: at most {most:,} "
                f"unit{'s have' if most != 1 else ' has'} a {side} outcome than with {who} "
                "treated. The bound is on the net effect."
            )
        return (
            f"Treatment never {harm} an outcome, directly or through others: no unit's outcome "
            f"is {side} than it would have been with {who} treated."
        )

    def _direction(self) -> Direction:
        """Check every parameter, and return the question that they ask."""
        check_alpha(self.alpha)
        check_choice("effect", self.effect, EFFECTS)
        check_choice("counterfactual", self.counterfactual, COUNTERFACTUALS)
        check_choice("missing", self.missing, POLICIES)
        self._check_parameters()
        return Direction(self.effect, self.counterfactual)

    def _needs_max_outcome(self) -> bool:
        return self._direction().mirrors_outcomes and not self._binary

    def _bounds(self) -> list[BaseBound]:
        self._direction()
        return [self]

    def _view(self, experiment: Experiment, direction: Direction) -> Experiment:
        """The experiment with its gaps left out or filled."""
        if experiment.missing is None:
            return experiment
        if self.missing == "unaffected":
            return without_gaps(experiment)
        return with_gaps_filled(experiment, self._caps(experiment), direction)

    def _fit_experiment(self, experiment: Experiment) -> None:
        direction = self._direction()
        if not self._binary and experiment.outcomes.dtype == bool:
            experiment = replace(experiment, outcomes=experiment.outcomes.astype(np.int64))
        view = self._view(experiment, direction)
        finding = self._solve(view, direction)
        cautions, attributes = list(experiment.warnings), finding.attributes
        if experiment.missing is not None and self.missing == "unaffected":
            attributes = on_all_rows(attributes, experiment.missing)
        finding = replace(finding, attributes=attributes, warnings=cautions + finding.warnings)
        self._record(finding, direction, Fingerprint.of(experiment), view.design)

    def _record(
        self, finding: Finding, direction: Direction, totals: Fingerprint, design: Assignment | None
    ) -> None:
        binary = self._binary if finding.binary is None else finding.binary
        lower_bound = int(finding.lower_bound) if binary else float(finding.lower_bound)
        summary = Summary(
            estimator=type(self).__name__,
            parameters=plain(self.get_params()),
            method=finding.method,
            guarantee=finding.guarantee,
            alpha=self._alpha,
            effect=direction.effect,
            counterfactual=direction.counterfactual,
            binary=binary,
            lower_bound=lower_bound,
            counterfactual_bound=direction.counterfactual_total(totals.observed_total, lower_bound),
            observed_total=totals.observed_total,
            n_units=totals.n_units,
            n_treated=totals.n_treated,
            n_clusters=totals.n_units if design is None else design.n_clusters,
            monotonicity=(self._monotonicity(direction),),
            n_missing=totals.n_missing,
            coin_flips=design is not None and design.probabilities is not None,
            remarks=tuple(finding.notes),
        )
        cautions = list(finding.warnings)
        if design is not None and design.stratum_labels is not None:
            one_arm = np.flatnonzero(~design.informative)
            summary = replace(summary, n_strata=design.n_strata, n_one_arm_strata=len(one_arm))
            if one_arm.size:
                cautions.append(
                    BoundWarning(
                        f"{len(one_arm):,} of {design.n_strata:,} strata "
                        f"{'has' if len(one_arm) == 1 else 'have'} one arm only: "
                        f"{show_some(design.stratum_labels[one_arm])}. Such a stratum offers no "
                        "comparison of its own. The bound allows for that, and may be weaker."
                    )
                )
        self._store(replace(summary, warnings=tuple(map(str, cautions))), totals, cautions)
        for name, value in finding.attributes.items():
            setattr(self, name, value)
