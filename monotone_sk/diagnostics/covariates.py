"""Find the covariates that treatment may have affected. Adjusting for one voids the bound."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.special import betainc

from .._typing import Array
from ..design import Assignment
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.covariates import Covariates, totals_of
from ..inputs.experiment import Experiment
from ..tables.numbering import indicators
from ..tables.predictors import Column
from ..tables.wording import show, show_some
from .balance import FALSE_ALARM, imbalance
from .copies import BEFOREHAND, CERTAIN, cut_warnings, monotone_steps

_EXACT = 1 - 1e-8
_MOSTLY = 0.9


def covariate_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Refuse covariates that are the treatment or the outcome, and warn of those near one."""
    covariates, design = experiment.covariates, experiment.design
    if covariates is None or not covariates.columns:
        return []
    treated = experiment.treated
    share, left, rank, names = _explained(covariates, treated, design, "the treatment, X")
    found = _outcome_warnings(covariates, experiment)
    # Each column is tested by itself, and then all together by the F test of that regression.
    level = FALSE_ALARM / sum(column.width for column in covariates.columns)
    signs = imbalance(design, (totals_of(column, design) for column in covariates.columns), level)
    uneven = [c.name for c, sign in zip(covariates.columns, signs, strict=True) if sign.any()]
    jointly = share >= _MOSTLY and betainc(left / 2, rank / 2, 1 - share) <= FALSE_ALARM**2
    if uneven or jointly:
        message = (
            "The arms differ far more than the design allows on the covariates "
            f"{show_some(uneven or names)}. They were probably measured after treatment, or the "
            f"strata and clusters are not as declared. Either makes the bound invalid. {BEFOREHAND}"
        )
        found.append(ValidityWarning(message))
    return found


def _outcome_warnings(covariates: Covariates, experiment: Experiment) -> list[BoundWarning]:
    """Refuse columns that are the outcome in another form, and warn of those cut from it."""
    outcomes, design = experiment.outcomes, replace(experiment.design, constraint=None)
    if experiment.known is not None:
        if len(known := np.flatnonzero(experiment.known)) < 2:
            return []
        covariates, outcomes, design = covariates.among(known), outcomes[known], design.among(known)
    _explained(covariates, outcomes, design, "the outcome, Y")
    found = []
    for column in (column for column in covariates.columns if column.n_levels <= 2):
        if design.cluster is not None and _has_the_cluster_means(column, outcomes, design):
            _refuse([column.name], "each cluster's mean of the outcome, Y")
        steps = len(outcomes) >= CERTAIN and monotone_steps(column.values, outcomes)
        if steps and steps[1].all():
            _refuse([column.name], "the outcome, Y")
        found += cut_warnings(f"The covariate {show(column.name)}", column.values, outcomes)
    return found


def _refuse(names: list[Any], what: str) -> NoReturn:
    subject = f"Column {show_some(names)} of covariates is"
    if len(names) > 1:
        subject = f"Columns {show_some(names)} of covariates together make"
    raise ValueError(
        f"{subject} {what}, or a recoding of it, which would void the bound. {BEFOREHAND}"
    )


def _explained(
    covariates: Covariates, target: Array, design: Assignment, what: str
) -> tuple[float, int, int, list[Any]]:
    """Regress ``target`` on the columns within strata, and refuse an exact fit.

    Returns the share explained, the residual and the fitted degrees of freedom, and the columns
    that matter.
    """
    stratum = design.to_units(design.to_clusters(np.arange(design.n_strata)))
    numbers = [column for column in covariates.columns if not column.n_levels]
    categories = [column for column in covariates.columns if column.n_levels]
    table = np.array([target, *(column.values for column in numbers)], dtype=float).T
    table -= table.mean(axis=0)
    scale = np.einsum("ij,ij->j", table, table)
    if design.stratum is not None:
        table -= (indicators(stratum).T @ table / np.bincount(stratum)[:, None])[stratum]
    gram = table.T @ table
    if categories:
        levels = csr_array(hstack([indicators(c.values, c.n_levels) for c in categories]))
        counts = indicators(stratum).T @ levels
        means = csr_array(counts.multiply(1 / np.bincount(stratum)[:, None]))
        cross = levels.T @ table
        gram = np.block(
            [[gram, cross.T], [cross, (levels.T @ levels - counts.T @ means).toarray()]]
        )
        scale = np.r_[scale, levels.sum(axis=0)]
    scale = np.sqrt(np.where(scale > 0, scale, 1))
    gram = gram / scale / scale[:, None]
    if gram[0, 0] < 1e-11:
        return 0.0, 0, 0, []

    variances, directions = np.linalg.eigh(gram[1:, 1:])
    kept = variances > 1e-11
    slopes = directions[:, kept] @ (gram[0, 1:] @ directions[:, kept] / variances[kept])
    columns = numbers + categories
    widths = np.array([column.width for column in columns])
    parts = np.maximum.reduceat(np.abs(slopes), np.cumsum(widths) - widths)
    names = [c.name for c, part in zip(columns, parts, strict=True) if part >= 0.05 * parts.max()]
    rank = int(kept.sum())
    left = design.n_clusters - design.n_strata - rank
    # With nothing left they would fit anything, and the bound refuses so many.
    share = float(gram[0, 1:] @ slopes / gram[0, 0]) if left > 0 else 0.0
    if share > _EXACT:
        _refuse(names, what)
    return share, left, rank, names


def _has_the_cluster_means(column: Column, outcomes: Array, design: Assignment) -> bool:
    sizes = design.cluster_totals(np.ones(len(outcomes)))
    ours, theirs = (design.cluster_totals(x - x.mean()) / sizes for x in (column.values, outcomes))
    ours, theirs = ours - ours.mean(), theirs - theirs.mean()
    varies = theirs @ theirs > 1e-12 * outcomes.var() and len(sizes) > 3
    return bool(varies and (ours @ theirs) ** 2 > _EXACT * (ours @ ours) * (theirs @ theirs))
