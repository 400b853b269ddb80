"""The units of a design by their labels: matched to the rows of a table, and held against an X."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, BoolArray, IntArray
from ..tables.cells import is_instance
from ..tables.ids import is_shuffled_range, unique_ids
from ..tables.numbering import Labels, locate, number
from ..tables.spelling import near_miss
from ..tables.wording import show, show_some
from .building import ROUNDING, build_mechanism
from .constraints import Allocations
from .mechanism import Assignment, AssignmentMechanism
from .partitions import and_others, value_of_each

# Replacing X alone would silence the refusal, and pair each outcome with another unit's treatment.
_WHAT_TO_CHECK = (
    "If a merge or a sort has moved the rows, give their labels as the index or as ids=, or put "
    "them back in order. Otherwise let X be what was assigned, not what the units took up."
)


@dataclass(frozen=True)
class Roster:
    """Who is in a `Design`. ``strata``, ``clusters`` and ``recorded`` have a row for each unit."""

    mechanism: AssignmentMechanism
    units: Array | None
    """None if the units are known by their position alone."""
    strata: Labels | None
    clusters: Labels | None
    recorded: BoolArray | None = None
    """The assignment that was drawn, if it was put on record."""
    unnamed_index: bool = False
    """Whether the units are a pandas index with no name, as a table has before it gets ids."""

    @property
    def tells_units_apart(self) -> bool:
        """Whether it matters which row is which unit."""
        parts = self.strata, self.clusters, self.recorded, self.mechanism.constraint
        return any(part is not None for part in parts) or bool(np.ptp(self.mechanism.chance))

    def matched(self, n_rows: int, index: Any, name: str = "X", recording: bool = False) -> Roster:
        """The roster whose unit i is row i of a table. With no labels, rows go by position.

        ``index`` is a pandas index, which may only count the rows, or else an array of ids.
        A doubtful match is refused if the design tells units apart, or will after ``recording``.
        """
        if n_rows != (n_units := self.mechanism.n_units):
            raise ValueError(
                f"design has {n_units:,} units, but {name} has {n_rows:,} rows. Pass every unit "
                "that was randomized, and no other: with NaN for an unknown outcome and missing= "
                "on the bound, or with subgroup= for a claim about some of them."
            )
        if index is None:
            return self
        are_ids = isinstance(index, np.ndarray)
        could_mislead = not are_ids and (recording or self.tells_units_apart)
        if self.units is None:
            if could_mislead and is_shuffled_range(index.to_numpy()) and index.is_unique:
                raise ValueError(
                    f"{name} is indexed {show_some(index, 3)}, as if its rows had been reordered, "
                    "but the units of design have no labels to match. Put the rows back with "
                    "sort_index(), or pass arrays if they are in the design's order. A "
                    "Design(table.index, ...) matches rows by label."
                )
            return self
        source = "ids" if are_ids else f"the index of {name}"
        labels = unique_ids(source, index)[0]
        order = locate(labels, self.units)
        if (unknown := labels[order < 0]).size:
            advice = near_miss(unknown, self.units) or (
                f"Pass each row's label, such as {show_some(self.units, 3)}, as ids= or the index."
            )
            raise ValueError(
                f"In {source}, {len(unknown):,} label(s) are not units of design: "
                f"{show_some(unknown, 3)}. {advice}"
            )
        if np.all(order[1:] > order[:-1]):
            return self
        # An index with no name is pandas' own count of the rows, unless the units were such a one.
        counts_rows = not self.unnamed_index or is_instance(index, "pandas", "RangeIndex")
        if could_mislead and index.name is None and counts_rows and is_shuffled_range(self.units):
            raise ValueError(
                f"The units of design are {show_some(self.units, 3)}, and {name} is indexed "
                f"{show_some(labels, 3)}, which could be those ids or only row numbers. Say "
                "which, by passing the column or the index that holds the ids as ids=."
            )
        return self._reordered(order, labels)

    def _reordered(self, order: IntArray, labels: Array) -> Roster:
        """Number everything as if it had been declared in this order, for identical results."""
        old = self.mechanism
        strata, clusters = (_taken(each, order) for each in (self.strata, self.clusters))
        chance = None if old.probabilities is None else old.to_units(old.probabilities)[order]
        new = build_mechanism(len(order), strata, clusters, chance)
        # The old number of each cluster, and of each stratum.
        source = old.to_units(np.arange(old.n_clusters))[order[new.members]]
        blocks = np.zeros(old.n_strata, dtype=np.intp)
        if new.stratum is not None and old.stratum is not None:
            blocks[new.stratum] = old.stratum[source]
        rule = old.constraint
        if isinstance(rule, Allocations):
            rule = Allocations(rule.rows[:, source])
        elif rule is not None:
            columns, loadings = rule.columns[order], rule.loadings[source]
            rule = replace(rule, columns=columns, loadings=loadings, chance=rule.chance[source])
        leftover = None if old.leftover is None else old.leftover[blocks]
        new = replace(new, n_assigned=old.n_assigned[blocks], leftover=leftover, constraint=rule)
        recorded = None if self.recorded is None else self.recorded[order]
        return Roster(new, labels, strata, clusters, recorded, self.unnamed_index)

    def declare(self, treated: BoolArray) -> Assignment:
        """The mechanism with this assignment, unless it could not have drawn it."""
        mechanism, rule, assigned = self.mechanism, self.mechanism.constraint, treated
        if self.clusters is not None and mechanism.cluster is not None:
            assigned, mixed = value_of_each(self.clusters, treated)
            if mixed.size:
                _refuse(f"treatment varies within {self._name(mixed)}")
        if (chance := mechanism.probabilities) is not None:
            if (off := np.flatnonzero(chance == ~assigned)).size:
                arm = "treated" if assigned[off[0]] else "untreated"
                _refuse(f"{self._name(off)} is {arm}, with a probability of {chance[off[0]]:g}")
        elif not isinstance(rule, Allocations):
            _check_counts(mechanism, mechanism.stratum_totals(assigned))
        if isinstance(rule, Allocations):
            nearest = np.count_nonzero(rule.rows != assigned, axis=1).argmin()
            if (off := np.flatnonzero(rule.rows[nearest] != assigned)).size:
                _refuse(
                    f"X is none of the {len(rule.rows):,} allocations. The nearest, row {nearest}, "
                    f"differs in {self._name(off)}"
                )
        elif rule is not None and not rule.accepts(assigned):
            _refuse(
                f"the arms are too far apart on balance, at a squared Mahalanobis distance of "
                f"{rule.distance(assigned):.4g}, where the threshold is {rule.threshold:.4g}"
            )
        recorded = assigned if self.recorded is None else self.recorded[mechanism.members]
        if (off := np.flatnonzero(recorded != assigned)).size:
            raise ValueError(
                f"X is not the assignment that design has on record: it differs in "
                f"{self._name(off)}. {_WHAT_TO_CHECK}"
            )
        return mechanism.given(assigned)

    def _name(self, clusters: IntArray) -> str:
        """The first of these units of randomization, and how many more there are."""
        unit, more = self.mechanism.members[clusters[0]], and_others(clusters)
        if self.clusters is not None:
            return f"cluster {show(self.clusters.names[self.clusters.codes[unit]])}{more}"
        return f"unit {show(unit if self.units is None else self.units[unit])}{more}"


def _check_counts(mechanism: AssignmentMechanism, counts: IntArray) -> None:
    """Each stratum's count, and their total, must be the design's mean, rounded up or down."""
    labels, means = mechanism.stratum_labels, mechanism.mean_assigned
    for names, found, mean in (labels, counts, means), (None, [counts.sum()], [means.sum()]):
        if (off := np.flatnonzero(np.abs(np.subtract(found, mean)) > 1 - ROUNDING)).size:
            _refuse(
                f"X treats {found[off[0]]:,} {mechanism.things}"
                f"{'' if names is None else f' in stratum {show(names[off[0]])}'}, where the "
                f"design treats {mean[off[0]]:,.10g}{and_others(off)}"
            )


def _refuse(evidence: str) -> NoReturn:
    raise ValueError(f"The design could not have drawn X: {evidence}. {_WHAT_TO_CHECK}")


def _taken(labels: Labels | None, order: IntArray) -> Labels | None:
    """Labels are numbered in sorted order or, if they cannot be sorted, as they first appear."""
    if labels is None:
        return None
    codes = labels.codes[order]
    if labels.names.dtype == object:
        try:
            sorted(labels.names.tolist())
        except TypeError:
            return replace(number(labels.names[codes], "labels"), warnings=labels.warnings)
    return replace(labels, codes=codes)
