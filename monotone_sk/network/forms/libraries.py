"""Read the graphs of networkx, igraph and libpysal, without importing any of them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ..._typing import Array
from ...tables.cells import is_instance, objects
from ...tables.ids import read_ids, unique_ids
from ...tables.labels import Warnings
from ...tables.numbering import locate
from .reading import LabelChoices, Reading, Units, among_nodes, read_lengths

_NAMES = ("_nx_name", "name")
"""igraph's attributes for names. Graph.from_networkx keeps the nodes in the first."""
_FILE_IDS = ("label", "id")
"""Where it keeps the ids of a GML or GraphML file. The first may only be a caption for plots."""


def read_library_graph(graph: Any) -> Reading | None:
    """Read the graph if it is one of theirs."""
    if is_instance(graph, "networkx", "Graph"):
        return read_networkx(graph)
    if is_instance(graph, "igraph", "Graph"):
        return read_igraph(graph)
    is_w = is_instance(graph, "libpysal.weights", "W")
    if is_w or is_instance(graph, "libpysal.graph", "Graph"):
        return _read_libpysal(graph, is_w)
    return None


def _check_graph(graph: Any, library: str, directed: bool) -> None:
    if not is_instance(graph, library, "Graph"):
        raise ValueError(
            f"G is a {type(graph).__name__}, not a graph of {library}. Use Network.from_networkx "
            "or from_igraph for their graphs, Network.from_adjacency for a matrix, and "
            "Network.from_edges for a list of edges."
        )
    if directed and not graph.is_directed():
        raise ValueError(
            "directed=True, but G is undirected, so its edges have no direction to follow. "
            "Pass a directed graph, or leave out directed=."
        )


def read_networkx(
    graph: Any, nodes: Any = None, weight: Any = None, directed: bool = False
) -> Reading:
    """Read its nodes and edges."""
    _check_graph(graph, "networkx", directed)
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


def read_igraph(
    graph: Any, nodes: Any = None, weight: Any = None, directed: bool = False
) -> Reading:
    """Read its edges, and its vertices by name, by the ids of a file, or else by number."""
    _check_graph(graph, "igraph", directed)
    choices, warnings = _label_choices(graph)
    labels = choices[0][1]
    if nodes is not None and len(choices) > 1:
        labels = choose_labels(choices, unique_ids("nodes", nodes)[0])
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
    reading = units.joined(ends[::2], ends[1::2], lengths, directed)
    return replace(reading, label_choices=choices) if nodes is None and choices[1:] else reading


def _label_choices(graph: Any) -> tuple[LabelChoices, Warnings]:
    """Each attribute that could hold the ids, and the vertices' numbers, likeliest first."""
    attributes = graph.vertex_attributes()
    names = [key for key in _NAMES if key in attributes][:1]
    choices, warnings = [], []
    for key in names + [key for key in _FILE_IDS if key in attributes]:
        with suppress(*() if key in _NAMES else (ValueError,)):  # captions may repeat or be blank
            labels, more = unique_ids(f"the vertex attribute {key!r}", graph.vs[key])
            choices.append((key, labels))
            warnings.append(more)
            if key not in _NAMES and (numbers := _as_numbers(labels)) is not None:
                choices.insert(-1, (key, numbers))
    if not names:
        choices.append(("number", np.arange(graph.vcount())))
    return tuple(choices), warnings[0] if warnings else ()


def _as_numbers(labels: Array) -> Array | None:
    """Text that spells whole numbers, as files keep them, or GraphML's n0, n1 and so on."""
    texts = labels.tolist() if labels.dtype == object else [""]
    with suppress(ValueError, TypeError, OverflowError):
        prefix = "n" if texts[0] == "n0" else ""
        numbers = list(range(len(texts))) if prefix else list(map(int, texts))
        if [f"{prefix}{number}" for number in numbers] == texts:
            return np.array(numbers, dtype=np.int64)
    return None


def choose_labels(choices: LabelChoices, known: Array) -> Array:
    """The first of the choices that has the most ``known`` labels."""
    return max(choices, key=lambda choice: np.sum(locate(choice[1], known) >= 0))[1]


def _read_libpysal(graph: Any, is_w: bool) -> Reading:
    """Read its ids, and the pairs that have a weight, which is a strength and no length."""
    labels, warnings = unique_ids("the graph", graph.id_order if is_w else graph.unique_ids)
    if is_w:
        sources, targets = graph.sparse.nonzero()
    else:
        weights = graph.adjacency
        pairs = weights.index[weights.to_numpy() != 0]
        sources, targets = (
            locate(read_ids("the graph", ids)[0], labels)[codes]
            for ids, codes in zip(pairs.levels, pairs.codes, strict=True)
        )
    return Units(labels, "rows", warnings).joined(sources, targets, None, False)
