"""From the profile to a confidence bound on the effect, and to its p-value."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import stdtr, stdtrit

from ...parameters import SMALLEST_ALPHA
from .penalties import harm, unseen
from .problem import LikelihoodProblem, UnsupportedError
from .profile import Profile
from .sample import Clusters

_LARGEST_TILT = 1e6
"""Outcomes are scaled to 1, so past this the limit has settled. Any t gives a valid limit."""
_MOST_DOUBLINGS = 80
_LARGEST_ALPHA = 0.499
"""Nearer to ½, the r* step divides rounding error by a q of almost 0."""


class LikelihoodRatio:
    """The test of one experiment. Inside, effects are on the scale of its `Clusters`."""

    def __init__(self, problem: LikelihoodProblem, clusters: Clusters) -> None:
        self.clusters, self.profile = clusters, Profile(clusters)
        if not self.profile.origin.converged:  # Its error alone would make the bound too large.
            raise UnsupportedError(
                "The likelihood could not be maximized, because the chances of treatment or the "
                "covariates are too extreme. Pass fewer covariates, or use "
                'AutoBound(assumption="untreated", exact=True).'
            )
        treated, budget = clusters.treated, problem.harm / clusters.scale
        self._observed, self._loss = (
            float(treated.outcomes.sum()),
            problem.harm + problem.certain_loss,
        )
        self._most = np.inf if treated.total_caps is None else float(treated.total_caps.sum())
        self._error = math.sqrt(self.profile.origin.curvature)

        @cache
        def cost(t: float) -> float:
            tilt, origin = self.profile(t), self.profile.origin
            penalties = unseen(treated, tilt, origin) + harm(self.profile, tilt, budget)
            return tilt.value - origin.value + penalties

        self._cost = cost

    def lower_bound(self, alpha: float) -> float:
        """The treated total, less the limit U on their θ and whatever others may have lost."""
        q = -stdtrit(self.clusters.freedom, min(alpha, _LARGEST_ALPHA))
        q = self._adjusted(q, self._best_plain_tilt(q))
        limit = _least(lambda t: (q**2 / 2 + self._cost(t)) / t, self._start(q))
        return (self._observed - min(limit, self._most)) * self.clusters.scale - self._loss

    def p_value(self, threshold: float) -> float:
        """The least allowed alpha at which `lower_bound` passes ``threshold``, or else 1."""
        claimed = self._observed - (self._loss + threshold) / self.clusters.scale
        excess, freedom = claimed - self.profile.origin.slope, self.clusters.freedom
        if excess <= 1e-12:
            return 1.0

        def deficit(t: float) -> float:
            return self._cost(t) - t * claimed

        # One t settles a clear case, for which the best t would be far out and slow to find.
        most = self._adjusted(-stdtrit(freedom, SMALLEST_ALPHA), None)
        wald = excess / (self._error or 1)
        if wald > most and deficit(self._start(most)) < -(most**2) / 2:
            return SMALLEST_ALPHA
        # The bound passes if and only if the adjusted critical value is under this signed root.
        root = math.sqrt(2 * max(-_least(deficit, self._start(wald)), 0))
        least = -stdtrit(freedom, _LARGEST_ALPHA)
        if root <= least:
            return 1.0

        @cache
        def surplus(q: float) -> float:
            return self._adjusted(q, self._best_plain_tilt(q)) - root

        q = root
        # The adjustment only raises q, so the answer is at or below the root, and seldom far.
        if surplus(root) > 0:
            low = max(root - 2 * surplus(root), least)
            if surplus(low) > 0 and surplus(low := least) > 0:
                return 1.0
            q = brentq(surplus, low, root, xtol=1e-6)
        return max(float(stdtr(freedom, -q)), SMALLEST_ALPHA)

    def _start(self, q: float) -> float:
        """The best t to second order, but not so large that one outcome's tilt is far past 1."""
        return min(q / self._error, 1.0) if self._error else 1.0

    def _best_plain_tilt(self, q: float) -> float | None:
        """The t at which tΦ′ − Φ + Φ(0) reaches q²/2; None if it never does."""
        t, low, high = self._start(q), 0.0, math.inf
        for _ in range(_MOST_DOUBLINGS):
            tilt = self.profile(t)
            reached = math.sqrt(2 * max(t * tilt.slope - tilt.value + self.profile.origin.value, 0))
            if abs(reached - q) <= 1e-7 * max(q, 1) or high - low <= 1e-9 * t:
                return t
            low, high = (t, high) if reached < q else (low, t)
            if low > _LARGEST_TILT or not self._error:
                break
            # Newton's method on the signed root, which is nearly linear in t, within a bracket.
            guess = t + (q - reached) * reached / max(t * tilt.curvature, 1e-100)
            t = guess if low < guess < min(high, 4 * t) else min((low + high) / 2, 4 * t)
        return None

    def _adjusted(self, q: float, t: float | None) -> float:
        """One r* step. It may only raise q, and no further than Markov's inequality would."""
        # Equal controls show no skew. A step here would let one larger control raise the bound.
        if not self._error:
            return q
        alpha = max(float(stdtr(self.clusters.freedom, -q)), np.finfo(float).tiny)
        markov = max(math.sqrt(-2 * math.log(alpha)), q)
        wald = 0 if t is None else t * math.sqrt(self.profile(t).curvature)
        return min(max(q - math.log(wald / q) / q, q), markov) if wald else markov


@np.errstate(over="ignore", invalid="ignore")  # Brent falls back on golden sections.
def _least(function: Callable[[float], float], t: float) -> float:
    """The least value found over t > 0, from near ``t``. Missing the minimum weakens the claim."""
    for _ in range(_MOST_DOUBLINGS):
        # An infinite value is past a pole, so the minimum lies below it.
        if function(t) == math.inf or function(t / 2) < function(t):
            t /= 2
        elif t < _LARGEST_TILT and function(2 * t) < function(t):
            t *= 2
        else:
            break
    ceiling = abs(function(t)) + abs(function(t / 2)) + 1e3  # Brent's parabolas need finite values.
    found = minimize_scalar(
        lambda power: min(function(t * 2**power), ceiling), bounds=(-1, 1), options={"xatol": 1e-4}
    )
    return min(function(t * 2**found.x), function(t))
