"""Each unit bets that treatment will not reach it.

A unit starts with wealth 1. On a cluster with chance p it stakes wealth·b/(1 − p), so that it
loses the share b if the cluster is treated, and gains if not. The shares depend on the design and
the graph alone. Every constant here affects power only.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..._typing import BoolArray, FloatArray, IntArray
from ...design import AssignmentMechanism
from .reveal import Reveal

WEALTH_VARIANCE = 22.0
"""At 10,000 units of randomization."""
GROWTH = 0.4
HUB_DEGREE = 45
LARGEST_STAKE = 0.2
"""In standard deviations of all the bets on units' own clusters."""
ALL = slice(None)
_BLOCK_ENTRIES = 2**16
_WIDTHS = np.unique(np.ceil(1.1 ** np.arange(240))).astype(np.int64)


@dataclass(frozen=True)
class Block:
    """Units that bet on about equally many clusters, with a row each."""

    units: IntArray
    clusters: IntArray
    """Short rows are padded with the number of clusters, which names none."""


@dataclass(frozen=True)
class Bets:
    """What every unit has resolved to bet, before the randomization."""

    blocks: list[Block]
    own_cluster: IntArray
    most_price: float
    """The cap on 1/(1 − p)."""
    share: FloatArray
    """On each of the other clusters within reach. On its own cluster, a unit risks all."""
    weight: FloatArray
    """Scales all of a unit's stakes. It is below 1 for hubs."""
    limit: float
    """The wealth at which a unit stops betting; infinite if each has one bet only."""


def default_boldness(design: AssignmentMechanism) -> float:
    """The variance of wealth that suits strong spillover. It grows with the experiment."""
    return float(WEALTH_VARIANCE * (design.n_clusters / 1e4) ** GROWTH)


class Planner:
    """Plans the bets of all units, or of a part of them at a time.

    ``reach`` has a row for each of ``units``, with a 1 for each cluster near it, its own included.
    """

    def __init__(self, design: AssignmentMechanism) -> None:
        self.own_cluster = design.to_units(np.arange(design.n_clusters))
        self.most_price = _most_price(design)
        self._odds = _variances(design.chance, self.most_price)
        self._random = None if self._odds.all() else (self._odds > 0).astype(float)

    def degrees(self, reach: csr_array, units: IntArray | slice = ALL) -> FloatArray:
        """How many clusters each row can bet on, besides its own."""
        if self._random is None:
            return np.diff(reach.indptr) - 1.0
        return reach @ self._random - self._random[self.own_cluster[units]]

    def plan(
        self,
        reach: csr_array,
        boldness: Sequence[float],
        units: IntArray | slice = ALL,
        median_degree: float | None = None,
        block_entries: int = _BLOCK_ENTRIES,
    ) -> list[Bets]:
        """The bets for each variance of a unit's wealth. They number the units by row.

        A part of the units needs the median of `degrees` over all of them.
        """
        own, degree = self.own_cluster[units], self.degrees(reach, units)
        bettable = np.maximum(degree, 1)
        mean_odds = np.maximum((reach @ self._odds - self._odds[own]) / bettable, 1e-300)
        median = float(np.median(degree)) if median_degree is None else median_degree
        weight = np.minimum(1, max(HUB_DEGREE, median) / bettable) ** 2
        blocks, plans = list(_blocks(reach, block_entries)), []
        for variance in boldness:
            # The wealth of a unit that never stopped would then have about that variance.
            share = np.sqrt(np.minimum(np.expm1(np.log1p(variance) / bettable) / mean_odds, 1))
            plans.append(Bets(blocks, own, self.most_price, share, weight, max(3 * variance, 12)))
        return plans


def plan_bets(
    reach: csr_array | None, design: AssignmentMechanism, boldness: Sequence[float]
) -> list[Bets]:
    """The bets of all units. With no ``reach``, each bets on its own cluster alone."""
    if reach is not None:
        return Planner(design).plan(reach, boldness)
    own_cluster = design.to_units(np.arange(design.n_clusters))
    starts = range(0, len(own_cluster), _BLOCK_ENTRIES)
    rows = np.split(np.arange(len(own_cluster)), starts[1:])
    blocks = list(map(Block, rows, np.split(own_cluster[:, np.newaxis], starts[1:])))
    zeros, ones = (np.broadcast_to(value, len(own_cluster)) for value in (0.0, 1.0))
    return [Bets(blocks, own_cluster, _most_price(design), zeros, ones, np.inf)] * len(boldness)


def _most_price(design: AssignmentMechanism) -> float:
    """Cap the stakes, or a few clusters all but sure to be treated would supply all the noise."""
    given = design.probabilities
    chance, counts = (design.share, design.sizes) if given is None else (given, 1)
    usual = 4 / max(1 - float(np.sum(chance * counts)) / design.n_clusters, 1e-9)
    most = np.inf
    for _ in range(6):
        most = max(LARGEST_STAKE * np.sum(_variances(chance, most) * counts) ** 0.5, usual)
        if most * (1 - chance.max()) >= 1:
            break
    return float(most)


def _price(chance: FloatArray, most: float) -> FloatArray:
    """The stake that risks all of a wealth of 1, up to the cap. Nobody bets on a certainty."""
    open_ = (chance > 0) & (chance < 1)
    return np.minimum(np.divide(1, 1 - chance, out=np.zeros(chance.shape), where=open_), most)


def _variances(chance: FloatArray, most: float) -> FloatArray:
    """Of what that stake wins: the odds p/(1 − p), if the cap does not bind."""
    return _price(chance, most) ** 2 * chance * (1 - chance)


def similar_rows(sizes: IntArray, block_entries: int = _BLOCK_ENTRIES) -> Iterator[IntArray]:
    """The units of each block, given how many clusters each unit has within reach."""
    kind = np.searchsorted(_WIDTHS, sizes).astype(np.uint8)
    by_kind = np.split(np.argsort(kind, kind="stable"), np.cumsum(np.bincount(kind))[:-1])
    for width, members in zip(_WIDTHS, by_kind, strict=False):
        step = max(block_entries // width, 1)
        for start in range(0, len(members), step):
            yield members[start : start + step]


def _blocks(reach: csr_array, block_entries: int) -> Iterator[Block]:
    sizes = np.diff(reach.indptr)
    for units in similar_rows(sizes, block_entries):
        slots = np.arange(sizes[units].max())
        clusters = reach.indices.take(reach.indptr[units, np.newaxis] + slots, mode="clip")
        clusters[slots >= sizes[units, np.newaxis]] = reach.shape[1]
        yield Block(units, clusters)


@dataclass(frozen=True)
class Game:
    """One order of the clusters, on which any number of bets can be played."""

    revealed: Reveal
    most_price: float
    tabulated: bool = True
    """Whether to keep each turn's terms, which is quicker and takes twice the memory."""

    def play(self, plans: Sequence[Bets], block: Block) -> tuple[IntArray, list[FloatArray]]:
        """The turns at which each unit bets, and its stakes then under each of one planner's plans.

        Each row's wealth is a running product of its own, so no stake depends on a later turn even
        through rounding.
        """
        units = block.units
        if block.clusters.shape[1] == 1:
            turns = self.revealed.turn.take(block.clusters)
            return turns, [_price(self.revealed.chance[turns], self.most_price) for _ in plans]
        turns = self._turn_of.take(block.clusters)
        turns.sort(axis=1)
        own = turns == self._turn_of[plans[0].own_cluster[units], np.newaxis]
        price, gain = self._terms_at(turns)
        found = []
        for bets in plans:
            share = np.where(own, 1, bets.share[units, np.newaxis])
            wealth: FloatArray = np.ones(turns.shape)
            # Wealth can overflow only after it has passed the limit, where it is not used.
            with np.errstate(over="ignore", invalid="ignore"):
                np.cumprod((1 + share * gain)[:, :-1], axis=1, out=wealth[:, 1:])
            if (rich := wealth >= bets.limit).any():
                wealth[np.logical_or.accumulate(rich, axis=1)] = 0
            for factor in (share, price, bets.weight[units, np.newaxis]):
                wealth *= factor
            found.append(wealth)
        return turns, found

    @cached_property
    def _turn_of(self) -> IntArray:
        """For each cluster, and then for the padding."""
        turn = self.revealed.turn
        return np.append(turn, turn.dtype.type(len(turn)))

    @cached_property
    def _table(self) -> FloatArray:
        """`_terms` for each turn, and then for the padding."""
        table = np.zeros((len(self.revealed.chance) + 1, 2))
        table[:-1, 0], table[:-1, 1] = self._terms(self.revealed.chance, self.revealed.treated)
        return table

    def _terms_at(self, turns: IntArray) -> Sequence[FloatArray]:
        if self.tabulated:
            return list(np.moveaxis(self._table.take(turns, axis=0), 2, 0))
        chance = self.revealed.chance.take(turns, mode="clip")
        chance *= turns < len(self.revealed.chance)  # Nobody bets on the padding.
        return self._terms(chance, self.revealed.treated.take(turns, mode="clip"))

    def _terms(self, chance: FloatArray, treated: BoolArray) -> tuple[FloatArray, FloatArray]:
        """The stake and the gain for a share of 1."""
        price = _price(chance, self.most_price)
        loss = np.minimum(self.most_price * (1 - chance), 1) * (price > 0)  # Never more than all.
        return price, np.where(treated, -loss, price * chance)
