"""Sample or list the assignments of an unconstrained scheme, as batches of boolean rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import chain, combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import gammaln

from .._typing import BoolArray, IntArray

if TYPE_CHECKING:
    from .scheme import Scheme

_BATCH_CELLS = 2**21
_SMALL_STRATUM = 255
"""Counts within such a stratum fit in a byte."""


def batch_size(scheme: Scheme) -> int:
    """How many assignments are held at once."""
    return max(1, _BATCH_CELLS // scheme.n_clusters)


def sampler(scheme: Scheme, rng: np.random.Generator) -> Callable[[int], BoolArray]:
    """A function that draws so many independent assignments."""
    if (chance := scheme.probabilities) is not None:
        return lambda n: rng.random((n, len(chance))) < chance

    # Strata of one size are drawn together, and their columns put in place afterwards.
    members, starts = _members(scheme)
    groups, columns = [], []
    for size in np.unique(scheme.sizes).tolist():
        strata = np.flatnonzero(scheme.sizes == size)
        places = members[starts[strata, np.newaxis] + np.arange(size)]
        small = size <= _SMALL_STRATUM
        groups.append((_in_turn if small else _topped_up, size, scheme.n_assigned[strata]))
        columns.append((places.T if small else places).ravel())
    order = np.argsort(np.concatenate(columns), kind="stable")

    def sample(n: int) -> BoolArray:
        blocks = [method(rng, n, size, counts) for method, size, counts in groups]
        return blocks[0] if scheme.stratum is None else np.hstack(blocks).take(order, axis=1)

    return sample


def _members(scheme: Scheme) -> tuple[IntArray, IntArray]:
    """The clusters in the order of their strata, and where each stratum starts."""
    stratum = scheme.to_clusters(np.arange(scheme.n_strata))
    return np.argsort(stratum, kind="stable"), np.cumsum(scheme.sizes) - scheme.sizes


def _in_turn(rng: np.random.Generator, n: int, size: int, counts: IntArray) -> BoolArray:
    """Selection sampling: treat each member with the chance (places left) / (members left)."""
    left = np.tile(counts.astype(np.uint8), (n, 1))
    treated = np.empty((size, *left.shape), dtype=bool)
    for turn in range(size):
        np.less(rng.integers(size - turn, size=left.shape, dtype=np.uint16), left, treated[turn])
        left -= treated[turn]
    return treated.transpose(1, 0, 2).reshape(n, -1)


def _topped_up(rng: np.random.Generator, n: int, size: int, counts: IntArray) -> BoolArray:
    """Fill most of the smaller arm by Bernoulli assignment, and the rest with random members.

    No step tells the members apart, so every subset of the right size is equally likely.
    """
    wanted = np.tile(np.minimum(counts, size - counts), n)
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
    chosen ^= np.tile(2 * counts > size, n)[:, np.newaxis]
    return chosen.reshape(n, -1)


def count_assignments(scheme: Scheme) -> float:
    """How many assignments are possible, or infinity if that is beyond any enumeration."""
    if (chance := scheme.probabilities) is not None:
        n_random = int(np.count_nonzero((chance > 0) & (chance < 1)))
        return 2**n_random if n_random < 60 else math.inf
    sizes, counts = scheme.sizes[scheme.informative], scheme.n_assigned[scheme.informative]
    if np.sum(gammaln(sizes + 1) - gammaln(counts + 1) - gammaln(sizes - counts + 1)) > 41:
        return math.inf
    return math.prod(map(math.comb, sizes.tolist(), counts.tolist()))


def list_assignments(scheme: Scheme) -> Iterator[BoolArray]:
    """Every possible assignment, once. Ask `count_assignments` first."""
    if (chance := scheme.probabilities) is not None:
        usual, random = chance == 1, np.flatnonzero((chance > 0) & (chance < 1))
    else:
        usual = scheme.to_clusters(2 * scheme.n_assigned > scheme.sizes)
        members, starts = _members(scheme)
        smaller = np.minimum(scheme.n_assigned, scheme.sizes - scheme.n_assigned)
        subsets = [
            members[starts[s] + _subsets(scheme.sizes[s], smaller[s])]
            for s in np.flatnonzero(smaller)
        ]
    total, step = int(count_assignments(scheme)), batch_size(scheme)
    for start in range(0, total, step):
        ranks = np.arange(start, min(start + step, total))[:, np.newaxis]
        rows = np.tile(usual, (len(ranks), 1))
        if chance is not None:
            rows[:, random] = ranks >> np.arange(len(random)) & 1
        else:
            for table in subsets:
                ranks, digit = np.divmod(ranks, len(table))
                np.put_along_axis(rows, table[digit[:, 0]], not usual[table[0, 0]], axis=1)
        yield rows


def _subsets(size: int, count: int) -> IntArray:
    flat = chain.from_iterable(combinations(range(size), count))
    return np.fromiter(flat, dtype=np.intp).reshape(-1, count)
