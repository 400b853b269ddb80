"""What kind of outcome a generator makes, and which way treatment moves it."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._typing import Array, FloatArray, IntArray
from ..design.partitions import is_column
from ..inputs.direction import EFFECTS
from ..inputs.values import read_amounts
from ..parameters import check_choice, check_number
from ..tables.columns import locate
from .units import UnitSettings

OUTCOMES = ("binary", "count", "amount")
DISPERSION, RISE = 0.5, 2.0
_LARGEST_MEAN = 1e9
_LARGEST_DISPERSION = _LARGEST_LIFT = 1e3
_BASELINE = 'Divide percentages by 100. For a mean count, pass outcome="count".'


@dataclass(frozen=True)
class OutcomeModel:
    """The law of a unit's outcome, given its chance of escaping every treatment.

    A 0/1 outcome that falls is drawn as its absence, which rises. `as_observed` turns it back.
    """

    outcome: str
    effect: str
    dispersion: float
    rise: float
    max_outcome: float | None
    lift: float | None = None
    fixed: bool = False
    """Whether θ is the user's own, and not drawn around a baseline."""

    def __post_init__(self) -> None:
        check_choice("outcome", self.outcome, OUTCOMES)
        check_choice("effect", self.effect, EFFECTS)
        check_number("dispersion", self.dispersion, low=0, high=_LARGEST_DISPERSION)
        check_number("rise", self.rise, low=0, high=_LARGEST_MEAN)
        if self.max_outcome is not None:
            whole = self.outcome != "amount"
            check_number("max_outcome", self.max_outcome, low=whole, high=2**53, integer=whole)
        if self.lift is not None:
            check_number("lift", self.lift, low=0, high=1 if self.falls else _LARGEST_LIFT)
        if self.outcome == "amount" and (self.lift is None or not self.fixed):
            raise ValueError(
                "Amounts need earlier outcomes as theta=, and the share by which treatment moves "
                "them as lift=, such as 0.1 for 10%."
            )
        # Each of these would be ignored, so it is a mistake.
        if self.binary and self.max_outcome is not None:
            raise ValueError('max_outcome describes counts. Pass outcome="count", or leave it out.')
        if self.dispersion != DISPERSION and (self.binary or self.fixed):
            raise ValueError(
                'dispersion describes counts drawn around a baseline. Pass outcome="count" '
                "and no theta, or leave dispersion out."
            )
        if self.rise != RISE and (self.binary or self.falls or self.lift is not None):
            raise ValueError(
                'rise describes counts that rise by a fixed amount. It needs outcome="count" and '
                'effect="increase", and rise and lift exclude each other. Leave rise out.'
            )

    @property
    def binary(self) -> bool:
        return self.outcome == "binary"

    @property
    def falls(self) -> bool:
        return self.effect == "decrease"

    def read_baseline(self, baseline: Any, n_units: int) -> FloatArray:
        """The mean of what is drawn, with nobody treated: 0-d, or one per unit."""
        means = baseline
        if not self.fixed:
            most = 1 if self.binary else _LARGEST_MEAN
            if is_column(baseline):
                means = read_amounts("baseline", baseline, n_units).astype(float, copy=False)
            largest = float(means.max()) if is_column(baseline) else baseline
            check_number("baseline", largest, low=0, high=most, advice=_BASELINE)
            means = np.asarray(means, dtype=float)
        return np.asarray(1 - means) if self.binary and self.falls else means

    def full_effect(self, means: FloatArray) -> FloatArray:
        """The mean effect on a unit that is certain to be converted."""
        if self.lift is not None:
            return np.asarray(np.abs(self._lifts(means, means)), dtype=float)
        if self.binary:
            return np.asarray(1 - means)
        return means if self.falls else np.asarray(float(self.rise))

    def draw_lifted(self, theta: Array, means: FloatArray, rng: np.random.Generator) -> Lifted:
        """How a proportional lift moves the outcomes that were drawn with nobody treated."""
        rounding = None if self.outcome == "amount" else rng.random(len(theta))
        return Lifted(theta, self._lifts(theta, means), rounding)

    def _lifts(self, theta: Array, means: FloatArray) -> FloatArray:
        """What conversion adds to each θ. A 0/1 outcome takes it from those who can still gain."""
        lift = float(self.lift or 0)
        if not self.binary:
            return theta * (-lift if self.falls else lift)
        if not self.falls:
            rate = float(means.mean())
            if rate * (1 + lift) > 1 + 1e-12:
                raise ValueError(
                    f"lift={self.lift!r} would raise a rate of {rate:.3g} above 1. It is a share "
                    "of that rate, such as 0.1 for 10% more."
                )
            lift *= rate / max(1 - rate, 1e-12)
        return (1.0 - theta) * min(lift, 1)

    def draw_theta(self, means: Array, n_units: int, rng: np.random.Generator) -> Array:
        """The outcomes with nobody treated. Counts are Poisson, around rates with a gamma law."""
        if self.binary:
            return rng.random(n_units) < means
        if self.fixed:
            return means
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


@dataclass(frozen=True)
class Lifted:
    """Potential outcomes that move in proportion to each unit's chance of conversion."""

    theta: Array
    full_effect: FloatArray
    rounding: FloatArray | None
    """Uniform variates that round whole outcomes without bias, and alike under any treatment."""

    def at(self, escapes: FloatArray) -> Array:
        """The outcomes, given each unit's chance of escaping every treatment."""
        effect = self.full_effect * (1 - escapes)
        if self.rounding is None:
            return self.theta + effect
        whole = np.copysign(np.floor(np.abs(effect) + self.rounding), effect).astype(np.int64)
        return (self.theta + whole).astype(self.theta.dtype)


def read_model(
    units: UnitSettings, by_default: float, outcome: Any, **settings: Any
) -> tuple[OutcomeModel, Any]:
    """The model, and what its `read_baseline` takes."""
    if units.theta is None:
        model = OutcomeModel("binary" if outcome is None else outcome, **settings)
        return model, by_default if units.baseline is None else units.baseline
    if units.baseline is not None:
        raise ValueError("theta and baseline both give the outcomes under control. Pass one.")
    values, outcome = _read_theta(units.theta, outcome, settings["max_outcome"])
    return OutcomeModel(outcome, **settings, fixed=True), values


def _read_theta(theta: Any, outcome: Any, max_outcome: Any) -> tuple[Array, str]:
    """A copy of the user's earlier outcomes, and their kind: as stated, or the narrowest."""
    values = read_amounts("theta", theta, None)
    if not len(values):
        raise ValueError("theta is empty, but must have an earlier outcome for each unit.")
    kinds = ["amount"]
    if not np.any(values % 1):
        kinds += ["count"] + ["binary"] * bool(values.max() <= 1)
    if outcome is None:
        outcome = kinds[-1] if max_outcome is None else kinds[:2][-1]  # A cap makes 0/1 a count.
    check_choice("outcome", outcome, OUTCOMES)
    if outcome not in kinds:
        raise ValueError(f"outcome={outcome!r}, but theta holds {kinds[-1]}s. Leave outcome out.")
    if isinstance(max_outcome, Real) and (above := values > max_outcome).any():
        raise ValueError(
            f"theta is above max_outcome={max_outcome!r} {locate(theta, above)}. Raise "
            "max_outcome, or cut theta off there yourself."
        )
    return values.astype(np.int64 if outcome == "count" else float), outcome
