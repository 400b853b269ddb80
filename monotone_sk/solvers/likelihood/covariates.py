"""The columns z that the likelihood ratio adjusts for, with a row for each cluster."""

from __future__ import annotations

import numpy as np

from ..._typing import FloatArray, IntArray
from ...memory import check_memory
from ...tables.numbering import indicators
from ..regression import group_means, whitener
from .problem import LikelihoodProblem, UnsupportedError

CONTROLS_PER_COLUMN = 5
_TABLES_HELD = 4


def centred_totals(
    problem: LikelihoodProblem,
    units: IntArray,
    member: IntArray,
    group: IntArray,
    pools_strata: bool,
    max_memory_gb: float,
) -> FloatArray:
    """Each cluster's totals, less its size times the mean of a unit with its intercept."""
    given = [] if problem.covariates is None else [*problem.covariates.columns]
    if problem.covariates is not None and pools_strata:
        given += problem.covariates.absorbed  # Such as what the pairs were matched on.
    balance = () if problem.design.balance is None else problem.design.balance.T
    width = sum(column.width for column in given) + len(balance)
    check_memory(
        8 * _TABLES_HELD * len(group) * width,
        max_memory_gb,
        what=f"{width:,} columns of covariates for {len(group):,} units of randomization",
        advice="Keep the few that predict the outcome best",
    )
    sizes, kept = np.bincount(member).astype(float), [np.zeros((len(group), 0))]
    for values, n_levels in [(c.values, c.n_levels) for c in given] + [(b, 0) for b in balance]:
        if n_levels:
            totals = (indicators(member).T @ indicators(values[units], n_levels)).toarray()
        else:
            totals = np.bincount(member, values[units] - values[units].mean())[:, None]
        centred = (
            totals - sizes[:, None] * group_means(totals / sizes[:, None], group, sizes)[group]
        )
        # What is left of a sum that cancels must not pass for a covariate.
        spread = 1 if n_levels else np.ptp(values[units])
        kept.append(centred[:, (np.abs(centred).max(axis=0) > 1e-9 * spread) & (spread > 0)])
    return np.hstack(kept)


def check_width(columns: FloatArray, n_controls: int) -> None:
    """Past this limit the fit hides more variance than the correction for leverage restores."""
    most = n_controls // CONTROLS_PER_COLUMN
    if columns.shape[1] <= most:
        return
    norms = np.linalg.norm(columns, axis=0)
    if (rank := whitener(columns.T @ columns / np.outer(norms, norms)).shape[1]) > most:
        raise UnsupportedError(
            "There are too many covariates: with one for each category, and any that the design "
            f"balanced, they make {rank:,} columns, and {n_controls:,} units of randomization in "
            f"the reference arm support {most:,}. Keep the few that predict the outcome best, or "
            "combine them into one score that was fixed before treatment. PermutationBound takes "
            "more, and assumes that no unit was harmed."
        )
