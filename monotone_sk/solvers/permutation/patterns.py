"""Ways to take an attributable effect off the outcomes, which cover the extremes of the test."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from .residuals import Groups, Regression, Sample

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
        knots = np.concatenate([-tops, depths - tops])
        order = np.argsort(knots, kind="stable")
        knots, active = knots[order], np.cumsum(np.where(order < len(tops), 1, -1))
        amounts = np.r_[0, np.cumsum(np.diff(knots) * active[:-1])]
        return lambda amount: self.rounded(
            part * np.clip(heights + np.interp(amount, amounts, knots), 0, depth)
        )

    def tied(self, values: FloatArray, shaped: Share) -> Share:
        """Follow ``shaped``, but leave every donor save one on one of the sorted ``values``."""
        outcomes = self.outcomes[self.units]

        def down(place: IntArray, otherwise: FloatArray) -> FloatArray:
            drop = outcomes - values[place - 1]
            return np.where((place > 0) & (drop <= self.room), drop, otherwise)

        def share(amount: float) -> FloatArray:
            least = down(np.searchsorted(values, outcomes, "right"), np.zeros(1))
            if amount <= least.sum():
                return fill(least, amount)
            taken = np.maximum(shaped(amount), least)
            taken = least + (taken - least) * ((amount - least.sum()) / (taken - least).sum())
            place = np.searchsorted(values, outcomes - taken, "right")
            above = np.append(values, np.inf)[place]
            less, more = np.maximum(outcomes - above, least), down(place, self.room)
            return less + fill(more - less, amount - less.sum())

        return share


@dataclass(frozen=True)
class Pattern:
    """A path of θ, from Y downwards."""

    donors: Donors
    share: Share

    def theta(self, amount: float) -> FloatArray:
        """The θ with this attributable effect, or the last on the path."""
        theta = self.donors.outcomes.copy()
        theta[self.donors.units] -= self.share(min(amount, self.donors.total))
        return theta


def fill(room: FloatArray, amount: float) -> FloatArray:
    """Take ``amount`` from each in turn."""
    return np.clip(amount - (np.cumsum(room) - room), 0, room)


def patterns(
    regression: Regression,
    weights: FloatArray,
    outcomes: FloatArray,
    rooms: list[FloatArray],
    whole: bool,
) -> Iterator[Pattern]:
    """Every pattern under each of the ``rooms``. The first is the even one, under the first."""
    sample = regression.sample
    own = regression.unit_residuals(outcomes)
    heights = [sample.totals(own)]
    if sample.stratum is not None:
        heights.append(Groups(sample.stratum).centred(heights[0]))
    units = _lowest_first(sample, own, heights, rooms[0])
    treated = units[sample.treated[units]]
    cluster = None if sample.cluster is None else sample.cluster[treated]
    of_donors = treated if cluster is None else cluster
    values = np.unique(outcomes[~sample.treated])

    orders: list[IntArray | slice] = [slice(None), slice(None, None, -1)]
    for key in [h[of_donors] for h in heights[1:]] + [sample.chance[of_donors], weights[treated]]:
        if key.size and np.ptp(key) > 1e-9 * np.abs(key).max():
            order = _by(key)
            orders += [order, order[::-1]]
    # A covariate can give an untreated unit a positive weight. Lowering it then removes evidence.
    helpful = units[weights[units] > 0]
    helpful = helpful[:0] if sample.treated[helpful].all() else helpful[_by(-weights[helpful])]

    for room in rooms:
        donors = Donors(outcomes, treated, room[treated], whole)
        if donors.total > 0:
            shapes = [donors.even, *(donors.level(h[of_donors], cluster) for h in heights)]
            largest = _by(-sample.totals(room)[of_donors])
            yield from map(donors.pattern, shapes)
            yield from (donors.pattern(donors.in_turn(order)) for order in [largest, *orders])
            yield from (donors.pattern(donors.tied(values, shape)) for shape in shapes[:2])
        donors = replace(donors, units=helpful, room=room[helpful])
        if donors.total > 0:
            yield donors.pattern(donors.in_turn(slice(None)))


def _lowest_first(
    sample: Sample, own: FloatArray, heights: list[FloatArray], room: FloatArray
) -> IntArray:
    """The units that have room, in order of their clusters' residuals, and then of their own."""
    units = np.flatnonzero(room > 0)
    keys = [sample.to_units(height) for height in heights]
    if sample.cluster is not None:
        keys += [sample.to_units(sample.totals(room)), sample.cluster, own]
    if len(keys) == 1:
        return units[np.argsort(keys[0][units])]
    return units[np.lexsort([key[units] for key in reversed(keys)])]


def _by(key: Array) -> IntArray:
    return np.argsort(key, kind="stable")
