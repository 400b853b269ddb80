"""Check the settings of a bound, a network or a simulation."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

from ..network.checks import check_flag, check_number

__all__ = ["check_alpha", "check_choice", "check_flag", "check_number"]

SMALLEST_ALPHA = 1e-30


def check_choice(name: str, value: Any, options: Sequence[str]) -> None:
    """Refuse anything but one of the named options."""
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name}={value!r} is not allowed: {name} must be one of {listed}.")


def check_alpha(alpha: Any) -> None:
    """Refuse an error rate outside (0, 0.5), and recognize a confidence level or a percentage."""
    try:
        check_number("alpha", alpha, low=0, high=0.5, closed="neither")
    except ValueError as error:
        advice = "It is the chance that the bound is wrong"
        if isinstance(alpha, Real) and 0.5 < float(alpha) < 100 and alpha not in (1, 50):
            share = float(alpha) if alpha < 1 else float(alpha) / 100
            advice += f", so {min(share, 1 - share):.6g} was probably meant"
        raise ValueError(f"{error} {advice}.") from None
    if alpha < SMALLEST_ALPHA:
        raise ValueError(
            f"alpha={alpha!r} is not allowed: tail quantiles are not reliable that far out. Use "
            f"at least {SMALLEST_ALPHA:g}."
        )
