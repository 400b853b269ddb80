"""Reveal the lottery one draw at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from ..._typing import BoolArray, FloatArray, IntArray
from ...design import Assignment

_LARGEST_MOCK = 2**21


@dataclass(frozen=True)
class Reveal:
    """The draws in one order. ``chance`` and ``won`` are indexed by turn."""

    turn: IntArray
    """When each draw is revealed."""
    chance: FloatArray
    """Given the draws of earlier turns."""
    won: BoolArray


def _count_to(n: int) -> IntArray:
    return np.arange(n, dtype=np.int32) if n < 2**31 - 1 else np.arange(n)


def random_orders(n_draws: int, n_orders: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Every other one is the last reversed, so that a draw forced in one is early in the next."""
    for done in range(0, n_orders, 2):
        order = _count_to(n_draws)
        rng.shuffle(order)
        yield from (order, order[::-1])[: n_orders - done]


def reveal(design: Assignment, order: IntArray) -> Reveal:
    """Work out each draw's chance at its turn."""
    n_draws = len(order)
    turns = _count_to(n_draws)
    turn = np.empty_like(turns)
    turn[order] = turns
    won = design.assigned[order]
    if design.probabilities is not None:
        return Reveal(turn, design.probabilities[order], won)
    if design.stratum is None:
        winners_left = np.cumsum(won[::-1], dtype=turns.dtype)[::-1]
        return Reveal(turn, winners_left / (n_draws - turns), won)

    # A matrix with one entry a column makes SciPy's conversion a counting sort.
    one_each = (won, design.stratum[order], np.arange(n_draws + 1))
    by_stratum = csc_array(one_each, shape=(design.n_strata, n_draws)).tocsr()
    wins = by_stratum.data
    winners_left = np.repeat(np.cumsum(design.n_assigned), design.sizes) - np.cumsum(wins) + wins
    chance = np.empty(n_draws)
    chance[by_stratum.indices] = winners_left / (
        np.repeat(np.cumsum(design.sizes), design.sizes) - turns
    )
    return Reveal(turn, chance, won)


def has_thin_strata(design: Assignment) -> bool:
    """Whether the forced draws that end each stratum are a share worth allowing for."""
    return 100 * design.n_strata > design.n_clusters


def rehearse(design: Assignment, rng: np.random.Generator, *, ordered: bool) -> Reveal:
    """Reveal a mock lottery. Unless the bets depend on the order, a huge one needs no shuffle."""
    n_draws = design.n_clusters
    if n_draws > _LARGEST_MOCK and not (ordered or has_thin_strata(design)):
        return Reveal(_count_to(n_draws), design.chance, np.zeros(n_draws, dtype=bool))
    return reveal(design.redrawn(rng), rng.permutation(n_draws))
