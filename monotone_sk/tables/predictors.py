"""Read the columns to adjust for, or to balance: numbers, dates or categories."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array, FloatArray
from .cells import as_series
from .columns import locate, read_array, read_column, refuse_missing
from .frames import column_names, columns_of, is_frame, refuse_lazy
from .labels import factorize, split_columns
from .missing import find_missing
from .numbers import read_numbers
from .wording import show

MAX_COLUMNS = 1000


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


def read_predictors(argument: str, table: Any, n_units: int) -> Iterator[Column]:
    """Each column of a frame, an array or a list of rows, in turn."""
    for name, cells in _split(argument, table, n_units):
        yield _read_one(argument, name, cells, table, n_units)


def rescaled(values: FloatArray) -> FloatArray:
    """The values brought below 1 by a power of two, which is exact, so that squares stay finite."""
    return np.ldexp(values, -np.frexp(np.abs(values).max())[1])


def _split(argument: str, table: Any, n_units: int) -> Iterable[tuple[Any, Any]]:
    """The name and the cells of each column."""
    refuse_lazy(table, argument)
    if getattr(table, "nlevels", 1) > 1:  # a pandas MultiIndex
        table = table.to_frame(index=False, allow_duplicates=True)
    if is_frame(table):
        return zip(column_names(table), columns_of(table), strict=True)
    if (series := as_series(table)) is not None:
        parts = split_columns(table)  # A struct has several.
        return enumerate(parts) if len(parts) > 1 else [(series.name or 0, table)]
    if fields := getattr(getattr(table, "dtype", None), "names", None):
        return [(field, table[field]) for field in fields]
    cells = read_array(argument, table)
    if isinstance(table, list | tuple) and cells.dtype.kind in "US":
        cells = np.array(table, dtype=object)  # One word would turn every number into text.
    if cells.ndim not in (1, 2) or len(cells) != n_units:
        got = f"has shape {cells.shape}" if cells.ndim else f"is a {type(table).__name__}"
        raise ValueError(
            f"{argument} {got}, but must be a DataFrame or a dense array, with one row for each of "
            f"the {n_units:,} units. Take the columns themselves from the table of units."
        )
    return enumerate(cells.reshape(n_units, cells.size // n_units).T)


def _read_one(argument: str, name: Any, cells: Any, table: Any, n_units: int) -> Column:
    """Text and categorical columns are categories. All others must be numbers, or dates."""
    label = f"column {show(name)} of {argument}"
    values = read_column(label, cells, n_units)
    advice = (
        "Fill them with a constant and add a column that marks them, or give them a category of "
        "their own. That is valid if treatment did not affect which are missing."
    )
    refuse_missing(label, table, find_missing(values), advice)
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


def _is_categorical(cells: Any) -> bool:
    if getattr(getattr(cells, "dtype", None), "name", None) == "category":
        return True
    if hasattr(getattr(cells, "type", None), "index_type"):  # Arrow's dictionaries
        return True
    series = as_series(cells)
    return series is not None and series.dtype in (nw.Categorical, nw.Enum)
