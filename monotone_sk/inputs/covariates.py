"""Read covariates from an array or a frame: numbers, dates and categories."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import FloatArray, IntArray
from ..design import Assignment
from ..exceptions import TooLargeError
from ..memory import DEFAULT_MAX_MEMORY_GB, check_memory
from ..tables.cells import as_series
from ..tables.columns import read_array
from ..tables.frames import column_names, columns_of, is_frame, refuse_lazy
from ..tables.predictors import MAX_COLUMNS, Column, read_predictor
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
    names, given = _split(covariates, n_units)
    stratum = design.to_units(design.to_clusters(np.arange(design.n_strata)))
    columns, absorbed = [], []
    for name, cells in zip(names, given, strict=True):
        column = read_predictor("covariates", name, cells, covariates, n_units)
        if not column.n_levels:  # A power of two scales exactly, and keeps squares within range.
            power = np.frexp(np.abs(column.values).max())[1]
            column = Column(name, np.ldexp(column.values, -power))
        if not _is_absorbed(column, stratum, design):
            columns.append(column)
        elif column.n_levels > 1:
            absorbed.append(column)
    _check_size(columns, design, max_memory_gb)
    return Covariates(tuple(columns), tuple(names), tuple(absorbed))


def _split(covariates: Any, n_units: int) -> tuple[list[Any], list[Any]]:
    """The names of the columns, and the columns."""
    refuse_lazy(covariates, "covariates")
    if getattr(covariates, "nlevels", 1) > 1:  # a pandas MultiIndex
        covariates = covariates.to_frame(index=False, allow_duplicates=True)
    if is_frame(covariates):
        return column_names(covariates), columns_of(covariates)
    if (series := as_series(covariates)) is not None:
        return [series.name or 0], [covariates]
    if fields := getattr(getattr(covariates, "dtype", None), "names", None):
        return list(fields), [covariates[field] for field in fields]
    table = read_array("covariates", covariates)
    if isinstance(covariates, list | tuple) and table.dtype.kind in "US":
        table = np.array(covariates, dtype=object)  # One word would turn every number into text.
    if table.ndim not in (1, 2) or len(table) != n_units:
        got = f"has shape {table.shape}" if table.ndim else f"is a {type(covariates).__name__}"
        raise ValueError(
            f"covariates {got}, but must be a DataFrame or a dense array, with one row for each of "
            f"the {n_units:,} units in X. Take X and the columns themselves from the same table."
        )
    table = table.reshape(n_units, table.size // n_units)
    return list(range(table.shape[1])), list(table.T)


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
