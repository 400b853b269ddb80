"""The result of a search: for each unit asked for, the units within reach of it."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .._typing import BoolArray, FloatArray, IntArray


def index_dtype(largest: int) -> type[np.int32] | type[np.int64]:
    """The narrower of SciPy's two index types that holds ``largest``."""
    return np.int32 if largest <= np.iinfo(np.int32).max else np.int64


def offsets(sizes: IntArray) -> IntArray:
    """Where each run starts when runs of these sizes lie end to end, and where the last ends."""
    starts = np.zeros(len(sizes) + 1, dtype=index_dtype(int(sizes.sum(dtype=np.int64))))
    np.cumsum(sizes, out=starts[1:])
    return starts


def ranges(starts: IntArray, sizes: IntArray) -> IntArray:
    """``arange(start, start + size)`` for every start and size, end to end."""
    ends = np.cumsum(sizes, dtype=np.int64)
    positions = np.repeat(starts - (ends - sizes), sizes)
    positions += np.arange(len(positions))
    return positions


def run_starts(keys: IntArray) -> BoolArray:
    """Mark the first of each run of equal keys."""
    first = np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=first[1:])
    return first


def sorted_in_rows(
    indptr: IntArray, keys: FloatArray, values: IntArray
) -> tuple[IntArray, FloatArray]:
    """The values and their keys, which are not negative, with each row in order of its keys."""
    # SciPy sorts rows by an integer, and non-negative floats order as their bits do.
    by_key = sparse.csr_array(
        (values.copy(), np.abs(keys).view(np.int64), indptr),
        shape=(len(indptr) - 1, np.iinfo(np.int64).max),
    )
    by_key.sort_indices()
    return by_key.data, by_key.indices.view(float)


@dataclass(frozen=True, eq=False)
class Neighbourhoods:
    """The units that can reach each of some units, laid out like a CSR matrix.

    Attributes
    ----------
    indptr : ndarray of shape (n_rows + 1,)
        Row ``r`` is the slice ``indptr[r]:indptr[r + 1]`` of the next two arrays.
    indices : ndarray of shape (n_pairs,)
        The units in each row, once each and in any order.
    distances : ndarray of shape (n_pairs,)
        The distance from each of them to the row's own unit.
    n_units : int
        The size of the whole network.

    Examples
    --------
    >>> from monotone_sk.network import Network
    >>> Network.from_edges([(0, 1), (1, 2)]).neighbourhoods(1).sizes.tolist()
    [2, 3, 2]
    """

    indptr: IntArray
    indices: IntArray
    distances: FloatArray
    n_units: int

    @classmethod
    def from_pairs(
        cls, rows: IntArray, indices: IntArray, distances: FloatArray, n_rows: int, n_units: int
    ) -> Neighbourhoods:
        """Gather pairs, given in any order, into rows."""
        # A matrix with one entry a column makes SciPy's conversion a counting sort.
        n_pairs = len(rows)
        dtype = index_dtype(max(n_pairs, n_rows))
        by_row = sparse.csc_array(
            (distances, rows.astype(dtype), np.arange(n_pairs + 1, dtype=dtype)),
            shape=(n_rows, n_pairs),
        ).tocsr()
        indices = indices.astype(index_dtype(n_units), copy=False)[by_row.indices]
        return cls(by_row.indptr, indices, by_row.data, n_units)

    @classmethod
    def from_sorted_pairs(
        cls, rows: IntArray, indices: IntArray, distances: FloatArray, n_rows: int, n_units: int
    ) -> Neighbourhoods:
        """`from_pairs` for pairs that are in the order of their rows."""
        indptr = offsets(np.bincount(rows, minlength=n_rows))
        return cls(indptr, indices.astype(index_dtype(n_units)), distances, n_units)

    @classmethod
    def of_one_hop(
        cls, units: IntArray, sizes: IntArray, indices: IntArray, n_units: int
    ) -> Neighbourhoods:
        """Rows of these sizes, in which all but the row's own unit are at distance 1."""
        distances = (indices != np.repeat(units.astype(indices.dtype), sizes)).astype(float)
        return cls(offsets(sizes), indices, distances, n_units)

    @classmethod
    def stack(cls, blocks: Sequence[Neighbourhoods], n_units: int) -> Neighbourhoods:
        """Put the rows of the blocks one after another."""
        if len(blocks) == 1:
            return blocks[0]
        nothing = np.empty(0, dtype=index_dtype(n_units))
        return cls(
            offsets(np.concatenate([nothing, *(block.sizes for block in blocks)])),
            np.concatenate([nothing, *(block.indices for block in blocks)]),
            np.concatenate([np.empty(0), *(block.distances for block in blocks)]),
            n_units,
        )

    @property
    def sizes(self) -> IntArray:
        """How many units each row holds."""
        return np.diff(self.indptr)

    @property
    def rows(self) -> IntArray:
        """The row of each pair."""
        n_rows = len(self.indptr) - 1
        return np.repeat(np.arange(n_rows, dtype=index_dtype(n_rows)), self.sizes)

    def to_matrix(self) -> sparse.csr_array:
        """The distances as a sparse matrix with its zeros stored, which shares their arrays."""
        shape = (len(self.indptr) - 1, self.n_units)
        return sparse.csr_array((self.distances, self.indices, self.indptr), shape=shape)

    def take(self, rows: IntArray) -> Neighbourhoods:
        """A copy of these rows."""
        starts = self.indptr[rows]
        sizes = self.indptr[rows + 1] - starts
        pairs = ranges(starts, sizes)
        return Neighbourhoods(
            offsets(sizes), self.indices[pairs], self.distances[pairs], self.n_units
        )

    def where(self, keep: BoolArray) -> Neighbourhoods:
        """A copy with only the marked pairs."""
        if keep.all():
            return deepcopy(self)
        kept = np.flatnonzero(keep)
        indptr: IntArray = np.searchsorted(kept, self.indptr).astype(index_dtype(len(kept)))
        return Neighbourhoods(indptr, self.indices[kept], self.distances[kept], self.n_units)
