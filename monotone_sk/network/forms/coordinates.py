"""Read an array or a frame of coordinates."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from ..._typing import FloatArray
from ...exceptions import BoundWarning
from ...tables.frames import column_names, columns_of, find_column, is_frame, plain_name
from ...tables.ids import row_ids
from ...tables.numbers import as_numbers, stack_numbers
from ...tables.wording import examples
from ..points import Points
from .geopandas import is_geopandas
from .reading import Reading

_LATITUDE = ("lat", "latitude")
_LONGITUDE = ("lon", "lng", "long", "longitude")
_ROW_NUMBERS = re.compile(r"(.*[ _.])?id|index|unnamed: \d+|__index_level_\d+__")
"""Names of ids, with those under which CSV and Arrow files keep a pandas index."""


def geographic_columns(frame: Any, name: str) -> list[Any] | None:
    """The latitude and longitude columns, in that order, if the frame has both."""
    found = [find_column(frame, spellings, name) for spellings in (_LATITUDE, _LONGITUDE)]
    return None if None in found else found


def cartesian_columns(frame: Any, name: str) -> list[Any] | None:
    """The columns x, y and perhaps z, if the frame has the first two."""
    found = [find_column(frame, (axis,), name) for axis in "xyz"]
    return None if None in found[:2] else [label for label in found if label is not None]


def read_coordinates(points: Any, metric: str, name: str) -> Reading:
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
    if metric == "haversine":
        _check_degrees(array, name)
    ids, warnings = row_ids(name, points)
    numbering = [label for label in labels if _ROW_NUMBERS.fullmatch(plain_name(label))]
    if numbering and len(labels) > 1:
        warnings += (
            BoundWarning(
                f"The column {numbering[0]!r} of {name} was read as a coordinate, but looks like "
                "an id. If it is one, pass the other columns alone."
            ),
        )
    return Reading(Points(array, metric), ids, "rows", warnings, tuple(map(str, labels)) or None)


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
    if cartesian is None and not len(column_names(frame)):
        raise ValueError(f"{name} has no columns. Give one for each coordinate.")
    return cartesian or column_names(frame)


def _check_degrees(points: FloatArray, name: str) -> None:
    if points.shape[1] != 2:
        raise ValueError(
            f"{name} has {points.shape[1]} column(s), but metric='haversine' needs two: latitude, "
            "then longitude."
        )
    for values, word, low, high in (
        (points[:, 0], "latitude", -90, 90),
        (points[:, 1], "longitude", -180, 360),
    ):
        rows = np.flatnonzero((values < low) | (values > high))
        if len(rows):
            raise ValueError(
                f"{name} has {len(rows)} {word}(s) outside {low} to {high} degrees, such as "
                f"{values[rows[0]]:g} at position {rows[0]}. Check that latitude and longitude "
                "are not swapped; give projected coordinates as x and y, with metric='euclidean'."
            )
