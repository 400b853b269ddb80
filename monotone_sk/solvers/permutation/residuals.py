"""Step 1: regress θ on the covariates over both arms, and total the residuals by cluster."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array, BoolArray, FloatArray, IntArray
from ...design import Assignment
from ...inputs.covariates import Covariates
from ..ttest.regression import whitener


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


class Regression:
    """Least squares with slopes from within the strata, and one overall mean.

    A mean for each stratum would let one very low θ move the scores of all its neighbours. The
    test removes those means anyway, since each stratum's number treated is fixed.
    """

    def __init__(self, sample: Sample, covariates: Covariates | None) -> None:
        self.sample = sample
        self._blocks = _blocks(sample, covariates)
        if not self._blocks:
            return
        self._strata = None
        stratum = np.zeros(len(sample.treated), dtype=np.intp)
        if sample.stratum is not None:
            self._strata = Groups(stratum := sample.to_units(sample.stratum))
        # Categories stay sparse, so the strata's means come off the Gram matrix, not the columns.
        sizes = np.bincount(stratum)
        scaled = indicators(stratum, 1 / np.sqrt(np.maximum(sizes, 1))[stratum]).T
        gram = _gram(self._blocks)
        norms = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        within = gram - _gram([scaled @ block for block in self._blocks])
        root = whitener(within / np.outer(norms, norms)) / norms[:, None]
        self._root = np.split(root, np.cumsum([block.shape[1] for block in self._blocks[:-1]]))

    def residuals(self, theta: FloatArray) -> FloatArray:
        """Each cluster's total of θ less its fit."""
        return self.sample.totals(self.unit_residuals(theta))

    def unit_residuals(self, theta: FloatArray) -> FloatArray:
        centred = _centred(theta)
        if self._blocks:
            centred -= _centred(self._fit(self._within(centred)))
        return centred

    def weights(self) -> FloatArray:
        """Each unit's coefficient in the straight statistic, Σ r(X − p)/(1 − p)."""
        sample = self.sample
        plain = _centred(sample.to_units((sample.assigned - sample.chance) / (1 - sample.chance)))
        return plain - self._within(_centred(self._fit(plain))) if self._blocks else plain

    def _within(self, centred: FloatArray) -> FloatArray:
        return centred if self._strata is None else self._strata.centred(centred)

    def _fit(self, values: FloatArray) -> FloatArray:
        pairs = list(zip(self._blocks, self._root, strict=True))
        slopes = sum(values @ block @ root for block, root in pairs)
        first, *others = (slopes @ root.T @ block.T for block, root in pairs)
        return sum(others, first)


class Groups:
    """Means within numbered groups."""

    def __init__(self, codes: IntArray) -> None:
        self._codes = codes
        self._means = indicators(codes, 1 / np.bincount(codes)[codes]).T

    def centred(self, values: FloatArray) -> FloatArray:
        return values - (self._means @ values.T).T.take(self._codes, axis=-1)


def indicators(codes: IntArray, values: FloatArray | None = None) -> sparse.csr_array:
    """A row for each code, with 1 or its value in that column."""
    n = len(codes)
    entries = np.ones(n) if values is None else values
    shape = n, int(codes.max(initial=0)) + 1
    return sparse.csr_array((entries, codes, np.arange(n + 1)), shape=shape)


def _blocks(sample: Sample, covariates: Covariates | None) -> list[Any]:
    """The centred numbers as one dense table, and the categories as a sparse one."""
    columns = () if covariates is None else covariates.columns
    numbers = [column.values for column in columns if not column.n_levels]
    if (balance := sample.design.balance) is not None:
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


def _centred(values: FloatArray) -> FloatArray:
    return values - values.mean(axis=-1, keepdims=True)


def _where(flags: BoolArray) -> IntArray | slice:
    """An index that copies nothing if it takes everything."""
    return slice(None) if flags.all() else np.flatnonzero(flags)
