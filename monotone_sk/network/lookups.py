"""Distance that is looked up, with no path to follow: a table of pairs, or shared groups."""

from __future__ import annotations

import numpy as np

from .._typing import FloatArray, IntArray
from .neighbourhoods import Neighbourhoods, index_dtype, offsets, ranges
from .paths import renumbered
from .search import BLOCK_PAIRS, Searcher, Space


class Distances(Space):
    """Given distances. Row j of ``table`` lists every unit that can reach j, and j itself."""

    metric = "precomputed"

    def __init__(self, table: Neighbourhoods) -> None:
        self.table = table
        self.n_units = table.n_units

    @classmethod
    def from_dense(cls, matrix: FloatArray) -> Distances:
        """From ``matrix[i, j]``, the distance from i to j, which is infinite if there is none."""
        finite = np.isfinite(matrix.T)
        n_units = len(matrix)
        units: IntArray = np.arange(n_units, dtype=index_dtype(n_units))
        columns = np.broadcast_to(units, matrix.shape)
        indptr = offsets(finite.sum(axis=1))
        return cls(Neighbourhoods(indptr, columns[finite], matrix.T[finite], n_units))

    def searcher(self, d_max: float) -> Searcher:
        def find(units: IntArray, enough: float) -> Neighbourhoods | None:
            n_listed = (self.table.indptr[units + 1] - self.table.indptr[units]).sum()
            if len(units) > 1 and n_listed > BLOCK_PAIRS:
                return None
            listed = self.table.take(units)
            return listed.where(listed.distances <= d_max)

        return find

    def has_neighbours(self, d_max: float) -> bool:
        return bool(np.count_nonzero(self.table.distances <= d_max) > self.n_units)

    def take(self, order: IntArray) -> Distances:
        return Distances(renumbered(self.table, order))

    def describe(self) -> str:
        n_pairs = len(self.table.distances) - self.n_units
        n_zeros = n_pairs - np.count_nonzero(self.table.distances)
        return f"{n_pairs:,} given distances, {n_zeros:,} of them 0"

    def extent(self) -> tuple[float, float]:
        distances = self.table.distances
        longest = float(distances.max())
        return float(distances.min(where=distances > 0, initial=longest or 1.0)), longest


class Groups(Space):
    """Units 1 apart within a group, and out of reach between groups."""

    metric = "groups"

    def __init__(self, codes: IntArray) -> None:
        self.codes = codes
        self.n_units = len(codes)
        self.sizes = np.bincount(codes)
        self.members = np.argsort(codes, kind="stable").astype(index_dtype(self.n_units))

    def count_pairs(self, d_max: float, units: IntArray) -> int:
        return len(units) if d_max < 1 else int(self.sizes[self.codes[units]].sum())

    def searcher(self, d_max: float) -> Searcher:
        starts = offsets(self.sizes)

        def find(units: IntArray, enough: float) -> Neighbourhoods:
            if d_max < 1:
                sizes, indices = np.ones_like(units), units.astype(self.members.dtype)
            else:
                sizes = self.sizes[self.codes[units]]
                indices = self.members[ranges(starts[self.codes[units]], sizes)]
            return Neighbourhoods.of_one_hop(units, sizes, indices, self.n_units)

        return find

    def has_neighbours(self, d_max: float) -> bool:
        return d_max >= 1 and bool(self.sizes.max(initial=0) > 1)

    def take(self, order: IntArray) -> Groups:
        return Groups(self.codes[order])

    def describe(self) -> str:
        return f"{np.count_nonzero(self.sizes):,} groups of up to {self.sizes.max():,}"

    def extent(self) -> tuple[float, float]:
        return 1.0, 1.0
