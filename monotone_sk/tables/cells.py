"""Take the cells of any column into NumPy, with every digit and every missing value."""

from __future__ import annotations

import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array, BoolArray


def to_array(column: Any) -> Array:
    """The cells as an array in which `find_missing` marks the missing ones, with no needless copy.

    Left to themselves, the libraries round large integers beside a missing value.
    """
    column = unwrapped(column)
    if np.ma.isMaskedArray(column):
        return _with_missing(np.asarray(column.data), np.ma.getmaskarray(column))
    if isinstance(column, list | tuple) or isinstance(getattr(column, "dtype", None), np.dtype):
        return np.asarray(column)
    series = as_series(column)
    if series is None:
        return np.asarray(column)
    native, kind = series.to_native(), series.dtype
    if series.implementation.is_pandas_like() and hasattr(native, "cat"):
        codes, levels = native.cat.codes.to_numpy(), to_array(native.cat.categories)
        return _with_missing(levels[codes] if len(levels) else codes, codes < 0)
    if kind in (nw.List, nw.Array, nw.Struct, nw.Int128, nw.UInt128):
        return objects(series.to_list())
    if kind.is_integer() or kind == nw.Boolean:
        if not series.null_count():
            return series.to_numpy()
        filled = series.fill_null(0 if kind.is_integer() else False)
        return _with_missing(filled.to_numpy(), series.is_null().to_numpy())
    return series.to_numpy() if kind.is_float() else np.asarray(native)


def as_series(column: Any) -> Any | None:
    """A narwhals Series, if this is a column of pandas, polars or Arrow."""
    column = unwrapped(column)
    extension = is_instance(column, "pandas.api.extensions", "ExtensionArray")
    if extension or is_instance(column, "pandas", "Index"):
        column = sys.modules["pandas"].Series(column, copy=False)
    if is_instance(getattr(column, "dtype", None), "pandas", "ArrowDtype"):
        column = column.array.__arrow_array__()
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        column = plain_arrow(column)
    series = nw.from_native(column, series_only=True, pass_through=True)
    return series if isinstance(series, nw.Series) else None


def plain_arrow(column: Any) -> Any:
    """The column without its dictionary, and without the views in which polars exports text."""
    arrow = sys.modules["pyarrow"]
    coded = arrow.types.is_dictionary(column.type)
    kind = column.type.value_type if coded else column.type
    kind = {"string_view": arrow.large_string(), "binary_view": arrow.large_binary()}.get(
        str(kind), kind
    )
    if coded:
        column = column.cast(arrow.dictionary(column.type.index_type, kind))
    column = column if kind == column.type else column.cast(kind)
    return arrow.chunked_array([column]) if isinstance(column, arrow.Array) else column


def unwrapped(value: Any) -> Any:
    """The library's own object inside one of narwhals; anything else as it is."""
    return nw.to_native(value, pass_through=True)


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """``isinstance`` for the classes of an optional library, which it does not import."""
    return isinstance(value, tuple(getattr(sys.modules.get(module), name, ()) for name in classes))


def objects(items: Any) -> Array:
    """A flat array of Python objects, in which tuples stay whole and 7 does not become "7"."""
    return np.fromiter(items, dtype=object)


def _with_missing(values: Array, missing: BoolArray) -> Array:
    """NaN for a missing value where floats hold all the others exactly, and otherwise None."""
    if not missing.any():
        return values
    if values.dtype.kind in "mM":
        return np.where(missing, values.dtype.type("NaT"), values)
    if values.dtype.kind == "f":
        return np.where(missing, values.dtype.type("nan"), values)
    if values.dtype.kind in "biu" and max(-int(values.min()), int(values.max())) < 2**53:
        return np.where(missing, np.nan, values.astype(np.float64))
    values = values.astype(object)
    values[missing] = None
    return values
