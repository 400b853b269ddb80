"""Test whether the arms differ, on something fixed beforehand, by more than the design allows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .._typing import Array, BoolArray
from ..bentkus import bentkus_threshold
from ..design import Assignment
from ..design.constraints import Allocations, Balance
from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment
from ..tables.numbering import indicators

FALSE_ALARM = 1e-3
"""The nominal level of a check. Bentkus's tail bound makes the true one lower."""
ATTRITION_FALSE_ALARM = 0.01
_BINS = 8


def imbalance(
    design: Assignment, tables: Iterable[Array], level: float, sizes: Array | None = None
) -> Iterator[Array]:
    """For each column of each table: 1 if the treated have too much of it, -1 if too little, or 0.

    A table has a row for each cluster, summed over ``sizes`` units, by default all. Each column
    is compared with its mean within strata, in a two-sided test at ``level``.
    """
    constraint = design.constraint
    if isinstance(constraint, Balance):
        # Rerandomization makes no event likelier by more than 1 / acceptance.
        design, level = replace(design, constraint=None), level * constraint.acceptance
    if sizes is None:
        sizes = design.cluster_totals(np.ones(design.n_units))
    chance = design.chance
    spread, surprise = chance * (1 - chance), design.assigned - chance
    weigh, stratum = spread[None], np.zeros(1, dtype=int)
    if design.stratum is not None:
        weigh, stratum = indicators(design.stratum, weights=spread).T, design.stratum
    mass = np.maximum(weigh @ sizes, 1e-300)[:, None]
    if design.probabilities is None:
        spread = spread * design.to_clusters(design.sizes / np.maximum(design.sizes - 1, 1))

    for totals in tables:
        surplus = totals - sizes[:, None] * (weigh @ totals / mass)[stratum]
        excess, variance = surprise @ surplus, spread @ surplus**2
        beyond_rounding = np.abs(excess) - 1e-9 * np.abs(totals).max() * np.sqrt(len(totals))
        signs = np.sign(excess) * (beyond_rounding > 2 * np.sqrt(variance))
        for k in np.flatnonzero(signs):
            column = signs[k] * surplus[:, k] * (spread > 0)
            if isinstance(constraint, Allocations):
                others = np.einsum("ij,j", constraint.rows, column) - chance @ column
                signs[k] *= np.mean(np.abs(others) >= beyond_rounding[k]) <= level
            else:
                step = np.maximum(column * (1 - chance), -column * chance).max()
                limit = bentkus_threshold(variance[k], step, len(column), level / 2)
                signs[k] *= beyond_rounding[k] > limit
        yield signs


def attrition_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the arms lose clearly different shares of the outcomes that the claim is about."""
    if experiment.missing is None or experiment.missing_policy != "unaffected":
        return []
    found = _shares(experiment, experiment.missing, experiment.subgroup, ATTRITION_FALSE_ALARM)
    if found is None:
        return []
    return [
        BoundWarning(
            f"Outcomes are missing for {found[0]}. The {found[1]} lose a larger share than chance "
            'explains under this design. That speaks against missing="unaffected", and the bound '
            'may be too large. Use missing="worst", which assumes nothing about who is missing. '
            "For amounts, it needs max_outcome."
        )
    ]


def subgroup_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the subgroup is a clearly larger share of one arm."""
    subgroup = experiment.subgroup
    if subgroup is None or (found := _shares(experiment, subgroup, None, FALSE_ALARM)) is None:
        return []
    return [
        BoundWarning(
            f"The subgroup holds {found[0]}: a larger share of the {found[1]} than chance explains "
            "under this design. If treatment affected who is in it, the bound is not valid. Define "
            "it by what was recorded before treatment, and check the strata and clusters."
        )
    ]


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


def probability_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Test the calibration of the probabilities: in total, in slope, and in bins of their range."""
    design = experiment.design
    if design.probabilities is None or design.constraint is not None:
        return []
    chance, assigned = design.probabilities, design.assigned
    things = "units" if design.cluster is None else "clusters"
    spread, residual = chance * (1 - chance), assigned - chance
    slope = chance - spread @ chance / max(spread.sum(), 1e-300)
    edges = np.quantile(chance[:: len(chance) // 4096 + 1], np.arange(1, _BINS) / _BINS)
    part = np.searchsorted(edges, chance)
    excess = np.r_[residual.sum(), slope @ residual, np.bincount(part, residual)]
    variance = np.r_[spread.sum(), slope**2 @ spread, np.bincount(part, spread)]
    step = np.ones(len(excess))
    step[1] = np.abs(slope * np.maximum(chance, 1 - chance)).max()
    # The slope is what shows the chance of the arm received, so it gets most of the level.
    levels = FALSE_ALARM * np.r_[0.1, 0.8, np.full(len(excess) - 2, 0.1 / _BINS)]
    far = [
        k
        for k in np.flatnonzero(np.abs(excess) > 2 * np.sqrt(variance) + 1e-9)
        if abs(excess[k]) > bentkus_threshold(variance[k], step[k], len(chance), levels[k] / 2)
    ]
    if not far:
        return []
    found = f"{assigned.sum():,} {things} are treated, but their probabilities add up to "
    found += f"{chance.sum():,.1f}"
    if far[0] > 0:
        rows = slope > 0 if far[0] == 1 else part == far[0] - 2
        found = f"The probabilities do not fit X: {assigned[rows].sum():,} of the {things} with a "
        ends = dict.fromkeys(f"{end:.3g}" for end in (chance[rows].min(), chance[rows].max()))
        found += f"chance of {' to '.join(ends)} are treated, "
        found += f"against {chance[rows].sum():,.1f} expected"
    return [
        BoundWarning(
            f"{found}, which is too far off for chance. Wrong probabilities can make the bound too "
            "large. Give the chance of treatment for the untreated too. If the column holds the "
            "chance of the arm received, pass numpy.where(X, p, 1 - p). Also check that it is in "
            "the order of X, and that no rows were left out."
        )
    ]
