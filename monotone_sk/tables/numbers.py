"""The one reader of numbers. Text is refused, never parsed."""

from __future__ import annotations

from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._typing import Array, FloatArray
from .cells import to_array
from .columns import read_column
from .frames import column_names, columns_of, is_frame, refuse_lazy
from .missing import find_missing
from .text import refuse_text

_NUMBER_TYPES = (Real, Decimal, np.bool_)


def read_numbers(name: str, column: Any, n_units: int | None) -> Array:
    """One boolean, integer or float for each unit, with NaN for missing ones."""
    return _numeric(name, column, read_column(name, column, n_units))


def as_numbers(values: Any, name: str) -> FloatArray:
    """A frame, or an array of any shape, as floats, with NaN for missing ones."""
    refuse_lazy(values, name)
    if is_frame(values):
        return stack_numbers(name, column_names(values), columns_of(values))
    try:
        array = to_array(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Give a full table.") from None
    return _numeric(name, values, array).astype(float, copy=False)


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
        missing = find_missing(cells)
        cells = np.where(missing, np.nan, cells)
        types = set(map(type, cells))
        if others := {kind for kind in types if not issubclass(kind, _NUMBER_TYPES)}:
            other = np.fromiter(map(others.__contains__, map(type, cells)), dtype=bool)
            refuse_text(name, source, cells, other.reshape(values.shape), missing)
    whole = all(issubclass(kind, Integral | np.bool_) for kind in types)
    try:
        return cells.astype(np.int64 if whole else np.float64).reshape(values.shape)
    except OverflowError:
        raise ValueError(
            f"{name} has a number beyond 2**53, where arithmetic is inexact. "
            "Measure it in larger units."
        ) from None
