"""Find the units within a bound's ``d_max`` of each other."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..._typing import IntArray
from ...diagnostics import diagnose_edges
from ...exceptions import BoundWarning
from ...inputs.experiment import Experiment
from ...network import Neighbourhoods, prepared_once


def neighbourhoods_of(
    bound: Any, experiment: Experiment, units: IntArray | None = None
) -> tuple[Neighbourhoods, list[BoundWarning]]:
    """The neighbourhoods of these units (None for all), and any warnings about the graph."""
    if experiment.network is None:
        own = np.arange(experiment.n_units) if units is None else units
        indptr = np.arange(len(own) + 1)
        return Neighbourhoods(indptr, own.copy(), np.zeros(len(own)), experiment.n_units), []
    network = prepared_once(experiment.network)
    find = partial(network.neighbourhoods, bound.d_max, max_memory_gb=bound.max_memory_gb)
    near = find(units)
    return near, diagnose_edges(experiment, bound.d_max, near, find, units is None)
