"""Move the effect towards the units where it removes the most evidence (Frank-Wolfe steps).

The patterns rank units by the untilted statistic. Pairs, high leverage and unequal arms make the
tilted one's gradient differ from that, and it changes as θ does.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..._typing import FloatArray
from ..regression import group_means
from .fisher import FisherTest, tolerance
from .patterns import AffectedUnits, Pattern, order_by, take_in_turn

_STEPS = np.array([1, 0.4, 0.12])
"""The shares of the way to a target that are tried."""
_MANY_UNITS = 20_000


def descend(
    test: FisherTest, everybody: AffectedUnits, start: FloatArray, at_zero: float
) -> Pattern | None:
    """A path to a θ with the effect of ``start`` and less evidence, if one is found.

    ``at_zero`` is the margin of θ = Y. The steps go on for as long as they lower the margin.
    """
    outcomes, slack, least = everybody.outcomes, everybody.slack, tolerance(at_zero)
    taken, found = np.clip(outcomes - start, 0, slack), None
    if not (amount := taken.sum()):
        return None
    [best] = test.margins_of([outcomes - taken])
    while True:
        order = order_by(-(gradient := _gradient(test, outcomes - taken)))
        affected, now = AffectedUnits(outcomes, order, slack[order], everybody.whole), taken[order]
        # One target uses up the slack of the steepest units. The gradient is only local, so the
        # other limits what more each unit gives, to twice the typical part.
        near = np.minimum(affected.slack, now + 2 * (now @ now) / amount)
        moves = [take_in_turn(most, amount) - now for most in (affected.slack, near)]
        # Where tests are dear the margin is smooth, and the gradient foretells a move's gain. The
        # effect so far has taken about ``at_zero`` off the margin, which gives the gradient's unit.
        if len(outcomes) > _MANY_UNITS:
            if at_zero * (gradient[order] @ moves[0]) < least * (gradient @ taken):
                return found
            del moves[0]
        trials = [affected.towards(now + step * move) for move in moves for step in _STEPS]
        margins = test.margins_of(trial.theta(np.inf) for trial in trials)
        if margins.min() >= best - least:
            return found
        best, found = margins.min(), trials[margins.argmin()]
        taken[order] = found.affected.slack


def _gradient(test: FisherTest, theta: FloatArray) -> FloatArray:
    """Of the margin in θ, up to a factor, with a normal critical value. It is only a guide."""
    sample, z = test.adjustment.sample, -ndtri(test.alpha)
    centred = scores = test.scorer(test.adjustment.residuals(theta), z)
    if sample.design.probabilities is None:  # Fixed numbers treated cancel each stratum's mean.
        stratum = np.zeros(len(scores), dtype=int) if sample.stratum is None else sample.stratum
        centred = scores - group_means(scores, stratum)[stratum]
    # A score moves the statistic if its cluster is treated, and the critical value by its chance
    # of treatment among the assignments that lie at the critical value.
    pull = sample.chance * (1 - sample.chance) * test.scorer.factor * centred
    chance = np.clip(sample.chance + z * pull / (np.sqrt(pull @ centred) or 1), 0, 1)
    return test.adjustment.weights((sample.assigned - chance) * test.scorer.slopes(scores))
