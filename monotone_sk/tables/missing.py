"""Recognize the cells that hold no value, and the labels that stand for none."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from itertools import chain
from string import ascii_lowercase
from typing import Any

import numpy as np

from .._typing import Array, BoolArray
from ..exceptions import BoundWarning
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
_CODES = frozenset(
    [-1, -7, -8, -9, -77, -88, 101, 32741, 2147483621, 2**15 - 1, -(2**15), 2**31 - 1, -(2**31)]
    + [sign * (10**width - i) for sign in (1, -1) for width in range(2, 10) for i in (1, 2, 3)]
)
"""Surveys' codes for no answer, the code of a missing category in pandas, Stata's raw ones,
and the ends of the integer types."""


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
    cells, test = values.tolist(), partial(is_missing, spellings=spellings)
    with suppress(TypeError):  # a cell that is not text
        if spellings.isdisjoint(map(str.strip, cells)):
            return np.zeros(len(cells), dtype=bool)
    with suppress(TypeError):  # a cell that cannot be hashed
        # Only the distinct cells need a closer look. A set finds NaN by its identity.
        if not (absent := set(filter(test, set(cells)))):
            return np.zeros(len(cells), dtype=bool)
        return np.fromiter(map(absent.__contains__, cells), dtype=bool, count=len(cells))
    return np.fromiter(map(test, cells), dtype=bool, count=len(cells))


def incomplete(distinct: Array, spellings: frozenset[str]) -> BoolArray:
    """`find_missing` for distinct labels, which also marks the tuples that lack a part."""

    def lacks(label: Any) -> bool:
        return any(map(lacks, label)) if isinstance(label, tuple) else is_missing(label, spellings)

    if distinct.dtype != object:
        return find_missing(distinct, spellings)
    labels = distinct.tolist()
    try:
        whole = spellings.isdisjoint(map(str.strip, labels))
    except TypeError:  # tuples have far fewer distinct parts
        whole = set(map(type, labels)) == {tuple} and not any(map(lacks, set(chain(*labels))))
    return np.zeros(len(labels), dtype=bool) if whole else np.array(list(map(lacks, labels)))


def missing_label_warnings(name: str, distinct: Array) -> tuple[BoundWarning, ...]:
    """A warning if a label could stand for a missing one. Numbers must be in ascending order."""
    found: Any = []
    if distinct.dtype.kind in "OU":
        found = distinct[incomplete(distinct, MAYBE_NO_LABEL)]
        with suppress(TypeError, ValueError, OverflowError):  # Numbers may be held as text.
            if not len(found) and len(distinct) and isinstance(distinct[0], str):
                return missing_label_warnings(name, np.sort(distinct.astype(float)))
    elif distinct.dtype.kind in "iuf":
        ends = {*distinct[:4].tolist(), *distinct[-4:].tolist()}
        if len(rest := ends - _CODES) > 1 and ends != {-1, 0, 1}:  # an ordinary coding
            apart = (
                code for code in ends - rest if code > 2 * max(rest) > 0 or code < 0 <= min(rest)
            )
            found = sorted(map(int, apart))
    if not len(found):
        return ()
    return (
        BoundWarning(
            f"{name} has {examples(found)}, which was read as a label like any other, but often "
            "stands for a missing value. If it does, unrelated units were put together, and the "
            "bound may be wrong: fill in the true labels. If it is a real name, such as 'NA' for "
            "Namibia, rename it to silence this warning."
        ),
    )
