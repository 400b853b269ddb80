"""Read locations: an array or a frame of coordinates, or GeoPandas points."""

from __future__ import annotations

import math
import re
import sys
from typing import Any

import numpy as np

from ..._typing import FloatArray
from ...tables.cells import is_instance
from ...tables.columns import locate
from ...tables.frames import column_names, columns_of, find_column, is_frame, plain_name
from ...tables.numbers import as_numbers, stack_numbers
from ...tables.wording import examples
from ..points import Points
from .reading import Reading, RowLabels, row_labels

_LATITUDE = ("lat", "latitude")
_LONGITUDE = ("lon", "lng", "long", "longitude")
_ROW_NUMBERS = re.compile(r"(.*[ _.])?id|index|unnamed: \d+|__index_level_\d+__")
"""Names of ids, with those under which CSV and Arrow files keep a pandas index."""
_MOST_DISTORTION = 0.1
"""National grids stay well within this. Web Mercator passes it at 25° of latitude."""


def geographic_columns(frame: Any, name: str) -> list[Any] | None:
    """The latitude and longitude columns, in that order, if the frame has both."""
    found = [find_column(frame, spellings, name) for spellings in (_LATITUDE, _LONGITUDE)]
    return None if None in found else found


def cartesian_columns(frame: Any, name: str) -> list[Any] | None:
    """The columns x, y and perhaps z, if the frame has the first two."""
    found = [find_column(frame, (axis,), name) for axis in "xyz"]
    return None if None in found[:2] else [label for label in found if label is not None]


def read_coordinates(points: Any, metric: str, name: str, nodes: Any = None) -> Reading:
    """Read a copy of them, with one row for each unit."""
    if metric not in ("euclidean", "haversine"):
        raise ValueError(
            f"metric={metric!r} must be 'euclidean' or 'haversine'. For another, compute the "
            "distances and use Network.from_distances."
        )
    if is_geopandas(points) and not (is_frame(points) and _names_its_axes(points, name)):
        raise ValueError(
            f"{name} has its locations in a geometry. Use Network.from_geopandas, which follows "
            "its CRS."
        )
    if is_frame(points):
        labels = _choose_columns(points, metric, name)
        array = stack_numbers(name, labels, columns_of(points, labels))
    else:
        labels = []
        array = np.array(as_numbers(points, name), order="C")
    if array.ndim == 1:
        array = array[:, np.newaxis]
    if array.ndim != 2 or array.size == 0:
        raise ValueError(
            f"{name} has shape {array.shape}, but needs a row for each unit and a column for "
            "each coordinate."
        )
    if not np.isfinite(array).all():
        rows = np.flatnonzero(~np.isfinite(array).all(axis=1))
        raise ValueError(
            f"{name} has missing or infinite coordinates in {len(rows)} row(s), at position "
            f"{examples(rows)}. Every unit needs a location: fill them in, or, if they are empty "
            'rows of a file, remove them with .dropna(how="all").'
        )
    if metric == "haversine" and array.shape[1] != 2:
        raise ValueError(
            f"{name} has {array.shape[1]} column(s), but metric='haversine' needs two: latitude, "
            "then longitude."
        )
    if metric == "haversine" and (problem := _not_degrees(array)):
        raise ValueError(
            f"{name} has {problem}. Check that latitude and longitude are not swapped; give "
            "projected coordinates as x and y, with metric='euclidean'."
        )
    names = tuple(map(str, labels)) or None
    reading = _located(array, metric, name, row_labels(points, name, nodes, len(array)), names)
    numbering = [label for label in labels if _ROW_NUMBERS.fullmatch(plain_name(label))]
    if numbering and len(labels) > 1:
        return reading.warning(
            f"The column {numbering[0]!r} of {name} was read as a coordinate, but looks like an "
            "id. If it is one, pass the other columns alone."
        )
    return reading


def _names_its_axes(frame: Any, name: str) -> bool:
    return bool(geographic_columns(frame, name) or cartesian_columns(frame, name))


def _choose_columns(frame: Any, metric: str, name: str) -> list[Any]:
    geographic = geographic_columns(frame, name)
    if metric == "haversine":
        if geographic is None:
            raise ValueError(
                f"{name} has the columns {column_names(frame)}, which do not say which is "
                "latitude and which longitude. Name them 'lat' and 'lon'."
            )
        return geographic
    cartesian = cartesian_columns(frame, name)
    if cartesian is None and geographic is not None:
        raise ValueError(
            f"{name} has the columns {geographic}, but metric='euclidean' would measure in "
            "degrees. Pass metric='haversine' for kilometres, or name the columns 'x' and 'y'."
        )
    return cartesian or column_names(frame)


def _not_degrees(points: FloatArray) -> str | None:
    """Say which of the points are not a latitude and then a longitude."""
    for values, word, low, high in (
        (points[:, 0], "latitude", -90, 90),
        (points[:, 1], "longitude", -180, 360),
    ):
        if values.min() < low or values.max() > high:
            rows = np.flatnonzero((values < low) | (values > high))
            return (
                f"{len(rows)} {word}(s) outside {low} to {high} degrees, such as "
                f"{values[rows[0]]:g} at position {rows[0]}"
            )
    return None


def is_geopandas(table: Any) -> bool:
    """Whether this is a GeoSeries, or a GeoDataFrame that has its geometry."""
    return is_instance(table, "geopandas", "GeoSeries", "GeoDataFrame") and hasattr(
        table, "geometry"
    )


def read_geopandas(table: Any, name: str) -> Reading:
    """Read places on the globe under a geographic CRS, and on a plane under any other."""
    if not is_geopandas(table):
        raise ValueError(
            f"{name} is a {type(table).__name__} with no geometry. Pass a GeoSeries or a "
            "GeoDataFrame (after .set_geometry, if it has lost it), or use "
            "Network.from_coordinates."
        )
    shapes = table.geometry
    points, crs = _coordinates(shapes, name), shapes.crs
    rows = row_labels(shapes, name)
    if crs is not None and crs.is_geographic:
        # GeoPandas puts longitude first, whatever the CRS says. A few systems count in grads.
        degrees = round(math.degrees(crs.axis_info[0].unit_conversion_factor), 12)
        points = points[:, ::-1] * degrees
        if _not_degrees(points):
            raise ValueError(
                f"{name} has a geographic CRS ({crs.name}), but its points are not longitudes and "
                "latitudes. Check that x is the longitude, or, if they are projected, declare "
                f"their true CRS with {name}.set_crs(..., allow_override=True)."
            )
        return _located(points, "haversine", name, rows, ("y", "x"))
    reading = _located(points, "euclidean", name, rows, ("x", "y", "z")[: points.shape[1]])
    if crs is None and not _not_degrees(points[:, ::-1]):
        return reading.warning(
            f"{name} has no CRS, so distances are in the units of its coordinates, which could be "
            f"degrees. If they are, pass {name}.set_crs(4326) for kilometres. If not, declare "
            f"their CRS, or pass {name}.get_coordinates()."
        )
    return reading.warning(scale_warning(crs, points, name))


def scale_warning(crs: Any, points: FloatArray, name: str) -> str | None:
    """A warning if the projection distorts distances where the points are, as Mercator's does."""
    if crs is None or not crs.is_projected:
        return None
    pyproj, sample = sys.modules["pyproj"], points[:: len(points) // 16 + 1]
    try:
        projection = pyproj.Proj(crs)
        factors = projection.get_factors(*projection(*sample.T, inverse=True))
    except pyproj.exceptions.ProjError:  # a few projections have no inverse
        return None
    scales = np.r_[factors.tissot_semimajor, factors.tissot_semiminor]
    worst = max(scales[np.isfinite(scales)], key=lambda scale: abs(scale - 1), default=1)
    if abs(worst - 1) <= _MOST_DISTORTION:
        return None
    return (
        f"The CRS of {name} ({crs.name}) shows distances as up to {worst:.2f} times their length "
        "on the ground where its points are, so d_max is not a true distance. Pass "
        f"{name}.geometry.to_crs(4326) for kilometres, or project it to {name}.estimate_utm_crs()."
    )


def _located(
    points: FloatArray, metric: str, name: str, rows: RowLabels, axes: tuple[str, ...] | None
) -> Reading:
    """The reading of checked points, with a warning if (0, 0) seems to stand for no location."""
    reading = Reading(Points(points, metric), *rows, axes)
    # Many points are sampled, at a step that is no multiple of 2, 3 or 5.
    if not _origin_stands_out(points[:: 1 + 30 * (len(points) // 60_000)], metric):
        return reading
    count = np.count_nonzero(~points[:, :2].any(axis=1))
    return reading.warning(
        f"{name} has {count:,} units at exactly (0, 0), which often stands for an unknown "
        "location. They were read as neighbours of each other, and not of the units near their "
        "true places, which costs power. If that is wrong, fill in their locations."
    )


def _origin_stands_out(points: FloatArray, metric: str) -> bool:
    """Whether several units are at (0, 0), and it is at sea, far off or far the most crowded."""
    count = 0 if points.shape[1] < 2 else np.count_nonzero(points[points[:, 0] == 0, 1] == 0)
    if count < 2 or metric == "haversine":
        return bool(count >= 2)
    step = len(points) // 2000 + 1
    others = points[::step, :2][points[::step, :2].any(axis=1)]
    if not len(others):
        return not points[:, 2:].any()
    low, high = others.min(axis=0), others.max(axis=0)
    far = np.hypot(*np.clip(0, low, high)) > np.hypot(*(high - low)) > 0
    largest = np.unique(others @ [1, 1j], return_counts=True)[1].max()
    return bool(far or count > 2 * step * largest)


def _coordinates(shapes: Any, name: str) -> FloatArray:
    if not len(shapes):
        raise ValueError(f"{name} is empty, but needs a point for each unit.")
    shapely, cells = sys.modules["shapely"], np.asarray(shapes)
    absent = shapely.is_missing(cells) | shapely.is_empty(cells)
    if not absent.any():
        if (other := shapely.get_type_id(cells) != shapely.GeometryType.POINT).any():
            raise ValueError(
                f"{name} must hold a point for each unit, but has a {cells[other][0].geom_type} "
                f"({locate(shapes, other)}). Pass {name}.representative_point() to measure between "
                "points inside the shapes, or, to tie polygons that touch, "
                f"libpysal.graph.Graph.build_contiguity({name})."
            )
        # Heights are left out, as in GeoPandas's own distances, unless z is an axis of the Earth.
        solid = shapes.crs is not None and shapes.crs.is_geocentric
        points = shapely.get_coordinates(cells, include_z=solid)
        if np.isfinite(points).all():
            return points
        absent = ~np.isfinite(points).all(axis=1)
    raise ValueError(
        f"{name} has {np.count_nonzero(absent):,} missing or empty point(s), "
        f"{locate(shapes, absent)}. Every unit needs a location: fill them in, or, if they are "
        "a file's empty rows, remove them."
    )
