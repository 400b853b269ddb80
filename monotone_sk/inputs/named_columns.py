"""Read an experiment from the named columns of one table, as `bound_table` takes it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._typing import IntArray
from ..exceptions import BoundWarning
from ..tables.cells import as_series, is_instance, objects, to_array
from ..tables.columns import index_of
from ..tables.frames import column_names, columns_of, is_pandas, named_column
from ..tables.labels import as_list, factorize, read_labels
from ..tables.missing import NO_LABEL, find_missing, missing_label_warnings
from ..tables.numbering import Labels
from ..tables.spelling import retyping_warnings
from ..tables.wording import show, show_some
from .values import read_treatment


@dataclass(frozen=True)
class Levels:
    """The arms or the groups, in the order of a table's rows."""

    codes: IntArray
    names: list[str]
    warnings: tuple[BoundWarning, ...] = ()
    labels: list[str] | None = None
    """For crossed groups, the names with those of their columns, as in "sex=f, old=True"."""

    def unused_name(self, name: str) -> str:
        """A name for one of our own groups that none of the user's has."""
        return self.unused_name(f"({name})") if name in self.names else name


def named(data: Any, labels: list[Any], argument: str) -> list[Any]:
    """Check that these are names of columns."""
    for label in labels:
        if not isinstance(label, str | int | float | tuple | np.generic):
            raise ValueError(
                f"{argument} must name columns of data, but got a {type(label).__name__}. Add the "
                "values to data as a column, and pass its name."
            )
    return [named_column(data, label, argument, "data") for label in labels]


def resolve(data: Any, argument: str, value: Any) -> Any:
    """An argument of ``fit``, with the columns that it names in place of their names."""
    labels = [value] if isinstance(value, str | int) else value
    if is_instance(value, "pandas", "Index") and len(value) != len(data):
        labels = value.tolist()
    if argument in ("graph", "design") or not isinstance(labels, list | tuple):
        return value
    # A few numbers can only be names, unless the argument takes one number for all units.
    numbered = len(labels) != len(data) and argument not in ("max_outcome", "probabilities")
    known = column_names(data) if numbered else []
    if not labels or not all(isinstance(x, str) or (type(x) is int and x in known) for x in labels):
        return value
    if len(labels) == len(data) and not set(labels) <= set(column_names(data)):
        return value  # a label for each unit
    labels = named(data, list(labels), argument)
    if len(labels) == 1 and argument != "covariates":
        return columns_of(data, labels)[0]
    return data[labels] if is_pandas(data) else data.select(labels)


def take_rows(value: Any, rows: IntArray) -> Any:
    """These rows of a checked argument, in its own container. One value for all stays as it is."""
    value = nw.to_native(value, pass_through=True)
    if is_pandas(value):
        return value.iloc[rows]
    if isinstance(value, list | tuple | range):
        return objects(value)[rows].tolist()
    if not hasattr(value, "__len__") or getattr(value, "ndim", 1) == 0:
        return value
    is_arrow = type(value).__module__.startswith("pyarrow")
    return value.take(rows) if is_arrow else value[rows]


def read_arms(data: Any, treatment: Any, control: Any) -> tuple[Any, Levels, int | None]:
    """Whether each unit got any treatment, as X; the arms; and which of them is the control."""
    (column,) = columns_of(data, [treatment])
    if control is None:
        try:
            read_treatment(column)
        except ValueError as error:
            raise ValueError(
                f"treatment={treatment!r} is read as X. If it holds the names of arms, pass "
                f"control= with the one that the others are compared with. Otherwise: {error}"
            ) from None
        return column, Levels(np.zeros(len(data), dtype=np.int64), [str(treatment)]), None
    found = factorize(name := f"treatment={treatment!r}", column)
    arms, labels = _in_order(found, column)
    if not np.isscalar(control) or control not in labels:
        raise ValueError(
            f"control={show(control)} is not an arm in column {treatment!r}. Choose from "
            f"{show_some(labels, 10)}."
        )
    if len(labels) == 1:
        raise ValueError(
            f"Column {treatment!r} holds only the control arm, {show(control)}. Pass the whole "
            "experiment."
        )
    baseline = labels.index(control)
    X: Any = arms.codes != baseline
    # A control called "none" is no missing value: the user has named it.
    others = np.delete(found.names, found.codes[X.argmin()])
    warnings = missing_label_warnings(name, others) + retyping_warnings(found.names, name)
    arms = replace(arms, warnings=warnings)
    if (index := index_of(column)) is not None:
        X = nw.get_native_namespace(nw.from_native(column, series_only=True)).Series(X, index)
    return X, arms, baseline


def read_groups(data: Any, by: list[Any]) -> Levels:
    """The combinations of these columns that occur. A missing value is a level of its own."""
    codes = np.zeros(len(data), dtype=np.int64)
    names: list[tuple[str, ...]] = [()]
    warnings: tuple[BoundWarning, ...] = ()
    for label, column in zip(by, columns_of(data, by), strict=True):
        name = f"by={label!r}"
        known = np.flatnonzero(~find_missing(read_labels(name, column)[0], NO_LABEL))
        if not len(known):
            raise ValueError(f"{name} is missing for every unit. Check how it was joined to data.")
        # Any grouping gives valid bounds, so a level such as "unknown" needs no warning.
        found = factorize(name, take_rows(column, known), covariate=True)
        levels, _ = _in_order(found, column)
        if len(levels.names) > max(len(data) / 2, 2):
            raise ValueError(
                f"{name} has {len(levels.names):,} values among {len(data):,} units, like an id or "
                "a measurement. Cut it into a few groups, and pass that column."
            )
        written = [*levels.names, levels.unused_name("missing")]
        own = np.full(len(data), len(levels.names))
        own[known] = levels.codes
        pairs, codes = np.unique(codes * len(written) + own, return_inverse=True)
        names = [(*names[pair // len(written)], written[pair % len(written)]) for pair in pairs]
        warnings += levels.warnings
    if len(by) < 2:
        return Levels(codes, [parts[0] for parts in names if parts], warnings)
    # Quotes tell ("a, b", "c") from ("a", "b, c").
    write = str if len(set(map(", ".join, names))) == len(names) else repr
    names = [tuple(map(write, parts)) for parts in names]
    labels = [", ".join(map("{}={}".format, by, parts)) for parts in names]
    return Levels(codes, list(map(", ".join, names)), warnings, labels)


def _in_order(found: Labels, column: Any) -> tuple[Levels, list[Any]]:
    """The levels, sorted or in the order of their categories, and the user's label for each."""
    labels = as_list(found.names)
    rank = {label: i for i, label in enumerate(_categories(column))}
    order = sorted(range(len(labels)), key=lambda code: rank.get(labels[code], 0))
    labels = [labels[code] for code in order]
    names = [str(label) for label in labels]
    if found.names.dtype.kind == "M":
        names = np.datetime_as_string(np.array(labels), unit="auto").tolist()
    elif len(set(names)) < len(names):
        names = list(map(show, labels))
    return Levels(np.argsort(order)[found.codes], names, found.warnings), labels


def _categories(column: Any) -> list[Any]:
    """The levels in the order that the column declares, if it does."""
    if is_instance(getattr(column, "dtype", None), "pandas", "ArrowDtype"):
        column = column.array.__arrow_array__()
    if is_pandas(column):
        return to_array(column.cat.categories).tolist() if hasattr(column, "cat") else []
    if getattr(getattr(column, "type", None), "ordered", False):
        whole = column.combine_chunks() if hasattr(column, "chunks") else column
        return to_array(whole.dictionary).tolist()
    series = as_series(column)
    return list(series.dtype.categories) if series is not None and series.dtype == nw.Enum else []
