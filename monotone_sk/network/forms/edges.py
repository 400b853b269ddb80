"""Read a frame, an array or a sequence of tuples with a row for each tie."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._typing import Array
from ...tables.cells import to_array
from ...tables.frames import (
    column_names,
    columns_of,
    find_column,
    header_advice,
    is_frame,
    named_column,
    refuse_lazy,
)
from ...tables.ids import read_ids
from ...tables.missing import find_missing
from ...tables.wording import examples
from ..tie_columns import label_column
from .all_pairs import all_pairs_warnings
from .reading import Reading
from .ties import has_misread_header, number_ends, read_lengths, split_rows

_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"), ("ego", "alter"))


def end_columns(frame: Any, name: str) -> list[Any] | None:
    """The columns that hold the two ends of each tie, if their names say so."""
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
    refuse_lazy(edges, name)
    if is_frame(edges):
        chosen = _choose_columns(edges, source, target, weight, name)
        columns = [to_array(column) for column in columns_of(edges, chosen)]
    elif source is not None or target is not None:
        raise ValueError(
            f"source= and target= name columns of a DataFrame, but {name} is a "
            f"{type(edges).__name__}. Leave them out, and put the two ends first in each row."
        )
    else:
        chosen, columns = [0, 1], _row_columns(edges, weight, name)
    columns = _without_empty_rows(columns, name)
    ids, warnings_of_part = zip(*(read_ids(name, values) for values in columns[:2]), strict=True)
    lengths = read_lengths(columns[2], f"weight={weight!r}") if len(columns) == 3 else None
    codes, units = number_ends(
        np.concatenate(ids), nodes, "edges", warnings_of_part[0] or warnings_of_part[1], name
    )
    sources, targets = np.split(codes, 2)

    reading = units.joined(sources, targets, lengths, directed)
    for label, own, other in ((chosen[0], sources, targets), (chosen[1], targets, sources)):
        column = f"column {label!r}"
        reading = reading.noting(
            columns=label_column(column, own, units.labels, other, len(units.labels))
        )
    if is_frame(edges) and edges.shape[1] > 2:
        reading = reading.noting(all_pairs_warnings(edges, chosen[:2], sources, targets, name))
    return reading


def _choose_columns(frame: Any, source: Any, target: Any, weight: Any, name: str) -> list[Any]:
    if (source is None) != (target is None):
        raise ValueError(f"source={source!r} and target={target!r}: give both, or neither.")
    lengths = []
    if weight is not None and weight is not False:
        lengths = [named_column(frame, "weight" if weight is True else weight, "weight", name)]
    if source is not None:
        ends = [
            named_column(frame, source, "source", name),
            named_column(frame, target, "target", name),
        ]
    else:
        ends = end_columns(frame, name) or [c for c in column_names(frame) if c not in lengths]
        if len(ends) != 2 or has_misread_header(ends):
            raise ValueError(
                f"{name} has the columns {column_names(frame)}, which do not say where the two "
                "ends of a tie are. Name them with source= and target=, or read a file that has "
                f"no header with header=None.{header_advice(frame)}"
            )
    return ends + lengths


def _row_columns(edges: Any, weight: Any, name: str) -> list[Array]:
    if weight is not None and not isinstance(weight, bool):
        raise ValueError(
            f"weight={weight!r} names a column, but {name} has no column names. Pass weight=True "
            "to use the third entry of each row as its length."
        )
    rule = (
        f"Each row of {name} must be (source, target), or (source, target, length) with weight=True"
    )
    return split_rows(edges, 3 if weight else 2, rule)


def _without_empty_rows(columns: list[Array], name: str) -> list[Array]:
    """A row with nothing in it names no tie; a row with one end only is a mistake."""
    missing = [find_missing(values) for values in columns]
    empty = np.logical_and.reduce(missing)
    broken = np.flatnonzero((missing[0] | missing[1]) & ~empty)
    if len(broken):
        raise ValueError(
            f"{name} has {len(broken)} row(s) with a missing source or target, at position "
            f"{examples(broken)}. A tie needs both: fill them in, or remove those rows with "
            ".dropna(). Units without ties need no row."
        )
    return [values[~empty] for values in columns] if empty.any() else columns
