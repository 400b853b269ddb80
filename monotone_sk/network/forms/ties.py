"""The steps that all lists of ties share: number their ends, check their lengths, join them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from ...tables.cells import objects, to_array
from ...tables.ids import unique_ids
from ...tables.labels import Warnings
from ...tables.numbering import locate, number
from ...tables.numbers import as_numbers
from ...tables.spelling import check_spelling, near_miss
from ...tables.wording import examples
from ..paths import graph_space
from ..tie_columns import TieColumn, number_column
from .reading import Origin, Reading


@dataclass(frozen=True)
class Units:
    """The units that a graph's ties run between."""

    labels: Array
    origin: Origin
    warnings: Warnings = ()

    def joined(
        self, sources: IntArray, targets: IntArray, lengths: FloatArray | None, directed: bool
    ) -> Reading:
        """The graph of these ties, whose ends are positions among the units."""
        n_units = len(self.labels)
        return Reading(
            graph_space(sources, targets, lengths, n_units, directed),
            self.labels,
            self.origin,
            self.warnings,
            tie_columns=length_columns(sources, targets, lengths, n_units),
        )


def length_columns(
    sources: IntArray, targets: IntArray, lengths: FloatArray | None, n_units: int
) -> tuple[TieColumn, ...]:
    """The lengths, if they are a property of the unit at one end."""
    if lengths is None:
        return ()
    name = "weight column"
    by_source = number_column(name, lengths, sources, n_units)
    return by_source + number_column(name, lengths, targets, n_units)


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
        advice = near_miss(unknown, labels) or "Add them to nodes, or remove them and their ties."
        problem = (
            f"{name} names {len(unknown)} unknown unit(s) that nodes= does not list: "
            f"{examples(unknown)}. {advice}"
        )
        raise ValueError(" Also, ".join([problem, *map(str, own.warnings + warnings)]))
    return positions, Units(labels, "nodes", own.warnings + warnings)


def read_lengths(values: Array, name: str) -> FloatArray:
    """The length of each tie."""
    lengths = as_numbers(values, name)
    bad = np.flatnonzero(~(np.isfinite(lengths) & (lengths >= 0)))
    if len(bad):
        raise ValueError(
            f"{name} is missing, infinite or negative for {len(bad)} tie(s), such as "
            f"{lengths[bad[0]]:g} for tie number {bad[0]}. It is the tie's length, so it must be "
            "a number of at least 0: correct it, or leave out weight= to count hops."
        )
    return lengths


def check_has_direction(graph: Any, directed: bool) -> None:
    """Refuse to follow the direction of a networkx or igraph graph that has none."""
    if directed and not graph.is_directed():
        raise ValueError(
            "directed=True, but G is undirected, so its edges have no direction to follow. "
            "Pass a directed graph, or leave out directed=."
        )


def flatten(lists: list[Any]) -> tuple[IntArray, Array]:
    """The entries of all the lists, after the position of the list that each came from."""
    sizes = np.fromiter(map(len, lists), dtype=np.int64, count=len(lists))
    return np.repeat(np.arange(len(lists)), sizes), objects(chain.from_iterable(lists))


def split_rows(rows: Any, width: int, rule: str) -> list[Array]:
    """The columns of an array, or of a sequence of tuples, that must be this wide."""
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


def has_misread_header(names: list[Any]) -> bool:
    """Whether some columns' names are missing, or are ids themselves."""
    return any(
        isinstance(label, str) and (label.startswith("Unnamed: ") or label.strip().isdigit())
        for label in names
    )
