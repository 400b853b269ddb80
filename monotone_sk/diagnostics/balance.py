"""Test whether the arms differ, on something fixed beforehand, by more than the design allows."""

from __future__ import annotations

import numpy as np

from .._typing import BoolArray, FloatArray
from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment
from ..solvers.bentkus import bentkus_threshold

_FALSE_ALARMS = 0.01
_SURPRISE = np.log(4e4)
"""An honest experiment passes this with a chance of at most 1 in 10,000."""


def attrition_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the arms lose clearly different shares.

    If the same units are missing under every assignment, each cluster's surplus of gaps is fixed,
    and the design gives the mean and variance of the treated clusters' total.
    """
    if experiment.missing is None or experiment.missing_policy != "unaffected":
        return []
    design, missing, treated = experiment.design, experiment.missing, experiment.treated
    chance = design.chance
    spread = chance * (1 - chance)
    gaps, sizes = map(design.cluster_totals, (missing.astype(float), np.ones(len(missing))))
    usual = design.stratum_totals(spread * gaps) / np.maximum(
        design.stratum_totals(spread * sizes), 1e-300
    )
    surplus = np.where(spread > 0, gaps - sizes * design.to_clusters(usual), 0)
    excess = float((design.assigned - chance) @ surplus)
    variances = design.stratum_totals(spread * surplus**2)
    if design.probabilities is None:
        variances *= design.sizes / np.maximum(design.sizes - 1, 1)
    surplus *= np.sign(excess)
    step = np.maximum(surplus * (1 - chance), -surplus * chance).max()
    limit = bentkus_threshold(variances.sum(), step, design.n_clusters, _FALSE_ALARMS / 2)
    if abs(excess) <= limit + 1e-9 * len(missing):
        return []

    lost = [f"{missing[arm].sum():,} of {arm.sum():,}" for arm in (treated, ~treated)]
    return [
        BoundWarning(
            f"Outcomes are missing for {lost[0]} treated units and {lost[1]} untreated ones. The "
            f"{'treated' if excess > 0 else 'untreated'} lose a larger share than chance explains "
            'under this design. That speaks against missing="unaffected", and the bound may be '
            'too large. Use missing="worst", which assumes nothing about who is missing. '
            "For amounts, it needs max_outcome."
        )
    ]


def probability_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the number treated is far from its mean: in all, or among the likelier draws."""
    design = experiment.design
    if design.probabilities is None:
        return []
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
