"""The labels of the rows: ``ids``, or else a pandas index, unless that only counts them."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import ValidityWarning
from ..tables.cells import as_series
from ..tables.columns import index_of, read_column
from ..tables.frames import is_frame
from ..tables.ids import is_range, is_shuffled_range, unique_ids
from ..tables.labels import Warnings
from ..tables.numbering import locate
from ..tables.wording import examples, show


def read_row_ids(ids: Any, n_units: int, index: Any) -> tuple[Array, Warnings]:
    """One distinct label for each row. ``index``, if the rows have one, may not contradict them."""
    advice = (
        "Each row needs its own. If a join repeated rows, remove them. If a unit has several "
        "rows, add them up, or pass these labels as clusters= instead."
    )
    labels, warnings = unique_ids("ids", ids, advice)
    labels = read_column("ids", labels, n_units)
    if index is not None and not _counts_rows(index := np.asarray(index)):
        _refuse_another_order(labels, index)
    return labels, warnings


def _counts_rows(index: Array) -> bool:
    return is_range(index) or is_shuffled_range(index)


def _refuse_another_order(ids: Array, index: Array) -> None:
    """Refuse an index that gives the same labels to other rows."""
    rows = locate(index if index.dtype == ids.dtype else index.astype(object), ids)
    if is_shuffled_range(rows) and len(np.unique(rows)) == len(rows):
        row = np.argmax(rows != np.arange(len(rows)))
        raise ValueError(
            f"ids and the index hold the same labels in different orders: row {row} is "
            f"{show(ids[row])} in ids and {show(index[row])} in the index. Leave out ids= if the "
            "index is right, or else drop the index with .reset_index(drop=True)."
        )


def labels_for_certain(index: Any) -> Array | None:
    """The labels of a pandas index, unless they could be pandas' own row numbers."""
    if index is None or (index.name is None and index.dtype.kind in "iu"):
        return None
    return None if _counts_rows(labels := index.to_numpy()) else labels


def one_sided_warnings(
    name: str, labels: Array | None, X: Any, Y: Any, ids: Array | None, remedy: str
) -> list[ValidityWarning]:
    """A warning if only a graph or design, or only the rows, have labels of their own.

    ``labels`` are those of the graph or design after matching. ``remedy`` says how to give it some.
    """
    index = index_of(Y) if index_of(X) is None else index_of(X)
    own = ids
    if own is None and index is not None:
        # Row numbers that a filter has left are still in order.
        own = labels_for_certain(index) if index.is_monotonic_increasing else index.to_numpy()
    if labels is None:
        if own is None or is_range(own):
            return []
        problem = f"The rows are labelled {examples(own)}, but {name} has no labels"
    else:
        if index is None:
            # Even ids from 0 to N - 1 are a column in polars and Arrow, whose joins reorder rows.
            agree = is_range(labels) and not is_frame(X) and as_series(X) is None
        else:
            in_x = index_of(X) is not None and not is_range(index.to_numpy())
            agree = in_x or np.array_equal(index, labels) or (own is None and is_range(labels))
        if agree or ids is not None:
            return []
        problem = f"The units of {name} are labelled {examples(labels)}, but X has no labels"
        remedy = "Pass the label of each row as ids="
    return [
        ValidityWarning(
            f"{problem}, so they were matched by position. If a join or a sort has moved the rows, "
            f"they are matched to the wrong units, and the bound may be too large. {remedy}."
        )
    ]
