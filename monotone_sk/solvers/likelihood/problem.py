"""What is known of θ, and the part of the bound that needs no inference."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import BoolArray, FloatArray
from ...design import Assignment
from ...inputs.covariates import Covariates


class UnsupportedError(ValueError):
    """The experiment is sound, but the likelihood ratio cannot be trusted on one of its form."""


@dataclass(frozen=True)
class LikelihoodProblem:
    """θ ≤ cap, and θ ≤ outcomes for all the unassigned units but ``max_harmed``."""

    design: Assignment
    outcomes: FloatArray
    """A missing one is at its floor if the unit was assigned, and else at its cap."""
    caps: FloatArray | None
    """One for each unit."""
    counted: BoolArray
    """The units that the claim is about."""
    covariates: Covariates | None = None
    max_harmed: int = 0
    lowest: FloatArray | None = None
    """The outcomes, with every missing one at its floor; None if none is missing."""

    @cached_property
    def treated(self) -> BoolArray:
        return self.design.to_units(self.design.assigned)

    @cached_property
    def chance(self) -> FloatArray:
        """Each cluster's chance of assignment, apart from any constraint on balance."""
        design = self.design
        return (
            design.to_clusters(design.share)
            if design.probabilities is None
            else design.probabilities
        )

    @cached_property
    def harm(self) -> float:
        """H, the most that the harmed units can have lost. Any unassigned unit may be one."""
        if not self.max_harmed:
            return 0.0
        assert self.caps is not None
        lowest = self.outcomes if self.lowest is None else self.lowest
        losses = np.sort((self.caps - lowest)[self.counted & ~self.treated])
        return float(losses[-self.max_harmed :].sum())

    @cached_property
    def certain_loss(self) -> float:
        """The most that the units with a chance of 1 can have lost. No control speaks for them."""
        certain = self.counted & self.design.to_units(self.chance == 1)
        if not certain.any():
            return 0.0
        if self.caps is None:
            raise UnsupportedError(
                f"{np.count_nonzero(certain):,} unit(s) had no chance of being in the reference "
                "arm, as in a stratum with one arm, so nothing limits what they may have lost. "
                "Pass max_outcome=, or leave them out of the claim with subgroup=."
            )
        return float((self.caps - self.outcomes)[certain].sum())
