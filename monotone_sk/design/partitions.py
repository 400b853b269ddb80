"""Read strata, clusters and probabilities. No treatment is needed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array, FloatArray, IntArray
from ..tables.columns import check_same_index, locate, refuse_missing
from ..tables.labels import factorize
from ..tables.numbering import Labels
from ..tables.numbers import read_numbers
from ..tables.wording import show, show_some

AS_STRATA = "If units were randomized within these groups, pass the labels as strata= instead."


def is_column(value: Any) -> bool:
    """Whether a setting was given for each unit."""
    sized = hasattr(value, "__len__") and not isinstance(value, str)
    return sized and getattr(value, "ndim", 1) > 0


def check_rows(n_units: int, **settings: Any) -> None:
    """Refuse columns that do not have the same row for each unit."""
    for name, value in settings.items():
        if is_column(value) and len(value) != n_units:
            raise ValueError(
                f"{name} has {len(value):,} rows, but the experiment has {n_units:,} units. Give "
                "one value per unit, repeating a cluster's value for its members."
            )
    check_same_index(**settings)


def read_labels_of(strata: Any, clusters: Any, n_units: int) -> tuple[Labels | None, Labels | None]:
    """The stratum and the cluster of each unit. The other readers here accept these too."""

    def read(name: str, labels: Any) -> Labels | None:
        if labels is None or isinstance(labels, Labels):
            return labels
        return factorize(name, labels, n_units)

    return read("strata", strata), read("clusters", clusters)


def read_partitions(
    strata: Any, clusters: Any, n_units: int
) -> tuple[Labels | None, Labels | None]:
    """Return the strata of the clusters, and the clusters of the units. No treatment is needed.

    One stratum is returned as None, and so are clusters of one unit each.
    """
    blocks, groups = read_labels_of(strata, clusters, n_units)
    if blocks is not None and len(blocks.sizes) == 1:
        blocks = None
    if groups is not None and len(groups.sizes) == n_units:
        groups = None
    if blocks is None or groups is None:
        return blocks, groups

    stratum, split = value_of_each(groups, blocks.codes)
    if split.size:
        spanned = np.unique(blocks.codes[groups.codes == split[0]])
        raise ValueError(
            f"Cluster {show(groups.names[split[0]])} lies in more than one stratum "
            f"({show_some(blocks.names[spanned])}){and_others(split)}, but each cluster must lie "
            "within one. If cluster labels start again in each stratum, pass both columns, as in "
            "clusters=table[['stratum', 'cluster']] or list(zip(strata, clusters))."
            + _with_warnings(groups)
        )
    return Labels(stratum, blocks.names, np.bincount(stratum), blocks.warnings), groups


def read_probabilities(probabilities: Any, groups: Labels | None, n_units: int) -> FloatArray:
    """Each cluster's chance under Bernoulli assignment. It may be the user's own array."""
    if np.isscalar(probabilities) or getattr(probabilities, "ndim", None) == 0:
        probabilities = np.full(n_units, probabilities)
    chance = read_numbers("probabilities", probabilities, n_units).astype(float, copy=False)
    if not (chance.min() >= 0 and chance.max() <= 1):
        refuse_missing("probabilities", probabilities, np.isnan(chance))
        outside = (chance < 0) | (chance > 1)
        raise ValueError(
            f"probabilities has {show_some(np.unique(chance[outside]))} "
            f"({locate(probabilities, outside)}), but a chance is from 0 to 1, never negative. "
            "Divide percentages by 100, and give the chance itself, not a weight."
        )
    if groups is None:
        return chance
    return per_cluster("probabilities", chance, groups, "Give every member its cluster's chance.")


def per_cluster(name: str, per_unit: Array, groups: Labels, advice: str) -> Array:
    """The value of each cluster, unless the members of one disagree."""
    values, mixed = value_of_each(groups, per_unit)
    if mixed.size:
        raise ValueError(
            f"{name} varies within cluster {show(groups.names[mixed[0]])}{and_others(mixed)}, "
            f"but a cluster is assigned as a whole. {advice}{_with_warnings(groups)}"
        )
    return values


def value_of_each(groups: Labels, per_unit: Array) -> tuple[Array, IntArray]:
    """One member's value for each group, and the groups whose members disagree."""
    per_group = np.empty(len(groups.sizes), dtype=per_unit.dtype)
    per_group[groups.codes] = per_unit
    return per_group, np.unique(groups.codes[per_group[groups.codes] != per_unit])


def and_others(offenders: IntArray) -> str:
    return f", like {len(offenders) - 1:,} more" if len(offenders) > 1 else ""


def _with_warnings(labels: Labels) -> str:
    return "".join(f" But first: {warning}" for warning in labels.warnings)
