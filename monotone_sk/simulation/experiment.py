"""What a generator returns: the data for ``fit``, and the truth behind them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import BoolArray, IntArray
from ..network import Network


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedExperiment:
    """One simulated experiment, with the outcomes that a real one would hide.

    The arrays are read-only, hold 0 and 1 as int8, and are in the order of the units of
    ``graph``. For every unit, ``theta <= Y <= theta_treated``.

    Attributes
    ----------
    X, Y : ndarray of shape (n_units,)
        Who was treated, and who had the outcome.
    graph : Network
        Its ``labels`` or ``coordinates`` say which unit each row is.
    theta : ndarray of shape (n_units,)
        The outcomes with nobody treated.
    strata, clusters : array-like of shape (n_units,) or None
        The design, as it was passed to the generator.
    C : float or None
        The height of a spatial experiment's effect, as given or solved for.

    Examples
    --------
    >>> from monotone_sk import HypergeometricBound
    >>> from monotone_sk.simulation import make_spatial_experiment
    >>> trial = make_spatial_experiment(d_max_h=0, C=1, random_state=0)
    >>> bound = HypergeometricBound().fit(trial.X, trial.Y, **trial.fit_params)
    >>> 0 < bound.lower_bound_ <= trial.A
    True
    """

    X: IntArray
    Y: IntArray
    graph: Network
    theta: IntArray
    _treat_everybody: Callable[[], BoolArray]
    strata: Any = None
    clusters: Any = None
    C: float | None = None

    @cached_property
    def theta_treated(self) -> IntArray:
        """The outcomes with everybody treated. They are worked out on first use."""
        return as_column(self._treat_everybody())

    @property
    def A(self) -> int:
        """The number of outcomes that the treatment caused, ΣY − Σθ."""
        return int(np.count_nonzero(self.Y) - np.count_nonzero(self.theta))

    @property
    def A_remaining(self) -> int:
        """The number of outcomes that treating everybody would add."""
        return int(np.count_nonzero(self.theta_treated) - np.count_nonzero(self.Y))

    @property
    def average_effect(self) -> float:
        """The effect per unit of treating everybody rather than nobody."""
        return (self.A + self.A_remaining) / len(self.X)

    @property
    def fit_params(self) -> dict[str, Any]:
        """The other arguments of any bound's ``fit(X, Y, **fit_params)``."""
        return {
            "graph": self.graph,
            "max_outcome": 1,
            "strata": self.strata,
            "clusters": self.clusters,
        }

    def __repr__(self) -> str:
        return (
            f"<SimulatedExperiment of {len(self.X):,} units: {np.count_nonzero(self.X):,} treated, "
            f"{np.count_nonzero(self.Y):,} outcomes, {self.A:,} of them caused>"
        )


def as_column(flags: BoolArray) -> IntArray:
    """A flat, read-only view of booleans as 0 and 1."""
    column = flags.reshape(-1).view(np.int8)
    column.flags.writeable = False
    return column
