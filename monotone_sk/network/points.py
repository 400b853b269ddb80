"""Distance between points: a straight line, or a great circle on the Earth."""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from .._typing import FloatArray, IntArray
from .neighbourhoods import Neighbourhoods
from .search import BLOCK_PAIRS, Searcher, Space

EARTH_RADIUS_KM = 6371.0088
_PROBE_STRIDE = 64


def _tree(points: FloatArray) -> cKDTree:
    # Building dominates when few units are asked for, and these settings build fastest.
    return cKDTree(points, leafsize=32, balanced_tree=False, compact_nodes=False)


class Points(Space):
    """Units at coordinates, searched with a k-d tree."""

    symmetric = True

    def __init__(self, coordinates: FloatArray, metric: str) -> None:
        self.coordinates = coordinates
        self.metric = metric
        self.n_units = len(coordinates)

    def searcher(self, d_max: float) -> Searcher:
        points, radius = self._cartesian(), self._radius(d_max)
        tree = _tree(points)
        count = partial(tree.query_ball_point, r=radius, return_length=True)

        def find(units: IntArray, enough: float) -> Neighbourhoods | None:
            centres, reach = points[units], radius
            if enough < self.n_units and count(centres).max() > enough:
                reach = min(radius, tree.query(centres, k=[int(enough) + 1])[0].max() * (1 + 1e-9))
            may_be_large = len(units) > 1 and len(units) * self.n_units > BLOCK_PAIRS
            if may_be_large and count(centres[::_PROBE_STRIDE]).mean() * len(units) > BLOCK_PAIRS:
                return None
            # One centre a leaf lets the search prune as tightly as a query for each would.
            pairs = cKDTree(centres, leafsize=1).sparse_distance_matrix(
                tree, reach, output_type="ndarray"
            )
            distances = self._distance(pairs["v"])
            near = distances <= d_max
            if not near.all():
                pairs, distances = pairs[near], distances[near]
            return Neighbourhoods.from_pairs(
                pairs["i"], pairs["j"], distances, len(units), self.n_units
            )

        return find

    def has_neighbours(self, d_max: float) -> bool:
        points, radius = self._cartesian(), self._radius(d_max)
        tree = _tree(points)
        start, step = 0, 16
        while start < self.n_units:
            chords, _ = tree.query(points[start : start + step], k=[2], distance_upper_bound=radius)
            if np.any(self._distance(chords[np.isfinite(chords)]) <= d_max):
                return True
            start, step = start + step, min(4 * step, BLOCK_PAIRS)
        return False

    def take(self, order: IntArray) -> Points:
        return Points(self.coordinates[order], self.metric)

    def describe(self) -> str:
        if self.metric == "haversine":
            return "latitudes and longitudes, and distances in kilometres"
        return f"{self.coordinates.shape[1]} coordinate(s), and distances in their unit"

    def extent(self) -> tuple[float, float]:
        points = np.unique(self._cartesian(), axis=0)
        if len(points) == 1:
            return 1.0, 0.0
        nearest, _ = _tree(points).query(points, k=[2])
        chords = np.array([np.quantile(nearest, 0.01), np.ptp(points, axis=0).sum()])
        short, longest = self._distance(chords)
        return max(short, 1e-15 * longest), longest

    def _cartesian(self) -> FloatArray:
        """Points whose straight-line distances rise with the true ones."""
        if self.metric == "euclidean":
            return self.coordinates
        latitude, longitude = np.radians(self.coordinates).T
        ring = np.cos(latitude)
        return np.column_stack(
            [ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)]
        )

    def _radius(self, d_max: float) -> float:
        """A straight-line radius just past ``d_max``, so that the tree's rounding drops nothing."""
        if self.metric == "haversine":
            d_max = 2 * float(np.sin(min(d_max / (2 * EARTH_RADIUS_KM), np.pi / 2)))
        # The tree squares its radius, which must neither overflow nor vanish.
        return min(max(d_max * (1 + 1e-9), 1e-150), 1e150)

    def _distance(self, chords: FloatArray) -> FloatArray:
        if self.metric == "euclidean":
            return chords
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))
