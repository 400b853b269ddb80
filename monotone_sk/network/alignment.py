"""Put the units of a network in the order of the rows of X."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Array, IntArray
from ..exceptions import BoundWarning, ValidityWarning
from ..tables.ids import is_range, is_shuffled_range, unique_ids
from ..tables.labels import rounding_warnings
from ..tables.numbering import locate
from ..tables.spelling import near_miss
from ..tables.wording import FOLD_ADVICE, examples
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
        The checked ``ids`` of the rows. They replace the index, and are never row numbers.

    Returns
    -------
    Network
        ``graph`` itself, if that is a network in the right order.

    Examples
    --------
    >>> ties = Network.from_edges([("bo", "ann")])
    >>> as_network(ties, 3, np.array(["ann", "cy", "bo"])).neighbourhoods(1).sizes.tolist()
    [2, 1, 2]
    """
    network = graph if isinstance(graph, Network) else Network._of(read_any(graph, n_units))
    if n_units is None:
        return in_own_order(network)
    if ids is None:
        return align(network, n_units, index)
    if network._origin == "rows" and index is not None and _same(network._labels, index):
        return network._arranged(ids, None)  # The graph's table has the very rows of X.
    return align(network, n_units, ids, are_ids=True)


def in_own_order(network: Network) -> Network:
    """Fix the order of a network that has no X to follow."""
    labels = network._labels
    if network.n_units == 0:
        raise ValueError("graph has no units. Give it ties, or list its units with nodes=.")
    if labels is None or network._origin == "nodes":
        return network
    if is_shuffled_range(labels):
        # An X with no index counts as labelled 0 to N - 1, so only this order suits both forms.
        return network._arranged(np.arange(len(labels)), np.argsort(labels))
    return network._arranged(labels, None)


def align(network: Network, n_units: int, index: Array | None, are_ids: bool = False) -> Network:
    """The network whose unit i is row i of an X with this size, and this index or these ids."""
    name = "ids" if are_ids else "the index of X"
    if network._label_choices:
        known = np.arange(n_units) if index is None else unique_ids("the index of X", index)[0]
        chosen, warnings = choose_labels(network._label_choices, known, "the rows of X")
        network = network._arranged(chosen, None)._warned(warnings)
        network._origin = "graph"
    labels, origin = network._labels, network._origin
    if isinstance(table := network._space, EdgeTable) and table.ids is None:
        # Its ids are matched as it is read.
        ids, warnings = unique_ids("the index of X", np.arange(n_units) if index is None else index)
        if is_shuffled_range(ids) and not are_ids:
            warnings += (BoundWarning(_two_readings(ids)),)
        return Network(replace(table, ids=ids, listed_in=name), ids, "nodes", warnings)
    if labels is None or (origin == "nodes" and index is None):
        _check_size(network, n_units)
        return network
    wanted = np.arange(n_units) if index is None else index
    # The first comparison saves reading the index; dates compare equal only once they are read.
    if same := _same(labels, wanted):
        network = network._warned(rounding_warnings("the index of X", wanted))
    else:
        wanted, warnings = unique_ids("the index of X", wanted)
        network = network._warned(warnings)
    if same or _same(labels, wanted):
        return network if origin == "nodes" or is_range(labels) else network._arranged(labels, None)
    if origin == "nodes" and is_range(wanted) and not are_ids:
        _check_size(network, n_units)
        if is_shuffled_range(labels):
            raise ValueError(
                f"graph lists its nodes in the order {examples(labels)}, and X has the default "
                "index 0, 1, 2, ..., so it is unclear whether the first row of X is unit "
                f"{labels[0]} or unit 0. If the rows follow nodes=, pass those labels as ids=; if "
                "the index holds the ids, pass ids=X.index."
            )
        return network

    order = locate(wanted, labels)
    n_matched = np.count_nonzero(order >= 0)
    if n_matched < len(labels) or (n_matched < n_units and origin != "edges"):
        problem = _mismatch(network, labels, wanted, name if index is not None else None)
        raise ValueError(" Also, ".join([problem, *map(str, network.cautions)]))
    if origin == "rows" and index is None:
        network = network._warned((ValidityWarning(_read_as_labels(labels)),))
    elif (origin == "rows" or not are_ids) and _could_be_row_numbers(labels, origin, order):
        network = network._warned((BoundWarning(_two_readings(wanted)),))
    return network._arranged(wanted, None if is_range(order) else order)


def _read_as_labels(labels: Array) -> str:
    return (
        f"The rows of graph are indexed {examples(labels)}, and X has no index, so row i of X "
        "was matched to the row labelled i. If the rows of both are already in the same "
        "order, that is wrong, and the bound may be too large: pass that index as ids=."
    )


def _could_be_row_numbers(labels: Array, origin: str, order: IntArray) -> bool:
    """Whether the graph's ids could be row numbers, which would match other rows."""
    # Whatever lists the units in order would list row numbers in ascending order.
    if labels.dtype.kind != "i" or (origin in ("rows", "nodes") and not is_range(labels)):
        return False
    inside = len(labels) and labels.min() >= 0 and labels.max() < len(order)
    return bool(inside) and not is_range(order[labels])


def _two_readings(index: Array) -> str:
    return (
        f"The ids of graph could be row numbers or labels, and X is indexed {examples(index)}, so "
        "the two give different graphs. They were read as labels. If they are row numbers, as "
        "libpysal's are without use_index=True, the ties join the wrong units, which costs power: "
        "pass X and Y with .reset_index(drop=True). If they are labels, say so with nodes=X.index "
        "in a Network, or put the rows in order with .sort_index()."
    )


def _same(labels: Any, index: Array) -> bool:
    try:
        return labels is index or np.array_equal(labels, index)
    except (TypeError, ValueError):  # pd.NA has no truth value, and is refused by name later
        return False


def _check_size(network: Network, n_units: int) -> None:
    if network.n_units != n_units:
        raise ValueError(
            f"graph has {network.n_units:,} units, but X has {n_units:,} rows. It must describe "
            f"the same units, isolated ones included. {FOLD_ADVICE}"
        )


def _mismatch(network: Network, labels: Array, wanted: Array, name: str | None) -> str:
    """Say why the graph's labels and those of X are not the same set."""
    unknown, absent = labels[locate(labels, wanted) < 0], wanted[locate(wanted, labels) < 0]
    if not len(unknown):
        return (
            f"graph has {len(labels):,} units, but X has {len(wanted):,} rows: it lacks "
            f"{examples(absent)}. Every unit must be in the graph: add those without ties as "
            "isolated units, with G.add_nodes_from or the nodes= of a Network. A graph that a "
            "search cut into folds needs cv=WholeExperiment()."
        )
    problem = (
        f"graph names {len(unknown):,} unknown unit(s) that are not in {name}: {examples(unknown)}."
    )
    if name is None:
        problem = (
            f"graph has labels such as {examples(unknown)}, but X has no index to match them to, "
            f"so its {len(wanted):,} rows count as labelled 0 to {len(wanted) - 1}."
        )
    if advice := near_miss(unknown, wanted):
        return f"{problem} {advice}"
    if isinstance(network._space, Bipartite):
        problem += " If those are groups, name the columns with unit= and group=."
    if is_range(wanted):
        advice = "Pass the graph's id of each row as ids=, or index X and Y by them"
    elif is_range(labels) and network._origin == "rows":
        advice = "Give the graph's table the index of X, with .set_index"
    else:
        advice = f"The rows are labelled {examples(wanted)}. Use the same ids in both"
    if network._origin == "rows":
        # A bare array of latitudes and longitudes would be measured in degrees.
        advice += ", or, if the rows are in the same order, build the Network from bare arrays"
    elif is_range(wanted):
        advice += ", or build a Network with nodes= listing the ids in the order of the rows"
    return f"{problem} {advice}. Remove any units outside the experiment. {FOLD_ADVICE}"
