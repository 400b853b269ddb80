"""Two searches for paths that are too long to follow a step at a time.

`Dijkstra` goes from one unit at a time. `meet_halfway` counts hops between a few scattered units:
on most graphs a neighbourhood of half the radius is far less than half the size.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from .._typing import BoolArray, FloatArray, IntArray
from .neighbourhoods import Neighbourhoods, index_dtype
from .search import BLOCK_PAIRS, Searcher

STEP_COST = 10_000
"""What one step of a stepwise search costs before it handles any pair, in pairs."""
_BITS = 33
"""A path of h hops weighs 2^(−33h), which is more than 2³¹ longer ones add up to."""
MOST_HOPS = 30
"""The weights of longer paths would underflow."""


class Dijkstra:
    """SciPy's search along the edges in CSR form; without ``lengths``, each has length 1.

    It fills a dense row for every unit asked for, however little that unit reaches. So a stepwise
    search goes first, and hands over once it has spent the `cost` of this one.
    """

    def __init__(self, indptr: IntArray, indices: IntArray, lengths: FloatArray | None) -> None:
        self.indptr, self.indices, self.lengths = indptr, indices, lengths
        self.n_units = len(indptr) - 1

    @cached_property
    def matrix(self) -> sparse.csr_array:
        lengths = np.ones(len(self.indices)) if self.lengths is None else self.lengths
        indptr = self.indptr.astype(index_dtype(len(self.indices)), copy=False)
        shape = (self.n_units, self.n_units)
        return sparse.csr_array((lengths, self.indices, indptr), shape=shape, copy=True)

    def cost(self, n_asked: int) -> int:
        return 16 * STEP_COST + n_asked * self.n_units + len(self.indices)

    def find(self, units: IntArray, d_max: float) -> Neighbourhoods | None:
        """A `Searcher`'s answer, with each row in ascending order."""
        blocks, n_found = [], 0
        step = max(1, 4 * BLOCK_PAIRS // self.n_units)
        for some in np.split(units, range(step, len(units), step)):
            distances = dijkstra(self.matrix, indices=some, limit=d_max)
            reached = np.flatnonzero(distances <= d_max)
            n_found += len(reached)
            if len(units) > 1 and n_found > 4 * BLOCK_PAIRS:
                return None
            pairs = *np.divmod(reached, self.n_units), distances.ravel()[reached]
            blocks.append(Neighbourhoods.from_sorted_pairs(*pairs, len(some), self.n_units))
        return Neighbourhoods.stack(blocks, self.n_units)

    def to_nearest(self, units: IntArray, d_max: float) -> FloatArray:
        """How far each unit's search must go to find one of ``units``; inf past ``d_max``."""
        return dijkstra(self.matrix.T.tocsr(), indices=units, limit=d_max, min_only=True)


def meet_halfway(
    backward: Searcher, n_hops: int, forward: Neighbourhoods, wanted: BoolArray
) -> Searcher:
    """A searcher for the ``wanted`` units alone.

    ``backward`` searches the first ``n_hops``. ``forward`` has a row for each wanted unit, with
    those that it reaches in the rest.
    """
    numbers: IntArray = np.flatnonzero(wanted).astype(index_dtype(len(wanted)))
    onward = _weights(forward).T.tocsr()
    n_onward = np.diff(onward.indptr)

    def find(units: IntArray, enough: float) -> Neighbourhoods | None:
        half = backward(units, np.inf)
        if half is None:
            return None
        # A shortest path either ends within the first half or crosses its rim.
        half = half.where((half.distances == n_hops) | wanted[half.indices])
        most = min(n_onward[half.indices].sum(dtype=np.int64), len(units) * len(numbers))
        if len(units) > 1 and most > 4 * BLOCK_PAIRS:
            return None
        paths = _weights(half) @ onward
        hops = (_BITS - np.frexp(paths.data)[1]) // _BITS
        return Neighbourhoods(paths.indptr, numbers[paths.indices], hops.astype(float), len(wanted))

    return find


def _weights(found: Neighbourhoods) -> sparse.csr_array:
    weights = np.ldexp(1.0, -_BITS * found.distances.astype(np.int32))
    return replace(found, distances=weights).to_matrix()
