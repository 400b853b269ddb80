"""The probability of each assignment, and one assignment that was drawn. No labels are needed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from .._typing import Array, BoolArray, FloatArray, IntArray
from .constraints import Allocations, Balance
from .sampling import deal_leftovers, lister, sampler

_BATCH_CELLS = 2**21
_MOST_SCREENED = 2**21
"""How many assignments may be listed only to find the balanced ones."""


@dataclass(frozen=True, kw_only=True)
class AssignmentMechanism:
    """Complete randomization of the clusters in each stratum, or Bernoulli assignment.

    An unblocked experiment has one stratum, and an unclustered one has clusters of one unit.
    Both are stored as ``None``, however they were declared, so they give identical results.
    """

    sizes: IntArray
    """The number of clusters in each stratum."""
    n_assigned: IntArray
    """The number of treated clusters in each stratum."""
    cluster: IntArray | None = None
    """The cluster of each unit, numbered from 0."""
    stratum: IntArray | None = None
    """The stratum of each cluster, numbered from 0."""
    stratum_labels: Array | None = None
    """The user's name for each stratum, for messages."""
    probabilities: FloatArray | None = None
    """Each cluster's chance under Bernoulli assignment. There are then no strata."""
    constraint: Balance | Allocations | None = None
    """What rules out some of those assignments. Allocations may differ in the number treated."""
    leftover: FloatArray | None = None
    """Each stratum's chance of treating one more than ``n_assigned``. None in an `Assignment`."""

    @property
    def n_clusters(self) -> int:
        return int(self.sizes[0]) if self.stratum is None else len(self.stratum)

    @property
    def n_units(self) -> int:
        return self.n_clusters if self.cluster is None else len(self.cluster)

    @property
    def n_strata(self) -> int:
        return len(self.sizes)

    @property
    def things(self) -> str:
        """What is randomized, for messages."""
        return "units" if self.cluster is None else "clusters"

    @property
    def members(self) -> IntArray:
        """One unit of each cluster."""
        members = np.empty(self.n_clusters, dtype=np.intp)
        members[self.to_units(np.arange(self.n_clusters))] = np.arange(self.n_units)
        return members

    @property
    def by_stratum(self) -> IntArray:
        """The clusters, in the order of their strata."""
        return np.argsort(self.to_clusters(np.arange(self.n_strata)), kind="stable")

    @property
    def mean_assigned(self) -> Array:
        """The mean number of treated clusters in each stratum."""
        return self.n_assigned if self.leftover is None else self.n_assigned + self.leftover

    @property
    def smaller_arms(self) -> IntArray:
        """The number of clusters in the smaller arm of each stratum."""
        return np.minimum(self.n_assigned, self.sizes - self.n_assigned)

    @property
    def share(self) -> FloatArray:
        """The treated share of each stratum."""
        return self.mean_assigned / self.sizes

    @property
    def chance(self) -> FloatArray:
        """Each cluster's chance of being assigned. The result may be a read-only view."""
        if self.constraint is not None:
            return self.constraint.chance
        return self.to_clusters(self.share) if self.probabilities is None else self.probabilities

    @property
    def balance(self) -> FloatArray | None:
        """The columns that were balanced, with a row for each unit. They may be collinear."""
        return self.constraint.columns if isinstance(self.constraint, Balance) else None

    @property
    def informative(self) -> BoolArray:
        """Whether each stratum is sure to have both arms. With one, it says nothing about θ."""
        return (self.n_assigned > 0) & (self.mean_assigned <= self.sizes - 1)

    def cluster_totals(self, per_unit: Array) -> Array:
        """Sum over the units of each cluster."""
        if self.cluster is None:
            return per_unit
        return np.bincount(self.cluster, weights=per_unit, minlength=self.n_clusters)

    def stratum_totals(self, per_cluster: Array) -> Array:
        """Sum over the clusters of each stratum. Booleans are counted."""
        if per_cluster.dtype == bool:
            if self.stratum is None:
                return np.array([np.count_nonzero(per_cluster)])
            return np.bincount(self.stratum.compress(per_cluster), minlength=self.n_strata)
        if self.stratum is None:
            return np.array([per_cluster.sum(dtype=np.float64)])
        return np.bincount(self.stratum, weights=per_cluster, minlength=self.n_strata)

    def to_clusters(self, per_stratum: Array) -> Array:
        """Give each cluster its stratum's value. The result may be a read-only view."""
        if self.stratum is None:
            return np.broadcast_to(per_stratum, self.n_clusters)
        return per_stratum[self.stratum]

    def to_units(self, per_cluster: Array) -> Array:
        """Give each unit its cluster's value."""
        return per_cluster if self.cluster is None else per_cluster[self.cluster]

    def draw(self, rng: np.random.Generator) -> BoolArray:
        """Randomize, and say whether each cluster is treated."""
        if self.constraint is not None or self.leftover is not None:
            return next(self.draws(rng, 1))[0]
        if self.probabilities is not None or self.stratum is not None:
            return self._shuffled(rng)
        # One stratum needs no shuffle of everybody, which is slow for millions of units.
        assigned = np.zeros(self.n_clusters, dtype=bool)
        assigned[rng.choice(self.n_clusters, self.n_assigned[0], replace=False)] = True
        return assigned

    def draws(self, rng: np.random.Generator, n: int) -> Iterator[BoolArray]:
        """``n`` independent assignments, in batches of rows with a column for each cluster."""
        constraint, most, sample = self.constraint, self._batch_size, self._sampler(rng)
        while n > 0:
            if constraint is None:
                batch = sample(min(n, most))
            elif isinstance(constraint, Allocations):
                batch = constraint.rows[rng.integers(len(constraint.rows), size=min(n, most))]
            else:
                batch = sample(min(math.ceil(n / constraint.acceptance), most))
                batch = batch[constraint.accepts(batch)][:n]
            if len(batch):
                n -= len(batch)
                yield batch

    def every_assignment(self, limit: int) -> tuple[BoolArray, FloatArray] | None:
        """The distinct assignments and their probabilities, or None if there are over ``limit``.

        It is also None if the balanced ones would have to be picked out of millions.
        """
        constraint = self.constraint
        if isinstance(constraint, Allocations):
            rows, weights = constraint.distinct()
            return (rows, weights) if len(rows) <= limit else None
        most = limit
        if constraint is not None:
            most = max(limit, min(int(2 * limit / constraint.acceptance), _MOST_SCREENED))
        if self.count_assignments() > most:
            return None
        batches = self.list_assignments()
        rows = np.vstack([b if constraint is None else b[constraint.accepts(b)] for b in batches])
        if len(rows) > limit:
            return None
        weights = self.likelihood(rows)
        return rows, weights / weights.sum()

    def count_assignments(self) -> float:
        """How many are possible with no constraint, or infinity if they cannot be listed."""
        if (chance := self.probabilities) is not None:
            n_random = int(np.count_nonzero((chance > 0) & (chance < 1)))
            return 2**n_random if n_random < 60 else math.inf
        sizes, counts = self.sizes[self.informative], self.n_assigned[self.informative]
        log_count = np.sum(gammaln(sizes + 1) - gammaln(counts + 1) - gammaln(sizes - counts + 1))
        if log_count > 41 or self.leftover is not None:
            return math.inf
        return math.prod(map(math.comb, sizes.tolist(), counts.tolist()))

    def list_assignments(self) -> Iterator[BoolArray]:
        """Each of the assignments that `count_assignments` counts, in batches. Ask it first."""
        total, step, chance = int(self.count_assignments()), self._batch_size, self.probabilities
        batches = (np.arange(start, min(start + step, total)) for start in range(0, total, step))
        if chance is None:
            pick = lister(self.by_stratum, self.sizes, self.smaller_arms)
            yield from (pick(ranks) ^ self.to_clusters(self.share > 0.5) for ranks in batches)
            return
        random = np.flatnonzero((chance > 0) & (chance < 1))
        for ranks in batches:
            rows = np.tile(chance == 1, (len(ranks), 1))
            rows[:, random] = ranks[:, np.newaxis] >> np.arange(len(random)) & 1
            yield rows

    def likelihood(self, rows: BoolArray) -> FloatArray:
        """The relative probabilities of some assignments that are possible with no constraint."""
        if (chance := self.probabilities) is None:
            return np.ones(len(rows))
        random = (chance > 0) & (chance < 1)
        return np.where(rows[:, random], chance[random], 1 - chance[random]).prod(axis=1)

    def given(self, assigned: BoolArray) -> Assignment:
        """This assignment, under the mechanism given how many of each stratum it treats.

        Who got the leftovers is then fixed. The assignments with those counts stay equally likely,
        among those that a balance accepts, so a bound that is valid for any counts is valid.
        """
        counts, rule = self.stratum_totals(assigned), self.constraint
        if self.leftover is not None and isinstance(rule, Balance):
            # These leave the balance out, but a test is valid with any that the counts decide.
            rule = replace(rule, chance=self.to_clusters(counts / self.sizes))
        drawn = vars(replace(self, n_assigned=counts, constraint=rule, leftover=None))
        drawn["assigned"] = assigned
        return Assignment(**drawn)

    @property
    def _batch_size(self) -> int:
        """How many assignments are held at once."""
        return max(1, _BATCH_CELLS // self.n_clusters)

    def _sampler(self, rng: np.random.Generator) -> Callable[[int], BoolArray]:
        """A function that draws so many independent assignments, with no constraint."""
        if (chance := self.probabilities) is not None:
            return lambda n: rng.random((n, len(chance))) < chance
        sample = sampler(self.by_stratum, self.sizes, rng)
        if (leftover := self.leftover) is None:
            return lambda n: sample(n, self.n_assigned)
        return lambda n: sample(n, self.n_assigned + deal_leftovers(leftover, rng, n))

    def _shuffled(self, rng: np.random.Generator) -> BoolArray:
        if self.probabilities is not None:
            return rng.random(self.n_clusters) < self.probabilities
        stratum = self.to_clusters(np.arange(self.n_strata))
        shuffled = rng.permutation(self.n_clusters)
        order = shuffled[np.argsort(stratum[shuffled], kind="stable")]
        last_treated = np.cumsum(self.sizes) - self.sizes + self.n_assigned
        assigned = np.empty(self.n_clusters, dtype=bool)
        assigned[order] = np.arange(self.n_clusters) < np.repeat(last_treated, self.sizes)
        return assigned


@dataclass(frozen=True, kw_only=True)
class Assignment(AssignmentMechanism):
    """A mechanism, with the clusters that it treated."""

    assigned: BoolArray

    @classmethod
    def complete(cls, assigned: BoolArray) -> Assignment:
        """Complete randomization of units."""
        sizes, n_assigned = np.array([[len(assigned)], [np.count_nonzero(assigned)]])
        return cls(assigned=assigned, sizes=sizes, n_assigned=n_assigned)

    def swapped(self) -> Assignment:
        """The same design with the names of the arms exchanged."""
        return replace(
            self,
            assigned=~self.assigned,
            n_assigned=self.sizes - self.n_assigned,
            probabilities=None if self.probabilities is None else 1 - self.probabilities,
            constraint=None if self.constraint is None else self.constraint.swapped(),
        )

    def among(self, rows: IntArray) -> Assignment:
        """The design over some units fixed beforehand, given how many of them were treated."""
        if self.constraint is not None:
            raise ValueError(
                "A constrained design cannot be cut down to some of its units, because the "
                "constraint ties them to the others. Pass every unit to PermutationBound, with "
                "subgroup= or missing= to say which outcomes count."
            )
        kept, cluster = rows, None
        if self.cluster is not None:
            kept, codes = np.unique(self.cluster[rows], return_inverse=True)
            kept, cluster = (kept, codes) if len(kept) < len(rows) else (self.cluster[rows], None)
        chance = None if self.probabilities is None else self.probabilities[kept]
        design = replace(self.complete(self.assigned[kept]), cluster=cluster, probabilities=chance)
        if self.stratum is None:
            return design
        used, stratum = np.unique(self.stratum[kept], return_inverse=True)
        if len(used) == 1:
            return design
        labels = None if self.stratum_labels is None else self.stratum_labels[used]
        design = replace(design, stratum=stratum, sizes=np.bincount(stratum), stratum_labels=labels)
        return design.given(design.assigned)

    def stratum_counts(self, flags: BoolArray) -> tuple[IntArray, IntArray]:
        """Count the flagged clusters of each stratum: all of them, and the assigned ones."""
        return self.stratum_totals(flags), self.stratum_totals(flags & self.assigned)

    def redrawn(self, rng: np.random.Generator) -> Assignment:
        """Another draw from the same mechanism. Released numbers rest on its use of ``rng``."""
        return self.given(self._shuffled(rng) if self.constraint is None else self.draw(rng))
