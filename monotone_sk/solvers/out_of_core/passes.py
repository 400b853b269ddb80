"""The tasks that read the ties. None changes its arguments, so Dask may run any of them twice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, FloatArray, IntArray
from ...design import Assignment
from ...network.shuffle import Rows
from ..cuts.kernel import as_rows, pool_columns
from ..martingale.reveal import reveal
from ..martingale.stakes import Game, Planner
from .envelope import LARGEST_CURVATURE, TurnSums, curvatures

_BLOCK_ENTRIES = 12_000
"""Dask's workers hand larger arrays back to the system at once, which doubles a pass's time."""
_TURN_COST = 32
"""A hub's turn costs the inversion about as much as this many of its stakes."""
_GRID = 2.0 ** ((np.arange(-200, 400) + 1 / np.pi) / 4)
"""The loads at which hubs may begin. None is a round number, which a load might equal."""


class Bettors:
    """The units as they bet: on clusters, by a plan that the design fixes."""

    def __init__(self, design: Assignment) -> None:
        self.design, self.planner = design, Planner(design)

    def reach(self, rows: Rows) -> csr_array:
        """A row for each unit, with a 1 for each cluster near it."""
        design = self.design
        near = as_rows(np.ones(len(rows.indices)), rows.indices, rows.indptr, design.n_units)
        reach = pool_columns(near, design.cluster, design.n_clusters)
        reach.data[:] = 1
        return reach


@dataclass(frozen=True)
class Tests:
    """All that the stakes and their sums depend on, but for the ties."""

    bettors: Bettors
    games: list[Game]
    """One for each order."""
    boldness: list[float]
    median_degree: float
    caps: FloatArray
    """One number for all units, or one each."""
    sizes: FloatArray
    """The most that each θ can be."""

    def play(self, rows: Rows) -> Iterator[tuple[int, IntArray, IntArray, list[FloatArray]]]:
        """For each order and block: the order, the rows, their turns, and each test's stakes."""
        reach, planner = self.bettors.reach(rows), self.bettors.planner
        plans = planner.plan(reach, self.boldness, rows.units, self.median_degree, _BLOCK_ENTRIES)
        del reach
        for order, game in enumerate(self.games):
            for block in plans[0].blocks:
                yield order, block.units, *game.play(plans, block)


def set_up(
    bettors: Bettors, given: tuple[list[IntArray], list[float], float, Array, Array]
) -> Tests:
    """Reveal the assignment in each of the orders, which come first in ``given``."""
    orders, *rest = given
    games = [Game(reveal(bettors.design, order), bettors.planner.most_price) for order in orders]
    return Tests(bettors, games, *rest)  # type: ignore[arg-type]


def count(rows: Rows, bettors: Bettors) -> IntArray:
    """For each row: the clusters within reach, and how many of the others it can bet on."""
    reach = bettors.reach(rows)
    return np.array([np.diff(reach.indptr), bettors.planner.degrees(reach, rows.units)], np.int32)


def first_pass(partitions: list[Rows], tests: Tests) -> list[Array]:
    """Over some units: the number of stakes of those that are free, and each test's L + iG.

    Each array is by order and by turn, with the padding as a last turn. L = K·cap and G = K·sizes
    are one complex number, so that adding to both costs one visit to memory.
    """
    shape = len(tests.games), tests.bettors.design.n_clusters + 1
    n_stakes, totals = np.zeros(shape, np.int32), [np.zeros(shape, complex) for _ in tests.boldness]
    for rows in partitions:
        heights = np.broadcast_to(tests.caps, len(tests.sizes))[rows.units]
        heights = heights + 1j * tests.sizes[rows.units]
        for order, block, turns, stakes in tests.play(rows):
            height = heights[block, np.newaxis]
            np.add.at(n_stakes[order], turns[height.imag[:, 0] > 0].ravel(), np.int32(1))
            for loads, stake in zip(totals, stakes, strict=True):
                np.add.at(loads[order], turns.ravel(), (stake * height).ravel())
    return [n_stakes, *totals]


@dataclass(frozen=True)
class Loads:
    """What the second pass needs from the first, for each test."""

    loads: list[Array]
    """L + iG, over all units."""
    hub_loads: list[float]
    """The L above which a turn is a hub's."""
    usual_rates: list[float]
    """The λ up to which each turn's w holds."""


def find_hubs(totals: list[Array], budget: int, usual_rates: list[float]) -> Loads:
    """Call hubs the turns of largest L, as far as ``budget`` of their stakes will go."""
    costs, hub_loads = totals[0].ravel() + float(_TURN_COST), []
    for loads in totals[1:]:
        between = np.bincount(np.searchsorted(_GRID, loads.real.ravel()), costs, len(_GRID) + 1)
        fits = np.cumsum(between[:0:-1])[::-1] <= budget
        hub_loads.append(float(np.min(_GRID[fits], initial=np.inf)))
    return Loads(totals[1:], hub_loads, usual_rates)


def sum_turns(loads: Loads, tests: Tests) -> list[TurnSums]:
    """For each test, all that the planes need to know about the turns."""
    chance = np.array([game.revealed.chance for game in tests.games])
    surprise = np.array([game.revealed.treated for game in tests.games]) - chance
    found = []
    for both, hub_load, rate in zip(loads.loads, loads.hub_loads, loads.usual_rates, strict=True):
        load, most = both.real[:, :-1], both.imag[:, :-1]
        hub = load > hub_load
        w = curvatures(chance, rate * load)
        w[hub] = 0
        can_grow = (w > 0) & (w < LARGEST_CURVATURE)
        found.append(
            TurnSums(
                n_orders=len(chance),
                n_terms=2 * (chance.size + len(tests.sizes)),
                total_load=float(load.sum()),
                drift=float(np.einsum("ij,ij", load, surprise)),
                squares=[float(np.einsum("ij,ij,ij", w, x, x)) for x in (load, most)],
                usual_rate=rate,
                largest_load=float(np.max(load, where=can_grow, initial=0)),
                hubs=np.flatnonzero(hub),
                hub_load=load[hub],
                hub_most=most[hub],
                hub_chance=chance[hub],
            )
        )
    return found


class UnitSums(NamedTuple):
    """For some free units. Each stake is multiplied by the most that its unit's θ can be."""

    units: IntArray
    sums: FloatArray
    """For each test: a, b and c, with an entry for each unit."""
    on_hubs: list[list[tuple[FloatArray, IntArray, IntArray]]]
    """For each test, batches of the stakes on hubs, their units, and their turns of all orders."""


def second_pass(rows: Rows, tests: Tests, loads: Loads) -> UnitSums:
    """Sum a = Kᵀ(X − p) over all turns, and b = Kᵀ(wG) and c = Kᵀ(wL) over all but the hubs'."""
    rows = rows.take(np.flatnonzero(tests.sizes[rows.units] > 0))
    sizes, n_tests = tests.sizes[rows.units], len(tests.boldness)
    found = UnitSums(rows.units, np.zeros((n_tests, 3, len(sizes))), [[] for _ in range(n_tests)])
    for order, block, turns, stakes in tests.play(rows):
        revealed = tests.games[order].revealed
        chance = revealed.chance.take(turns, mode="clip")  # Padding has no stakes.
        surprise = revealed.treated.take(turns, mode="clip") - chance
        for test, stake in enumerate(stakes):
            stake *= sizes[block, np.newaxis]
            both = loads.loads[test][order].take(turns)
            noise = stake * curvatures(chance, loads.usual_rates[test] * both.real)
            row, slot = at = np.nonzero(both.real > loads.hub_loads[test])
            if len(row):
                noise[at] = 0
                columns = turns[row, slot] + np.int64(order * len(revealed.chance))
                found.on_hubs[test].append((stake[at], rows.units[block[row]], columns))
            pairs = (stake, surprise), (noise, both.imag), (noise, both.real)
            found.sums[test][:, block] += [np.einsum("ij,ij->i", *pair) for pair in pairs]
    return found
