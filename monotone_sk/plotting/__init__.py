"""Plots of bounds, as Display classes. Drawing needs matplotlib; importing does not."""

from .confidence import ConfidenceCurveDisplay
from .forest import ForestDisplay
from .heatmap import SearchHeatmapDisplay
from .polyhedron import PolyhedronDisplay
from .sensitivity import SensitivityDisplay
from .spatial import SpatialExperimentDisplay

__all__ = [
    "ConfidenceCurveDisplay",
    "ForestDisplay",
    "PolyhedronDisplay",
    "SearchHeatmapDisplay",
    "SensitivityDisplay",
    "SpatialExperimentDisplay",
]
