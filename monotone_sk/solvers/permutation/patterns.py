"""Ways to take an attributable effect off the outcomes, which cover the extremes of the test.

An effect removes evidence by lowering the statistic, by widening its randomization distribution,
or by creating ties. Each pattern does as much as it can of one of these.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from ..regression import group_means
from .residuals import Adjustment, Sample

Split = Callable[[float], FloatArray]
"""From a total effect to each affected unit's part of it."""
_OFFSET = np.sqrt(2) - 1
"""Where running totals are rounded. No simple fraction lies near it."""


@dataclass(frozen=True)
class AffectedUnits:
    """The units that the effect is taken from, in an order that does not depend on the rows'."""

    outcomes: FloatArray
    """Of the whole sample."""
    units: IntArray
    slack: FloatArray
    whole: bool

    @cached_property
    def total(self) -> float:
        return float(self.slack.sum())

    @cached_property
    def own(self) -> FloatArray:
        return self.outcomes[self.units]

    def towards(self, taken: FloatArray) -> Pattern:
        """The straight path from Y to the θ that has this effect on each of the units."""
        affected = replace(self, slack=self.rounded(taken))
        return Pattern(affected, affected.even)

    def rounded(self, taken: FloatArray) -> FloatArray:
        """Whole numbers with the same total, if θ is whole."""
        if not self.whole:
            return taken
        # Rounding the running total keeps small parts, which would each round to 0.
        steps = np.diff(np.floor(np.cumsum(taken) + _OFFSET), prepend=0)
        return np.minimum(steps, self.slack, out=steps)

    def even(self, amount: float) -> FloatArray:
        """Take from each unit in proportion to its slack."""
        return self.rounded(self.slack * (amount / (self.total or 1)))

    def in_turn(self, order: IntArray | slice) -> Split:
        """Use up each unit's slack before touching the next in this ``order``."""

        def split(amount: float) -> FloatArray:
            taken = np.empty_like(self.slack)
            taken[order] = take_in_turn(self.slack[order], amount)
            return taken

        return split

    def level(self, heights: FloatArray, cluster: IntArray | None) -> Split:
        """Bring the highest clusters down to one level. ``heights`` is given for each unit."""
        depth: Array = self.slack
        tops, depths, part = heights, depth, np.ones(1)
        if cluster is not None:
            depth = np.bincount(cluster, self.slack)[cluster]
            first = np.flatnonzero(np.diff(cluster, prepend=-1))
            tops, depths, part = heights[first], depth[first], self.slack / depth.clip(1e-300)
        # The amount taken is piecewise linear in the level, with a knot wherever a cluster starts
        # to fall or runs out of slack. So one table of knots inverts it for every amount.
        knots = np.concatenate([np.sort(-tops), np.sort(depths - tops)])
        order = np.argsort(knots, kind="stable")
        knots, active = knots[order], np.cumsum(np.where(order < len(tops), 1, -1))
        amounts = np.r_[0, np.cumsum(np.diff(knots) * active[:-1])]
        return lambda amount: self.rounded(
            part * np.clip(heights + np.interp(amount, amounts, knots), 0, depth)
        )

    def tied(self, values: FloatArray, shapes: list[Split]) -> list[Split]:
        """Follow each shape, but leave every unit save one on one of the sorted ``values``."""
        outcomes, values = self.own, np.r_[-np.inf, values, np.inf]
        # First every unit that can falls to the nearest value below it.
        least = outcomes - values[_index_below(values, outcomes)]
        least[least > self.slack] = 0
        first = least.sum()

        def split(shape: Split, amount: float) -> FloatArray:
            extra = np.maximum(shape(amount) - least, 0)
            if amount <= first or not extra.any():
                return take_in_turn(least, amount)
            # The shape puts each unit between two values. All go to the upper, and then as many
            # to the lower as the amount allows.
            place = _index_below(
                values, outcomes - least - extra * ((amount - first) / extra.sum())
            )
            less = np.maximum(outcomes - values[place + 1], least)
            more = np.clip(outcomes - values[place], less, self.slack)
            return less + take_in_turn(more - less, amount - less.sum())

        return [partial(split, shape) for shape in shapes]


@dataclass(frozen=True)
class Pattern:
    """A path of θ, from Y downwards."""

    affected: AffectedUnits
    split: Split

    def theta(self, amount: float) -> FloatArray:
        """The θ with this attributable effect, or the last on the path."""
        theta, affected = self.affected.outcomes.copy(), self.affected
        theta[affected.units] = affected.own - self.split(min(amount, affected.total))
        return theta


def take_in_turn(slack: FloatArray, amount: float) -> FloatArray:
    """Each one's part of ``amount``, if each gives all its slack before the next gives any."""
    left = amount - (np.cumsum(slack, axis=-1) - slack)
    return np.minimum(np.maximum(left, 0, out=left), slack, out=left)


def patterns(
    adjustment: Adjustment,
    weights: FloatArray,
    outcomes: FloatArray,
    slacks: list[FloatArray],
    whole: bool,
    alpha: float,
) -> Iterator[Pattern]:
    """Every pattern under each of the ``slacks``. The first is the even one, under the first."""
    sample = adjustment.sample
    own = adjustment.unit_residuals(outcomes)
    # The scores bend with a cluster's residual, but the variance sees it within its stratum.
    heights = [sample.totals(own)]
    if sample.stratum is not None:
        heights.append(heights[0] - group_means(heights[0], sample.stratum)[sample.stratum])
    keys, free = [*heights, sample.totals(slacks[0])], slacks[0] > 0
    treated = _lowest_first(sample, np.flatnonzero(free & sample.treated), own, keys)
    cluster = None if sample.cluster is None else sample.cluster[treated]
    to_treated = treated if cluster is None else cluster
    values = np.unique(outcomes[~sample.treated])

    # Lowering the lowest widens the distribution most, and lowering the highest shrinks the scale.
    # Where chances or weights differ, so does the evidence that a unit of effect removes.
    orders: list[IntArray | slice] = [slice(None), slice(None, None, -1)]
    chance = sample.chance[to_treated]
    for key in [h[to_treated] for h in heights[1:]] + [chance, weights[treated]]:
        if key.size and np.ptp(key) > 1e-9 * np.abs(key).max():
            order = order_by(key)
            orders += [order, order[::-1]]
    # One very low θ is accepted only where the chance of being untreated is above α.
    if (sure := chance >= 1 - alpha).any() and not sure.all():
        orders.append(order_by(np.where(sure, 0, -chance)))
    # A covariate can give an untreated unit a positive weight. Lowering it then removes evidence.
    helpful = np.flatnonzero(free & (weights > 0))
    if sample.treated[helpful].all():
        helpful = helpful[:0]
    helpful = helpful[order_by(-weights[helpful], own[helpful])]

    for slack in slacks:
        affected = AffectedUnits(outcomes, treated, slack[treated], whole)
        if affected.total > 0:
            yield Pattern(affected, affected.even)
            levels = [affected.level(height[to_treated], cluster) for height in heights]
            # The clusters with the most slack can hold the effect in the fewest places.
            largest = order_by(-sample.totals(slack)[to_treated])
            yield from (Pattern(affected, affected.in_turn(order)) for order in [largest, *orders])
            # Ties count against rejection, and outcomes with few values have many at the true θ.
            ties = affected.tied(values, [affected.even, levels[0]])
            yield from (Pattern(affected, split) for split in levels + ties)
        affected = replace(affected, units=helpful, slack=slack[helpful])
        if affected.total > 0:
            yield Pattern(affected, affected.in_turn(slice(None)))


def _lowest_first(
    sample: Sample, units: IntArray, own: FloatArray, keys: list[FloatArray]
) -> IntArray:
    """The units in order of their clusters' ``keys``, and then of their ``own`` residuals."""
    if sample.cluster is None:
        return units[order_by(*(key[units] for key in keys))]
    rank = np.argsort(order_by(*keys))
    return units[order_by(rank[sample.cluster[units]], own[units])]


def _index_below(values: FloatArray, points: FloatArray) -> IntArray:
    """The last sorted value at or below each point. Among many, sorting first is far quicker."""
    order = np.argsort(points) if len(values) > 4096 else slice(None)
    found = np.empty(len(points), dtype=np.intp)
    found[order] = np.searchsorted(values, points[order], "right") - 1
    return found


def order_by(*keys: Array) -> IntArray:
    """A stable sort by the first key, then the next. It is several times quicker than lexsort."""
    n = len(keys[0])
    order = np.argsort(keys[0])
    rises = np.diff(keys[0][order]) > 0
    if rises.all():
        return order
    # One integer holds each entry's rank by the first key, and then its place by the others.
    ties = order_by(*keys[1:]) if len(keys) > 1 else np.arange(n)
    place = np.empty(n, dtype=np.int64)
    place[ties] = np.arange(n)
    return ties[np.sort(np.r_[0, np.cumsum(rises)] * n + place[order]) % n]
