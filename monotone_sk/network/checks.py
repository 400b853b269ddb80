"""The checks and the wording that networks share with the other inputs."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from .._typing import Array, BoolArray


def check_number(
    name: str,
    value: Any,
    *,
    low: float,
    high: float = math.inf,
    closed: Literal["both", "left", "right", "neither"] = "both",
    integer: bool = False,
) -> None:
    """Refuse anything but a number from ``low`` to ``high``; ``closed`` says which ends count."""
    low_counts, high_counts = closed in ("both", "left"), closed in ("both", "right")
    if isinstance(value, Integral if integer else Real) and not isinstance(value, bool):
        number: Any = value
        # NaN fails every comparison.
        above = number > low or (low_counts and number == low)
        below = number < high or (high_counts and number == high)
        if above and below:
            return
    rule = f"at least {low:g}" if low_counts else f"above {low:g}"
    if high < math.inf:
        rule += f" and at most {high:g}" if high_counts else f" and below {high:g}"
    finite = "finite " if high == math.inf and not high_counts else ""
    kind = "an integer" if integer else f"a {finite}number"
    raise ValueError(f"{name}={value!r} is not allowed: {name} must be {kind} that is {rule}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not allowed: {name} must be True or False.")


def is_missing(value: Any) -> bool:
    """Whether a Python object stands for no value: None, NaN, NaT, NA or blank text."""
    if isinstance(value, str | bytes):
        return not value.strip()
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True


def find_missing(values: Array) -> BoolArray:
    """Mark the entries that hold no value."""
    if values.dtype.kind in "OUST":
        return np.fromiter(map(is_missing, values), dtype=bool, count=len(values))
    return values != values


def show(value: Any) -> str:
    """Write a value as the user would type it."""
    plain = isinstance(value, np.generic) and value.dtype.kind not in "mM"
    return repr(value.item() if plain else value)


def show_some(values: Any, most: int = 5) -> str:
    """List the first few values, and count the rest."""
    listed = ", ".join(show(value) for value in values[:most])
    rest = len(values) - most
    return f"{listed} and {rest:,} more" if rest > 0 else listed
