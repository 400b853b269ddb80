"""Read the one group that each unit is in."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...tables.frames import column_names, is_frame
from ...tables.labels import factorize, split_columns
from ..lookups import Groups
from .reading import EdgeColumn, Reading, label_column, row_labels


def read_groups(labels: Any, nodes: Any) -> Reading:
    """Read a column of labels, or several that name a group together."""
    groups = factorize("labels", labels)
    ids, origin, warnings = row_labels(labels, "labels", nodes, len(groups.codes))
    space = Groups(groups.codes.copy())
    return Reading(space, ids, origin, groups.warnings + warnings, edge_columns=_parts(labels))


def _parts(labels: Any) -> tuple[EdgeColumn, ...]:
    """Each of several columns, which the groups that they form together no longer show."""
    columns = split_columns(labels)
    if len(columns) == 1:
        return ()
    names = column_names(labels) if is_frame(labels) else range(len(columns))
    kept: tuple[EdgeColumn, ...] = ()
    for label, column in zip(names, columns, strict=True):
        found, name = factorize("labels", column), f"group column {label!r}"
        n_units = len(found.codes)
        kept += label_column(name, found.codes, found.names, np.arange(n_units), n_units)
    return kept
