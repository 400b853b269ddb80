"""Invert the test: find the least attributable effect that some accepted θ has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..._typing import FloatArray
from .descent import MOST_UNITS, descend
from .enumeration import least_accepted
from .estimate import estimate_from, point_estimate
from .fisher import FisherTest
from .local_search import MOST_SITES, LocalSearch
from .patterns import Pattern, patterns
from .problem import PermutationProblem, SearchSpace
from .reference import choose_reference
from .resampling import Method, Reference
from .residuals import Adjustment, Sample
from .scores import Scorer

_TOLERANCE = 5e-7
_BATCH_CELLS = 2**21
_RESTARTS = 8
_REFILLS = 2
_LEAST_GAIN = 0.002
"""The share by which the local search aims below a bound on amounts."""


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
    p_value = max(map(search.test.p_value, search.space.fills))
    smallest = 0.0 if bound else reference.smallest_p_value()
    estimate = search.estimate
    if problem.missing is not None:
        known = ~problem.missing if problem.counted is None else problem.counted & ~problem.missing
        estimate = point_estimate(problem.design, problem.outcomes, problem.covariates, known)
    return Solution(bound, p_value, estimate, theta, reference.method, smallest)


class WorstCaseSearch:
    """Lowers the bound until no pattern, and no exchange, finds an accepted θ below it."""

    def __init__(
        self, problem: PermutationProblem, sample: Sample, reference: Reference, alpha: float
    ) -> None:
        adjustment, n = Adjustment(sample, problem.covariates), len(sample.treated)
        self._whole, self._weights = problem.whole, adjustment.weights()
        self.space = SearchSpace.of(problem, sample, self._weights)
        self.worst = self._last_rejected = self.space.fills[0]
        self.estimate = estimate_from(self._weights, sample.treated, self.worst)
        scorer = Scorer(sample, 1e-11 * np.sqrt(n) * np.abs(self.space.fills).max())
        batch = max(_BATCH_CELLS // max(n, reference.n_assignments), 1) if n < 10**5 else 1
        self.test = FisherTest(adjustment, scorer, reference, alpha, batch)
        if (others := self.space.other_fills) is not None:
            # The p-value comes from these fills, so they must not move with α.
            usual = replace(self.test, alpha=max(0.05, 1 / (reference.n_assignments + 1)))
            found = [others.improve(usual, fill) for fill in self.space.fills]
            if self._whole and (accepted := least_accepted(usual, self.space, 1)):
                found.append(accepted[1])
            for fill in found:
                if not _is_among(fill, self.space.fills):
                    self.space.fills.append(fill)
        # Along a pattern the evidence nearly always falls. Few clusters are checked more closely.
        self._n_probes = 12 if len(sample.assigned) <= 200 and n <= 10**4 else 3 if n <= 2000 else 1
        self._rejected = self._bound = math.inf

    def margins_at_zero(self, fills: list[FloatArray] | None = None) -> FloatArray:
        """Of θ = Y, under each of these fills, or of those that the search starts from."""
        thetas = np.array(fills or self.space.fills)
        return self.test.margins(self.test.adjustment.residuals(thetas))

    def patterns(self, fill: FloatArray) -> Iterator[Pattern]:
        test, rooms = self.test, self.space.rooms
        return patterns(test.adjustment, self._weights, fill, rooms, self._whole, test.alpha)

    def stages(self) -> Iterator[float]:
        """The bound after each stage. It only falls, and the last is the result."""
        yield from self._searched()
        if not (self._whole and self._bound):
            return
        if found := least_accepted(self.test, self.space, int(self._bound)):
            self._bound, self.worst = float(found[0]), found[1]
            yield self._bound

    def _searched(self) -> Iterator[float]:
        fills, others = list(self.space.fills), self.space.other_fills
        yield from self._under(fills)
        for _ in range(_REFILLS):
            if others is None or self._bound == 0:
                return
            n_tried = len(fills)
            for theta in (fills[0], self._last_rejected, self.worst):
                fill = fills[0].copy()
                fill[others.missing] = others.improve(self.test, theta)[others.missing]
                if not _is_among(fill, fills):
                    fills.append(fill)
            if len(fills) == n_tried:
                return
            yield from self._under(fills[n_tried:])

    def _under(self, fills: list[FloatArray]) -> Iterator[float]:
        """Search with the missing outcomes held at each of these fills."""
        adjustment, margins = self.test.adjustment, self.margins_at_zero(fills)
        if margins.min() <= 0:
            self._bound, self.worst = 0.0, fills[margins.argmin()]
            yield self._bound
            return
        for fill, at_zero in zip(fills, margins, strict=True):
            others = self.patterns(fill)
            if (first := next(others, None)) is None:
                self._bound = 0.0
                yield self._bound
                return
            if self._bound == math.inf:
                self._start(first, at_zero)
                yield self._bound
            paths, step = [first, *others], max(self.test.batch // self._n_probes, 1)
            for start in range(0, len(paths), step):
                self._lower(paths[start : start + step], at_zero)
            yield self._bound
            if len(adjustment.sample.assigned) <= MOST_SITES:
                for room in self.space.rooms:
                    self._exchange(fill, room, paths, at_zero)
                    yield self._bound
            if len(fill) <= MOST_UNITS:
                self._descend(fill, at_zero)
                yield self._bound

    def _start(self, path: Pattern, at_zero: float) -> None:
        """Go out along one pattern from the estimate, until θ is accepted or the path ends."""
        end, low = path.donors.total, (0.0, at_zero)
        amount = self.estimate if self.estimate > 0 else 1e-3 * end
        while low[0] < end:
            amount = min(math.ceil(amount) if self._whole else amount, end)
            [margin] = self.test.along([(path, amount)])
            if margin <= 0:
                self._refine(path, low, (amount, margin))
                return
            low, amount = (amount, margin), 2 * amount
        self._rejected, self._bound, self.worst = end, end, path.theta(end)

    def _lower(self, paths: list[Pattern], at_zero: float) -> None:
        """Probe the patterns below the bound, and follow the one that is accepted first."""
        while paths and self._rejected > 0:
            amounts = self._rejected * (np.arange(1, self._n_probes + 1) / self._n_probes)
            if self._whole:
                amounts = np.unique(np.ceil(amounts))
            margins = self.test.along([(path, amount) for path in paths for amount in amounts])
            margins = margins.reshape(len(paths), -1)
            accepted = margins <= 0
            if not accepted.any():
                return
            k = accepted.any(axis=0).argmax()
            best = margins[:, k].argmin()
            low = (amounts[k - 1], margins[best, k - 1]) if k else (0.0, at_zero)
            self._refine(paths[best], low, (amounts[k], margins[best, k]))
            accepted[best] &= self._n_probes > 1
            paths = [paths[i] for i in np.unique(np.nonzero(accepted)[0])]

    def _exchange(
        self, fill: FloatArray, room: FloatArray, paths: list[Pattern], at_zero: float
    ) -> None:
        """Search locally, from where the patterns stand just below the bound."""
        starts = [path for path in paths if (path.donors.room <= room[path.donors.units]).all()]
        if not starts:
            return
        local = LocalSearch(self.test, self._weights, fill, room, self._whole)
        for _ in range(_RESTARTS):
            # Ties can make a whole amount accepted although the next one is not.
            before, near = self._bound, self._rejected
            targets = (near, near - 1) if self._whole else (near * (1 - _LEAST_GAIN),)
            found = (local.improve(path.theta(t) for path in starts) for t in targets if t > 0)
            if better := next(filter(None, found), None):
                starts = [better]
                self._lower(starts, at_zero)
            if self._bound == before:
                return

    def _descend(self, fill: FloatArray, at_zero: float) -> None:
        """Follow the gradient from the least favourable θ so far, while that lowers the bound."""
        for _ in range(_RESTARTS):
            before = self._bound
            if path := descend(self.test, fill, self.space.rooms[0], self._whole, self.worst):
                self._lower([path], at_zero)
            if self._bound >= before * (1 - _LEAST_GAIN):
                return

    def _refine(self, path: Pattern, low: tuple[float, float], high: tuple[float, float]) -> None:
        """Close in on the boundary between a rejected (amount, margin) and an accepted one."""
        seen = dict([low, high])

        def margin(amount: float) -> float:
            amount = round(amount) if self._whole else amount
            if amount not in seen:
                [seen[amount]] = self.test.along([(path, amount)])
            return seen[amount] or -1e-300

        tolerance = 0.4 if self._whole else _TOLERANCE * high[0]
        brentq(margin, low[0], high[0], xtol=tolerance, disp=False)
        accepted = min(amount for amount, value in seen.items() if value <= 0)
        self._rejected = float(max(amount for amount in seen if amount < accepted))
        self._bound, self.worst = self._rejected + self._whole, path.theta(accepted)
        if self.space.other_fills is not None:
            self._last_rejected = path.theta(self._rejected)


def _is_among(fill: FloatArray, fills: list[FloatArray]) -> bool:
    return any(np.array_equal(fill, other) for other in fills)
