"""Tell which form ``graph=`` was given in, and refuse the ones that could mean two things."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral
from typing import Any, cast

import numpy as np
from narwhals.dependencies import is_dask_dataframe
from scipy import sparse

from ..._typing import Array
from ...tables.cells import unwrapped
from ...tables.frames import column_names, find_column, header_advice, is_frame, refuse_lazy
from ...tables.numbers import as_numbers
from ...tables.wording import FOLD_ADVICE
from ..points import Points
from .edges import end_columns, header_of, read_edge_table, read_edges, refuse_zero_weights
from .libraries import read_library_graph
from .matrices import has_matrix_labels, read_unless_distances
from .nominations import read_neighbours
from .places import (
    cartesian_columns,
    geographic_columns,
    is_geopandas,
    read_coordinates,
    read_geopandas,
    scale_warning,
)
from .reading import Reading

_FORMS = (
    "a Network, a square adjacency matrix, a graph of networkx, igraph or libpysal, a dict of "
    "neighbours, an array of coordinates, GeoPandas points, or a table of edges (source, target) "
    "or of locations (lat, lon or x, y)"
)


def read_any(graph: Any, n_units: int | None) -> Reading:
    """Read ``graph`` for an X with this many rows, if there is one."""
    if graph is None:
        raise ValueError(
            f"graph is missing, and this bound needs one: call fit(X, Y, graph=...) with {_FORMS}. "
            "HypergeometricBound and TTestBound need no graph."
        )
    graph = unwrapped(graph)
    if (reading := read_library_graph(graph)) is not None:
        return reading
    if is_dask_dataframe(graph):
        return _from_dask(graph)
    if is_geopandas(graph):
        return _from_geopandas(graph)
    if sparse.issparse(graph):
        return read_unless_distances(graph)
    if is_frame(graph):
        return _from_frame(graph)
    if isinstance(graph, Mapping):
        return read_neighbours(graph)
    if isinstance(graph, list | tuple) and graph:
        _refuse_remains_of_a_search(graph, n_units)
    refuse_lazy(graph, "graph")
    if isinstance(graph, list | tuple) or hasattr(graph, "__array__"):
        return _from_array(graph, n_units)
    raise ValueError(
        f"graph is a {type(graph).__name__}, but must be {_FORMS}. For pairs of ids, use "
        "Network.from_edges."
    )


def _refuse_remains_of_a_search(graph: Any, n_units: int | None) -> None:
    """scikit-learn indexes anything as long as X, which turns a mapping into a list."""
    if isinstance(graph[0], Mapping):
        raise ValueError(
            "graph is a list of adjacency views, which is what a scikit-learn search leaves of a "
            "networkx graph or a dict; its labels and order are lost. Pass "
            "graph=Network.from_networkx(G) or Network.from_neighbours, with cv=WholeExperiment()."
        )
    if isinstance(graph, list) and len(graph) == n_units and _looks_like_neighbour_lists(graph):
        raise ValueError(
            "graph looks like a list of each unit's neighbours, which is what a scikit-learn "
            "search leaves of a dict; its labels are lost. Pass Network.from_neighbours(the dict), "
            "with cv=WholeExperiment(). If you made this list, say what it holds: use "
            "Network.from_nominations for neighbours, from_edges for ties or from_coordinates "
            "for places."
        )


def _looks_like_neighbour_lists(rows: list[Any]) -> bool:
    """Whether the rows differ in length, or each lists some of the other rows' numbers."""
    first = rows[:1000]
    if not all(row is None or isinstance(row, list | tuple | set | np.ndarray) for row in first):
        return False
    if any(row is None or isinstance(row, set) for row in first):
        return True
    if any(isinstance(row, np.ndarray) and row.ndim != 1 for row in first):
        return False
    if not all(isinstance(entry, Integral) for row in first[:32] for entry in row):
        return False
    if len(set(map(len, first))) > 1:
        return True
    return len(rows) > 3 and all(
        len({own, *row}) > len(row) > 0 and all(entry in range(len(rows)) for entry in row)
        for own, row in enumerate(first)
    )


def _from_geopandas(table: Any) -> Reading:
    """Columns whose names say what they hold come before the geometry, as in any other frame."""
    named = None
    if is_frame(table):
        try:
            named = _from_frame(table)
        except ValueError:
            if end_columns(table, "graph"):
                raise
    if named is None:
        return read_geopandas(table, "graph")
    if not isinstance(named.space, Points):
        return named
    with suppress(ValueError):
        drawn = read_geopandas(table, "graph").space
        if isinstance(drawn, Points) and _same_points(named.space, drawn):
            return named.warning(scale_warning(table.crs, drawn.coordinates, "graph"))
        return named.warning(
            f"graph was read from its columns {list(named.coordinate_names or ())}, and its "
            "geometry and CRS give other distances. To use those, pass graph.geometry; to keep "
            "the columns, pass them alone."
        )
    return named


def _same_points(one: Points, other: Points) -> bool:
    same_kind = one.metric == other.metric and one.coordinates.shape == other.coordinates.shape
    return same_kind and np.allclose(one.coordinates, other.coordinates, rtol=1e-6)


def _from_frame(frame: Any) -> Reading:
    if frame.shape[0] == frame.shape[1] and has_matrix_labels(frame):
        return read_unless_distances(frame)
    readings = {
        "edges": end_columns(frame, "graph"),
        "haversine": geographic_columns(frame, "graph"),
        "euclidean": cartesian_columns(frame, "graph"),
    }
    found = {form: columns for form, columns in readings.items() if columns is not None}
    if len(found) > 1:
        raise ValueError(
            f"graph has the columns {' and '.join(map(str, found.values()))}, so it can be read "
            "in more than one way. Pass only the columns that you mean."
        )
    if "edges" in found:
        return _from_edge_frame(frame)
    if "haversine" in found:
        return read_coordinates(frame, "haversine", "graph")
    if "euclidean" in found:
        reading = read_coordinates(frame, "euclidean", "graph")
        x = cast(Points, reading.space).coordinates[:, 0]
        if frame.shape[0] > 4 and x.min() == 0 and x.max() == 1 and np.all(x * (1 - x) == 0):
            raise ValueError(
                f"The column {found['euclidean'][0]!r} of graph holds only 0 and 1, like the "
                "treatment, and the graph must not depend on the treatment. If these are "
                "locations, pass Network.from_coordinates(graph)."
            )
        return reading
    if has_matrix_labels(frame):
        return read_unless_distances(frame)
    raise ValueError(
        f"graph is a DataFrame of shape {frame.shape} with the columns {column_names(frame)[:6]}, "
        "which do not say what it holds. Name them source and target (edges), lat and lon or x "
        "and y (locations), or like the index (adjacency); or use Network.from_edges, "
        "from_coordinates, from_adjacency, from_groups, from_nominations or from_memberships."
        + header_advice(frame)
        + (f" {FOLD_ADVICE}" if frame.shape[0] < frame.shape[1] else "")
    )


def _from_edge_frame(frame: Any) -> Reading:
    if (weight := find_column(frame, ("weight",), "graph")) is not None:
        refuse_zero_weights(frame, weight)
    return read_edges(frame, "graph")


def _from_dask(table: Any) -> Reading:
    header = header_of(table)
    if (ends := end_columns(header, "graph")) is None:
        raise ValueError(
            f"graph is a lazy Dask table with the columns {column_names(header)[:6]}, which do not "
            "name the two ends of a tie. Name them source and target, or use Network.from_edges. "
            "If it holds anything but edges, load it with .compute()."
        )
    weight = find_column(header, ("weight",), "graph")
    return read_edge_table(table, ends if weight is None else [*ends, weight], None, False)


def _from_array(graph: Any, n_units: int | None) -> Reading:
    try:
        numeric = type(graph) is np.ndarray and graph.dtype.kind in "biuf"
        array = graph if numeric else as_numbers(graph, "graph")
    except ValueError as error:
        raise ValueError(
            f"{error} If it lists pairs of ids, use Network.from_edges; if the group of each unit, "
            f"Network.from_groups; if each unit's friends, Network.from_nominations. {FOLD_ADVICE}"
        ) from None
    if array.ndim == 1 and _looks_like_groups(array):
        raise ValueError(
            "graph is a single column of whole numbers with repeats, which could be groups or "
            "places on a line. Pass Network.from_groups(graph) or Network.from_coordinates(graph)."
        )
    if array.ndim == 1:
        return read_coordinates(graph, "euclidean", "graph")
    if array.ndim != 2 or array.shape[1] > 3:
        return read_unless_distances(array)
    n_rows, n_columns = array.shape
    if n_units is not None and n_rows != n_units and n_rows != n_columns:
        raise ValueError(
            f"graph has shape {array.shape}, but X has {n_units:,} rows, and coordinates need a "
            f"row for each unit. If it lists ties, pass Network.from_edges(graph). {FOLD_ADVICE}"
        )
    if n_rows == n_columns:
        if n_units in (None, n_rows) and not np.isin(array, (0, 1)).all():
            raise ValueError(
                f"graph has shape {array.shape}, so it could be ties, distances or coordinates. "
                "Pass Network.from_adjacency, Network.from_distances or Network.from_coordinates."
            )
        return read_unless_distances(array)
    if _looks_like_edges(array):
        raise ValueError(
            f"graph has shape {array.shape} and its rows look like pairs of unit numbers, so it "
            "could be ties or coordinates. Pass Network.from_edges(graph) or "
            "Network.from_coordinates(graph)."
        )
    return read_coordinates(array, "euclidean", "graph")


def _looks_like_groups(values: Array) -> bool:
    return bool(np.all(values == np.floor(values))) and len(np.unique(values)) < len(values)


def _looks_like_edges(array: Array) -> bool:
    """Whether the rows start with two different unit numbers, and these cover most units.

    Points on a grid are whole numbers too, but take few distinct values.
    """
    ends = array[:, :2]
    # The first rows settle nearly every case, at no cost on ten million points.
    for rows in (ends[:1000], ends):
        if rows.shape[1] < 2 or np.any(rows != np.floor(rows)) or np.any(rows[:, 0] == rows[:, 1]):
            return False
    if not len(ends) or ends.min() < 0 or ends.max() > len(ends):
        return False
    # Points along a line parallel to an axis have one column constant, and so does only a star.
    varied = np.all(np.ptp(ends.astype(float), axis=0) > 0)
    return bool(varied) and 2 * len(np.unique(ends)) > min(len(ends), 2 * ends.max()) >= len(ends)
