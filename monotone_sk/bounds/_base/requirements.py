"""What a bound requires of an experiment."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np

from ..._typing import FloatArray
from ...inputs.direction import COUNTERFACTUALS, EFFECTS, Direction
from ...inputs.experiment import Experiment
from ...parameters import check_alpha, check_choice, check_flag, check_number, check_random_state

_SHARED: dict[str, Callable[..., None]] = {
    "alpha": lambda _, alpha: check_alpha(alpha),
    "effect": partial(check_choice, options=EFFECTS),
    "counterfactual": partial(check_choice, options=COUNTERFACTUALS),
    "missing": partial(check_choice, options=("raise", "worst", "unaffected", "monotone")),
    "d_max": partial(check_number, low=0),
    "max_harmed": partial(check_number, low=0, integer=True),
    "exact_cuts": check_flag,
    "random_state": lambda _, seed: check_random_state(seed),
    "max_memory_gb": partial(check_number, low=0, closed="right"),
}


@dataclass(frozen=True, kw_only=True)
class Requirements:
    """What a bound, with its present parameters, reads and can analyse."""

    outcomes: Literal["binary", "capped", "amounts", "any"] = "binary"
    """Outcomes that are "capped" are 0/1 unless ``clip`` or ``max_outcome`` says otherwise. "any"
    takes amounts, but outcomes that are all 0 or 1 have the cap 1 unless given another."""
    clip: float | None = None
    needs_ceiling: bool = False
    """Whether ``max_outcome`` is required where θ ≥ Y."""
    graph: Literal["unused", "optional", "required"] = "unused"
    neighbourhoods: Literal["all", "free"] | None = None
    """Whose, within ``d_max``: every unit's, or those of the units whose θ may be 1."""
    covariates: bool = False
    probabilities: bool = False
    constraints: bool = False
    """Whether it takes a balanced design, or a list of allocations."""
    keeps: tuple[Literal["others", "missing"], ...] = ()
    """The units outside the claim that stay in the design, marked by ``experiment.subgroup``: the
    others of a subgroup, and the missing under ``"unaffected"``. The rest are left out."""
    check: Callable[[Experiment, Direction], None] | None = None
    """Refuses an experiment as it was run, before any unit is left out."""

    def caps(self, experiment: Experiment) -> FloatArray | None:
        """The most that each outcome can count for: 0-d or one per unit, or None if unknown."""
        caps = experiment.max_outcome
        if self.clip is not None:
            return np.asarray(np.minimum(float(self.clip), np.inf if caps is None else caps))
        if caps is not None or self.outcomes == "amounts":
            return caps
        return np.ones(()) if self.outcomes != "any" or experiment.is_binary else None


def check_shared_parameters(bound: Any) -> None:
    """Check the parameters that mean the same in every bound that has them."""
    for name, check in _SHARED.items():
        if hasattr(bound, name):
            check(name, getattr(bound, name))
    if bound.missing == "monotone" and bound.assumption == "unit":
        raise ValueError(
            'missing="monotone" imputes the missing outcomes, after which treatment may move a '
            "treated unit either way, so it cannot rest on the monotonicity of every unit. Use "
            'AutoBound(assumption="untreated", missing="monotone"), or LikelihoodBound.'
        )


def direction_of(bound: Any) -> Direction:
    """The question that a bound's checked parameters ask."""
    return Direction(bound.effect, bound.counterfactual)
