"""What a generator returns: the data for ``fit``, and the truth behind them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array, IntArray
from ..design import Design, design_of, roster_of
from ..network import Network, as_network
from ..tables.ids import is_range


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedExperiment:
    """One simulated experiment, with the outcomes that a real one would hide.

    The arrays are read-only, hold 0 and 1 as int8, counts as int64 and amounts as floats, and are
    in the order of the units of ``graph``. Unless it was harmed, every unit has
    ``theta <= Y <= theta_treated``, or the reverse if the outcome falls. True effects are net, and
    in the direction of ``effect``.

    Attributes
    ----------
    X, Y : ndarray of shape (n_units,)
        Who was treated, and each unit's outcome.
    graph : Network or None
        Its ``labels`` or ``coordinates`` say which unit each row is.
    theta : ndarray of shape (n_units,)
        The potential outcomes under control: with nobody treated.
    strata, clusters : array-like of shape (n_units,) or None
        The design, as it was passed to the generator.
    design : Design or None
        The design, with its units in the order of these rows.
    C : float or None
        The height of a spatial experiment's effect, as given or solved for.
    outcome, effect, max_outcome, covariates
        As they were passed to the generator.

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
    Y: Array
    graph: Network | None
    theta: Array
    _treat_everybody: Callable[[], Array]
    strata: Any = None
    clusters: Any = None
    C: float | None = None
    outcome: str = "binary"
    effect: str = "increase"
    max_outcome: float | None = None
    design: Design | None = None
    covariates: Any = None

    @cached_property
    def theta_treated(self) -> Array:
        """The outcomes with everybody treated. They are worked out on first use."""
        return as_column(self._treat_everybody())

    @property
    def A(self) -> float:
        """The attributable effect: ΣY − Σθ, or its negative if the outcome falls."""
        return self._gains(self.theta, self.Y).sum().item()

    @property
    def A_indirect(self) -> float:
        """The part of ``A`` that fell on the untreated."""
        return self._gains(self.theta, self.Y).sum(where=self.X == 0).item()

    @property
    def A_remaining(self) -> float:
        """The outcomes that treating everybody would add, or would also prevent."""
        return self._gains(self.Y, self.theta_treated).sum().item()

    @property
    def A_remaining_indirect(self) -> float:
        """The part of ``A_remaining`` that would fall on those who are already treated."""
        return self._gains(self.Y, self.theta_treated).sum(where=self.X == 1).item()

    @property
    def n_harmed(self) -> int:
        """How many units the treatment moved the wrong way."""
        return int(np.count_nonzero(self._gains(self.theta, self.Y) < 0))

    @property
    def n_harmed_untreated(self) -> int:
        """How many of those were untreated: what ``max_harmed`` counts under "untreated"."""
        return int(np.sum(self._gains(self.theta, self.Y) < 0, where=self.X == 0))

    @property
    def n_harmed_remaining(self) -> int:
        """How many units treating everybody would move the wrong way."""
        return int(np.count_nonzero(self._gains(self.Y, self.theta_treated) < 0))

    @property
    def average_effect(self) -> float:
        """The effect per unit of treating everybody rather than nobody."""
        return (self.A + self.A_remaining) / len(self.X)

    @property
    def fit_params(self) -> dict[str, Any]:
        """The other arguments of any bound's ``fit(X, Y, **fit_params)``."""
        cap = 1 if self.outcome == "binary" else self.max_outcome
        # A graph that was put in afterwards may list the units 0 to N - 1 in another order.
        labels = as_network(self.graph, None).labels if isinstance(self.graph, Network) else None
        ids, design = _own(labels), self.design
        if design is not None:
            # The rows, the graph and the design are in one order. One set of labels tells fit so.
            ids = _own(design.units) if self.graph is None else ids
            if not np.array_equal(_own(design.units), ids):
                design = design_of(replace(roster_of(design), units=ids))
        optional = {"max_outcome": cap, "design": design, "ids": ids, "covariates": self.covariates}
        given = {name: value for name, value in optional.items() if value is not None}
        return {"graph": self.graph, **given, "strata": self.strata, "clusters": self.clusters}

    def __repr__(self) -> str:
        effect = "of them caused" if self.effect == "increase" else "more prevented"
        if self.n_harmed:
            effect += f" net, with {self.n_harmed:,} harmed"
        return (
            f"<SimulatedExperiment of {len(self.X):,} units: {np.count_nonzero(self.X):,} treated, "
            f"{round(np.sum(self.Y), 2):,} outcomes, {round(self.A, 2):,} {effect}>"
        )

    def _gains(self, before: Array, after: Array) -> Array:
        """Each unit's change, in the direction of the effect."""
        if self.effect == "decrease":
            before, after = after, before
        return np.subtract(after, before, dtype=np.result_type(after, before, np.int8))


def _own(labels: Any) -> Any:
    """The labels, unless they only count the rows."""
    return None if labels is None or is_range(np.asarray(labels)) else np.asarray(labels)


def as_column(values: Array) -> Array:
    """A flat, read-only view of numbers, or of booleans as 0 and 1."""
    column = values.reshape(-1).view(np.int8 if values.dtype == bool else values.dtype)
    column.flags.writeable = False
    return column
