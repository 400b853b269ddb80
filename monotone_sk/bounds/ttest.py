"""The bound for counts and other non-negative outcomes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import binomtest
from sklearn.utils.validation import check_is_fitted

from .._typing import Array, IntArray
from ..design import Assignment
from ..exceptions import BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..parameters import check_flag, check_number, read_random_state
from ..solvers.ttest.accuracy import (
    count_misses,
    leverage_rate,
    shape_of,
    small_stratum_rate,
    without_effect,
)
from ..solvers.ttest.box import BoxOptimum
from ..solvers.ttest.limit import ReferenceSample, Sampling, worst_limit
from ..solvers.ttest.regression import Regression
from ..tables.wording import show_some
from ._base.counts import MIN_ARM, TOLERATED_EXCESS, USE_A_PROOF, Box, t_warnings
from ._base.estimator import BaseBound
from ._base.finding import Finding
from ._base.requirements import Requirements

WIDE_SIZES = 0.3
"""The coefficient of variation from which cluster sizes are worth adjusting for."""
_EXACT_FIT = 1e-9


@dataclass(frozen=True)
class BootstrapCheck:
    """How often the t limit failed in resampled experiments with θ = Y."""

    error_rate: float
    standard_error: float
    alpha: float
    n_resamples: int
    doubtful: bool
    """Whether the rate is significantly above ``alpha``, or the sample has no spread to test."""


class TTestBound(BaseBound):
    """Lower confidence bound on the attributable effect, by the t test, for counts and amounts.

    The t confidence limit for the mean potential outcome under control, θ, is taken at its worst
    over every θ that monotonicity allows. It is approximate, like any t test, and warns where the
    approximation is doubtful. Where θ ≥ Y, ``fit`` needs ``max_outcome``. Given ``covariates``
    that were recorded before treatment, the limit is the survey regression estimator's.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that the bound is wrong.
    effect : {"increase", "decrease"}, default="increase"
        Whether treatment never lowers an outcome, or never raises one.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated.
    missing : {"raise", "worst", "unaffected"}, default="raise"
        Whether to refuse missing outcomes, to allow for the worst that they could be, or to
        assume that treatment does not affect whose are missing.
    adjust_for_size : bool, default=False
        Adjust for the sizes of the clusters. Any ``covariates`` imply it.

    Attributes
    ----------
    lower_bound_ : float
        The lower confidence bound on the attributable effect.
    counterfactual_bound_ : float
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.
    mean_bound_ : float
        The bound on the mean of θ over the units with an outcome, before it is clipped at their
        observed mean.
    worst_case_ : ndarray of shape (n_units,)
        The allowed θ with the least favourable limit.
    gap_ : float
        How far that θ's limit on Σθ is from the certified one; 0 when solved exactly.

    See Also
    --------
    PermutationBound : Takes the same data, and also pairs, few clusters and skewed outcomes.
    MartingaleBound : Valid at any sample size, and can use a graph.
    TwoStageBound : The t test on groups of nearby units.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. See "T-test Based Asymptotic Confidence Interval".

    Examples
    --------
    Twenty of 25 shops ran a promotion. How many sales did it cause, if customers may have
    talked? The five others sold about 10 each, and might have sold fewer without the talk.

    >>> from monotone_sk import TTestBound
    >>> bound = TTestBound().fit([1] * 20 + [0] * 5, [20] * 20 + [10, 10, 10, 11, 11])
    >>> round(bound.mean_bound_, 4), int(bound.lower_bound_)
    (12.4269, 141)

    With no promotion the shops would have averaged at most 12.43 sales, so it caused at least 141.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        adjust_for_size: bool = False,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.adjust_for_size = adjust_for_size

    def _requirements(self) -> Requirements:
        check_flag("adjust_for_size", self.adjust_for_size)
        return Requirements(
            outcomes="amounts", needs_ceiling=True, covariates=True, check=_check_reference
        )

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        design, alpha = direction.orient(experiment.design), float(self.alpha)
        sampling, box = Sampling(design), Box.of(experiment, direction)
        warned = _thinned_strata(sampling, direction)
        sizes = None if design.cluster is None else np.bincount(design.cluster)
        regression = self._regression(experiment, sampling, sizes, direction)

        high, spare = design.cluster_totals(box.high), box.spare
        low = box.low if design.cluster is None else design.cluster_totals(box.lows)
        spare = None if spare is None else design.cluster_totals(spare)
        optimum = worst_limit(high, low, spare, sampling, regression, alpha)
        lower_bound, too_large = box.effect_bound(optimum.bound)

        values = _judged_values(box, sampling, regression)
        sample, steady = sampling.sample(values), None
        reasons = _reasons(sample, sampling, regression, direction.reference_arm, alpha)
        if design.stratum is not None or sizes is not None:
            steady = without_effect(values, design, sizes)
        if steady is not None and len(sample.n) > 1:
            rate = small_stratum_rate(sample, steady, sampling.widths(high, low), sampling, alpha)
            if rate > TOLERATED_EXCESS * alpha:
                reasons.append(
                    f"a stratum with few {direction.reference_arm} {design.things} may hold much "
                    "more of the variance than they show"
                )
        shape = shape_of(values, sampling, alpha, steady)
        adjusted = "" if regression is None else "regression-adjusted "
        return Finding(
            lower_bound,
            "approximate",
            f"the {adjusted}t test, at its worst over all allowed counterfactuals",
            {
                "mean_bound_": box.mean_of_known(optimum.bound),
                "worst_case_": box.corner(_units_at_low(optimum, box, design)),
                "gap_": optimum.bound - optimum.attained,
                "_bootstrap_": (sample, alpha),
            },
            warned + too_large + t_warnings(shape, alpha, reasons),
            self._notes(experiment, sizes),
        )

    def _regression(
        self, experiment: Experiment, sampling: Sampling, sizes: Array | None, direction: Direction
    ) -> Regression | None:
        """The fit on the covariates and the sizes, unless there is nothing to adjust for."""
        if experiment.covariates is not None:
            columns = experiment.covariates.totals(sampling.design)
        elif self.adjust_for_size and sizes is not None:
            columns = (sizes - sizes.mean())[:, None]
        else:
            return None
        regression = sampling.regression(columns)
        n_sampled, n_means = int(sampling.n.sum()), len(sampling.n)
        if regression.n_columns >= n_sampled - n_means:
            what = "Pass fewer columns, and no ids"
            if experiment.covariates is None:
                what = "Leave out adjust_for_size"
            raise ValueError(
                f"There are too many covariates for the {n_sampled:,} {direction.reference_arm} "
                f"{sampling.design.things}: {regression.n_columns:,} independent columns"
                f"{'' if sizes is None else ', counting cluster size,'} and {n_means:,} "
                f"mean{'s' * (n_means != 1)} leave nothing to estimate a variance from. {what}, "
                "or use PermutationBound, which fits them on both arms."
            )
        return regression if regression.basis.size else None

    def _notes(self, experiment: Experiment, sizes: Array | None) -> list[str]:
        if experiment.covariates is not None:
            also = "" if sizes is None else ", and for the sizes of the clusters"
            return [
                f"The bound adjusts for the covariates {show_some(experiment.covariates.names)}"
                f"{also}. Treatment must not have affected them. They need not be related to "
                "the outcome linearly, but the t approximation needs many units for each column "
                "and each level."
            ]
        if sizes is None or self.adjust_for_size or sizes.std() < WIDE_SIZES * sizes.mean():
            return []
        return [
            f"The clusters have from {sizes.min():,} to {sizes.max():,} units, which adds to the "
            "variance of their totals. adjust_for_size=True takes that out, and usually gives a "
            "larger bound. Choose it for the design, not for its result."
        ]

    def bootstrap_check(
        self, n_resamples: int = 2000, *, random_state: Any = None
    ) -> BootstrapCheck:
        """Test by the bootstrap whether the t limit would be valid if θ were Y.

        This is a check on the shape of the reference outcomes, and no confidence interval: θ
        need not be Y. It cannot see large values that all fell in the other arm. With covariates,
        it resamples the residuals.

        Parameters
        ----------
        n_resamples : int, default=2000
            The number of experiments to simulate. Each costs about one sort of the units.
        random_state : int, numpy.random.Generator or None
            The source of randomness.
        """
        check_is_fitted(self)
        check_number("n_resamples", n_resamples, low=1, integer=True)
        sample, alpha = self._bootstrap_  # type: ignore[attr-defined]
        misses = count_misses(sample, alpha, n_resamples, read_random_state(random_state))
        rate = misses / n_resamples
        too_many = binomtest(misses, n_resamples, alpha, alternative="greater").pvalue < 0.01
        error = float(np.sqrt(rate * (1 - rate) / n_resamples))
        return BootstrapCheck(rate, error, alpha, n_resamples, bool(too_many or sample.is_constant))


def _check_reference(experiment: Experiment, direction: Direction) -> None:
    """The design as it was run must do. A stratum that has lost units since is only set aside."""
    design = direction.orient(experiment.design)
    lone = np.flatnonzero(design.informative & ~Sampling(design).compared)
    if len(lone) == 0:
        return
    where = "there is only one"
    if design.stratum is not None and design.stratum_labels is not None:
        where = f"these strata have only one: {show_some(design.stratum_labels[lone])}"
    raise ValueError(
        f"TTestBound needs two {direction.reference_arm} {design.things} in a stratum for "
        f"a variance, but {where}. PermutationBound takes such a design. {USE_A_PROOF} For 0/1 "
        "outcomes with no clusters, HypergeometricBound has a proof too."
    )


def _thinned_strata(sampling: Sampling, direction: Direction) -> list[BoundWarning]:
    """Say which strata the missing outcomes have left with one reference cluster."""
    design = sampling.design
    lone = np.flatnonzero(design.informative & ~sampling.compared)
    few = f"fewer than two {direction.reference_arm} {design.things} with an outcome"
    if not sampling.compared.any():
        raise ValueError(
            f"Every stratum that can be compared has {few}, and TTestBound needs two to estimate "
            f"a variance. PermutationBound takes such a design. {USE_A_PROOF}"
        )
    if len(lone) == 0:
        return []
    assert design.stratum_labels is not None
    return [
        BoundWarning(
            f"{len(lone):,} of {design.n_strata:,} strata {'has' if len(lone) == 1 else 'have'} "
            f"{few}: {show_some(design.stratum_labels[lone])}. Such a stratum gives no variance, "
            "so it is credited with no effect. PermutationBound can use it."
        )
    ]


def _units_at_low(optimum: BoxOptimum, box: Box, design: Assignment) -> IntArray:
    if design.cluster is None:
        return optimum.dropped
    at_low = np.isin(design.cluster, optimum.dropped)
    if box.missing is not None:
        at_low |= box.missing & np.isin(design.cluster, optimum.thinned)
    return np.flatnonzero(at_low)


def _judged_values(box: Box, sampling: Sampling, regression: Regression | None) -> Array:
    """The clusters' outcomes, less what the covariates explain: the t test rests on their shape."""
    design = sampling.design
    values = design.cluster_totals(box.typical(box.high, design))
    if regression is None:
        return values
    values, rows = values.astype(float), sampling.rows
    spread = np.ptp(values[rows])
    values[sampling.all_rows] -= regression.explained(values[rows])
    left = sampling.sample(values).deviations()
    if np.abs(left).max() <= _EXACT_FIT * spread:
        first = rows[sampling.sample(values).starts]
        values[rows] = np.repeat(values[first], sampling.n)
    return box.typical(values, design) if design.cluster is None else values


def _reasons(
    sample: ReferenceSample,
    sampling: Sampling,
    regression: Regression | None,
    arm: str,
    alpha: float,
) -> list[str]:
    """What speaks against the t approximation, other than the shape of the outcomes."""
    reasons, things = [], sampling.design.things
    n_reference, n_other = len(sample.values), int((sample.N - sample.n).sum())
    if n_reference < MIN_ARM:
        reasons.append(f"there are only {n_reference} {arm} {things}")
    elif n_other < MIN_ARM:
        reasons.append(f"all but {n_other} of the {things} are {arm}")
    elif regression is not None and n_reference - regression.basis.shape[1] < MIN_ARM:
        reasons.append(f"the covariates use up most of the {n_reference} {arm} {things}")
    if regression and leverage_rate(regression, sampling, alpha) > TOLERATED_EXCESS * alpha:
        cause = f"give some {arm} {things} so much leverage that the variance is understated"
        if n_unseen := round(regression.n_unseen):
            cause = f"have levels that the {arm} lack, held by about {n_unseen:,} other {things}"
        reasons.append(f"the covariates {cause} (pass fewer columns, and merge rare levels)")
    if sample.is_constant:
        beyond = "" if regression is None else " beyond what the covariates explain"
        reasons.append(f"the {arm} outcomes do not vary{beyond}")
    return reasons
