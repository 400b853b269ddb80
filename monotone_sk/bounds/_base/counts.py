"""What the two bounds for counts share: the box of allowed θ, and warnings about the t test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array, BoolArray, FloatArray, IntArray
from ...design import Assignment
from ...exceptions import ApproximationWarning, BoundWarning
from ...inputs.direction import Direction
from ...inputs.experiment import Experiment
from ...solvers.ttest.accuracy import Shape, cell_means

MIN_ARM = 10
MIN_EFFECTIVE = 4
TOLERATED_EXCESS = 1.3
USE_A_PROOF = (
    "For a bound with a proof, use AutoBound(exact=True, clip=...), with a clip chosen without "
    "looking at the outcomes; 0/1 outcomes need none."
)


@dataclass(frozen=True)
class Box:
    """low ≤ θ ≤ high, on the solvers' scale, where ``high`` is what was observed.

    A unit with no outcome has the widest range. In every total it counts at ``low``, as θ and as
    Y, so it is credited with no effect.
    """

    high: Array
    low: FloatArray
    """0-d if all units share it."""
    sign: int
    observed: float
    missing: BoolArray | None

    @classmethod
    def of(cls, experiment: Experiment, direction: Direction) -> Box:
        high, low, missing = experiment.outcomes, np.zeros(()), experiment.missing
        if direction.mirrors_outcomes:
            assert experiment.max_outcome is not None  # read_experiment requires it
            high, low = -high, np.asarray(-experiment.max_outcome)
        if missing is None:
            return cls(high, low, direction.sign, direction.sign * experiment.observed_total, None)
        return cls(high, low, direction.sign, float(np.where(missing, low, high).sum()), missing)

    @property
    def lows(self) -> FloatArray:
        return np.broadcast_to(self.low, self.high.shape)

    @property
    def counted(self) -> Array:
        """What each unit adds to ``observed``."""
        return self.high if self.missing is None else np.where(self.missing, self.low, self.high)

    @property
    def spare(self) -> FloatArray | None:
        """How far above that its θ may be."""
        return None if self.missing is None else (self.high - self.low) * self.missing

    def mean_of_known(self, total: float) -> float:
        """The mean on the user's scale, over the units with an outcome, that makes this total."""
        if self.missing is None:
            return self.sign * total / len(self.high)
        n_known = max(len(self.high) - int(np.count_nonzero(self.missing)), 1)
        return self.sign * (total - float(self.lows @ self.missing)) / n_known

    def typical(self, values: Array, design: Assignment) -> Array:
        """``values``, with the mean of its stratum and arm for each unit that has no outcome."""
        if self.missing is None:
            return values
        cell = design.to_units(design.to_clusters(2 * np.arange(design.n_strata)) + design.assigned)
        return np.where(self.missing, cell_means(values, cell, ~self.missing), values)

    def effect_bound(self, total_bound: float) -> tuple[float, list[BoundWarning]]:
        """The lower bound on the effect, from an upper bound on Σθ, and any warning about it."""
        least = float(self.low.sum() if self.low.ndim else self.low * len(self.high))
        warned: list[BoundWarning] = []
        if total_bound < least:
            warned.append(
                ApproximationWarning(
                    "The reference sample points to a larger effect than max_outcome allows, so "
                    "the bound is cut to the most that it allows. Check the caps and the declared "
                    "design: a correct analysis ends here with a chance of at most alpha."
                )
            )
        return max(self.observed - max(total_bound, least), 0.0), warned

    def corner(self, dropped: IntArray) -> FloatArray:
        """The θ, on the user's scale, that is at ``low`` for ``dropped`` and else at ``high``."""
        theta = np.multiply(self.high, self.sign, dtype=float)
        theta[dropped] = np.abs(self.lows[dropped])
        return theta


def t_warnings(shape: Shape, alpha: float, reasons: list[str]) -> list[BoundWarning]:
    """One warning that gives these reasons, and any that the outcomes' shape adds."""
    reasons = list(reasons)
    if shape.n_effective < MIN_EFFECTIVE:
        reasons.append("the outcomes are rare, or a few of them carry nearly all the variance")
    if shape.error_rate > TOLERATED_EXCESS * alpha:
        reasons.append(
            f"the outcomes are so skewed or rare that the bound may be too large in roughly "
            f"{shape.error_rate:.1%} of experiments"
        )
    if not reasons:
        return []
    return [
        ApproximationWarning(
            f"The t approximation is doubtful: {'; '.join(reasons)}. The bound may be wrong more "
            f"often than alpha={alpha:g}. Use PermutationBound, which takes the same data and "
            f"needs no t approximation. {USE_A_PROOF}"
        )
    ]
