"""The survey regression estimator of Σθ: fit θ on the sampled rows, and sum the predictions.

Every stratum has an intercept, which is absorbed by centring. Each sampled row counts for
N_s/n_s. The estimate is Σ wθ, with weights that depend on the covariates alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._typing import FloatArray, IntArray
from ..regression import COLLINEAR, group_means, whitener


@dataclass(frozen=True)
class Regression:
    """Rows are the clusters of the strata that are compared: first the sample, then the others."""

    basis: FloatArray
    """Centred on each stratum's sample, and orthonormal over the weighted sample."""
    expansion: FloatArray
    """N_s/n_s, for each sampled row."""
    n_columns: int
    """How many of the columns are not collinear over all rows."""
    n_unseen: float
    """How many rows are in categories that the sample lacks, or the like in any other columns."""

    @classmethod
    def of(cls, columns: FloatArray, stratum: IntArray, n_sampled: int) -> Regression:
        """Reduce the columns, which are overwritten, to those that the sample can tell apart."""
        N, n = np.bincount(stratum), np.bincount(stratum[:n_sampled])
        size = np.sqrt(np.einsum("ij,ij->j", columns, columns))
        columns /= np.where(size > 0, size, 1)
        columns -= group_means(columns, stratum)[stratum]
        # Whitening over all rows first makes the result the same however the columns are coded.
        columns = columns @ whitener(columns.T @ columns)
        columns -= group_means(columns[:n_sampled], stratum[:n_sampled])[stratum]
        expansion, sample = np.repeat(N / n, n), columns[:n_sampled]
        variances, directions = np.linalg.eigh(sample.T * expansion @ sample)
        seen = variances > COLLINEAR
        # The columns that are 0 throughout the sample span the indicators of those categories.
        unseen = columns @ directions[:, ~seen]
        n_unseen = float(np.square(unseen.sum(axis=0) @ whitener(unseen.T @ unseen)).sum())
        basis = columns @ (directions[:, seen] / np.sqrt(variances[seen]))
        return cls(basis, expansion, columns.shape[1], n_unseen)

    @property
    def sampled(self) -> FloatArray:
        return self.basis[: len(self.expansion)]

    @cached_property
    def correction(self) -> FloatArray:
        """What each sampled row's weight has beyond `expansion`."""
        return self.expansion * (self.sampled @ self.basis.sum(axis=0))

    @cached_property
    def leverage(self) -> FloatArray:
        """Each sampled row's share of the degrees of freedom that the columns take."""
        return self.expansion * np.einsum("ij,ij->i", self.sampled, self.sampled)

    def explained(self, values: FloatArray) -> FloatArray:
        """The columns' part of the prediction for every row, from the sample's ``values``."""
        return self.basis @ (self.expansion * (values - values.mean()) @ self.sampled)
