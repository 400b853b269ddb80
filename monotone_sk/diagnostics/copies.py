"""Refuse a graph or a subgroup that was made from the treatment or from the outcome."""

from __future__ import annotations

from itertools import product

import numpy as np

from .._typing import Array, BoolArray, FloatArray
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from ..network import unit_columns

_SUSPECT, CERTAIN = 8, 20
"""Among fewer units of randomization, a match is no surprise; or it may still be chance."""
_SAMPLE = 64
BEFOREHAND = "Use only what was recorded before treatment was assigned."


def graph_copy_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Raise if a column of the graph is X or Y, or warn if the experiment is too small to tell."""
    if (network := experiment.network) is None:
        return []
    roles = (
        ("treatment", experiment.treated, None),
        ("outcome", experiment.outcomes, experiment.known),
    )
    found = []
    for (name, column), (meaning, values, known) in product(unit_columns(network), roles):
        if network.tie_columns:
            known = ~np.isnan(column) if known is None else ~np.isnan(column) & known
        if known is not None:
            column, values = column[known], values[known]
        n_clusters = min(experiment.design.n_clusters, len(values))
        if n_clusters < _SUSPECT or (steps := monotone_steps(column, values)) is None:
            continue
        if steps[1].mean() < 0.9:  # Rounding may have merged a few neighbouring values.
            continue
        problem = (
            f"The {name} of graph is the {meaning}, perhaps in another coding. A graph that "
            "depends on the treatment or the outcomes can make the bound too large. Build it from "
            "only the columns that say where units are, or whom they know, as in table[['x', 'y']]."
        )
        n_unusual = len(values) - np.unique(values, return_counts=True)[1].max()
        found += _refuse_or_warn(problem, n_clusters >= CERTAIN and n_unusual > 1)
    return found[:1]


def _refuse_or_warn(problem: str, certain: bool) -> list[BoundWarning]:
    if certain:
        raise ValueError(problem)
    return [ValidityWarning(f"{problem} In so small a trial, the match may be chance.")]


def subgroup_copy_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Raise if the subgroup is X or Y, or their complement, and warn if it was cut from Y."""
    subgroup, outcomes = experiment.subgroup, experiment.all_outcomes
    if subgroup is None or outcomes is None:
        return []
    known = np.isfinite(outcomes)
    members, outcomes = subgroup[known], outcomes[known]
    two_valued = len(outcomes) and np.isin(outcomes, (outcomes.min(), outcomes.max())).all()
    for what, column, values, n_clusters in (
        ("treatment, X", subgroup, experiment.treated, experiment.design.n_clusters),
        ("outcome, Y", members, outcomes if two_valued else outcomes != 0, len(outcomes)),
    ):
        if len(values) and monotone_steps(column, values):
            problem = f"subgroup is the {what}, or its complement, which would void the bound."
            advice = "If Y is not defined outside the subgroup, make Y NaN there."
            return _refuse_or_warn(f"{problem} {BEFOREHAND} {advice}", n_clusters >= CERTAIN)
    # Beside 0/1 outcomes, the larger values outside are codes. So is a single value.
    if members.all() or np.isin(outcomes[members], (0, 1)).all() or not np.ptp(outcomes[~members]):
        return []
    return cut_warnings("The subgroup", members, outcomes)


def cut_warnings(subject: str, column: Array, outcomes: Array) -> list[BoundWarning]:
    """Warn if the column changes only where the outcome passes a threshold."""
    if len(outcomes) < CERTAIN or (steps := monotone_steps(column, outcomes)) is None:
        return []
    rises, moves = steps
    smaller = min(np.sum(column > column.min()), np.sum(column < column.max()))
    # Groups that differ widely may not overlap either, but they leave a wide interval empty.
    if rises[moves].min() > 5 * np.median(rises) or smaller < CERTAIN / 2:
        return []
    message = (
        f"{subject} changes only where Y passes a threshold. It was probably made from the "
        f"outcome, and then the bound is not valid. {BEFOREHAND}"
    )
    return [ValidityWarning(message)]


def monotone_steps(column: Array, values: Array) -> tuple[FloatArray, BoolArray] | None:
    """If the column is a monotone function of the values: each rise in them, and if it moves.

    Examples
    --------
    >>> monotone_steps(np.array([2, 1, 1, 2]), np.array([0, 5, 7, 0]))
    (array([5., 2.]), array([ True, False]))
    """
    # A few rows settle nearly every case. The extremes keep a rare value among them.
    few = np.r_[0 : len(values) : len(values) // _SAMPLE + 1, values.argmin(), values.argmax()]
    for rows in (few, slice(None)):
        order = np.argsort(values[rows])
        rises, changes = (np.diff(x[rows][order].astype(float)) for x in (values, column))
        if not changes.any() or changes[rises == 0].any() or changes.min() < 0 < changes.max():
            return None
    return rises[rises > 0], changes[rises > 0] != 0
