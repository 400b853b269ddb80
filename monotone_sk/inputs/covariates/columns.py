"""Covariates as they are held, and their totals over the draws of the lottery."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from ...design import Assignment


@dataclass(frozen=True)
class Column:
    """One covariate: floats, or the numbers of its categories."""

    name: Any
    values: Array
    n_levels: int = 0
    """0 for floats."""

    @property
    def width(self) -> int:
        """How many columns of the regression it makes."""
        return self.n_levels or 1


@dataclass(frozen=True)
class Covariates:
    """The columns that can matter, with a row for each unit. Categories are not yet expanded."""

    columns: tuple[Column, ...]
    names: tuple[Any, ...]
    """Of all the columns that were passed."""

    def among(self, rows: IntArray) -> Covariates:
        """These rows alone."""
        columns = (Column(c.name, c.values[rows], c.n_levels) for c in self.columns)
        return Covariates(tuple(columns), self.names)

    def totals(self, design: Assignment) -> FloatArray:
        """A row for each cluster: its centred size, and the `totals_of` each column."""
        table = np.empty((design.n_clusters, 1 + sum(column.width for column in self.columns)))
        sizes = np.ones(1) if design.cluster is None else np.bincount(design.cluster)
        table[:, 0], start = sizes - sizes.mean(), 1
        for column in self.columns:
            table[:, start : start + column.width] = totals_of(column, design)
            start += column.width
        return table


def totals_of(column: Column, design: Assignment) -> FloatArray:
    """Each cluster's sum of the centred column, or of each category's centred indicator."""
    if not column.n_levels:
        centred = column.values - column.values.mean()
        totals = design.cluster_totals(centred)
        # What is left of a sum that cancels must not pass for a covariate.
        return totals[:, None] * (np.abs(totals).max() > 1e-9 * np.abs(centred).max())
    cell = design.to_units(np.arange(design.n_clusters)) * column.n_levels + column.values
    counts = np.bincount(cell, minlength=design.n_clusters * column.n_levels)
    counts = counts.reshape(design.n_clusters, column.n_levels)
    return counts - np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(cell)
