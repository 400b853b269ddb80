"""A bound on the average effect of treating everybody rather than nobody."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sklearn.base import clone

from ..inputs.direction import COUNTERFACTUALS
from ..inputs.experiment import Experiment
from ..results.summary import Estimand
from ._base.estimator import BaseBound
from ._base.finding import Result
from ._base.fitting import as_part, fit_copy, prepare_for, wrapped_by

_QUESTIONS = "on the total against nobody treated", "on the total against everybody treated"


class AverageEffectBound(BaseBound):
    """Lower bound on the effect per unit of treating everybody rather than nobody.

    The observed total lies between the totals of those two worlds. This bounds its distance
    from each, at half of the estimator's ``alpha``, and adds the two distances.

    Parameters
    ----------
    estimator : bound
        Any of the bounds. Its ``alpha`` and ``effect`` apply; its ``counterfactual`` does not,
        since both are fitted. Amounts need ``max_outcome`` or ``clip``. Its ``max_harmed`` applies
        to each half: so many may have been harmed, and so many more if everybody were treated.
        So does ``assumption="untreated"``: others' treatment moves neither arm the wrong way.

    Attributes
    ----------
    lower_bound_ : float
        Lower confidence bound on the average effect, in the direction of ``effect``. The average
        is over all units, or a ``subgroup``; with ``missing="unaffected"``, those with an outcome.
    lift_bound_ : float
        A lower confidence bound on that effect, over the mean outcome with nobody treated.
    control_, treatment_ : bound
        The estimator fitted against nobody treated, and against everybody treated.
    observed_total_, n_units_, n_treated_, n_missing_, n_strata_, n_one_arm_strata_, n_clusters_
        As for any bound.
    guarantee_ : {"exact", "approximate"}
        ``"exact"`` if both halves are.
    warnings_ : list of str
        What either half warned of.

    See Also
    --------
    IndirectEffectBound : The part of the effect that reached the untreated.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. It bounds the effect against each counterfactual.

    Examples
    --------
    Of 100 people who got a reminder 60 voted, and of 100 who did not, 30.

    >>> from monotone_sk import AverageEffectBound, HypergeometricBound
    >>> reminded = [1] * 100 + [0] * 100
    >>> voted = [1] * 60 + [0] * 40 + [1] * 30 + [0] * 70
    >>> AverageEffectBound(HypergeometricBound()).fit(reminded, voted).lower_bound_
    0.16

    Reminding everybody rather than nobody raises turnout by at least 16 points.
    """

    control_: BaseBound
    treatment_: BaseBound

    def __init__(self, estimator: Any) -> None:
        self.estimator = estimator

    def _parts(self) -> list[BaseBound]:
        bound = wrapped_by(self)
        if bound.missing == "monotone":
            raise ValueError(
                'AverageEffectBound does not take missing="monotone": it is not known how many '
                'units Lee\'s bounds cover, so there is no average. Use missing="worst" or '
                '"unaffected", or fit the bound alone, for the total.'
            )
        return [
            clone(bound).set_params(alpha=bound.alpha / 2, counterfactual=world)
            for world in COUNTERFACTUALS
        ]

    def _fit(self, experiment: Experiment, estimand: Estimand) -> Result:
        halves = self._parts()
        experiment = prepare_for(halves, experiment)
        control, treatment = (fit_copy(half, experiment, "average") for half in halves)
        nobody, everybody = map(as_part, (control.summary(), treatment.summary()), _QUESTIONS)
        shared = set(nobody.remarks) & set(everybody.remarks)
        remarks = [
            text if text in shared else f"{text} (That is {question}.)"
            for half, question in zip((nobody, everybody), _QUESTIONS, strict=True)
            for text in half.remarks
        ]
        alpha = float(self.estimator.alpha)
        methods = " and ".join(dict.fromkeys([nobody.method, everybody.method]))
        summary = replace(
            nobody,
            estimator=f"{type(self).__name__}({nobody.estimator})",
            parameters={**nobody.parameters, "alpha": alpha, "counterfactual": "both"},
            method=f"{methods}, against each counterfactual at half of alpha",
            guarantee=everybody.guarantee if nobody.guarantee == "exact" else nobody.guarantee,
            alpha=alpha,
            estimand="average",
            counterfactual="both",
            lower_bound=(nobody.lower_bound + everybody.lower_bound) / nobody.n_covered,
            counterfactual_bound=None,
            baseline_bound=None if nobody.relative_bound is None else nobody.counterfactual_bound,
            monotonicity=tuple(dict.fromkeys(nobody.monotonicity + everybody.monotonicity)),
            tests=nobody.tests + everybody.tests,
            remarks=tuple(dict.fromkeys(remarks)),
        )
        attributes = {"control_": control, "treatment_": treatment}
        warned = control._warnings + treatment._warnings
        return Result(summary, control._fingerprint, warned, attributes)

    def _estimate(self, experiment: Experiment) -> float:
        total = self.control_._estimate(experiment) + self.treatment_._estimate(experiment)
        return total / self._summary.n_covered
