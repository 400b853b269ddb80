"""Find the columns of pandas, polars and Arrow tables, through narwhals."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.stable.v2 import dependencies

from .cells import is_instance, unwrapped

_PLAIN = np.ndarray, list, tuple, type(None)
"""Asking narwhals about these would be a good part of a small fit."""


def is_frame(table: Any) -> bool:
    """Whether this is a table with named columns, held in memory."""
    if isinstance(table, _PLAIN):
        return False
    return dependencies.is_into_dataframe(table) or is_instance(table, "pyarrow", "RecordBatch")


def is_pandas(table: Any) -> bool:
    """Whether this is a frame or a column that has an index."""
    if isinstance(table, _PLAIN):
        return False
    return dependencies.is_pandas_like_dataframe(table) or dependencies.is_pandas_like_series(table)


def refuse_lazy(table: Any, name: str) -> None:
    """Refuse a query that has not been run: two runs of it may order the rows differently."""
    if isinstance(table, _PLAIN) or is_frame(table):
        return
    # narwhals is dropping its own support for Dask, and warns when it meets such a table.
    in_dask = is_instance(table, "dask.dataframe", "DataFrame")
    if in_dask or isinstance(nw.from_native(table, pass_through=True), nw.LazyFrame):
        raise ValueError(
            f"{name} is a lazy {type(table).__name__}, whose rows have no fixed order yet. Load it "
            "once, with .collect() in polars or .compute() in Dask, and take every column from "
            "the result."
        )


def column_names(frame: Any) -> list[Any]:
    """The names of the columns, in order."""
    # narwhals refuses repeated names, which are harmless in columns that are not read.
    if is_pandas(frame := unwrapped(frame)):
        return list(frame.columns)
    return list(
        frame.column_names if hasattr(frame, "column_names") else nw.from_native(frame).columns
    )


def columns_of(frame: Any, labels: list[Any] | None = None) -> list[Any]:
    """These columns, or all of them, each in its own library's type."""
    names = column_names(frame := unwrapped(frame))
    positions = range(len(names)) if labels is None else map(names.index, labels)
    if is_pandas(frame):
        return [frame.iloc[:, position] for position in positions]
    if hasattr(frame, "column_names"):
        return [frame.column(position) for position in positions]
    table = nw.from_native(frame, eager_only=True)
    return [table.get_column(names[position]).to_native() for position in positions]


def find_column(frame: Any, spellings: tuple[str, ...], name: str) -> Any | None:
    """The column with one of these names, whatever its letter case and surrounding spaces."""
    found = [label for label in column_names(frame) if plain_name(label) in spellings]
    if len(found) > 1:
        raise ValueError(
            f"{name} has the columns {found}, which mean the same. Keep only one of them."
        )
    return found[0] if found else None


def named_column(frame: Any, label: Any, argument: str, name: str) -> Any:
    """The column that the user named in ``argument``."""
    names = column_names(frame)
    if names.count(label) == 1:
        return label
    if (found := find_column(frame, (plain_name(label),), name)) is not None:
        return found
    advice = f"Choose from {names}."
    if is_pandas(frame) and label in frame.index.names:
        copy = f"{name}[{label!r}] = {name}.index.get_level_values({label!r})"
        advice = f"It is in the index of {name}. Copy it into a column, with {copy}."
    raise ValueError(f"{argument}={label!r} is not a column of {name}. {advice}")


def plain_name(label: Any) -> str:
    """A column's name without its case, its outer spaces and a byte-order mark."""
    return str(label).lstrip("\ufeff").strip().lower()
