"""Step 4: compare the treated clusters' total score with its value under other assignments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Literal

import numpy as np

from ..._typing import BoolArray, FloatArray
from .residuals import Sample

Method = Literal["enumerated", "resampled", "normal"]
_TIE = 1e-10
"""Totals that differ by less than this share of the scores' absolute sum are tied."""
_CELLS = 2**16
"""How much of a table of assignments is unpacked at once. It fits in the cache."""
_MOST_UNPACKED = 2**21


class Resampled:
    """A fixed set of assignments: all of them with their ``weights``, or random ones."""

    def __init__(
        self,
        assigned: BoolArray,
        totals: Callable[[FloatArray], FloatArray],
        n_assignments: int,
        weights: FloatArray | None = None,
    ) -> None:
        self.method: Method = "resampled" if weights is None else "enumerated"
        self.n_assignments = n_assignments
        self._assigned, self._totals, self._weights = assigned.astype(float), totals, weights

    def margins(self, scores: FloatArray, alpha: float) -> FloatArray:
        """For each row, how far the statistic passes its critical value. Above 0 rejects."""
        return self._observed(scores) - critical_values(self._totals(scores), alpha, self._weights)

    def p_value(self, scores: FloatArray) -> float:
        """The share of assignments with a statistic at least as large."""
        return tail_share(self._totals(scores[None])[0], self._observed(scores), self._weights)

    def _observed(self, scores: FloatArray) -> FloatArray:
        return scores @ self._assigned - rounding(scores)


def rounding(scores: FloatArray) -> FloatArray:
    """What comes off the statistic, so that ties count against rejection."""
    return _TIE * np.abs(scores).sum(axis=-1)


def tail_share(totals: FloatArray, observed: FloatArray, weights: FloatArray | None) -> float:
    """The p-value."""
    if weights is None:  # Counting the observed assignment among random ones keeps the test exact.
        return (1 + int(np.count_nonzero(totals >= observed))) / (1 + len(totals))
    return min(float(weights[totals >= observed].sum()), 1.0)


def critical_values(totals: FloatArray, alpha: float, weights: FloatArray | None) -> FloatArray:
    """For each row, the value that the statistic must exceed for `tail_share` to be at most α."""
    n, level = totals.shape[1], alpha * (1 + 1e-12)
    if weights is None or np.ptp(weights) == 0:
        # So many totals may reach the statistic. A partition finds the next without a sort.
        allowed = int(level * (n + 1)) - 1 if weights is None else int(level * n)
        totals.partition(n - 1 - allowed)
        return totals[:, n - 1 - allowed]
    order = np.argsort(-totals)
    first = np.argmax(np.cumsum(weights[order], axis=1) > level, axis=1)
    rows = np.arange(len(totals))
    return totals[rows, order[rows, first]]


class PackedAssignments:
    """Assignments of the sample's clusters, at one bit each."""

    def __init__(self, batches: Iterable[BoolArray], sample: Sample) -> None:
        self._bits = np.vstack([np.packbits(b[:, sample.clusters], axis=1) for b in batches])
        # Unpacking costs more than the product, so a small table is unpacked once.
        small, parts = 8 * self._bits.size <= _MOST_UNPACKED, self._unpacked(len(sample.assigned))
        self._table = np.vstack(list(parts)).T.copy() if small else None

    def __call__(self, scores: FloatArray) -> FloatArray:
        """The treated clusters' total: a row for each row of scores, a column per assignment."""
        if self._table is not None:
            return scores @ self._table
        return np.hstack([scores @ rows.T for rows in self._unpacked(scores.shape[1])])

    def _unpacked(self, width: int) -> Iterator[FloatArray]:
        step = max(_CELLS // width, 16)
        for start in range(0, len(self._bits), step):
            yield np.unpackbits(self._bits[start : start + step], axis=1, count=width).astype(float)
