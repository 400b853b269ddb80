"""Invert the test: find the least attributable effect that some accepted θ has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..._typing import FloatArray
from ...design.constraints import Allocations
from .descent import descend
from .enumeration import least_accepted
from .estimate import estimate_from, point_estimate
from .fisher import FisherTest, tolerance
from .imputations import ImputationSearch
from .local_search import MOST_SITES, LocalSearch
from .outliers import is_swamped, outlier_patterns
from .patterns import AffectedUnits, Pattern, patterns
from .problem import PermutationProblem, SearchSpace
from .reference import Reference, choose_reference
from .resampling import Method
from .residuals import Adjustment, Sample
from .scores import Scorer

_PRECISION = 5e-7
"""The share of itself to which a bound on amounts is located along a pattern."""
_BATCH_CELLS = 2**21
_MOST_ROUNDS = 30
"""A stage that still lowers the bound after so many rounds is stopped, and the fit warns."""
_LEAST_GAIN = 0.002
"""A round that lowers the bound by a smaller share is the last of its stage."""
_CLOSE = 50
"""A pattern that is rejected by fewer tolerances than this is worth improving."""
_SMOOTH_LIST = 1000
"""Fewer allocations leave the distribution lumpy, however many the clusters are."""
_UNFINISHED = "it was still falling when the search stopped"
_SWAMPED = "a few outcomes dwarf all the others, and the search is least sure on such data"
_MANY_MISSING = "it turns on the missing outcomes' values, and they are too many to try each"
_SHORT_LIST = "the allocations are few, and the units too many to search for a tie with each"


@dataclass(frozen=True)
class Solution:
    lower_bound: float
    p_value: float
    estimate: float
    theta: FloatArray
    """The least favourable that was found. It is ``outcomes`` for the units with no residual."""
    method: Method
    smallest_p_value: float
    """What the most extreme outcomes would give. It is found only if the bound is 0."""
    doubt: str | None = None
    """Why the search may have missed a less favourable θ, if there is a sign that it did."""


def solve(
    problem: PermutationProblem,
    alpha: float,
    n_resamples: int,
    seed: np.random.SeedSequence,
    max_memory_gb: float,
) -> Solution:
    """The lower bound on Σ(Y − θ), with the test of no effect and the point estimate."""
    sample, theta = Sample(problem.design, problem.counted), problem.outcomes.copy()
    if not sample.treated.size:
        return Solution(0.0, 1.0, np.nan, theta, "enumerated", 1.0)
    reference = choose_reference(sample, n_resamples, seed, max_memory_gb)
    search = WorstCaseSearch(problem, sample, reference, alpha)
    bound = min(search.stages())
    # Rounding must neither move an untouched θ, nor take one below its floor.
    theta[sample.units] -= (theta[sample.units] - search.space.origin) - search.worst
    theta = np.maximum(theta, problem.floor)
    # "No effect" is rejected only if it is under every imputation.
    p_value = max(map(search.test.p_value, search.space.imputations))
    smallest = 0.0 if bound else reference.p_value(np.where(sample.assigned, 1.0, -1.0))
    doubt = search.doubt if bound else None
    estimate = search.estimate
    if problem.missing is not None:  # The search's own estimate counts the imputed values.
        known = ~problem.missing if problem.counted is None else problem.counted & ~problem.missing
        estimate = point_estimate(problem.design, problem.outcomes, problem.covariates, known)
    return Solution(bound, p_value, estimate, theta, reference.method, smallest, doubt)


class WorstCaseSearch:
    """Lowers the bound until no stage finds an accepted θ below it.

    Every stage proposes patterns. The bound moves only when the test accepts a θ on one of them,
    and then to where that pattern crosses from rejected to accepted.
    """

    def __init__(
        self, problem: PermutationProblem, sample: Sample, reference: Reference, alpha: float
    ) -> None:
        adjustment, n = Adjustment(sample, problem.covariates), len(sample.treated)
        self._whole, self._weights = problem.whole, adjustment.weights()
        self.space = space = SearchSpace.of(problem, adjustment, self._weights)
        self.worst = self._last_rejected = space.imputations[0]
        self.estimate = estimate_from(self._weights, sample.treated, self.worst)
        self.doubt: str | None = None
        scorer = Scorer(sample, 1e-11 * np.sqrt(n) * np.abs(space.imputations).max())
        batch = max(_BATCH_CELLS // max(n, reference.n_assignments), 1) if n < 10**5 else 1
        self.test = FisherTest(adjustment, scorer, reference, alpha, batch)
        self._at_ends = list(space.imputations)
        if space.imputer is not None:
            # The p-value comes from these imputations, so they must not move with α.
            usual = replace(self.test, alpha=max(0.05, 1 / (reference.n_assignments + 1)))
            found = [space.imputer.improve(usual, each) for each in space.imputations]
            if self._whole and (accepted := least_accepted(usual, space, 1)):
                found.append(accepted[1])
            _add_new(space.imputations, found)
        # Along a pattern the evidence nearly always falls. Few clusters are checked more closely.
        self._n_probes = 12 if len(sample.assigned) <= 200 and n <= 10**4 else 3 if n <= 2000 else 1
        # The bound, the greatest rejected effect below it, and the margin with no effect.
        self._bound = self._rejected = self._at_zero = math.inf

    def patterns(self, outcomes: FloatArray) -> Iterator[Pattern]:
        test, slacks = self.test, self.space.slacks
        return patterns(test.adjustment, self._weights, outcomes, slacks, self._whole, test.alpha)

    def stages(self) -> Iterator[float]:
        """The bound after each stage. It only falls, and the last is the result."""
        yield from self._under(self.space.imputations)
        if self.space.imputer is not None and self._bound:
            yield from self._impute_again(self.space.imputer)
        if self._bound and is_swamped(self.test, self.worst, self.space.slacks[0]):
            self.doubt = _SWAMPED
        sample = self.test.adjustment.sample
        rule, many = sample.design.constraint, len(sample.assigned) > MOST_SITES
        if many and isinstance(rule, Allocations) and len(rule.distinct()[0]) < _SMOOTH_LIST:
            self.doubt = _SHORT_LIST
        if self._whole and (found := least_accepted(self.test, self.space, int(self._bound))):
            self._bound, self.worst, self.doubt = float(found[0]), found[1], None
            yield self._bound

    def _impute_again(self, imputer: ImputationSearch) -> Iterator[float]:
        """The worst missing values change with θ, so seek them on both sides of the bound too."""
        tried = list(self.space.imputations)
        for _ in self._rounds():
            thetas = (tried[0], self._last_rejected, self.worst)
            better = (imputer.improve(self.test, theta) for theta in thetas)
            if new := _add_new(tried, [np.where(imputer.missing, t, tried[0]) for t in better]):
                yield from self._under(new)
        # If a changed imputation gave the bound, the outcomes that were not tried may matter too.
        changed = all((ends != self.worst)[imputer.missing].any() for ends in self._at_ends)
        if changed and not imputer.tries_each:
            self.doubt = _MANY_MISSING

    def _under(self, imputations: list[FloatArray]) -> Iterator[float]:
        """Search with the missing outcomes held at each of these imputations."""
        margins = self.test.margins_of(imputations)
        if margins.min() <= 0:  # "No effect" is accepted.
            self._bound, self.worst = 0.0, imputations[margins.argmin()]
            yield self._bound
            return
        for outcomes, self._at_zero in zip(imputations, margins, strict=True):
            others = self.patterns(outcomes)
            if (first := next(others, None)) is None:  # No unit has slack for an effect.
                self._bound = 0.0
                yield self._bound
                return
            if self._bound == math.inf:
                self._start(first)
                yield self._bound
            paths, step = [first, *others], max(self.test.batch // self._n_probes, 1)
            for start in range(0, len(paths), step):
                self._lower(paths[start : start + step])
            yield self._bound
            units = np.arange(len(outcomes))
            views = [AffectedUnits(outcomes, units, s, self._whole) for s in self.space.slacks]
            if len(self.test.adjustment.sample.assigned) <= MOST_SITES:
                for everybody in views:
                    self._exchange(everybody, paths)
                    yield self._bound
            del paths  # In a large experiment they hold most of the memory.
            for stage in self._descend, self._around_outliers:
                stage(views[0])
                yield self._bound

    def _rounds(self, patience: int = 0) -> Iterator[None]:
        """Repeat a stage for as long as it lowers the bound, in the first rounds by any amount."""
        for done in range(_MOST_ROUNDS):
            before = self._bound
            yield
            if not 0 < self._bound < before * (1 - _LEAST_GAIN * (done >= patience)):
                return
        self.doubt = _UNFINISHED

    def _start(self, path: Pattern) -> None:
        """Go out along one pattern from the estimate, until θ is accepted or the path ends."""
        end, low = path.affected.total, (0.0, self._at_zero)
        amount = self.estimate if self.estimate > 0 else 1e-3 * end
        while low[0] < end:
            amount = min(math.ceil(amount) if self._whole else amount, end)
            [margin] = self.test.margins_of([path.theta(amount)])
            if margin <= 0:
                self._refine(path, low, (amount, margin))
                return
            low, amount = (amount, margin), 2 * amount
        # Even with all the treated at their floor the test rejects, so that much is claimed.
        self._rejected, self._bound, self.worst = end, end, path.theta(end)

    def _lower(self, paths: list[Pattern]) -> None:
        """Probe the patterns below the bound, and follow the one that is accepted first."""
        while paths and self._rejected > 0:
            amounts = self._rejected * (np.arange(1, self._n_probes + 1) / self._n_probes)
            if self._whole:
                amounts = np.unique(np.ceil(amounts))
            margins = self.test.margins_of(path.theta(each) for path in paths for each in amounts)
            margins = margins.reshape(len(paths), -1)
            accepted = margins <= 0
            if not accepted.any():
                return
            k = accepted.any(axis=0).argmax()
            best = margins[:, k].argmin()
            low = (amounts[k - 1], margins[best, k - 1]) if k else (0.0, self._at_zero)
            self._refine(paths[best], low, (amounts[k], margins[best, k]))
            # Any pattern that was accepted may be so below the new bound too. The one just
            # followed is probed again only if there are probes between 0 and the bound.
            accepted[best] &= self._n_probes > 1
            paths = [paths[i] for i in np.unique(np.nonzero(accepted)[0])]

    def _exchange(self, everybody: AffectedUnits, paths: list[Pattern]) -> None:
        """Search locally, from where the patterns within this slack stand just below the bound."""
        starts = [p for p in paths if (p.affected.slack <= everybody.slack[p.affected.units]).all()]
        if not starts:
            return
        local = LocalSearch(self.test, self._weights, everybody)
        for _ in self._rounds(patience=7):
            # Ties can make a whole amount accepted although the next one is not.
            near = self._rejected
            for target in (near, near - 1) if self._whole else (near * (1 - _LEAST_GAIN),):
                thetas = (path.theta(target) for path in starts)
                if target > 0 and (better := local.improve(thetas, tolerance(self._at_zero) / 10)):
                    self._lower(starts := [better])
                    break

    def _descend(self, everybody: AffectedUnits) -> None:
        """Follow the gradient from the least favourable θ so far."""
        for _ in self._rounds():
            if path := descend(self.test, everybody, self.worst, self._at_zero):
                self._lower([path])

    def _around_outliers(self, everybody: AffectedUnits) -> None:
        """Try the patterns for outliers just below the bound, and the gradient from their best."""
        for _ in self._rounds(patience=_MOST_ROUNDS):
            # Aim 1% lower, or 0.03 standard errors if that is less. A smaller gain would be within
            # the Monte Carlo error of the resamples.
            aim = self._bound * (1 - 0.05 / max(self._at_zero, 5))
            aim = math.floor(aim) if self._whole else aim
            paths = list(outlier_patterns(self.test, self._weights, everybody, aim)) if aim else []
            if not paths:
                return
            margins = self.test.margins_of(path.theta(aim) for path in paths)
            path, margin = paths[margins.argmin()], margins.min()
            close = 0 < margin < _CLOSE * tolerance(self._at_zero)
            if close and (better := descend(self.test, everybody, path.theta(aim), self._at_zero)):
                path, [margin] = better, self.test.margins_of([better.theta(aim)])
            if margin <= 0:
                self._refine(path, (0.0, self._at_zero), (aim, margin))
                self._descend(everybody)

    def _refine(self, path: Pattern, low: tuple[float, float], high: tuple[float, float]) -> None:
        """Close in on the boundary between a rejected (amount, margin) and an accepted one."""
        seen = dict([low, high])

        def margin(amount: float) -> float:
            amount = round(amount) if self._whole else amount
            if amount not in seen:
                [seen[amount]] = self.test.margins_of([path.theta(amount)])
            return seen[amount] or -1e-300  # A margin of 0 accepts, and must not pass for the root.

        precision = 0.4 if self._whole else _PRECISION * high[0]
        brentq(margin, low[0], high[0], xtol=precision, disp=False)
        # The bound is the last amount that was seen to be rejected, or the next whole number.
        accepted = min(amount for amount, value in seen.items() if value <= 0)
        self._rejected = float(max(amount for amount in seen if amount < accepted))
        self._bound, self.worst = self._rejected + self._whole, path.theta(accepted)
        if self.space.imputer is not None:
            self._last_rejected = path.theta(self._rejected)


def _add_new(known: list[FloatArray], found: list[FloatArray]) -> list[FloatArray]:
    """Append those that are not yet among the ``known``, and return them."""
    count = len(known)
    for each in found:
        if not any(np.array_equal(each, other) for other in known):
            known.append(each)
    return known[count:]
