"""What the generators share: from potential outcomes to an experiment, with any harm."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, BoolArray
from .experiment import SimulatedExperiment, as_column
from .outcomes import OutcomeModel

Worlds = tuple[Array, Array, Callable[[], Array]]
"""What was drawn with nobody treated and as assigned, and a function for everybody treated."""


def assemble(
    model: OutcomeModel,
    treated: BoolArray,
    worlds: Worlds,
    n_harmed: int,
    rng: np.random.Generator,
    **fields: Any,
) -> SimulatedExperiment:
    """The experiment with these potential outcomes.

    Each step, from nobody to X and from X to everybody, harms units whose own treatment it leaves
    alone. They are the bounds' reference arm, where harm can make a bound too large.
    """
    theta, outcomes = map(model.as_observed, worlds[:2])
    seed = None
    if n_harmed:
        outcomes = _harm(model, theta, outcomes, ~treated, n_harmed, rng)
        seed = rng.integers(2**63)
    return SimulatedExperiment(
        X=as_column(treated),
        Y=as_column(outcomes),
        theta=as_column(theta),
        _treat_everybody=partial(_last_step, model, outcomes, worlds[2], treated, n_harmed, seed),
        outcome=model.outcome,
        effect=model.effect,
        max_outcome=model.max_outcome,
        **fields,
    )


def _last_step(
    model: OutcomeModel,
    outcomes: Array,
    draw: Callable[[], Array],
    treated: BoolArray,
    n_harmed: int,
    seed: Any,
) -> Array:
    everybody = model.as_observed(draw())
    return _harm(model, outcomes, everybody, treated, n_harmed, seed) if n_harmed else everybody


def _harm(
    model: OutcomeModel, before: Array, after: Array, among: BoolArray, n_harmed: int, seed: Any
) -> Array:
    """``after``, with up to so many units one step from ``before`` in the wrong direction."""
    step = before * (model.lift or 0) if model.outcome == "amount" else np.ones(1, np.int64)
    wrong = before + step if model.falls else before - step
    cap = 1 if model.binary else model.max_outcome or np.inf
    able = np.flatnonzero(among & (step > 0) & (wrong >= 0) & (wrong <= cap))
    harmed = np.random.default_rng(seed).choice(able, min(n_harmed, len(able)), replace=False)
    after = after.copy()
    after[harmed] = wrong[harmed]
    return after
