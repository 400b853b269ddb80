"""Read the treatment, the outcomes and their caps as numbers.

Clean input takes a pass or two and no needless copy. Only a refusal looks closer.
"""

from __future__ import annotations

import re
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, BoolArray, FloatArray
from ..network.checks import find_missing, show, show_some
from .columns import locate, read_column, refuse_missing

LARGEST_OUTCOME = 2**53
"""Beyond this, floating point cannot tell neighbouring integers apart."""

_NUMBER_TYPES = (Real, Decimal, np.bool_)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMBER_WITH_COMMA = re.compile(r"[+-]?[\d.\s]*(,\d+)+(\.\d+)?")
_TREATED_WORDS = ("treated", "treatment", "treat", "t", "yes", "y", "true")


def read_treatment(X: Any) -> BoolArray:
    """Whether each unit was treated."""
    values = _read_numbers("X", X, None)
    if not len(values):
        raise ValueError("X is empty, but an experiment needs treated and untreated units.")
    treated = _as_binary(values)
    if treated is None:
        refuse_missing("X", X, find_missing(values))
        levels = np.unique(values)
        if 0 in levels and 1 in levels:
            other = (values != 0) & (values != 1)
            raise ValueError(
                f"X must be 0/1, but it also has {show_some(np.unique(values[other]))} "
                f"({locate(X, other)}). Correct those cells, or remove them if they are a total. "
                "If they are further arms, say which arms count as treated, as in X > 0."
            )
        raise ValueError(
            f"X must be 0/1, with 1 for a treated unit, but its values are {show_some(levels)}. "
            f"Say which value means treated: pass X == {show(levels[-1])}, if that is the one."
        )
    return treated


def read_binary_outcomes(Y: Any, n_units: int) -> BoolArray:
    """Whether each unit had the outcome."""
    values = _read_numbers("Y", Y, n_units)
    outcomes = _as_binary(values)
    if outcomes is None:
        _check_amounts("Y", Y, values)
        other = (values != 0) & (values != 1)
        raise ValueError(
            f"Y must be 0/1 for this bound, but it has {show_some(np.unique(values[other]))} "
            f"({locate(Y, other)}). For counts and other amounts use TTestBound, or pass Y > 0 "
            "to ask whether there was any outcome."
        )
    return outcomes


def read_amounts(name: str, column: Any, n_units: int | None) -> Array:
    """Non-negative numbers: int64 if they came as integers or booleans, otherwise float64."""
    values = view_amounts(name, column, n_units)
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64, copy=False)


def view_amounts(name: str, column: Any, n_units: int | None) -> Array:
    """Non-negative numbers, in whichever numeric type they came."""
    values = _read_numbers(name, column, n_units)
    _check_amounts(name, column, values)
    return values


def read_max_outcome(max_outcome: Any, outcomes: Array, Y: Any) -> FloatArray:
    """The cap on outcomes: a 0-d array for one number, or one value per unit."""
    if np.isscalar(max_outcome) or getattr(max_outcome, "ndim", None) == 0:
        caps = read_amounts("max_outcome", np.reshape(max_outcome, 1), None).reshape(())
    else:
        caps = read_amounts("max_outcome", max_outcome, len(outcomes))
    if outcomes.dtype == bool:
        if np.any(caps != 1):
            raise ValueError(
                f"max_outcome has {show_some(np.unique(caps[caps != 1]))}, but this bound is for "
                "0/1 outcomes, whose cap is 1. Leave max_outcome out, or use TTestBound."
            )
    elif (above := outcomes > caps).any():
        first = np.argmax(above)
        raise ValueError(
            f"Y is above max_outcome {locate(Y, above)}; the first is {show(outcomes[first])} "
            f"against {show(np.broadcast_to(caps, above.shape)[first])}. max_outcome must be "
            "the most that a unit's outcome could be under any treatment."
        )
    return caps.astype(np.float64, copy=False)


def _as_binary(values: Array) -> BoolArray | None:
    if values.dtype == bool:
        return values
    if values.dtype.kind == "f":
        ones = values == 1
        return ones if np.count_nonzero(ones) + np.count_nonzero(values == 0) == len(ones) else None
    if _unsigned_max(values) > 1:
        return None
    return values.view(bool) if values.itemsize == 1 else values.astype(bool)


def _unsigned_max(integers: Array) -> int:
    """The largest value, with negative ones wrapped around to count as larger than any other."""
    return int(integers.view(integers.dtype.str.replace("i", "u")).max())


def _check_amounts(name: str, column: Any, values: Array) -> None:
    if values.dtype == bool:
        return
    if values.dtype.kind == "f":
        if values.min() >= 0 and float(values.max()) <= LARGEST_OUTCOME:
            return
    elif _unsigned_max(values) <= min(LARGEST_OUTCOME, np.iinfo(values.dtype).max):
        return
    refuse_missing(name, column, find_missing(values))
    if (negative := values < 0).any():
        raise ValueError(
            f"{name} is negative {locate(column, negative)} (the least is {show(values.min())}), "
            "but outcomes must be 0 or more. Replace any codes for missing values, or shift "
            "the scale so that the lowest possible outcome is 0."
        )
    if (infinite := np.isinf(values)).any():
        raise ValueError(
            f"{name} is infinite {locate(column, infinite)}, but must be finite. "
            "Look for a division by zero."
        )
    raise ValueError(
        f"{name} reaches {show(values.max())} {locate(column, values == values.max())}, but "
        "must be at most 2**53, beyond which arithmetic is inexact. Measure it in larger units."
    )


def _read_numbers(name: str, column: Any, n_units: int | None) -> Array:
    """An array of booleans, integers or floats, which may hold NaN."""
    values = read_column(name, column, n_units)
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.kind not in "OUST":
        raise ValueError(
            f"{name} has type {values.dtype}, but must hold real numbers. Convert it first."
        )
    types = set(map(type, values))
    if not all(issubclass(kind, _NUMBER_TYPES) for kind in types):
        # NumPy turns every number in a list into text if one entry is text.
        values = np.asarray(column, dtype=object).reshape(len(values))
        refuse_missing(name, column, find_missing(values))
        _refuse_text(name, column, values)
    whole = all(issubclass(kind, Integral | np.bool_) for kind in types)
    try:
        return values.astype(np.int64 if whole else np.float64)
    except OverflowError:
        raise ValueError(
            f"{name} has a number beyond 2**53, where arithmetic is inexact. "
            "Measure it in larger units."
        ) from None


def _refuse_text(name: str, column: Any, values: Array) -> NoReturn:
    """Say why a column is not numeric, and give the line that would make it so."""
    other = ~np.fromiter((isinstance(value, _NUMBER_TYPES) for value in values), dtype=bool)
    first = values[np.argmax(other)]
    texts = list(dict.fromkeys(value for value in values[other] if isinstance(value, str)))
    if not texts:
        raise ValueError(
            f"{name} must hold numbers, but has {show(first)}, a {type(first).__name__}, "
            f"{locate(column, other)}. Convert it first."
        )
    unparsed = [text for text in texts if not _PLAIN_NUMBER.fullmatch(text.strip())]
    words = [text for text in unparsed if not _NUMBER_WITH_COMMA.fullmatch(text.strip())]
    if not unparsed:
        cause = "numbers stored as text"
        advice = f"Convert it with pandas.to_numeric({name})"
    elif not words:
        cause = "numbers written with commas and left as text"
        advice = "Read the file with decimal=',' for decimal commas, or thousands=','"
    elif name == "X" and len(words) == len(texts) and other.all():
        likely = next((w for w in words if w.strip().lower() in _TREATED_WORDS), words[0])
        cause = "words instead of 0/1"
        advice = f"Say which means treated: pass X == {show(likely.strip())}, if that is the one"
    else:
        cause = "text that is not a number"
        advice = "Correct those cells, or remove them if they are a title, a header or a total"
    offenders = words or unparsed or texts
    if any(text != text.strip() for text in offenders):
        cause += ", with stray spaces"
        advice += f"; strip the spaces first, with {name}.str.strip()"
    marked = np.fromiter(map(set(offenders).__contains__, map(str, values)), dtype=bool)
    raise ValueError(
        f"{name} must hold numbers, but has {cause}: {show_some(offenders)} "
        f"({locate(column, marked)}). {advice}."
    )
