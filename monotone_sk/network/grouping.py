"""Group units by closeness, without looking at their treatment or outcome."""

from __future__ import annotations

import math
import sys
from itertools import chain, combinations

import numpy as np
from scipy.sparse import csr_array

from .._typing import BoolArray, FloatArray, IntArray
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parameters import check_number
from .lookups import Groups
from .neighbourhoods import Neighbourhoods, offsets, sorted_in_rows
from .network import Network
from .paths import shortest_links
from .search import BLOCK_PAIRS, Budget, Space, search

_MAX_CANDIDATES = 2_000_000
"""How many groups one round scores, counting a group once for each member that proposes it."""
_SORTED_AT_ONCE = 2**12
_PAIR_OVERHEAD = 3
"""Sorting the pairs both ways takes this many times the memory of finding them."""


def closest_groups(
    network: Network,
    group_size: int,
    *,
    max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    seed: int = 0,
) -> IntArray:
    """Repeatedly take the remaining units with the smallest sum of pairwise distances.

    Parameters
    ----------
    network : Network
        From `Network.from_groups`, its groups are returned as they are. Where distance differs
        by direction, the shorter counts. Units that cannot reach each other are never grouped.
    group_size : int
        The number of units in each group.
    max_memory_gb : float, default=4.0
        The limit on the table of nearby pairs.
    seed : int, default=0
        Fixes the priority of the rows, which breaks ties.

    Returns
    -------
    ndarray of shape (n_groups, group_size)
        The positions of each group's units, in ascending order. Units left over are omitted.

    Notes
    -----
    Every possible group is scored for up to 1,414 units in pairs, 159 in threes, 60 in fours
    and 37 in fives. Beyond that, groups are formed within a growing radius, and each unit
    proposes only groups of itself and its nearest remaining neighbours: as many as two million
    proposals allow. A group that none of its members proposes can lose to a wider one.

    Ties go by a pseudo-random priority, since rows are often sorted by treatment.

    Examples
    --------
    >>> street = Network.from_coordinates([0, 50, 1, 52, 99])
    >>> closest_groups(street, 2).tolist()
    [[0, 2], [1, 3]]
    """
    return group_by_closeness(network, group_size, max_memory_gb, seed)[0]


def group_by_closeness(
    network: Network, group_size: int, max_memory_gb: float = DEFAULT_MAX_MEMORY_GB, seed: int = 0
) -> tuple[IntArray, bool]:
    """`closest_groups`, and whether any group took a unit from a rival that was just as close."""
    check_number("group_size", group_size, low=1, integer=True)
    check_number("max_memory_gb", max_memory_gb, low=0, closed="right")
    size, space = int(group_size), network._space
    if isinstance(space, Groups):
        return _given_groups(space, size), False
    if size == 1:
        return np.arange(space.n_units)[:, np.newaxis], False

    priority = np.random.default_rng(seed).random(space.n_units)
    free = np.ones(space.n_units, dtype=bool)
    groups: list[IntArray] = [np.empty((0, size), dtype=np.int64)]
    if space.n_units < size:
        return groups[0], False
    short, longest = space.extent()
    exhaustive = _n_neighbours(space.n_units, size, space.n_units - 1) == space.n_units - 1
    radius = math.inf if exhaustive else 0.0
    components, tied = space.components(), False
    while _can_group(free, components, size):
        links = _free_links(space, free, radius, size, max_memory_gb)
        crowded = len(links.indices) > np.count_nonzero(free)
        # By the triangle inequality, a group with a pair beyond the radius costs more than this.
        limit = min((size - 1) * radius, sys.float_info.max)
        while True:
            taken, by_priority = _take_cheapest(*_proposals(links, size, limit, priority), free)
            if not len(taken):
                break
            groups.append(taken)
            tied |= by_priority
            links = links.where(free[links.indices] & np.repeat(free, links.sizes))
        if radius == math.inf:
            break
        radius = max(short, radius * (1.25 if crowded else 2))
        if space.metric == "hops":
            radius = math.ceil(radius)
        if radius >= longest:
            radius = math.inf
    return np.sort(np.concatenate(groups), axis=1), tied


def _can_group(free: BoolArray, components: IntArray | None, size: int) -> bool:
    if components is None:
        return bool(np.count_nonzero(free) >= size)
    return bool(np.bincount(components[free]).max(initial=0) >= size)


def _given_groups(space: Groups, size: int) -> IntArray:
    smallest, largest = space.sizes.min(initial=size), space.sizes.max(initial=size)
    if smallest == largest:
        return space.members.astype(np.int64).reshape(-1, size)
    advice = "Make them equal" if np.ptp(space.sizes) else f"Set group_size={space.sizes[0]}"
    raise ValueError(
        f"The groups of the network have from {space.sizes.min()} to {space.sizes.max()} units, "
        f"but must all have group_size={size}. {advice}, or pass coordinates or edges, from which "
        "groups are formed."
    )


def _free_links(
    space: Space, free: BoolArray, radius: float, size: int, max_memory_gb: float
) -> Neighbourhoods:
    """For every free unit, the other free units within the radius in either direction."""
    units = np.flatnonzero(free)
    budget = Budget(
        max_memory_gb,
        f"To form groups of {size}, the neighbourhoods of {len(units):,} units within {radius:g}",
        "Remove the edges of the largest hubs, or pass your own groups with Network.from_groups",
        _PAIR_OVERHEAD,
    )
    searcher = space.searcher_among(min(radius, sys.float_info.max), free, budget)

    def find(block: IntArray, enough: float) -> Neighbourhoods | None:
        found = searcher(block, enough)
        if found is None:
            return None
        keep = free[found.indices] & (found.indices != np.repeat(block, found.sizes))
        return found.where(keep)

    found = search(find, units, space.n_units, budget)
    if space.symmetric:
        sizes = np.zeros(len(free), dtype=np.int64)
        sizes[units] = found.sizes
        links = csr_array((found.distances, found.indices, offsets(sizes)), shape=(len(free),) * 2)
        links.sort_indices()
        return Neighbourhoods(links.indptr, links.indices, links.data, len(free))
    ends = units[found.rows].astype(found.indices.dtype), found.indices
    return shortest_links(
        np.concatenate(ends), np.concatenate(ends[::-1]), np.tile(found.distances, 2), len(free)
    )


def _n_neighbours(n_proposers: int, size: int, most: int) -> int:
    """How many of its nearest neighbours each unit may take its proposals from."""
    # Scoring a large group adds up many pairs, so fewer of them are scored.
    allowed = _MAX_CANDIDATES * min(1, 15 / math.comb(size, 2)) / n_proposers
    count = size - 1
    while count < most and math.comb(count + 1, size - 1) <= allowed:
        count += 1
    return count


def _nearest(links: Neighbourhoods, count: int, priority: FloatArray) -> Neighbourhoods:
    """Rows that begin with each unit's ``count`` nearest neighbours."""
    sizes = links.sizes
    if count >= sizes.max():
        return links
    filled = np.flatnonzero(sizes)
    _, ascending = sorted_in_rows(links.indptr, links.distances, links.indices)
    rim = ascending[links.indptr[filled] + np.minimum(sizes[filled], count) - 1]
    near = links.where(links.distances <= np.repeat(rim, sizes[filled]))
    rows = near.rows
    # Equally near neighbours rank differently for each unit, so that proposals spread out.
    tiebreak = (priority[rows] + priority[near.indices]) % 1
    # Whole rows are sorted a few at a time, to stay in the cache.
    edges = np.unique(np.r_[near.indptr[rows[::_SORTED_AT_ONCE]], len(rows)])
    for part in map(slice, edges[:-1], edges[1:]):
        order = np.lexsort((tiebreak[part], near.distances[part], rows[part]))
        near.indices[part] = near.indices[part][order]
        near.distances[part] = near.distances[part][order]
    return near


def _look_up(links: Neighbourhoods, rows: IntArray, units: IntArray) -> FloatArray:
    """The distance of each pair, or inf if it is not listed, by bisecting the ascending rows."""
    low = links.indptr[rows].astype(np.int64)
    stop = links.indptr[rows + 1].astype(np.int64)
    step = 1 << int((stop - low).max(initial=1) - 1).bit_length()
    while step := step // 2:
        middle = np.minimum(low + step, stop - 1)
        low = np.where(links.indices[middle] <= units, middle, low)
    return np.where(links.indices[low] == units, links.distances[low], np.inf)


def _proposals(
    links: Neighbourhoods, size: int, limit: float, priority: FloatArray
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Groups that cost at most ``limit``, their costs, and a number that breaks their ties."""
    sizes = links.sizes
    proposers = np.flatnonzero(sizes >= size - 1)
    if not len(proposers):
        return np.empty((0, size), dtype=np.int64), np.empty(0), np.empty(0)
    count = _n_neighbours(len(proposers), size, int(sizes.max()))
    nearest = _nearest(links, count, priority)
    choices = np.fromiter(chain.from_iterable(combinations(range(count), size - 1)), dtype=np.int64)
    choices = choices.reshape(-1, size - 1)

    groups, costs = [], []
    step = max(1, BLOCK_PAIRS // (len(choices) * size))
    for block in np.split(proposers, range(step, len(proposers), step)):
        who, which = np.nonzero(choices[:, -1] < sizes[block, np.newaxis])
        slots = nearest.indptr[block[who], np.newaxis] + choices[which]
        members = np.column_stack([block[who], nearest.indices[slots]])
        cost = np.zeros(len(members))
        for column in slots.T:
            cost += nearest.distances[column]
        members, cost = members[cost <= limit], cost[cost <= limit]
        for one, other in combinations(range(1, size), 2):
            cost += _look_up(links, members[:, one], members[:, other])
            alive = cost <= limit
            if not alive.all():
                members, cost = members[alive], cost[alive]
        groups.append(members)
        costs.append(cost)
    members = np.concatenate(groups)
    # Sums that differ only by rounding are ties, or the order of the rows would settle them.
    fraction, exponent = np.frexp(np.concatenate(costs))
    return members, np.ldexp(fraction.round(10), exponent), priority[members].sum(axis=1) % 1


def _take_cheapest(
    members: IntArray, costs: FloatArray, tiebreak: FloatArray, free: BoolArray
) -> tuple[IntArray, bool]:
    """Take groups in order of cost while their units are free, and mark those units as taken.

    Also tell whether a group was lost to one that cost the same.
    """
    order = np.lexsort((tiebreak, costs))
    members, costs = members[order], costs[order]
    winners = []
    for start in range(0, len(order), 1024):
        open_ = start + np.flatnonzero(free[members[start : start + 1024]].all(axis=1))
        used: set[int] = set()
        for place, group in zip(open_.tolist(), members[open_].tolist(), strict=True):
            if used.isdisjoint(group):
                used.update(group)
                winners.append(place)
        free[list(used)] = False
    taken = members[winners].astype(np.int64, copy=False)

    taken_by = np.full(len(free), len(order))
    taken_by[taken] = np.array(winners)[:, np.newaxis]
    takers = taken_by[members.T]
    first = takers.min(axis=0)
    return taken, bool(np.any((first < takers.max(axis=0)) & (costs[first] == costs)))
