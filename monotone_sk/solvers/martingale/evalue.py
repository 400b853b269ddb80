"""The log e-value. F = −log e, averaged over the orders, at θ = 0 and unit by unit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._typing import Array, BoolArray, FloatArray, IntArray
from .reveal import Reveal
from .stakes import Bets, stakes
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


def stake_matrix(
    bets: Bets, reveals: Iterable[Reveal], caps: FloatArray, sizes: FloatArray
) -> StakeMatrix:
    """Play the bets in each order. The free units are those whose ``sizes`` are positive."""
    free = sizes > 0
    number = np.cumsum(free, dtype=np.int32 if len(free) < 2**31 else np.int64) - 1
    entries, columns, offset = [], [], 0
    for revealed in reveals:
        load = np.zeros(len(revealed.turn) + 1)
        for units, turns, stake in stakes(bets, revealed, bets.blocks):
            np.add.at(load, turns.ravel(), (stake * caps[units, np.newaxis]).ravel())
            kept = np.flatnonzero(free[units])
            units, turns, stake = units[kept], turns[kept], stake[kept]
            row, slot = np.nonzero(stake)
            entries.append(
                (
                    stake[row, slot] * sizes[units[row]],
                    number[units[row]],
                    turns[row, slot] + np.int64(offset),
                )
            )
        # A certain assignment has no stakes, so any chance gives it a loss of 0.
        certain = (revealed.chance == 0) | (revealed.chance == 1)
        columns.append((load[:-1], np.where(certain, 0.5, revealed.chance), revealed.treated))
        offset += len(revealed.turn)
    values, unit, turn = map(np.concatenate, zip(*entries, strict=True))
    del entries
    load, chance, treated = map(_joined, zip(*columns, strict=True))
    if offset < 2**31:
        turn = turn.astype(np.int32)
    rows = csr_array((values, (unit, turn)), shape=(int(number[-1]) + 1, offset))
    used = np.zeros(offset, dtype=bool)
    used[turn] = True
    return StakeMatrix(
        rows, load, chance, treated, len(columns), np.count_nonzero(used) == len(turn)
    )


def _joined(parts: tuple[Array, ...]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)
