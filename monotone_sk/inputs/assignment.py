"""Check the treatment against the design that was declared, and make an `Assignment` of both."""

from __future__ import annotations

from typing import Any

from .._typing import Array, BoolArray
from ..design import Assignment, roster_of
from ..design.building import build_mechanism
from ..design.partitions import AS_STRATA, per_cluster, read_labels_of
from ..exceptions import ValidityWarning
from ..tables.columns import index_of, locate
from ..tables.numbering import Labels
from ..tables.wording import show_some
from .ids import one_sided_warnings

AS_CHANCES = (
    "If they are each unit's chance of treatment, pass them as probabilities=, from 0 to 1, to "
    "AutoBound"
)
_AS_CLUSTERS = " If whole groups were randomized, pass the labels as clusters= instead of strata=."
_BOTH_COLUMNS = "If labels start again in each region or file, pass both columns as clusters=."


def read_assignment(
    treated: BoolArray, index: Any, design: Any, strata: Any, clusters: Any, probabilities: Any
) -> tuple[Assignment, Labels | None, Labels | None]:
    """The assignment under either way of declaring its design, and its strata and clusters.

    ``index`` labels the rows. It is a pandas index, an array of ids, or None.
    """
    if design is not None:
        roster = roster_of(design, strata=strata, clusters=clusters, probabilities=probabilities)
        roster = roster.matched(len(treated), index)
        return roster.declare(treated), roster.strata, roster.clusters
    blocks, groups = read_labels_of(strata, clusters, len(treated))
    return read_design(treated, blocks, groups, probabilities), blocks, groups


def read_design(
    treated: BoolArray, strata: Any = None, clusters: Any = None, probabilities: Any = None
) -> Assignment:
    """Check that ``treated`` could have come from the declared randomization, and describe both.

    Examples
    --------
    >>> import numpy as np
    >>> treated = np.array([True, False, False, True, True])
    >>> read_design(treated, strata=["a", "a", "b", "b", "b"]).n_assigned.tolist()
    [1, 2]
    """
    blocks, groups = read_labels_of(strata, clusters, len(treated))
    mechanism = build_mechanism(len(treated), blocks, groups, probabilities)
    assigned = treated
    if groups is not None and mechanism.cluster is not None:
        assigned = per_cluster("Treatment", treated, groups, f"{AS_STRATA} {_BOTH_COLUMNS}")
    assignment = mechanism.given(assigned)
    if (chance := mechanism.probabilities) is not None:
        if (impossible := mechanism.to_units(chance) == ~treated).any():
            raise ValueError(
                f"probabilities contradicts X {locate(probabilities, impossible)}: a unit with "
                "chance 0 is treated, or one with chance 1 is not. Give each unit's chance of "
                "treatment, and let X be what was assigned, not what the units took up."
            )
    elif treated.all() or not treated.any():
        raise ValueError(
            f"X has one arm only: all {len(treated):,} units are {'' if treated[0] else 'un'}"
            "treated. A bound needs treated and untreated units, so pass the whole experiment."
        )
    elif not assignment.informative.any():
        # Labels of single units, or of the two arms, are no clusters either.
        as_clusters = groups is None and mechanism.sizes.max() > 1 and mechanism.n_strata > 2
        raise ValueError(
            f"No stratum has both arms: each of {show_some(mechanism.stratum_labels)} is all "
            "treated or all untreated, so there is nothing to compare. Pass the blocks within "
            "which treatment was randomized, or no strata for complete randomization. "
            f"{AS_CHANCES}.{_AS_CLUSTERS * bool(as_clusters)}"
        )
    return assignment


def design_warnings(design: Any, X: Any, Y: Any, ids: Array | None) -> list[ValidityWarning]:
    """A warning if the rows went to the design's units by position, where that could be wrong."""
    if design is None or not (roster := roster_of(design)).tells_units_apart:
        return []
    if roster.units is not None and (index_of(X) is not None or index_of(Y) is not None):
        return []  # The index has been matched to the labels, or refused.
    remedy = "Make it with the units' labels, as in Design(table['id'], ...)"
    return one_sided_warnings("design", roster.units, X, Y, ids, remedy)
