"""The θ that are allowed, and where the search among them starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import BoolArray, FloatArray
from ...design import Assignment
from ...inputs.covariates import Covariates
from .imputations import ImputationSearch
from .residuals import Adjustment


@dataclass(frozen=True)
class PermutationProblem:
    """floor ≤ θ ≤ outcomes, where θ is what the outcomes would be with nobody assigned."""

    design: Assignment
    outcomes: FloatArray
    """The cap, where the outcome is missing."""
    floor: FloatArray
    """One for all, or one for each unit. It may be −∞ if no outcome is missing."""
    whole: bool
    """Whether θ is a whole number."""
    covariates: Covariates | None = None
    counted: BoolArray | None = None
    """The units that the claim is about, unless it is about all."""
    missing: BoolArray | None = None
    """The units whose θ may be anything in its range, and who are credited with no effect."""


@dataclass(frozen=True)
class SearchSpace:
    """On the sample, and measured from its least outcome, so that no precision is lost."""

    origin: float
    imputations: list[FloatArray]
    """The outcomes, with each of the unfavourable ways to impute any that are missing."""
    slacks: list[FloatArray]
    """The most that Y − θ can be; and, if that differs, the most that keeps θ ≥ min Y."""
    imputer: ImputationSearch | None

    @classmethod
    def of(cls, problem: PermutationProblem, fit: Adjustment, weights: FloatArray) -> SearchSpace:
        sample = fit.sample
        outcomes = problem.outcomes[sample.units]
        floor = np.broadcast_to(problem.floor, len(problem.outcomes))[sample.units]
        # This much outweighs all other units together, so it can stand for any lower floor.
        slack = np.minimum(outcomes - floor, 4 * len(outcomes) * np.ptp(outcomes))
        imputed, known, missing = [outcomes], outcomes, np.zeros(0, dtype=bool)
        if problem.missing is not None and (missing := problem.missing[sample.units]).any():
            # The floor for the treated and the cap for the rest is worst without covariates. With
            # them, a unit's weight in the statistic can have the other arm's sign.
            by_arm, by_weight = missing & sample.treated, missing & (weights >= 0)
            lows = [by_arm] if np.array_equal(by_arm, by_weight) else [by_arm, by_weight]
            imputed, known = [np.where(low, floor, outcomes) for low in lows], outcomes[~missing]
            slack[missing] = 0
        origin = float(known.min()) if known.size else 0.0
        # Outcomes with few values tie at the least, and a pattern must be able to stop there.
        cut = np.clip(outcomes - origin, 0, slack)
        slacks = [slack] if np.array_equal(cut, slack) else [slack, cut]
        imputer = None
        if missing.any():
            imputer = ImputationSearch(fit, weights, missing, floor - origin, outcomes - origin)
        return cls(origin, [each - origin for each in imputed], slacks, imputer)
