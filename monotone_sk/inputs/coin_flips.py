"""Read ``probabilities``: an independent coin flip for each unit or cluster."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import BoolArray
from ..design import Assignment
from ..design.partitions import value_of_each
from ..tables.columns import locate
from ..tables.wording import show, show_some
from .assignment import read_clusters
from .values import read_amounts


def read_coin_flips(
    treated: BoolArray, probabilities: Any, strata: Any, clusters: Any
) -> Assignment:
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
    return replace(
        Assignment.complete(assigned),
        cluster=None if groups is None else groups.codes,
        probabilities=chance,
    )
