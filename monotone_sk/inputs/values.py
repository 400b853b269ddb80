"""Read the treatment, the outcomes and their caps as numbers.

Clean input takes a pass or two and no needless copy. Only a refusal looks closer.
"""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np

from .._typing import Array, BoolArray, FloatArray
from ..tables.columns import locate, read_column, refuse_missing
from ..tables.missing import find_missing
from ..tables.numbers import read_numbers
from ..tables.wording import show, show_some

LARGEST_OUTCOME = 2**53
"""Beyond this, floating point cannot tell neighbouring integers apart."""
CODE_ADVICE = (
    'Replace any code for "missing" with NaN, and give the bound missing="worst" or '
    'missing="unaffected"'
)


def read_treatment(X: Any) -> BoolArray:
    """Whether each unit was treated."""
    values = read_numbers("X", X, None)
    if not len(values):
        raise ValueError("X is empty, but an experiment needs treated and untreated units.")
    treated = _as_binary(values)
    if treated is not None:
        return treated
    refuse_missing("X", X, find_missing(values))
    other = (values != 0) & (values != 1)
    raise ValueError(
        "X must be 0/1, with 1 for a treated unit, but its values are "
        f"{show_some(np.unique(values), 8)}; it is neither {locate(X, other)}. If they are arms or "
        "doses, pass X == <the one that means treated>, or numpy.isin(X, [<those that mean "
        "treated>]), provided that every other value means untreated. If one is a slip or a code "
        'for "unknown", look up the assignment; if it is a total, remove that row.'
    )


def read_subgroup(subgroup: Any, n_units: int) -> BoolArray | None:
    """Whether the claim covers each unit, or None if it covers all."""
    if subgroup is None:
        return None
    values = read_column("subgroup", subgroup, n_units)
    refuse_missing("subgroup", subgroup, find_missing(values))
    if not ((members := values == 1) | (values == 0)).all():
        distinct = list(dict(zip(map(str, values), values, strict=True)).values())
        raise ValueError(
            "subgroup must be True or False for each unit, but its values are "
            f"{show_some(distinct, 8)}. Pass a comparison, such as table['age'] >= 65."
        )
    if not members.any():
        raise ValueError(
            "subgroup is empty: it is False for every unit. Check the comparison that made it."
        )
    return None if members.all() else members


def read_outcomes(
    Y: Any, values: Array, subgroup: BoolArray | None, *, binary: bool, allows_missing: bool
) -> tuple[Array, BoolArray | None]:
    """Y's ``values``, with 0 outside the subgroup and where one is missing; and where one is."""
    values, missing = within(subgroup, values), None
    if allows_missing:
        values, missing = split_missing(values)
    if not binary:
        _check_amounts("Y", Y, values)
        return _widened(values), missing
    outcomes = _as_binary(values)
    if outcomes is None:
        _refuse_as_binary(Y, values, missing)
    return outcomes, missing


def within(subgroup: BoolArray | None, values: Array) -> Array:
    """The numbers, with 0 outside the subgroup."""
    return values if subgroup is None else np.where(subgroup, values, values.dtype.type(0))


def split_missing(values: Array) -> tuple[Array, BoolArray | None]:
    """The numbers with 0 in place of each NaN, and those places if there are any."""
    if values.dtype.kind != "f" or not (missing := np.isnan(values)).any():
        return values, None
    return np.where(missing, values.dtype.type(0), values), missing


def _refuse_as_binary(Y: Any, values: Array, missing: BoolArray | None) -> NoReturn:
    """Only the user can tell codes from counts, so say what to do about each."""
    if not np.all(np.abs(values, dtype=np.float64) < LARGEST_OUTCOME):
        _check_amounts("Y", Y, values)
    levels = np.unique(values if missing is None else values[~missing])
    other = (values != 0) & (values != 1)
    raise ValueError(
        f"Y must be 0/1 for this bound, but its values are {show_some(levels, 8)}; it is neither "
        f"{locate(Y, other)}. If they are codes, pass pandas.Series(Y).map({{<the one that means "
        "yes>: 1, <the one that means no>: 0}), which leaves any other code missing. If they are "
        "counts or amounts, from 0 up, use AutoBound. With a graph or exact=True, it needs a cap: "
        "clip=, or fit(..., max_outcome=)."
    )


def read_amounts(name: str, column: Any, n_units: int | None) -> Array:
    """Non-negative numbers: int64 if they came as integers or booleans, otherwise float64."""
    return _widened(view_amounts(name, column, n_units))


def view_amounts(name: str, column: Any, n_units: int | None) -> Array:
    """Non-negative numbers, in whichever numeric type they came."""
    values = read_numbers(name, column, n_units)
    _check_amounts(name, column, values)
    return values


def _widened(values: Array) -> Array:
    return values.astype(np.float64 if values.dtype.kind == "f" else np.int64, copy=False)


def read_max_outcome(
    max_outcome: Any, outcomes: Array, Y: Any, subgroup: BoolArray | None
) -> tuple[FloatArray, Array]:
    """The cap, as a 0-d array or one value per unit, and the outcomes, none of them above it.

    Where a short float alone parts an outcome from its cap, both take the more precise value.
    """
    if np.isscalar(max_outcome) or getattr(max_outcome, "ndim", None) == 0:
        given = view_amounts("max_outcome", np.reshape(max_outcome, 1), None).reshape(())
    else:
        given = read_numbers("max_outcome", max_outcome, len(outcomes))
        if subgroup is not None:
            given = np.where(subgroup, given, np.fmax.reduce(given[subgroup]))
        _check_amounts("max_outcome", max_outcome, given)
    caps = given.astype(np.float64, copy=False)
    if outcomes.dtype == bool:
        if np.any(caps != 1):
            raise ValueError(
                f"max_outcome has {show_some(np.unique(given[caps != 1]))}, but this bound is for "
                "0/1 outcomes, whose cap is 1. Leave max_outcome out, or use AutoBound."
            )
        return caps, outcomes
    if not (above := outcomes > caps).any():
        return caps, outcomes

    held_as = read_numbers("Y", Y, None).dtype
    with np.errstate(over="ignore", invalid="ignore"):
        # A float32 that was widened before it came here still equals the rounded cap.
        short = np.float16 if held_as == np.float16 else np.float32
        rounded_up = above & (outcomes == caps.astype(short)) & (held_as.kind == "f")
        rounded_down = above & (outcomes.astype(given.dtype) == given) & (given.dtype.kind == "f")
    if (above := above & ~rounded_up & ~rounded_down).any():
        first = np.argmax(above)
        raise ValueError(
            f"Y is above max_outcome {locate(Y, above)}; the first is {show(outcomes[first])} "
            f"against {show(np.broadcast_to(given, above.shape)[first])}. {CODE_ADVICE}. "
            "Otherwise make max_outcome the most that an outcome could be under any treatment."
        )
    raised = np.where(rounded_down, outcomes, caps)
    caps = raised if caps.ndim else np.asarray(raised.max())
    # Clipping can only shrink an effect, so a bound for these holds for the outcomes as given.
    return caps, np.minimum(outcomes, caps) if rounded_up.any() else outcomes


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
        shift = "If the amounts are real, shift the scale so that the lowest possible one is 0"
        advice = f"{CODE_ADVICE}. {shift}" if name == "Y" else "Correct those cells"
        raise ValueError(
            f"{name} is negative {locate(column, negative)} (the least is {show(values.min())}), "
            f"but must be 0 or more. {advice}."
        )
    size = "is infinite" if np.isinf(values.max()) else f"reaches {show(values.max())}"
    raise ValueError(
        f"{name} {size} {locate(column, values == values.max())}, but must be at most 2**53, "
        "beyond which arithmetic is inexact. Look for a division by zero, or measure it in larger "
        "units."
    )
