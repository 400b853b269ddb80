"""Read covariates from an array or a frame: numbers, dates and categories."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import FloatArray, IntArray
from ..design import Assignment
from ..exceptions import TooLargeError
from ..memory import DEFAULT_MAX_MEMORY_GB, check_memory
from ..tables.predictors import MAX_COLUMNS, Column, read_predictors, rescaled
from ..tables.wording import show

_BYTES_PER_CELL = 40
"""The checks and the regression each hold up to five tables of floats, of clusters by columns."""
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Covariates:
    """The columns that can matter, with a row for each unit. Categories are not yet expanded."""

    columns: tuple[Column, ...]
    names: tuple[Any, ...]
    """Of all the columns that were passed."""
    absorbed: tuple[Column, ...] = ()
    """The categories that are constant within each stratum, for a solver that pools strata."""

    def among(self, rows: IntArray) -> Covariates:
        """These rows alone."""
        columns, absorbed = (
            tuple(Column(c.name, c.values[rows], c.n_levels) for c in each)
            for each in (self.columns, self.absorbed)
        )
        return Covariates(columns, self.names, absorbed)

    def totals(self, design: Assignment) -> FloatArray:
        """A row for each cluster: its centred size, and the `totals_of` each column."""
        sizes = design.cluster_totals(np.ones(design.n_units))
        totals = (totals_of(column, design) for column in self.columns)
        return np.column_stack([sizes - sizes.mean(), *totals])


def totals_of(column: Column, design: Assignment) -> FloatArray:
    """Each cluster's sum of the centred column, or of each category's centred indicator."""
    if not column.n_levels:
        centred = column.values - column.values.mean()
        if design.cluster is None:
            return centred[:, None]
        totals = design.cluster_totals(centred)
        # What is left of a sum that cancels must not pass for a covariate.
        return totals[:, None] * (np.abs(totals).max() > 1e-9 * np.abs(centred).max())
    cell = design.to_units(np.arange(design.n_clusters)) * column.n_levels + column.values
    counts = np.bincount(cell, minlength=design.n_clusters * column.n_levels)
    counts = counts.reshape(design.n_clusters, column.n_levels)
    return counts - np.outer(counts.sum(axis=1), counts.sum(axis=0)) / len(cell)


def read_covariates(
    covariates: Any, design: Assignment, n_units: int, max_memory_gb: float = DEFAULT_MAX_MEMORY_GB
) -> Covariates:
    """Check each column by itself, and leave out those that the strata already account for."""
    stratum = design.to_units(design.to_clusters(np.arange(design.n_strata)))
    names, columns, absorbed = [], [], []
    for column in read_predictors("covariates", covariates, n_units):
        names.append(column.name)
        if not column.n_levels:
            column = Column(column.name, rescaled(column.values))
        if not _is_absorbed(column, stratum, design):
            columns.append(column)
        elif column.n_levels > 1:
            absorbed.append(column)
    _check_size(columns, design, max_memory_gb)
    return Covariates(tuple(columns), tuple(names), tuple(absorbed))


def _is_absorbed(column: Column, stratum: IntArray, design: Assignment) -> bool:
    """Whether it is constant, or a category that is constant within each stratum."""
    if not column.n_levels:
        return bool(np.ptp(column.values) <= _ROUNDING)
    of_stratum = np.zeros(design.n_strata, dtype=int)
    of_stratum[stratum] = column.values
    return np.array_equal(of_stratum[stratum], column.values)


def _check_size(columns: list[Column], design: Assignment, max_memory_gb: float) -> None:
    """Refuse before the categories are expanded."""
    larger_arm = max(design.n_assigned.sum(), (design.sizes - design.n_assigned).sum())
    most, width = min(larger_arm, MAX_COLUMNS), sum(column.width for column in columns)
    advice = "Keep the few that predict the outcome best, such as its value before treatment"
    wide = [f"{show(c.name)} has {c.n_levels:,} categories" for c in columns if c.n_levels > most]
    if wide or width > MAX_COLUMNS:
        raise TooLargeError(
            f"There are too many covariates: {wide[0] if wide else 'each category is a column'}, "
            f"and over {most if wide else MAX_COLUMNS:,} columns cannot be fitted. {advice}. Leave "
            "out ids, strata and clusters, and convert any numbers or dates held as text."
        )
    n_bytes = _BYTES_PER_CELL * width * max(design.n_clusters, width)
    what = f"Adjusting for {width:,} columns of covariates, with one for each category,"
    check_memory(n_bytes, max_memory_gb, what=what, advice=advice)
