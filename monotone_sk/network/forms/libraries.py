"""Read the graphs of networkx, igraph and libpysal, without importing any of them."""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from ..._typing import Array
from ...exceptions import BoundWarning
from ...tables.cells import is_instance, objects
from ...tables.ids import is_range, read_ids, unique_ids
from ...tables.labels import Warnings
from ...tables.numbering import locate
from ...tables.wording import examples
from .reading import LabelChoices, Reading, Units, among_nodes, read_lengths

_NAMES = ("_nx_name", "name")
"""igraph's attributes for names. Graph.from_networkx keeps the nodes in the first."""
_FILE_IDS = ("label", "id")
"""Where it keeps the ids of a GML or GraphML file. The first may only be a caption for plots."""
_OTHER_IDS = re.compile(r"(id|label|name)s?$", re.IGNORECASE)
"""Attributes that are never used, but are named in a warning if they fit X."""


def read_library_graph(graph: Any) -> Reading | None:
    """Read the graph if it is one of theirs."""
    if is_instance(graph, "networkx", "Graph"):
        return read_networkx(graph)
    if is_instance(graph, "igraph", "Graph"):
        return read_igraph(graph)
    is_w = is_instance(graph, "libpysal.weights", "W")
    if is_w or is_instance(graph, "libpysal.graph", "Graph"):
        return _read_libpysal(graph, is_w)
    refuse_keyed_edges(graph, "graph")
    return None


def refuse_keyed_edges(edges: Any, name: str) -> None:
    """Refuse a MultiGraph's edges with their keys, which would be read as lengths."""
    views = "networkx.classes.reportviews"
    if is_instance(edges, views, "OutMultiEdgeView") or (
        is_instance(edges, views, "OutMultiEdgeDataView") and edges.keys
    ):
        raise ValueError(
            f"{name} holds the edges of a networkx MultiGraph, whose third entries are keys, not "
            "lengths. Pass Network.from_networkx(G), with weight= if an attribute holds lengths."
        )


def _check_graph(graph: Any, library: str, directed: bool) -> None:
    if not is_instance(graph, library, "Graph"):
        raise ValueError(
            f"G is a {type(graph).__name__}, not a graph of {library}. Use Network.from_networkx "
            "or from_igraph for their graphs, Network.from_adjacency for a matrix, and "
            "Network.from_edges for a list of ties."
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
        labels, more = choose_labels(choices, unique_ids("nodes", nodes)[0], "nodes=")
        warnings += more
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
    keys = names + [key for key in _FILE_IDS if key in attributes]
    choices, warnings = _read_attributes(graph, keys)
    if not names:
        others = [key for key in filter(_OTHER_IDS.search, map(str, attributes)) if key not in keys]
        choices += (("number", np.arange(graph.vcount())), *_read_attributes(graph, others)[0])
    return choices, warnings


def _read_attributes(graph: Any, keys: list[str]) -> tuple[LabelChoices, Warnings]:
    """Those of the attributes that hold distinct ids, and any warnings about the first."""
    choices, warnings = [], []
    for key in keys:
        with suppress(*() if key in _NAMES else (ValueError,)):  # captions may repeat or be blank
            labels, more = unique_ids(f"the vertex attribute {key!r}", graph.vs[key])
            choices.append((key, labels))
            warnings.append(more)
            if key not in _NAMES and (numbers := _as_numbers(labels)) is not None:
                choices.insert(-1, (key, numbers))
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


def choose_labels(choices: LabelChoices, known: Array, name: str) -> tuple[Array, Warnings]:
    """The first of the choices that has the most ``known`` labels, and any warning of a rival."""
    rows = [locate(labels, known) for _, labels in choices]
    usable = [key in (*_NAMES, *_FILE_IDS, "number") for key, _ in choices]
    best = int(np.argmax(np.where(usable, [np.count_nonzero(each >= 0) for each in rows], -1)))
    key, labels = choices[best]
    by_position = key in ("id", "number") and is_range(labels)
    harmless = {key} | {other for other, ids in choices if is_range(ids)}
    for (other, ids), found in zip(choices, rows, strict=True):
        fits_too = np.all(found >= 0) and not np.array_equal(found, rows[best])
        rival = fits_too or (by_position and other in _FILE_IDS)
        if rival and key not in _NAMES and other not in harmless:
            warning = BoundWarning(
                f"The vertices of graph were matched to {name} by their {key} "
                f"({examples(labels)}), and not by the attribute {other!r} ({examples(ids)}). If "
                f"that holds the units' ids, index X and Y by them, and set G.vs['name'] = "
                f"G.vs[{other!r}]. If not, delete it, with del G.vs[{other!r}]."
            )
            return labels, (warning,)
    return labels, ()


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
