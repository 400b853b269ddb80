"""Read the points of a GeoDataFrame or GeoSeries, in the units that its CRS gives them."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np

from ..._typing import FloatArray
from ...exceptions import BoundWarning
from ...tables.columns import locate
from ...tables.ids import row_ids
from ..points import Points
from .reading import Reading


def is_geopandas(table: Any) -> bool:
    """Whether this is a GeoSeries, or a GeoDataFrame that has its geometry."""
    geopandas = sys.modules.get("geopandas")
    if geopandas is None or not isinstance(table, geopandas.GeoSeries | geopandas.GeoDataFrame):
        return False
    return hasattr(table, "geometry")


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
    labels, warnings = row_ids(name, shapes)
    if crs is not None and crs.is_geographic:
        # GeoPandas puts longitude first, whatever the CRS says. A few systems count in grads.
        degrees = round(math.degrees(crs.axis_info[0].unit_conversion_factor), 12)
        points = points[:, ::-1] * degrees
        if not _could_be_degrees(points):
            raise ValueError(
                f"{name} has a geographic CRS ({crs.name}), but its points are not longitudes and "
                "latitudes. Check that x is the longitude, or, if they are projected, declare "
                f"their true CRS with {name}.set_crs(..., allow_override=True)."
            )
        return Reading(Points(points, "haversine"), labels, "rows", warnings, ("y", "x"))
    if crs is None and _could_be_degrees(points[:, ::-1]):
        warnings += (
            BoundWarning(
                f"{name} has no CRS, so distances are in the units of its coordinates, which "
                f"could be degrees. If they are, pass {name}.set_crs(4326) for kilometres. If "
                f"not, declare their CRS, or pass {name}.get_coordinates()."
            ),
        )
    names = ("x", "y", "z")[: points.shape[1]]
    return Reading(Points(points, "euclidean"), labels, "rows", warnings, names)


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


def _could_be_degrees(points: FloatArray) -> bool:
    latitude, longitude = points.T
    return bool(np.abs(latitude).max() <= 90 and longitude.min() >= -180 and longitude.max() <= 360)
