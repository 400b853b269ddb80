"""Sample or list the ways to treat so many members of each stratum, as boolean rows.

``members`` lists the clusters in the order of their strata, which have these ``sizes``.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain, combinations

import numpy as np

from .._typing import BoolArray, FloatArray, IntArray

_SMALL_STRATUM = 255
"""Counts within such a stratum fit in a byte."""


def sampler(
    members: IntArray, sizes: IntArray, rng: np.random.Generator
) -> Callable[[int, IntArray], BoolArray]:
    """A function that draws ``n`` assignments, given the strata's counts for all or for each."""
    # Strata of one size are drawn together, and their columns put in place afterwards.
    starts, groups, columns = np.cumsum(sizes) - sizes, [], []
    for size in np.unique(sizes).tolist():
        strata = np.flatnonzero(sizes == size)
        places = members[starts[strata, np.newaxis] + np.arange(size)]
        small = size <= _SMALL_STRATUM
        groups.append((_in_turn if small else _topped_up, size, strata))
        columns.append((places.T if small else places).ravel())
    order = np.argsort(np.concatenate(columns), kind="stable")

    def sample(n: int, counts: IntArray) -> BoolArray:
        blocks = [
            method(rng, size, np.broadcast_to(counts[..., strata], (n, len(strata))))
            for method, size, strata in groups
        ]
        return blocks[0] if len(sizes) == 1 else np.hstack(blocks).take(order, axis=1)

    return sample


def deal_leftovers(chances: FloatArray, rng: np.random.Generator, n: int) -> IntArray:
    """``n`` rows with a 1 for each stratum that wins, by systematic sampling in a random order.

    The chances are laid end to end from a uniform start, and a stratum wins if its stretch holds a
    whole number. So it wins with its own chance, and the winners number their sum, rounded.
    """
    order = rng.permuted(np.tile(np.arange(len(chances)), (n, 1)), axis=1)
    ends = rng.random((n, 1)) + np.cumsum(chances[order], axis=1)
    won = np.empty_like(order)
    np.put_along_axis(won, order, np.diff(ends.astype(int), prepend=0), axis=1)
    return won


def _in_turn(rng: np.random.Generator, size: int, counts: IntArray) -> BoolArray:
    """Selection sampling: treat each member with the chance (places left) / (members left)."""
    left = counts.astype(np.uint8, order="C")
    treated = np.empty((size, *left.shape), dtype=bool)
    for turn in range(size):
        np.less(rng.integers(size - turn, size=left.shape, dtype=np.uint16), left, treated[turn])
        left -= treated[turn]
    return treated.transpose(1, 0, 2).reshape(len(counts), -1)


def _topped_up(rng: np.random.Generator, size: int, counts: IntArray) -> BoolArray:
    """Fill most of the smaller arm by Bernoulli assignment, and the rest with random members.

    No step tells the members apart, so every subset of the right size is equally likely.
    """
    wanted = np.minimum(counts, size - counts).ravel()
    level = (256 * np.maximum(wanted - 2 * np.sqrt(wanted), 0) / size).astype(np.uint8)
    n_cells = len(wanted) * size
    noise = rng.integers(2**64, size=-(-n_cells // 8), dtype=np.uint64).view(np.uint8)
    chosen = noise[:n_cells].reshape(-1, size) < level[:, np.newaxis]
    short = wanted - chosen.sum(axis=1, dtype=np.int32)
    over = short < 0
    chosen[over], short[over] = False, wanted[over]
    cells = chosen.reshape(-1)
    while (rows := np.repeat(np.arange(len(short)), short)).size:
        picks = rows * size + rng.integers(size, size=len(rows))
        picks = np.sort(picks[~cells[picks]])
        cells[picks] = True
        short -= np.bincount(picks[np.diff(picks, prepend=-1) > 0] // size, minlength=len(short))
    chosen ^= (2 * counts > size).reshape(-1, 1)
    return chosen.reshape(len(counts), -1)


def lister(members: IntArray, sizes: IntArray, counts: IntArray) -> Callable[[IntArray], BoolArray]:
    """A function from ranks to rows. Each way to pick so many of each stratum has one rank."""
    starts = np.cumsum(sizes) - sizes
    tables = [members[starts[s] + _subsets(sizes[s], counts[s])] for s in np.flatnonzero(counts)]

    def pick(ranks: IntArray) -> BoolArray:
        rows = np.zeros((len(ranks), len(members)), dtype=bool)
        for table in tables:
            ranks, digit = np.divmod(ranks, len(table))
            np.put_along_axis(rows, table[digit], True, axis=1)
        return rows

    return pick


def _subsets(size: int, count: int) -> IntArray:
    flat = chain.from_iterable(combinations(range(size), count))
    return np.fromiter(flat, dtype=np.intp).reshape(-1, count)
