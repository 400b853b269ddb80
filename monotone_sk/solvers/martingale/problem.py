"""From the outcomes to the box of θ, and from the box's bound back to the effect."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ..._typing import BoolArray, FloatArray
from .criterion import Criterion
from .inversion import invert
from .plane import FeasibleSet

_ROUNDING = 1e-9
"""The share of ΣY that a bound on amounts gives up, for the rounding of its sums."""


@dataclass(frozen=True)
class Effect:
    lower_bound: float
    switched_on: BoolArray
    """The units whose θ is at its most in the worst case found. The others have θ = 0."""
    gap: float


@dataclass(frozen=True)
class Problem:
    """What is known of θ: it is from 0 to Y, but for at most ``max_harmed`` units."""

    outcomes: FloatArray
    """From 0 to 1. A missing one holds its cap."""
    missing: BoolArray | None
    max_harmed: int
    binary: bool
    subgroup: BoolArray | None = None
    """The other units have θ = Y = 0, even with ``max_harmed``."""

    @cached_property
    def sizes(self) -> FloatArray:
        """The most that each θ can be."""
        if not self.max_harmed:
            return self.outcomes
        return np.ones(len(self.outcomes)) if self.subgroup is None else self.subgroup * 1.0

    def solve(self, criterion: Criterion) -> Effect:
        """The least effect that the test accepts, or a floor under it."""
        return self.solve_with(partial(invert, criterion))

    def solve_with(self, inversion: Callable[[FeasibleSet], tuple[float, BoolArray]]) -> Effect:
        """`solve`, with anything that does the work of `invert`."""
        observed = np.ones(len(self.outcomes), bool) if self.missing is None else ~self.missing
        free, counted = self.sizes > 0, observed[self.sizes > 0]
        harmable = np.flatnonzero(self.outcomes[free] == 0) if self.max_harmed else np.zeros(0, int)
        surcharge = 0
        if self.max_harmed and self.missing is not None:
            # Harm that the observed units leave over may have fallen on the missing ones, so all
            # of it is charged, wherever it fell.
            surcharge = min(self.max_harmed, len(harmable) + int(self.missing.sum()))
            counted[harmable] = False
        box = FeasibleSet(self.sizes[free], counted, harmable, self.max_harmed, self.binary)
        with np.errstate(all="ignore"):  # What is not finite is accepted.
            bound, worst_case = inversion(box)

        total = float(self.outcomes.sum(where=observed))
        lower_bound = total - bound - surcharge
        if not self.binary:
            lower_bound = max(lower_bound - _ROUNDING * total, 0.0)
        switched_on = free.copy()
        switched_on[free] = worst_case
        attained = total - float(self.sizes @ (switched_on & observed))
        if surcharge:
            left_over = self.max_harmed - int(worst_case[harmable].sum())
            attained -= min(left_over, int(np.count_nonzero(switched_on & ~observed)))
        return Effect(lower_bound, switched_on, max(attained - lower_bound, 0))
