"""Symmetric matrices M with no negative entry, held in the cheapest way."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from .._typing import Array, FloatArray, IntArray
from .overlaps import estimate_entries, row_blocks


class Form(ABC):
    diagonal: FloatArray

    @abstractmethod
    def dot(self, x: Array) -> FloatArray:
        """M·x."""

    @abstractmethod
    def restrict(self, keep: IntArray) -> Form:
        """The rows and columns ``keep``."""

    @abstractmethod
    def n_entries(self) -> float:
        """About how many entries are not 0."""

    @abstractmethod
    def blocks(self) -> Iterator[tuple[slice, csr_array]]:
        """The entries, in blocks of rows."""

    @cached_property
    def row_sums(self) -> FloatArray:
        return self.dot(np.ones(len(self.diagonal)))


class Gram(Form):
    """M = GGᵀ, which is formed only on request."""

    def __init__(self, G: csr_array, diagonal: FloatArray | None = None) -> None:
        self.G = G
        if diagonal is None:
            squares = csr_array((G.data**2, G.indices, G.indptr), shape=G.shape)
            diagonal = squares @ np.ones(G.shape[1])
        self.diagonal = diagonal

    def dot(self, x: Array) -> FloatArray:
        return self.G @ (self.G.T @ x.astype(float))

    def restrict(self, keep: IntArray) -> Gram:
        G = self.G[keep]
        if 16 * G.nnz < G.shape[1]:
            # Otherwise every product would pay for all the columns that are now empty.
            used, indices = np.unique(G.indices, return_inverse=True)
            G = csr_array((G.data, indices, G.indptr), shape=(len(keep), max(len(used), 1)))
        return Gram(G, self.diagonal[keep])

    @cached_property
    def _transpose(self) -> csr_array:
        return self.G.T.tocsr()

    def n_entries(self) -> float:
        return estimate_entries(self.G, self._transpose)

    def blocks(self) -> Iterator[tuple[slice, csr_array]]:
        return row_blocks(self.G, self._transpose)


class Explicit(Form):
    """M as a sparse matrix."""

    def __init__(self, M: csr_array, diagonal: FloatArray | None = None) -> None:
        self.M = M
        self.diagonal = M.diagonal() if diagonal is None else diagonal

    def dot(self, x: Array) -> FloatArray:
        return self.M @ x.astype(float)

    def restrict(self, keep: IntArray) -> Explicit:
        return Explicit(self.M[keep][:, keep], self.diagonal[keep])

    def n_entries(self) -> float:
        return self.M.nnz

    def blocks(self) -> Iterator[tuple[slice, csr_array]]:
        yield slice(0, self.M.shape[0]), self.M
