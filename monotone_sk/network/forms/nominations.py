"""Read whom each unit names: a survey's table of friends, or a dict of neighbours."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import chain
from typing import Any

import numpy as np

from ..._typing import Array, IntArray
from ...tables.cells import objects, to_array
from ...tables.frames import column_names, columns_of, is_frame, refuse_lazy
from ...tables.ids import read_ids
from ...tables.missing import NO_LABEL, find_missing
from ...tables.numbering import locate, number
from ...tables.spelling import near_miss
from ...tables.wording import examples, show
from .reading import EdgeColumn, Reading, Units, label_column, number_ends, row_labels


def read_nominations(table: Any, nodes: Any, directed: bool) -> Reading:
    """Read a row for each unit, whose cells hold an id, a list of ids or nothing."""
    columns = _columns(table)
    n_units = len(columns[0][1])
    own, origin, warnings = row_labels(table, "table", nodes, n_units)
    labels = np.arange(n_units) if own is None else own
    sources, targets = [], []
    kept: tuple[EdgeColumn, ...] = ()
    for column, cells in columns:
        name = f"{column} of table"
        rows, named = _entries(cells, isinstance(labels[0], tuple))
        named, more = read_ids(name, named, complete=True)
        warnings = warnings or more
        positions = locate(named, labels)
        if np.any(positions < 0):
            problem = _strangers(name, named[positions < 0], labels)
            raise ValueError(" Also, ".join([problem, *map(str, warnings)]))
        if np.all(rows[1:] > rows[:-1]):
            codes = np.full(n_units, -1)
            codes[rows] = positions
            kept += label_column(column, codes, labels, np.arange(n_units), n_units)
        sources.append(rows)
        targets.append(positions)
    units = Units(labels, origin, warnings)
    reading = units.joined(np.concatenate(sources), np.concatenate(targets), None, directed)
    return reading.noting(kept)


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
        raise ValueError(
            f"table (a {type(table).__name__}) has no rows or no columns. It needs a row for each "
            "unit, and a column of lists or one for each friend. For a dict, use from_neighbours."
        )
    return columns


def _entries(cells: Array, ids_are_tuples: bool) -> tuple[IntArray, Array]:
    """Every id in a column, after the row that named it."""
    rows: IntArray = np.arange(len(cells))
    if cells.dtype == object:
        containers = (list, set, frozenset, np.ndarray, *(() if ids_are_tuples else (tuple,)))
        if any(issubclass(kind, containers) for kind in set(map(type, cells))):
            rows, cells = _flatten([c if isinstance(c, containers) else (c,) for c in cells])
    given = ~find_missing(cells, NO_LABEL)
    return rows[given], cells[given]


def _strangers(name: str, unknown: Array, labels: Array) -> str:
    """Say why some ids may have no row."""
    unknown = number(unknown, name).names
    advice = near_miss(unknown, labels) or (
        "Pass only the columns that name friends, with one id or a list in each cell, and label "
        "the rows by .set_index or nodes=. If some units gave no answers, add their rows with "
        "table.reindex(X.index). Blank out codes for no answer and people outside the experiment, "
        "as in table.where(table.isin(table.index.tolist())), or take them out of the lists."
    )
    return (
        f"{name} names {len(unknown):,} unknown unit(s) that have no row: {examples(unknown)}. "
        f"The rows are labelled {examples(labels)}. {advice}"
    )


def _flatten(lists: list[Any]) -> tuple[IntArray, Array]:
    """The entries of all the lists, after the position of the list that each came from."""
    sizes = np.fromiter(map(len, lists), dtype=np.int64, count=len(lists))
    return np.repeat(np.arange(len(lists)), sizes), objects(chain.from_iterable(lists))


def read_neighbours(
    neighbours: Any, nodes: Any = None, directed: bool = False, name: str = "graph"
) -> Reading:
    """Read it as networkx would: the units are its keys, and whoever they name."""
    if not isinstance(neighbours, Mapping):
        raise ValueError(
            f"{name} is a {type(neighbours).__name__}, but must be a dict from each unit to its "
            "neighbours. For a table or a column of lists, use Network.from_nominations."
        )
    rows, named = _flatten(_lists(neighbours, name))
    keys, warnings = read_ids(f"the keys of {name}", objects(neighbours))
    named, more = read_ids(f"the neighbours in {name}", named)
    ends = np.concatenate([keys, named])
    codes, units = number_ends(ends, nodes, "graph", warnings or more, name)
    return units.joined(codes[rows], codes[len(keys) :], None, directed)


def _lists(neighbours: Mapping[Any, Any], name: str) -> list[Any]:
    lists = list(neighbours.values())
    kinds = set(map(type, lists))
    for kind in kinds - {type(None)}:
        if issubclass(kind, str | bytes) or not issubclass(kind, Collection):
            key = next(key for key, value in neighbours.items() if type(value) is kind)
            raise ValueError(
                f"{name} is a dict that gives {show(neighbours[key])} for {show(key)}, but must "
                "give a list of neighbours for each unit. If it gives each unit's group, pass "
                f"Network.from_groups(pd.Series({name})); if its one partner, "
                f"Network.from_edges({name}.items())."
            )
    return [() if each is None else each for each in lists] if type(None) in kinds else lists
