"""A simulated experiment on the user's own graph."""

from __future__ import annotations

import warnings
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from .._typing import BoolArray, IntArray
from ..design import Design, roster_of
from ..diagnostics.edges import out_of_reach
from ..inputs.graph import read_graph
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..network import Network, as_network
from ..parameters import RandomState, check_number, read_random_state
from ..tables.columns import index_of
from ..tables.ids import is_range
from .experiment import SimulatedExperiment
from .outcomes import DISPERSION, RISE, read_model
from .units import UnitSettings
from .worlds import Harm, Worlds, assemble

# `assess` counts a graph's warnings. A filter would silence them too, but not safely in threads.
SHOWS_WARNINGS = ContextVar("shows_warnings", default=True)


def make_network_experiment(
    graph: Any,
    *,
    design: Design | None = None,
    n_treated: Any = None,
    baseline: Any = None,
    theta: Any = None,
    lift: float | None = None,
    direct: float = 0.3,
    spillover: float = 0.2,
    d_max: float = 1,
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
    """Simulate a treatment that spills over to neighbours on a given graph.

    A treatment converts its own unit with chance ``direct``, and each other unit that it can
    reach within ``d_max`` with chance ``spillover``, all independently. A converted unit gains a
    0/1 outcome, or loses it. For counts, let r be a unit's chance of conversion: its count θ
    becomes θ + Poisson(rise·r), or Binomial(θ, 1 − r). With ``lift``, any outcome becomes
    θ·(1 + lift·r), or θ·(1 − lift·r), on average.

    By default nobody is harmed. A unit that is harmed ends one step from θ in the wrong direction,
    converted or not, if it has that far to go: a 0/1 outcome of 0 cannot fall. A step is 1, or
    ``lift`` times an amount. The true effects are then net, and can be negative.

    Parameters
    ----------
    graph : Network, matrix, networkx graph, coordinates, DataFrame or None
        In any form that ``fit`` takes. It is matched, as ``fit`` matches it to X, to the settings
        that have a row for each unit, or else to ``design``. With neither, the units are the
        graph's own, and an edge list holds only those with an edge. It is read on every call, so
        build a large `Network` once. If nothing spills over, it may be None.
    design : Design, optional
        The randomization, in place of ``n_treated``, ``strata`` and ``clusters``. A new assignment
        is drawn, whichever one it has on record.
    n_treated : int, float or dict, default=0.1
        How many units to treat, or what share; with ``clusters``, how many clusters. One number
        is spread over the strata in proportion. A dict gives a count or share for each stratum.
        For leftovers at random, pass a ``design``.
    baseline : float or array-like of shape (n_units,), default=0.05
        The chance of the outcome with nobody treated, or the mean count.
    theta : array-like of shape (n_units,), optional
        Earlier outcomes, to serve as the potential outcomes under control in place of
        ``baseline``: 0/1, counts or amounts. Do not pass them as ``covariates`` too, which would
        predict perfectly.
    lift : float, optional
        The share by which conversion moves an outcome, such as 0.1 for 10%. Amounts need it.
        Counts are rounded at random, and for 0/1 outcomes it moves the overall rate. With
        ``direct=1`` it is the effect on each treated unit.
    direct : float, default=0.3
        The chance that a treatment converts its own unit.
    spillover : float, default=0.2
        The chance that it converts each neighbour.
    d_max : float, default=1
        How far neighbours may be, in the graph's own distance.
    outcome : {"binary", "count", "amount"}, optional
        By default 0/1, or the narrowest kind that holds ``theta``.
    effect : {"increase", "decrease"}, default="increase"
        Whether treatment causes outcomes, or prevents them.
    dispersion : float, default=0.5
        With nobody treated, a count with mean m is negative binomial, with variance
        m + dispersion·m². At 0 it is Poisson.
    rise : float, default=2.0
        The mean rise in the count of a unit that is certain to be converted.
    max_outcome : int or float, optional
        Cut outcomes off here, and tell the bounds so. Some need a cap on outcomes that fall.
    backfire : float, default=0
        The chance that a treatment harms its own unit, which ``assumption="untreated"`` allows.
    displacement : float, default=0
        The chance that it harms each untreated neighbour, which only ``max_harmed`` allows.
    n_harmed : int, default=0
        Harm so many untreated units, wherever they are, or all that can be harmed if they are
        fewer. Treating everybody then harms as many of the treated.
    strata, clusters : array-like of shape (n_units,), optional
        Labels of the blocks to randomize within, and of the groups to treat as a whole.
    covariates : array-like or frame of shape (n_units, n_columns), optional
        Passed on in ``fit_params``, for the bounds that adjust for them.
    random_state : int, Generator or RandomState, optional
        An integer gives the same experiment every time.
    max_memory_gb : float, default=4.0
        Neighbourhoods that would take more are refused.

    Returns
    -------
    SimulatedExperiment
        The data, and the true attributable effect. Its ``graph`` is in the order of its rows, so
        pass that one to ``fit``.

    Examples
    --------
    Of 4,000 people in households of four, 200 get a flyer. How many of the sign-ups that follow
    can be credited to it?

    >>> import numpy as np
    >>> from monotone_sk import Network, SpilloverBound
    >>> from monotone_sk.simulation import make_network_experiment
    >>> homes = Network.from_groups(np.arange(4000) // 4)
    >>> trial = make_network_experiment(homes, n_treated=200, random_state=0)
    >>> bound = SpilloverBound(sigma_K=2).fit(trial.X, trial.Y, **trial.fit_params)
    >>> trial.A, round(bound.lower_bound_ / trial.A, 1)
    (160, 0.8)

    The flyers caused 160, and the bound proves about 80% of them.
    """
    check_number("direct", direct, low=0, high=1)
    check_number("spillover", spillover, low=0, high=1)
    check_number("d_max", d_max, low=0)
    check_number("max_memory_gb", max_memory_gb, low=0, closed="right")
    harm = Harm(backfire, displacement, n_harmed)
    units = UnitSettings(baseline, theta, strata, clusters, covariates)
    moves = {"effect": effect, "rise": rise, "lift": lift, "max_outcome": max_outcome}
    model, baseline_or_theta = read_model(units, 0.05, outcome, dispersion=dispersion, **moves)
    rng = read_random_state(random_state)
    network, n_units = _match(graph, units, design, bool(spillover or displacement))
    for warning in network.cautions if network is not None and SHOWS_WARNINGS.get() else ():
        warnings.warn(type(warning)(*warning.args), stacklevel=2)
    mechanism, design = units.read_design(n_units, design, n_treated, 0.1)
    rates = model.read_baseline(baseline_or_theta, n_units)
    treated = mechanism.to_units(mechanism.draw(rng))
    n_sources: IntArray = np.zeros(n_units, dtype=np.int64)
    n_near = n_sources
    if network is not None and (spillover or displacement):
        n_sources, n_near = _count_neighbours(network, treated, d_max, max_memory_gb)

    worlds: Worlds
    if model.binary and lift is None:
        # A unit has the outcome once its chance of escaping falls to its uniform variate. That
        # chance only falls as more are treated, so the three potential outcomes are nested.
        draw, unmoved = rng.random(n_units), 1 - rates
        outcomes = draw >= unmoved * (1.0 - direct) ** treated * (1.0 - spillover) ** n_sources
        everybody = draw >= unmoved * (1.0 - direct) * (1.0 - spillover) ** n_near
        worlds = draw >= unmoved, outcomes, everybody.view
    else:
        escapes = (1.0 - direct) ** treated * (1.0 - spillover) ** n_sources
        the_rest = (1.0 - direct) ** ~treated * (1.0 - spillover) ** (n_near - n_sources)
        before = model.draw_theta(rates, n_units, rng)
        if lift is not None:
            lifted = model.draw_lifted(before, rates, rng)
            worlds = before, lifted.at(escapes), partial(lifted.at, escapes * the_rest)
        else:
            counts = model.move_counts(before, 1.0, escapes, rng)
            seed = rng.integers(2**63)
            worlds = before, counts, partial(model.move_counts, counts, escapes, the_rest, seed)
    spared = (1.0 - displacement) ** n_sources if displacement else 1.0
    return assemble(model, units, treated, worlds, harm, spared, rng, graph=network, design=design)


def _count_neighbours(
    network: Network, treated: BoolArray, d_max: float, max_memory_gb: float
) -> tuple[IntArray, IntArray]:
    """Each unit's number of treated neighbours, and of all neighbours."""
    near = network.neighbourhoods(d_max, max_memory_gb=max_memory_gb)
    if d_max and len(near.indices) == network.n_units:
        advice = "Pass spillover=0 for an effect on the treated alone."
        warnings.warn(out_of_reach(d_max, "nothing spills over", advice), stacklevel=3)
    # Every neighbourhood holds its own unit, so none is empty.
    n_treated = np.add.reduceat(treated[near.indices], near.indptr[:-1], dtype=np.int64)
    return n_treated - treated, near.sizes - 1


def _match(
    graph: Any, units: UnitSettings, design: Any, spills: bool
) -> tuple[Network | None, int]:
    """The network and its size, in the order of the settings for each unit or of the design."""
    name, rows = units.leading()
    n_units = 0 if rows is None else len(rows)
    if design is not None and index_of(rows) is None:
        name, rows, n_units = "design", None, roster_of(design).mechanism.n_units
    if graph is None:
        if n_units and not spills:
            return None, n_units
        raise ValueError(
            "graph is None, but the experiment needs units and their neighbours. Pass a graph in "
            "any form that fit takes, or use make_spatial_experiment, which brings its own grid. "
            "With no network, pass spillover=0 and displacement=0, and theta= or design=."
        )
    if rows is None and design is None:
        network = as_network(graph, None)
        return network, network.n_units
    try:
        if rows is not None:
            return read_graph(graph, rows, None, n_units), n_units
        roster = roster_of(design)  # Its labels are ids, unless they could be row numbers.
        ids = None if roster.unnamed_index or is_range(np.asarray(design.units)) else roster.units
        return as_network(graph, n_units, roster.units, ids), n_units
    except ValueError as error:
        raise type(error)(
            f"graph could not be matched to the rows of {name}, which stand for X here. {error} "
            "A generator takes a pandas index, or a Design(labels, ...), in place of ids=."
        ) from None
