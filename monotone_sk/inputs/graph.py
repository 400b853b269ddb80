"""Match ``graph`` to the rows, refusing what a search or a pipeline has put out of step."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array
from ..exceptions import ValidityWarning
from ..network import Network, as_network
from ..tables.cells import as_series
from ..tables.columns import index_of
from ..tables.frames import is_frame
from ..tables.ids import is_range
from ..tables.wording import examples, show_some


def read_graph(graph: Any, X: Any, Y: Any, n_units: int, ids: Array | None = None) -> Network:
    """The network whose unit i is row i of X."""
    index = index_of(X)
    network = as_network(graph, n_units, None if index is None else index.to_numpy(), ids)
    is_matrix = sparse.issparse(graph) or isinstance(graph, np.ndarray | list)
    if is_matrix and network.coordinates is None and _has_shuffled_rows(graph):
        raise ValueError(
            "graph looks like a symmetric matrix whose rows were reordered without its columns, "
            "as a scikit-learn splitter that shuffles leaves it. Pass cv=WholeExperiment(). If "
            "the ties are as you mean them, pass Network.from_adjacency(graph)."
        )
    if index is None and ids is None and network.labels is not None:
        _refuse_lost_index(index_of(Y), network)
    return network


def position_warnings(network: Network, X: Any, Y: Any, ids: Array | None) -> list[ValidityWarning]:
    """A warning if only the graph or only the rows have labels, so that they went by position."""
    index, labels = index_of(X), network.labels
    if labels is None:
        own = _own_labels(index) if ids is None else ids
        if own is None or is_range(own):
            return []
        problem = f"The rows are labelled {examples(own)}, but graph has no labels"
        advice = "Give it labels, with the nodes= of Network.from_adjacency or another from_ method"
    else:
        known = index_of(Y) if index is None else index
        if ids is not None or (known is not None and not is_range(known.to_numpy())):
            return []
        # Even ids from 0 to N - 1 are a column in polars and Arrow, whose joins reorder rows.
        if is_range(labels) and (
            known is not None or not (is_frame(X) or as_series(X) is not None)
        ):
            return []
        problem = f"The units of graph are labelled {examples(labels)}, but the rows have no labels"
        advice = "Pass the label of each row as ids="
    return [
        ValidityWarning(
            f"{problem}, so they were matched by position. If a join or a sort has moved the rows, "
            f"the edges join the wrong units, and the bound may be too large. {advice}."
        )
    ]


def _own_labels(index: Any) -> Array | None:
    """The labels of a pandas index, unless they are the row numbers that a filter has left."""
    if index is None:
        return None
    in_order = index.name is None and index.dtype.kind in "iu" and index.is_monotonic_increasing
    return None if in_order else index.to_numpy()


def _has_shuffled_rows(matrix: Any) -> bool:
    """Whether rows and columns have the same degrees in another order, as a shuffle gives.

    Genuinely one-way ties almost never do. Two exceptions are let through: paths, and one
    triangle of a regular shape.
    """
    ties = sparse.csr_array(matrix if sparse.issparse(matrix) else np.asarray(matrix) != 0)
    ties = ties.astype(bool, copy=False)
    ones = np.ones(ties.shape[0])
    out, into = ties @ ones, ones @ ties
    if np.array_equal(out, into) or out.max() < 2:
        return False
    for of_rows, of_columns in ((out, into), (ties @ into, out @ ties)):
        if not np.array_equal(np.sort(of_rows), np.sort(of_columns)):
            return False
    rows, columns = ties.nonzero()
    return bool(np.any(rows < columns) and np.any(rows > columns))


def _refuse_lost_index(index: Any, network: Network) -> None:
    """Refuse to count X as labelled 0 to N − 1 when Y has those labels in another order."""
    if index is None or index.dtype.kind not in "iu":
        return
    labels, default = index.to_numpy(), np.arange(network.n_units)
    if np.array_equal(labels, default) or not np.array_equal(np.sort(labels), default):
        return
    if np.array_equal(np.asarray(network.labels), default):
        raise ValueError(
            f"Y is indexed {show_some(labels)}, but X has no index, so its rows would be matched "
            "to the graph's units 0, 1, 2 and so on. Give X the same index (in a Pipeline, with "
            "set_output(transform='pandas')), or pass Y.to_numpy() if row i is the graph's unit i."
        )
