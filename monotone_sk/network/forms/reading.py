"""What every reader of a graph gives, and the steps that they share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from ...tables.columns import index_of
from ...tables.ids import unique_ids
from ...tables.labels import Warnings
from ...tables.numbering import locate, number
from ...tables.numbers import as_numbers
from ...tables.spelling import check_spelling, near_miss
from ...tables.wording import examples
from ..paths import graph_space
from ..search import Space

Origin = Literal["nodes", "graph", "rows", "edges"]
"""Where labels came from, which decides how they are matched to X.

``"nodes"``: a list in the order of X. ``"graph"``: the nodes of a graph. ``"rows"``: the index
of a table with a row for each unit. ``"edges"``: the ends of edges, so some may be absent.
"""
_FIRST_LOOK = 64
LabelChoices = tuple[tuple[str, Array], ...]
RowLabels = tuple[Array | None, Origin, Warnings]


@dataclass(frozen=True, eq=False)
class EdgeColumn:
    """A column that shaped the edges and has one value for each unit, as X and Y do.

    It is kept so that a fit can refuse a graph that was made from either.
    """

    name: str
    values: FloatArray
    """NaN for the units that it does not mention."""

    def take(self, order: IntArray) -> EdgeColumn:
        """The column with unit ``order[i]`` as unit i, where -1 is a new unit."""
        return EdgeColumn(self.name, np.append(self.values, np.nan)[order])


@dataclass(frozen=True)
class Reading:
    """The parts of a `Network`."""

    space: Space
    labels: Array | None
    origin: Origin
    warnings: Warnings = ()
    coordinate_names: tuple[str, ...] | None = None
    edge_columns: tuple[EdgeColumn, ...] = ()
    label_choices: LabelChoices = ()
    """Every way to label the units, if there are several, with ``labels`` first."""

    def noting(self, columns: tuple[EdgeColumn, ...]) -> Reading:
        """This reading with more edge columns."""
        return replace(self, edge_columns=self.edge_columns + columns)


@dataclass(frozen=True)
class Units:
    """The units that a graph's edges run between."""

    labels: Array
    origin: Origin
    warnings: Warnings = ()

    def joined(
        self, sources: IntArray, targets: IntArray, lengths: FloatArray | None, directed: bool
    ) -> Reading:
        """The graph of these edges, whose ends are positions among the units."""
        space = graph_space(sources, targets, lengths, len(self.labels), directed)
        columns = length_columns(sources, targets, lengths, space.n_units)
        return Reading(space, self.labels, self.origin, self.warnings, edge_columns=columns)


def number_column(
    name: str, values: Array, units: IntArray, n_units: int
) -> tuple[EdgeColumn, ...]:
    """The column, if all the rows of each unit agree in it."""
    if not len(units):
        return ()
    per_unit = np.full(n_units, np.nan)
    # A few units' rows settle nearly every case.
    for rows in (np.flatnonzero(units < _FIRST_LOOK), slice(None)):
        per_unit[units[rows]] = values[rows]
        if np.any(per_unit[units[rows]] != values[rows]):
            return ()
    return (EdgeColumn(name, per_unit),)


def label_column(
    name: str, codes: IntArray, labels: Array, units: IntArray, n_units: int
) -> tuple[EdgeColumn, ...]:
    """Like `number_column` for ``labels[codes]``, if those repeat as the values of X or Y would.

    The code -1 is a blank, which counts as a value below all the others.
    """
    if not 0 < len(units) <= n_units or 2 * np.count_nonzero(np.bincount(codes + 1)) > len(units):
        return ()
    numbers = labels if labels.dtype.kind in "iuf" else np.arange(len(labels))
    values = np.append(numbers, float(numbers.min()) - 1)
    return number_column(name, values[codes], units, n_units)


def length_columns(
    sources: IntArray, targets: IntArray, lengths: FloatArray | None, n_units: int
) -> tuple[EdgeColumn, ...]:
    """The lengths, if they are a property of the unit at one end."""
    if lengths is None:
        return ()
    name = "weight column"
    by_source = number_column(name, lengths, sources, n_units)
    return by_source + number_column(name, lengths, targets, n_units)


def row_labels(table: Any, name: str, nodes: Any = None, n_rows: int = 0) -> RowLabels:
    """The labels of a table with a row for each unit: ``nodes``, or else its index, if any."""
    if nodes is None:
        index = index_of(table)
        if index is None:
            return None, "rows", ()
        labels, warnings = unique_ids(f"the index of {name}", index)
        return labels, "rows", warnings
    labels, warnings = unique_ids("nodes", nodes)
    if len(labels) != n_rows:
        raise ValueError(
            f"nodes lists {len(labels)} units, but {name} has {n_rows} rows. Give one label for "
            "each row."
        )
    return labels, "nodes", warnings


def number_ends(
    ends: Array, nodes: Any, origin: Origin, warnings: Warnings, name: str
) -> tuple[IntArray, Units]:
    """The position of each end among ``nodes``, or else among the distinct ends."""
    found = number(ends, name)
    if nodes is None:
        check_spelling(found.names, name)
    positions, units = among_nodes(Units(found.names, origin, warnings), nodes, name)
    return found.codes if nodes is None else positions[found.codes], units


def among_nodes(own: Units, nodes: Any, name: str) -> tuple[IntArray, Units]:
    """The position of each of a graph's own units among ``nodes``, if those are given."""
    if nodes is None:
        return np.arange(len(own.labels)), own
    labels, warnings = unique_ids("nodes", nodes)
    positions = locate(own.labels, labels)
    if len(unknown := own.labels[positions < 0]):
        advice = near_miss(unknown, labels) or (
            "If they are outside the experiment, leave out nodes=, and give those labels to fit "
            "as ids=. Otherwise add them to nodes."
        )
        problem = (
            f"{name} names {len(unknown)} unknown unit(s) that nodes= does not list: "
            f"{examples(unknown)}. {advice}"
        )
        raise ValueError(" Also, ".join([problem, *map(str, own.warnings + warnings)]))
    return positions, Units(labels, "nodes", own.warnings + warnings)


def read_lengths(values: Array, name: str) -> FloatArray:
    """The length of each edge."""
    lengths = as_numbers(values, name)
    bad = np.flatnonzero(~(np.isfinite(lengths) & (lengths >= 0)))
    if len(bad):
        raise ValueError(
            f"{name} is missing, infinite or negative for {len(bad)} edge(s), such as "
            f"{lengths[bad[0]]:g} for edge number {bad[0]}. It is the edge's length, so it must be "
            "a number of at least 0: correct it, or leave out weight= to count hops."
        )
    return lengths
