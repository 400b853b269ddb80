"""The log e-value. F = −log e, averaged over the orders, at θ = 0 and unit by unit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, BoolArray, FloatArray, IntArray
from .reveal import Reveal
from .stakes import Bets, Game
from .sweep import Sweep

_EPSILON = float(np.finfo(float).eps)
_CHUNK = 2**14


@dataclass(frozen=True)
class StakeMatrix:
    """The stakes of all orders. A column is one turn of one order."""

    rows: csr_array
    """For each free unit, its stakes times the most that its θ can be."""
    load: FloatArray
    """K·cap, over all units."""
    chance: FloatArray
    treated: BoolArray
    n_orders: int
    separable: bool
    """Whether no turn has two free units, so that their steps do not depend on each other."""

    def start(self, centre: float, rate: float) -> float:
        """F(0)."""
        losses = self._losses(-rate * centre * self.load, self.chance, self.treated)
        return float(losses.sum()) / self.n_orders

    def steps(self, order: IntArray, centre: float, rate: float) -> FloatArray:
        """What each free unit adds to F when they are switched on in this order."""
        if self.separable:
            turn = self.rows.indices
            before = -rate * centre * self.load[turn]
            chance, treated = self.chance[turn], self.treated[turn]
            change = self._losses(before + rate * self.rows.data, chance, treated)
            change -= self._losses(before, chance, treated)
            by_unit = csr_array((change, turn, self.rows.indptr), shape=self.rows.shape)
            return by_unit @ np.ones(by_unit.shape[1]) / self.n_orders

        curved = self._sweep.steps(order, centre, rate)
        return (curved - rate * self._on_treated) / self.n_orders

    @cached_property
    def _sweep(self) -> Sweep:
        return Sweep(self.rows, self.load, self.chance)

    @cached_property
    def _on_treated(self) -> FloatArray:
        return self.rows @ self.treated.astype(float)

    @cached_property
    def _total_load(self) -> float:
        return float(self.load.sum())

    def rounding(self, rate: float) -> float:
        """More than rounding can have moved F. Each term moves by no more than its u does."""
        n_terms = len(self.load) + self.rows.nnz + 1000
        return 1e-9 + _EPSILON * n_terms * (rate * self._total_load + 100) / self.n_orders

    @staticmethod
    def _losses(u: FloatArray, chance: FloatArray, treated: BoolArray) -> FloatArray:
        """log(1 − p + p·eᵘ) − X·u, in a form that cannot overflow."""
        losses = np.empty(len(u))
        for start in range(0, len(u), _CHUNK):
            part = slice(start, start + _CHUNK)
            p, x = chance[part], u[part]
            top = np.maximum(x, 0)
            mixed = (1 - p) * np.exp(-top) + p * np.exp(x - top)
            losses[part] = np.log(mixed) + (top - x * treated[part])
        return losses


def stake_matrices(
    plans: Sequence[Bets], reveals: Iterable[Reveal], caps: FloatArray, sizes: FloatArray
) -> list[StakeMatrix]:
    """Play each plan in each order. The free units are those whose ``sizes`` are positive."""
    free = sizes > 0
    number = np.cumsum(free, dtype=np.int32 if len(free) < 2**31 else np.int64) - 1
    entries: list[list[tuple[Array, ...]]] = [[] for _ in plans]
    columns, offset = [], 0
    for revealed in reveals:
        game, n_turns = Game(revealed, plans[0].most_price), len(revealed.turn)
        column_type = np.int32 if offset + n_turns < 2**31 else np.int64
        loads = np.zeros((len(plans), n_turns + 1))
        for block in plans[0].blocks:
            turns, stakes = game.play(plans, block)
            kept = np.flatnonzero(free[block.units])
            units, block_caps = block.units[kept], caps[block.units, np.newaxis]
            row, size = number[units], sizes[units]
            column = turns[kept].astype(column_type, copy=False) + offset
            for load, found, stake in zip(loads, entries, stakes, strict=True):
                np.add.at(load, turns.ravel(), (stake * block_caps).ravel())
                stake = stake.take(kept, axis=0)
                places = np.flatnonzero(stake != 0)
                of = places // stake.shape[1]
                found.append((stake.take(places) * size[of], row[of], column.take(places)))
        # A certain assignment has no stakes, so any chance gives it a loss of 0.
        certain = (revealed.chance == 0) | (revealed.chance == 1)
        columns.append((np.where(certain, 0.5, revealed.chance), revealed.treated, *loads[:, :-1]))
        offset += n_turns
    chance, treated, *all_loads = map(_joined, zip(*columns, strict=True))
    matrices = []
    for load, found in zip(all_loads, entries, strict=True):
        values, unit, turn = map(np.concatenate, zip(*found, strict=True))
        found.clear()
        rows = csr_array((values, (unit, turn)), shape=(int(number[-1]) + 1, offset))
        used = np.zeros(offset, dtype=bool)
        used[turn] = True
        separable = np.count_nonzero(used) == len(turn)
        matrices.append(StakeMatrix(rows, load, chance, treated, len(columns), separable))
    return matrices


def _joined(parts: tuple[Array, ...]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
