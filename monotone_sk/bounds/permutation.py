"""The bound that proves about as much as least squares, under any design."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from .._typing import FloatArray
from ..exceptions import ApproximationWarning, BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parameters import RandomState, check_number, read_seed
from ..solvers.permutation import PermutationProblem, Solution, solve
from ..solvers.permutation.local_search import MOST_SITES
from ._base.estimator import BaseBound, requirements_of
from ._base.finding import Finding, adjustment_notes
from ._base.requirements import Requirements

FEWEST_RESAMPLES = 9999
TAIL_RESAMPLES = 200
"""How many resamples should lie beyond the critical value."""
_LARGEST_WHOLE_TOTAL = 2**50
_WHOLE = (
    "Every outcome is a whole number, so they are assumed to be whole under any assignment. For "
    "amounts that only happen to be whole, use a larger unit, such as thousands."
)


class PermutationBound(BaseBound):
    """Lower confidence bound on the attributable effect, by randomization inference.

    It inverts Fisher's randomization test of a regression-adjusted statistic, at the least
    favourable potential outcomes under control, θ. It proves about as much as least squares, and
    keeps its level on skewed outcomes and few clusters. It takes 0/1 outcomes, counts and amounts,
    with ``max_outcome`` or without, under any design, constrained ones included. It uses
    ``covariates`` and no graph, so it holds under any spillover but credits little of it.

    That there was an effect is an exact claim. Its size is exact if a search has found the least
    favourable θ, which is not proved, so ``guarantee_`` is ``"approximate"``. An
    ``ApproximationWarning`` says where that search is least sure, as when a few outcomes dwarf the
    rest.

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
    n_resamples : int or "auto", default="auto"
        How many assignments are drawn from the design; by default 200/``alpha``, and at least
        9,999. A design with no more than that is enumerated. Once resamples times units of
        randomization pass 10⁸, a normal tail may stand in for all but a few dominant units.
        The default leaves a Monte Carlo error of about 1% to 3% of the estimate's standard error,
        and more with few, very unequal clusters. Four times as many resamples halve it.
    random_state : int, Generator, RandomState or None, default=0
        Fixes the resamples, for one order of the rows and one version of NumPy's generator. Trying
        several seeds or orders is a search.
    max_memory_gb : float, default=4.0
        Resamples that would take more are refused.

    Attributes
    ----------
    lower_bound_ : int or float
        The lower confidence bound on the attributable effect; an ``int`` for 0/1 outcomes. If every
        outcome is a whole number, θ is taken to be whole too.
    counterfactual_bound_ : int or float
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.
    p_value_ : float
        Of the one-sided test of no effect on anybody. It uses the scores of ``alpha=0.05``, so at
        other levels it can disagree slightly with whether the bound is positive.
    estimate_ : float
        The regression-adjusted point estimate, from the units with an outcome. It counts the direct
        effect less any spillover onto the other arm, and is NaN if there is nothing to compare.
    worst_case_ : ndarray of shape (n_units,)
        The least favourable θ found.

    See Also
    --------
    AutoBound : Adds tests that use a graph, and so can credit spillover.
    HypergeometricBound : The same test for 0/1 outcomes in complete randomization, with a proof.
    Design : Draws an assignment, and declares it later.

    References
    ----------
    .. [1] P. R. Rosenbaum (2002), on covariance adjustment in randomization inference.
    .. [2] B. B. Hansen and J. Bowers (2009), on attributable effects in a clustered trial.

    Examples
    --------
    In each of 40 matched pairs of shops, one ran a promotion. How many sales did it cause?

    >>> import numpy as np
    >>> from monotone_sk import PermutationBound
    >>> rng = np.random.default_rng(0)
    >>> pair, before = np.arange(80) // 2, rng.integers(50, 150, 80)
    >>> promoted = np.repeat(rng.integers(2, size=40), 2) == np.arange(80) % 2
    >>> sales = before + rng.integers(40, size=80) + 15 * promoted
    >>> bound = PermutationBound().fit(promoted, sales, strata=pair, covariates=before)
    >>> int(bound.lower_bound_), round(bound.estimate_), bound.p_value_
    (182, 480, 0.0003)

    The true number is 600.
    """

    _also_reports = "p_value", "estimate"

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        n_resamples: int | str = "auto",
        random_state: RandomState = 0,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.n_resamples = n_resamples
        self.random_state = random_state
        self.max_memory_gb = max_memory_gb

    def _requirements(self) -> Requirements:
        self._n_resamples()
        return Requirements(
            outcomes="any",
            covariates=True,
            probabilities=True,
            constraints=True,
            keeps=("others", "missing"),
        )

    def _n_resamples(self) -> int:
        alpha = float(self.alpha)
        if isinstance(self.n_resamples, str) and self.n_resamples == "auto":
            return resamples_for(alpha)
        try:
            check_number("n_resamples", self.n_resamples, low=1, integer=True)
        except ValueError as error:
            raise ValueError(f'{error} It may also be "auto".') from None
        if int(self.n_resamples) < (least := math.ceil((1 - 1e-12) / alpha) - 1):
            raise ValueError(
                f"n_resamples={self.n_resamples} is too few for alpha={alpha:g}: the p-value could "
                f'never be that small. Use at least {least:,}, or n_resamples="auto".'
            )
        return int(self.n_resamples)

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        caps = requirements_of(self).caps(experiment)
        problem = problem_of(experiment, direction, caps)
        alpha, seed = float(self.alpha), read_seed(self.random_state)
        n_resamples = self._n_resamples()
        solution = solve(problem, alpha, n_resamples, seed, self.max_memory_gb)
        adjusts = experiment.covariates is not None or experiment.design.balance is not None
        facts = {
            "p_value": solution.p_value,
            "estimate": solution.estimate,
            "guarantee_detail": _exact_part(solution, problem),
        }
        return Finding(
            solution.lower_bound,
            "approximate",
            f"the {'regression-adjusted ' * adjusts}randomization test, "
            f"{_reference(solution, n_resamples)}, at the least favourable counterfactual found",
            {"worst_case_": direction.sign * solution.theta + 0.0},
            list(_warnings(solution, alpha)),
            adjustment_notes(experiment) + [_WHOLE] * (problem.whole and not experiment.is_binary),
            experiment.is_binary,
            facts,
        )


def resamples_for(alpha: float, in_tail: float = TAIL_RESAMPLES) -> int:
    """Enough that so many lie beyond the critical value."""
    return max(FEWEST_RESAMPLES, math.ceil(in_tail / alpha))


def problem_of(
    experiment: Experiment, direction: Direction, caps: FloatArray | None
) -> PermutationProblem:
    """The question in the solver's form, θ ≤ Y. Where θ ≥ Y, the outcomes are negated."""
    outcomes, missing = experiment.outcomes.astype(float), experiment.missing
    known = outcomes if missing is None else outcomes[~missing]
    whole = bool(known.sum() < _LARGEST_WHOLE_TOTAL and np.array_equal(known, np.floor(known)))
    floor = np.zeros(())
    if direction.mirrors_outcomes:
        floor = np.asarray(-np.inf if caps is None else -(np.floor(caps) if whole else caps))
    return PermutationProblem(
        direction.orient(experiment.design),
        direction.sign * (np.floor(outcomes) if whole else outcomes),
        floor,
        whole,
        experiment.covariates,
        experiment.subgroup,
        missing,
    )


def _reference(solution: Solution, n_resamples: int) -> str:
    return {
        "enumerated": "over every assignment",
        "resampled": f"over {n_resamples:,} resampled assignments",
        "normal": "with a normal tail for all but any dominant scores",
    }[solution.method]


def _exact_part(solution: Solution, problem: PermutationProblem) -> str:
    size = "is exact if the search found the least favourable counterfactual, which is not proved"
    if problem.design.n_clusters > MOST_SITES:
        size += f" (past {MOST_SITES} units of randomization, it leaves out its costliest steps)"
    if solution.method == "normal":
        return (
            "a normal tail was used, so the p-value is approximate too; apart from that, the "
            f"bound {size}"
        )
    if problem.missing is not None:
        return (
            f"the bound {size}; the p-value is approximate too, since the worst values of the "
            "missing outcomes are part of that search"
        )
    return f"the test of whether there was an effect is exact; the bound on its size {size}"


def _warnings(solution: Solution, alpha: float) -> Iterator[BoundWarning]:
    if solution.doubt:
        yield ApproximationWarning(
            f"The bound may be too large: {solution.doubt}. AutoBound(exact=True) needs no search "
            "for the least favourable counterfactual."
        )
    if solution.smallest_p_value > alpha * (1 + 1e-12):
        yield BoundWarning(
            f"The design has too few assignments to reach alpha={alpha:g}: no outcomes could give "
            f"a p-value below {solution.smallest_p_value:.3g}, so the bound is 0 whatever the "
            "effect. It takes more units of randomization, a looser constraint or a larger alpha."
        )
