"""Read a survey's table of whom each unit named."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._typing import Array, IntArray
from ...exceptions import BoundWarning
from ...tables.cells import objects, to_array
from ...tables.frames import column_names, columns_of, header_advice, is_frame, refuse_lazy
from ...tables.ids import is_range, read_ids, row_ids, unique_ids
from ...tables.labels import Warnings
from ...tables.missing import find_missing
from ...tables.numbering import locate, number
from ...tables.spelling import near_miss
from ...tables.wording import examples
from ..tie_columns import TieColumn, label_column
from .reading import Reading
from .ties import Units, flatten


def read_nominations(table: Any, nodes: Any, directed: bool) -> Reading:
    """Read a row for each unit, whose cells hold an id, a list of ids or nothing."""
    columns = _columns(table)
    units = _units(table, nodes, len(columns[0][1]))
    labels, n_units = units.labels, len(units.labels)
    sources, targets = [], []
    warnings: Warnings = ()
    kept: tuple[TieColumn, ...] = ()
    for column, cells in columns:
        name = f"{column} of table"
        rows, named = _entries(cells, isinstance(labels[0], tuple))
        named, warnings_of_part = read_ids(name, named)
        warnings = warnings or warnings_of_part
        positions = locate(named, labels)
        if np.any(positions < 0):
            problem = _strangers(name, named[positions < 0], labels, table)
            raise ValueError(
                " Also, ".join([problem, *map(str, units.warnings + warnings_of_part)])
            )
        if np.all(rows[1:] > rows[:-1]):
            codes = np.full(n_units, -1)
            codes[rows] = positions
            kept += label_column(column, codes, labels, np.arange(n_units), n_units)
        sources.append(rows)
        targets.append(positions)
    if nodes is None and is_range(labels):
        warnings += _own_id_warnings(columns[0][0], targets, n_units)
    reading = units.joined(np.concatenate(sources), np.concatenate(targets), None, directed)
    return reading.noting(warnings, kept)


def _columns(table: Any) -> list[tuple[str, Array]]:
    """The cells of each column, after its name in messages."""
    refuse_lazy(table, "table")
    columns = []
    if is_frame(table):
        names = (f"column {label!r}" for label in column_names(table))
        columns = list(zip(names, map(to_array, columns_of(table)), strict=True))
    elif isinstance(table, list | tuple):
        columns = [("a row", objects(table))]
    elif hasattr(table, "__array__") and (cells := to_array(table)).ndim in (1, 2):
        parts = enumerate(np.atleast_2d(cells.T))
        columns = [(f"column {position}", part) for position, part in parts]
    if not columns or not len(columns[0][1]):
        advice = " For a dict, use Network.from_neighbours." if isinstance(table, Mapping) else ""
        raise ValueError(
            f"table (a {type(table).__name__}) has no rows or no columns. It needs a row for each "
            f"unit, and a column for each friend named or one column of lists.{advice}"
        )
    return columns


def _units(table: Any, nodes: Any, n_rows: int) -> Units:
    if nodes is None:
        labels, warnings = row_ids("table", table)
        return Units(np.arange(n_rows) if labels is None else labels, "rows", warnings)
    labels, warnings = unique_ids("nodes", nodes)
    if len(labels) != n_rows:
        raise ValueError(
            f"nodes lists {len(labels)} units, but table has {n_rows} rows. Give one label for "
            "each row."
        )
    return Units(labels, "nodes", warnings)


def _entries(cells: Array, ids_are_tuples: bool) -> tuple[IntArray, Array]:
    """Every id in a column, after the row that named it."""
    rows: IntArray = np.arange(len(cells))
    if cells.dtype == object:
        containers = (list, set, frozenset, np.ndarray, *(() if ids_are_tuples else (tuple,)))
        if any(issubclass(kind, containers) for kind in set(map(type, cells))):
            rows, cells = flatten([c if isinstance(c, containers) else (c,) for c in cells])
    given = ~find_missing(cells)
    return rows[given], cells[given]


def _strangers(name: str, unknown: Array, labels: Array, table: Any) -> str:
    """Say why some ids may have no row."""
    unknown = number(unknown, name).names
    problem = (
        f"{name} names {len(unknown):,} unknown unit(s) that have no row: "
        f"{examples(unknown)}. The rows are labelled {examples(labels)}."
    )
    several = any(isinstance(label, str) and set(label) & set(",;|") for label in unknown[:100])
    if not several and (advice := near_miss(unknown, labels)):
        return f"{problem} {advice}"
    advice = "Pass only the columns that name friends"
    if is_range(labels):
        advice += ", and label the rows with the units' ids, by .set_index or nodes="
    if several:
        advice += ". Turn a cell with several ids into a list, as .str.split(',') does"
        if labels.dtype.kind in "iuf":
            advice += "; for numeric ids, use .str.split(',', expand=True).astype(float)"
    return (
        f"{problem} {advice}. If some units gave no answers, add their rows with "
        "table.reindex(X.index). Blank out codes for no answer and people outside the experiment, "
        "as in table.where(table.isin(table.index.tolist())), or take them out of the lists."
        + (header_advice(table) if is_frame(table) else "")
    )


def _own_id_warnings(name: str, targets: list[IntArray], n_units: int) -> Warnings:
    """A warning if the first column, unlike the others, names every unit once."""

    def names_each_once(named: IntArray) -> bool:
        return len(named) == n_units and bool(np.bincount(named, minlength=n_units).all())

    first, *others = targets
    if is_range(first) or not names_each_once(first) or all(map(names_each_once, others)):
        return ()
    return (
        BoundWarning(
            f"Every unit appears once in {name} of table, which was read as a friend. If it "
            "holds the units' own ids, the ties join the wrong rows: make it the index of the "
            "table, X and Y, with .set_index, or pass it as nodes=."
        ),
    )
