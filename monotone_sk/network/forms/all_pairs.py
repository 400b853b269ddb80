"""Notice a table of ties that also lists the pairs who have none."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._typing import Array, IntArray
from ...tables.cells import is_instance, plain_arrow, to_array
from ...tables.frames import column_names, columns_of, plain_name
from ...tables.missing import is_missing
from ...tables.text import NO, YES
from ...tables.wording import show

_MEANS_TIE = re.compile(r"((is|has|are)[ _.]?)?(tied?|link(ed)?|edge|connected|adjacent)")
_SAMPLED_ROWS = 2000
_SMALLEST_ROSTER = 8
"""Smaller groups, such as households, are often tied throughout."""


def all_pairs_warning(
    frame: Any, ends: list[Any], sources: IntArray, targets: IntArray, name: str
) -> str | None:
    """A warning if another column seems to say which of the rows are ties."""
    flags = {}
    for label, column in zip(column_names(frame), columns_of(frame), strict=True):
        if label not in ends and (test := _filter(column)):
            flags[label] = test
    named = [label for label in flags if _MEANS_TIE.fullmatch(plain_name(label))]
    if not named and not (flags and _lists_all_pairs(sources, targets)):
        return None
    label = (named or list(flags))[0]
    condition = f"{name}[{label!r}] {flags[label]}"
    return (
        f"Every row of {name} was read as a tie, but it looks like a table of all pairs, in which "
        f"the column {label!r} says who is tied. If so, the graph joins pairs who are not, which "
        f"costs power. Filter it first, as in {name}[{condition}], or in polars "
        f"{name}.filter({condition})."
    )


def _filter(column: Any) -> str | None:
    """The test that keeps the ties, if the column is 0/1, yes/no or a count that is mostly 0."""
    if is_instance(column, "pyarrow", "Array", "ChunkedArray"):
        column = plain_arrow(column)
    sample = to_array(getattr(column, "iloc", column)[:: len(column) // _SAMPLED_ROWS + 1])
    if sample.dtype.kind in "OU":
        return _filter_on_objects(sample)
    if sample.dtype.kind not in "biuf":
        return None
    none = ~(sample > 0)
    if np.any(sample < 0) or not none.any():
        return None
    is_flag = np.all(none | (sample == 1))
    if not is_flag and 2 * np.count_nonzero(sample == 0) <= len(sample):
        return None
    if none.all() and not np.any(to_array(column) > 0):
        return None
    return "== 1" if is_flag else "> 0"


def _filter_on_objects(sample: Array) -> str | None:
    try:
        levels = [level for level in set(sample.tolist()) if not is_missing(level)]
    except TypeError:  # a column of lists
        return None
    yes = [level for level in levels if plain_name(level) in YES | {"1"}]
    no = [level for level in levels if plain_name(level) in NO | {"0"}]
    if len(yes) != 1 or not no or len(no) + 1 < len(levels):
        return None
    return f"== {show(yes[0])}"


def _lists_all_pairs(sources: IntArray, targets: IntArray) -> bool:
    """Whether the rows pair nearly everyone with everyone, overall or within sizeable groups."""
    if not len(sources):
        return False
    n_units = int(max(sources.max(), targets.max())) + 1
    n_rows = np.bincount(sources, minlength=n_units) + np.bincount(targets, minlength=n_units)
    smallest = max(4, min(_SMALLEST_ROSTER, int(np.count_nonzero(n_rows))))
    # In a group that is tied throughout, everyone has the same first neighbour.
    first = np.arange(n_units)
    np.minimum.at(first, sources, targets)
    np.minimum.at(first, targets, sources)
    size = np.bincount(first)[first]
    complete = (size >= smallest) & (n_rows >= 0.9 * (size - 1))
    if n_rows[complete].sum() < 0.8 * n_rows.sum():
        return False
    return bool(np.mean(first[sources] == first[targets]) >= 0.9)
