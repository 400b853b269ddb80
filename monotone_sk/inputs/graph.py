"""Match ``graph`` to the rows of X."""

from __future__ import annotations

from typing import Any

from .._typing import Array
from ..exceptions import ValidityWarning
from ..network import Network, as_network
from ..tables.columns import index_of
from .ids import labels_for_certain, one_sided_warnings


def read_graph(graph: Any, X: Any, Y: Any, n_units: int, ids: Array | None = None) -> Network:
    """The network whose unit i is row i of X."""
    index = index_of(X)
    ids = labels_for_certain(index) if ids is None else ids
    return as_network(graph, n_units, None if index is None else index.to_numpy(), ids)


def position_warnings(network: Network, X: Any, Y: Any, ids: Array | None) -> list[ValidityWarning]:
    """A warning if only the graph or only the rows have labels."""
    remedy = "Give it labels, with the nodes= of Network.from_adjacency or another from_ method"
    return one_sided_warnings("graph", network.labels, X, Y, ids, remedy)
