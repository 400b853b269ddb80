"""What the generators share: from potential outcomes to an experiment, with any harm."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, FloatArray
from ..parameters import check_number
from .experiment import SimulatedExperiment, as_column
from .outcomes import OutcomeModel
from .units import UnitSettings

Worlds = tuple[Array, Array, Callable[[], Array]]
"""What was drawn with nobody treated and as assigned, and a function for everybody treated."""


@dataclass(frozen=True)
class Harm:
    """The generators' arguments that move units the wrong way."""

    backfire: float = 0
    displacement: float = 0
    n_harmed: int = 0

    def __post_init__(self) -> None:
        check_number("backfire", self.backfire, low=0, high=1)
        check_number("displacement", self.displacement, low=0, high=1)
        check_number("n_harmed", self.n_harmed, low=0, integer=True)


def assemble(
    model: OutcomeModel,
    units: UnitSettings,
    treated: BoolArray,
    worlds: Worlds,
    harm: Harm,
    spared: FloatArray | float,
    rng: np.random.Generator,
    **fields: Any,
) -> SimulatedExperiment:
    """The experiment with these potential outcomes, once the harm is done.

    ``spared`` is each unit's chance that no neighbour's treatment displaces it. For ``n_harmed``,
    each step, from nobody to X and from X to everybody, harms units whose own treatment it leaves
    alone. They are the bounds' reference arm, where harm can make a bound too large.
    """
    theta, outcomes = map(model.as_observed, worlds[:2])
    n_harmed, seed, backfired = harm.n_harmed, None, None
    if harm.backfire or harm.displacement:
        # One variate a unit, so a treatment that backfires also does when everybody is treated.
        luck, (wrong, able) = rng.random(len(treated)), _wrong_way(model, theta)
        backfires = able & (luck < harm.backfire)
        outcomes = np.where(np.where(treated, backfires, able & (luck >= spared)), wrong, outcomes)
        backfired = backfires, wrong
    if n_harmed:
        outcomes = _harm(model, theta, outcomes, ~treated, n_harmed, rng)
        seed = rng.integers(2**63)
    last_step = partial(_last_step, model, outcomes, worlds[2], treated, n_harmed, seed, backfired)
    return SimulatedExperiment(
        X=as_column(treated),
        Y=as_column(outcomes),
        theta=as_column(theta),
        _treat_everybody=last_step,
        strata=units.strata,
        clusters=units.clusters,
        covariates=units.covariates,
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
    backfired: tuple[BoolArray, Array] | None = None,
) -> Array:
    everybody = model.as_observed(draw())
    if backfired is not None:
        everybody = np.where(*backfired, everybody)
    return _harm(model, outcomes, everybody, treated, n_harmed, seed) if n_harmed else everybody


def _wrong_way(model: OutcomeModel, before: Array) -> tuple[Array, BoolArray]:
    """Each outcome after one step in the wrong direction, and whether it can take that step."""
    step = before * (model.lift or 0) if model.outcome == "amount" else np.ones(1, np.int64)
    wrong = before + step if model.falls else before - step
    cap = 1 if model.binary else model.max_outcome or np.inf
    return wrong.astype(before.dtype), (step > 0) & (wrong >= 0) & (wrong <= cap)


def _harm(
    model: OutcomeModel, before: Array, after: Array, among: BoolArray, n_harmed: int, seed: Any
) -> Array:
    """``after``, with up to so many units one step from ``before`` in the wrong direction."""
    wrong, able = _wrong_way(model, before)
    units = np.flatnonzero(among & able)
    harmed = np.random.default_rng(seed).choice(units, min(n_harmed, len(units)), replace=False)
    after = after.copy()
    after[harmed] = wrong[harmed]
    return after
