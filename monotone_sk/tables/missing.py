"""Recognize the cells that hold no value, and the labels that stand for none."""

from __future__ import annotations

from contextlib import suppress
from itertools import chain
from string import ascii_lowercase
from typing import Any

import numpy as np

from .._typing import Array, BoolArray
from ..exceptions import BoundWarning, ValidityWarning
from .wording import examples


def _in_usual_cases(words: str) -> frozenset[str]:
    cases = str.lower, str.upper, str.title, str.capitalize
    return frozenset(case(word) for word in words.split("|") for case in cases)


BLANK = frozenset({""})
NO_LABEL = BLANK.union(
    (f".{letter}" for letter in ["", "_", ".", *ascii_lowercase, *ascii_lowercase.upper()]),
    _in_usual_cases(r"n/a|#n/a|#na|<na>|#null!|(null)|(blank)|(missing)|\n"),
    ["nan", "NaN", "-nan", "NaT", "null", "NULL"],
)
"""How Stata, SAS, R, pandas, spreadsheets and databases write a missing value. None is a name."""
MAYBE_NO_LABEL = NO_LABEL | _in_usual_cases(
    "na|n.a.|n.a|nan|null|none|nil|missing|unknown|undefined|blank|not available|not applicable|"
    "no data|refused|don't know|not stated|system missing|<missing>|<null>|[null]|[missing]|"
    "#value!|#ref!|?|??|-|--|---|\u2013|\u2014|*|...|-9|-99|-999|-9999"
)
"""These could be names too: NA is Namibia, and Nan a province of Thailand."""
_NINES = frozenset(10**width - 1 for width in range(2, 10))


def is_missing(value: Any, spellings: frozenset[str] = BLANK) -> bool:
    """Whether a Python object stands for no value: None, NaN, NaT, NA or one of these texts."""
    if isinstance(value, str | bytes):
        text = value.decode("latin-1") if isinstance(value, bytes) else value
        return text.strip() in spellings
    try:
        return value is None or value is np.ma.masked or bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True
    except ValueError:  # nor has an array, which is not missing
        return False


def find_missing(values: Array, spellings: frozenset[str] = BLANK) -> BoolArray:
    """Mark the entries that hold no value. For labels, pass `NO_LABEL`."""
    if values.dtype.kind not in "OUST":
        return values != values
    cells = values.tolist()
    with suppress(TypeError):  # a cell that is not text
        if spellings.isdisjoint(map(str.strip, cells)):
            return np.zeros(len(cells), dtype=bool)
    with suppress(TypeError):  # a cell that cannot be hashed
        # Only the distinct cells need a closer look. A set finds NaN by its identity.
        absent = {cell for cell in set(cells) if is_missing(cell, spellings)}
        return np.fromiter(map(absent.__contains__, cells), dtype=bool, count=len(cells))
    return np.array([is_missing(cell, spellings) for cell in cells], dtype=bool)


def incomplete(distinct: Array, spellings: frozenset[str]) -> BoolArray:
    """`find_missing` for distinct labels, which also marks the tuples that lack a part."""

    def lacks(label: Any) -> bool:
        return any(map(lacks, label)) if isinstance(label, tuple) else is_missing(label, spellings)

    types = set(map(type, distinct)) if distinct.dtype == object else set()
    if not any(issubclass(kind, tuple) for kind in types):
        return find_missing(distinct, spellings)
    # Tuples have far fewer distinct parts.
    if types == {tuple} and not any(map(lacks, set(chain(*distinct)))):
        return np.zeros(len(distinct), dtype=bool)
    return np.array(list(map(lacks, distinct)))


def missing_label_warnings(name: str, distinct: Array) -> tuple[BoundWarning, ...]:
    """A warning if a label could stand for a missing one. Numbers must be in ascending order."""
    found: Any = []
    if distinct.dtype.kind in "OU":
        found = distinct[incomplete(distinct, MAYBE_NO_LABEL)]
    elif distinct.dtype.kind in "iuf" and len(distinct) > 2:
        # Surveys, and the codes of a pandas category, put "missing" apart at one end.
        low, second, below, top = distinct[[0, 1, -2, -1]].tolist()
        found = [low] * (low < 0 <= second and top > 1)
        found += [top] * (top in _NINES and top > 2 * below)
    if not len(found):
        return ()
    message = (
        f"{name} has {examples(found)}, which was read as a label like any other, but often stands "
        "for a missing value. If it does, unrelated units were put together, and the bound may be "
        "too large: fill in the true labels. If it is a real name, such as 'NA' for Namibia, "
        "rename it to silence this warning."
    )
    return (ValidityWarning(message),)
