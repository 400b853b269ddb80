"""Distance along the edges of a graph: hops, or the length of the shortest path.

Both searches grow the neighbourhoods of a block of units together, backward along the edges.
A pair is the single integer ``row << shift | unit``, so that sorting finds repeats.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._typing import BoolArray, FloatArray, IntArray
from ..exceptions import TooLargeError
from .long_paths import MOST_HOPS, STEP_COST, Dijkstra, meet_halfway
from .neighbourhoods import Neighbourhoods, index_dtype, ranges, run_starts, sorted_in_rows
from .search import BLOCK_PAIRS, Budget, Searcher, Space, search

_SCATTERED = 4
"""Units are scattered when under one in this many is wanted."""


def graph_space(
    sources: IntArray, targets: IntArray, lengths: FloatArray | None, n_units: int, directed: bool
) -> Hops | Paths:
    """The space of a list of edges, which may repeat and may join a unit to itself."""
    dtype = index_dtype(n_units)
    sources, targets = sources.astype(dtype, copy=False), targets.astype(dtype, copy=False)
    if lengths is None:
        edges = (np.ones(len(sources), dtype=bool), (sources, targets))
        return Hops(sparse.csr_array(edges, shape=(n_units, n_units)), directed)
    proper = sources != targets
    sources, targets, lengths = sources[proper], targets[proper], lengths[proper]
    if not directed:
        sources, targets = np.concatenate([sources, targets]), np.concatenate([targets, sources])
        lengths = np.concatenate([lengths, lengths])
    return Paths(shortest_links(sources, targets, lengths, n_units))


def shortest_links(
    sources: IntArray, targets: IntArray, lengths: FloatArray, n_units: int
) -> Neighbourhoods:
    """For each target, its sources in ascending order, keeping the shortest of repeated links."""
    links = Neighbourhoods.from_pairs(targets, sources, lengths, n_units, n_units)
    matrix = links.to_matrix()
    matrix.sort_indices()
    first = run_starts(matrix.indices)
    first[matrix.indptr[:-1][links.sizes > 0]] = True
    indices = matrix.indices.astype(index_dtype(n_units), copy=False)
    distinct = Neighbourhoods(matrix.indptr, indices, matrix.data, n_units).where(first)
    return replace(distinct, distances=np.minimum.reduceat(matrix.data, np.flatnonzero(first)))


def new_numbers(order: IntArray, n_units: int) -> IntArray:
    """Where each old unit stands in ``order``, in which -1 is a new, isolated unit.

    A unit that is left out gets -1.
    """
    numbers = np.full(n_units, -1, dtype=index_dtype(len(order)))
    present = np.flatnonzero(order >= 0)
    numbers[order[present]] = present
    return numbers


def renumbered(links: Neighbourhoods, order: IntArray) -> Neighbourhoods:
    """The same links between units that are renumbered as in `Space.take`."""
    numbers = new_numbers(order, links.n_units)
    rows, indices = numbers[links.rows], numbers[links.indices]
    kept, size = (rows >= 0) & (indices >= 0), len(order)
    return Neighbourhoods.from_pairs(rows[kept], indices[kept], links.distances[kept], size, size)


class Hops(Space):
    """Edges of length 1, searched breadth first."""

    metric = "hops"

    def __init__(self, edges: sparse.csr_array, directed: bool) -> None:
        self.n_units = edges.shape[0]
        self.directed = directed
        incoming = edges.T.tocsr()
        if not directed:
            incoming = incoming + edges
        # With each unit among its own sources, a row is already its one-hop neighbourhood.
        incoming = incoming + sparse.eye_array(self.n_units, dtype=bool, format="csr")
        self.indptr = incoming.indptr
        self.sources = incoming.indices[: incoming.nnz].astype(index_dtype(self.n_units))

    def count_pairs(self, d_max: float, units: IntArray) -> int | None:
        if d_max >= 2:
            return None
        return len(units) if d_max < 1 else int((self.indptr[units + 1] - self.indptr[units]).sum())

    def searcher(self, d_max: float) -> Searcher:
        if 1 <= d_max < 2:
            return self._one_hop
        deep = Dijkstra(self.indptr, self.sources, None)
        return partial(self._breadth_first, deep, int(min(d_max, self.n_units)))

    def searcher_among(self, d_max: float, wanted: BoolArray, budget: Budget) -> Searcher:
        units = np.flatnonzero(wanted)
        if not 3 <= d_max <= MOST_HOPS or _SCATTERED * len(units) > self.n_units:
            return self.searcher(d_max)
        near, far = (int(d_max) + 1) // 2, int(d_max) // 2
        reverse = Hops(self._incoming(), directed=True) if self.directed else self
        try:
            forward = search(reverse.searcher(far), units, self.n_units, budget)
        except TooLargeError:  # the plain search holds less at once
            return self.searcher(d_max)
        return meet_halfway(self.searcher(near), near, forward, wanted)

    @property
    def symmetric(self) -> bool:
        return not self.directed

    def components(self) -> IntArray:
        return connected_components(self._incoming(), directed=False)[1]

    def has_neighbours(self, d_max: float) -> bool:
        return d_max >= 1 and len(self.sources) > self.n_units

    def take(self, order: IntArray) -> Space:
        numbers = new_numbers(order, self.n_units)
        sources, targets = numbers[self.sources], np.repeat(numbers, np.diff(self.indptr))
        kept = (sources >= 0) & (targets >= 0)
        return graph_space(sources[kept], targets[kept], None, len(order), self.directed)

    def describe(self) -> str:
        n_links = len(self.sources) - self.n_units
        return f"{n_links:,} one-way edges" if self.directed else f"{n_links // 2:,} edges"

    def extent(self) -> tuple[float, float]:
        return 1.0, self.n_units

    def _incoming(self) -> sparse.csr_array:
        edges = (np.ones(len(self.sources), dtype=bool), self.sources, self.indptr)
        return sparse.csr_array(edges, shape=(self.n_units, self.n_units))

    def _one_hop(self, units: IntArray, enough: float) -> Neighbourhoods:
        starts = self.indptr[units]
        sizes = self.indptr[units + 1] - starts
        if np.all(np.diff(units) == 1):
            indices = self.sources[starts[0] : starts[-1] + sizes[-1]].copy()
        else:
            indices = self.sources[ranges(starts, sizes)]
        return Neighbourhoods.of_one_hop(units, sizes, indices, self.n_units)

    def _breadth_first(
        self, deep: Dijkstra, n_hops: int, units: IntArray, enough: float
    ) -> Neighbourhoods | None:
        shift = self.n_units.bit_length()
        mask = (1 << shift) - 1
        levels: list[IntArray] = [np.arange(len(units), dtype=np.int64) << shift | units]
        n_found, older = len(units), _Seen()
        while len(levels) <= n_hops and n_found < enough and len(frontier := levels[-1]):
            if STEP_COST * len(levels) > deep.cost(len(units)):
                return _nearest_first(deep.find(units, n_hops))
            tips = frontier & mask
            starts = self.indptr[tips]
            sizes = self.indptr[tips + 1] - starts
            if len(units) > 1 and n_found + sizes.sum() > 4 * BLOCK_PAIRS:
                return None
            reached = np.repeat(frontier - tips, sizes) | self.sources[ranges(starts, sizes)]
            # An undirected edge cannot lead back more than one level.
            known = np.concatenate(levels[-2:])
            # The lowest bit marks a pair as new, so that a known copy sorts before it.
            marked = np.concatenate([known << 1, reached << 1 | 1])
            marked.sort()
            pairs = marked >> 1
            levels.append(pairs[run_starts(pairs) & (marked & 1).astype(bool)])
            if self.directed and len(levels) > 3:
                older.add(levels[-4])
                levels[-1] = older.others(levels[-1])
            n_found += len(levels[-1])
        pairs = np.concatenate(levels)
        hops = np.repeat(np.arange(len(levels), dtype=float), [len(level) for level in levels])
        return Neighbourhoods.from_pairs(
            pairs >> shift, pairs & mask, hops, len(units), self.n_units
        )


class _Seen:
    """A growing set of integers, in sorted runs that at least halve in length."""

    def __init__(self) -> None:
        self.runs: list[IntArray] = []

    def add(self, run: IntArray) -> None:
        """Add some that are in ascending order."""
        while self.runs and len(self.runs[-1]) < 2 * len(run):
            run = np.sort(np.concatenate([self.runs.pop(), run]), kind="stable")
        self.runs.append(run)

    def others(self, values: IntArray) -> IntArray:
        """Those of ``values`` that are not in the set."""
        for run in self.runs:
            values = values[run.take(np.searchsorted(run, values), mode="clip") != values]
        return values


def _nearest_first(found: Neighbourhoods | None) -> Neighbourhoods | None:
    """The order of a breadth-first search, so that no later sum depends on which search ran."""
    if found is None:
        return None
    order = np.lexsort((found.distances, found.rows))
    return Neighbourhoods(found.indptr, found.indices[order], found.distances[order], found.n_units)


class Paths(Space):
    """Edges with lengths, searched by relaxing every improved pair until none improves."""

    metric = "path length"

    def __init__(self, links: Neighbourhoods) -> None:
        self.n_units = links.n_units
        # Shortest first in each row, so that a search reads only the edges that it can afford.
        indices, lengths = sorted_in_rows(links.indptr, links.distances, links.indices)
        self.links = Neighbourhoods(links.indptr, indices, lengths, self.n_units)

    def searcher(self, d_max: float) -> Searcher:
        return partial(_relax, self.links, self.links, self._dijkstra(), d_max, d_max)

    def searcher_among(self, d_max: float, wanted: BoolArray, budget: Budget) -> Searcher:
        """Follow an edge only if a wanted unit can still be reached beyond it."""
        units, links, deep = np.flatnonzero(wanted), self.links, self._dijkstra()
        if _SCATTERED * len(units) > self.n_units:
            return self.searcher(d_max)
        generous = d_max * (1 + 1e-6)  # these sums are rounded in another order
        least: FloatArray = links.distances + deep.to_nearest(units, generous)[links.indices]
        order, least = sorted_in_rows(links.indptr, least, np.arange(len(least)))
        links = replace(links, indices=links.indices[order], distances=links.distances[order])
        return partial(_relax, links, replace(links, distances=least), deep, d_max, generous)

    def components(self) -> IntArray:
        return connected_components(self._dijkstra().matrix, directed=False)[1]

    def _dijkstra(self) -> Dijkstra:
        return Dijkstra(self.links.indptr, self.links.indices, self.links.distances)

    def has_neighbours(self, d_max: float) -> bool:
        return bool(np.any(self.links.distances <= d_max))

    def take(self, order: IntArray) -> Paths:
        return Paths(renumbered(self.links, order))

    def describe(self) -> str:
        lengths = self.links.distances
        span = f", of length {lengths.min():g} to {lengths.max():g}" if len(lengths) else ""
        return f"a mean of {len(lengths) / self.n_units:.3g} edges each{span}"

    def extent(self) -> tuple[float, float]:
        lengths = self.links.distances[self.links.distances > 0]
        return float(np.quantile(lengths, 0.01)) if len(lengths) else 1.0, float(lengths.sum())


def _n_affordable(
    links: Neighbourhoods, tips: IntArray, so_far: FloatArray, d_max: float
) -> IntArray:
    """How many of each tip's edges keep its path within ``d_max``, by bisection."""
    starts = links.indptr[tips].astype(np.int64)
    low, high = starts.copy(), links.indptr[tips + 1].astype(np.int64)
    undecided = np.flatnonzero(low < high)
    # Most tips are at the rim and can afford nothing, so try the shortest edge first.
    middle = low[undecided]
    while len(undecided):
        fits = so_far[undecided] + links.distances[middle] <= d_max
        low[undecided[fits]] = middle[fits] + 1
        high[undecided[~fits]] = middle[~fits]
        undecided = undecided[low[undecided] < high[undecided]]
        middle = (low[undecided] + high[undecided]) // 2
    return low - starts


def _relax(
    links: Neighbourhoods,
    prices: Neighbourhoods,
    deep: Dijkstra,
    d_max: float,
    funds: float,
    units: IntArray,
    enough: float,
) -> Neighbourhoods | None:
    """Follow each of ``links`` while the path so far and its price are within ``funds``."""
    shift = links.n_units.bit_length()
    mask = (1 << shift) - 1
    pairs = np.arange(len(units), dtype=np.int64) << shift | units
    best = np.zeros(len(units))
    frontier, so_far, wasted = pairs, best, 0
    while len(frontier) and len(pairs) < enough:
        wasted += 2 * STEP_COST + 2 * len(pairs)
        if wasted > deep.cost(len(units)):
            return deep.find(units, d_max)
        tips = frontier & mask
        sizes = _n_affordable(prices, tips, so_far, funds)
        if len(units) > 1 and len(pairs) + sizes.sum() > 4 * BLOCK_PAIRS:
            return None
        steps = ranges(links.indptr[tips], sizes)
        lengths = np.repeat(so_far, sizes) + links.distances[steps]
        reached = np.repeat(frontier - tips, sizes) | links.indices[steps]

        order = np.argsort(reached)
        reached = reached[order]
        first = np.flatnonzero(run_starts(reached))
        reached, lengths = reached[first], np.minimum.reduceat(lengths[order], first)

        slots = np.searchsorted(pairs, reached)
        nearest = np.minimum(slots, len(pairs) - 1)
        new = pairs[nearest] != reached
        shorter = ~new & (lengths < best[nearest])
        best[slots[shorter]] = lengths[shorter]
        pairs = np.insert(pairs, slots[new], reached[new])
        best = np.insert(best, slots[new], lengths[new])
        frontier, so_far = reached[new | shorter], lengths[new | shorter]
    if funds > d_max:
        pairs, best = pairs[best <= d_max], best[best <= d_max]
    rows, n_units = pairs >> shift, links.n_units
    return Neighbourhoods.from_sorted_pairs(rows, pairs & mask, best, len(units), n_units)
