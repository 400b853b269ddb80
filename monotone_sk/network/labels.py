"""The names of units: reading them, and matching them to the index of X."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from .checks import find_missing, show_some
from .numbering import number

FOLD_ADVICE = (
    "If a scikit-learn search split the data, pass cv=WholeExperiment(), since an experiment "
    "cannot be cut into folds, and give the graph as a Network, which searches pass on whole."
)


def examples(values: Array) -> str:
    """The first three values, for a message."""
    return show_some(values, 3)


def as_vector(values: Any, name: str) -> Array:
    """A one-dimensional array, in which tuples stay whole and 7 does not become "7"."""
    if isinstance(values, str | bytes) or not hasattr(values, "__iter__"):
        raise ValueError(f"{name}={values!r} must be a sequence with one entry for each unit.")
    if not hasattr(values, "__array__"):
        return np.fromiter(values, dtype=object)
    vector = np.asarray(values)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise ValueError(f"{name} has shape {vector.shape}, but must be a single column.")
    return vector


def as_labels(values: Any, name: str) -> Array:
    """A copy of the labels, none missing: int64 if all are whole numbers, else objects."""
    labels = as_vector(values, name)
    if labels.dtype == object and _are_numbers(labels):
        numbers = np.array(labels.tolist())
        # Large integers beside floats would be rounded.
        if numbers.dtype.kind != "f" or not np.any(np.abs(numbers) >= 2**53):
            labels = numbers
    missing = np.flatnonzero(find_missing(labels))
    if len(missing):
        raise ValueError(
            f"{name} has {len(missing)} missing label(s), at position {examples(missing)}. "
            "Every unit needs one: fill them in, or drop the rows if they are empty."
        )
    if labels.dtype.kind == "f" and len(infinite := np.flatnonzero(np.isinf(labels))):
        raise ValueError(
            f"{name} has {len(infinite)} infinite label(s), at position {examples(infinite)}. "
            'Correct them, or, if "inf" is a name, read the column as text with dtype=str.'
        )
    if labels.dtype.kind == "f" and np.all(labels == np.floor(labels)):
        if np.any(np.abs(labels) >= 2 ** (np.finfo(labels.dtype).nmant + 1)):
            raise ValueError(
                f"{name} holds ids as large as {np.abs(labels).max():.0f} as floats, which cannot "
                "keep them apart; an empty cell makes pandas read ids so. Read them as integers "
                'or text, as in pd.read_csv(path, dtype="Int64").'
            )
        return labels.astype(np.int64)
    if labels.dtype.kind in "iu" and labels.max(initial=0) <= np.iinfo(np.int64).max:
        return labels.astype(np.int64)
    if labels.dtype.kind in "mM":
        # Microseconds become datetime objects, where nanoseconds would become integers.
        labels = labels.astype(f"{labels.dtype.kind}8[us]")
    return labels.astype(object)


def _are_numbers(values: Array) -> bool:
    kinds = set(map(type, values))
    numeric = (int, float, np.integer, np.floating)
    times = kinds in ({np.datetime64}, {np.timedelta64})
    return times or all(issubclass(kind, numeric) for kind in kinds)


def unique_labels(values: Any, name: str) -> Array:
    """Like `as_labels`, for labels that each name one unit."""
    labels = as_labels(values, name)
    found = number(labels, name)
    if len(found.names) < len(labels):
        repeated = found.names[found.sizes > 1]
        raise ValueError(
            f"{name} has {len(repeated)} duplicate id(s): {examples(repeated)}. Units are matched "
            "by id, so each needs its own: remove the repeated rows, or renumber them."
        )
    return labels


def is_range(labels: Array) -> bool:
    """Whether the labels are 0 to N - 1, in order."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def is_shuffled_range(labels: Array) -> bool:
    """Whether distinct labels are 0 to N - 1, in another order."""
    if labels.dtype.kind not in "iu" or not len(labels) or is_range(labels):
        return False
    return bool(labels.min() == 0 and labels.max() == len(labels) - 1)
