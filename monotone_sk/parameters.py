"""Check the settings of a bound, a network or a simulation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Rational, Real
from typing import Any, Literal

import numpy as np

SMALLEST_ALPHA = 1e-30
RandomState = int | np.random.Generator | np.random.RandomState | None
_PACKAGE_KEY = 0x6D6F6E6F746F6E65


def _refusal(name: str, value: Any, reason: str) -> ValueError:
    number: Any = value
    if isinstance(value, Rational) and abs(int(number.numerator)) + int(number.denominator) > 1e40:
        shown = f"{Decimal(number.numerator) / number.denominator:.3g}"  # too long to print whole
    else:
        shown = repr(value)
    return ValueError(f"{name}={shown} is not allowed: {reason}")


def check_choice(name: str, value: Any, options: Sequence[str]) -> None:
    """Refuse anything but one of the named options."""
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise _refusal(name, value, f"{name} must be one of {listed}.")


def check_alpha(alpha: Any) -> None:
    """Refuse an error rate outside (0, 0.5), and recognize a confidence level or a percentage."""
    advice = "It is the chance that the bound is wrong"
    number: Any = alpha
    if isinstance(alpha, Real) and 0.5 < number < 100 and alpha not in (1, 50):
        share = float(alpha) if alpha < 1 else float(alpha) / 100
        advice += f", so {min(share, 1 - share):.6g} was probably meant"
    check_number("alpha", alpha, low=0, high=0.5, closed="neither", advice=f"{advice}.")
    if alpha < SMALLEST_ALPHA:
        raise _refusal(
            "alpha",
            alpha,
            f"tail quantiles are not reliable that far out. Use at least {SMALLEST_ALPHA:g}.",
        )


def check_number(
    name: str,
    value: Any,
    *,
    low: float,
    high: float = math.inf,
    closed: Literal["both", "left", "right", "neither"] = "both",
    integer: bool = False,
    advice: str = "",
) -> None:
    """Refuse anything but a number from ``low`` to ``high``; ``closed`` says which ends count.

    A refusal ends with ``advice``.
    """
    low_counts, high_counts = closed in ("both", "left"), closed in ("both", "right")
    if _is_number(value, Integral if integer else Real):
        number: Any = value
        # NaN fails every comparison.
        above = number > low or (low_counts and number == low)
        below = number < high or (high_counts and number == high)
        if above and below:
            _check_representable(name, number)
            return
    rule = f"at least {low:g}" if low_counts else f"above {low:g}"
    if high < math.inf:
        rule += f" and at most {high:g}" if high_counts else f" and below {high:g}"
    finite = "finite " if high == math.inf and not high_counts else ""
    kind = "an integer" if integer else f"a {finite}number"
    raise _refusal(name, value, f"{name} must be {kind} that is {rule}. {advice}".rstrip())


def _is_number(value: Any, kind: Any) -> bool:
    """Python counts a flag as an integer, and NumPy a span of time."""
    return isinstance(value, kind) and not isinstance(value, bool | np.timedelta64)


def _check_representable(name: str, number: Any) -> None:
    """Refuse an integer or a fraction that would be infinite, or 0, as a float."""
    if isinstance(number, int | Fraction) and number and not 1e-308 < max(number, -number) < 1e308:
        raise _refusal(
            name,
            number,
            "it is beyond the range of floating point, "
            "about 1e-308 to 1e308. Choose a less extreme value.",
        )


def read_count(name: str, value: Any, *, low: float, high: float = math.inf) -> int:
    """A whole number from ``low`` to ``high``, in any numeric type that a database returns.

    Examples
    --------
    >>> read_count("n_treated", 500.0, low=1)
    500
    """
    number: Any = value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
    whole = _as_int(number)
    check_number(name, value if whole is None else whole, low=low, high=high, integer=True)
    assert whole is not None
    inexact = isinstance(number, float | np.floating)
    if inexact and abs(whole) >= 2 ** (np.finfo(np.asarray(number).dtype).nmant + 1):
        raise _refusal(
            name,
            value,
            f"a {type(number).__name__} this large may have been "
            "rounded. Count again in integers, and pass that.",
        )
    return whole


def _as_int(number: Any) -> int | None:
    if not _is_number(number, Real | Decimal):
        return None
    try:
        int(float(number))  # Past the range of floats, int() would write out every digit.
        whole = int(number)
    except (ValueError, OverflowError):  # NaN and infinity
        return None
    return whole if whole == number else None


def read_list(name: str, values: Any, **rule: Any) -> list[Any]:
    """The distinct numbers of a list, in ascending order. Each must pass `check_number`."""
    given = np.ravel(np.asarray(values, dtype=object)).tolist()
    for value in given or [values]:
        check_number(name, value, **rule)
    return sorted(set(map(int if rule.get("integer") else float, given)))


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise _refusal(name, value, f"{name} must be True or False.")


def check_random_state(random_state: Any) -> None:
    """Refuse anything but a seed or a generator, and draw nothing from it."""
    is_seed = _is_number(random_state, Integral) and random_state >= 0
    if not (
        is_seed or isinstance(random_state, np.random.Generator | np.random.RandomState | None)
    ):
        raise _refusal(
            "random_state",
            random_state,
            "random_state must be None, an integer "
            "that is at least 0, or a NumPy Generator or RandomState.",
        )


def read_random_state(random_state: Any) -> np.random.Generator:
    """A generator that never touches NumPy's global state."""
    check_random_state(random_state)
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**32, size=4, dtype=np.uint32)
    return np.random.default_rng(random_state)


def read_seed(random_state: Any) -> np.random.SeedSequence:
    """A test's own seed, mixed so that it never replays a randomization with the same seed."""
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31)
    elif not isinstance(random_state, Integral):
        random_state = read_random_state(random_state).integers(2**63)
    return np.random.SeedSequence([int(random_state), _PACKAGE_KEY])
