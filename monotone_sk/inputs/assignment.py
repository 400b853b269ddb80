"""Check the treatment against the design that was declared, and make an `Assignment` of both."""

from __future__ import annotations

from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from .._typing import BoolArray
from ..design import Assignment, plan_of
from ..design.partitions import (
    and_others,
    chance_of_each,
    read_labels_of,
    read_partitions,
    read_probabilities,
    value_of_each,
    with_warnings,
)
from ..tables.columns import locate
from ..tables.numbering import Labels
from ..tables.wording import show, show_some

AS_CHANCES = (
    "If they are each unit's chance of treatment, pass them as probabilities=, from 0 to 1, to "
    "MartingaleBound"
)


def are_fractions(labels: Labels) -> bool:
    """Whether the labels are measurements. Whole floats have been read as integers."""
    names = labels.names
    if names.dtype.kind != "f" and not all(isinstance(name, Decimal) for name in names):
        return False
    return bool(np.any(names.astype(float) % 1)) if np.isfinite(float(names[-1])) else False


def read_assignment(
    treated: BoolArray, index: Any, design: Any, strata: Any, clusters: Any, probabilities: Any
) -> tuple[Assignment, Labels | None, Labels | None]:
    """The assignment under either way of declaring its design, and its strata and clusters."""
    if design is not None:
        plan = plan_of(design, strata=strata, clusters=clusters, probabilities=probabilities)
        plan = plan.matched(len(treated), index)
        return plan.declare(treated), plan.strata, plan.clusters
    blocks, groups = read_labels_of(strata, clusters, len(treated))
    if probabilities is None:
        return read_design(treated, blocks, groups), blocks, groups
    return _read_bernoulli(treated, probabilities, blocks, groups), blocks, groups


def read_design(treated: BoolArray, strata: Any = None, clusters: Any = None) -> Assignment:
    """Check that ``treated`` could have come from the declared randomization, and describe both.

    Examples
    --------
    >>> treated = np.array([True, False, False, True, True])
    >>> read_design(treated, strata=["a", "a", "b", "b", "b"]).n_assigned.tolist()
    [1, 2]
    """
    plain = Assignment.complete(treated)
    n_units, n_treated = len(treated), plain.n_assigned[0]
    if n_treated in (0, n_units):
        raise ValueError(
            f"X has one arm only: all {n_units:,} units are {'' if n_treated else 'un'}treated. "
            "A bound needs treated and untreated units, so pass the whole experiment (in a "
            "scikit-learn search, with cv=WholeExperiment())."
        )
    blocks, groups = read_partitions(strata, clusters, n_units)
    if blocks is None and groups is None:
        return plain

    assigned, cluster = _assigned(treated, groups), None if groups is None else groups.codes
    if blocks is None:
        return replace(Assignment.complete(assigned), cluster=cluster)

    n_assigned = np.bincount(blocks.codes.compress(assigned), minlength=len(blocks.sizes))
    design = Assignment(
        assigned=assigned,
        cluster=cluster,
        stratum=blocks.codes,
        sizes=blocks.sizes,
        n_assigned=n_assigned,
        stratum_labels=blocks.names,
    )
    if not design.informative.any():
        raise ValueError(
            f"No stratum has both arms: each of {show_some(blocks.names)} is all treated or all "
            "untreated, so there is nothing to compare. " + _in_place_of_strata(blocks, groups)
        )
    return design


def _in_place_of_strata(blocks: Labels, groups: Labels | None) -> str:
    if are_fractions(blocks):
        return f"{AS_CHANCES}. If they are a measurement, pass the blocks of the randomization."
    if groups is not None or blocks.sizes.max() == 1 or len(blocks.sizes) == 2:
        return (
            "Pass the blocks within which treatment was randomized, or no strata for complete "
            f"randomization. {AS_CHANCES}."
        )
    return "If whole groups were randomized, pass the labels as clusters= instead of strata=."


def _read_bernoulli(
    treated: BoolArray, probabilities: Any, strata: Any, clusters: Any
) -> Assignment:
    """Check that ``treated`` could have come from Bernoulli assignment, and describe both."""
    chance = read_probabilities(probabilities, strata, len(treated))
    if (impossible := chance == ~treated).any():
        raise ValueError(
            f"probabilities contradicts X {locate(probabilities, impossible)}: a unit with chance "
            "0 is treated, or one with chance 1 is not. Give each unit's chance of treatment, "
            "and let X be what was assigned, not what the units took up."
        )
    _, groups = read_partitions(None, clusters, len(treated))
    return replace(
        Assignment.complete(_assigned(treated, groups)),
        cluster=None if groups is None else groups.codes,
        probabilities=chance_of_each(groups, chance),
    )


def _assigned(treated: BoolArray, groups: Labels | None) -> BoolArray:
    if groups is None:
        return treated
    assigned, mixed = value_of_each(groups, treated)
    if mixed.size:
        raise ValueError(
            f"Treatment varies within cluster {show(groups.names[mixed[0]])}"
            f"{and_others(mixed)}, but a cluster is treated as a whole. If units were "
            "randomized within these groups, pass the labels as strata= instead. If labels "
            "start again in each region or file, pass both columns as clusters=."
            + with_warnings(groups)
        )
    return assigned
