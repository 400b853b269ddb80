"""Refuse a graph that was built from a column of the treatment or of the outcome."""

from __future__ import annotations

from itertools import product

import numpy as np

from .._typing import Array
from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment
from ..network import unit_columns

_SUSPECT, _CERTAIN = 8, 20
"""Among fewer draws, a match is no surprise; or it may still be chance."""
_SAMPLE = 64


def copy_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Raise if a column of the graph is X or Y, or warn if the experiment is too small to tell."""
    network, design = experiment.network, experiment.design
    if network is None:
        return []
    roles = (
        ("treatment", experiment.treated, None),
        ("outcome", experiment.outcomes, experiment.missing),
    )
    found = []
    for (name, column), (meaning, values, gaps) in product(unit_columns(network), roles):
        if network.tie_columns:
            gaps = np.isnan(column) if gaps is None else np.isnan(column) | gaps
        if gaps is not None:
            column, values = column[~gaps], values[~gaps]
        n_draws = min(design.n_clusters, len(values))
        if n_draws < _SUSPECT or not is_recoding(column, values):
            continue
        problem = (
            f"The {name} of graph is the {meaning}, perhaps in another coding. A graph that "
            "depends on the treatment or the outcomes can make the bound too large. Build it from "
            "only the columns that say where units are, or whom they know, as in table[['x', 'y']]."
        )
        n_unusual = len(values) - np.unique(values, return_counts=True)[1].max()
        if n_draws >= _CERTAIN and n_unusual > 1:
            raise ValueError(problem)
        found.append(BoundWarning(f"{problem} With so few draws, the match may be chance."))
    return found[:1]


def is_recoding(column: Array, values: Array) -> bool:
    """Whether one column is the other on a new scale, rising or falling. Neither may have gaps.

    Examples
    --------
    >>> is_recoding(np.array([2, 1, 1, 2]), np.array([False, True, True, False]))
    True
    """
    # A few rows settle nearly every case. The extremes keep a rare value among them.
    few = np.append(
        np.arange(0, len(values), len(values) // _SAMPLE + 1), [values.argmin(), values.argmax()]
    )
    return _moves_with(column[few], values[few]) and _moves_with(column, values)


def _moves_with(column: Array, values: Array) -> bool:
    order = np.argsort(values)
    steps, rises = np.diff(column[order].astype(float)), values[order[1:]] != values[order[:-1]]
    if not rises.any() or steps[~rises].any() or steps.min() < 0 < steps.max():
        return False
    # Rounding may have merged a few neighbouring values.
    return bool(np.count_nonzero(steps) >= 0.9 * np.count_nonzero(rises))
