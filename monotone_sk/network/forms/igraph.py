"""Read an igraph graph."""

from __future__ import annotations

import sys
from itertools import chain
from typing import Any

import numpy as np

from ...tables.cells import objects
from ...tables.ids import unique_ids
from .reading import Reading
from .ties import Units, among_nodes, check_has_direction, read_lengths

_LABELS = ("_nx_name", "name")
"""The vertex attributes that hold ids. Graph.from_networkx keeps the nodes in the first."""


def is_igraph(graph: Any) -> bool:
    """Whether this is an igraph graph."""
    igraph = sys.modules.get("igraph")
    return igraph is not None and isinstance(graph, igraph.Graph)


def read_igraph(
    graph: Any, nodes: Any = None, weight: Any = None, directed: bool = False
) -> Reading:
    """Read its edges, and its vertices by name or else by number."""
    if not is_igraph(graph):
        raise ValueError(
            f"G is a {type(graph).__name__}, not an igraph graph. Use Network.from_networkx, "
            "from_adjacency or from_edges."
        )
    check_has_direction(graph, directed)
    own = Units(np.arange(graph.vcount()), "graph")
    if held := [key for key in _LABELS if key in graph.vertex_attributes()]:
        labels, warnings = unique_ids(f"the vertex attribute {held[0]!r}", graph.vs[held[0]])
        own = Units(labels, "graph", warnings)
    positions, units = among_nodes(own, nodes, "the graph")
    ends = positions[np.fromiter(chain.from_iterable(graph.get_edgelist()), dtype=np.int64)]
    lengths = None
    if attribute := "weight" if weight is True else weight:
        if attribute not in graph.edge_attributes():
            raise ValueError(
                f"weight={attribute!r} is not an edge attribute of G. Choose from "
                f"{graph.edge_attributes()}, or leave out weight= to count hops."
            )
        name = f"the edge attribute weight={attribute!r}"
        lengths = read_lengths(objects(graph.es[attribute]), name)
    return units.joined(ends[::2], ends[1::2], lengths, directed)
