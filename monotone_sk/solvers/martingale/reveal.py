"""Reveal the assignment one unit of randomization at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array

from ..._typing import BoolArray, FloatArray, IntArray
from ...design import Assignment

_LARGEST_PILOT = 2**21


@dataclass(frozen=True)
class Reveal:
    """The clusters in one order. ``chance`` and ``treated`` are indexed by turn."""

    turn: IntArray
    """When each cluster is revealed."""
    chance: FloatArray
    """Given the clusters of earlier turns."""
    treated: BoolArray


def _count_to(n: int) -> IntArray:
    return np.arange(n, dtype=np.int32) if n < 2**31 - 1 else np.arange(n)


def random_orders(n_clusters: int, n_orders: int, rng: np.random.Generator) -> Iterator[IntArray]:
    """Every other one is the last reversed, so that a forced cluster is early in the next."""
    for done in range(0, n_orders, 2):
        order = _count_to(n_clusters)
        rng.shuffle(order)
        yield from (order, order[::-1])[: n_orders - done]


def reveal(design: Assignment, order: IntArray) -> Reveal:
    """Work out each cluster's chance at its turn."""
    n_clusters = len(order)
    turns = _count_to(n_clusters)
    turn = np.empty_like(turns)
    turn[order] = turns
    treated = design.assigned[order]
    if design.probabilities is not None:
        return Reveal(turn, design.probabilities[order], treated)
    if design.stratum is None:
        treated_left = np.cumsum(treated[::-1], dtype=turns.dtype)[::-1]
        return Reveal(turn, treated_left / (n_clusters - turns), treated)

    # A matrix with one entry a column makes SciPy's conversion a counting sort.
    one_each = (treated, design.stratum[order], np.arange(n_clusters + 1))
    by_stratum = csc_array(one_each, shape=(design.n_strata, n_clusters)).tocsr()
    is_treated = by_stratum.data
    treated_left = (
        np.repeat(np.cumsum(design.n_assigned), design.sizes) - np.cumsum(is_treated) + is_treated
    )
    chance = np.empty(n_clusters)
    chance[by_stratum.indices] = treated_left / (
        np.repeat(np.cumsum(design.sizes), design.sizes) - turns
    )
    return Reveal(turn, chance, treated)


def has_thin_strata(design: Assignment) -> bool:
    """Whether the forced assignments that end each stratum are a share worth allowing for."""
    return 100 * design.n_strata > design.n_clusters


def reveal_pilot(design: Assignment, rng: np.random.Generator, *, ordered: bool) -> Reveal:
    """Reveal a simulated assignment. A huge one is shuffled only if the order matters."""
    n_clusters = design.n_clusters
    if n_clusters > _LARGEST_PILOT and not (ordered or has_thin_strata(design)):
        return Reveal(_count_to(n_clusters), design.chance, np.zeros(n_clusters, dtype=bool))
    return reveal(design.redrawn(rng), rng.permutation(n_clusters))
