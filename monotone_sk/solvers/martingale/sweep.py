"""The solver's inner loop: switch the units on in some order, and follow each turn's u.

The stakes are laid out by turn once, in dense blocks that fit in the cache. A pass then only sorts
the units within each turn. NumPy sorts and sums short rows slowly, so a block has a column for each
turn, and the loops here run over its few rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from ..._typing import FloatArray, IntArray

_MOST_ENTRIES, _LEAST_ENTRIES = 50_000, 6_000
_LEAST_FILL = 0.85
_RUN = 16
"""A turn with more free units than this is sorted whole, and then cut into runs of this many."""
_LINEAR = 40.0
"""Past ±40, log(1 + eᶻ) is max(z, 0) to within 10⁻¹⁷."""


@dataclass(frozen=True)
class _Turns:
    """Turns with about equally many free units. Padding is one more unit, which stakes 0."""

    units: IntArray
    """A column for each turn, stored along the axis on which it is sorted."""
    stakes: FloatArray
    """Flat, turn by turn."""
    load: FloatArray
    log_odds: FloatArray


class Sweep:
    """The steps of Σ_j log(1 − p_j + p_j·exp(u_j)), which is the curved part of F."""

    def __init__(self, rows: csr_array, load: FloatArray, chance: FloatArray) -> None:
        self._blocks = [
            _Turns(units, stakes, load[turns], np.log(chance[turns] / (1 - chance[turns])))
            for turns, units, stakes in _padded_columns(rows)
        ]

    def steps(self, order: IntArray, centre: float, rate: float) -> FloatArray:
        n_units = len(order)
        rank: IntArray = np.full(n_units + 1, n_units, np.uint32 if n_units < 2**32 else np.int64)
        rank[order] = np.arange(n_units)
        by_rank = np.zeros(n_units + 1)
        for block in self._blocks:
            ranks, entries = _in_order(block.units, rank)
            n_turns = len(block.load)
            n_runs = ranks.shape[1] // n_turns
            # z = u + logit p. Its first row is where each run starts.
            z = np.empty((len(ranks) + 1, ranks.shape[1]))
            # Scaling first reads the stakes into the cache in order. Other modes copy `out`.
            (block.stakes * rate).take(entries, out=z[1:], mode="clip")
            starts = z[0].reshape(n_turns, n_runs)
            starts[:, 0] = block.log_odds - rate * centre * block.load
            if n_runs > 1:
                starts[:, 1:] = z[1:].sum(axis=0).reshape(n_turns, n_runs)[:, :-1]
                np.cumsum(starts, axis=1, out=starts)
            for above, row in pairwise(z):
                row += above
            curve = _softplus(z)
            np.add.at(by_rank, ranks.ravel(), np.subtract(curve[1:], curve[:-1], out=z[1:]).ravel())
        return by_rank.take(rank[:-1])


def _padded_columns(rows: csr_array) -> Iterator[tuple[IntArray, IntArray, FloatArray]]:
    """Blocks of the columns that are not empty: their numbers, and their rows and values."""
    columns = rows.tocsc()
    counts = np.diff(columns.indptr)
    longest_first = np.argsort(-counts)[: np.count_nonzero(counts)]
    negated, start = -counts[longest_first], 0
    while start < len(longest_first):
        longest = -int(negated[start])
        width = longest if longest <= _RUN else longest + -longest % _RUN
        shortest = negated.dtype.type(-np.ceil(_LEAST_FILL * longest))
        n_similar = int(np.searchsorted(negated, shortest, side="right")) - start
        n_taken = max(min(n_similar, _MOST_ENTRIES // width), _LEAST_ENTRIES // width, 1)
        taken = np.sort(longest_first[start : start + n_taken])
        slots = np.arange(width)
        entries = columns.indptr[taken, np.newaxis] + slots
        padding = slots >= counts[taken, np.newaxis]
        units, values = (a.take(entries, mode="clip") for a in (columns.indices, columns.data))
        units[padding], values[padding] = rows.shape[0], 0
        yield taken, units.T.copy() if width <= _RUN else units.T, values.ravel()
        start += n_taken


def _in_order(units: IntArray, rank: IntArray) -> tuple[IntArray, IntArray]:
    """Sort each turn by rank. Returns the ranks, and where their stakes are; a column a run."""
    width, n_turns = units.shape
    # With the rank in its high bits and the slot in its low, a plain sort does an argsort's work.
    shift = (width - 1).bit_length()
    dtype = np.uint32 if len(rank) << shift <= 2**32 else np.int64
    keys = rank.take(units) if width <= _RUN else rank.take(units.T).T
    keys = keys.astype(dtype, copy=False)
    keys <<= shift
    keys |= np.arange(width, dtype=keys.dtype)[:, np.newaxis]
    if width <= _RUN:
        keys = _sorted_columns(keys)
    else:
        keys.sort(axis=0)
        keys = keys.T.reshape(-1, _RUN).T.copy()
    entries = keys & ((1 << shift) - 1)
    entries += np.arange(0, units.size, width, dtype=keys.dtype).repeat(keys.shape[1] // n_turns)
    keys >>= shift
    return keys.astype(np.intp), entries.astype(np.intp)


def _sorted_columns(keys: IntArray) -> IntArray:
    """Odd-even transposition sort, of all columns at once. It overwrites ``keys``."""
    spare = np.empty_like(keys)
    for step in range(len(keys)):
        upper, lower = slice(step % 2, -1, 2), slice(step % 2 + 1, None, 2)
        spare[0], spare[-1] = keys[0], keys[-1]  # These may have no partner.
        np.minimum(keys[upper], keys[lower], out=spare[upper])
        np.maximum(keys[upper], keys[lower], out=spare[lower])
        keys, spare = spare, keys
    return keys


def _softplus(z: FloatArray) -> FloatArray:
    """log(1 + eᶻ), several times faster than `np.logaddexp`."""
    curve = z.clip(-_LINEAR, _LINEAR)
    np.exp(curve, out=curve)
    curve += 1
    np.log(curve, out=curve)
    return np.maximum(curve, z, out=curve)
