"""Constrained randomization: a balance criterion, or a list of the allowed allocations."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._typing import BoolArray, FloatArray


@dataclass(frozen=True)
class Balance:
    """Rerandomization: only assignments within a Mahalanobis distance are accepted."""

    columns: FloatArray
    """The covariates, with a row for each unit."""
    loadings: FloatArray
    """A row for each cluster. The whitened imbalance is ``assigned @ loadings - centre``."""
    centre: FloatArray
    threshold: float
    """The largest squared distance that is accepted."""
    acceptance: float
    """About what share of the unconstrained assignments are accepted."""
    chance: FloatArray
    """Each cluster's share of the accepted assignments; estimated, if they are not listed."""

    def distance(self, assigned: BoolArray) -> FloatArray:
        """The squared Mahalanobis distance between the arms, for each row."""
        return np.square(assigned.astype(float) @ self.loadings - self.centre).sum(axis=-1)

    def accepts(self, assigned: BoolArray) -> BoolArray:
        return self.distance(assigned) <= self.threshold

    def swapped(self) -> Balance:
        centre = self.loadings.sum(axis=0) - self.centre
        return replace(self, centre=centre, chance=1 - self.chance)


@dataclass(frozen=True)
class Allocations:
    """The allowed assignments, equally likely: one that is listed twice is twice as likely."""

    rows: BoolArray
    """A column for each cluster."""

    @cached_property
    def chance(self) -> FloatArray:
        return self.rows.mean(axis=0)

    def distinct(self) -> tuple[BoolArray, FloatArray]:
        """Each assignment once, with its probability."""
        packed = np.ascontiguousarray(np.packbits(self.rows, axis=1))
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return self.rows[first], counts / len(self.rows)

    def swapped(self) -> Allocations:
        return Allocations(~self.rows)
