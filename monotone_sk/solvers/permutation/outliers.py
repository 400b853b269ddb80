"""Patterns for data in which a few outcomes or covariates dwarf the rest.

A huge outcome sets the scale, so the other scores are hardly tilted, and it matters again how
thinly the effect is spread over them. It also has most of the slack, so the usual patterns spend
the effect on it, where that removes no evidence.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.special import ndtri

from ..._typing import BoolArray, FloatArray
from .fisher import FisherTest
from .patterns import AffectedUnits, Pattern, order_by, patterns, take_in_turn

_FAR = 10
"""So many median deviations out, a residual is no ordinary one."""
_SWAMPING = 50
"""Outliers that multiply the scale by this are where an optimiser has beaten the search."""
_N_HIGH_LEVERAGE = 4
_LEAST_REACH = 0.2
"""A unit that can move the fit by a smaller share of the residuals' norm adds little variance."""


def outlier_patterns(
    test: FisherTest, weights: FloatArray, everybody: AffectedUnits, amount: float
) -> Iterator[Pattern]:
    """Paths that are worth testing at this ``amount`` of effect. Most data have none."""
    adjustment, sample = test.adjustment, test.adjustment.sample
    outcomes, slack = everybody.outcomes, everybody.slack
    residuals = adjustment.residuals(outcomes)
    distance, far = _distances(test, residuals)
    # Once a score is at its cap, lowering that cluster changes nothing.
    capped = test.scorer.slopes(test.scorer(residuals, -ndtri(test.alpha))) == 0
    held = capped | far
    slacks = [slack * ~sample.to_units(held)]
    if held.any():
        # Hold the outliers fixed, and run the usual patterns on the rest. An outlier may also be
        # the effect itself, so next hold only those that this amount cannot bring back.
        others = [held & (distance > amount)]
        # In a small stratum, one settles its neighbours' arms wherever the statistic is large.
        if sample.stratum is not None:
            others.append(np.isin(sample.stratum, sample.stratum[held]))
        slacks += [slack * ~sample.to_units(o) for o in others if o.any() and (o != held).any()]
        yield from patterns(adjustment, weights, outcomes, slacks, everybody.whole, test.alpha)

        # Give equal parts to the k lowest treated clusters, or the k highest. With most treated, a
        # few deep parts are accepted once the chance that one of them is untreated passes α.
        rising, parts = order_by(residuals), np.empty_like(residuals)
        counts = np.r_[1:5, np.geomspace(6, max(sample.assigned.sum(), 6), 6).round()]
        for each, order in product(slacks, [rising, rising[::-1]]):
            totals = sample.totals(free := each * sample.treated)
            # A part that no cluster has the slack for would only repeat a pattern.
            for k in np.unique(counts[counts * totals.max() > amount]):
                parts[order] = take_in_turn(np.minimum(totals[order], amount / k), amount)
                yield everybody.towards(free * sample.to_units(parts / totals.clip(1e-300)))

    # Lowering a unit of high leverage, in either arm, turns the slopes, and so adds noise to every
    # residual. That is of second order, so neither its weight nor the gradient shows it.
    reach = np.minimum(slack, amount) * np.sqrt(adjustment.leverages() * len(slack) / len(held))
    able = np.flatnonzero(reach > _LEAST_REACH * np.linalg.norm(residuals[~held]))
    rest = slacks[0] * sample.treated
    for unit in able[np.argsort(-reach[able])[:_N_HIGH_LEVERAGE]]:
        # It takes all the effect or a third, and the treated share what is left.
        for part in np.unique(np.minimum(slack[unit], [amount / 3, amount])):
            taken = rest * ((amount - part) / max(rest.sum() - rest[unit], amount))
            taken[unit] = part
            yield everybody.towards(taken)


def is_swamped(test: FisherTest, theta: FloatArray, slack: FloatArray) -> bool:
    """Whether a few residuals of θ set a scale at which the others are not tilted at all."""
    residuals = test.adjustment.residuals(theta)
    distance, far = _distances(test, residuals)
    # Only high residuals set the scale. Rare events do so harmlessly: the zeros have no slack.
    swamping = np.linalg.norm(distance[far & (residuals > 0)])
    has_slack = np.median(test.adjustment.sample.totals(slack)[~far]) > 0
    return bool(has_slack and swamping > _SWAMPING * np.linalg.norm(distance[~far]) > 0)


def _distances(test: FisherTest, residuals: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Each residual's distance from the median, and whether it outweighs all the ordinary ones."""
    distance, chance = np.abs(residuals - np.median(residuals)), test.adjustment.sample.chance
    # The median is of distinct values, since most may be tied. Times the root, it is about the
    # standard error that the statistic would have without the outliers.
    limit = np.median(np.unique(distance)) * max(_FAR, np.sqrt(chance @ (1 - chance)))
    # Skewed outcomes have a far larger one, which comes from those within that limit.
    error = np.sqrt((chance * (1 - chance)) @ np.square(distance * (distance <= limit)))
    return distance, distance > max(limit, error)
