"""What the bounds that use the units within ``d_max`` of each other share."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from .._typing import IntArray
from ..diagnostics.ties import Finder, tie_doubts
from ..exceptions import BoundWarning, TooLargeError
from ..inputs.experiment import Experiment
from ..network import Neighbourhoods, prepared_once
from ..parameters import check_number
from .base import BaseBound

_FEW_UNITS = 40
"""In a smaller experiment, an ordinary neighbourhood can hold most of the units."""
_UNITS = (
    "Check its units: hops for a graph, the coordinates' own units for points, and kilometres for "
    "latitude and longitude."
)


class NearbyBound(BaseBound):
    """A bound with a ``d_max``. At 0 it needs no graph."""

    _uses_graph = True

    d_max: float
    max_memory_gb: float

    def _check_parameters(self) -> None:
        check_number("d_max", self.d_max, low=0)
        check_number("max_memory_gb", self.max_memory_gb, low=0, closed="right")

    def _reads_graph(self, given: bool) -> bool:
        return given or self.d_max > 0

    def _neighbourhoods(
        self, experiment: Experiment, units: IntArray | None
    ) -> tuple[Neighbourhoods, list[BoundWarning]]:
        """The neighbourhoods of these units (None for all), and any doubts about the graph."""
        network = experiment.network
        if network is None:
            own = np.arange(experiment.n_units) if units is None else units
            indptr = np.arange(len(own) + 1)
            return Neighbourhoods(indptr, own.copy(), np.zeros(len(own)), experiment.n_units), []
        network = prepared_once(network)
        find = partial(network.neighbourhoods, self.d_max, max_memory_gb=self.max_memory_gb)
        near = find(units)
        alone = len(near.indices) == len(near.indptr) - 1
        if self.d_max > 0 and alone and not network.has_neighbours(self.d_max):
            return near, [
                BoundWarning(
                    f"d_max={self.d_max:g} reaches no neighbour of any unit, so the graph is not "
                    f"used. {_UNITS} Pass d_max=0 to ignore the graph."
                )
            ]
        # The candidates of a search that share a distance share the verdict.
        key = "graph", float(self.d_max)
        if key not in experiment.verdicts:
            # These units may have been picked by their outcomes, so the checks pick their own.
            # If those do not fit in memory, that is no reason to refuse a bound that does.
            finder, doubts = near.take if units is None else find, []
            with suppress(TooLargeError):
                doubts += self._reach_doubts(near, finder)
                doubts += tie_doubts(experiment.design, finder, units is None)
            experiment.verdicts[key] = doubts
        return near, list(experiment.verdicts[key])

    def _reach_doubts(self, near: Neighbourhoods, find: Finder) -> list[BoundWarning]:
        """Warn if ``d_max`` reaches most of the experiment."""
        n_rows, n_units = len(near.indptr) - 1, near.n_units
        if n_units < _FEW_UNITS or 4 * len(near.indices) <= n_rows * n_units:
            return []
        # The median, since a hub or two may well reach everybody.
        sizes = find(np.linspace(0, n_units - 1, _FEW_UNITS).astype(np.int64)).sizes
        share = (float(np.median(sizes)) - 1) / (n_units - 1)
        if share <= 0.5:
            return []
        return [
            BoundWarning(
                f"d_max={self.d_max:g} reaches most of the experiment: a typical unit has "
                f"{share:.0%} of the others within it. The graph then says little about who is "
                f"near whom, which can cost most of the bound's power. {_UNITS} If x and y are "
                "degrees, name them lon and lat."
            )
        ]
