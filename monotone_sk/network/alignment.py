"""Put the units of a network in the order of the rows of X."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array, IntArray
from ..exceptions import ValidityWarning
from ..tables.ids import is_range, is_shuffled_range, unique_ids
from ..tables.labels import rounding_warnings
from ..tables.numbering import locate
from ..tables.spelling import check_spelling, near_miss
from ..tables.wording import examples
from .bipartite import Bipartite
from .edge_table import EdgeTable
from .forms.detect import read_any
from .forms.libraries import choose_labels
from .network import Network


def as_network(
    graph: Any, n_units: int | None, index: Array | None = None, ids: Array | None = None
) -> Network:
    """Turn any form of ``graph`` into a `Network` whose unit i is row i of X.

    Parameters
    ----------
    graph : object
        What the user passed: a Network, or any form that needs no constructor.
    n_units : int or None
        The number of rows of X. With None, the size and order are the graph's own, except that
        the labels 0 to N - 1 are put in ascending order.
    index : ndarray of shape (n_units,) or None
        The index of X, if it has one.
    ids : ndarray of shape (n_units,) or None
        Labels that replace the index. They are never taken for row numbers, so the graph may hold
        other units too, which are left out.

    Returns
    -------
    Network
        ``graph`` itself, if that is a network in the right order.

    Examples
    --------
    >>> edges = Network.from_edges([("bo", "ann")])
    >>> as_network(edges, 3, np.array(["ann", "cy", "bo"])).neighbourhoods(1).sizes.tolist()
    [2, 1, 2]
    """
    network = graph if isinstance(graph, Network) else Network._of(read_any(graph, n_units))
    if n_units is None:
        return in_own_order(network)
    if ids is None:
        return align(network, n_units, index, are_ids=False)
    if network._origin == "rows" and index is not None and _same(network._labels, index):
        return network._arranged(ids, None)  # The graph's table has the very rows of X.
    return align(network, n_units, ids, are_ids=True)


def in_own_order(network: Network) -> Network:
    """Fix the order of a network that has no X to follow."""
    labels = network._labels
    if network.n_units == 0:
        raise ValueError("graph has no units. Give it edges, or list its units with nodes=.")
    if labels is None or network._origin == "nodes":
        return network
    if is_shuffled_range(labels):
        # An X with no index counts as labelled 0 to N - 1, so only this order suits both forms.
        return network._arranged(np.arange(len(labels)), np.argsort(labels))
    return network._arranged(labels, None)


def align(network: Network, n_units: int, index: Array | None, are_ids: bool) -> Network:
    """The network whose unit i is row i of an X with this size, and this index or these ids."""
    name, wanted = "the index of X", np.arange(n_units) if index is None else index
    if network._label_choices:
        chosen = choose_labels(network._label_choices, unique_ids(name, wanted)[0])
        network = network._arranged(chosen, None)
        network._origin = "graph"
    labels, origin = network._labels, network._origin
    if isinstance(table := network._space, EdgeTable) and table.ids is None:
        # Its ids are matched as it is read.
        ids, warnings = unique_ids(name, wanted)
        if is_shuffled_range(ids) and not are_ids:
            warnings += (_two_readings(ids),)
        return Network(replace(table, ids=ids), ids, "nodes", warnings)
    if labels is None or (origin == "nodes" and index is None):
        return _by_position(network, n_units)
    # The first comparison saves reading the index; dates compare equal only once they are read.
    if same := _same(labels, wanted):
        network = network._warned(rounding_warnings(name, wanted))
    else:
        wanted, warnings = unique_ids(name, wanted)
        network = network._warned(warnings)
    if same or _same(labels, wanted):
        return network if origin == "nodes" or is_range(labels) else network._arranged(labels, None)
    if origin == "nodes" and is_range(wanted) and not are_ids:
        if len(labels) == n_units and is_shuffled_range(labels):
            raise ValueError(
                f"graph lists its nodes in the order {examples(labels)}, and X has the default "
                "index 0, 1, 2, ..., so it is unclear whether the first row of X is unit "
                f"{labels[0]} or unit 0. Pass the label of each row as ids=."
            )
        return _by_position(network, n_units)

    order = locate(wanted, labels)
    arranged = _by_label(network, wanted, order, are_ids)
    if origin == "rows" and index is None:
        return arranged._warned((_two_readings(labels),))
    # Whatever lists the units in order would list row numbers in ascending order.
    listed_in_order = origin in ("rows", "nodes") and not is_range(labels)
    doubtful = (origin == "rows" or not are_ids) and not listed_in_order
    if doubtful and _are_below(labels, n_units) and not is_range(order[labels]):
        return arranged._warned((_two_readings(wanted),))
    return arranged


def _by_position(network: Network, n_units: int) -> Network:
    if network.n_units != n_units:
        raise ValueError(
            f"graph has {network.n_units:,} units, but X has {n_units:,} rows. To be matched by "
            "position, it must describe the same units, isolated ones included. If it holds "
            "more, label it, as with nodes=, and pass the label of each row as ids=."
        )
    return network


def _by_label(network: Network, wanted: Array, order: IntArray, are_ids: bool) -> Network:
    """Take the units in this order, unless some do not match in a way that suggests a mistake."""
    assert network._labels is not None
    labels, absent = network._labels, wanted[order < 0]
    outside = np.delete(labels, order[order >= 0])
    # Only a list of edges may leave out units.
    complete = network._origin == "edges" or not len(absent)
    if complete and not len(outside):
        return network._arranged(wanted, None if is_range(order) else order)
    # Row numbers would match some ids by accident: those of X, from 0 or 1, or the graph's own.
    n_numbers = len(labels) if network._origin == "rows" else len(order) + 1
    if complete and are_ids and not _are_below(labels, n_numbers):
        arranged = network._arranged(wanted, order)
        arranged._n_left_out += len(outside)
        if arranged.has_neighbours(np.inf):
            if len(absent):  # They would pass for isolated, if the graph spelled them otherwise.
                check_spelling(np.concatenate([absent, outside]), "graph, with the ids of X,")
                if difference := near_miss(absent, outside):
                    raise ValueError(f"graph and the ids of X seem to name one unit: {difference}")
            return arranged
    problem = _mismatch(network, outside, absent, wanted)
    raise ValueError(" Also, ".join([problem, *map(str, network.cautions)]))


def _are_below(labels: Array, limit: int) -> bool:
    """Whether the labels could number the rows of a table."""
    return labels.dtype.kind == "i" and bool(np.all((labels >= 0) & (labels < limit)))


def _two_readings(labels: Array) -> ValidityWarning:
    return ValidityWarning(
        f"The ids of graph could be row numbers or labels, and one table is indexed "
        f"{examples(labels)}, so the two give different graphs. They were read as labels. If they "
        "are row numbers, as libpysal's are without use_index=True, the edges join the wrong "
        "units, and the bound may be too large: renumber the rows with .reset_index(drop=True). "
        "If they are labels, say so by passing the label of each row as ids=."
    )


def _same(labels: Any, index: Array) -> bool:
    try:
        return labels is index or np.array_equal(labels, index)
    except (TypeError, ValueError):  # pd.NA has no truth value, and is refused by name later
        return False


def _mismatch(network: Network, outside: Array, absent: Array, wanted: Array) -> str:
    """Say why the graph's labels and those of the rows do not match."""
    advice = near_miss(outside, absent)
    lacks_some = network._origin != "edges" and 0 < len(absent) < len(wanted)
    if lacks_some and not advice:
        return (
            f"graph has {network.n_units:,} units, but it lacks {examples(absent)} of the "
            f"{len(wanted):,} rows of X. Every row must be in the graph: add those without edges "
            "as isolated units, with G.add_nodes_from or the nodes= of a Network."
        )
    problem = (
        f"graph names {len(outside):,} unknown unit(s): {examples(outside)}. The rows of X count "
        f"as labelled {examples(wanted)}."
    )
    if advice:
        return f"{problem} {advice}"
    if isinstance(network._space, Bipartite):
        problem += " If those are groups, name the columns with unit= and group=."
    if network._origin == "rows":
        problem += " If the index of its table is not its ids, pass them as nodes= to a Network."
    return (
        f"{problem} Pass the graph's id of each row as ids=, as in fit(..., ids=table['id']). "
        "Units outside the experiment are then left out, unless no edge would remain or the "
        "graph's ids could be row numbers."
    )
