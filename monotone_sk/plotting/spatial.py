"""Maps of who was treated, who had the outcome, and whom treatment reached."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, FloatArray
from ..bounds import direction_of, read_for, view_for
from ..bounds.spillover import SpilloverBound
from ..inputs.graph import read_graph
from .canvas import BLUE, GREY, ORANGE, literal, panels, require_matplotlib
from .fits import chosen_bound, dropped_arguments, warn_of_dropped
from .smoothing import smoothed

_MAP_AREA = 40_000
"""About the area of one map, in square points."""
_MARKED_AREA = 2000
"""On a fine grid, a few marked units are drawn larger than their cells, with about this area."""


@dataclass(kw_only=True, eq=False, repr=False)
class SpatialExperimentDisplay:
    """Three maps: the treated units, the outcomes, and the exposure that a bound's test uses.

    Create one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    locations : array-like of shape (n_units, 2)
        Across, then up: x and y, or longitude and latitude.
    treated, outcomes : array-like of shape (n_units,)
        0/1.
    exposure : array-like of shape (n_units,)
        Numbers from 0 to 1 are shaded. Of booleans, the true ones are marked.
    exposure_label : str, default="Exposure"
        The title of the third map.
    geographic : bool, default=False
        Whether ``locations`` are in degrees.
    n_missing : int, default=0
        How many outcomes are missing, for the title of the second map.

    Attributes
    ----------
    maps_ : list of three matplotlib artists
        A QuadMesh each if the units fill a grid, and otherwise a PathCollection.
    marks_ : list of three PathCollection or None
        Where a fine grid has few marked units, the larger dots drawn over them.
    colorbar_ : matplotlib Colorbar or None
    axes_ : list of three matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from monotone_sk import ExposureBound
    >>> from monotone_sk.plotting import SpatialExperimentDisplay
    >>> plots = np.indices((20, 20)).reshape(2, -1).T
    >>> sprayed, clean = (plots % 5 == 2).all(axis=1), (plots % 5 >= 2).all(axis=1)
    >>> maps = SpatialExperimentDisplay.from_estimator(ExposureBound(), sprayed, clean, plots)
    >>> maps.axes_[2].get_title()
    'Unexposed: 320 of 400'
    """

    locations: Any
    treated: Any
    outcomes: Any
    exposure: Any
    exposure_label: str = "Exposure"
    geographic: bool = False
    n_missing: int = 0

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        Y: Any,
        graph: Any = None,
        *,
        locations: Any = None,
        ax: Any = None,
        **fit_params: Any,
    ) -> SpatialExperimentDisplay:
        """Draw an experiment as a bound sees it.

        For `SpilloverBound` the third map is the smoothed treatment XᵀK. For `ExposureBound` it
        marks the unexposed units. With ``counterfactual="treatment"`` the arms change places: it
        is (1 − X)ᵀK, or the units whose whole neighbourhood is treated.

        Parameters
        ----------
        estimator : SpilloverBound, ExposureBound or fitted BoundSearch
            Only the settings are used: of a search, those that it chose.
        X, Y, graph
            As for ``fit``. A unit with no outcome is left out under ``missing="unaffected"``, and
            unmarked under ``"worst"``.
        locations : array-like, DataFrame or Network, optional
            Where to draw each unit, in any form of coordinates that ``graph`` takes. Needed
            unless ``graph`` itself has one or two coordinates.
        ax : matplotlib Axes, or three of them, optional
            Where to draw; a single one is divided. By default, a new figure.
        **fit_params
            The other arguments of ``fit``. Of these, only ``subgroup`` changes the maps.
        """
        require_matplotlib()
        bound = chosen_bound(estimator, cls.__name__)
        swapped = direction_of(bound).swaps_arms
        experiment = read_for(bound, X, Y, graph=graph, **fit_params)
        if experiment.network is None:
            raise ValueError("graph is None, but the maps need it, even with d_max=0. Pass graph=.")
        places, n_missing = experiment.network, experiment.n_missing
        if locations is not None:
            try:
                places = read_graph(locations, X, Y, experiment.n_units, experiment.ids)
            except ValueError as error:
                raise ValueError(f"locations is read as a graph would be, and: {error}") from None
        geographic = places.metric == "haversine"
        points = _on_the_page(places.coordinates, geographic, locations is not None)
        warn_of_dropped(dropped_arguments(estimator, experiment) & {"subgroup"}, stacklevel=3)
        if not isinstance(rows := view_for(bound, experiment)[1], slice):
            experiment, points = experiment.among(np.flatnonzero(rows)), points[rows]

        network, assigned = experiment.network, experiment.treated != swapped
        assert network is not None
        exposure: Array
        if isinstance(bound, SpilloverBound):
            exposure = smoothed(
                network, assigned, float(bound.sigma_K), bound.d_max, bound.max_memory_gb
            )
            label = f"Smoothed exposure to {'the untreated' if swapped else 'treatment'}"
        else:
            exposure = smoothed(network, assigned, np.inf, bound.d_max, bound.max_memory_gb) == 0
            label = "Fully exposed" if swapped else "Unexposed"
        display = cls(
            locations=points,
            treated=experiment.treated.copy(),
            outcomes=experiment.outcomes.copy(),
            exposure=exposure,
            exposure_label=label,
            geographic=geographic,
            n_missing=n_missing,
        )
        return display.plot(ax)

    def plot(self, ax: Any = None) -> SpatialExperimentDisplay:
        """Draw the maps. ``ax`` is as for `from_estimator`."""
        self.axes_ = panels(ax, 3, (11, 3.9))
        from matplotlib.colors import LinearSegmentedColormap

        points = np.asarray(self.locations, dtype=float)
        layers = [
            (np.asarray(self.treated, dtype=bool), "Treated", ORANGE),
            (np.asarray(self.outcomes, dtype=bool), "Outcome is 1", "black"),
            (np.asarray(self.exposure), self.exposure_label, BLUE),
        ]
        grid = _as_grid(points)
        self.maps_, self.marks_, self.colorbar_ = [], [], None
        for ax, (values, title, colour) in zip(self.axes_, layers, strict=True):
            flags = values.dtype == bool
            shades = [GREY, colour] if flags else [GREY, colour, "black"]
            # A few isolated units would otherwise take up the whole scale.
            top = 1 if flags or not values.any() else np.quantile(values[values > 0], 0.99)
            colours = {
                "cmap": LinearSegmentedColormap.from_list("", shades),
                "vmin": 0,
                "vmax": top,
            }
            self.maps_.append(_draw(ax, points, grid, values.astype(float), colours))
            marks = None
            if not flags:
                bar = ax.inset_axes((1.03, 0, 0.04, 1))
                extend = "max" if values.max() > top else "neither"
                self.colorbar_ = ax.figure.colorbar(self.maps_[-1], cax=bar, extend=extend)
            else:
                n_marked = int(np.count_nonzero(values))
                title = f"{title}: {n_marked:,} of {len(values):,}"
                if self.n_missing and ax is self.axes_[1]:
                    title += f" ({self.n_missing:,} missing)"
                size = min(12, _MARKED_AREA / max(n_marked, 1))
                if grid is not None and size * len(values) > _MAP_AREA:
                    marks = ax.scatter(*points[values].T, s=size, color=colour, linewidths=0)
            self.marks_.append(marks)
            ax.set_title(literal(title), fontsize="medium")
            self._frame(ax, points, first=ax is self.axes_[0])
        self.figure_ = ax.figure
        return self

    def _frame(self, ax: Any, points: FloatArray, first: bool) -> None:
        across, up = ("Longitude", "Latitude") if self.geographic else ("x", "y")
        ax.set_xlabel(across)
        ax.ticklabel_format(useOffset=False)
        ax.locator_params(nbins=4)
        if first:
            ax.set_ylabel(up)
        # A degree of longitude shrinks toward the poles.
        aspect = 1 / max(np.cos(np.radians(points[:, 1].mean())), 0.05) if self.geographic else 1
        width, height = np.ptp(points, axis=0) * (1, aspect)
        if 0 < width <= 10 * height <= 100 * width:
            ax.set_aspect(aspect)
        elif height == 0:
            ax.set_yticks(points[:1, 1])


def _on_the_page(coordinates: FloatArray | None, geographic: bool, given: bool) -> FloatArray:
    """Each unit's place across the page, and up it."""
    if coordinates is None or coordinates.shape[1] > 2:
        has = "no" if coordinates is None else coordinates.shape[1]
        raise ValueError(
            f"{'locations' if given else 'graph'} has {has} coordinates, but a map needs one or "
            "two. Pass locations= with a row for each unit: an array with two columns, or a "
            "DataFrame with x and y, or lat and lon."
        )
    if not geographic:
        return np.pad(coordinates, ((0, 0), (0, 2 - coordinates.shape[1])))
    latitude, longitude = coordinates.T
    # Cut the globe where it does not part the units, such as away from the date line.
    cuts = (longitude, longitude % 360, (longitude + 180) % 360 - 180)
    return np.column_stack([min(cuts, key=lambda cut: round(np.ptp(cut), 6)), latitude])


def _as_grid(points: FloatArray) -> tuple[Array, Array, Array] | None:
    """The x and y of an evenly spaced grid that the points fill, and the unit in each cell."""
    (x, column), (y, row) = (np.unique(axis, return_inverse=True) for axis in points.T)
    if min(len(x), len(y)) < 2 or len(x) * len(y) != len(points):
        return None
    units = np.full((len(y), len(x)), -1)
    units[row, column] = np.arange(len(points))
    even = all(np.allclose(np.diff(axis), axis[1] - axis[0], atol=0) for axis in (x, y))
    return (x, y, units) if even and units.min() == 0 else None


def _draw(ax: Any, points: FloatArray, grid: Any, values: Array, colours: dict[str, Any]) -> Any:
    if grid is not None:
        x, y, units = grid
        return ax.pcolormesh(x, y, values[units], shading="nearest", rasterized=True, **colours)
    order = np.argsort(values, kind="stable")  # The marked units go on top.
    size = np.clip(0.5 * _MAP_AREA / len(values), 1, 40)
    return ax.scatter(
        *points[order].T,
        c=values[order],
        s=size,
        linewidths=0,
        rasterized=len(values) > 10_000,
        **colours,
    )
