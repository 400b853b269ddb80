"""What the bounds that use the units within ``d_max`` of each other share."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._typing import IntArray
from ..diagnostics import diagnose_ties
from ..exceptions import BoundWarning
from ..inputs.experiment import Experiment
from ..network import Neighbourhoods, prepared_once
from ..parameters import check_number
from .base import BaseBound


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
        finder = near.take if units is None else find
        return near, diagnose_ties(experiment, self.d_max, near, finder, units is None)
