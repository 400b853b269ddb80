"""A scheme with the user's labels: matched to the rows of a table, and held against an X."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, BoolArray, IntArray
from ..tables.cells import is_instance
from ..tables.ids import is_shuffled_range, unique_ids
from ..tables.numbering import Labels, locate, number
from ..tables.spelling import near_miss
from ..tables.wording import FOLD_ADVICE, show, show_some
from .constraints import Allocations
from .partitions import and_others, value_of_each
from .planning import empty_scheme
from .scheme import Assignment, Scheme

# Replacing X alone would silence the refusal, and pair each outcome with another unit's treatment.
_WHAT_TO_CHECK = (
    "If a merge or a sort has moved the rows, index the whole table by the design's units, or put "
    "it back in their order. Otherwise let X be what was assigned, not what the units took up."
)


@dataclass(frozen=True)
class Plan:
    """What a `Design` holds. ``strata``, ``clusters`` and ``recorded`` have a row for each unit."""

    scheme: Scheme
    units: Array | None
    """None if the units are known by their position alone."""
    strata: Labels | None
    clusters: Labels | None
    recorded: BoolArray | None = None
    """The assignment that was drawn, if it was put on record."""
    unnamed_index: bool = False
    """Whether the units are a pandas index with no name, as a table has before it gets ids."""

    def matched(self, n_rows: int, index: Any, name: str = "X", *, recording: bool = False) -> Plan:
        """The plan whose unit i is row i of a table. With no labels, rows go by position.

        A doubtful match is refused if the design tells units apart, or will after ``recording``.
        """
        n_units = self.scheme.n_units
        if n_rows != n_units:
            raise ValueError(
                f"design has {n_units:,} units, but {name} has {n_rows:,} rows. Pass every unit "
                "that was randomized, and no other: with NaN for an unknown outcome and missing= "
                f"on the bound, or with subgroup= for a claim about some of them. {FOLD_ADVICE}"
            )
        if index is None:
            return self
        if self.units is None:
            labels = index.to_numpy()
            if (
                is_shuffled_range(labels)
                and index.is_unique
                and (recording or self._tells_units_apart)
            ):
                raise ValueError(
                    f"{name} is indexed {show_some(labels, 3)}, as if its rows had been reordered, "
                    "but the units of design have no labels to match. Put the rows back with "
                    "sort_index(), or pass arrays if they are in the design's order. A "
                    "Design(table.index, ...) matches rows by label."
                )
            return self
        labels = unique_ids(f"the index of {name}", index)[0]
        order = locate(labels, self.units)
        if (unknown := labels[order < 0]).size:
            advice = near_miss(unknown, self.units) or (
                f"Index the rows by the design's labels, such as {show_some(self.units, 3)}, or "
                "pass arrays if they are in the design's order."
            )
            raise ValueError(
                f"The index of {name} has {len(unknown):,} label(s) that are not units of design: "
                f"{show_some(unknown, 3)}. {advice}"
            )
        if np.all(order[1:] > order[:-1]):
            return self
        # An index with no name is pandas' own count of the rows, unless the units were such a one.
        counts_rows = not self.unnamed_index or is_instance(index, "pandas", "RangeIndex")
        unclear = index.name is None and counts_rows and is_shuffled_range(self.units)
        if unclear and (recording or self._tells_units_apart):
            raise ValueError(
                f"The units of design are {show_some(self.units, 3)}, and {name} is indexed "
                f"{show_some(labels, 3)}, which could be those ids or only row numbers. If a "
                "column holds the ids, index the table by it, with .set_index. If the index "
                "does, say so by naming it, with .rename_axis('id')."
            )
        return self._reordered(order, labels)

    @property
    def _tells_units_apart(self) -> bool:
        """Whether it matters which row is which unit."""
        parts = self.strata, self.clusters, self.recorded, self.scheme.constraint
        return any(part is not None for part in parts) or bool(np.ptp(self.scheme.chance))

    def _reordered(self, order: IntArray, labels: Array) -> Plan:
        """Number everything as if it had been declared in this order, for identical results."""
        old = self.scheme
        strata, clusters = (_taken(each, order) for each in (self.strata, self.clusters))
        new = empty_scheme(len(order), strata, clusters)
        source = old.to_units(np.arange(old.n_clusters))[order[new.members]]
        n_assigned = old.n_assigned.copy()
        if new.stratum is not None:
            n_assigned[new.stratum] = old.to_clusters(old.n_assigned)[source]
        rule = old.constraint
        if isinstance(rule, Allocations):
            rule = Allocations(rule.rows[:, source])
        elif rule is not None:
            columns, loadings = rule.columns[order], rule.loadings[source]
            rule = replace(rule, columns=columns, loadings=loadings, chance=rule.chance[source])
        chance = None if old.probabilities is None else old.probabilities[source]
        scheme = replace(new, n_assigned=n_assigned, probabilities=chance, constraint=rule)
        recorded = None if self.recorded is None else self.recorded[order]
        return Plan(scheme, labels, strata, clusters, recorded, self.unnamed_index)

    def declare(self, treated: BoolArray) -> Assignment:
        """The scheme with this assignment, unless it could not have drawn it."""
        scheme, assigned = self.scheme, treated
        if self.clusters is not None and scheme.cluster is not None:
            assigned, mixed = value_of_each(self.clusters, treated)
            if mixed.size:
                _refuse(f"treatment varies within {self._name(mixed[0])}{and_others(mixed)}")
        counts, rule = scheme.stratum_totals(assigned), scheme.constraint
        fixed = scheme.probabilities is None and not isinstance(rule, Allocations)
        if fixed and (off := np.flatnonzero(counts != scheme.n_assigned)).size:
            labels, first = scheme.stratum_labels, off[0]
            _refuse(
                f"X treats {counts[first]:,} {'units' if scheme.cluster is None else 'clusters'}"
                f"{'' if labels is None else f' in stratum {show(labels[first])}'}, where the "
                f"design treats {scheme.n_assigned[first]:,}{and_others(off)}"
            )
        chance = scheme.probabilities
        if chance is not None and (off := np.flatnonzero(chance == ~assigned)).size:
            arm = "treated" if assigned[off[0]] else "untreated"
            _refuse(f"{self._name(off[0])} is {arm}, with a probability of {chance[off[0]]:g}")
        if isinstance(rule, Allocations):
            nearest = np.count_nonzero(rule.rows != assigned, axis=1).argmin()
            if (off := np.flatnonzero(rule.rows[nearest] != assigned)).size:
                _refuse(
                    f"X is none of the {len(rule.rows):,} allocations. The nearest, row {nearest}, "
                    f"differs in {self._name(off[0])}{and_others(off)}"
                )
        elif rule is not None and not rule.accepts(assigned):
            _refuse(
                f"the arms are too far apart on balance, at a squared Mahalanobis distance of "
                f"{rule.distance(assigned):.4g}, where the threshold is {rule.threshold:.4g}"
            )
        recorded = assigned if self.recorded is None else self.recorded[scheme.members]
        if (off := np.flatnonzero(recorded != assigned)).size:
            raise ValueError(
                f"X is not the assignment that design has on record: it differs in "
                f"{self._name(off[0])}{and_others(off)}. {_WHAT_TO_CHECK}"
            )
        return Assignment(**vars(replace(scheme, n_assigned=counts)), assigned=assigned)

    def _name(self, cluster: int) -> str:
        unit = self.scheme.members[cluster]
        if self.clusters is not None:
            return f"cluster {show(self.clusters.names[self.clusters.codes[unit]])}"
        return f"unit {show(unit if self.units is None else self.units[unit])}"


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
