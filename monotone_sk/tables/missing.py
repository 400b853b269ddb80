"""Recognize the cells that hold no value."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from .._typing import Array, BoolArray


def is_missing(value: Any) -> bool:
    """Whether a Python object stands for no value: None, NaN, NaT, NA or blank text."""
    if isinstance(value, str | bytes):
        return not value.strip()
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True
    except ValueError:  # nor has an array, which is not missing
        return False


def find_missing(values: Array) -> BoolArray:
    """Mark the entries that hold no value."""
    if values.dtype.kind not in "OUST":
        return values != values
    cells = values.tolist()
    with suppress(TypeError):  # a cell that is not text
        if all(map(str.strip, cells)):
            return np.zeros(len(cells), dtype=bool)
    try:
        # Only the distinct cells need a closer look. A set finds NaN by its identity.
        absent = set(filter(is_missing, set(cells)))
        if not absent:
            return np.zeros(len(cells), dtype=bool)
        return np.fromiter(map(absent.__contains__, cells), dtype=bool, count=len(cells))
    except TypeError:  # a cell that cannot be hashed
        return np.fromiter(map(is_missing, cells), dtype=bool, count=len(cells))
