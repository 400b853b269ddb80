"""Move the effect towards the units where it removes the most evidence (Frank-Wolfe steps).

The patterns rank units by the straight statistic. Pairs, high leverage and unequal arms make the
bent one's gradient differ from that, and it changes as θ does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._typing import FloatArray
from .fisher import FisherTest
from .patterns import Donors, Pattern, fill

MOST_UNITS = 20_000
_ROUNDS = 8
_STEPS = np.array([[1], [0.4], [0.12]])
_PROGRESS = 0.01
"""A smaller fall in the margin, which is in about standard errors, counts as none."""


def descend(
    test: FisherTest, outcomes: FloatArray, room: FloatArray, whole: bool, start: FloatArray
) -> Pattern | None:
    """A path to a θ with the effect of ``start`` and less evidence, if one is found."""
    taken, found = np.clip(outcomes - start, 0, room), None
    if not (amount := taken.sum()):
        return None
    [best] = test.margins(test.adjustment.residuals((outcomes - taken)[None]))
    for _ in range(_ROUNDS):
        order = np.argsort(-_gradient(test, outcomes - taken), kind="stable")
        donors, now = Donors(outcomes, order, room[order], whole), taken[order]
        # The gradient is local, so one of the two targets limits what more each unit gives.
        near = np.minimum(donors.room, now + 2 * (now @ now) / amount)
        moves = np.vstack([_STEPS * (fill(most, amount) - now) for most in (donors.room, near)])
        trials = np.empty_like(moves)
        trials[:, order] = [donors.rounded(now + move) for move in moves]
        margins = test.margins(test.adjustment.residuals(outcomes - trials))
        if margins.min() > best - _PROGRESS:
            break
        best, taken = margins.min(), trials[margins.argmin()]
        donors = replace(donors, room=taken[order])
        found = donors.pattern(donors.even)
    return found


def _gradient(test: FisherTest, theta: FloatArray) -> FloatArray:
    """Of the margin in θ, up to a factor, with a normal critical value. It is only a guide."""
    sample, z = test.adjustment.sample, -ndtri(test.alpha)
    centred = scores = test.scorer(test.adjustment.residuals(theta), z)
    if sample.design.probabilities is None:
        stratum = np.zeros(len(scores), dtype=int) if sample.stratum is None else sample.stratum
        centred = scores - np.bincount(stratum, scores)[stratum] / np.bincount(stratum)[stratum]
    # Each cluster's chance of treatment, among the assignments at the critical value.
    pull = sample.chance * (1 - sample.chance) * test.scorer.factor * centred
    chance = np.clip(sample.chance + z * pull / (np.sqrt(pull @ centred) or 1), 0, 1)
    return test.adjustment.weights((sample.assigned - chance) * test.scorer.slopes(scores))
