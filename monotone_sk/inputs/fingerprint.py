"""Recognize the experiment that a bound was fitted on, without keeping it."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, BoolArray
from ..tables.numbers import read_numbers
from .experiment import Experiment, total_of
from .values import read_treatment, split_missing, view_amounts, within

_MOST_SAMPLED = 8192
"""Hashing every row would take longer than the fastest fits do."""


@dataclass(frozen=True)
class Fingerprint:
    """The totals of an experiment, and a digest of some evenly spaced rows if it had rows."""

    n_units: int
    n_treated: int
    observed_total: float
    digest: bytes | None = None
    n_missing: int = 0
    given_total: float | None = None
    """The total of Y as it came, if rounding had put some of it above its cap."""
    given: frozenset[str] = frozenset()
    """The names of the optional arguments of ``fit`` that were passed."""
    subgroup: bytes | None = None
    """The subgroup, a bit for each unit. The outcomes outside it are not compared."""

    @classmethod
    def of(cls, experiment: Experiment) -> Fingerprint:
        given = experiment.given_outcomes
        return cls(
            experiment.n_units,
            experiment.n_treated,
            experiment.observed_total,
            _digest(
                experiment.treated,
                experiment.outcomes if given is None else given,
                experiment.missing,
            ),
            experiment.n_missing,
            None if given is None else total_of(given),
            experiment.given,
            None if experiment.subgroup is None else np.packbits(experiment.subgroup).tobytes(),
        )

    def matches(self, X: Any, Y: Any) -> bool:
        """Whether X and Y, in any form, look like the same rows in the same order."""
        treated = read_treatment(X)
        if len(treated) != self.n_units or np.count_nonzero(treated) != self.n_treated:
            return False
        values = read_numbers("Y", Y, self.n_units)
        if self.subgroup is not None:
            bits = np.unpackbits(np.frombuffer(self.subgroup, np.uint8), count=self.n_units)
            values = within(bits.view(bool), values)
        values, missing = split_missing(values)
        if (0 if missing is None else np.count_nonzero(missing)) != self.n_missing:
            return False
        outcomes = view_amounts("Y", values, self.n_units)
        # Sums of the same floats can differ in the last digits with their layout in memory.
        total = self.given_total or self.observed_total
        same_total = math.isclose(total_of(outcomes), total, rel_tol=1e-12)
        return same_total and self.digest in (None, _digest(treated, outcomes, missing))


def _digest(treated: BoolArray, outcomes: Array, missing: BoolArray | None) -> bytes:
    step = len(treated) // _MOST_SAMPLED + 1
    columns = (treated, outcomes) if missing is None else (treated, outcomes, missing)
    rows = np.array([column[::step] for column in columns], dtype=np.float64)
    return hashlib.sha256(np.abs(rows).tobytes()).digest()  # abs: -0.0 is the same outcome as 0.0
