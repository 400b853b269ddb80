"""Put the test together from the design, the graph and the caps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from ..._typing import FloatArray, IntArray
from ...design import Assignment
from ...memory import check_memory
from .evalue import StakeMatrix, stake_matrices
from .reveal import has_thin_strata, random_orders, reveal
from .stakes import plan_bets
from .tuning import Cell, cells_of, pilot_moments

MOST_ORDERS = 8
_ENTRIES_FOR_ALL_ORDERS = 2**20
_BYTES_PER_STAKE = 72
_BYTES_PER_TURN = 48
_SHARE_WHILE_WAITING = 0.25
"""Of that memory, what a test holds before it is solved."""
_REMEMBERED = 4


@dataclass(frozen=True)
class Criterion:
    """θ is accepted when F(θ) ≥ −ℓ at every λ of the cell that holds Σθ."""

    matrix: StakeMatrix
    cells: list[Cell]
    _needed: dict[tuple[Cell, float], float] = field(default_factory=dict)
    _steps: dict[tuple[Cell, float], tuple[IntArray, FloatArray]] = field(default_factory=dict)

    def needed(self, cell: Cell, rate: float) -> float:
        """How far F must rise from θ = 0."""
        if (cell, rate) not in self._needed:
            self._needed[cell, rate] = -cell.level - self.matrix.start(cell.centre, rate)
        return self._needed[cell, rate]

    def steps(self, cell: Cell, rate: float, order: IntArray) -> FloatArray:
        """What each free unit adds to F in this order. The last few answers are kept."""
        known = self._steps.pop((cell, rate), None)
        if known is None or not (known[0] is order or self.matrix.separable):
            known = order, self.matrix.steps(order, cell.centre, rate)
        if len(self._steps) == _REMEMBERED:
            del self._steps[next(iter(self._steps))]
        self._steps[cell, rate] = known
        return known[1]


def build_criteria(
    reach: csr_array | None,
    design: Assignment,
    caps: FloatArray,
    sizes: FloatArray,
    *,
    zero_one: bool,
    alphas: Sequence[float],
    boldness: Sequence[float],
    n_orders: int | None,
    seed: np.random.SeedSequence,
    max_memory_gb: float,
) -> list[Criterion]:
    """A test of 0 ≤ θ ≤ ``sizes`` for each α and boldness, all on the same orders.

    The sizes decide which stakes are kept, and nothing else.
    """
    enough = enough_orders(len(caps) if reach is None else reach.nnz, design)
    n_orders = n_orders or enough
    free = sizes > 0
    n_kept = int(np.count_nonzero(free) if reach is None else np.diff(reach.indptr)[free].sum())
    one_test = n_orders * (_BYTES_PER_STAKE * n_kept + _BYTES_PER_TURN * design.n_clusters)
    check_memory(
        one_test * (1 + _SHARE_WHILE_WAITING * (len(alphas) - 1)),
        max_memory_gb,
        what=f"{n_kept:,} stakes on {design.n_clusters:,} units of randomization, "
        f"in {n_orders:,} order(s),",
        advice="Lower n_orders" if reach is None else "Lower d_max or n_orders",
    )
    for_orders, for_pilot = map(np.random.default_rng, seed.spawn(2))
    plans = plan_bets(reach, design, boldness)
    pilots = pilot_moments(plans, design, caps, (enough + 1) // 2, for_pilot)
    orders = random_orders(design.n_clusters, n_orders, for_orders)
    matrices = stake_matrices(plans, (reveal(design, order) for order in orders), caps, sizes)
    return [
        Criterion(matrix, cells_of(float(caps.sum()) or 1.0, zero_one, pilot, alpha))
        for matrix, pilot, alpha in zip(matrices, pilots, alphas, strict=True)
    ]


def enough_orders(n_entries: int, design: Assignment) -> int:
    """As many pairs of orders as are cheap. Thin strata need one, for their forced assignments."""
    n_orders = min(_ENTRIES_FOR_ALL_ORDERS // n_entries // 2 * 2, MOST_ORDERS)
    return max(n_orders, 2 if has_thin_strata(design) else 1)
