"""P_Λ and the acceptance region, in a form that is small enough to keep for plots.

Coordinates are those of the solver: the count k, the excess T and the variance V.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._typing import Array, FloatArray, IntArray
from .calibration import Bentkus, Normal, Threshold
from .inversion import Inversion
from .polyhedron import Polyhedron
from .statistic import Acceptance

_N_SLICES = 129
_N_NARROWINGS = 30


@dataclass(frozen=True)
class Geometry:
    """Slices of P_Λ at some counts. It holds nothing that grows with the experiment."""

    counts: IntArray
    """Ascending. They include 0, θ = Y, the bound and the first count beyond it."""
    excess_range: FloatArray
    """The least and the greatest T of any θ, with a column for each count."""
    max_variance: float
    faces: FloatArray
    """Rows (a, b, c, value), each saying that a·k + b·T + c·(V − slack) ≤ value."""
    slacks: FloatArray
    """The slack at each count, with a row for each tangent that the faces use."""
    tangent_of: IntArray
    """Each face's row of ``slacks``."""
    threshold: Threshold
    """Exact at ``counts`` only."""
    observed: FloatArray
    """(k, T, V) at θ = Y."""
    worst_case: FloatArray
    bound: int
    """The certified bound on k."""
    n_hidden: int = 0
    """If there are any, ``slacks`` and ``threshold`` hold as far up each slice as is accepted."""

    def shadow(self) -> tuple[FloatArray, FloatArray]:
        """The least and the greatest T in P_Λ at each count."""
        on_excess = self.faces[:, [1]]
        edge = self._remainder(np.arange(len(self.counts))) / np.where(on_excess == 0, 1, on_excess)
        low, high = self.excess_range
        return (
            np.maximum(low, edge.max(axis=0, where=on_excess < 0, initial=-np.inf)),
            np.minimum(high, edge.min(axis=0, where=on_excess > 0, initial=np.inf)),
        )

    def ceiling(self, slices: IntArray, excess: Array) -> FloatArray:
        """The greatest V in P_Λ at points of its shadow. ``slices`` index ``counts``."""
        sloped = self.faces[:, 2] > 0
        _, on_excess, on_variance, _ = self.faces[sloped].T[:, :, None]
        with np.errstate(over="ignore"):  # a face that is nearly upright allows any variance
            heights = (self._remainder(slices)[sloped] - on_excess * excess) / on_variance
        ceiling = np.maximum(heights.min(axis=0, initial=self.max_variance), 0)
        if self.n_hidden:
            return ceiling
        # The last slice holds θ = Y alone, which the solver tests as it is.
        return np.where(self.counts[slices] == self.observed[0], self.observed[2], ceiling)

    def limit(self, slices: IntArray, variance: Array) -> FloatArray:
        """The largest T that the test accepts."""
        return self.threshold(variance, self.counts[slices], self.counts[slices])

    def _remainder(self, slices: IntArray) -> FloatArray:
        """What each face leaves for b·T + c·V."""
        on_count, _, on_variance, value = self.faces.T[:, :, None]
        slack = self.slacks[:, slices][self.tangent_of]
        return value - on_count * self.counts[slices] + on_variance * slack


def geometry_of(test: Acceptance, inversion: Inversion) -> Geometry:
    """Keep what a plot needs, and let go of the statistic."""
    statistic, faces = test.statistic, inversion.faces
    n_counted = statistic.n_counted
    landmarks = inversion.worst_case.count, inversion.bound, min(inversion.bound + 1, n_counted)
    # Half of the slices go where the test accepts, which may be a small part of the whole.
    spread = np.linspace(0, [n_counted, inversion.bound], _N_SLICES // 2 + 1).astype(np.int64)
    counts = np.union1d(spread, landmarks)
    least = np.cumsum(np.r_[0, np.sort(np.delete(statistic.a, statistic.hidden))])
    hidden = statistic.a[statistic.hidden]
    excess_range = np.array([least[counts], least[-1] - least[-1 - counts]])
    excess_range += [[hidden[hidden < 0].sum()], [hidden[hidden > 0].sum()]]
    ones = _accepted_ones(test, inversion, counts) if len(hidden) else (counts, counts)

    row_of = {tangent: row for row, tangent in enumerate(dict.fromkeys(f.tangent for f in faces))}
    threshold = test.threshold
    if isinstance(threshold, Normal | Bentkus) and threshold.jump is not None:
        # The statistic's own jump may be a closure over the whole experiment.
        jumps = threshold.jump(*ones) + np.zeros(len(counts))
        threshold = replace(threshold, jump=partial(_tabulated, counts, jumps))
    observed, worst_case = (
        np.array([point.count, point.excess, point.variance])
        for point in (inversion.observed, inversion.worst_case)
    )
    return Geometry(
        counts,
        excess_range,
        statistic.max_variance,
        np.reshape([(*face.weights, face.value) for face in faces], (-1, 4)),
        np.reshape([tangent.slack(*ones) for tangent in row_of], (-1, len(counts))),
        np.array([row_of[face.tangent] for face in faces], dtype=np.int64),
        threshold,
        observed,
        worst_case,
        inversion.bound,
        len(hidden),
    )


def _accepted_ones(
    test: Acceptance, inversion: Inversion, counts: IntArray
) -> tuple[IntArray, IntArray]:
    """The range of Σθ over the accepted part of each slice."""
    polyhedron = Polyhedron(test.statistic)
    polyhedron.faces = inversion.faces
    start, stop = polyhedron.least[counts], polyhedron.most[counts]
    for _ in range(_N_NARROWINGS):
        stop = polyhedron.accepted_part(test, counts, counts, start, stop)[2]
    return polyhedron.ones(counts, counts, np.where(counts > inversion.bound, start, stop))


def _tabulated(counts: IntArray, jumps: FloatArray, low: Array, high: Array) -> FloatArray:
    return np.interp(low, counts, jumps)
