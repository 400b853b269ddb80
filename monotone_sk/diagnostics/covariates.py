"""Find the covariates that treatment may have affected. Adjusting for one voids the bound."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import betainc

from .._typing import Array, BoolArray, FloatArray, IntArray
from ..design import Assignment
from ..exceptions import BoundWarning
from ..inputs.covariates import Column, Covariates, totals_of
from ..inputs.experiment import Experiment
from ..tables.wording import show_some

FALSE_ALARMS = 1e-3
"""At most about this share of honest lotteries is taken for imbalanced."""
_EXACT = 1 - 1e-8
_MOSTLY = 0.9
_ENOUGH_ROWS = 20
"""With fewer, a column may follow the outcome's order by chance."""
_FIRST_LOOK = 2000
_ADVICE = "Pass only columns that were fixed before treatment was assigned."


def covariate_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Refuse covariates that are the treatment or the outcome, and warn of those near one."""
    covariates, design = experiment.covariates, experiment.design
    if covariates is None or not covariates.columns:
        return []
    jointly = _treatment_warnings(covariates, experiment.treated, design)
    found = _outcome_warnings(covariates, experiment.outcomes, experiment.missing, design)
    return found + (_imbalance_warnings(covariates, design) or jointly)


def _treatment_warnings(
    covariates: Covariates, treated: BoolArray, design: Assignment
) -> list[BoundWarning]:
    """Refuse columns that add up to the treatment, and warn of those that nearly do."""
    share, rank, names = _explained(covariates, treated, design)
    left = design.n_clusters - design.n_strata - rank
    if left < 1 or share < _MOSTLY:
        return []  # With nothing left they would fit anything, and the bound refuses so many.
    if share > _EXACT:
        _refuse(names, "the treatment, X")
    if betainc(left / 2, rank / 2, 1 - share) > FALSE_ALARMS**2:
        return []
    return [
        BoundWarning(
            f"The covariates {show_some(names)} nearly give away who was treated. They were "
            f"probably measured after treatment, and then the bound is not valid. {_ADVICE}"
        )
    ]


def _outcome_warnings(
    covariates: Covariates, outcomes: Array, missing: BoolArray | None, design: Assignment
) -> list[BoundWarning]:
    """Refuse columns that are the outcome in another form, and warn of those cut from it."""
    if missing is not None:
        known = np.flatnonzero(~missing)
        if len(known) < 2:
            return []
        design = replace(design, constraint=None)  # Only the strata and clusters are used.
        covariates, outcomes, design = covariates.among(known), outcomes[known], design.among(known)
    share, rank, names = _explained(covariates, outcomes, design)
    if share > _EXACT and rank < design.n_clusters - design.n_strata:
        _refuse(names, "the outcome, Y")

    cut = []
    for column in covariates.columns:
        if column.n_levels > 2:
            continue
        if design.cluster is not None and _has_the_cluster_means(column, outcomes, design):
            _refuse([column.name], "each cluster's mean of the outcome, Y")
        if _steps(column.values[:_FIRST_LOOK], outcomes[:_FIRST_LOOK]) is None:
            continue
        if (found := _steps(column.values, outcomes)) is None or len(outcomes) < _ENOUGH_ROWS:
            continue
        rises, moves = found
        if len(moves) and moves.all():
            _refuse([column.name], "the outcome, Y")
        # Groups that differ widely may not overlap either, but they leave a wide gap in Y.
        if moves.any() and rises[moves].min() <= 5 * np.median(rises):
            smaller = min(
                np.sum(column.values > column.values.min()),
                np.sum(column.values < column.values.max()),
            )
            cut += [column.name] * bool(smaller >= _ENOUGH_ROWS / 2)
    if not cut:
        return []
    return [
        BoundWarning(
            f"The covariates {show_some(cut)} change only where Y passes a threshold. They were "
            f"probably made from the outcome, and then the bound is not valid. {_ADVICE}"
        )
    ]


def _imbalance_warnings(covariates: Covariates, design: Assignment) -> list[BoundWarning]:
    """Warn of columns on which the arms differ more than the lottery allows.

    The limit is Bernstein's, with the lottery's own variance, so rare categories do not trip it.
    """
    log_odds = np.log(2 * sum(column.width for column in covariates.columns) / FALSE_ALARMS)
    stratum = design.to_clusters(np.arange(design.n_strata))
    chance, sizes = design.chance, design.to_clusters(design.sizes)
    spread = chance * (1 - chance) * sizes / np.maximum(sizes - 1, 1)
    jump = np.maximum(chance, 1 - chance) * (spread > 0)

    uneven = []
    for column in covariates.columns:
        totals = totals_of(column, design)
        rounding = 1e-9 * np.abs(totals).max() * np.sqrt(len(totals))
        totals = _centred(totals, stratum)
        third = (jump[:, None] * np.abs(totals)).max(axis=0) * log_odds / 3
        limit = third + np.sqrt(third**2 + 2 * log_odds * spread @ totals**2)
        if np.any(np.abs((design.assigned - chance) @ totals) > limit + rounding):
            uneven.append(column.name)
    if not uneven:
        return []
    return [
        BoundWarning(
            f"The arms differ far more than the lottery allows on the covariates "
            f"{show_some(uneven)}. They were probably measured after treatment, or the strata and "
            f"clusters are not as declared. Either makes the bound invalid. {_ADVICE}"
        )
    ]


def _refuse(names: list[Any], what: str) -> NoReturn:
    subject = f"Column {show_some(names)} of covariates is"
    if len(names) > 1:
        subject = f"Columns {show_some(names)} of covariates together make"
    raise ValueError(
        f"{subject} {what}, or a recoding of it. Adjusting for that would void the bound. {_ADVICE}"
    )


def _indicators(codes: IntArray, n_levels: int = 0) -> csr_array:
    shape = len(codes), n_levels or int(codes.max()) + 1
    return csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)), shape=shape)


def _centred(table: FloatArray, stratum: IntArray) -> FloatArray:
    if not stratum.any():
        return table - table.mean(axis=0)
    return table - (_indicators(stratum).T @ table / np.bincount(stratum)[:, None])[stratum]


def _explained(
    covariates: Covariates, target: Array, design: Assignment
) -> tuple[float, int, list[Any]]:
    """The share of ``target`` that the columns explain within strata, their rank, and which do."""
    stratum = design.to_units(design.to_clusters(np.arange(design.n_strata)))
    numbers = [column for column in covariates.columns if not column.n_levels]
    categories = [column for column in covariates.columns if column.n_levels]
    table = np.array([target, *(column.values for column in numbers)], dtype=float).T
    table -= table.mean(axis=0)
    scale = np.einsum("ij,ij->j", table, table)
    table = _centred(table, stratum)
    gram = table.T @ table
    if categories:
        levels = csr_array(hstack([_indicators(c.values, c.n_levels) for c in categories]))
        counts = _indicators(stratum).T @ levels
        means = csr_array(counts.multiply(1 / np.bincount(stratum)[:, None]))
        cross = levels.T @ table
        gram = np.block(
            [[gram, cross.T], [cross, (levels.T @ levels - counts.T @ means).toarray()]]
        )
        scale = np.r_[scale, levels.sum(axis=0)]
    scale = np.sqrt(np.where(scale > 0, scale, 1))
    gram = gram / scale / scale[:, None]
    if gram[0, 0] < 1e-11:
        return 0.0, 0, []

    variances, directions = np.linalg.eigh(gram[1:, 1:])
    kept = variances > 1e-11
    slopes = directions[:, kept] @ (gram[0, 1:] @ directions[:, kept] / variances[kept])
    columns = numbers + categories
    widths = np.array([column.width for column in columns])
    parts = np.maximum.reduceat(np.abs(slopes), np.cumsum(widths) - widths)
    names = [c.name for c, part in zip(columns, parts, strict=True) if part >= 0.05 * parts.max()]
    return float(gram[0, 1:] @ slopes / gram[0, 0]), int(kept.sum()), names


def _has_the_cluster_means(column: Column, outcomes: Array, design: Assignment) -> bool:
    sizes = design.cluster_totals(np.ones(len(outcomes)))
    ours, theirs = (design.cluster_totals(x - x.mean()) / sizes for x in (column.values, outcomes))
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    varies = theirs @ theirs > 1e-12 * outcomes.var() and len(sizes) > 3
    return bool(varies and (ours @ theirs) ** 2 > _EXACT * (ours @ ours) * (theirs @ theirs))


def _steps(values: Array, outcomes: Array) -> tuple[FloatArray, BoolArray] | None:
    """If ``values`` are a monotone function of the outcome: each rise in it, and if they move."""
    order = np.argsort(outcomes)
    rises, changes = np.diff(outcomes[order].astype(float)), np.diff(values[order])
    if changes[rises == 0].any() or ((changes > 0).any() and (changes < 0).any()):
        return None
    return rises[rises > 0], changes[rises > 0] != 0
