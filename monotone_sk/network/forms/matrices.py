"""The checks that square matrices of ties and of distances share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...tables.frames import is_frame, is_pandas
from ...tables.ids import is_range, read_ids, unique_ids
from ...tables.labels import Warnings
from ...tables.numbering import locate
from ...tables.numbers import as_numbers
from ...tables.spelling import near_miss
from ...tables.wording import FOLD_ADVICE, examples
from ..search import Space
from .reading import Origin, Reading


@dataclass(frozen=True)
class Matrix:
    """A square matrix with no missing or negative entry, and its labels."""

    entries: Any
    """Dense, CSR with no repeats, or COO with any. It may share the user's memory."""
    name: str
    labels: Array | None
    origin: Origin
    warnings: Warnings

    def reading(self, space: Space) -> Reading:
        """The space that was made of the entries, under these labels."""
        return Reading(space, self.labels, self.origin, self.warnings)


def read_matrix(matrix: Any, nodes: Any, name: str) -> Matrix:
    """Check an array, a sparse matrix or a frame."""
    labels, order = None, None
    warnings: Warnings = ()
    if is_frame(matrix):
        _check_square(matrix.shape, name)
        if is_pandas(matrix):
            labels, warnings = unique_ids(f"the index of {name}", matrix.index)
            order = _column_order(matrix, labels, name)
        matrix = np.asarray(matrix)
    if sparse.issparse(matrix):
        _check_square(matrix.shape, name)
        matrix = _stored_entries(matrix, name)
    else:
        if type(matrix) is not np.ndarray or matrix.dtype.kind not in "biuf":
            matrix = as_numbers(matrix, name)
        _check_square(matrix.shape, name)
    if order is not None:
        matrix = matrix[:, order]
    _check_entries(matrix, name)
    if nodes is None:
        return Matrix(matrix, name, labels, "rows", warnings)
    listed, warnings = unique_ids("nodes", nodes)
    if len(listed) != matrix.shape[0]:
        raise ValueError(
            f"nodes lists {len(listed)} units, but {name} has {matrix.shape[0]} rows. "
            "Give one label for each row."
        )
    if labels is not None and not is_range(labels) and not np.array_equal(labels, listed):
        raise ValueError(
            f"nodes ({examples(listed)}) differs from the labels of {name} ({examples(labels)}). "
            f"Leave nodes= out, or put {name} in its order with .loc[nodes, nodes]."
        )
    return Matrix(matrix, name, listed, "nodes", warnings)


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
            f"{name} has shape {shape}, but must be square, with a row and a column for each "
            f"unit. {FOLD_ADVICE}"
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


def has_matrix_labels(frame: Any) -> bool:
    """Whether a frame's columns are labelled like its rows, at least in part."""
    if not hasattr(frame, "iloc"):
        return False
    columns = {str(label).strip() for label in frame.columns}
    exact = set(frame.columns)
    rows = read_ids("the index of graph", frame.index.dropna())[0][: 2 * len(columns)]
    shared = sum(label in exact or str(label).strip() in columns for label in rows)
    return 2 * shared > min(frame.shape) and (frame.shape[1] > 3 or len(frame) == frame.shape[1])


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
