"""The names of units: reading them, and matching them to the index of X."""

from __future__ import annotations

from itertools import repeat
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, IntArray

FOLD_ADVICE = (
    "If a scikit-learn search split the data, pass cv=WholeExperiment(), since an experiment "
    "cannot be cut into folds, and give the graph as a Network, which searches pass on whole."
)


def examples(values: Array, limit: int = 3) -> str:
    """The first few values, for a message."""
    shown = ", ".join(
        repr(value.item() if isinstance(value, np.generic) else value) for value in values[:limit]
    )
    return shown + (", ..." if len(values) > limit else "")


def is_missing(values: Array) -> BoolArray:
    """Mark None, NaN, pandas' missing values and blank text."""
    if values.dtype.kind in "iub":
        return np.zeros(len(values), dtype=bool)
    if values.dtype.kind in "fmM":
        return values != values
    return np.fromiter(map(_is_missing, values), dtype=bool, count=len(values))


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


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
    missing = np.flatnonzero(is_missing(labels))
    if len(missing):
        raise ValueError(
            f"{name} has {len(missing)} missing label(s), at position {examples(missing)}. "
            "Every unit needs one: fill them in, or drop the rows if they are empty."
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
    if labels.dtype.kind == "M":
        # Microseconds become datetime objects, where nanoseconds would become integers.
        labels = labels.astype("datetime64[us]")
    return labels.astype(object)


def _are_numbers(values: Array) -> bool:
    kinds = set(map(type, values))
    number = (int, float, np.integer, np.floating)
    return kinds == {np.datetime64} or all(issubclass(kind, number) for kind in kinds)


def factorize(labels: Array, name: str) -> tuple[Array, IntArray]:
    """The distinct labels, and which of them each label is."""
    if labels.dtype != object:
        if not _is_compact(labels):
            return np.unique(labels, return_inverse=True)
        present = np.bincount(labels) > 0
        return np.flatnonzero(present), (np.cumsum(present) - 1)[labels]
    try:
        distinct = np.fromiter(dict.fromkeys(labels), dtype=object)
    except TypeError as error:
        raise ValueError(f"{name} must hold numbers, text or tuples, but has an {error}.") from None
    return distinct, locate(labels, distinct)


def _is_compact(integers: IntArray) -> bool:
    """Whether the values are small enough to index a table about as long as they are."""
    return len(integers) > 0 and integers.min() >= 0 and integers.max() < 4 * len(integers)


def locate(labels: Array, among: Array) -> IntArray:
    """The position of each label among distinct labels, or -1."""
    if labels.dtype == object or among.dtype == object or not len(among):
        position = dict(zip(among.tolist(), range(len(among)), strict=True))
        found = map(position.get, labels.tolist(), repeat(-1))
        return np.fromiter(found, dtype=np.int64, count=len(labels))
    if _is_compact(among):
        # Labels outside the table are clipped onto its last entry, which stays -1.
        table = np.full(among.max() + 2, -1)
        table[among] = np.arange(len(among))
        return table[np.clip(labels, -1, len(table) - 1)]
    order = np.argsort(among)
    slots = order[np.minimum(np.searchsorted(among[order], labels), len(among) - 1)]
    return np.where(among[slots] == labels, slots, -1)


def unique_labels(values: Any, name: str) -> Array:
    """Like `as_labels`, for labels that each name one unit."""
    labels = as_labels(values, name)
    distinct, codes = factorize(labels, name)
    if len(distinct) < len(labels):
        repeated = distinct[np.bincount(codes) > 1]
        raise ValueError(
            f"{name} has {len(repeated)} duplicate id(s): {examples(repeated)}. Units are matched "
            "by id, so each needs its own: remove the repeated rows, or renumber them."
        )
    return labels


def _spelling(label: Any) -> str:
    """What is left of a label without the differences that reading a file brings in."""
    text = str(label).strip()
    return text.removesuffix(".0").removesuffix(",0")


def _spelling_advice(one: Any, other: Any) -> str:
    both = f"{examples(np.fromiter([one], object))} and {examples(np.fromiter([other], object))}"
    if isinstance(one, str) != isinstance(other, str):
        return (
            f"{both} differ in type: one is text and one is a number. Give all ids one type, "
            "with .astype(int) or .astype(str)."
        )
    if str(one).strip() == str(other).strip():
        return f"{both} differ only by stray spaces. Remove them with .str.strip()."
    return f"{both} look like one id written in two ways. Write all ids alike."


def check_spelling(distinct: Array, name: str) -> None:
    """Refuse labels that are most likely the same one, written in two ways."""
    if distinct.dtype != object:
        return
    spellings, codes = factorize(np.fromiter(map(_spelling, distinct), dtype=object), name)
    if len(spellings) < len(distinct):
        one, other = distinct[codes == np.argmax(np.bincount(codes) > 1)][:2]
        raise ValueError(f"In {name}, {_spelling_advice(one, other)}")


def near_miss(unmatched: Array, among: Array) -> str | None:
    """Say how an unmatched label differs from one that it was probably meant to be."""
    if unmatched.dtype != object and among.dtype != object:
        return None
    known = dict(zip(map(_spelling, among), among, strict=True))
    for label in unmatched[:100]:
        if _spelling(label) in known:
            return _spelling_advice(label, known[_spelling(label)])
    return None


def is_range(labels: Array) -> bool:
    """Whether the labels are 0 to N - 1, in order."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def is_shuffled_range(labels: Array) -> bool:
    """Whether distinct labels are 0 to N - 1, in another order."""
    if labels.dtype.kind not in "iu" or not len(labels) or is_range(labels):
        return False
    return bool(labels.min() == 0 and labels.max() == len(labels) - 1)
