"""The bound that lets the treated respond in any way."""

from __future__ import annotations

import math

import numpy as np

from .._typing import FloatArray
from ..exceptions import ApproximationWarning, BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..solvers.likelihood import Clusters, LikelihoodProblem, LikelihoodRatio, UnsupportedError
from ._base.estimator import BaseBound, requirements_of
from ._base.finding import Finding, adjustment_notes, estimate_on
from ._base.requirements import Requirements

FEWEST_EFFECTIVE = 10
"""Fewer effective controls than this cannot show how the outcomes vary."""
MOST_SKEW, ENOUGH_FOR_A_TAIL = 0.2, 100
"""The skewness of the controls' total past which it takes so many effective controls."""

_WITH_A_PROOF = (
    'AutoBound(assumption="untreated", exact=True) holds at any size, given a cap on the outcomes. '
    "PermutationBound keeps its level here too, if no unit at all was harmed."
)
_HIDDEN = (
    "Like least squares, the bound cannot see a few extreme units or clusters that all fell in one "
    "arm, if treatment then made them look ordinary."
)
_POOLED = (
    "Pairs and small strata share one intercept, so the gain from matching is lost unless what "
    "they were matched on is among the covariates."
)


class LikelihoodBound(BaseBound):
    """Lower confidence bound on the net effect, if the untreated were not harmed by spillover.

    The treated may respond in any way, so the bound can be negative. That assumes less than least
    squares, which rules out all interference. It inverts a profile likelihood ratio test of the
    assignment, and in large samples it is the regression-adjusted estimate less a multiple of its
    standard error, with a correction for skew. It takes 0/1 outcomes, counts and amounts; strata,
    clusters, unequal probabilities and a balanced `Design`; and ``covariates``. It uses no graph.

    It is a large-sample method, and warns where the controls are too few. Given ``max_outcome``,
    it allows that treatment has hidden values up to that cap, so a loose cap weakens it.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that the bound is wrong.
    effect : {"increase", "decrease"}, default="increase"
        Whether to bound a rise in the total or a fall. Others' treatment must not have moved an
        untreated unit the opposite way.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated. The arms then swap roles.
    missing : {"raise", "worst", "unaffected", "monotone"}, default="raise"
        Whether to refuse missing outcomes; to allow for the worst that they could be; to assume
        that treatment does not affect whose are missing; or that it does so in one direction, and
        for the treated alone (Lee's bounds).
    max_harmed : int, default=0
        How many untreated units may have been moved the wrong way, each by as much as its cap
        allows.
    max_memory_gb : float, default=4.0
        Covariates that would take more are refused.

    Attributes
    ----------
    lower_bound_ : int or float
        The lower confidence bound on the attributable effect; an ``int`` for 0/1 outcomes.
    counterfactual_bound_ : int or float
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.
    p_value_ : float
        The least ``alpha`` at which the bound is positive, or 1 if none below 0.5 would do. It
        tests that the net effect is zero or less.
    estimate_ : float
        The regression-adjusted point estimate, which is `PermutationBound`'s.

    See Also
    --------
    AutoBound : With ``assumption="untreated"``, adds tests that use a graph.
    PermutationBound : Assumes that no unit was harmed, and proves more with few clusters.

    References
    ----------
    .. [1] B. B. Hansen and J. Bowers (2009), on predicting the treated from the controls.
    .. [2] A. B. Owen (2001), "Empirical Likelihood".
    .. [3] D. S. Lee (2009), on bounds under sample selection.

    Examples
    --------
    Of 500 people who got a reminder 200 voted, and of 500 who did not, 150. The reminder may have
    put some of its readers off. How many more votes did it cause than it cost?

    >>> from monotone_sk import LikelihoodBound
    >>> reminded, voted = [1] * 500 + [0] * 500, [1] * 200 + [0] * 650 + [1] * 150
    >>> bound = LikelihoodBound().fit(reminded, voted)
    >>> bound.lower_bound_, round(bound.estimate_), round(bound.p_value_, 4)
    (24, 50, 0.0007)

    And how many could it have cost, at most? That assumes that no control was helped.

    >>> LikelihoodBound(effect="decrease").fit(reminded, voted).lower_bound_
    -74
    """

    assumption = "untreated"
    _also_reports = "p_value", "estimate"

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        max_harmed: int = 0,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.max_harmed = max_harmed
        self.max_memory_gb = max_memory_gb

    def _requirements(self) -> Requirements:
        return Requirements(
            outcomes="any",
            covariates=True,
            probabilities=True,
            constraints=True,
            keeps=("others", "missing"),
        )

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        caps = requirements_of(self).caps(experiment)
        problem = _problem_of(experiment, direction, caps, int(self.max_harmed))
        clusters = Clusters(problem, self.max_memory_gb)
        test, binary = LikelihoodRatio(problem, clusters), experiment.is_binary
        lower_bound = test.lower_bound(float(self.alpha))
        # A count is rounded down, so it is positive only from 1 on.
        p_value, estimate = test.p_value(threshold=int(binary)), estimate_on(experiment, direction)
        notes = adjustment_notes(experiment) + [_POOLED] * clusters.pools_strata
        adjusted = "regression-adjusted " * bool(clusters.controls.columns.size)
        # The effect on a count is whole, so even rounding up would be valid, and 1e-9 is safe.
        return Finding(
            math.floor(lower_bound + 1e-9) if binary else lower_bound,
            "approximate",
            f"the {adjusted}profile likelihood ratio test",
            warnings=_doubts(clusters, experiment, direction),
            notes=notes + [_HIDDEN] * (not clusters.is_capped),
            binary=binary,
            facts={"p_value": p_value, "estimate": estimate},
        )


def _problem_of(
    experiment: Experiment, direction: Direction, caps: FloatArray | None, max_harmed: int
) -> LikelihoodProblem:
    """The question in the solver's form. Where θ ≥ Y the outcomes are negated, and the cap is 0."""
    design, n_units = direction.orient(experiment.design), experiment.n_units
    if design.constraint is not None and design.balance is None:
        raise ValueError(
            "LikelihoodBound does not take a design that is a list of allocations: it cannot tell "
            "what they balance. If they came from a criterion, declare that as Design(balance=). "
            "Otherwise use AutoBound() with its default assumption and no max_harmed."
        )
    floors: FloatArray | None = np.zeros(())
    if direction.mirrors_outcomes:
        floors, caps = None if caps is None else -caps, np.zeros(())
    if max_harmed and caps is None:
        raise UnsupportedError(
            f"max_harmed={max_harmed} needs 0/1 outcomes or a cap: it counts the harmed units, and "
            "says nothing of how much each lost. Pass fit(..., max_outcome=)."
        )
    outcomes, lowest = direction.sign * experiment.outcomes.astype(float), None
    if (missing := experiment.missing) is not None:
        assert floors is not None  # view_of has required a cap, and put it in the missing cells.
        lowest = np.where(missing, floors, outcomes)
        outcomes = np.where(design.to_units(design.assigned), lowest, outcomes)
    return LikelihoodProblem(
        design,
        outcomes,
        None if caps is None else np.broadcast_to(caps, n_units),
        np.ones(n_units, dtype=bool) if experiment.subgroup is None else experiment.subgroup,
        experiment.covariates,
        max_harmed,
        lowest,
    )


def _doubts(clusters: Clusters, experiment: Experiment, direction: Direction) -> list[BoundWarning]:
    """Warn where the controls may not have shown how large θ can be."""
    controls = (
        f"{direction.reference_arm} {'units' if experiment.design.cluster is None else 'clusters'}"
    )
    residuals, (n_controls, n_columns) = clusters.residuals, clusters.controls.columns.shape
    skewed = (residuals**3).sum() > MOST_SKEW * (residuals @ residuals) ** 1.5 + 1e-20
    if clusters.n_effective < FEWEST_EFFECTIVE:
        n_effective = math.floor(10 * clusters.n_effective) / 10
        reason = (
            f"allowing for their sizes and chances, the design has only {n_effective:g} "
            f"effective {controls}, and it takes {FEWEST_EFFECTIVE}"
        )
    elif skewed and not clusters.is_capped and clusters.n_effective < ENOUGH_FOR_A_TAIL:
        reason = (
            f"the outcomes have a heavy tail, and the {controls} are too few to show all of it, "
            "so treatment could have hidden larger values"
        )
    elif n_columns > n_controls / 10 and clusters.most_leverage > 0.5:
        reason = (
            f"there are {n_columns:,} covariates for {n_controls:,} {controls}, and some have "
            "extreme values, so the fit may not carry over to the other arm"
        )
    else:
        return []
    return [
        ApproximationWarning(
            f"The likelihood ratio's approximation is doubtful: {reason}. The bound may be too "
            f"large more often than alpha allows, and so may least squares. {_WITH_A_PROOF}"
        )
    ]
