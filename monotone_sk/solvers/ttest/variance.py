"""The estimated variance of a t limit, as a quadratic form θᵀAθ in the sampled θ."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import FloatArray, IntArray
from .box import Limit


@dataclass(frozen=True)
class Variance:
    """What is under the root of ``limit``, with any ``basis`` regressed out of θ first.

    A is ``diagonal`` less a matrix whose entries depend only on two rows' `features`.
    """

    limit: Limit
    basis: FloatArray | None = None
    """Columns that are centred in each block, and orthonormal under the weights `expansion`."""

    @cached_property
    def starts(self) -> IntArray:
        return np.cumsum(self.limit.sizes) - self.limit.sizes

    @cached_property
    def expansion(self) -> FloatArray:
        """How many rows each sampled one stands for."""
        return self._to_rows(self.limit.weight / self.limit.sizes)

    @cached_property
    def diagonal(self) -> FloatArray:
        return self._to_rows(self.limit.within)

    @cached_property
    def curvature(self) -> FloatArray:
        """Numbers c with θᵀAθ ≤ Σcθ² for every θ."""
        if self.basis is None:
            limit = self.limit
            return self._to_rows(np.maximum(limit.within, limit.between / limit.sizes))
        # The regression and the variance weigh the blocks differently, so the projection on the
        # basis is oblique. It stretches as much as its complement does.
        Z, c = self.basis, self.diagonal
        stretch = np.linalg.eigvals((Z.T * c @ Z) @ (Z.T * (self.expansion**2 / c) @ Z))
        return c * max(stretch.real.max(), 1.0)

    def residuals(self, theta: FloatArray) -> FloatArray:
        rest = theta - self._to_rows(self._means(theta))
        if self.basis is not None:
            rest -= self.basis @ (self.expansion * rest @ self.basis)
        return rest

    def by_block(self, theta: FloatArray) -> FloatArray:
        """Each block's part of θᵀAθ."""
        means, squares = self._means(theta), self.residuals(theta) ** 2
        between = self.limit.between * (means - means.mean()) ** 2
        return self.limit.within * np.add.reduceat(squares, self.starts) + between

    def times(self, theta: FloatArray) -> FloatArray:
        """Aθ."""
        product = self.diagonal * self.residuals(theta)
        if self.basis is not None:
            product -= self.expansion * (self.basis @ (product @ self.basis))
        if self.limit.between:
            means = self._means(theta)
            product += self._to_rows(self.limit.between * (means - means.mean()) / self.limit.sizes)
        return product

    def features(self, rows: IntArray) -> FloatArray:
        """A column for each of these rows. A is unchanged when two equal ones are exchanged."""
        block = np.searchsorted(self.starts, rows, side="right")[None].astype(float)
        return block if self.basis is None else np.r_[block, self.basis[rows].T]

    def _means(self, theta: FloatArray) -> FloatArray:
        return np.add.reduceat(theta, self.starts) / self.limit.sizes

    def _to_rows(self, per_block: FloatArray) -> FloatArray:
        sizes = self.limit.sizes
        if len(sizes) == 1:
            return np.broadcast_to(per_block, sizes[0])
        return np.repeat(per_block, sizes)
