"""The finite-sample bound for 0/1 outcomes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import IntArray
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..inputs.fingerprint import Fingerprint
from ..parameters import check_choice, read_count
from ..solvers.hypergeometric.complete import MAX_UNITS
from ..solvers.hypergeometric.stratified import TotalTest, total_test
from ._base.estimator import BaseBound, requirements_of
from ._base.finding import Finding, Result, summary_of, unequal_share_notes
from ._base.requirements import Requirements, direction_of
from ._base.view import imputations_of, view_of


class HypergeometricBound(BaseBound):
    """Lower bound on the attributable effect for 0/1 outcomes, valid at any sample size.

    It inverts Fisher's exact test and needs no graph. It takes ``strata``, but not ``clusters``.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that the bound is wrong.
    effect : {"increase", "decrease"}, default="increase"
        Whether treatment never lowers an outcome, or never raises one.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated.
    missing : {"raise", "worst", "unaffected", "monotone"}, default="raise"
        Whether to refuse missing outcomes, to allow for the worst that they could be, or to
        assume that treatment does not affect whose are missing. ``"monotone"`` gives Lee's
        bounds, and needs ``assumption="aggregate"``.
    assumption : {"unit", "aggregate"}, default="unit"
        Whether the effect has its sign for every unit, or only for the reference arm's total.
        Under ``"aggregate"`` the bound is on the net effect, and can be negative.
    max_harmed : int, default=0
        How many units the treatment may have moved the wrong way. Above 0 the bound is on the net
        effect, and can be as low as ``-max_harmed``. It needs ``assumption="unit"``.

    Attributes
    ----------
    lower_bound_ : int
        The lower confidence bound on the attributable effect.
    counterfactual_bound_ : int
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.

    See Also
    --------
    PermutationBound : The same kind of test, for amounts, clusters and covariates.
    AutoBound : Chooses this bound where it applies.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102.

    Examples
    --------
    Of 500 people who were sent a reminder 200 voted, and of 500 who were not, 150 did. How many
    votes did the reminders cause, given that people talk to each other?

    >>> from monotone_sk import HypergeometricBound
    >>> HypergeometricBound().fit_counts(
    ...     n_treated=500, treated_events=200, n_control=500, control_events=150
    ... ).lower_bound_
    25

    At least 25 of the 350 votes, with 95% confidence. What if the reminders put five people off?

    >>> HypergeometricBound(max_harmed=5).fit_counts(
    ...     n_treated=500, treated_events=200, n_control=500, control_events=150
    ... ).lower_bound_
    15
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        assumption: str = "unit",
        max_harmed: int = 0,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.assumption = assumption
        self.max_harmed = max_harmed

    def fit_counts(
        self, *, n_treated: int, treated_events: int, n_control: int, control_events: int
    ) -> HypergeometricBound:
        """Fit from the 2 × 2 table of a completely randomized experiment.

        Parameters
        ----------
        n_treated, n_control : int
            The sizes of the two arms.
        treated_events, control_events : int
            How many units in each arm have outcome 1. Any whole number will do, such as 500.0.
        """
        self._clear()
        needs, direction = requirements_of(self), direction_of(self)
        treated = _read_arm("treated", n_treated, treated_events)
        control = _read_arm("control", n_control, control_events)
        N, events = treated + control
        n, reference = treated if direction.swaps_arms else control
        totals = Fingerprint(N.item(), treated[0].item(), events.item())
        if direction.mirrors_outcomes:
            events, reference = N - events, n - reference
        mean = control[1].item() / control[0].item()
        finding = replace(self._from_table(N, n, events, reference), facts={"control_mean": mean})
        return self._store(Result(summary_of(self, needs, finding, totals), totals))._warn()

    def _requirements(self) -> Requirements:
        check_choice("assumption", self.assumption, ("unit", "aggregate"))
        if self.max_harmed and self.assumption == "aggregate":
            raise ValueError(
                f'max_harmed={self.max_harmed} is not allowed with assumption="aggregate", which '
                "already lets any number of units be harmed, and limits the reference arm's total "
                'instead. Leave max_harmed at 0, or pass assumption="unit".'
            )
        return Requirements()

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        finding = self._from_table(*self._table(experiment, direction))
        return replace(finding, notes=unequal_share_notes(direction.orient(experiment.design)))

    def _p_value(self, experiment: Experiment) -> float:
        """The least alpha at which the bound is positive."""
        needs, direction, p_values = requirements_of(self), direction_of(self), []
        for imputed in imputations_of(experiment, needs):
            test, observed = self._test(*self._table(view_of(imputed, needs, direction), direction))
            p_values.append(test.p_value(observed))
        return max(p_values)

    def _table(
        self, experiment: Experiment, direction: Direction
    ) -> tuple[IntArray, IntArray, IntArray, IntArray, int]:
        """The arguments of `_test`."""
        design = direction.orient(experiment.design)
        if design.cluster is not None:
            way = 'assumption="untreated"' if self.assumption == "aggregate" else ""
            raise ValueError(
                "HypergeometricBound does not take clusters: when whole clusters are assigned, "
                f"the count of outcomes is not hypergeometric. "
                f"Use AutoBound({way}), which takes any design."
            )
        events, assigned = design.stratum_counts(experiment.outcomes)
        if direction.mirrors_outcomes:
            events, assigned = design.sizes - events, design.n_assigned - assigned
        reference, n_filled = events - assigned, 0
        if experiment.missing is not None:
            # The p-value is largest if the missing hold ones in the reference arm, and only there.
            missing, assigned_missing = design.stratum_counts(experiment.missing)
            events, n_filled = events - assigned_missing, int((missing - assigned_missing).sum())
        n = design.sizes - design.n_assigned
        return design.sizes, n, events, reference, n_filled

    def _test(
        self, N: IntArray, n: IntArray, events: IntArray, reference: IntArray, n_filled: int = 0
    ) -> tuple[TotalTest, int]:
        """The test of Σθ, and the total that its limit is taken from.

        Given are each stratum's size and mirrored events, in all and in its reference arm.
        ``n_filled`` of the events stand for missing outcomes.
        """
        n_events = int(events.sum())
        harmed = min(int(self.max_harmed), int(N.sum()) - n_events)
        aggregate = self.assumption == "aggregate"
        test = total_test(N, n, reference, events, aggregate=aggregate, harmed=harmed)
        # Once every zero is harmed, a missing unit with θ = 1 may have been one more.
        return test, n_events - min(int(self.max_harmed) - harmed, n_filled)

    def _from_table(self, N: IntArray, *counts: Any) -> Finding:
        test, observed = self._test(N, *counts)
        method = "the hypergeometric test" if len(N) == 1 else "the stratified hypergeometric test"
        return Finding(observed - test.upper_limit(float(self.alpha)), "exact", method)


def _read_arm(arm: str, size: object, events: object) -> IntArray:
    """An arm's size and events, as a column."""
    n_units = read_count(f"n_{arm}", size, low=1, high=MAX_UNITS // 2)
    n_events = read_count(f"{arm}_events", events, low=0)
    if n_events > n_units:
        raise ValueError(
            f"{arm}_events={n_events} is more than n_{arm}={n_units}. It counts the units with "
            "outcome 1. For outcomes that are counts, pass a row for each unit to the fit of "
            "AutoBound."
        )
    return np.array([[n_units], [n_events]], dtype=np.int64)
