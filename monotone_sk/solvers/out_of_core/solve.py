"""Tune the tests, run the two passes on Dask, and invert."""

from __future__ import annotations

from functools import partial

import numpy as np
from dask.delayed import Delayed, delayed
from scipy.sparse import csr_array

from ..._typing import FloatArray, IntArray
from ...design import Assignment
from ...memory import check_memory
from ...network.shuffle import Shuffled
from ..martingale.criterion import enough_orders
from ..martingale.problem import Effect, Problem
from ..martingale.reveal import random_orders, reveal_pilot
from ..martingale.stakes import Game, similar_rows
from ..martingale.tuning import (
    Cell,
    PilotMoments,
    add_replicate,
    cells_of,
    moments_from,
    pilot_share,
)
from . import passes
from .envelope import Envelope, TurnSums

LEAST_HUB_STAKES = 2**20
"""So many stakes on hubs are brought into memory, or one for every four units if that is more."""
_STAKES_PER_TURN = 4
"""A task of the first pass returns a number for every turn, so it must read more than that."""


def check_arrays_fit(
    design: Assignment, n_tests: int, n_orders: int | None, max_memory_gb: float
) -> None:
    """Refuse, before the edges are read, if the arrays that every process holds are too large."""
    n_orders = n_orders or enough_orders(design.n_units, design)
    check_memory(
        n_orders * design.n_clusters * (40 + 16 * n_tests) + design.n_units * (32 + 24 * n_tests),
        max_memory_gb,
        what=f"The sums for {design.n_units:,} units, in {n_orders:,} order(s),",
        advice="Lower n_orders",
    )


def solve_in_passes(
    graph: Shuffled,
    design: Assignment,
    caps: FloatArray,
    problem: Problem,
    *,
    boldness: list[float],
    alphas: list[float],
    zero_one: bool,
    n_orders: int | None,
    seed: np.random.SeedSequence,
) -> tuple[list[Effect], int]:
    """The effect by the test of each ``boldness`` and alpha, and the number of orders.

    Each is the test that `build_criteria` would give. ``caps`` may be one number for all units.
    """
    runner, n_units = graph.runner, design.n_units
    (bettors,) = runner.keep([delayed(passes.Bettors)(runner.share(design))])
    widths, degrees = _counts(graph, bettors)
    median, n_stakes = float(np.median(degrees)), int(widths.sum(dtype=np.int64))
    enough = enough_orders(n_stakes, design)
    n_orders = n_orders or enough
    for_orders, for_pilot = map(np.random.default_rng, seed.spawn(2))
    each_cap = np.broadcast_to(caps, n_units)
    pilots = _pilots(
        graph, design, each_cap, widths, median, boldness, (enough + 1) // 2, for_pilot
    )

    orders = list(random_orders(design.n_clusters, n_orders, for_orders))
    given = runner.share((orders, boldness, median, caps, problem.sizes))
    (tests,) = runner.keep([delayed(passes.set_up)(bettors, given)])
    n_tasks = min(n_stakes // (_STAKES_PER_TURN * design.n_clusters) + 1, len(graph.partitions))
    totals = _first_pass(graph.partitions, tests, len(boldness), n_tasks)
    budget = max(LEAST_HUB_STAKES, n_units // 4)
    cells = [
        cells_of(float(each_cap.sum()) or 1.0, zero_one, pilot, alpha)
        for pilot, alpha in zip(pilots, alphas, strict=True)
    ]
    rates = [_usual_rate(each, float(problem.sizes.sum())) for each in cells]
    weighed = [
        delayed(passes.weigh, nout=2)(totals[0], loads, tests, budget, rate)
        for loads, rate in zip(totals[1:], rates, strict=True)
    ]
    kept = runner.keep([each for pair in weighed for each in pair], "First pass")
    second = [delayed(passes.second_pass)(rows, tests, kept[1::2]) for rows in graph.partitions]
    turns, parts = runner.compute(kept[::2]), runner.compute(second, "Second pass")

    effects, free = [], problem.sizes > 0
    for test, own_cells in enumerate(cells):
        envelope = _envelope(turns[test], parts, test, np.cumsum(free) - 1)
        effects.append(problem.solve_with(partial(envelope.invert, own_cells)))
    return effects, n_orders


def _usual_rate(cells: list[Cell], most: float) -> float:
    """A λ near those that will decide the bound. Any gives valid planes, so it may depend on Y."""
    return max(next(cell for cell in cells if cell.high >= most / 2).rates)


def _counts(graph: Shuffled, bettors: Delayed) -> IntArray:
    counts = np.empty((2, graph.n_units), dtype=np.int32)
    tasks = [delayed(passes.count)(rows, bettors) for rows in graph.partitions]
    for number, part in enumerate(graph.runner.compute(tasks)):
        counts[:, number :: len(tasks)] = part
    return counts


def _pilots(
    graph: Shuffled,
    design: Assignment,
    caps: FloatArray,
    widths: IntArray,
    median_degree: float,
    boldness: list[float],
    n_replicates: int,
    rng: np.random.Generator,
) -> list[PilotMoments]:
    """`pilot_moments`, on the same sample of units. Only their edges are fetched."""
    bettors, blocks = passes.Bettors(design), list(similar_rows(widths))
    kept = pilot_share(sum(len(units) * int(widths[units].max()) for units in blocks))
    sums, plans = np.zeros((len(boldness), 4)), None
    for _ in range(n_replicates):
        game = Game(reveal_pilot(design, rng, ordered=True), bettors.planner.most_price)
        if kept < 1 or plans is None:
            sample = blocks if kept == 1 else [b[rng.random(len(b)) < kept] for b in blocks]
            units = np.sort(np.concatenate(sample))
            reach = bettors.reach(graph.rows_of(units))
            plans = bettors.planner.plan(reach, boldness, units, median_degree)
        played = [(block.units, *game.play(plans, block)) for block in plans[0].blocks]
        for test, total in enumerate(sums):
            own = ((rows, turns, stakes[test]) for rows, turns, stakes in played)
            add_replicate(total, own, game.revealed, caps[units])
    return [moments_from(total, n_replicates, kept) for total in sums]


def _first_pass(
    partitions: list[Delayed], tests: Delayed, n_tests: int, n_tasks: int
) -> list[Delayed]:
    """A tree of sums for each array, so that few arrays need be in memory at a time."""
    if n_tasks == 1:
        return list(delayed(passes.first_pass, nout=1 + n_tests)(partitions, tests))
    half = n_tasks // 2
    cut = len(partitions) * half // n_tasks
    one = _first_pass(partitions[:cut], tests, n_tests, half)
    other = _first_pass(partitions[cut:], tests, n_tests, n_tasks - half)
    return list(map(delayed(np.add), one, other))


def _envelope(turns: TurnSums, parts: list[passes.UnitSums], test: int, row: IntArray) -> Envelope:
    """Join the partitions. ``row`` numbers the free units."""
    sums = np.empty((3, row[-1] + 1))
    for part in parts:
        sums[:, row[part.units]] = part.sums[test]
    batches = [batch for part in parts for batch in part.on_hubs[test]]
    stakes, units, columns = map(np.concatenate, zip([np.zeros(0, int)] * 3, *batches, strict=True))
    at = row[units], np.searchsorted(turns.hubs, columns)
    a, b, c = sums
    return Envelope(turns, a, b, c, csr_array((stakes, at), shape=(len(a), len(turns.hubs))))
