"""Turn each of the four questions into the one that the solvers answer."""

from __future__ import annotations

from dataclasses import dataclass

from .._typing import BoolArray
from ..design import Assignment

EFFECTS = ("increase", "decrease")
COUNTERFACTUALS = ("control", "treatment")


@dataclass(frozen=True)
class Direction:
    """The sign of the effect, and the world it is measured against.

    The solvers bound Σθ from above, given θ ≤ Y, from the arm that was not assigned. The other
    three questions become that one by exchanging the arms, mirroring the outcomes, or both.
    """

    effect: str
    counterfactual: str

    @property
    def swaps_arms(self) -> bool:
        """Whether the treated arm is the reference sample."""
        return self.counterfactual == "treatment"

    @property
    def mirrors_outcomes(self) -> bool:
        """Whether θ ≥ Y."""
        return (self.effect == "decrease") != self.swaps_arms

    @property
    def reference_arm(self) -> str:
        return "treated" if self.swaps_arms else "untreated"

    def orient(self, design: Assignment) -> Assignment:
        """The design whose unassigned clusters are the reference sample."""
        return design.swapped() if self.swaps_arms else design

    def mirror(self, binary: BoolArray) -> BoolArray:
        """Map 0/1 outcomes to the solvers' scale, or back."""
        return ~binary if self.mirrors_outcomes else binary

    @property
    def sign(self) -> int:
        """The factor that maps counts to the solvers' scale, or back."""
        return -1 if self.mirrors_outcomes else 1

    def counterfactual_total(self, observed_total: float, lower_bound: float) -> float:
        """The bound on Σθ that matches a bound on the effect."""
        return observed_total - self.sign * lower_bound
