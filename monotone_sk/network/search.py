"""Run a neighbourhood search in blocks, and refuse one that would not fit in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._typing import BoolArray, IntArray
from ..exceptions import TooLargeError
from ..memory import check_memory
from .neighbourhoods import Neighbourhoods, index_dtype

BYTES_PER_PAIR = 32
BLOCK_PAIRS = 2**20
"""About the most pairs that a search handles at once."""
_FIRST_SAMPLE = 32
_ENOUGH_TO_ACCEPT = 512

Searcher = Callable[[IntArray, float], Neighbourhoods | None]
"""Finds the neighbourhoods of some units, or gives None to ask for fewer at a time.

The second argument is a number of pairs that is enough: past it, the search may stop early.
"""


class Space(ABC):
    """One way of measuring the distance between units 0 to ``n_units - 1``."""

    n_units: int
    metric: str

    @abstractmethod
    def searcher(self, d_max: float) -> Searcher:
        """Prepare to search up to a finite ``d_max``."""

    @abstractmethod
    def has_neighbours(self, d_max: float) -> bool:
        """Whether any unit has another within a finite ``d_max``."""

    @abstractmethod
    def take(self, order: IntArray) -> Space:
        """The same space, with unit ``order[i]`` renumbered as ``i``.

        A unit that ``order`` does not list is left out, with its edges.
        """

    @abstractmethod
    def describe(self) -> str:
        """What joins the units, in a few words that follow "N units, with"."""

    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """A positive distance that is short here, and one that no finite distance passes."""

    def count_pairs(self, d_max: float, units: IntArray) -> int | None:
        """The exact size of a search, where that is known without searching."""
        return None

    def searcher_among(self, d_max: float, wanted: BoolArray, budget: Budget) -> Searcher:
        """Prepare to search from ``wanted`` units for each other. Ignore the others found."""
        return self.searcher(d_max)

    @property
    def symmetric(self) -> bool:
        """Whether each distance is known to be the same both ways, to the last bit."""
        return False

    def components(self) -> IntArray | None:
        """Labels that differ only between units that cannot reach each other, if any are known."""
        return None


@dataclass(frozen=True)
class Budget:
    """The memory that a search may take, and the words for refusing it."""

    max_memory_gb: float
    what: str
    advice: str
    overhead: int = 1

    def check(self, n_pairs: float, qualifier: str = "") -> None:
        """Raise `TooLargeError` unless this many pairs fit."""
        check_memory(
            n_pairs * BYTES_PER_PAIR * self.overhead,
            self.max_memory_gb,
            what=f"{self.what} hold {qualifier}{n_pairs:,.0f} pairs, and",
            advice=self.advice,
        )

    def allows(self, n_pairs: float) -> bool:
        """Whether this many pairs fit."""
        try:
            self.check(n_pairs)
        except TooLargeError:
            return False
        return True


def search(
    searcher: Searcher, units: IntArray, n_units: int, budget: Budget, n_pairs: int | None = None
) -> Neighbourhoods:
    """The neighbourhoods of ``units``; ``n_pairs`` is their total size, if known."""
    if n_pairs is not None:
        budget.check(n_pairs)
        return _filled(_blocks(searcher, units, n_pairs), len(units), n_units, n_pairs)
    expected = _estimate_pairs(searcher, units, n_units, budget)
    blocks, n_found, n_checked = [], 0, expected
    for block in _blocks(searcher, units, expected):
        n_found += len(block.indices)
        # A sample can miss a few huge neighbourhoods, so the count has the last word.
        if n_found > n_checked:
            budget.check(n_found, "at least ")
            n_checked = n_found
        blocks.append(block)
    return Neighbourhoods.stack(blocks, n_units)


def _filled(
    blocks: Iterator[Neighbourhoods], n_rows: int, n_units: int, n_pairs: int
) -> Neighbourhoods:
    """`Neighbourhoods.stack` for a known size, which holds one block at a time."""
    indptr: IntArray = np.zeros(n_rows + 1, dtype=index_dtype(n_pairs))
    indices: IntArray = np.empty(n_pairs, dtype=index_dtype(n_units))
    distances, row = np.empty(n_pairs), 0
    for block in blocks:
        start, rows = indptr[row], slice(row, row + len(block.indptr))
        indptr[rows] = block.indptr
        indptr[rows] += start
        row = rows.stop - 1
        indices[start : indptr[row]] = block.indices
        distances[start : indptr[row]] = block.distances
    return Neighbourhoods(indptr, indices[: indptr[-1]], distances[: indptr[-1]], n_units)


def _blocks(searcher: Searcher, units: IntArray, n_pairs: float) -> Iterator[Neighbourhoods]:
    """Search consecutive runs of units, each small enough for the searcher to agree."""
    usual = max(1, int(len(units) * BLOCK_PAIRS / (4 * n_pairs + 1)))
    start, step = 0, usual
    while start < len(units):
        chosen = units[start : start + step]
        block = searcher(chosen, np.inf)
        if block is None:
            step = max(1, len(chosen) // 4)
            continue
        start += len(chosen)
        step = min(usual, step + step // 4 + 1)
        yield block


def _estimate_pairs(searcher: Searcher, units: IntArray, n_units: int, budget: Budget) -> float:
    """Measure ever larger samples of the units until it is clear whether all of them fit."""
    n_asked = len(units)
    if n_asked * n_units <= BLOCK_PAIRS:
        return 0.0
    rng = np.random.default_rng(0)
    _refuse_if_far_too_large(searcher, rng.choice(units, 16), n_asked, n_units, budget)
    n_sampled, mean = _FIRST_SAMPLE, 1.0
    while n_sampled < n_asked:
        sample = units[np.sort(rng.choice(n_asked, n_sampled, replace=False))]
        sizes = np.concatenate([b.sizes for b in _blocks(searcher, sample, mean * n_sampled)])
        mean = float(sizes.mean())
        estimate = mean * n_asked
        margin = 4 * float(sizes.std()) / np.sqrt(n_sampled) * n_asked
        if not budget.allows(max(estimate - margin, sizes.sum())):
            budget.check(float(f"{estimate:.3g}"), "about ")
        seen_enough = n_sampled >= _ENOUGH_TO_ACCEPT or 16 * n_sampled > n_asked
        if budget.allows(estimate + margin if seen_enough else n_asked * n_units):
            break
        n_sampled *= 4
    return mean * n_asked if n_asked > _FIRST_SAMPLE else 0.0


def _refuse_if_far_too_large(
    searcher: Searcher, probes: IntArray, n_asked: int, n_units: int, budget: Budget
) -> None:
    """Refuse without finishing any search, since one that spans a large network takes seconds.

    In a request that fits, at most 1 unit in 20 has 20 times its share of the budget. The
    chance that 8 of 16 random probes do is under one in a million.
    """
    enough = 20 * budget.max_memory_gb * 1e9 / (BYTES_PER_PAIR * budget.overhead * n_asked)
    if enough > n_units:
        return
    found = (searcher(probe, enough) for probe in probes[:, np.newaxis])
    sizes = np.array([len(each.indices) for each in found if each is not None])
    if np.count_nonzero(sizes >= enough) >= 8:
        budget.check(float(f"{sizes.mean() * n_asked:.2g}"), "upwards of ")
