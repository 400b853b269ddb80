"""Read rows of (unit, group), in which a unit may be in several groups."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._typing import Array
from ...tables.cells import to_array
from ...tables.columns import index_of
from ...tables.frames import (
    column_names,
    columns_of,
    find_column,
    header_advice,
    is_frame,
    named_column,
    refuse_lazy,
)
from ...tables.ids import read_ids
from ...tables.labels import factorize
from ...tables.missing import find_missing
from ...tables.wording import examples
from ..bipartite import Bipartite
from ..tie_columns import label_column
from .reading import Reading
from .ties import has_misread_header, number_ends, split_rows


def read_memberships(table: Any, nodes: Any, unit: Any, group: Any) -> Reading:
    """Read them in memory that grows with the rows, however large the groups are."""
    members, groups = _columns(table, unit, group)
    no_unit, no_group = find_missing(members), find_missing(groups)
    if len(broken := np.flatnonzero(no_unit & ~no_group)):
        raise ValueError(
            f"table has {len(broken)} row(s) with a group but no unit, at position "
            f"{examples(broken)}. Fill them in, or remove those rows with .dropna()."
        )
    ids, warnings = read_ids("the unit column of table", members[~no_unit])
    codes, units = number_ends(ids, nodes, "edges", warnings, "table")
    codes, n_units = codes[~no_group[~no_unit]], len(units.labels)
    name = "the group column of table"
    found = factorize(name, groups[~no_group])
    return Reading(
        Bipartite(codes, found.codes.copy(), n_units),
        units.labels,
        units.origin,
        units.warnings + found.warnings,
        tie_columns=label_column("group column", found.codes, found.names, codes, n_units),
    )


def _columns(table: Any, unit: Any, group: Any) -> list[Array]:
    refuse_lazy(table, "table")
    if is_frame(table):
        return [to_array(column) for column in columns_of(table, _names(table, unit, group))]
    if unit is not None or group is not None:
        raise ValueError(
            f"unit= and group= name columns of a DataFrame, but table is a {type(table).__name__}. "
            "Leave them out, and put the unit first in each row."
        )
    if (index := index_of(table)) is not None:
        return [to_array(index), to_array(table)]
    return split_rows(table, 2, "Each row of table must be (unit, group)")


def _names(frame: Any, unit: Any, group: Any) -> list[Any]:
    """The two columns: as the user named them, as they are called, or else in their order."""
    chosen = [
        find_column(frame, (word,), "table")
        if given is None
        else named_column(frame, given, word, "table")
        for word, given in (("unit", unit), ("group", group))
    ]
    others = [label for label in column_names(frame) if label not in chosen]
    if None in chosen and len(others) == chosen.count(None) and not has_misread_header(others):
        chosen = [others.pop(0) if label is None else label for label in chosen]
    if None in chosen or chosen[0] == chosen[1]:
        raise ValueError(
            f"table has the columns {column_names(frame)}, which do not say which holds the units "
            "and which the groups. Name them with unit= and group=, after .reset_index() if the "
            "index holds the units. Read a file that has no header with header=None."
            + header_advice(frame)
        )
    return chosen
