"""Read a column to adjust for, or to balance: numbers, dates or categories."""

from __future__ import annotations

import re
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array, FloatArray
from ..exceptions import BoundWarning
from .cells import as_series, to_array
from .columns import locate, read_column
from .labels import factorize
from .missing import find_missing
from .numbers import read_numbers
from .wording import show

MAX_COLUMNS = 1000
_FEW_LEVELS = 12
_NUMBER = re.compile(r"[-+($£€¥\s]*[.,]?\d[\d.,\s]*(e[-+]?\d+)?[%)£€\s]*", re.IGNORECASE)
_DATE = re.compile(
    r"""((mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+)?
    ( \d{1,4}[-/.]\d\d?[-/.]\d{2,4} | \d{4}[-/ ]?[-/mqw]\d\d?([-/]\d)? | \d\d?[-/]\d{4}
    | (\d+[a-z]{0,2}\W*)? (jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)
      (r?uary|ch|il|[ety]|ust|t?ember|ober)? \W*\d+([a-z]{0,2}\W+\d+)? )
    ([T ,_:]+\d\d?:\d\d.*)?
    | \d\d?:\d\d(:\d\d)?\s*([ap]m)?""",
    re.IGNORECASE | re.VERBOSE,
)
_CONVERSIONS = (
    (_DATE, "dates", "pandas.to_datetime, with format= to say how they are written"),
    (
        _NUMBER,
        "numbers",
        "pandas.to_numeric, once any symbols are removed, or read the file with decimal=, "
        "thousands= and na_values=",
    ),
)


@dataclass(frozen=True)
class Column:
    """One predictor: floats, or the numbers of its categories."""

    name: Any
    values: Array
    n_levels: int = 0
    """0 for floats."""

    @property
    def width(self) -> int:
        """How many columns of the regression it makes."""
        return self.n_levels or 1


def read_predictor(argument: str, name: Any, cells: Any, table: Any, n_units: int) -> Column:
    """Text and categorical columns are categories. All others must be numbers, or dates."""
    label = f"column {show(name)} of {argument}"
    values = read_column(label, cells, n_units)
    if (missing := find_missing(values)).any():
        count = int(np.count_nonzero(missing))
        raise ValueError(
            f"The {label} has {count:,} missing value{'s' * (count != 1)} (NaN, None or blank), "
            f"{locate(table, missing)}. No unit is dropped for you. Fill them with a constant "
            "and add a column that marks them, or give them a category of their own. That is "
            "valid if treatment did not affect which are missing."
        )
    kinds = set(map(type, values)) if values.dtype == object else {values.dtype.type}
    if _is_categorical(cells) or all(issubclass(kind, str | bytes) for kind in kinds):
        levels = factorize(label, values, covariate=True)
        return Column(name, levels.codes, len(levels.sizes))
    if values.dtype == object and any(issubclass(kind, date | np.datetime64) for kind in kinds):
        values = _seconds(label, values, kinds)
    elif values.dtype.kind in "mM":
        values = (values - values[0]).astype(np.int64)
    numbers = read_numbers(label, values, n_units).astype(float)
    if (infinite := np.isinf(numbers)).any():
        raise ValueError(
            f"The {label} is infinite {locate(table, infinite)}, but must be finite. Look for a "
            "division by zero, or the logarithm of 0."
        )
    return Column(name, numbers)


def _seconds(label: str, days: Array, kinds: set[type]) -> FloatArray:
    """The time since the first row. A date counts from its midnight."""
    advice = "Write each as a date, and convert it with pandas.to_datetime(column, utc=True)."
    if not all(issubclass(kind, date | np.datetime64) for kind in kinds):
        raise ValueError(f"The {label} mixes dates with text or numbers. {advice}")
    cells = (day.astype("M8[us]").item() if isinstance(day, np.datetime64) else day for day in days)
    times = [t if isinstance(t, datetime) else datetime.combine(t, time()) for t in cells]
    if len({moment.utcoffset() is None for moment in times}) > 1:
        raise ValueError(f"The {label} mixes times with a time zone and without. {advice}")
    return np.array([(moment - times[0]).total_seconds() for moment in times])


def text_advice(column: Column, cells: Any) -> str:
    """What to do if many categories come from numbers or dates that are held as text."""
    if column.n_levels <= _FEW_LEVELS or _is_categorical(cells):
        return ""
    one_of_each = np.unique(column.values, return_index=True)[1][:MAX_COLUMNS]
    texts = [
        (text.decode("latin-1") if isinstance(text, bytes) else str(text)).strip()
        for text in np.ravel(to_array(cells))[one_of_each]
    ]
    for pattern, what, way in _CONVERSIONS:
        if sum(map(bool, map(pattern.fullmatch, texts))) >= 0.9 * len(texts):  # Or "unknown".
            return f" It holds {what} as text. Convert it with {way}."
    return ""


def text_warning(argument: str, column: Column, advice: str) -> BoundWarning:
    """The warning that goes with some `text_advice`."""
    return BoundWarning(
        f"The column {show(column.name)} of {argument} was read as {column.n_levels:,} "
        f"categories, which can weaken the bound.{advice} If they are labels, use "
        ".astype('category')."
    )


def _is_categorical(cells: Any) -> bool:
    if getattr(getattr(cells, "dtype", None), "name", None) == "category":
        return True
    if hasattr(getattr(cells, "type", None), "index_type"):  # Arrow's dictionaries
        return True
    series = as_series(cells)
    return series is not None and series.dtype in (nw.Categorical, nw.Enum)
