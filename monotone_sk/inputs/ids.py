"""Read ``ids``, the label of each row, which takes the place of a pandas index."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from ..tables.ids import is_range, is_shuffled_range, read_ids
from ..tables.labels import Warnings
from ..tables.numbering import locate, number
from ..tables.wording import examples, show


def read_row_ids(ids: Any, n_units: int, index: Any) -> tuple[Array, Warnings]:
    """One distinct label for each row. ``index``, if the rows have one, may not contradict them."""
    labels, warnings = read_ids("ids", ids)
    if len(labels) != n_units:
        raise ValueError(
            f"X has {n_units:,} rows and ids has {len(labels):,}, but their lengths must be "
            "equal: one label per row. Take both from the same table."
        )
    found = number(labels, "ids")
    if len(repeated := found.names[found.sizes > 1]):
        advice = (
            "Each row needs its own. If a join repeated rows, remove them. If a unit has several "
            "rows, add them up, or pass these labels as clusters= instead."
        )
        raise ValueError(
            f"ids has {len(repeated):,} duplicate id(s): {examples(repeated)}. "
            f"{warnings[0] if warnings else advice}"
        )
    if index is not None:
        _refuse_another_order(labels, np.asarray(index))
    return labels, warnings


def _refuse_another_order(ids: Array, index: Array) -> None:
    """Refuse an index that gives the same labels to other rows, unless it only counts the rows."""
    if is_range(index) or is_shuffled_range(index):
        return
    rows = locate(index if index.dtype == ids.dtype else index.astype(object), ids)
    if is_shuffled_range(rows) and len(np.unique(rows)) == len(rows):
        row = np.argmax(rows != np.arange(len(rows)))
        raise ValueError(
            f"ids and the index hold the same labels in different orders: row {row} is "
            f"{show(ids[row])} in ids and {show(index[row])} in the index. Leave out ids= if the "
            "index is right, or else drop the index with .reset_index(drop=True)."
        )
