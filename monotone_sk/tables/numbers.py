"""The one reader of numbers. Text is refused, never parsed."""

from __future__ import annotations

from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, BoolArray, FloatArray
from .columns import locate, read_array, read_column
from .frames import column_names, columns_of, is_frame, refuse_lazy
from .missing import find_missing
from .wording import show_some

_NUMBER_TYPES = (Real, Decimal, np.bool_)


def read_numbers(name: str, column: Any, n_units: int | None) -> Array:
    """One boolean, integer or float for each unit, with NaN for missing ones."""
    return _numeric(name, column, read_column(name, column, n_units))


def as_numbers(values: Any, name: str) -> FloatArray:
    """A frame, or an array of any shape, as floats, with NaN for missing ones."""
    refuse_lazy(values, name)
    if is_frame(values):
        return stack_numbers(name, column_names(values), columns_of(values))
    return _numeric(name, values, read_array(name, values)).astype(float, copy=False)


def stack_numbers(name: str, labels: list[Any], columns: list[Any]) -> FloatArray:
    """Some columns of the frame ``name``, side by side in a new array."""
    if not columns:
        raise ValueError(f"{name} has no columns.")
    stacked = np.empty((len(columns[0]), len(columns)))
    for position, (label, column) in enumerate(zip(labels, columns, strict=True)):
        stacked[:, position] = read_numbers(f"column {label!r} of {name}", column, None)
    return stacked


def _numeric(name: str, source: Any, values: Array) -> Array:
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.kind not in "OUST":
        raise ValueError(
            f"{name} has type {values.dtype}, but must hold real numbers. Convert it first."
        )
    # NumPy turns every number in a list into text if one entry is text.
    as_given = source if isinstance(source, list | tuple) else values
    cells = np.asarray(as_given, dtype=object).ravel()
    types = set(map(type, cells))
    if not all(issubclass(kind, _NUMBER_TYPES) for kind in types):
        cells = np.where(find_missing(cells), np.nan, cells)
        types = set(map(type, cells))
        if others := {kind for kind in types if not issubclass(kind, _NUMBER_TYPES)}:
            other = np.fromiter(map(others.__contains__, map(type, cells)), dtype=bool)
            _refuse_text(name, source, cells[other], np.atleast_1d(other.reshape(values.shape)))
    whole = all(issubclass(kind, Integral | np.bool_) for kind in types)
    try:
        return cells.astype(np.int64 if whole else np.float64).reshape(values.shape)
    except OverflowError:
        raise ValueError(
            f"{name} has a number beyond 2**53, where arithmetic is inexact. "
            "Measure it in larger units."
        ) from None


def _refuse_text(name: str, source: Any, strays: Array, marked: BoolArray) -> NoReturn:
    """Name the cells that are no numbers. Only the user can tell what they stand for."""
    rows = np.flatnonzero(marked) // (marked.size // len(marked))
    # One word makes a whole column text, so show the words before the digits around them.
    if (words := np.array([bool(str(cell).strip(" +-.0123456789")) for cell in strays])).any():
        strays, rows = strays[words], rows[words]
    distinct = list(dict(zip(map(str, strays), strays, strict=True)).values())
    advice = (
        "Convert numbers stored as text with .astype(float), or read the file with decimal=',', "
        "thousands=',' or na_values=. Leave out a title or a row of totals."
    )
    if name in ("X", "Y") and words.any():
        yes = "treated" if name == "X" else "yes"
        advice += (
            f" For words, pass {name} == <the one that means {yes}>; or, with stray spaces, blanks "
            f"or other answers, pandas.Series({name}).str.strip().map({{<{yes}>: 1, <not>: 0}}), "
            "which leaves the rest missing."
        )
    where = locate(source, np.bincount(rows, minlength=len(marked)) > 0)
    raise ValueError(
        f"{name} must hold numbers, but has text or something else that is not a number: "
        f"{show_some(distinct, 8)} ({where}). {advice}"
    )
