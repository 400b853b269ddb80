"""Products of neighbourhood matrices, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .._typing import Array, FloatArray, IntArray
from .kernel import as_rows

BLOCK_ENTRIES = 2**22
_TOO_FEW_TO_MATTER = 2**19
_SAMPLE_ROWS = 200
_SORTED_TERMS = 2**18
_BLOCK_BITS = 12


def count_terms(left: csr_array, right: csr_array) -> FloatArray:
    """How many products are added up in each row of ``left @ right``."""
    pattern = csr_array((np.ones(len(left.indices)), left.indices, left.indptr), shape=left.shape)
    return pattern @ np.diff(right.indptr).astype(float)


def most_entries(left: csr_array, right: csr_array) -> FloatArray:
    """An upper bound on the entries in each row of ``left @ right``."""
    return np.minimum(count_terms(left, right), right.shape[1])


def estimate_entries(left: csr_array, right: csr_array) -> float:
    """About how many entries ``left @ right`` has, from a sample of its rows."""
    most = most_entries(left, right)
    if most.sum() <= _TOO_FEW_TO_MATTER:
        return float(most.sum())
    # Rows are drawn in proportion to their bounds, so that hubs are not missed.
    marks = (np.arange(_SAMPLE_ROWS) + 0.5) / _SAMPLE_ROWS * most.sum()
    rows = np.searchsorted(np.cumsum(most), marks)
    found = np.concatenate([np.diff(block.indptr) for _, block in row_blocks(left[rows], right)])
    return float(most.sum() * np.mean(found / most[rows]))


def row_blocks(
    left: csr_array, right: csr_array, entries: int = BLOCK_ENTRIES
) -> Iterator[tuple[slice, csr_array]]:
    """Yield ``left @ right`` in blocks of about ``entries`` entries, with their rows."""
    for rows in _runs(np.cumsum(most_entries(left, right)) // entries):
        yield rows, left[rows] @ right


def repeated_overlaps(
    rows: csr_array, columns: csr_array, label: IntArray
) -> Iterator[tuple[slice, csr_array, IntArray]]:
    """Find the pairs of rows that share two or more columns. ``columns`` is the transpose.

    Yields a block of rows, a matrix of how many columns each such pair shares, and the labels of
    those columns, pair by pair. Sorting stays in the cache, where a sparse product would not.
    """
    n_rows = rows.shape[0]
    row_bits, label_bits = (n_rows - 1).bit_length(), int(label.max()).bit_length()
    columns = columns.astype(bool)
    blocks = np.cumsum(count_terms(rows, columns)) // _SORTED_TERMS
    for block in _runs(blocks + np.arange(n_rows) // 2**_BLOCK_BITS):
        part = rows[block]
        size = part.shape[0]
        dtype = np.uint32 if _BLOCK_BITS + row_bits + label_bits <= 32 else np.uint64
        # A key holds, from its highest bits down: the row, the other row, the column's label.
        keys = np.repeat(np.arange(size, dtype=dtype), np.diff(part.indptr))
        keys = keys << dtype(row_bits + label_bits) | label[part.indices].astype(dtype)
        others = columns[part.indices]
        keys = np.repeat(keys, np.diff(others.indptr))
        keys |= others.indices.astype(dtype) << dtype(label_bits)
        keys.sort()

        pairs = keys >> dtype(label_bits)
        repeats = np.r_[False, pairs[1:] == pairs[:-1], False]
        kept = np.flatnonzero(repeats[:-1] | repeats[1:])
        first = np.flatnonzero(~repeats[kept])
        pairs = pairs[kept[first]].astype(np.int64)
        indptr = np.searchsorted(pairs, np.arange(size + 1) << row_bits)
        counts = as_rows(
            np.diff(first, append=len(kept)),
            (pairs & (2**row_bits - 1)).astype(rows.indices.dtype),
            indptr,
            n_rows,
        )
        yield block, counts, (keys[kept] & dtype(2**label_bits - 1)).astype(np.intp)


def _runs(values: Array) -> Iterator[slice]:
    """The stretches over which ``values`` is constant."""
    edges = np.r_[0, np.flatnonzero(np.diff(values)) + 1, len(values)]
    return (slice(start, stop) for start, stop in pairwise(edges.tolist()))
