"""Test whether the arms differ, on something fixed beforehand, by more than the design allows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._typing import Array, BoolArray, FloatArray
from ..bentkus import bentkus_threshold
from ..design import Assignment
from ..design.constraints import Allocations, Balance
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from ..tables.numbering import indicators

FALSE_ALARM = 1e-3
"""The chance that a check warns of a sound experiment."""
ATTRITION_FALSE_ALARM = 0.01
SEED = 8_675_140_841_022
"""Not one that a user's own randomization is likely to have had."""
_MOST_CELLS = 10**7
"""Redrawn assignments times clusters."""


def imbalance(
    design: Assignment, tables: Iterable[Array], level: float, sizes: Array | None = None
) -> Iterator[Array]:
    """For each column of each table: 1 if the treated have too much of it, -1 if too little, or 0.

    A table has a row for each cluster, summed over ``sizes`` units, by default all. Each column
    is compared with its mean within strata, in a randomization test at ``level / 2`` on each side.
    """
    constraint = design.constraint
    if isinstance(constraint, Balance):
        # Rerandomization makes no event likelier by more than 1 / acceptance.
        design, level = replace(design, constraint=None), level * constraint.acceptance
    if sizes is None:
        sizes = design.cluster_totals(np.ones(design.n_units))
    chance = design.chance
    spread, surprise = chance * (1 - chance), design.assigned - chance
    weigh = spread[None] if design.stratum is None else indicators(design.stratum, 0, spread).T
    stratum = slice(None) if design.stratum is None else design.stratum
    mass = np.maximum(weigh @ sizes, 1e-300)[:, None]
    if design.probabilities is None:
        spread = spread * design.to_clusters(design.sizes / np.maximum(design.sizes - 1, 1))

    for totals in tables:
        surplus = totals - sizes[:, None] * (weigh @ totals / mass)[stratum]
        excess, variance = surprise @ surplus, spread @ surplus**2
        beyond_rounding = np.abs(excess) - 1e-9 * np.abs(totals).max() * np.sqrt(len(totals))
        # Few columns come near the normal limit, which few clusters can put a little too far out.
        signs = np.sign(excess) * (beyond_rounding > -0.8 * ndtri(level / 2) * np.sqrt(variance))
        for k in np.flatnonzero(signs):
            column = signs[k] * surplus[:, k] * (spread > 0)
            signs[k] *= _is_rare(design, column, beyond_rounding[k], variance[k], level / 2)
        yield signs


def _is_rare(
    design: Assignment, column: FloatArray, excess: float, variance: float, level: float
) -> bool:
    """Whether the treated total is this far above its mean with a chance of ``level`` at most."""
    chance = design.chance
    total = chance @ column + excess
    if isinstance(design.constraint, Allocations):
        return bool(np.mean(np.einsum("ij,j", design.constraint.rows, column) >= total) <= level)
    step = np.maximum(column * (1 - chance), -column * chance).max()
    if excess > bentkus_threshold(variance, step, len(column), level):
        return True
    # That tail bound is quick, but alone it would miss much that a test by cluster finds.
    if (n_draws := min(int(50 / level), _MOST_CELLS // len(column))) >= 10 / level:
        draws = design.draws(np.random.default_rng(SEED), n_draws)
        n_beyond = sum(int(np.sum(batch @ column >= total)) for batch in draws)
        return 1 + n_beyond <= level * (1 + n_draws)
    # Cornish and Fisher's quantile, at the greatest skewness that steps of this size can give.
    z = -ndtri(level)
    return bool(excess > z * np.sqrt(variance) + step * (z**2 - 1) / 6)


def attrition_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the arms lose clearly different shares of the outcomes that the claim is about."""
    if experiment.missing is None or experiment.missing_policy != "unaffected":
        return []
    found = _shares(experiment, experiment.missing, experiment.subgroup, ATTRITION_FALSE_ALARM)
    if found is None:
        return []
    message = (
        f"Outcomes are missing for {found[0]}. The {found[1]} lose a larger share than chance "
        'explains under this design. That speaks against missing="unaffected", and the bound may '
        'be too large. Use missing="worst", which assumes nothing about who is missing; for '
        "amounts, it needs max_outcome. If treatment can only make an outcome likelier to be seen, "
        'or only less likely, use AutoBound(assumption="untreated", missing="monotone").'
    )
    return [ValidityWarning(message)]


def subgroup_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the subgroup is a clearly larger share of one arm."""
    subgroup = experiment.subgroup
    if subgroup is None or (found := _shares(experiment, subgroup, None, FALSE_ALARM)) is None:
        return []
    message = (
        f"The subgroup holds {found[0]}: a larger share of the {found[1]} than chance explains "
        "under this design. If treatment affected who is in it, the bound is not valid. Define it "
        "by what was recorded before treatment, and check the strata and clusters."
    )
    return [ValidityWarning(message)]


def _shares(
    experiment: Experiment, flags: BoolArray, among: BoolArray | None, level: float
) -> tuple[str, str] | None:
    """If the flagged share of these units differs by arm: the counts, and the arm with more."""
    design, treated = experiment.design, experiment.treated
    among = np.ones(len(flags), dtype=bool) if among is None else among
    totals, sizes = (design.cluster_totals(x.astype(float)) for x in (flags, among))
    if not (sign := next(imbalance(design, [totals[:, None]], level, sizes))[0]):
        return None
    counts = [f"{flags[arm].sum():,} of {among[arm].sum():,}" for arm in (treated, ~treated)]
    arm = "treated" if sign > 0 else "untreated"
    return f"{counts[0]} treated units and {counts[1]} untreated ones", arm
