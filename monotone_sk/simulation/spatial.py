"""The paper's simulated experiment on a square grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, FloatArray, IntArray
from ..design import Design
from ..memory import DEFAULT_MAX_MEMORY_GB, check_memory
from ..network import Network
from ..network.points import Points
from ..parameters import RandomState, check_number, read_random_state
from .experiment import SimulatedExperiment
from .footprint import Footprint
from .outcomes import DISPERSION, RISE, Lifted, OutcomeModel, read_model
from .units import UnitSettings
from .worlds import Harm, assemble

PAPER_EFFECT = 12.5
_PAPER_RATE = 600 / 300**2
_BYTES_PER_UNIT = 24
_BYTES_PER_UNIT_WITH_COUNTS_OR_HARM = 128
_BYTES_PER_REACHED_CELL = 64


def make_spatial_experiment(
    side: int = 300,
    *,
    design: Design | None = None,
    n_treated: Any = None,
    baseline: Any = None,
    theta: Any = None,
    lift: float | None = None,
    sigma_h: float = 3.0,
    d_max_h: float | None = None,
    effect_per_treatment: float | None = None,
    C: float | None = None,
    active: float = 0.5,
    outcome: str | None = None,
    effect: str = "increase",
    dispersion: float = DISPERSION,
    rise: float = RISE,
    max_outcome: float | None = None,
    backfire: float = 0,
    displacement: float = 0,
    n_harmed: int = 0,
    strata: Any = None,
    clusters: Any = None,
    covariates: Any = None,
    random_state: RandomState = None,
    max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
) -> SimulatedExperiment:
    """Simulate treatments that cause outcomes around them, on a square grid.

    Treated units are drawn without replacement. Each treatment is active with chance ``active``.
    An active one converts each unit at a distance d of at most ``d_max_h``, its own included,
    with chance ``min(1, C * exp(-d**2 / sigma_h**2))``, independently. The defaults are the
    paper's: 50 treatments, 600 outcomes without them, and 625 more with them, on average.

    Parameters
    ----------
    side : int, default=300
        The grid has ``side**2`` units, 1 apart. Unit i is at ``divmod(i, side)``.
    design : Design, optional
        The randomization, in place of ``n_treated``, ``strata`` and ``clusters``. A new assignment
        is drawn, whichever one it has on record.
    n_treated : int, float or dict, default=50
        How many units to treat, or what share; with ``clusters``, how many clusters. One number
        is spread over the strata in proportion. A dict gives a count or share for each stratum.
    baseline : float or array-like of shape (side**2,), default=600/90000
        The chance of the outcome with nobody treated, or the mean count.
    sigma_h : float, default=3.0
        The width of the effect; ``inf`` makes it flat.
    d_max_h : float, optional
        The reach of the effect; 0 means no spillover. By default, ``3 * sigma_h``.
    effect_per_treatment : float, optional
        Solve for the C at which the mean of A is this many outcomes per treated unit. It is 12.5
        unless ``C`` is given. See Notes.
    C : float, optional
        The height of the effect, instead of ``effect_per_treatment``.
    active : float, default=0.5
        The chance that a treatment has any effect.
    theta, lift, outcome, effect, dispersion, rise, max_outcome, covariates
        As for `make_network_experiment`, where r is a unit's chance of conversion by the
        treatments that are active.
    backfire, displacement, n_harmed
        As for `make_network_experiment`. Every treatment, active or not, can displace each
        untreated unit within ``d_max_h``.
    strata, clusters : array-like of shape (side**2,), optional
        Labels of the blocks to randomize within, and of the groups to treat as a whole.
    random_state : int, Generator or RandomState, optional
        An integer gives the same experiment every time.
    max_memory_gb : float, default=4.0
        A grid that would take more is refused.

    Returns
    -------
    SimulatedExperiment
        The data, the true attributable effect, and the C that was used.

    Notes
    -----
    The solution for C allows for inactive treatments, units that have the outcome anyway, the
    edges of the grid, and overlap between treatments. It assumes Bernoulli assignment of units, at
    the design's overall share. So C depends neither on the assignment nor on the strata and
    clusters, and designs can be compared on one effect. A design that puts treatments close
    together makes them overlap more, and then has a smaller A. So do ``max_outcome`` and
    any harm, which apply afterwards.

    With L treated units on average, and f their share, C solves
    Σᵢ gᵢ·(1 − Πⱼ(1 − f·active·h(dᵢⱼ))) = L·effect_per_treatment, where h is the chance above and
    gᵢ is the mean effect of converting unit i. An effect that no C reaches is refused, with the
    largest that can be reached.

    Examples
    --------
    Fifty posters each win 12.5 customers nearby, on average. How many can be proved?

    >>> from monotone_sk import SpilloverBound
    >>> from monotone_sk.simulation import make_spatial_experiment
    >>> town = make_spatial_experiment(random_state=0)
    >>> bound = SpilloverBound(sigma_K=3, d_max=9).fit(town.X, town.Y, graph=town.graph)
    >>> town.A, round(bound.lower_bound_ / town.A, 1)
    (577, 0.7)

    These posters won 577, and the bound proves about 70% of them.
    """
    check_number("side", side, low=2, integer=True)
    check_number("sigma_h", sigma_h, low=0, closed="right")
    d_max_h = 3 * sigma_h if d_max_h is None else d_max_h
    check_number("d_max_h", d_max_h, low=0)
    check_number("active", active, low=0, high=1)
    check_number("max_memory_gb", max_memory_gb, low=0, closed="right")
    if effect_per_treatment is not None and C is not None:
        raise ValueError("effect_per_treatment and C both set the effect. Pass one of them.")
    wanted = PAPER_EFFECT if effect_per_treatment is None else effect_per_treatment
    check_number("effect_per_treatment", wanted, low=0, closed="left")
    check_number("C", 0 if C is None else C, low=0, closed="left")
    harm = Harm(backfire, displacement, n_harmed)
    units = UnitSettings(baseline, theta, strata, clusters, covariates)
    moves = {"effect": effect, "rise": rise, "lift": lift, "max_outcome": max_outcome}
    model, baseline_or_theta = read_model(
        units, _PAPER_RATE, outcome, dispersion=dispersion, **moves
    )
    rng = read_random_state(random_state)

    footprint = Footprint(int(side), float(sigma_h), float(d_max_h))
    flat = replace(footprint, sigma=np.inf)
    n_units, width = footprint.side**2, 2 * (flat if displacement else footprint).radius
    reached = (min(side, 3 * width) + width) * (footprint.side + width)
    lean = model.binary and harm == Harm() and lift is None
    unit_bytes = _BYTES_PER_UNIT if lean else _BYTES_PER_UNIT_WITH_COUNTS_OR_HARM
    check_memory(
        n_units * unit_bytes + reached * _BYTES_PER_REACHED_CELL,
        max_memory_gb,
        what=f"A grid of {side:,} × {side:,} units with d_max_h={float(d_max_h):g}",
        advice="Lower side (the grid has side² units) or d_max_h",
    )
    mechanism, design = units.read_design(n_units, design, n_treated, 50)
    rates = model.read_baseline(baseline_or_theta, n_units)
    if C is None:
        verb = "prevent" if model.falls else "cause"
        gain = model.full_effect(rates)
        mean_treated = float(mechanism.to_units(mechanism.chance).sum())
        C = footprint.solve(float(wanted), mean_treated, active, gain, verb)

    before = model.draw_theta(rates, n_units, rng)
    lifted = None if lift is None else model.draw_lifted(before, rates, rng)
    treated = mechanism.to_units(mechanism.draw(rng))

    # The other units' treatments act independently, so adding them to Y gives the joint law.
    outcomes: Array
    rest: Callable[[Any], Array]
    if model.binary and lifted is None:
        outcomes = _treat(treated, before, footprint, C, active, rng)
        rest = partial(_treat, ~treated, outcomes, footprint, C, active)
    else:
        escapes = footprint.escape(_active(treated, active, rng), C)
        if lifted is not None:
            outcomes = lifted.at(escapes)
            rest = partial(_lift, lifted, footprint, C, active, ~treated, escapes)
        else:
            outcomes = model.move_counts(before, 1.0, escapes, rng)
            rest = partial(_treat_counts, model, footprint, C, active, ~treated, outcomes, escapes)
    worlds = before, outcomes, partial(rest, rng.integers(2**63))
    spared = flat.escape(treated, displacement) if displacement else 1.0
    fields = {"graph": _grid(footprint.side), "design": design, "C": float(C)}
    return assemble(model, units, treated, worlds, harm, spared, rng, **fields)


def _treat(
    treated: BoolArray, before: BoolArray, footprint: Footprint, C: float, active: float, seed: Any
) -> BoolArray:
    """The outcomes once these units are treated as well."""
    rng = np.random.default_rng(seed)
    return before | footprint.strike(_active(treated, active, rng), C, rng)


def _treat_counts(
    model: OutcomeModel,
    footprint: Footprint,
    C: float,
    active: float,
    treated: BoolArray,
    before: IntArray,
    escaped: FloatArray,
    seed: Any,
) -> IntArray:
    """The counts once these units are treated as well."""
    rng = np.random.default_rng(seed)
    escapes = footprint.escape(_active(treated, active, rng), C)
    return model.move_counts(before, escaped, escapes, rng)


def _lift(
    lifted: Lifted,
    footprint: Footprint,
    C: float,
    active: float,
    treated: BoolArray,
    escaped: FloatArray,
    seed: Any,
) -> Array:
    """The lifted outcomes once these units are treated as well."""
    sources = _active(treated, active, np.random.default_rng(seed))
    return lifted.at(escaped * footprint.escape(sources, C))


def _active(treated: BoolArray, active: float, rng: np.random.Generator) -> BoolArray:
    sources = treated.copy()
    sources[treated] = rng.random(np.count_nonzero(treated)) < active
    return sources


def _grid(side: int) -> Network:
    points = np.empty((side, side, 2))
    points[..., 0], points[..., 1] = np.ogrid[:side, :side]
    # Network.from_coordinates would check and copy them, which doubles the memory.
    return Network(Points(points.reshape(-1, 2), "euclidean"))
