"""Read the labels of strata and clusters, of any type. No treatment is needed."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array, IntArray
from ..tables.labels import factorize
from ..tables.numbering import Labels
from ..tables.wording import show, show_some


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
            + with_warnings(groups)
        )
    return Labels(stratum, blocks.names, np.bincount(stratum), blocks.warnings), groups


def value_of_each(groups: Labels, per_unit: Array) -> tuple[Array, IntArray]:
    """One member's value for each group, and the groups whose members disagree."""
    per_group = np.empty(len(groups.sizes), dtype=per_unit.dtype)
    per_group[groups.codes] = per_unit
    return per_group, np.unique(groups.codes[per_group[groups.codes] != per_unit])


def and_others(offenders: IntArray) -> str:
    return f", like {len(offenders) - 1:,} more" if len(offenders) > 1 else ""


def with_warnings(labels: Labels) -> str:
    return "".join(f" But first: {caution}" for caution in labels.warnings)
