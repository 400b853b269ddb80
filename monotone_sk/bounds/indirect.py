"""A bound on the effect that reached the units whose own treatment it did not change."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from .._typing import BoolArray
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..results.summary import Estimand
from ..solvers.indirect.share import largest_share
from ._base.estimator import BaseBound, requirements_of
from ._base.finding import Result
from ._base.fitting import as_part, fit_copy, wrapped_by
from ._base.requirements import direction_of
from ._base.view import covered_units

TOTAL_SHARE = 0.8
"""The part of alpha that is spent on the total effect."""
_ROUNDING = 1e-12


class IndirectEffectBound(BaseBound):
    """Lower bound on the effect that spilled over to the untreated.

    The wrapped bound, at 80% of its ``alpha``, limits the total that there would have been with
    nobody treated. The rest of ``alpha`` limits how much of that total randomization can have left
    with the untreated. Whatever they have beyond that is spillover.

    Parameters
    ----------
    estimator : bound
        Any single bound, but not under ``assumption="untreated"``. Only one that uses a graph can
        show spillover. Its ``alpha`` covers the whole claim.
        Of `AutoBound`, each test that uses the graph is wrapped at a third of that,
        since its direct test can show no spillover. With ``counterfactual="treatment"``, the claim
        is about what treating everybody would do for those who are already treated.

    Attributes
    ----------
    lower_bound_ : int or float
        Lower confidence bound on the total effect within the reference arm, in the direction of
        ``effect``. With ``max_harmed`` it is net, and can be negative.
    estimator_ : bound
        The bound on the total effect, fitted at its part of ``alpha``.
    n_reference_ : int
        The number of units that the claim is about.
    observed_total_, n_units_, n_treated_, n_missing_, n_strata_, n_one_arm_strata_, n_clusters_
        As for any bound, of both arms.
    guarantee_ : {"exact", "approximate"}
        That of the wrapped bound.
    warnings_ : list of str
        The wrapped bound's warnings, and one if no graph was used or the result passes
        ``estimator_.lower_bound_``.

    See Also
    --------
    AverageEffectBound : The effect of treating everybody rather than nobody.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. It bounds the total; the second step is the package's own.

    Examples
    --------
    One house in five on a street of 1,000 got a leaflet. Everybody within a door of a leaflet
    signed up, and so did every tenth house regardless. Did the leaflets reach other houses?

    >>> import numpy as np
    >>> from monotone_sk import IndirectEffectBound, MartingaleBound
    >>> house = np.arange(1000)
    >>> leaflet = np.random.default_rng(0).permutation(1000) < 200
    >>> signed = (np.convolve(leaflet, [1, 1, 1], "same") > 0) | (house % 10 == 0)
    >>> bound = IndirectEffectBound(MartingaleBound()).fit(leaflet, signed, graph=house[:, None])
    >>> bound.lower_bound_ > 200, bound.n_reference_
    (True, 800)

    Yes: they caused over 200 sign-ups among the 800 houses that got none.
    """

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def _parts(self) -> list[BaseBound]:
        bound = wrapped_by(self)
        if bound.assumption == "untreated" or bound.missing == "monotone":
            raise ValueError(
                f"IndirectEffectBound cannot wrap {bound!r}. It uses the outcomes of both arms "
                "as limits on what they would have been, which assumes that no unit was harmed. "
                'Wrap AutoBound(assumption="unit"), with max_harmed to allow for some harm.'
            )
        return [clone(bound).set_params(alpha=float(bound.alpha) * TOTAL_SHARE)]

    def _estimate(self, experiment: Experiment) -> float:
        return math.nan  # The ordinary estimate compares the arms, and cannot see spillover.

    def _fit(self, experiment: Experiment, estimand: Estimand) -> Result:
        total: Any = fit_copy(self._parts()[0], experiment, "indirect")
        best, n_tests = max(total._tests(), key=lambda test: test.lower_bound_), len(total._tests())
        if getattr(total, "max_harmed", 0) and not experiment.is_binary:
            raise ValueError(
                f"max_harmed={total.max_harmed} needs 0/1 outcomes in an IndirectEffectBound, "
                "which counts the harmed units. Leave it out, or ask about a 0/1 outcome."
            )
        alpha, direction, whole = float(self.estimator.alpha), direction_of(total), total.summary()
        blind, covered = _why_blind(total, best, experiment), covered_units(experiment)
        reference = experiment.treated == direction.swaps_arms
        if covered is not None:
            reference &= covered

        lower_bound = _assumed_floor(total, experiment, direction, reference)
        if blind is None:
            experiment = replace(experiment, network=None, covariates=None)
            if covered is not None:
                experiment = experiment.among(np.flatnonzero(covered))
            shown = _shown_floor(best, experiment, direction, (alpha - total.alpha) / n_tests)
            lower_bound = max(lower_bound, shown)
        lower_bound = math.floor(lower_bound) if whole.binary else float(lower_bound)

        warned = list(total._warnings)
        if blind is not None:
            warned.append(_no_graph(blind, lower_bound, direction))
        elif lower_bound > max(total.lower_bound_, 0):
            warned.append(_passes_the_total(direction))
        summary = replace(
            as_part(whole, "on the total"),
            estimator=f"{type(self).__name__}({whole.estimator})",
            parameters={**whole.parameters, "alpha": alpha},
            method=(
                f"{whole.method}, at {TOTAL_SHARE:.0%} of alpha; then the most of that total that "
                f"chance can have left with the {direction.reference_arm}"
            ),
            alpha=alpha,
            estimand="indirect",
            lower_bound=lower_bound,
            counterfactual_bound=None,
            n_reference=int(np.count_nonzero(reference)),
        )
        attributes = {"estimator_": total, "n_reference_": summary.n_reference}
        return Result(summary, total._fingerprint, warned, attributes)


def _assumed_floor(
    total: BaseBound, experiment: Experiment, direction: Direction, reference: BoolArray
) -> float:
    """What the assumption alone gives: 0, less the reference units that may have been harmed."""
    if not (max_harmed := int(getattr(total, "max_harmed", 0))):
        return 0
    harmable = ~direction.mirror(experiment.outcomes > 0)
    if experiment.missing is not None:
        harmable |= experiment.missing
    return -min(max_harmed, int(np.count_nonzero(harmable & reference)))


def _shown_floor(
    total: BaseBound, experiment: Experiment, direction: Direction, alpha: float
) -> float:
    """The reference arm's total, less the most that its θ can be, clipped and mirrored."""
    caps = requirements_of(total).caps(experiment)
    missing, design = experiment.missing, experiment.design
    outcomes = experiment.outcomes.astype(float)
    if caps is not None:
        outcomes = np.minimum(outcomes, caps)
        if direction.mirrors_outcomes:
            outcomes = caps - outcomes
    most = outcomes
    if missing is not None:
        assert caps is not None  # missing="worst" requires them
        # Who is missing may depend on the assignment, so the limit must be on the θ of all units.
        outcomes, most = np.where(missing, 0, outcomes), np.where(missing, caps, outcomes)

    heights = design.cluster_totals(most)
    if max_harmed := int(getattr(total, "max_harmed", 0)):
        heights = np.minimum(heights + max_harmed, design.cluster_totals(np.ones(len(most))))
    binary = total.summary().binary
    slack = 0.0 if binary else _ROUNDING * most.sum()
    limit = most.sum() - total.lower_bound_ + slack
    share = largest_share(heights, limit, direction.orient(design), alpha, binary)
    return float(outcomes[experiment.treated == direction.swaps_arms].sum() - share - slack)


def _why_blind(total: BaseBound, best: BaseBound, experiment: Experiment) -> str | None:
    """Why the bound cannot tell exposed units from the rest, if so."""
    if requirements_of(total).graph == "unused":
        return f"{type(total).__name__} uses no graph"
    if experiment.network is None:
        return "No graph was given"
    if getattr(total, "d_max", None) == 0:
        return "d_max=0 ignores the graph"
    return "No test could use the graph" if requirements_of(best).graph == "unused" else None


def _no_graph(reason: str, lower_bound: float, direction: Direction) -> BoundWarning:
    return BoundWarning(
        f"{reason}, so the bound is {lower_bound:,.0f}, which is only what was assumed. Spillover "
        f"shows as a difference among the {direction.reference_arm}, between those who are near "
        "the other arm and those who are not. Wrap AutoBound with d_max above "
        "0, and pass fit(..., graph=)."
    )


def _passes_the_total(direction: Direction) -> BoundWarning:
    other = "untreated" if direction.swaps_arms else "treated"
    return ValidityWarning(
        f"The bound for the {direction.reference_arm} alone is above the bound for all units: the "
        f"{other} show less of the effect than the {direction.reference_arm} do. That speaks "
        "against monotonicity, on which both bounds rest. Check effect= and the coding of X, and "
        "consider max_harmed."
    )
