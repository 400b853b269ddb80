"""The area effect of one treatment on a grid: the paper's truncated Gaussian h."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.signal import fftconvolve

from .._typing import BoolArray, FloatArray, IntArray

_CERTAIN = 40.0
"""A hazard that stands for h = 1: 1 − exp(−40) rounds to 1."""
_LOG_C_RANGE = (-700.0, 700.0)
_BAND_CELLS = 2**19


@dataclass(frozen=True)
class Footprint:
    """h(d) = min(1, C·exp(−d²/sigma²)) up to ``d_max``, on a grid of ``side`` × ``side``.

    Chances are combined as hazards, −log(1 − h), since those of independent causes add up.
    """

    side: int
    sigma: float
    d_max: float

    @property
    def radius(self) -> int:
        """How many rows or columns a treatment reaches on each side."""
        # Beyond 28 sigma the Gaussian is 0 in floating point.
        return int(min(self.d_max, 28 * self.sigma, self.side - 1))

    def shape(self) -> FloatArray:
        """h for C = 1, over the square around a treated unit."""
        steps = np.arange(-self.radius, self.radius + 1.0) ** 2
        distances = np.sqrt(steps[:, np.newaxis] + steps)
        return np.exp(-((distances / self.sigma) ** 2)) * (distances <= self.d_max)

    def strike(self, sources: BoolArray, C: float, rng: np.random.Generator) -> BoolArray:
        """Draw the units that at least one of the sources converts."""
        struck = np.zeros((self.side, self.side), dtype=bool)
        for rows, total in self._hazards(sources, C):
            struck[rows] = rng.standard_exponential(total.shape) < total
        return struck.reshape(-1)

    def escape(self, sources: BoolArray, C: float) -> FloatArray:
        """Each unit's chance that none of the sources converts it."""
        chance = np.ones((self.side, self.side))
        for rows, total in self._hazards(sources, C):
            chance[rows] = np.exp(-np.maximum(total, 0))  # The transform leaves noise around 0.
        return chance.reshape(-1)

    def solve(
        self, effect: float, n_treated: float, active: float, gain: FloatArray, verb: str
    ) -> float:
        """The C at which E[A] / n_treated is ``effect``, under Bernoulli assignment.

        The mean effect on unit i is then gainᵢ·(1 − Πⱼ(1 − f·active·hᵢⱼ)), where f is the treated
        share and j runs over the grid.
        """
        shape, firing = self.shape(), active * n_treated / self.side**2
        starts, low, high = self._windows()
        if gain.ndim:
            free = gain.reshape(self.side, self.side)
            free = np.add.reduceat(np.add.reduceat(free, starts, axis=0), starts, axis=1)
        else:
            lengths = np.diff(starts, append=self.side)
            free = gain * np.outer(lengths, lengths)

        def effect_at(log_C: float) -> float:
            total = _hazard(firing * np.minimum(math.exp(log_C) * shape, 1))
            for _ in range(2):  # sum over each window of rows, then of columns
                running = np.vstack([np.zeros(total.shape[1]), total.cumsum(axis=0)])
                total = (running[high] - running[low]).T
            return float(np.sum(free * -np.expm1(-total))) / n_treated

        least, most = map(effect_at, _LOG_C_RANGE)
        if effect <= least:
            return 0.0
        # The ceiling itself is met by any large C, and rounding may put it a hair too low.
        if effect > most * (1 + 1e-9):
            raise ValueError(
                f"effect_per_treatment={float(effect):g} cannot be reached: even if an active "
                f"treatment converted every unit within d_max_h={float(self.d_max):g}, each would "
                f"{verb} {most:.6g} outcomes on average. Ask for less, raise d_max_h or active, "
                "treat fewer units, or pass C instead."
            )
        goal = min(effect, most * (1 - 1e-9))
        return math.exp(brentq(lambda log_C: effect_at(log_C) - goal, *_LOG_C_RANGE, maxiter=500))

    def _hazards(self, sources: BoolArray, C: float) -> Iterator[tuple[slice, FloatArray]]:
        """Each band of rows that has a source nearby, with the total hazard of its units."""
        side, radius = self.side, self.radius
        hazard = _hazard(np.minimum(C * self.shape(), 1))
        sources = sources.reshape(side, side)
        n_rows = max(_BAND_CELLS // side, 4 * radius, 1)
        for top in range(0, side, n_rows):
            bottom, first = min(top + n_rows, side), max(top - radius, 0)
            near = sources[first : bottom + radius]
            if near.any():
                total = fftconvolve(near.astype(float), hazard, mode="same")
                yield slice(top, bottom), total[top - first : bottom - first]

    def _windows(self) -> tuple[IntArray, IntArray, IntArray]:
        """Runs of rows whose footprint the edges cut alike: first rows, and the slices kept."""
        row, radius = np.arange(self.side), self.radius
        low = np.maximum(radius - row, 0)
        high = np.minimum(radius + self.side - row, 2 * radius + 1)
        starts = np.flatnonzero(np.diff(low + high, prepend=-1))
        return starts, low[starts], high[starts]


def _hazard(chance: FloatArray) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-chance), _CERTAIN)
