"""Read locations: an array or a frame of coordinates, or GeoPandas points."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from ..._typing import FloatArray
from ...tables.cells import is_instance
from ...tables.frames import column_names, columns_of, find_column, is_frame
from ...tables.numbers import as_numbers, stack_numbers
from ...tables.wording import examples
from ..points import Points
from .reading import Reading, RowLabels, row_labels

_AXES: dict[str, list[tuple[str, ...]]] = {
    "haversine": [("lat", "latitude"), ("lon", "lng", "long", "longitude")],
    "euclidean": [("x",), ("y",), ("z",)],
}


def axis_columns(frame: Any, metric: str, name: str) -> list[Any] | None:
    """The columns named for a metric's axes, in their order, if the frame has the first two."""
    found = [find_column(frame, spellings, name) for spellings in _AXES[metric]]
    return None if None in found[:2] else [label for label in found if label is not None]


def read_coordinates(points: Any, metric: str, name: str, nodes: Any = None) -> Reading:
    """Read a copy of them, with one row for each unit."""
    if metric not in ("euclidean", "haversine"):
        raise ValueError(
            f"metric={metric!r} must be 'euclidean' or 'haversine'. For another, compute the "
            "distances and use Network.from_distances."
        )
    if is_frame(points):
        labels = _choose_columns(points, metric, name)
        array = stack_numbers(name, labels, columns_of(points, labels))
    else:
        labels = []
        array = np.array(as_numbers(points, name), order="C")
    array = array[:, np.newaxis] if array.ndim == 1 else array
    if array.ndim != 2 or array.size == 0 or (metric == "haversine" and array.shape[1] != 2):
        raise ValueError(
            f"{name} has shape {array.shape}, but needs a row for each unit and a column for "
            "each coordinate. metric='haversine' needs two: latitude, then longitude."
        )
    rows = row_labels(points, name, nodes, len(array))
    return _located(array, metric, name, rows, tuple(map(str, labels)) or None)


def _located(
    points: FloatArray, metric: str, name: str, rows: RowLabels, axes: tuple[str, ...] | None
) -> Reading:
    """The reading of these points, unless some are missing or off the globe."""
    if not np.isfinite(points).all():
        bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
        raise ValueError(
            f"{name} has missing or infinite coordinates in {len(bad)} row(s), at position "
            f"{examples(bad)}. Every unit needs a location: fill them in, or, if they are empty "
            'rows of a file, remove them with .dropna(how="all").'
        )
    globe = metric == "haversine"
    if globe and (bad := np.flatnonzero((points < [-90, -180]) | (points > [90, 360])) // 2).size:
        raise ValueError(
            f"Row {bad[0]} of {name}, {points[bad[0]].tolist()}, is no latitude and longitude. "
            "Check that the two are not swapped. Give projected coordinates as x and y, or in "
            "GeoPandas with .set_crs(..., allow_override=True)."
        )
    return Reading(Points(points, metric), *rows, axes)


def _choose_columns(frame: Any, metric: str, name: str) -> list[Any]:
    if (named := axis_columns(frame, metric, name)) is not None:
        return named
    if metric == "haversine":
        raise ValueError(
            f"{name} has the columns {column_names(frame)}, which do not say which is "
            "latitude and which longitude. Name them 'lat' and 'lon'."
        )
    if (geographic := axis_columns(frame, "haversine", name)) is not None:
        raise ValueError(
            f"{name} has the columns {geographic}, but metric='euclidean' would measure in "
            "degrees. Pass metric='haversine' for kilometres, or name the columns 'x' and 'y'."
        )
    return column_names(frame)


def is_geopandas(table: Any) -> bool:
    """Whether this is a GeoSeries, or a GeoDataFrame that has its geometry."""
    theirs = is_instance(table, "geopandas", "GeoSeries", "GeoDataFrame")
    return theirs and hasattr(table, "geometry")


def read_geopandas(table: Any, name: str) -> Reading:
    """Read places on the globe under a geographic CRS, and on a plane under any other."""
    if not is_geopandas(table):
        raise ValueError(
            f"{name} is a {type(table).__name__} with no geometry. Pass a GeoSeries, or a "
            "GeoDataFrame after .set_geometry, or use Network.from_coordinates."
        )
    shapes = table.geometry
    points, crs = _coordinates(shapes, name), shapes.crs
    rows = row_labels(shapes, name)
    if crs is not None and crs.is_geographic:
        # GeoPandas puts longitude first, whatever the CRS says. A few systems count in grads.
        degrees = round(math.degrees(crs.axis_info[0].unit_conversion_factor), 12)
        return _located(points[:, ::-1] * degrees, "haversine", name, rows, ("y", "x"))
    return _located(points, "euclidean", name, rows, ("x", "y", "z")[: points.shape[1]])


def _coordinates(shapes: Any, name: str) -> FloatArray:
    """The coordinates of each point, or NaN where there is none."""
    shapely, cells = sys.modules["shapely"], np.asarray(shapes)
    given = ~(shapely.is_missing(cells) | shapely.is_empty(cells))
    other = given & (shapely.get_type_id(cells) != shapely.GeometryType.POINT)
    if other.any() or not len(cells):
        kind = f"a {cells[other][0].geom_type}" if len(cells) else "no rows"
        raise ValueError(
            f"{name} must hold a point for each unit, but has {kind}. "
            f"Pass {name}.representative_point() to measure between points inside shapes, or, to "
            f"join polygons that touch, libpysal.graph.Graph.build_contiguity({name})."
        )
    # Heights are left out, as in GeoPandas's own distances, unless z is an axis of the Earth.
    solid = shapes.crs is not None and shapes.crs.is_geocentric
    points = np.full((len(cells), 2 + solid), np.nan)
    points[given] = shapely.get_coordinates(cells, include_z=solid)
    return points
