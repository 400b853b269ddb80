"""What kind of outcome a generator makes, and which way treatment moves it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, FloatArray, IntArray
from ..inputs.direction import EFFECTS
from ..inputs.values import read_amounts
from ..parameters import check_choice, check_number
from ..tables.columns import locate
from ..tables.wording import show_some

DISPERSION, RISE = 0.5, 2.0
_LARGEST_MEAN = 1e9
_LARGEST_DISPERSION = 1e3


def is_column(value: Any) -> bool:
    """Whether a setting was given for each unit."""
    sized = hasattr(value, "__len__") and not isinstance(value, str)
    return sized and getattr(value, "ndim", 1) > 0


@dataclass(frozen=True)
class OutcomeModel:
    """The law of a unit's outcome, given its chance of escaping every treatment.

    A 0/1 outcome that falls is drawn as its absence, which rises. `as_observed` turns it back.
    """

    outcome: str
    effect: str
    dispersion: float
    rise: float
    max_outcome: int | None

    def __post_init__(self) -> None:
        check_choice("outcome", self.outcome, ("binary", "count"))
        check_choice("effect", self.effect, EFFECTS)
        check_number("dispersion", self.dispersion, low=0, high=_LARGEST_DISPERSION)
        check_number("rise", self.rise, low=0, high=_LARGEST_MEAN)
        if self.max_outcome is not None:
            check_number("max_outcome", self.max_outcome, low=1, high=2**53, integer=True)
        for name, default in (("dispersion", DISPERSION), ("rise", RISE), ("max_outcome", None)):
            if self.binary and getattr(self, name) != default:
                raise ValueError(
                    f"{name}={getattr(self, name)!r} describes counts, but the outcome is 0/1. "
                    f'Pass outcome="count", or leave {name} out.'
                )
        if self.falls and self.rise != RISE:
            raise ValueError(
                f'rise={self.rise!r} has no meaning with effect="decrease", where a treatment '
                "prevents a share of each count. Leave rise out."
            )

    @property
    def binary(self) -> bool:
        return self.outcome == "binary"

    @property
    def falls(self) -> bool:
        return self.effect == "decrease"

    def read_baseline(self, baseline: Any, n_units: int) -> FloatArray:
        """The mean of what is drawn, with nobody treated: 0-d, or one per unit."""
        most = 1 if self.binary else _LARGEST_MEAN
        if not is_column(baseline):
            try:
                check_number("baseline", baseline, low=0, high=most)
            except ValueError as error:
                advice = ' For a mean count, pass outcome="count".' * self.binary
                raise ValueError(f"{error}{advice}") from None
            means = np.asarray(baseline, dtype=float)
        else:
            means = read_amounts("baseline", baseline, n_units).astype(float, copy=False)
            if (above := means > most).any():
                rule = (
                    "the chance of the outcome, so it must be from 0 to 1. Divide percentages by "
                    '100, or pass outcome="count"'
                    if self.binary
                    else f"a mean count, which may be at most {most:g}. Count in larger units"
                )
                raise ValueError(
                    f"baseline has {show_some(means[above])} ({locate(baseline, above)}), but it "
                    f"is {rule}."
                )
        return np.asarray(1 - means) if self.binary and self.falls else means

    def full_effect(self, means: FloatArray) -> FloatArray:
        """The mean effect on a unit that is certain to be converted."""
        if self.binary:
            return np.asarray(1 - means)
        return means if self.falls else np.asarray(float(self.rise))

    def draw_counts(self, means: FloatArray, n_units: int, rng: np.random.Generator) -> IntArray:
        """The counts with nobody treated: Poisson, around rates that follow a gamma law."""
        dispersion = float(self.dispersion)
        if dispersion > 1e-30:  # Less than that makes no difference, and could overflow.
            means = rng.gamma(1 / dispersion, means * dispersion, n_units)
        return rng.poisson(means, n_units)

    def move_counts(
        self, counts: IntArray, escaped: FloatArray | float, escapes: FloatArray, seed: Any
    ) -> IntArray:
        """The counts after more treatments, from the chances of escaping the old and the new."""
        rng = np.random.default_rng(seed)
        if self.falls:
            return rng.binomial(counts, escapes)
        return counts + rng.poisson(float(self.rise) * escaped * (1 - escapes))

    def as_observed(self, drawn: Array) -> Array:
        """The outcomes that go with what was drawn."""
        if self.binary:
            return ~drawn if self.falls else drawn
        return drawn if self.max_outcome is None else np.minimum(drawn, self.max_outcome)
