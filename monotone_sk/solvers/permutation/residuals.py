"""Step 1: regress θ on the covariates over both arms, and total the residuals by cluster."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array, BoolArray, FloatArray, IntArray
from ...design import Assignment
from ...inputs.covariates import Covariates
from ...tables.numbering import indicators
from ..regression import whitener


class Sample:
    """The units that have a residual, and the clusters that hold them.

    The others keep their place in the design: those outside the claim, and those whose arm was
    certain. Every vector here runs along its last axis, so a matrix is a batch of them.
    """

    def __init__(self, design: Assignment, counted: BoolArray | None) -> None:
        chance = design.chance
        kept = design.to_units((chance > 0) & (chance < 1))
        self.units = _where(kept if counted is None else kept & counted)
        self.clusters, self.cluster = self.units, None
        if design.cluster is not None:
            codes = design.cluster[self.units]
            present = np.bincount(codes, minlength=design.n_clusters) > 0
            self.clusters, self.cluster = _where(present), (np.cumsum(present) - 1)[codes]
        self.design = design
        self.chance = chance[self.clusters]
        self.assigned = design.assigned[self.clusters]
        self.treated = self.to_units(self.assigned)
        self.stratum = None if design.stratum is None else design.stratum[self.clusters]
        self._members = None if self.cluster is None else indicators(self.cluster).T

    def to_units(self, per_cluster: Array) -> Array:
        return per_cluster if self.cluster is None else per_cluster[..., self.cluster]

    def totals(self, per_unit: FloatArray) -> FloatArray:
        return per_unit if self._members is None else (self._members @ per_unit.T).T


class Adjustment:
    """Least squares with slopes from within the strata, and one overall mean.

    A mean for each stratum would let one very low θ move the scores of all its neighbours. The
    test removes those means anyway, since each stratum's number treated is fixed.
    """

    def __init__(self, sample: Sample, covariates: Covariates | None) -> None:
        self.sample = sample
        self._blocks = _blocks(sample, covariates)
        self._sizes = None if sample.cluster is None else np.bincount(sample.cluster)
        self._cluster_blocks = [sample.totals(block.T).T for block in self._blocks]
        if not self._blocks:
            return
        # Categories stay sparse, so the strata's means come off the products, not the columns.
        stratum = np.zeros(len(sample.treated), dtype=np.intp)
        if sample.stratum is not None:
            stratum = sample.to_units(sample.stratum)
        self._strata = _projection(stratum)
        self._stratum_blocks = [self._strata @ block for block in self._blocks]
        gram = _gram(self._blocks)
        # Columns are scaled alike, so that whether one is collinear does not depend on its unit.
        norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        within = (gram - _gram(self._stratum_blocks)) / np.outer(norms, norms)
        self._root = whitener(within) / norms[:, None]
        self._ends = np.cumsum([block.shape[1] for block in self._blocks])[:-1]

    def residuals(self, theta: FloatArray) -> FloatArray:
        """Each cluster's total of θ less its fit."""
        # The fit is linear, so it is taken off the clusters' totals, which are far fewer.
        left = self._less_fit(self.sample.totals(theta), theta, self._cluster_blocks)
        mean = left.sum(axis=-1, keepdims=True) / theta.shape[-1]
        return left - (mean if self._sizes is None else mean * self._sizes)

    def unit_residuals(self, theta: FloatArray) -> FloatArray:
        """Each unit's θ less its fit."""
        left = self._less_fit(theta, theta, self._blocks)
        return left - left.mean()

    def weights(self, factors: FloatArray | None = None) -> FloatArray:
        """Each unit's coefficient in Σ r·factor, or in the untilted Σ r(X − p)/(1 − p)."""
        sample = self.sample
        if factors is None:
            factors = (sample.assigned - sample.chance) / (1 - sample.chance)
        # This is `residuals` transposed: the same steps, in reverse order.
        plain = sample.to_units(factors)
        plain = plain - plain.mean()
        if not self._blocks:
            return plain
        slopes = self._slopes([plain @ block for block in self._blocks])
        fit = sum(block @ slope for block, slope in zip(self._blocks, slopes, strict=True))
        return plain - fit + self._strata.T @ (self._strata @ fit)

    def leverages(self) -> FloatArray:
        """How far each unit's numeric covariates lie from its stratum's, as in a hat matrix."""
        if not self._blocks or sparse.issparse(numbers := self._blocks[0]):
            return np.zeros(len(self.sample.treated))
        root = self._root[: numbers.shape[1]]
        centred = numbers - self._strata.T @ self._stratum_blocks[0]
        return np.einsum("ij,ij->i", centred @ (root @ root.T), centred).clip(0)

    def _less_fit(self, values: FloatArray, theta: FloatArray, blocks: list[Any]) -> FloatArray:
        """``values`` less these ``blocks`` times the slopes of θ."""
        if not blocks:
            return values
        if self.sample.stratum is None:
            means = theta.sum(axis=-1, keepdims=True) / np.sqrt(theta.shape[-1])
        else:
            means = (self._strata @ theta.T).T
        pairs = zip(self._blocks, self._stratum_blocks, strict=True)
        slopes = self._slopes([theta @ block - means @ between for block, between in pairs])
        for block, slope in zip(blocks, slopes, strict=True):
            fit = slope @ block.T
            values = np.subtract(values, fit, out=fit)
        return values

    def _slopes(self, products: list[FloatArray]) -> list[FloatArray]:
        slopes = np.concatenate(products, axis=-1) @ self._root @ self._root.T
        return np.split(slopes, self._ends, axis=-1)


def _projection(codes: IntArray) -> Any:
    """P with orthonormal rows, such that PᵀP gives each member its group's mean."""
    return indicators(codes, weights=1 / np.sqrt(np.bincount(codes)[codes])).T


def _blocks(sample: Sample, covariates: Covariates | None) -> list[Any]:
    """The centred numbers as one dense table, and the categories as a sparse one."""
    columns = () if covariates is None else covariates.columns
    numbers = [column.values for column in columns if not column.n_levels]
    if (balance := sample.design.balance) is not None:
        # Unadjusted, a balanced column would widen the scale but not the distribution.
        numbers += list(balance.T)
    blocks = []
    if numbers := [values for v in numbers if np.ptp(values := v[sample.units]) > 0]:
        table = np.array(numbers, dtype=float)
        table -= table.mean(axis=1, keepdims=True)
        blocks.append(table.T)
    if categories := [indicators(c.values[sample.units]) for c in columns if c.n_levels]:
        blocks.append(sparse.hstack(categories, format="csr"))
    return blocks


def _gram(blocks: list[Any]) -> FloatArray:
    products = [[a.T @ b for b in blocks] for a in blocks]
    return np.block([[p.toarray() if sparse.issparse(p) else p for p in row] for row in products])


def _where(flags: BoolArray) -> IntArray | slice:
    """An index that copies nothing if it takes everything."""
    return slice(None) if flags.all() else np.flatnonzero(flags)
