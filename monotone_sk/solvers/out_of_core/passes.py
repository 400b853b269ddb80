"""The tasks that read the edges. None changes its arguments, so Dask may run any of them twice."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, FloatArray, IntArray
from ...design import Assignment
from ...network.shuffle import Rows
from ..cuts.kernel import as_rows, pool_columns
from ..martingale.reveal import Reveal, reveal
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
        indices = _aligned(rows.indices)
        near = as_rows(np.ones(len(indices)), indices, rows.indptr, design.n_units)
        reach = pool_columns(near, design.cluster, design.n_clusters)
        reach.data[:] = 1
        return reach


@dataclass(frozen=True)
class Tests:
    """All that the stakes and their sums depend on, but for the edges."""

    bettors: Bettors
    games: list[Game]
    """One for each order."""
    boldness: list[float]
    median_degree: float
    caps: FloatArray
    """One number for all units, or one each."""
    sizes: FloatArray
    """The most that each θ can be."""

    def play(
        self, rows: Rows
    ) -> Iterator[tuple[int, Reveal, IntArray, IntArray, list[FloatArray]]]:
        """For each order and block: its number and reveal, the rows, turns and tests' stakes."""
        reach, planner = self.bettors.reach(rows), self.bettors.planner
        plans = planner.plan(reach, self.boldness, rows.units, self.median_degree, _BLOCK_ENTRIES)
        del reach
        for order, game in enumerate(self.games):
            revealed = Reveal(*map(_aligned, vars(game.revealed).values()))
            own = replace(game, revealed=revealed)
            for block in plans[0].blocks:
                yield order, revealed, block.units, *own.play(plans, block)


def _aligned(array: Array) -> Array:
    """What Dask has sent or spilled may be unaligned, and each ``take`` would copy all of it."""
    return np.require(array, requirements="A")


def set_up(
    bettors: Bettors, given: tuple[list[IntArray], list[float], float, Array, Array]
) -> Tests:
    """Reveal the assignment in each of the orders, which come first in ``given``."""
    orders, *rest = given
    most_price = bettors.planner.most_price
    games = [Game(reveal(bettors.design, order), most_price, tabulated=False) for order in orders]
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
        for order, _, block, turns, stakes in tests.play(rows):
            height = heights[block, np.newaxis]
            np.add.at(n_stakes[order], turns[height.imag[:, 0] > 0].ravel(), np.int32(1))
            for loads, stake in zip(totals, stakes, strict=True):
                np.add.at(loads[order], turns.ravel(), (stake * height).ravel())
    return [n_stakes, *totals]


def weigh(
    n_stakes: IntArray, loads: Array, tests: Tests, budget: int, usual_rate: float
) -> tuple[TurnSums, Array]:
    """For one test: all that its planes need to know of the turns, and wL + iwG for each.

    Every worker must hold the latter, so it is in single precision, and rounded to raise the
    planes. A hub's turn has -1.
    """
    hub_load = _hub_load(n_stakes, loads.real, budget)
    load, most = loads.real[:, :-1], loads.imag[:, :-1]
    hub, drift = load > hub_load, 0.0
    w, hub_chances = np.empty(load.shape), []
    for order, game in enumerate(tests.games):
        chance, treated = game.revealed.chance, game.revealed.treated
        hub_chances.append(chance[hub[order]])
        for part in _parts(len(chance)):
            w[order, part] = curvatures(chance[part], usual_rate * load[order, part])
            drift += float(load[order, part] @ (treated[part] - chance[part]))
    w[hub] = 0
    sums = TurnSums(
        n_orders=len(load),
        n_terms=2 * (load.size + len(tests.sizes)),
        total_load=float(load.sum()),
        drift=drift,
        squares=[float(np.einsum("ij,ij,ij", w, x, x)) for x in (load, most)],
        usual_rate=usual_rate,
        largest_load=float(np.max(load, where=(w > 0) & (w < LARGEST_CURVATURE), initial=0)),
        hubs=np.flatnonzero(hub),
        hub_load=load[hub],
        hub_most=most[hub],
        hub_chance=np.concatenate(hub_chances),
    )
    weighted = np.zeros(loads.shape, np.complex64)
    for out, x, towards in (weighted.real, load, 0), (weighted.imag, most, np.inf):
        np.multiply(w, x, out=out[:, :-1], casting="same_kind")
        np.nextafter(out, np.float32(towards), out=out)
    weighted[:, :-1][hub] = -1
    return sums, weighted


def _hub_load(n_stakes: IntArray, load: FloatArray, budget: int) -> float:
    """The L above which a turn is a hub's: the least for which their stakes are within budget."""
    between = np.zeros(len(_GRID) + 1)
    for part in _parts(load.shape[1]):
        costs = n_stakes[:, part].ravel() + float(_TURN_COST)
        between += np.bincount(np.searchsorted(_GRID, load[:, part].ravel()), costs, len(between))
    return float(np.min(_GRID[np.cumsum(between[:0:-1])[::-1] <= budget], initial=np.inf))


def _parts(n_turns: int) -> Iterator[slice]:
    """So that no temporary array is as long as the turns."""
    return (slice(start, start + _BLOCK_ENTRIES) for start in range(0, n_turns, _BLOCK_ENTRIES))


class UnitSums(NamedTuple):
    """For some free units. Each stake is multiplied by the most that its unit's θ can be."""

    units: IntArray
    sums: FloatArray
    """For each test: a, b and c, with an entry for each unit."""
    on_hubs: list[list[tuple[FloatArray, IntArray, IntArray]]]
    """For each test, batches of the stakes on hubs, their units, and their turns of all orders."""


def second_pass(rows: Rows, tests: Tests, weighted: list[Array]) -> UnitSums:
    """Sum a = Kᵀ(X − p) over all turns, and b = Kᵀ(wG) and c = Kᵀ(wL) over all but the hubs'."""
    rows = rows.take(np.flatnonzero(tests.sizes[rows.units] > 0))
    sizes, n_tests = tests.sizes[rows.units], len(tests.boldness)
    weighted = list(map(_aligned, weighted))
    found = UnitSums(rows.units, np.zeros((n_tests, 3, len(sizes))), [[] for _ in range(n_tests)])
    for order, revealed, block, turns, stakes in tests.play(rows):
        chance = revealed.chance.take(turns, mode="clip")  # Padding has no stakes.
        surprise = revealed.treated.take(turns, mode="clip") - chance
        for test, stake in enumerate(stakes):
            stake *= sizes[block, np.newaxis]
            both = weighted[test][order].take(turns)
            row, slot = at = np.nonzero(both.real < 0)
            if len(row):
                both[at] = 0
                columns = turns[row, slot] + np.int64(order * len(revealed.chance))
                found.on_hubs[test].append((stake[at], rows.units[block[row]], columns))
            factors = surprise, both.imag, both.real
            found.sums[test][:, block] += [np.einsum("ij,ij->i", stake, x) for x in factors]
    return found
