"""Read a networkx graph."""

from __future__ import annotations

import sys
from operator import itemgetter
from typing import Any

import numpy as np

from ...tables.cells import objects
from ...tables.ids import unique_ids
from .reading import Reading
from .ties import Units, among_nodes, check_has_direction, read_lengths


def is_networkx(graph: Any) -> bool:
    """Whether this is a networkx graph of any kind."""
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(graph, networkx.Graph)


def read_networkx(
    graph: Any, nodes: Any = None, weight: Any = None, directed: bool = False
) -> Reading:
    """Read its nodes and edges."""
    if not is_networkx(graph):
        raise ValueError(
            f"G is a {type(graph).__name__}, not a networkx graph. For a matrix use "
            "Network.from_adjacency, and for a list of ties Network.from_edges."
        )
    check_has_direction(graph, directed)
    labels, warnings = unique_ids("the graph", list(graph))
    positions, units = among_nodes(Units(labels, "graph", warnings), nodes, "the graph")
    position_of = dict(zip(graph, positions.tolist(), strict=True))
    attribute = "weight" if weight is True else weight
    rows = list(graph.edges(data=attribute) if attribute else graph.edges())
    sources, targets = (
        np.fromiter(map(position_of.__getitem__, map(itemgetter(end), rows)), dtype=np.int64)
        for end in (0, 1)
    )
    lengths = None
    if attribute:
        name = f"the edge attribute weight={attribute!r}"
        lengths = read_lengths(objects(map(itemgetter(2), rows)), name)
    return units.joined(sources, targets, lengths, directed)
