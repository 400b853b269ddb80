"""The θ that are allowed, and where the search among them starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import BoolArray, FloatArray
from ...design import Assignment
from ...inputs.covariates import Covariates
from .fills import FillSearch
from .residuals import Sample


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
    fills: list[FloatArray]
    """The outcomes, with each of the unfavourable ways to fill in the missing ones."""
    rooms: list[FloatArray]
    """The most that Y − θ can be; and, if that differs, the most that keeps θ ≥ min Y."""
    other_fills: FillSearch | None

    @classmethod
    def of(cls, problem: PermutationProblem, sample: Sample, weights: FloatArray) -> SearchSpace:
        outcomes = problem.outcomes[sample.units]
        floor = np.broadcast_to(problem.floor, len(problem.outcomes))[sample.units]
        # This much outweighs all other units together, so it can stand for any lower floor.
        room = np.minimum(outcomes - floor, 4 * len(outcomes) * np.ptp(outcomes))
        fills, known, missing = [outcomes], outcomes, np.zeros(0, dtype=bool)
        if problem.missing is not None and (missing := problem.missing[sample.units]).any():
            by_arm, by_weight = missing & sample.treated, missing & (weights >= 0)
            lows = [by_arm] if np.array_equal(by_arm, by_weight) else [by_arm, by_weight]
            fills, known = [np.where(low, floor, outcomes) for low in lows], outcomes[~missing]
            room[missing] = 0
        origin = float(known.min()) if known.size else 0.0
        cut = np.clip(outcomes - origin, 0, room)
        rooms = [room] if np.array_equal(cut, room) else [room, cut]
        others = None
        if missing.any():
            others = FillSearch(sample, weights, missing, floor - origin, outcomes - origin)
        return cls(origin, [fill - origin for fill in fills], rooms, others)
