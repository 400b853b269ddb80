"""What a fit derives from a network: a subset of its units, a prepared copy, and its columns."""

from __future__ import annotations

import copy
from functools import cache

import numpy as np

from .._typing import Array, BoolArray, IntArray
from .edge_table import EdgeTable
from .lookups import Groups
from .neighbourhoods import Neighbourhoods
from .network import Network
from .paths import new_numbers
from .points import Points
from .search import Budget, Searcher, Space


def unit_columns(network: Network) -> list[tuple[str, Array]]:
    """Each column, with its name in a message. NaN marks a unit that a column does not mention."""
    columns: list[tuple[str, Array]] = [(edge.name, edge.values) for edge in network.tie_columns]
    if (points := network.coordinates) is not None:
        names = network.coordinate_names or range(points.shape[1])
        columns += [(f"coordinate {name!r}", points[:, axis]) for axis, name in enumerate(names)]
    if isinstance(network._space, Groups):
        columns.append(("group label", network._space.codes))
    return columns


def prepared_once(network: Network) -> Network:
    """A short-lived copy that builds its k-d tree, or the like, once for each ``d_max``."""
    shared = copy.copy(network)
    shared._space = copy.copy(network._space)
    shared._space.searcher = cache(network._space.searcher)  # type: ignore[method-assign]
    return shared


def restricted(network: Network, rows: IntArray) -> Network:
    """The network of these units, with no labels. A path may still pass through the others."""
    space = network._space
    has_no_paths = isinstance(space, Points | Groups | EdgeTable)
    part = Network(space.take(rows) if has_no_paths else Subset(space, rows))
    part.cautions, part.coordinate_names = network.cautions, network.coordinate_names
    part.tie_columns = tuple(column.take(rows) for column in network.tie_columns)
    part._n_left_out = network._n_left_out
    return part


def edge_table_of(network: Network | None) -> EdgeTable | None:
    """The Dask table that holds the network's edges, if they are not in memory."""
    space = None if network is None else network._space
    return space if isinstance(space, EdgeTable) else None


class Subset(Space):
    """Unit i is unit ``rows[i]`` of another space."""

    def __init__(self, whole: Space, rows: IntArray) -> None:
        self.whole, self.rows = whole, rows
        self.n_units, self.metric = len(rows), whole.metric

    def searcher(self, d_max: float) -> Searcher:
        return self._renumbering(self.whole.searcher(d_max))

    def searcher_among(self, d_max: float, wanted: BoolArray, budget: Budget) -> Searcher:
        in_whole = np.zeros(self.whole.n_units, dtype=bool)
        in_whole[self.rows[wanted]] = True
        return self._renumbering(self.whole.searcher_among(d_max, in_whole, budget))

    @property
    def symmetric(self) -> bool:
        return self.whole.symmetric

    def components(self) -> IntArray | None:
        labels = self.whole.components()
        return None if labels is None else labels[self.rows]

    def _renumbering(self, find_in_whole: Searcher) -> Searcher:
        number = new_numbers(self.rows, self.whole.n_units)

        def find(units: IntArray, enough: float) -> Neighbourhoods | None:
            found = find_in_whole(self.rows[units], enough)
            if found is None:
                return None
            found = found.where(number[found.indices] >= 0)
            return Neighbourhoods(
                found.indptr, number[found.indices], found.distances, self.n_units
            )

        return find

    def has_neighbours(self, d_max: float) -> bool:
        return self.whole.has_neighbours(d_max)

    def take(self, order: IntArray) -> Subset:
        return Subset(self.whole, self.rows[order])

    def describe(self) -> str:
        return f"paths in a network of {self.whole.n_units:,}, with {self.whole.describe()}"

    def extent(self) -> tuple[float, float]:
        return self.whole.extent()
