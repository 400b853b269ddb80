"""Ways to take an attributable effect off the outcomes, which cover the extremes of the test."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from .residuals import Adjustment, Sample

Share = Callable[[float], FloatArray]
"""From an amount to what each donor gives."""
_OFFSET = np.sqrt(2) - 1
"""Where running totals are rounded. No simple fraction lies near it."""


@dataclass(frozen=True)
class Donors:
    """Units whose θ may be lowered, in an order that does not depend on the rows'."""

    outcomes: FloatArray
    """Of the whole sample."""
    units: IntArray
    room: FloatArray
    whole: bool

    @cached_property
    def total(self) -> float:
        return float(self.room.sum())

    @cached_property
    def own(self) -> FloatArray:
        return self.outcomes[self.units]

    def pattern(self, share: Share) -> Pattern:
        return Pattern(self, share)

    def rounded(self, taken: FloatArray) -> FloatArray:
        """Whole numbers with the same total, if θ is whole."""
        if not self.whole:
            return taken
        steps = np.diff(np.floor(np.cumsum(taken) + _OFFSET), prepend=0)
        return np.minimum(steps, self.room, out=steps)

    def even(self, amount: float) -> FloatArray:
        return self.rounded(self.room * (amount / self.total))

    def in_turn(self, order: IntArray | slice) -> Share:
        def share(amount: float) -> FloatArray:
            taken = np.empty_like(self.room)
            taken[order] = fill(self.room[order], amount)
            return taken

        return share

    def level(self, heights: FloatArray, cluster: IntArray | None) -> Share:
        """Bring the highest clusters down to one level. ``heights`` is given for each donor."""
        depth: Array = self.room
        tops, depths, part = heights, depth, np.ones(1)
        if cluster is not None:
            depth = np.bincount(cluster, self.room)[cluster]
            first = np.flatnonzero(np.diff(cluster, prepend=-1))
            tops, depths, part = heights[first], depth[first], self.room / np.maximum(depth, 1e-300)
        knots = np.concatenate([np.sort(-tops), np.sort(depths - tops)])
        order = np.argsort(knots, kind="stable")
        knots, active = knots[order], np.cumsum(np.where(order < len(tops), 1, -1))
        amounts = np.r_[0, np.cumsum(np.diff(knots) * active[:-1])]
        return lambda amount: self.rounded(
            part * np.clip(heights + np.interp(amount, amounts, knots), 0, depth)
        )

    def tied(self, values: FloatArray, shapes: list[Share]) -> list[Share]:
        """Follow each shape, but leave every donor save one on one of the sorted ``values``."""
        outcomes, ladder = self.own, np.r_[-np.inf, values, np.inf]
        least = outcomes - ladder[_rungs(ladder, outcomes)]
        least[least > self.room] = 0
        first = least.sum()

        def share(shape: Share, amount: float) -> FloatArray:
            extra = np.maximum(shape(amount) - least, 0)
            if amount <= first or not extra.any():
                return fill(least, amount)
            rung = _rungs(ladder, outcomes - least - extra * ((amount - first) / extra.sum()))
            less = np.maximum(outcomes - ladder[rung + 1], least)
            more = np.clip(outcomes - ladder[rung], less, self.room)
            return less + fill(more - less, amount - less.sum())

        return [partial(share, shape) for shape in shapes]


@dataclass(frozen=True)
class Pattern:
    """A path of θ, from Y downwards."""

    donors: Donors
    share: Share

    def theta(self, amount: float) -> FloatArray:
        """The θ with this attributable effect, or the last on the path."""
        theta = self.donors.outcomes.copy()
        theta[self.donors.units] = self.donors.own - self.share(min(amount, self.donors.total))
        return theta


def fill(room: FloatArray, amount: float) -> FloatArray:
    """Take ``amount`` from each in turn."""
    left = amount - (np.cumsum(room, axis=-1) - room)
    return np.minimum(np.maximum(left, 0, out=left), room, out=left)


def patterns(
    adjustment: Adjustment,
    weights: FloatArray,
    outcomes: FloatArray,
    rooms: list[FloatArray],
    whole: bool,
    alpha: float,
) -> Iterator[Pattern]:
    """Every pattern under each of the ``rooms``. The first is the even one, under the first."""
    sample = adjustment.sample
    own = adjustment.unit_residuals(outcomes)
    heights = [sample.totals(own)]
    if sample.stratum is not None:
        stratum = sample.stratum
        means = np.bincount(stratum, heights[0]) / np.maximum(np.bincount(stratum), 1)
        heights.append(heights[0] - means[stratum])
    keys, free = [*heights, sample.totals(rooms[0])], rooms[0] > 0
    treated = _lowest_first(sample, np.flatnonzero(free & sample.treated), own, keys)
    cluster = None if sample.cluster is None else sample.cluster[treated]
    of_donors = treated if cluster is None else cluster
    values = np.unique(outcomes[~sample.treated])

    orders: list[IntArray | slice] = [slice(None), slice(None, None, -1)]
    for key in [h[of_donors] for h in heights[1:]] + [sample.chance[of_donors], weights[treated]]:
        if key.size and np.ptp(key) > 1e-9 * np.abs(key).max():
            order = _by(key)
            orders += [order, order[::-1]]
    # One very low θ is accepted only where the chance of being untreated is above α.
    chance = sample.chance[of_donors]
    if (sure := chance >= 1 - alpha).any() and not sure.all():
        orders.append(_by(np.where(sure, 0, -chance)))
    # A covariate can give an untreated unit a positive weight. Lowering it then removes evidence.
    helpful = np.flatnonzero(free & (weights > 0))
    if sample.treated[helpful].all():
        helpful = helpful[:0]
    helpful = helpful[_by(-weights[helpful], own[helpful])]

    for room in rooms:
        donors = Donors(outcomes, treated, room[treated], whole)
        if donors.total > 0:
            yield donors.pattern(donors.even)
            levels = [donors.level(height[of_donors], cluster) for height in heights]
            largest = _by(-sample.totals(room)[of_donors])
            yield from (donors.pattern(donors.in_turn(order)) for order in [largest, *orders])
            yield from map(donors.pattern, levels)
            yield from map(donors.pattern, donors.tied(values, [donors.even, levels[0]]))
        donors = replace(donors, units=helpful, room=room[helpful])
        if donors.total > 0:
            yield donors.pattern(donors.in_turn(slice(None)))


def _lowest_first(
    sample: Sample, units: IntArray, own: FloatArray, keys: list[FloatArray]
) -> IntArray:
    """The units in order of their clusters' ``keys``, and then of their ``own`` residuals."""
    if sample.cluster is None:
        return units[_by(*(key[units] for key in keys))]
    rank = np.argsort(_by(*keys))
    return units[_by(rank[sample.cluster[units]], own[units])]


def _rungs(ladder: FloatArray, values: FloatArray) -> IntArray:
    """The highest rung at or below each value. On a long ladder, sorting first is far quicker."""
    order = np.argsort(values) if len(ladder) > 4096 else slice(None)
    rungs = np.empty(len(values), dtype=np.intp)
    rungs[order] = np.searchsorted(ladder, values[order], "right") - 1
    return rungs


def _by(*keys: Array) -> IntArray:
    """A stable sort by the first key, then the next. It is several times quicker than lexsort."""
    n = len(keys[0])
    order = np.argsort(keys[0])
    rises = np.diff(keys[0][order]) > 0
    if rises.all():
        return order
    ties = _by(*keys[1:]) if len(keys) > 1 else np.arange(n)
    place = np.empty(n, dtype=np.int64)
    place[ties] = np.arange(n)
    return ties[np.sort(np.r_[0, np.cumsum(rises)] * n + place[order]) % n]
