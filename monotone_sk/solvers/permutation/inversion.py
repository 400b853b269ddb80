"""Invert the test: find the least attributable effect that some accepted θ has."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ..._typing import BoolArray, FloatArray
from ...design import Assignment
from ...inputs.covariates import Covariates
from .estimate import estimate_from, point_estimate
from .local_search import MOST_CLUSTERS, LocalSearch
from .patterns import Donors, Pattern, patterns
from .reference import choose_reference
from .resampling import Method, Reference
from .residuals import Regression, Sample
from .scores import Scorer

_TOLERANCE = 1e-7
_BATCH_CELLS = 2**21
_RESTARTS = 8


@dataclass(frozen=True)
class Problem:
    """floor ≤ θ ≤ outcomes, where the assigned arm is the one whose outcomes may have risen."""

    design: Assignment
    outcomes: FloatArray
    """The cap, where the outcome is missing."""
    floor: FloatArray
    """One for all, or one for each unit. It may be −∞."""
    whole: bool
    """Whether θ is a whole number."""
    covariates: Covariates | None = None
    counted: BoolArray | None = None
    """The units that the claim is about, unless it is about all."""
    missing: BoolArray | None = None
    """The units whose θ may be anything in its range, and who are credited with no effect."""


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


@dataclass(frozen=True)
class Test:
    """The randomization test of any θ on the sample."""

    regression: Regression
    scorer: Scorer
    reference: Reference
    alpha: float
    batch: int
    """How many θ are tested at once."""

    def margins(self, residuals: FloatArray) -> FloatArray:
        """For each row, how far the statistic passes its critical value. Above 0 rejects."""
        z, starts = -ndtri(self.alpha), range(0, len(residuals), self.batch)
        scores = (self.scorer(residuals[start : start + self.batch], z) for start in starts)
        return np.concatenate([self.reference.margins(part, self.alpha) for part in scores])

    def along(self, points: Sequence[tuple[Pattern, float]]) -> FloatArray:
        """The margins at some amounts along some patterns."""
        parts = (points[start : start + self.batch] for start in range(0, len(points), self.batch))
        thetas = (np.array([pattern.theta(amount) for pattern, amount in part]) for part in parts)
        return np.concatenate([self.margins(self.regression.residuals(t)) for t in thetas])

    def p_value(self, theta: FloatArray) -> float:
        """With the scores of α = 0.05, so that it does not move with α."""
        return self.reference.p_value(self.scorer(self.regression.residuals(theta), -ndtri(0.05)))


def solve(
    problem: Problem,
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
    search = Search(problem, Regression(sample, problem.covariates), reference, alpha, n_resamples)
    bound, theta[sample.units] = search.run()
    p_value = max(search.test.p_value(fill) for fill in search.fills)
    smallest = 0.0 if bound else reference.p_value(np.where(sample.assigned, 1.0, -1.0))
    estimate = search.estimate
    if problem.missing is not None:
        known = ~problem.missing if problem.counted is None else problem.counted & ~problem.missing
        estimate = point_estimate(problem.design, problem.outcomes, problem.covariates, known)
    return Solution(bound, p_value, estimate, theta, reference.method, smallest)


class Search:
    """Lowers ``rejected`` until no pattern, and no exchange, finds an accepted θ at or below it."""

    def __init__(
        self,
        problem: Problem,
        regression: Regression,
        reference: Reference,
        alpha: float,
        n_resamples: int,
    ) -> None:
        sample = regression.sample
        outcomes = problem.outcomes[sample.units]
        floor = np.broadcast_to(problem.floor, len(problem.outcomes))[sample.units]
        self.whole, self.weights = problem.whole, regression.weights()
        # Measured from the least outcome, θ loses no precision to a large common part.
        self.origin = outcomes.min()
        self.fills = [outcomes - self.origin]
        n, spread = len(outcomes), np.ptp(outcomes)
        # This takes every treated θ far below every outcome, so no search goes further.
        self.room = np.minimum(outcomes - floor, np.where(np.isinf(floor), 4 * n * spread, np.inf))
        known = np.ones(n, dtype=bool)
        if problem.missing is not None and (missing := problem.missing[sample.units]).any():
            lows = [missing & sample.treated, missing & (self.weights >= 0)]
            lows = lows[: 1 if np.array_equal(lows[0], lows[1]) else 2]
            self.fills = [np.where(low, floor, outcomes) - self.origin for low in lows]
            self.room[missing], known = 0, ~missing
        above_least = self.fills[0] - self.fills[0].min(where=known, initial=np.inf)
        cut = np.clip(above_least, 0, self.room)
        self.rooms = [self.room] if np.array_equal(cut, self.room) else [self.room, cut]
        self.estimate = estimate_from(self.weights, sample.treated, self.fills[0])

        scorer = Scorer(sample, 1e-11 * np.sqrt(n) * np.abs(self.fills).max())
        batch = max(_BATCH_CELLS // max(n, n_resamples), 1)
        self.test = Test(regression, scorer, reference, alpha, batch if n < 10**5 else 1)
        self.n_probes = 12 if len(sample.assigned) <= 200 and n <= 10**4 else 3 if n <= 2000 else 1
        self.rejected, self.worst = math.inf, self.fills[0]
        self.found = False

    def run(self) -> tuple[float, FloatArray]:
        """The bound, and its θ."""
        margins = self.test.margins(self.test.regression.residuals(np.array(self.fills)))
        if margins.min() <= 0:
            return 0.0, self.fills[margins.argmin()] + self.origin
        for fill, margin in zip(self.fills, margins, strict=True):
            self._search(fill, margin)
        return self.rejected + (self.whole and self.found), self.worst + self.origin

    def patterns(self, fill: FloatArray) -> Iterator[Pattern]:
        return patterns(self.test.regression, self.weights, fill, self.rooms, self.whole)

    def _search(self, fill: FloatArray, margin: float) -> None:
        paths = list(self.patterns(fill))
        if not paths:
            self.rejected = 0.0
            return
        if self.rejected == math.inf:
            self._start(paths[0], margin)
        self._lower(paths, margin)
        sample = self.test.regression.sample
        if len(sample.assigned) > MOST_CLUSTERS:
            return
        for room in self.rooms:
            units = np.flatnonzero(room)
            if sample.cluster is not None:
                units = units[np.lexsort((fill[units], self.weights[units], sample.cluster[units]))]
            everybody = Donors(fill, units, room[units], self.whole)
            local = LocalSearch(self.test.regression, everybody, self.test.margins)
            starts = [path for path in paths if (path.donors.room <= room[path.donors.units]).all()]
            for _ in range(_RESTARTS):
                if not starts or self.rejected <= 0:
                    break
                # Whole amounts aside, aim a little lower, so that each success is a real gain.
                target = self.rejected if self.whole else 0.998 * self.rejected
                nearest = starts[self.test.along([(path, target) for path in starts]).argmin()]
                if (better := local.improve(nearest.theta(target))) is None:
                    break
                before = self.rejected
                self._lower([better], margin)
                if self.rejected == before:
                    break
                starts = [better]

    def _start(self, path: Pattern, margin: float) -> None:
        """Go out along one pattern from the estimate, until θ is accepted or the path ends."""
        end, low = path.donors.total, (0.0, margin)
        amount = self.estimate if self.estimate > 0 else 1e-3 * end
        while True:
            amount = min(math.ceil(amount) if self.whole else amount, end)
            [margin] = self.test.along([(path, amount)])
            if margin <= 0:
                return self._refine(path, low, (amount, margin))
            if amount == end:
                self.rejected, self.worst = end, path.theta(end)
                return None
            low, amount = (amount, margin), 2 * amount

    def _lower(self, paths: list[Pattern], at_zero: float) -> None:
        """Probe the patterns up to ``rejected``, and follow the one that is accepted first."""
        while paths and self.rejected > 0:
            amounts = self.rejected * np.arange(1, self.n_probes + 1) / self.n_probes
            if self.whole:
                amounts = np.unique(np.minimum(np.ceil(amounts), self.rejected))
            margins = self.test.along([(path, amount) for path in paths for amount in amounts])
            margins = margins.reshape(len(paths), -1)
            accepted = margins <= 0
            if not accepted.any():
                return
            k = accepted.any(axis=0).argmax()
            best = margins[:, k].argmin()
            low = (amounts[k - 1], margins[best, k - 1]) if k else (0.0, at_zero)
            self._refine(paths[best], low, (amounts[k], margins[best, k]))
            accepted[best] &= self.n_probes > 1
            paths = [paths[i] for i in np.unique(np.nonzero(accepted)[0])]

    def _refine(self, path: Pattern, low: tuple[float, float], high: tuple[float, float]) -> None:
        """Close in on the boundary between a rejected amount and an accepted one."""
        seen = dict([low, high])

        def margin(amount: float) -> float:
            amount = round(amount) if self.whole else amount
            if amount not in seen:
                [seen[amount]] = self.test.along([(path, amount)])
            return seen[amount] or -1e-300

        brentq(
            margin, low[0], high[0], xtol=0.4 if self.whole else _TOLERANCE * high[0], disp=False
        )
        first = min(amount for amount, value in seen.items() if value <= 0)
        self.rejected = float(max(amount for amount in seen if amount < first))
        self.worst, self.found = path.theta(first), True
