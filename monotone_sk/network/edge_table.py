"""Edges that stay in a Dask DataFrame. Nothing here imports Dask, or computes the table."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, IntArray
from .neighbourhoods import Neighbourhoods
from .search import Searcher, Space

LOAD_ADVICE = "If the edges fit in memory, load them with .compute()."


@dataclass(eq=False)
class EdgeTable(Space):
    """A table with a row for each edge. It can be shuffled, but not searched."""

    frame: Any
    """The source and the target."""
    directed: bool
    ids: Array | None = None
    """Those that the table may name. They are unknown until there are ``nodes`` or an X."""
    chosen: IntArray | None = None
    """Unit i is ``ids[chosen[i]]``, if the units are not just ``ids``. Other edges are ignored."""

    metric = "hops"

    @property
    def n_units(self) -> int:  # type: ignore[override]
        if self.ids is None:
            self.refuse()
        return len(self.ids if self.chosen is None else self.chosen)

    def take(self, order: IntArray) -> EdgeTable:
        return replace(self, chosen=order if self.chosen is None else self.chosen[order])

    def searcher(self, d_max: float) -> Searcher:
        if d_max > 0:
            self.refuse()
        return lambda units, _: Neighbourhoods.of_one_hop(
            units, np.ones_like(units), units.copy(), self.n_units
        )

    def has_neighbours(self, d_max: float) -> bool:
        return self.refuse() if d_max > 0 else False

    def describe(self) -> str:
        return f"{'one-way ' * self.directed}edges in a Dask table"

    def extent(self) -> tuple[float, float]:
        self.refuse()

    def refuse(self) -> NoReturn:
        """Say what such a table can be used for."""
        raise ValueError(
            "graph is a Dask table, which is read in passes and cannot be searched for paths or "
            "neighbourhoods. Only MartingaleBound and AutoBound take one, alone or wrapped, and "
            f"only at d_max=1. {LOAD_ADVICE}"
        )
