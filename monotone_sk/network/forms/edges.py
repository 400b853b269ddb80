"""Read rows of pairs: the two ends of an edge, or a unit and a group that it is in."""

from __future__ import annotations

import re
from operator import itemgetter
from typing import Any

import numpy as np
from narwhals.stable.v2 import dependencies

from ..._typing import Array
from ...tables.cells import objects, to_array
from ...tables.columns import index_of
from ...tables.frames import (
    column_names,
    columns_of,
    find_column,
    is_frame,
    named_column,
    refuse_lazy,
)
from ...tables.ids import read_ids, unique_ids
from ...tables.labels import factorize
from ...tables.missing import NO_LABEL, find_missing
from ...tables.wording import examples
from ..bipartite import Bipartite
from ..edge_table import LOAD_ADVICE, EdgeTable
from .reading import Reading, label_column, number_ends, read_lengths

_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"), ("ego", "alter"))
_NO_HEADER = re.compile(r"Unnamed: .*|\s*\d+\s*")


def end_columns(frame: Any, name: str) -> list[Any] | None:
    """The columns that hold the two ends of each edge, if their names say so."""
    for ends in _ENDS:
        found = [find_column(frame, (end,), name) for end in ends]
        if None not in found:
            return found
    return None


def read_edges(
    edges: Any,
    name: str,
    nodes: Any = None,
    source: Any = None,
    target: Any = None,
    weight: Any = None,
    directed: bool = False,
) -> Reading:
    """Read the two ends of each row, and its length if ``weight`` says where that is."""
    if (source is None) != (target is None):
        raise ValueError(f"source={source!r} and target={target!r}: give both, or neither.")
    given = {"source": source, "target": target}
    weighted = weight is not None and weight is not False  # 0 can name a column
    if dependencies.is_dask_dataframe(edges):
        if weighted:
            raise ValueError(
                f"weight={weight!r} cannot be used with a Dask table, whose edges all count as one "
                f"hop. Leave it out, and keep only the edges that are short enough. {LOAD_ADVICE}"
            )
        return read_edge_table(
            edges, _choose_ends(header_of(edges), name, given, []), nodes, directed
        )
    refuse_lazy(edges, name)
    if is_frame(edges):
        label = "weight" if weight is True else weight
        third = [named_column(edges, label, "weight", name)] if weighted else []
        chosen = _choose_ends(edges, name, given, third)
        columns = list(map(to_array, columns_of(edges, chosen + third)))
    elif weight is not None and not isinstance(weight, bool):
        raise ValueError(
            f"weight={weight!r} names a column, but {name} has no column names. Pass weight=True "
            "to use the third entry of each row as its length."
        )
    else:
        shape = "(source, target), or (source, target, length) with weight=True"
        chosen, columns = [0, 1], _split_rows(edges, name, given, 3 if weight else 2, shape)
    columns = without_empty_rows(columns, name)
    ids, warnings = zip(
        *(read_ids(name, values, complete=True) for values in columns[:2]), strict=True
    )
    lengths = read_lengths(columns[2], f"weight={weight!r}") if len(columns) == 3 else None
    codes, units = number_ends(np.concatenate(ids), nodes, "edges", sum(warnings, ())[:1], name)
    sources, targets = np.split(codes, 2)

    reading = units.joined(sources, targets, lengths, directed)
    for label, own, other in ((chosen[0], sources, targets), (chosen[1], targets, sources)):
        column = label_column(f"column {label!r}", own, units.labels, other, len(units.labels))
        reading = reading.noting(column)
    return reading


def header_of(table: Any) -> Any:
    """A frame with the column names of a Dask DataFrame, and no rows."""
    return table.columns.to_frame().T.iloc[:0]


def read_edge_table(table: Any, columns: list[Any], nodes: Any, directed: bool) -> Reading:
    """Note which columns of a Dask DataFrame hold the edges. No row is read until the fit."""
    labels, warnings = (None, ()) if nodes is None else unique_ids("nodes", nodes)
    return Reading(EdgeTable(table[columns], directed, labels), labels, "nodes", warnings)


def read_memberships(table: Any, nodes: Any, unit: Any, group: Any) -> Reading:
    """Read them in memory that grows with the rows, however large the groups are."""
    given = {"unit": unit, "group": group}
    refuse_lazy(table, "table")
    if is_frame(table):
        called = [find_column(table, (w,), "table") if given[w] is None else None for w in given]
        columns = columns_of(table, _choose_pair(table, "table", given, called, []))
    elif (index := index_of(table)) is not None and unit is None and group is None:
        columns = [index, table]
    else:
        columns = _split_rows(table, "table", given, 2, "(unit, group)")
    members, groups = map(to_array, columns)
    no_unit, no_group = find_missing(members, NO_LABEL), find_missing(groups, NO_LABEL)
    if len(broken := np.flatnonzero(no_unit & ~no_group)):
        raise ValueError(
            f"table has {len(broken)} row(s) with a group but no unit, at position "
            f"{examples(broken)}. Fill them in, or remove those rows with .dropna()."
        )
    ids, warnings = read_ids("the unit column of table", members[~no_unit], complete=True)
    codes, units = number_ends(ids, nodes, "edges", warnings, "table")
    codes, n_units = codes[~no_group[~no_unit]], len(units.labels)
    found = factorize("the group column of table", groups[~no_group])
    space, warnings = Bipartite(codes, found.codes.copy(), n_units), units.warnings + found.warnings
    column = label_column("group column", found.codes, found.names, codes, n_units)
    return Reading(space, units.labels, units.origin, warnings, edge_columns=column)


def _choose_ends(frame: Any, name: str, given: dict[str, Any], taken: list[Any]) -> list[Any]:
    called = (given["source"] is None and end_columns(frame, name)) or [None, None]
    return _choose_pair(frame, name, given, called, taken)


def _choose_pair(
    frame: Any, name: str, given: dict[str, Any], called: list[Any], taken: list[Any]
) -> list[Any]:
    """The two columns: as the user named them, as they are ``called``, or else the only others."""
    chosen = [
        usual if label is None else named_column(frame, label, argument, name)
        for (argument, label), usual in zip(given.items(), called, strict=True)
    ]
    others = [label for label in column_names(frame) if label not in chosen + taken]
    # Names that are missing, or are ids themselves, come from a header that was misread.
    misread = any(isinstance(label, str) and _NO_HEADER.fullmatch(label) for label in others)
    if len(others) == chosen.count(None) and not misread:
        chosen = [others.pop(0) if label is None else label for label in chosen]
    if None in chosen or chosen[0] == chosen[1]:
        first, second = given
        raise ValueError(
            f"{name} has the columns {column_names(frame)}, which do not say which is the {first} "
            f"and which the {second}. Name them with {first}= and {second}=, after .reset_index() "
            "if the index is one of them. Read a file that has no header with header=None."
        )
    return chosen


def _split_rows(rows: Any, name: str, given: dict[str, Any], width: int, shape: str) -> list[Array]:
    """The columns of an array, or of a sequence of tuples, that must be this wide."""
    if any(label is not None for label in given.values()):
        first, second = given
        raise ValueError(
            f"{first}= and {second}= name columns of a DataFrame, but {name} is a "
            f"{type(rows).__name__}. Leave them out, and put the {first} first in each row."
        )
    rule = f"Each row of {name} must be {shape}"
    if isinstance(rows, np.ndarray) and rows.ndim == 2:
        if rows.shape[1] != width:
            raise ValueError(f"{rule}, but its shape is {rows.shape}.")
        return list(to_array(rows).T)
    try:
        listed = list(rows)
        valid = set(map(len, listed)) <= {width} and str not in set(map(type, listed))
    except TypeError:
        valid = False
    if not valid:
        raise ValueError(f"{rule}, but it is {rows!r:.80}.")
    return [objects(map(itemgetter(position), listed)) for position in range(width)]


def without_empty_rows(columns: list[Array], name: str) -> list[Array]:
    """A row with nothing in it names no edge; a row with one end only is a mistake."""
    missing = [find_missing(values, NO_LABEL) for values in columns]
    empty = np.logical_and.reduce(missing)
    broken = np.flatnonzero((missing[0] | missing[1]) & ~empty)
    if len(broken):
        raise ValueError(
            f"{name} has {len(broken)} row(s) with a missing source or target, such as "
            f"({examples([end[broken[0]] for end in columns[:2]])}). An edge needs both: fill them "
            "in, or remove those rows with .dropna(). Units without edges need no row."
        )
    return [values[~empty] for values in columns] if empty.any() else columns
