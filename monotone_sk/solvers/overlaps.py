"""Products of neighbourhood matrices, a block of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from .._typing import FloatArray

BLOCK_ENTRIES = 2**22
_SAMPLE_ROWS = 200


def most_entries(left: csr_array, right: csr_array) -> FloatArray:
    """An upper bound on the entries in each row of ``left @ right``."""
    running = np.cumsum(np.r_[0, np.diff(right.indptr)[left.indices]], dtype=float)
    return np.minimum(np.diff(running[left.indptr]), right.shape[1])


def estimate_entries(left: csr_array, right: csr_array) -> float:
    """About how many entries ``left @ right`` has, from a sample of its rows."""
    most = most_entries(left, right)
    if most.sum() <= BLOCK_ENTRIES:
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
    block = np.cumsum(most_entries(left, right)) // entries
    edges = np.r_[0, np.flatnonzero(np.diff(block)) + 1, left.shape[0]]
    for start, stop in pairwise(edges.tolist()):
        yield slice(start, stop), left[start:stop] @ right
