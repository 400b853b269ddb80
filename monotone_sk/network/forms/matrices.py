"""Read a square matrix of edges or of distances."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...tables.cells import unwrapped
from ...tables.frames import is_frame
from ...tables.ids import is_range, unique_ids
from ...tables.numbering import locate
from ...tables.numbers import as_numbers
from ...tables.spelling import near_miss
from ...tables.wording import examples
from ..lookups import Distances
from ..neighbourhoods import Neighbourhoods
from ..paths import Hops, graph_space, shortest_links
from .reading import Reading, RowLabels, length_columns, row_labels


def read_adjacency(
    matrix: Any, name: str, nodes: Any = None, weighted: bool = False, directed: bool = False
) -> Reading:
    """Read its entries as edges, and as their lengths if ``weighted``."""
    return _edges(*_read_matrix(matrix, nodes, name), name, weighted, directed)


def read_unless_distances(matrix: Any) -> Reading:
    """Read ``graph`` as edges, unless its diagonal is 0 and it has varied values all over."""
    entries, rows = _read_matrix(matrix, None, "graph")
    if not sparse.issparse(entries) and not entries.diagonal().any():
        nonzero, n_pairs = entries != 0, entries.size - len(entries)
        full = np.count_nonzero(nonzero | nonzero.T) > 0.9 * n_pairs
        if full and np.any(nonzero & (entries != entries.max())):
            raise ValueError(
                "graph looks like distances rather than edges: its diagonal is 0, and nearly every "
                "other entry is not, so as an adjacency matrix it would join everyone to everyone. "
                "Pass Network.from_distances(graph), or Network.from_adjacency(graph) if it is "
                "edges."
            )
    return _edges(entries, rows, "graph", False, False)


def _edges(entries: Any, rows: RowLabels, name: str, weighted: bool, directed: bool) -> Reading:
    values = entries.data if sparse.issparse(entries) else entries
    if values.size and np.isinf(values.max()):
        raise ValueError(
            f"{name} has infinite values, but an adjacency matrix marks the absence of a "
            "edge with 0. If it holds distances, use Network.from_distances."
        )
    if not weighted and getattr(entries, "format", None) != "coo":
        return Reading(Hops(sparse.csr_array(entries != 0), directed), *rows)
    edges = sparse.coo_array(entries if sparse.issparse(entries) else np.asarray(entries, float))
    real = edges.data != 0
    lengths = edges.data[real].astype(float, copy=False) if weighted else None
    listed = edges.row[real], edges.col[real], lengths, entries.shape[0]
    return Reading(graph_space(*listed, directed), *rows, edge_columns=length_columns(*listed))


def read_distances(matrix: Any, name: str, nodes: Any) -> Reading:
    """Read them as given. A sparse matrix leaves out the pairs that have none."""
    entries, rows = _read_matrix(matrix, nodes, name)
    diagonal = entries.diagonal()
    if diagonal.any():
        unit = np.flatnonzero(diagonal)[0]
        raise ValueError(
            f"{name} has {diagonal[unit]:g} on its diagonal at row {unit}, but a unit is at "
            "distance 0 from itself. Set the diagonal to 0, or convert similarities to distances."
        )
    if sparse.issparse(entries):
        return Reading(Distances(_stored_pairs(entries)), *rows)
    return Reading(Distances.from_dense(entries.astype(float, copy=False)), *rows)


def _stored_pairs(entries: Any) -> Neighbourhoods:
    given, n_units = entries.tocoo(), entries.shape[0]
    kept = (given.row != given.col) & np.isfinite(given.data)
    units = np.arange(n_units)
    sources, targets = (np.concatenate([ends[kept], units]) for ends in (given.row, given.col))
    lengths = np.concatenate([given.data[kept], np.zeros(n_units)], dtype=float)
    if entries.format == "coo":
        return shortest_links(sources, targets, lengths, n_units)
    return Neighbourhoods.from_pairs(targets, sources, lengths, n_units, n_units)


def _read_matrix(matrix: Any, nodes: Any, name: str) -> tuple[Any, RowLabels]:
    """The entries of a square array, sparse matrix or frame, none missing or negative.

    They are dense, CSR with no repeats, or COO with any, and may share the user's memory.
    """
    matrix = unwrapped(matrix)
    entries = np.asarray(matrix) if is_frame(matrix) else matrix
    if is_frame(matrix) or sparse.issparse(matrix):
        _check_square(matrix.shape, name)
    labels, _, _ = rows = row_labels(matrix, name)
    order = None if labels is None or not is_frame(matrix) else _column_order(matrix, labels, name)
    if sparse.issparse(entries):
        entries = _stored_entries(entries, name)
    elif type(entries) is not np.ndarray or entries.dtype.kind not in "biuf":
        entries = as_numbers(entries, name)
    _check_square(entries.shape, name)
    if order is not None:
        entries = entries[:, order]
    _check_entries(entries, name)
    if nodes is not None:
        listed, _, _ = rows = row_labels(matrix, name, nodes, entries.shape[0])
        if not (labels is None or is_range(labels) or np.array_equal(labels, np.asarray(listed))):
            raise ValueError(
                f"nodes ({examples(listed)}) differs from the labels of {name} "
                f"({examples(labels)}). Leave nodes= out, or put {name} in its order with "
                ".loc[nodes, nodes]."
            )
    return entries, rows


def _stored_entries(matrix: Any, name: str) -> Any:
    """What a sparse matrix lists, with repeats left apart, where SciPy would add them up."""
    if matrix.dtype.kind not in "biuf":
        raise ValueError(f"{name} holds values of type {matrix.dtype}. Give real numbers.")
    if matrix.format in ("csr", "csc") and matrix.has_canonical_format:
        return sparse.csr_array(matrix)
    listed = matrix.tocoo()
    values, rows, columns = listed.data, listed.row, listed.col
    if matrix.format == "dia" or (matrix.format == "bsr" and matrix.blocksize != (1, 1)):
        # These formats fill their blocks and diagonals with zeros that nobody listed.
        given = values != 0
        values, rows, columns = values[given], rows[given], columns[given]
    return sparse.coo_array((values, (rows, columns)), shape=matrix.shape)


def _check_square(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or shape[0] == 0:
        raise ValueError(
            f"{name} has shape {shape}, but must be square, with a row and a column for each unit."
        )


def _column_order(frame: Any, rows: Array, name: str) -> Array | None:
    """The column that belongs to each row, unless they are in the same order."""
    columns = unique_ids(f"the columns of {name}", frame.columns)[0]
    order = locate(rows, columns)
    unmatched = rows[order < 0]
    if len(unmatched):
        advice = near_miss(unmatched, columns) or "Label both with the units' ids."
        raise ValueError(
            f"The rows and columns of {name} must have the same labels, but no column is labelled "
            f"{examples(unmatched)}; the columns are {examples(columns)}. {advice} If they are "
            "already in the same order, set frame.columns = frame.index."
        )
    return None if is_range(order) else order


def _check_entries(matrix: Any, name: str) -> None:
    values = matrix.data if sparse.issparse(matrix) else matrix
    if values.size and not values.min() >= 0:
        entries = sparse.coo_array(matrix if sparse.issparse(matrix) else matrix.astype(float))
        bad = np.flatnonzero(~(entries.data >= 0))
        raise ValueError(
            f"{name} has {len(bad)} missing or negative value(s), such as "
            f"{entries.data[bad[0]]:g} at row {entries.row[bad[0]]}, column {entries.col[bad[0]]}. "
            "Entries must be at least 0. Where two units are not connected, write 0 in an "
            "adjacency matrix and inf in a distance matrix."
        )
