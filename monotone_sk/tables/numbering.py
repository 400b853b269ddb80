"""Number labels of any type, and look them up, in about the time of one sort."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy.sparse import csr_array

from .._typing import Array, FloatArray, IntArray
from ..exceptions import BoundWarning

_TABLE_SLOTS_PER_UNIT = 4


@dataclass(frozen=True)
class Labels:
    """A partition, with its parts numbered from 0."""

    codes: IntArray
    """The part of each member."""
    names: Array
    """The user's label for each part."""
    sizes: IntArray
    """The number of members in each part."""
    warnings: tuple[BoundWarning, ...] = ()
    """What may be wrong with the labels as they were read."""


def number(labels: Array, name: str) -> Labels:
    """Number the distinct labels: objects as they first appear, and others in sorted order."""
    if labels.dtype.kind in "iu" and len(labels):
        return _number_integers(labels)
    if labels.dtype != object:
        return _number_by_sorting(labels)
    try:
        names = np.fromiter(dict.fromkeys(labels.tolist()), dtype=object)
    except TypeError as error:
        raise ValueError(
            f"{name} has labels that cannot be compared ({error}). Use numbers, text or tuples."
        ) from None
    codes = locate(labels, names)
    return Labels(codes, names, np.bincount(codes))


def locate(labels: Array, among: Array) -> IntArray:
    """The position of each label among distinct labels, or -1."""
    if labels.dtype == object or among.dtype == object or not len(among):
        position = dict(zip(among.tolist(), range(len(among)), strict=True))
        found = map(position.get, labels.tolist(), repeat(-1))
        return np.fromiter(found, dtype=np.int64, count=len(labels))
    if among.min() >= 0 and among.max() < _TABLE_SLOTS_PER_UNIT * len(among):
        # Labels outside the table are clipped onto its last entry, which stays -1.
        table = np.full(among.max() + 2, -1)
        table[among] = np.arange(len(among))
        return table[np.clip(labels, -1, len(table) - 1)]
    order = np.argsort(among)
    slots = order[np.minimum(np.searchsorted(among[order], labels), len(among) - 1)]
    return np.where(among[slots] == labels, slots, -1)


def indicators(codes: IntArray, n_levels: int = 0, weights: FloatArray | None = None) -> csr_array:
    """A column for each code, which holds 1, or the row's weight, where the row has that code."""
    entries = np.ones(len(codes)) if weights is None else weights
    shape = len(codes), n_levels or int(codes.max(initial=0)) + 1
    return csr_array((entries, codes, np.arange(len(codes) + 1)), shape=shape)


def _number_by_sorting(values: Array) -> Labels:
    names, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return Labels(codes, names, sizes)


def _number_integers(values: IntArray) -> Labels:
    low, high, n_units = int(values.min()), int(values.max()), len(values)
    position_bits = n_units.bit_length()
    if high >= 2**63 or high - low >= 2 ** (63 - position_bits):
        return _number_by_sorting(values)
    offsets = values.astype(np.int64, copy=False)
    if low:
        offsets = offsets - low

    if high - low < _TABLE_SLOTS_PER_UNIT * n_units:
        sizes = np.bincount(offsets)
        if sizes.min():
            return Labels(offsets, np.arange(low, high + 1), sizes)
        used = np.flatnonzero(sizes > 0)
        code_of = np.empty(len(sizes), dtype=np.int64)
        code_of[used] = np.arange(len(used))
        return Labels(code_of[offsets], used + low, sizes[used])

    # Sorting with each position packed into the low bits is several times faster than argsort.
    packed = offsets << position_bits
    packed |= np.arange(n_units)
    packed.sort()
    ordered = packed >> position_bits
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    sizes = np.diff(starts, append=n_units)
    packed &= 2**position_bits - 1
    codes = np.empty(n_units, dtype=np.int64)
    codes[packed] = np.repeat(np.arange(len(starts)), sizes)
    return Labels(codes, ordered[starts] + low, sizes)
