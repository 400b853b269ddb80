"""Distance through shared groups, found without listing the pairs within each group."""

from __future__ import annotations

import numpy as np

from .._typing import BoolArray, IntArray
from .neighbourhoods import Neighbourhoods
from .paths import graph_space, new_numbers
from .search import Budget, Searcher, Space


class Bipartite(Space):
    """Units one hop apart if they share a group: two steps in the graph of units and groups."""

    metric = "hops"
    symmetric = True

    def __init__(self, units: IntArray, groups: IntArray, n_units: int) -> None:
        self.units, self.groups, self.n_units = units, groups, n_units
        n_groups = int(groups.max(initial=-1)) + 1
        self.steps = graph_space(units, groups + n_units, None, n_units + n_groups, False)

    def searcher(self, d_max: float) -> Searcher:
        return self._in_hops(self.steps.searcher(self._n_steps(d_max)))

    def searcher_among(self, d_max: float, wanted: BoolArray, budget: Budget) -> Searcher:
        wanted = np.pad(wanted, (0, self.steps.n_units - self.n_units))
        return self._in_hops(self.steps.searcher_among(self._n_steps(d_max), wanted, budget))

    def components(self) -> IntArray:
        return self.steps.components()[: self.n_units]

    def _n_steps(self, d_max: float) -> float:
        return 2.0 * int(min(d_max, self.n_units))

    def _in_hops(self, find_steps: Searcher) -> Searcher:
        n_groups = self.steps.n_units - self.n_units

        def find(units: IntArray, enough: float) -> Neighbourhoods | None:
            found = find_steps(units, enough + len(units) * n_groups)
            if found is None:
                return None
            found = found.where(found.indices < self.n_units)
            return Neighbourhoods(found.indptr, found.indices, found.distances / 2, self.n_units)

        return find

    def has_neighbours(self, d_max: float) -> bool:
        member = np.empty(self.steps.n_units - self.n_units, dtype=self.units.dtype)
        member[self.groups] = self.units
        return d_max >= 1 and bool(np.any(member[self.groups] != self.units))

    def take(self, order: IntArray) -> Bipartite:
        units = new_numbers(order, self.n_units)[self.units]
        return Bipartite(units[units >= 0], self.groups[units >= 0], len(order))

    def describe(self) -> str:
        n_groups = np.count_nonzero(np.bincount(self.groups))
        return f"{len(self.units):,} memberships of {n_groups:,} groups"

    def extent(self) -> tuple[float, float]:
        return 1.0, self.n_units
