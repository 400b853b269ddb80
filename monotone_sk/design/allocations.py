"""Read a list of the allocations that a constrained randomization allowed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, IntArray
from ..tables.cells import objects
from ..tables.frames import column_names, is_frame
from ..tables.ids import unique_ids
from ..tables.numbering import Labels, locate
from ..tables.numbers import as_numbers
from ..tables.wording import show, show_some
from .constraints import Allocations
from .mechanism import AssignmentMechanism


def read_allocations(
    allocations: Any, mechanism: AssignmentMechanism, units: Array | None, clusters: Labels | None
) -> BoolArray:
    """A row for each allocation, and a column for each cluster of the mechanism."""
    is_boolean = type(allocations) is np.ndarray and allocations.dtype == bool
    table = allocations if is_boolean else as_numbers(allocations, "allocations")
    if table.ndim != 2 or not table.size:
        raise ValueError(
            f"allocations has shape {table.shape}, but must be a table with a row for each "
            "allowed assignment and a column for each unit."
        )
    rows, n_units = table == 1, mechanism.n_units
    if (other := ~rows & (table != 0)).any():
        raise ValueError(
            f"allocations must be 0/1, with 1 for treated, but row {other.any(axis=1).argmax()} "
            f"has {show(table[other][0])}. Remove any column of row numbers or scores."
        )
    if is_frame(allocations):
        header = unique_ids("the header of allocations", column_names(allocations))[0]
        if clusters is not None and (len(header) != n_units or mechanism.cluster is None):
            places = _columns_for(clusters.names, header, "cluster")
            return rows[:, places if mechanism.cluster is not None else places[clusters.codes]]
        rows = rows[:, _columns_for(np.arange(n_units) if units is None else units, header, "unit")]
    elif rows.shape[1] != n_units:
        raise ValueError(
            f"allocations has {rows.shape[1]:,} columns, but the design has {n_units:,} units. "
            "Give a row for each allocation and a column for each unit. For a column for each "
            "cluster, pass clusters=, and a frame whose header holds their labels."
        )
    if clusters is None or mechanism.cluster is None:
        return rows
    by_cluster = rows[:, mechanism.members]
    if (split := by_cluster[:, mechanism.cluster] != rows).any():
        row, unit = np.argwhere(split)[0]
        raise ValueError(
            f"Row {row} of allocations treats part of cluster "
            f"{show(clusters.names[clusters.codes[unit]])}, but a cluster is treated as a whole."
        )
    return by_cluster


def _columns_for(labels: Array, header: Array, thing: str) -> IntArray:
    wanted = unique_ids(f"{thing}s", labels)[0]
    places = locate(wanted, header)
    if (places < 0).all() and all(isinstance(name, str) for name in header):
        # The header of a CSV file, or of a polars frame, is text whatever the labels are.
        written = locate(objects(map(str, wanted.tolist())), header)
        places = written if len(np.unique(written)) == len(written) else places
    if (places < 0).any() or len(header) > len(wanted):
        problem = f"lacks {show_some(wanted[places < 0])}"
        if (places >= 0).all():
            problem = f"also has {show_some(np.delete(header, places))}"
        raise ValueError(
            f"allocations must have one column for each {thing}'s label, but its header, "
            f"{show_some(header, 3)}, {problem}. If its columns are the units in order, pass an "
            "array. If they are clusters, pass each unit's label as clusters=."
        )
    return places


def restricted_to(rows: BoolArray, mechanism: AssignmentMechanism) -> AssignmentMechanism:
    """The mechanism that picks one of these rows. Strata must keep their numbers treated."""
    if (one_arm := rows.all(axis=1) | ~rows.any(axis=1)).any():
        raise ValueError(
            f"Row {one_arm.argmax()} of allocations has one arm only, but an experiment needs "
            "treated and untreated units."
        )
    n_assigned = mechanism.stratum_totals(rows[0])
    if mechanism.stratum is not None and mechanism.stratum_labels is not None:
        starts = np.cumsum(mechanism.sizes) - mechanism.sizes
        counts = np.add.reduceat(rows[:, mechanism.by_stratum], starts, axis=1, dtype=int)
        if (differs := counts != n_assigned).any():
            row, stratum = np.argwhere(differs)[0]
            raise ValueError(
                f"Rows 0 and {row} of allocations treat different numbers in stratum "
                f"{show(mechanism.stratum_labels[stratum])}, but a stratum's number is fixed. "
                "Leave strata out: the allocations are the whole design."
            )
    return replace(mechanism, n_assigned=n_assigned, constraint=Allocations(rows))
