"""Read ``probabilities``: an independent coin flip for each unit or cluster."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import BoolArray, FloatArray
from ..design import Assignment
from ..design.partitions import value_of_each
from ..exceptions import BoundWarning
from ..tables.columns import locate
from ..tables.wording import show, show_some
from .assignment import read_clusters
from .values import read_amounts

_SURPRISE = np.log(4e4)
"""An honest experiment passes this with a chance of at most 1 in 10,000."""


def read_coin_flips(
    treated: BoolArray, probabilities: Any, strata: Any, clusters: Any
) -> tuple[Assignment, list[BoundWarning]]:
    """Check that ``treated`` could have come from these coin flips, and describe both."""
    if strata is not None:
        raise ValueError(
            "probabilities and strata declare two different designs. If a fixed number were "
            "treated in each stratum, pass strata= alone. If each unit or cluster had its own "
            "coin flip, pass probabilities= alone."
        )
    n_units = len(treated)
    if np.ndim(probabilities) == 0:
        probabilities = np.full(n_units, probabilities)
    chance = read_amounts("probabilities", probabilities, n_units).astype(float, copy=False)
    if (above := chance > 1).any():
        raise ValueError(
            f"probabilities has {show_some(np.unique(chance[above]))} "
            f"({locate(probabilities, above)}), but a chance is from 0 to 1. Divide percentages "
            "by 100, and give the chance itself, not a weight."
        )
    if (impossible := chance == ~treated).any():
        raise ValueError(
            f"probabilities contradicts X {locate(probabilities, impossible)}: a unit with chance "
            "0 is treated, or one with chance 1 is not. Give each unit's chance of treatment, "
            "and let X be what the coin flips assigned, not what the units took up."
        )
    groups, assigned = read_clusters(treated, clusters)
    if groups is not None:
        chance, mixed = value_of_each(groups, chance)
        if mixed.size:
            raise ValueError(
                f"probabilities varies within cluster {show(groups.names[mixed[0]])}, but a "
                "cluster has one coin flip. Give every member its cluster's chance."
            )
    design = replace(
        Assignment.complete(assigned),
        cluster=None if groups is None else groups.codes,
        probabilities=chance,
    )
    return design, _doubts(design)


def _doubts(design: Assignment) -> list[BoundWarning]:
    """Warn if the number treated is far from its mean: in all, or among the likelier draws."""
    chance, assigned = design.chance, design.assigned
    draws = "units" if design.cluster is None else "clusters"
    likelier = chance > chance.mean()
    if _too_far(chance, assigned):
        found = f"{assigned.sum():,} {draws} are treated, but their probabilities add up to "
        found += f"{chance.sum():,.1f}"
    elif _too_far(chance[likelier], assigned[likelier]):
        found = f"The probabilities do not fit X: {assigned[likelier].sum():,} of the {draws} with "
        found += f"a chance above the mean are treated, against {chance[likelier].sum():,.1f} due"
    else:
        return []
    return [
        BoundWarning(
            f"{found}, which is too far off for chance. Wrong probabilities can make the bound "
            "too large. Check that they are the chances of treatment, also for the untreated, "
            "that they are in the order of X, and that no rows were left out."
        )
    ]


def _too_far(chance: FloatArray, assigned: BoolArray) -> bool:
    """By Bennett's inequality."""
    variance = float(chance @ (1 - chance))
    off = abs(np.count_nonzero(assigned) - float(chance.sum()))
    surprise = (variance + off) * float(np.log1p(off / max(variance, 1e-290))) - off
    return surprise > _SURPRISE
