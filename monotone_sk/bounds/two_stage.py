"""The bound for counts that compares with groups that mostly share an arm."""

from __future__ import annotations

import numpy as np

from .._typing import Array, BoolArray, IntArray
from ..design import Assignment
from ..diagnostics import group_warnings
from ..exceptions import ApproximationWarning, BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..network import Network
from ..network.grouping import group_by_closeness
from ..parameters import check_number
from ..solvers.ttest.accuracy import MIN_CELL, cell_means, shape_of, worst_of
from ..solvers.ttest.limit import Sampling, two_stage_limit, worst_two_stage_limit
from ._base.counts import MIN_ARM, Box, t_warnings
from ._base.estimator import BaseBound
from ._base.finding import Finding
from ._base.requirements import Requirements

MIN_GROUPS = 20
_TIES = (
    "Ties in distance decided some of the groups, so the bound depends on the order of the rows. "
    "It is valid for an order fixed beforehand, but the best of several orders is not. To fix the "
    "groups themselves, pass graph=Network.from_groups(labels)."
)


class TwoStageBound(BaseBound):
    """Lower confidence bound on the attributable effect, from a two-stage sample of nearby units.

    Units are grouped by closeness, without looking at X or Y. The reference arm's units are
    selected in the groups that hold at least ``min_count`` of them, since the other arm reached
    those least. They form a two-stage sample, whose t limit is taken at its worst over all
    allowed θ. Units must be completely randomized. Where θ ≥ Y, ``fit`` needs
    ``max_outcome``. To choose the groups yourself, pass ``graph=Network.from_groups(labels)``.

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
    group_size : int, default=3
        The number of units in a group. Units left over are credited with no effect.
    min_count : int, default=2
        How many reference units make a group qualify; from 2 to ``group_size``.
    max_memory_gb : float, default=4.0
        A search for groups that would take more is refused.

    Attributes
    ----------
    lower_bound_ : float
        The lower confidence bound on the attributable effect.
    counterfactual_bound_ : float
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.
    groups_ : ndarray of shape (n_groups, group_size)
        The rows in each group.
    selected_ : ndarray of shape (n_units,), dtype=bool
        Whether each unit is in the sample.
    point_estimate_ : float
        The mean outcome of the selected units: a conservative estimate of the mean of θ.
    worst_case_ : ndarray of shape (n_units,)
        The allowed θ with the least favourable limit.
    gap_ : float
        How far that θ's limit on Σθ is from the certified one; 0 when solved exactly.

    See Also
    --------
    TTestBound : The t test on the whole reference arm, with strata, clusters and covariates.
    PermutationBound : Needs no t approximation, and uses no graph.
    MartingaleBound : Uses a graph, and is valid at any sample size.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. The Discussion proposes this estimator.

    Examples
    --------
    Half of 300 flats, three to a landing, got a recycling bin. Each bin adds two bags a week to
    every flat on its landing. How many bags did the bins cause?

    >>> import numpy as np
    >>> from monotone_sk import Network, TwoStageBound
    >>> rng = np.random.default_rng(0)
    >>> landing = np.arange(300) // 3
    >>> got_bin = rng.permutation(300) < 150
    >>> bags = rng.poisson(3, 300) + 2 * np.bincount(landing, got_bin)[landing]
    >>> bound = TwoStageBound().fit(got_bin, bags, graph=Network.from_groups(landing))
    >>> int(bound.lower_bound_)
    451

    At least 451, where the truth is 900.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        group_size: int = 3,
        min_count: int = 2,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.group_size = group_size
        self.min_count = min_count
        self.max_memory_gb = max_memory_gb

    def _requirements(self) -> Requirements:
        size = self.group_size
        check_number("group_size", size, low=2, integer=True)
        advice = f"The variance within a group needs two units, and group_size is {size}."
        check_number("min_count", self.min_count, low=2, high=size, integer=True, advice=advice)
        return Requirements(
            outcomes="amounts", needs_ceiling=True, graph="required", check=self._check_design
        )

    def _check_design(self, experiment: Experiment, direction: Direction) -> None:
        design, network = experiment.design, experiment.network
        if design.stratum is not None or design.cluster is not None:
            declared = "strata" if design.cluster is None else "clusters"
            raise ValueError(
                f"TwoStageBound does not take {declared}: its variance holds only under complete "
                "randomization of units. AutoBound takes any design, and uses the graph too."
            )
        check_number("group_size", self.group_size, low=2, high=experiment.n_units, integer=True)
        if self._is_thinned(experiment) and network is not None and network.metric == "groups":
            self._grouping(network, thinned=False)  # This checks their sizes while they are whole.

    def _is_thinned(self, experiment: Experiment) -> bool:
        return self.missing == "unaffected" or "subgroup" in experiment.given

    def _grouping(self, network: Network, thinned: bool) -> tuple[IntArray, bool]:
        """The groups, and whether ties in distance decided any."""
        if network.metric != "groups" or not thinned:
            return group_by_closeness(network, self.group_size, self.max_memory_gb)
        # A given group that has lost a member is left over.
        near = network.neighbourhoods(1, max_memory_gb=self.max_memory_gb)
        whole = near.indices[(near.sizes == self.group_size)[near.rows]].astype(np.int64)
        whole = np.sort(whole.reshape(-1, int(self.group_size)))
        return whole[np.unique(whole[:, 0], return_index=True)[1]], False

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        design = direction.orient(experiment.design)
        assert experiment.network is not None  # read_experiment requires it
        groups, tied = self._grouping(experiment.network, self._is_thinned(experiment))
        in_reference = ~design.assigned[groups]
        counts = in_reference.sum(axis=1)
        qualifies = counts >= self.min_count
        if qualifies.sum() < 2:
            raise ValueError(
                f"Only {qualifies.sum()} of {len(groups)} groups hold min_count={self.min_count} "
                f"{direction.reference_arm} units, and the variance between groups needs two. "
                "Lower min_count, change group_size, or use AutoBound."
            )
        sample = groups[in_reference & qualifies[:, None]]
        selected = np.zeros(experiment.n_units, dtype=bool)
        selected[sample] = True

        box = Box.of(experiment, direction)
        limit = two_stage_limit(
            len(groups), int(self.group_size), counts[qualifies], float(self.alpha)
        )
        optimum = worst_two_stage_limit(limit, box.high, box.lows, box.spare, sample)
        left_over = np.delete(box.counted, groups.ravel()).sum(dtype=float)
        lower_bound, warned = box.effect_bound(optimum.bound + left_over)
        warned += group_warnings(experiment.design, groups)
        if tied and _looks_sorted(design.assigned):
            warned.append(
                ApproximationWarning(
                    "The rows seem to be sorted by treatment, and their order broke ties between "
                    "equally close groups. If that order also follows the outcomes, the bound can "
                    "be too large. Put the rows in an order that was fixed before the experiment."
                )
            )
        known = sample if box.missing is None else sample[~box.missing[sample]]
        estimate = experiment.outcomes[known].mean() if len(known) else np.nan
        return Finding(
            lower_bound,
            "approximate",
            "the two-stage t test, at its worst over all allowed counterfactuals",
            {
                "groups_": groups,
                "selected_": selected,
                "point_estimate_": float(estimate),
                "worst_case_": box.corner(sample[optimum.dropped]),
                "gap_": optimum.bound - optimum.attained,
            },
            warned
            + self._shape_warnings(box.typical(box.high, design)[groups], in_reference, qualifies),
            [_TIES] if tied else [],
        )

    def _shape_warnings(
        self, values: Array, in_reference: BoolArray, qualifies: BoolArray
    ) -> list[BoundWarning]:
        """Either stage may supply most of the variance, so judge the shape at both."""
        values, selected = values.astype(float), in_reference & qualifies[:, None]
        # The effect on a unit may depend on its own arm, and on its group's.
        arm = in_reference.ravel().astype(int)
        cell = arm + 2 * np.repeat(in_reference.sum(axis=1), self.group_size)
        steady = values.ravel() - cell_means(values.ravel(), arm)
        steady -= cell_means(steady, cell) * (np.bincount(cell)[cell] >= MIN_CELL * self.group_size)
        stages = [
            (values.sum(axis=1), qualifies, steady.reshape(values.shape).sum(axis=1)),
            (values.ravel(), selected.ravel(), steady),
        ]
        # Unequal group means can hide the shape within groups, and add no error if all qualify.
        kept = steady.reshape(values.shape)[qualifies]
        within = kept - kept.mean(axis=1, keepdims=True)
        if _second_stage_leads(kept, within, selected[qualifies], qualifies.mean()):
            stages.append((within.ravel(), selected[qualifies].ravel(), within.ravel()))
        shapes = [
            shape_of(
                population, Sampling(Assignment.complete(~sampled)), float(self.alpha), levelled
            )
            for population, sampled, levelled in stages
            if not sampled.all()
        ]
        reasons = []
        if qualifies.sum() < MIN_GROUPS:
            reasons.append(f"only {qualifies.sum()} groups qualify")
        if (n_other := np.count_nonzero(~in_reference)) < MIN_ARM:
            reasons.append(f"the other arm has only {n_other} of the grouped units")
        if np.ptp(values[selected]) == 0:
            reasons.append("the selected outcomes do not vary")
        return t_warnings(worst_of(shapes), float(self.alpha), reasons)


def _second_stage_leads(values: Array, within: Array, selected: BoolArray, share: float) -> bool:
    """Whether sampling within these groups adds more variance than sampling the groups."""
    size, n = values.shape[1], selected.sum(axis=1)
    if selected.all():
        return False
    second = (size * (size - n) / n * within.var(axis=1, ddof=1)).mean()
    return bool(second > (1 - share) * values.sum(axis=1).var())


def _looks_sorted(assigned: BoolArray) -> bool:
    """Whether the arm changes from row to row far less often than by chance (the runs test)."""
    n, n_assigned = len(assigned), int(np.count_nonzero(assigned))
    mean = 2 * n_assigned * (n - n_assigned) / n
    sd = np.sqrt(mean * (mean - 1) / (n - 1))
    return bool(np.count_nonzero(np.diff(assigned)) < mean - 3.5 * sd)
