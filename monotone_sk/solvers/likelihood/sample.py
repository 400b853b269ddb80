"""Total the units by cluster, and work out all that depends on no tilt."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import BoolArray, FloatArray, IntArray
from ..regression import group_means, whitener
from .covariates import centred_totals, check_width
from .pooling import pool_strata, ratios_are_biased
from .problem import LikelihoodProblem, UnsupportedError

RIDGE = 0.25
"""The second derivative of the penalty |β|²/8, which keeps Φ finite if the arms do not overlap."""
_MOST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Arm:
    """The clusters of one arm. Outcomes and caps are measured from the controls' mean."""

    group: IntArray
    """Which intercept each one uses."""
    sizes: FloatArray
    loads: FloatArray
    """How many times the intercept counts: once for each unit, or once in all."""
    chance: FloatArray
    columns: FloatArray
    outcomes: FloatArray
    total_caps: FloatArray | None
    unit_caps: FloatArray | None
    """The largest cap of any one unit."""


class Clusters:
    """The clusters that can be compared: they hold a counted unit, and could be in either arm."""

    def __init__(self, problem: LikelihoodProblem, max_memory_gb: float) -> None:
        design, chance = problem.design, problem.chance
        sizes = design.cluster_totals(problem.counted.astype(float))
        present = (sizes > 0) & (chance > 0) & (chance < 1)
        intercept, small = np.zeros(1, dtype=int), np.zeros(1, dtype=bool)
        if design.probabilities is None:
            intercept, small = pool_strata(design, present)
        group = design.to_clusters(intercept) + 1
        # Where nobody was treated there is no θ to bound, and the intercept would be infinite.
        compared = np.bincount(group, present & design.assigned) > 0
        present &= compared[group]
        rows = np.flatnonzero(present)
        group = (np.cumsum(compared) - 1)[group[rows]]
        sizes, chance, assigned = sizes[rows], chance[rows], design.assigned[rows]
        if (n_controls := np.count_nonzero(~assigned)) < 2:
            raise UnsupportedError(
                f"Only {n_controls} unit(s) of randomization in the reference arm can be compared "
                "with the other arm, and a variance takes two. For a bound that holds at any "
                'size, use AutoBound(assumption="untreated", exact=True).'
            )
        self.is_capped = problem.caps is not None and design.cluster is None
        """The bound allows for one unit at its cap, but not for a whole cluster there."""
        self.n_groups = int(group.max()) + 1
        pooled = design.to_clusters(small)[rows]
        self.pools_strata = (
            design.stratum is not None and len(np.unique(design.stratum[rows][pooled])) > 1
        )

        # From here on, every vector has an entry for each counted unit, or for each of the rows.
        units = np.flatnonzero(problem.counted & design.to_units(present))
        member = design.to_units(np.cumsum(present) - 1)[units]
        odds = chance / (1 - chance)
        columns = centred_totals(problem, units, member, group, self.pools_strata, max_memory_gb)
        check_width(columns, int(n_controls))
        loads, centres = sizes, group[member]
        if ratios_are_biased(group, sizes, chance):
            # A mean per cluster has no such bias. One slope for all strata then allows for size.
            loads, centres = np.ones(len(rows)), np.zeros_like(member)
            columns = np.column_stack([columns, sizes - group_means(sizes, group)[group]])
        columns /= np.sqrt((np.square(columns) * (odds / (1 - chance))[:, None]).max(axis=0))

        # The fit absorbs this shift, which keeps the digits of the differences that count.
        mean = group_means(problem.outcomes[units], centres, (odds * ~assigned)[member])[centres]
        self.scale, *totals = _scaled_totals(problem, units, member, mean)

        def arm(inside: BoolArray) -> Arm:
            fields = group, sizes, loads, chance, columns, *totals
            return Arm(*(None if field is None else field[inside] for field in fields))  # type: ignore[arg-type]

        self.treated, self.controls = arm(assigned), arm(~assigned)

        # Sampling without replacement from a stratum that has no intercept of its own.
        finite = np.where(
            pooled, design.to_clusters(design.sizes / np.maximum(design.sizes - 1, 1))[rows], 1
        )
        own, whole, self.residuals = _leverages(self.controls)
        self.most_leverage = float(whole.max())
        self.inflation = finite[~assigned] * (1 - own) / (1 - whole) ** 2
        """a, which is HC2 for the intercepts and HC3 for the covariates."""

        # A cluster's share of the variance goes by its weight, so few may carry most of it.
        weight = odds / (1 - chance) * sizes**2
        self.n_effective = round((weight @ (1 - chance)) ** 2 / (weight**2 @ (1 - chance)), 6)
        weight = weight[~assigned]
        satterthwaite = weight.sum() ** 2 / (weight**2 / (1 - whole)).sum()
        self.freedom = max(min(float((1 - whole).sum()), satterthwaite), 1.0)


def _scaled_totals(
    problem: LikelihoodProblem, units: IntArray, member: IntArray, mean: FloatArray
) -> tuple[float, FloatArray, FloatArray | None, FloatArray | None]:
    """A scale, and on it the last three fields of an `Arm`."""
    outcomes, rounding = problem.outcomes[units] - mean, 1e-14 * np.abs(mean).max()
    outcomes[np.abs(outcomes) <= rounding] = 0
    scale = float(np.abs(outcomes).max())
    if problem.caps is None:
        return scale or 1, np.bincount(member, outcomes) / (scale or 1), None, None
    caps = np.maximum(problem.caps[units] - mean, outcomes)
    scale = scale or (float(caps.max()) if caps.max() > rounding else 1)
    largest = np.full(member.max() + 1, -np.inf)
    np.maximum.at(largest, member, caps)
    totals = np.bincount(member, outcomes), np.bincount(member, caps)
    return scale, totals[0] / scale, totals[1] / scale, largest / scale


def _leverages(controls: Arm) -> tuple[FloatArray, FloatArray, FloatArray]:
    """In the weighted ridge regression: the intercepts' leverage, all of it, and the residuals."""
    group, loads = controls.group, controls.loads
    variance = controls.chance / (1 - controls.chance) ** 2
    weight = variance * loads**2
    table = np.column_stack([controls.columns, controls.outcomes]) / loads[:, None]
    table -= group_means(table, group, weight)[group]
    table *= np.sqrt(weight)[:, None]
    columns, outcomes = table[:, :-1], table[:, -1]
    basis = columns @ whitener(columns.T @ columns + RIDGE * np.eye(columns.shape[1]))
    own = weight / np.bincount(group, weight)[group]
    whole = own + np.einsum("ij,ij->i", basis, basis)
    residuals = outcomes - basis @ (outcomes @ basis)
    return np.minimum(own, _MOST_LEVERAGE), np.minimum(whole, _MOST_LEVERAGE), residuals
