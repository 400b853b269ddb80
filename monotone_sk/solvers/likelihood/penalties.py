"""What the log likelihood ratio pays for θ that the controls' outcomes cannot show."""

from __future__ import annotations

import numpy as np

from .profile import Profile, Tilt
from .sample import Arm


def unseen(treated: Arm, tilt: Tilt, origin: Tilt) -> float:
    """The log of the mean gain from a run of the largest values falling among the treated."""
    # A treatment that lowered the outcomes must not hide how large their θ are.
    shortfall = max(-treated.outcomes.sum() / treated.sizes.sum(), 0)
    # The fit at t = 0 only corrects the draw's imbalance, which is no sign of large values.
    fit = treated.loads * (tilt.gamma - origin.gamma)[treated.group]
    fit += treated.columns @ (tilt.beta - origin.beta)
    gains = np.maximum(tilt.t * (treated.outcomes + shortfall * treated.sizes) - fit, 0)
    if treated.unit_caps is not None:  # Any one unit may have been at its cap.
        gains = np.maximum(gains, tilt.t * treated.unit_caps - fit / treated.sizes)
    # Clusters that gain nothing come last, and their terms add up to 1 in any order.
    chance, gains = treated.chance[gains > 0], gains[gains > 0]
    log_chance = np.log(chance)
    order = np.argsort(gains / log_chance)
    terms = np.append(0, np.cumsum((log_chance + gains)[order])) + np.append(
        np.log1p(-chance[order]), 0
    )
    top = terms.max()
    return float(top + np.log(np.exp(terms[terms >= top - 50] - top).sum()))


def harm(profile: Profile, tilt: Tilt, budget: float) -> float:
    """The most that Φ can rise if the controls' θ pass their outcomes by ``budget`` in all.

    Each κ is convex, so it lies under its chord, and the steepest chords are bought first.
    """
    controls = profile.controls
    if not budget:
        return 0.0
    assert controls.total_caps is not None
    slack = np.clip(controls.total_caps - controls.outcomes, 0, budget)
    u = profile.exponents(tilt.t, tilt.gamma, tilt.beta)
    rises = profile.cumulants(u + tilt.t * slack) - profile.cumulants(u)
    if not np.isfinite(rises).all():
        return np.inf
    slack, rises = slack[slack > 1e-12 * budget], rises[slack > 1e-12 * budget]
    order = np.argsort(-rises / slack)
    slack, rises = slack[order], rises[order]
    return float(np.clip((budget - np.cumsum(slack)) / slack + 1, 0, 1) @ rises)
