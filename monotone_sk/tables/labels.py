"""The one reader of labels: the names of strata, clusters, groups and units."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import Array
from ..exceptions import BoundWarning, ValidityWarning
from .cells import as_series, is_instance, objects, to_array
from .columns import read_column, refuse_missing
from .frames import columns_of, is_frame
from .missing import BLANK, NO_LABEL, incomplete, missing_label_warnings
from .numbering import Labels, number
from .spelling import check_spelling, retyping_warnings

Warnings = tuple[BoundWarning, ...]


def read_labels(name: str, column: Any, n_units: int | None = None) -> tuple[Array, Warnings]:
    """One label a row, as integers if all are whole numbers, and any warning about their digits.

    Missing ones stay in place. The array may be the user's own.
    """
    if isinstance(column, list | tuple):
        types = set(map(type, column))
        if types == {list}:
            column = np.array(column, dtype=object)
        elif types != {int} or max(column) >= 2**63:
            # NumPy would turn 7 into "7" beside text, round huge ids, and unpack tuples.
            column = objects(column)
    values = read_column(name, column, n_units)
    if values.dtype.kind in "ST":
        return values.astype(object), ()
    types = set(map(type, values)) if values.dtype == object else set()
    if types == {str}:
        return values, ()
    warnings = () if types == {int} else rounding_warnings(name, values)
    if types and _are_numbers(types):
        numbers = np.array(values.tolist())
        # Large integers beside floats would be rounded.
        if numbers.dtype.kind != "f" or not np.any(np.abs(numbers) >= np.float64(2**53)):
            values = numbers
    if values.dtype.kind == "f" and len(values) and float(np.abs(values).max()) < 2**63:
        whole = values.astype(np.int64)
        if np.array_equal(whole, values):
            values = whole
    return values, warnings


def rounding_warnings(name: str, ids: Array) -> Warnings:
    """A warning if some id is a float past the range in which its type has every integer."""
    for floats in _floats_in(ids):
        largest, limit = np.fmax.reduce(np.abs(floats)), 2 << int(np.finfo(floats.dtype).nmant)
        if float(largest) >= limit:
            message = (
                f"{name} holds ids as large as {float(largest):.0f} as floats ({floats.dtype}), "
                f"which are exact only below {limit:,}, so different ids may have merged, and the "
                "bound may then be too large. Read them again from their source as integers or "
                'text, as in pd.read_csv(path, dtype={"id": "Int64"}); an empty cell makes pandas '
                "read ids as floats. Converting them now cannot bring the digits back."
            )
            return (ValidityWarning(message),)
    return ()


def _floats_in(ids: Array) -> Iterator[Array]:
    """The floats among the ids and inside their tuples, in an array for each type."""
    if ids.dtype.kind == "f" and ids.size:
        yield ids
    for kind in sorted(set(map(type, ids)), key=str) if ids.dtype == object else ():
        items: list[Any] = [item for item in ids if type(item) is kind]
        if issubclass(kind, float | np.floating):
            yield np.array(items)
        elif issubclass(kind, tuple):
            yield from _floats_in(objects(chain.from_iterable(items)))


def _are_numbers(types: set[type]) -> bool:
    if types & {np.datetime64, np.timedelta64}:
        return len(types) == 1
    return all(issubclass(kind, int | float | np.integer | np.floating) for kind in types)


def factorize(
    name: str, labels: Any, n_units: int | None = None, *, covariate: bool = False
) -> Labels:
    """Number the distinct labels, refusing missing ones and two spellings of one.

    Of several columns, each distinct row is a label. The numbers follow the sorted order, where
    labels can be sorted. In a ``covariate``, "." and "N/A" are categories like any other.

    Examples
    --------
    >>> factorize("strata", ["west", "east", "west"]).codes.tolist()
    [1, 0, 1]
    >>> factorize("strata", [["west", 1], ["east", 1], ["west", 2]]).names.tolist()
    [('east', 1), ('west', 1), ('west', 2)]
    """
    parts = [
        _factorize_one(name, part, labels, n_units, covariate) for part in split_columns(labels)
    ]
    if len(parts) == 1:
        return parts[0]
    found = parts[0]
    for part in parts[1:]:
        found = number(found.codes * len(part.names) + part.codes, name)
    member = np.empty(len(found.names), dtype=np.int64)
    member[found.codes] = np.arange(len(found.codes))
    columns = (as_list(part.names[part.codes[member]]) for part in parts)
    warnings = tuple(warning for part in parts for warning in part.warnings)
    return Labels(found.codes, objects(zip(*columns, strict=True)), found.sizes, warnings[:1])


def as_list(names: Array) -> list[Any]:
    """The labels as Python objects, but for dates, of which some would become integers."""
    return list(names) if names.dtype.kind in "mM" else names.tolist()


def split_columns(labels: Any) -> list[Any]:
    """The columns of a table of labels, each in its own type; or else ``labels`` alone."""
    if is_frame(labels):
        return columns_of(labels) or [labels]
    if is_instance(labels, "pandas", "MultiIndex"):
        return [labels.get_level_values(level) for level in range(labels.nlevels)]
    if isinstance(labels, list | tuple):
        if not len(labels) or not isinstance(labels[0], list | np.ndarray):
            return [labels]
        with suppress(TypeError, ValueError):
            return list(zip(*labels, strict=True)) or [labels]
    elif isinstance(labels, np.ndarray):
        if labels.dtype.names:
            return [labels[field] for field in labels.dtype.names]
        if labels.ndim == 2 and labels.shape[1]:
            return list(to_array(labels).T)
    elif (series := as_series(labels)) is not None and series.dtype == nw.Struct:
        return [series.struct.field(field.name).to_native() for field in series.dtype.fields]
    return [labels]


def _factorize_one(
    name: str, column: Any, table: Any, n_units: int | None, covariate: bool
) -> Labels:
    values, warnings = read_labels(name, column, n_units)
    found = number(values, name)
    if (missing := incomplete(found.names, BLANK if covariate else NO_LABEL)).any():
        refuse_missing(name, table, missing[found.codes])
    if not covariate:
        warnings += missing_label_warnings(name, found.names)
    check_spelling(found.names, name)
    warnings += retyping_warnings(found.names, name)
    if values.dtype == object:
        with suppress(TypeError):
            # Python's sort is several times faster than NumPy's on objects.
            names = found.names.tolist()
            order = np.array(sorted(range(len(names)), key=names.__getitem__), dtype=np.int64)
            found = Labels(np.argsort(order)[found.codes], found.names[order], found.sizes[order])
    return replace(found, warnings=warnings)
