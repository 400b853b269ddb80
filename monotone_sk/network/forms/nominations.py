"""Read whom each unit names: a survey's table of friends, or a dict of neighbours."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from ..._typing import Array, IntArray
from ...tables.cells import objects, to_array
from ...tables.frames import (
    column_names,
    columns_of,
    header_advice,
    is_frame,
    plain_name,
    refuse_lazy,
)
from ...tables.ids import is_range, read_ids
from ...tables.labels import Warnings
from ...tables.missing import NO_LABEL, find_missing
from ...tables.numbering import locate, number
from ...tables.spelling import near_miss
from ...tables.wording import examples, show
from ..tie_columns import TieColumn, label_column
from .reading import Reading, Units, number_ends, row_labels

_COLUMNS = ("source", "from to", "src", "ego alter", "lat", "latitude", "x y")
"""Keys that make a dict a table of edges or of locations."""


def read_nominations(table: Any, nodes: Any, directed: bool) -> Reading:
    """Read a row for each unit, whose cells hold an id, a list of ids or nothing."""
    columns = _columns(table)
    n_units = len(columns[0][1])
    own, origin, warnings = row_labels(table, "table", nodes, n_units)
    labels = np.arange(n_units) if own is None else own
    sources, targets = [], []
    of_names: Warnings = ()
    kept: tuple[TieColumn, ...] = ()
    for column, cells in columns:
        name = f"{column} of table"
        rows, named = _entries(cells, isinstance(labels[0], tuple))
        named, more = read_ids(name, named, complete=True)
        of_names = of_names or more
        positions = locate(named, labels)
        if np.any(positions < 0):
            problem = _strangers(name, named[positions < 0], labels, table)
            raise ValueError(" Also, ".join([problem, *map(str, warnings + more)]))
        if np.all(rows[1:] > rows[:-1]):
            codes = np.full(n_units, -1)
            codes[rows] = positions
            kept += label_column(column, codes, labels, np.arange(n_units), n_units)
        sources.append(rows)
        targets.append(positions)
    units = Units(labels, origin, warnings + of_names)
    reading = units.joined(np.concatenate(sources), np.concatenate(targets), None, directed)
    if nodes is None and is_range(labels) and _starts_with_own_ids(targets, n_units):
        reading = reading.warning(
            f"Every unit appears once in {columns[0][0]} of table, which was read as a friend. If "
            "it holds the units' own ids, the ties join the wrong rows: make it the index of the "
            "table, X and Y, with .set_index, or pass it as nodes=."
        )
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
        advice = " For a dict, use Network.from_neighbours." if isinstance(table, Mapping) else ""
        raise ValueError(
            f"table (a {type(table).__name__}) has no rows or no columns. It needs a row for each "
            f"unit, and a column for each friend named or one column of lists.{advice}"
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


def _starts_with_own_ids(targets: list[IntArray], n_units: int) -> bool:
    """Whether the first column, unlike the others, names every unit once."""
    once = (
        len(named) == n_units and np.bincount(named, minlength=n_units).all() for named in targets
    )
    return not is_range(targets[0]) and bool(next(once)) and not all(once)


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
    _refuse_other_dicts(neighbours, named, name)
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
    if any(issubclass(kind, Mapping) for kind in kinds):
        weights = chain.from_iterable(each.values() for each in lists if isinstance(each, Mapping))
        if not all(weight for weight in weights if isinstance(weight, Real | np.bool_)):
            raise ValueError(
                f"{name} gives some neighbours the value 0, which could mean no tie or a tie of "
                f"length 0. If it means no tie, pass pd.DataFrame({name}).fillna(0), an adjacency "
                "matrix; otherwise give each unit a list of its neighbours."
            )
    return [() if each is None else each for each in lists] if type(None) in kinds else lists


def _refuse_other_dicts(neighbours: Mapping[Any, Any], named: Array, name: str) -> None:
    """Refuse a dict of columns or of locations, whose entries are not its keys."""
    strays = [label for label in named[:100].tolist() if label not in neighbours]
    if len(strays) == len(named[:100]) > 2 and _are_column_names(neighbours):
        raise ValueError(
            f"{name} looks like a dict of columns, but a dict must give the neighbours of each "
            f"unit. Pass pd.DataFrame({name})."
        )
    if fractions := [label for label in strays if isinstance(label, float) and label % 1]:
        raise ValueError(
            f"{name} lists {show(fractions[0])} as a neighbour, but has no such key. If it gives "
            f"locations, pass Network.from_coordinates(pd.DataFrame({name}).T)."
        )


def _are_column_names(keys: Collection[Any]) -> bool:
    return len(keys) < 50 and any(
        set(names.split()) <= set(map(plain_name, keys)) for names in _COLUMNS
    )
