"""Labels that name units, in the form in which a graph's are matched to the index of X."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from .cells import objects
from .frames import is_frame, refuse_lazy
from .labels import Warnings, read_labels, split_columns
from .missing import NO_LABEL, find_missing
from .numbering import number
from .wording import examples

_RENUMBER = (
    "Units are matched by id, so each needs its own: remove repeated rows, or renumber them."
)


def read_ids(name: str, column: Any, complete: bool = False) -> tuple[Array, Warnings]:
    """A copy of the labels, none missing: int64 if all are whole numbers, else objects.

    ``complete`` says that the caller has already left out the missing ones.
    """
    refuse_lazy(column, name)
    if isinstance(column, str | bytes) or not (hasattr(column, "__iter__") or is_frame(column)):
        raise ValueError(f"{name}={column!r} must be a sequence with one entry for each unit.")
    if not hasattr(column, "__array__"):
        column = objects(column)
    ids, warnings = read_labels(name, column)
    if getattr(column, "nlevels", 1) > 1:
        # The tuples of a MultiIndex no longer tell which type their floats had.
        warnings = sum((read_labels(name, level)[1] for level in split_columns(column)), ())[:1]
    absent = np.zeros(len(ids), dtype=bool) if complete else find_missing(ids, NO_LABEL)
    if len(rows := np.flatnonzero(absent | (ids.dtype.kind == "f" and np.isinf(ids)))):
        raise ValueError(
            f"{name} has {len(rows)} {'missing' if absent.any() else 'infinite'} label(s), at "
            f"position {examples(rows)}: {examples(ids[rows])}. Every unit needs one: fill them "
            'in, or drop empty rows. If "inf" is a name, read the column as text with dtype=str.'
        )
    if not len(ids) or (ids.dtype.kind in "iu" and int(ids.max()) < 2**63):
        return ids.astype(np.int64), warnings
    if ids.dtype.kind in "mM":
        # Microseconds become datetime objects, where nanoseconds would become integers.
        ids = ids.astype(f"{ids.dtype.kind}8[us]")
    return ids.astype(object), warnings


def unique_ids(name: str, column: Any, advice: str = _RENUMBER) -> tuple[Array, Warnings]:
    """Like `read_ids`, for labels that each name one unit. ``advice`` is about repeated ones."""
    ids, warnings = read_ids(name, column)
    if ids.dtype != object and np.all(ids[1:] > ids[:-1]):
        return ids, warnings
    found = number(ids, name)
    if len(found.names) < len(ids):
        repeated = found.names[found.sizes > 1]
        raise ValueError(
            f"{name} has {len(repeated):,} duplicate id(s): {examples(repeated)}. "
            f"{warnings[0] if warnings else advice}"
        )
    return ids, warnings


def is_range(labels: Array) -> bool:
    """Whether the labels are 0 to N - 1, in order."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def is_shuffled_range(labels: Array) -> bool:
    """Whether distinct labels are 0 to N - 1, in another order."""
    if labels.dtype.kind not in "iu" or not len(labels) or is_range(labels):
        return False
    return bool(labels.min() == 0 and labels.max() == len(labels) - 1)
