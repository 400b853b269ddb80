"""One value per unit, from whatever container it came in."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from .._typing import Array, BoolArray
from ..exceptions import BoundWarning, ValidityWarning
from .cells import is_instance, to_array, unwrapped
from .frames import columns_of, is_frame, is_pandas, refuse_lazy
from .wording import show, show_some


def index_of(column: Any) -> Any:
    """The index of a pandas Series or DataFrame, even inside narwhals; None for anything else."""
    column = unwrapped(column)
    return column.index if is_pandas(column) else None


def check_same_index(**columns: Any) -> None:
    """Refuse pandas objects of one length whose rows may not be the same units."""
    indexed = [(name, i) for name, each in columns.items() if (i := index_of(each)) is not None]
    for (first, expected), (name, index) in product(indexed[:1], indexed[1:]):
        if len(index) != len(expected) or index.equals(expected):
            continue
        # Index.equals also compares types, such as nullable against plain integers.
        theirs, ours = (
            each.to_flat_index().astype(object).to_numpy(dtype=object, na_value=None)
            for each in (index, expected)
        )
        if (differ := np.flatnonzero(theirs != ours)).size:
            row = differ[0]
            raise ValueError(
                f"{first} and {name} are indexed differently: row {row} is {show(ours[row])} in "
                f"{first} and {show(theirs[row])} in {name}. Rows are never reordered. Align them "
                f"with {name}.loc[{first}.index], or pass {name}.to_numpy() if they are already "
                "in the same order."
            )


def lazy_column_warnings(**columns: Any) -> list[BoundWarning]:
    """A warning of Dask Series. Each is computed alone, and a shuffle need not repeat its order."""
    lazy = [name for name, each in columns.items() if is_instance(each, "dask.dataframe", "Series")]
    message = (
        f"Dask Series ({', '.join(lazy)}) were computed one by one, and paired by position. After "
        "a merge or a shuffle their rows may come in different orders, and the bound may then be "
        "too large. Load the table of units once, with .compute(), and take every column from it."
    )
    return [ValidityWarning(message)] if lazy else []


def read_column(name: str, column: Any, n_units: int | None = None) -> Array:
    """Return ``column`` as a 1-D array of any type, without a copy where possible.

    Missing values stay in place, as something that `find_missing` marks.
    """
    refuse_lazy(column, name)
    if is_frame(column) and column.shape[1] == 1:
        [column] = columns_of(column)
    values = column if is_frame(column) else read_array(name, column)
    if not values.shape or values.shape[1:] not in ((), (1,)):
        got = repr(column) if column is None or np.isscalar(column) else type(column).__name__
        raise ValueError(
            f"{name} must be one value per unit, as a list, a dense array or a single column of a "
            f"table; got {got}{f' of shape {values.shape}' if values.shape else ''}."
        )
    values = values.reshape(len(values))
    if n_units is not None and len(values) != n_units:
        raise ValueError(
            f"X has {n_units:,} rows and {name} has {len(values):,}, but their lengths must be "
            "equal: one row per unit. Take both from the same table."
        )
    return values


def read_array(name: str, cells: Any) -> Array:
    """An array of any shape and type."""
    try:
        return to_array(cells)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths. Give a full table.") from None


def refuse_missing(name: str, column: Any, missing: BoolArray, advice: str = "") -> None:
    """Raise if any entry is missing, saying how many and where."""
    if not (count := int(np.count_nonzero(missing))):
        return
    if name == "Y":
        advice = (
            'Give the bound missing="worst", which allows any outcome where one is missing, or '
            'missing="unaffected", which assumes that treatment did not change who is missing. '
            'If treatment moves that one way only, use assumption="untreated", missing="monotone".'
        )
    raise ValueError(
        f"{name} has {count:,} missing value{'s' * (count != 1)} (NaN, None, blank or the like), "
        f"{locate(column, missing)}. No unit is dropped for you, since that can bias the bound. "
        f"{advice or 'Fill them in.'} If they are a file's empty rows, remove those with "
        "table.dropna(how='all'). Remove a row of totals too."
    )


def locate(column: Any, marked: BoolArray) -> str:
    """Say where the marked entries are: by label if ``column`` has an index, else by position."""
    rows = np.flatnonzero(marked)
    index = index_of(column)
    if index is None:
        return f"at position{'s' * (len(rows) != 1)} {show_some(rows)}"
    return f"at index {show_some(index[rows])}"
