"""A simulated experiment on the user's own graph."""

from __future__ import annotations

import warnings
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from ..design.planning import plan_scheme
from ..exceptions import BoundWarning
from ..inputs.graph import read_graph
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..network import Network, as_network
from ..parameters import RandomState, check_number, read_random_state
from ..tables.columns import index_of
from .experiment import SimulatedExperiment
from .outcomes import DISPERSION, RISE, OutcomeModel, is_column
from .worlds import Worlds, assemble, check_rows

# `assess` counts a graph's warnings. A filter would silence them too, but not safely in threads.
SHOWS_WARNINGS = ContextVar("shows_warnings", default=True)


def make_network_experiment(
    graph: Any,
    *,
    n_treated: Any = 0.1,
    baseline: Any = 0.05,
    direct: float = 0.3,
    spillover: float = 0.2,
    d_max: float = 1,
    outcome: str = "binary",
    effect: str = "increase",
    dispersion: float = DISPERSION,
    rise: float = RISE,
    max_outcome: int | None = None,
    n_harmed: int = 0,
    strata: Any = None,
    clusters: Any = None,
    random_state: RandomState = None,
    max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
) -> SimulatedExperiment:
    """Simulate a treatment that spills over to neighbours on a given graph.

    A treatment converts its own unit with chance ``direct``, and each other unit that it can
    reach within ``d_max`` with chance ``spillover``, all independently. A converted unit gains a
    0/1 outcome, or loses it. For counts, let r be a unit's chance of conversion: its count θ
    becomes θ + Poisson(rise·r), or Binomial(θ, 1 − r).

    Parameters
    ----------
    graph : Network, matrix, networkx graph, coordinates or DataFrame
        In any form that ``fit`` takes. Where ``baseline``, ``strata`` or ``clusters`` has a row
        for each unit, the graph is matched to those rows as ``fit`` matches it to X.
    n_treated : int, float or dict, default=0.1
        How many units to treat, or what share; with ``clusters``, how many clusters. One number
        is spread over the strata in proportion. A dict gives a count or share for each stratum.
    baseline : float or array-like of shape (n_units,), default=0.05
        The chance of the outcome with nobody treated, or the mean count.
    direct : float, default=0.3
        The chance that a treatment converts its own unit.
    spillover : float, default=0.2
        The chance that it converts each neighbour.
    d_max : float, default=1
        How far neighbours may be, in the graph's own distance.
    outcome : {"binary", "count"}, default="binary"
        Whether outcomes are 0/1, or counts.
    effect : {"increase", "decrease"}, default="increase"
        Whether treatment causes outcomes, or prevents them.
    dispersion : float, default=0.5
        With nobody treated, a count with mean m is negative binomial, with variance
        m + dispersion·m². At 0 it is Poisson.
    rise : float, default=2.0
        The mean rise in the count of a unit that is certain to be converted.
    max_outcome : int, optional
        Cut counts off here, and tell the bounds so. Some need a cap on counts that fall.
    n_harmed : int, default=0
        Move so many untreated units one step from θ in the wrong direction, or all that can be
        moved if they are fewer. Treating everybody then harms as many of the treated.
    strata, clusters : array-like of shape (n_units,), optional
        Labels of the blocks to randomize within, and of the groups to treat as a whole.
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
    check_number("n_harmed", n_harmed, low=0, integer=True)
    model = OutcomeModel(outcome, effect, dispersion, rise, max_outcome)
    rng = read_random_state(random_state)
    network = _match(graph, {"baseline": baseline, "strata": strata, "clusters": clusters})
    for warning in network.cautions if SHOWS_WARNINGS.get() else ():
        warnings.warn(type(warning)(*warning.args), stacklevel=2)
    rates = model.read_baseline(baseline, network.n_units)
    scheme = plan_scheme(network.n_units, n_treated, strata, clusters)
    treated = scheme.to_units(scheme.draw(rng))

    near = network.neighbourhoods(d_max if spillover else 0, max_memory_gb=max_memory_gb)
    if spillover and d_max and len(near.indices) == network.n_units:
        warnings.warn(
            f"d_max={d_max:g} reaches no neighbour of any unit, so nothing spills over. Check its "
            "units: hops for a graph, the coordinates' own units for points, and kilometres for "
            "latitude and longitude. Pass spillover=0 for an effect on the treated alone.",
            BoundWarning,
            stacklevel=2,
        )
    # Every neighbourhood holds its own unit, so none is empty.
    n_sources = np.add.reduceat(treated[near.indices], near.indptr[:-1], dtype=np.int64) - treated

    worlds: Worlds
    if model.binary:
        # A unit has the outcome once its chance of escaping falls to its uniform variate. That
        # chance only falls as more are treated, so the three potential outcomes are nested.
        draw, unmoved = rng.random(network.n_units), 1 - rates
        outcomes = draw >= unmoved * (1.0 - direct) ** treated * (1.0 - spillover) ** n_sources
        everybody = draw >= unmoved * (1.0 - direct) * (1.0 - spillover) ** (near.sizes - 1)
        worlds = draw >= unmoved, outcomes, everybody.view
    else:
        escapes = (1.0 - direct) ** treated * (1.0 - spillover) ** n_sources
        the_rest = (1.0 - direct) ** ~treated * (1.0 - spillover) ** (near.sizes - 1 - n_sources)
        theta = model.draw_counts(rates, network.n_units, rng)
        counts = model.move_counts(theta, 1.0, escapes, rng)
        seed = rng.integers(2**63)
        worlds = theta, counts, partial(model.move_counts, counts, escapes, the_rest, seed)
    return assemble(
        model, treated, worlds, n_harmed, rng, graph=network, strata=strata, clusters=clusters
    )


def _match(graph: Any, settings: dict[str, Any]) -> Network:
    """The network, in the order of the settings that have a row for each unit, if any do."""
    if graph is None:
        raise ValueError(
            "graph is None, but the experiment needs units. Pass a graph in any form that fit "
            "takes, or use make_spatial_experiment, which brings its own grid."
        )
    columns = {name: value for name, value in settings.items() if is_column(value)}
    if not columns:
        return as_network(graph, None)
    name = max(columns, key=lambda name: index_of(columns[name]) is not None)
    n_units = len(columns[name])
    try:
        network = read_graph(graph, columns[name], None, n_units)
    except ValueError as error:
        raise type(error)(
            f"graph could not be matched to the rows of {name}, which stand for X here. {error}"
        ) from None
    check_rows(n_units, columns)
    return network
