"""Notice a graph whose edges join the same arm more often, or less often, than the design allows.

The units of randomization are revealed one at a time, in a pseudo-random order. Given those before
it, each has a known chance of treatment, so its agreement with its earlier neighbours has an exact
mean and variance. But a few hubs, cliques or treated units can put that sum many standard
deviations out by chance. So the verdict goes by an e-value: the mean of fair bets for and against
agreement. Markov's inequality then bounds the chance of a false alarm, on every graph.

A second e-value bets that every neighbourhood holds one number of treated units, as households do
when one member of each was drawn. It needs far fewer units where their sizes differ.

The edges that are looked at never depend on Y, or on a treatment that is still to be revealed.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from .._typing import FloatArray, IntArray
from ..design import Assignment
from ..design.partial import mean_departures
from ..exceptions import BoundWarning, TooLargeError, ValidityWarning
from ..inputs.experiment import Experiment
from ..network import Neighbourhoods, Network
from .balance import SEED

FALSE_ALARM = 2e-5
"""The most that the chance of a warning can be in an honest experiment."""

_PILOT = 32
_MOST_EDGES = 2**15
_STAKES = 2.0 ** np.arange(-5, 7)
_SLIPS = np.array([[0.02], [0.2], [0.5]])
"""The shares of a bet on a fixed number that are kept at the design's own odds."""
_N_TESTS = 5
"""A Bonferroni correction: two sides for each of two samples of the edges, and a fixed number."""
_RARE = 0.1

Finder = Callable[[IntArray], Neighbourhoods]
"""Gives the neighbourhoods of some units, which are in ascending order."""


def diagnose_edges(
    experiment: Experiment, d_max: float, near: Neighbourhoods, find: Finder, is_lookup: bool
) -> list[BoundWarning]:
    """The warnings about the graph at ``d_max``, once a bound has found ``near``.

    ``near`` may be of units that were picked by their outcomes, so the checks pick their own, with
    ``find``. ``is_lookup`` says that ``near`` holds every unit, so that ``find`` need not search.
    """
    network = experiment.network
    assert network is not None
    alone = len(near.indices) == len(near.indptr) - 1
    if d_max > 0 and alone and not network.has_neighbours(d_max):
        return [out_of_reach(d_max, "the graph is not used", "Pass d_max=0 to ignore the graph.")]
    # The candidates of a search that share a distance share the verdict.
    key = "graph", float(d_max)
    if key not in experiment.verdicts:
        find, experiment.verdicts[key] = near.take if is_lookup else find, []
        # A check that does not fit in memory is no reason to refuse a bound that does.
        with suppress(TooLargeError):
            experiment.verdicts[key] = edge_warnings(experiment.design, find, is_lookup)
    return list(experiment.verdicts[key])


def out_of_reach(d_max: float, consequence: str, advice: str) -> BoundWarning:
    """The warning that ``d_max`` is too short to join any two units."""
    return BoundWarning(
        f"d_max={float(d_max):g} reaches no neighbour of any unit, so {consequence}. Check its "
        "units: hops for a graph, the coordinates' own units for points, and kilometres for "
        f"latitude and longitude. {advice}"
    )


def edge_warnings(design: Assignment, find: Finder, is_lookup: bool = False) -> list[BoundWarning]:
    """Warn if the edges follow the arms. A large graph is sampled, less so if ``find`` is cheap."""
    if design.constraint is not None:
        return []  # The chances in turn are not known, and the design has vouched for X.
    n_edges = _MOST_EDGES if is_lookup else _MOST_EDGES // 4
    rng = np.random.default_rng(SEED)
    n_units = design.n_units
    probes = some_of(n_units, _PILOT if n_units**2 > n_edges else n_units, rng)
    near = find(probes)
    if len(probes) < n_units and 3 * len(near.indices) < n_edges:
        probes = some_of(n_units, n_edges * len(probes) // len(near.indices), rng)
        near = find(probes)
    is_whole = len(probes) == n_units

    first = rng.permutation(probes if design.cluster is None else np.unique(design.cluster[probes]))
    excess = _excess(design, first, 0, *_edges(design, probes, near, rng), rng)
    if excess is None and not is_whole and mean_departures(design) < _RARE * design.n_clusters:
        excess = _excess_around_the_rare_arm(design, len(probes), find, rng)
    if excess is not None:
        found = (
            f"The edges of graph join units of the same arm far {'more' if excess > 0 else 'less'} "
            f"often than the declared design allows (by {abs(excess):,.0f} standard deviations)"
        )
    elif is_whole and design.cluster is None and (number := _fixed_number(design, near, rng)):
        found = f"Too many neighbourhoods of graph hold exactly {number} unit(s) for chance"
    else:
        return []
    message = (
        f"{found}, so the bound may be too large. If whole groups were assigned together, pass "
        "them as clusters=. If households or places each had their own number or share treated, "
        "pass those as strata=. Otherwise check that the graph was not built from the treatment, "
        "or from the row order of a table sorted by it, and is matched to the right units."
    )
    return [ValidityWarning(message)]


def group_warnings(design: Assignment, groups: IntArray) -> list[BoundWarning]:
    """`edge_warnings` for disjoint groups of units, given as one row of positions for each."""
    labels = np.arange(design.n_units)
    labels[groups] = groups[:, :1]
    network = Network.from_groups(labels)
    return edge_warnings(design, lambda units: network.neighbourhoods(1, units))


def shares_arms(design: Assignment, rows: IntArray, codes: IntArray) -> bool:
    """Whether rows with one code, chosen without looking at X, agree too often for chance."""
    rng = np.random.default_rng(SEED)
    # The rows may have been sorted by treatment, so their order must not choose the edges.
    order = np.lexsort([rng.permutation(len(codes)), codes])
    clusters = rows[order] if design.cluster is None else design.cluster[rows[order]]
    # Each row is joined to the next few that have its code.
    codes, edges = codes[order], []
    for lag in range(1, 4):
        joined = (codes[lag:] == codes[:-lag]) & (clusters[lag:] != clusters[:-lag])
        edges.append([clusters[lag:][joined], clusters[:-lag][joined]])
    ends, others = np.concatenate(edges, axis=1)
    first = rng.permutation(np.union1d(ends, others))
    return (_excess(design, first, 0, ends, others, rng) or 0) > 0


def some_of(n: int, size: int, rng: np.random.Generator) -> IntArray:
    """A sorted sample of the numbers below ``n``, or all of them."""
    return np.arange(n) if size >= n else np.sort(rng.choice(n, size, replace=False, shuffle=False))


def _excess_around_the_rare_arm(
    design: Assignment, n_probes: int, find: Finder, rng: np.random.Generator
) -> float | None:
    """A plain sample may miss a rare arm. So reveal many clusters, and search from its members."""
    n = design.n_clusters
    known = some_of(n, min(n // 2, max(_MOST_EDGES, n // 32)), rng)
    probes = known[np.abs(design.assigned[known] - design.chance[known]) > 0.5]
    if design.cluster is not None:
        probes = np.flatnonzero(np.isin(design.cluster, probes))
    if not len(probes):
        return None
    probes = probes[some_of(len(probes), n_probes, rng)]
    return _excess(design, known, len(known), *_edges(design, probes, find(probes), rng), rng)


def _edges(
    design: Assignment, probes: IntArray, near: Neighbourhoods, rng: np.random.Generator
) -> tuple[IntArray, IntArray]:
    """The clusters at the two ends of each edge of these units, if they are different clusters."""
    ends, others = probes[near.rows], near.indices
    if design.cluster is not None:
        ends, others = design.cluster[ends], design.cluster[others]
    kept = np.flatnonzero(ends != others)
    kept = kept[some_of(len(kept), _MOST_EDGES, rng)]
    return ends[kept], others[kept]


def _excess(
    design: Assignment,
    first: IntArray,
    n_known: int,
    ends: IntArray,
    others: IntArray,
    rng: np.random.Generator,
) -> float | None:
    """How many standard deviations the agreement is from its mean, if that is past chance.

    ``first`` holds every one of ``ends``, and is revealed first. Its first ``n_known`` have
    been seen already, so there is no bet on them.
    """
    if not len(ends):
        return None
    # Of the entries that write to one slot, exactly one reads its own number back.
    turn = np.empty(design.n_clusters, dtype=np.int32)
    turn[others] = np.arange(len(others))
    turn[first] = -1
    order = np.concatenate([first, rng.permutation(others[turn[others] == np.arange(len(others))])])
    turn[order] = np.arange(len(order))
    one, other = turn[ends], turn[others]
    earlier = sparse.csr_array(
        (np.ones(len(one)), (np.maximum(one, other), np.minimum(one, other))),
        shape=(len(order), len(order)),
    )
    won = design.assigned[order].astype(float)
    lean = earlier @ (won - design.chance[order])
    chance = _chance_in_turn(design, order, won)
    lean[:n_known] = 0
    bets = np.flatnonzero((lean != 0) & (chance > 0) & (chance < 1))
    if not len(bets):
        return None
    # On this scale a hub's treatment counts for no more than another's.
    earlier.data **= 2
    lean = lean[bets] / np.sqrt((earlier @ np.ones(len(order)))[bets])
    won, chance = won[bets], chance[bets]
    agreement, variance = lean @ (won - chance), lean**2 @ (chance * (1 - chance))
    if abs(agreement) <= 3 * np.sqrt(variance):
        return None
    tilts = np.sign(agreement) * _STAKES[:, np.newaxis] * lean
    fair = np.logaddexp(np.log1p(-chance), np.log(chance) + tilts)
    log_e_value = np.logaddexp.reduce((tilts * won - fair).sum(axis=1)) - np.log(len(_STAKES))
    return float(agreement / np.sqrt(variance)) if _is_past_chance(log_e_value) else None


def _fixed_number(design: Assignment, near: Neighbourhoods, rng: np.random.Generator) -> str | None:
    """Such as "1 treated", if far too many of all the neighbourhoods hold just that many."""
    n_units, rows, turn = design.n_units, near.rows, rng.permutation(design.n_units)
    treated = np.bincount(rows, design.assigned[near.indices], n_units).astype(np.int64)
    for arm, counts in ("treated", treated), ("untreated", near.sizes - treated):
        tally = np.bincount(counts)
        if not (number := int(tally.argmax())) or 2 * tally[number] < n_units:
            continue
        won = design.assigned == (arm == "treated")
        order, earlier = np.argsort(turn), turn[near.indices] < turn[rows]
        chance = _chance_in_turn(design, order, design.assigned[order].astype(float))[turn]
        wanted = number - np.bincount(rows, earlier & won[near.indices], n_units)
        bet = np.clip(wanted / (near.sizes - np.bincount(rows, earlier, n_units)), 0, 1)
        given = np.where(design.assigned, chance, 1 - chance)
        ratio = np.where(won, bet, 1 - bet)[given < 1] / given[given < 1]
        log_e_value = np.logaddexp.reduce(np.log(_SLIPS + (1 - _SLIPS) * ratio).sum(axis=1))
        # The arm and the number were chosen by X. These weights add up to 1 over all choices.
        if _is_past_chance(log_e_value - np.log(2 * number * (number + 1) * len(_SLIPS))):
            return f"{number:,} {arm}"
    return None


def _is_past_chance(log_e_value: float) -> bool:
    return bool(log_e_value > np.log(_N_TESTS / FALSE_ALARM))


def _chance_in_turn(design: Assignment, order: IntArray, won: FloatArray) -> FloatArray:
    """Each cluster's chance of treatment, given the results of those before it in ``order``."""
    if design.probabilities is not None:
        return design.probabilities[order]
    turns = np.arange(len(order))
    if design.stratum is None:
        return (design.n_assigned[0] - (np.cumsum(won) - won)) / (design.sizes[0] - turns)
    stratum, by_stratum = np.divmod(np.sort(design.stratum[order] * len(order) + turns), len(order))
    start = np.maximum.accumulate(turns * (np.diff(stratum, prepend=-1) != 0))
    wins = np.cumsum(won[by_stratum]) - won[by_stratum]
    chance = np.empty(len(order))
    chance[by_stratum] = (design.n_assigned[stratum] - (wins - wins[start])) / (
        design.sizes[stratum] - (turns - start)
    )
    return chance
