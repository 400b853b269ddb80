"""Tell which form ``graph=`` was given in, and refuse the ones that could mean two things."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from narwhals.stable.v2 import dependencies
from scipy import sparse

from ...tables.cells import unwrapped
from ...tables.frames import column_names, is_frame, is_pandas, refuse_lazy
from ...tables.numbers import as_numbers
from ..points import Points
from .edges import end_columns, header_of, read_edge_table, read_edges
from .libraries import read_library_graph
from .matrices import read_unless_distances
from .nominations import read_neighbours
from .places import axis_columns, is_geopandas, read_coordinates, read_geopandas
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
    if dependencies.is_dask_dataframe(graph):
        return _from_dask(graph)
    if is_geopandas(graph):
        return _from_geopandas(graph)
    if sparse.issparse(graph):
        return read_unless_distances(graph)
    if is_frame(graph):
        return _from_frame(graph)
    if isinstance(graph, Mapping):
        return read_neighbours(graph)
    refuse_lazy(graph, "graph")
    if isinstance(graph, list | tuple) or hasattr(graph, "__array__"):
        return _from_array(graph, n_units)
    raise ValueError(
        f"graph is a {type(graph).__name__}, but must be {_FORMS}. For pairs of ids, use "
        "Network.from_edges."
    )


def _from_geopandas(table: Any) -> Reading:
    """Columns whose names say what they hold come before the geometry, as in any other frame."""
    if is_frame(table):
        try:
            return _from_frame(table)
        except ValueError:
            if end_columns(table, "graph"):
                raise
    return read_geopandas(table, "graph")


def _from_frame(frame: Any) -> Reading:
    square = frame.shape[0] == frame.shape[1] and is_pandas(frame)
    if square and set(frame.columns) == set(frame.index):
        return read_unless_distances(frame)
    readings = {
        "edges": end_columns(frame, "graph"),
        "haversine": axis_columns(frame, "haversine", "graph"),
        "euclidean": axis_columns(frame, "euclidean", "graph"),
    }
    found = {form: columns for form, columns in readings.items() if columns is not None}
    if len(found) > 1:
        raise ValueError(
            f"graph has the columns {' and '.join(map(str, found.values()))}, so it can be read "
            "in more than one way. Pass only the columns that you mean."
        )
    if "edges" in found:
        return read_edges(frame, "graph")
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
    if square:
        return read_unless_distances(frame)
    raise ValueError(
        f"graph is a DataFrame of shape {frame.shape} with the columns {column_names(frame)[:6]}, "
        "which do not say what it holds. Name them source and target (edges), lat and lon or x "
        "and y (locations), or like the index (adjacency); or use Network.from_edges, "
        "from_coordinates, from_adjacency, from_groups, from_nominations or from_memberships."
    )


def _from_dask(table: Any) -> Reading:
    header = header_of(table)
    if (ends := end_columns(header, "graph")) is None:
        raise ValueError(
            f"graph is a lazy Dask table with the columns {column_names(header)[:6]}, which do not "
            "name the two ends of an edge. Name them source and target, or use Network.from_edges. "
            "If it holds anything but edges, load it with .compute()."
        )
    return read_edge_table(table, ends, None, False)


def _from_array(graph: Any, n_units: int | None) -> Reading:
    try:
        numeric = type(graph) is np.ndarray and graph.dtype.kind in "biuf"
        array = graph if numeric else as_numbers(graph, "graph")
    except ValueError as error:
        raise ValueError(
            f"{error} If it lists pairs of ids, use Network.from_edges; if the group of each unit, "
            "Network.from_groups; if each unit's friends, Network.from_nominations."
        ) from None
    if array.ndim == 1 and np.all(array == np.floor(array)) and len(np.unique(array)) < len(array):
        raise ValueError(
            "graph is a single column of whole numbers with repeats, which could be groups or "
            "places on a line. Pass Network.from_groups(graph) or Network.from_coordinates(graph)."
        )
    if array.ndim == 1:
        return read_coordinates(graph, "euclidean", "graph")
    if array.ndim != 2 or array.shape[1] > 3 or array.shape[0] == array.shape[1]:
        return read_unless_distances(array)
    if n_units not in (None, len(array)):
        raise ValueError(
            f"graph has shape {array.shape}, but X has {n_units:,} rows, and coordinates need a "
            "row for each unit. If it lists edges, pass Network.from_edges(graph)."
        )
    return read_coordinates(array, "euclidean", "graph")
