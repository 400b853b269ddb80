"""The polyhedron P_Λ, and where the test accepts."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import FloatArray
from ..bounds import geometry_of_fit
from ..solvers.cuts.geometry import Geometry
from .canvas import BLUE, GREY, ORANGE, literal, panels, quantity, require_matplotlib
from .fits import chosen_bound

_N_POINTS = 200
_N_HALVINGS = 32
_POLYHEDRON = {"facecolor": GREY, "edgecolor": "dimgrey", "label": "the polyhedron"}
_ACCEPTED = {"color": BLUE, "alpha": 0.35}
_WORST = {"marker": "o", "linestyle": "", "color": ORANGE, "label": "worst case found"}
_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5}


@dataclass(kw_only=True, eq=False, repr=False)
class PolyhedronDisplay:
    """How a bound was certified: the polyhedron P_Λ against the test's acceptance region.

    Each counterfactual θ is a point with three coordinates: the effect that it implies, the excess
    of the statistic over its mean, and the statistic's variance. P_Λ contains all these points.
    The left panel looks along the variance. The right one is the slice at the bound.

    Create one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    effects : array-like of shape (n_slices,)
        The effects at which P_Λ was sliced.
    excess_range, accepted_range : array-like of shape (n_slices, 2)
        The least and greatest excess in each slice, and in its accepted part (NaN if none).
    section : array-like of shape (n_points, 2)
        The slice at the bound, as rows of (greatest variance, excess). It reaches down to 0.
    threshold : array-like of shape (n_points, 2)
        The edge of the acceptance region there, as rows of (variance, greatest accepted excess).
    observed, worst_case : array-like of shape (3,)
        The effect, excess and variance of θ = Y, and of the least favourable accepted θ found.
    lower_bound : int
        The bound.
    n_directions : int
        The size of Λ.
    effect_label : str, default="effect"
        What the effect measures, for the horizontal axis.

    Attributes
    ----------
    shadow_, accepted_, bound_line_, observed_point_, worst_point_ : matplotlib artists
        The left panel.
    section_, acceptance_, threshold_line_, section_point_ : matplotlib artists
        The right panel. The last is None if the worst case found lies in another slice.
    axes_ : list of two matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from monotone_sk import SpilloverBound
    >>> from monotone_sk.plotting import PolyhedronDisplay
    >>> place = np.arange(500)
    >>> bound = SpilloverBound().fit(place % 50 == 1, place % 50 <= 2, graph=place[:, None])
    >>> PolyhedronDisplay.from_estimator(bound).lower_bound
    24
    """

    effects: Any
    excess_range: Any
    accepted_range: Any
    section: Any
    threshold: Any
    observed: Any
    worst_case: Any
    lower_bound: int
    n_directions: int
    effect_label: str = "effect"

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> PolyhedronDisplay:
        """Draw what a fitted bound found. Nothing is fitted again.

        Parameters
        ----------
        estimator : SpilloverBound, ExposureBound or BoundSearch
            Fitted. Of a search, the best candidate is shown, at the corrected level.
        ax : matplotlib Axes, or two of them, optional
            Where to draw; a single one is divided. By default, a new figure.
        """
        require_matplotlib()
        bound: Any = chosen_bound(estimator, cls.__name__)
        geometry = geometry_of_fit(bound)
        low, high = geometry.shadow()
        high = np.maximum(low, high)  # A slice with one θ may be inverted by rounding.
        accepted = _accepted_range(geometry, low, high)

        at_bound = np.searchsorted(geometry.counts, [geometry.bound])
        # The accepted corner may be a tiny part of the slice, so it has points of its own.
        first, last = np.fmax(accepted[at_bound[0]], low[at_bound])
        steps = np.linspace(0, 1, _N_POINTS)
        whole = low[at_bound] + steps**2 * (high - low)[at_bound]
        excess = np.union1d(whole, first + steps * (last - first))
        ceiling = geometry.ceiling(at_bound, excess)
        in_view = min(1.2 * ceiling.max(), 2.5 * ceiling[excess <= last].max(initial=0) or np.inf)
        variance = steps**2 * (in_view or 1)

        n_free = geometry.counts[-1]
        observed, worst_case = (
            np.r_[n_free - point[0], point[1:]]
            for point in (geometry.observed, geometry.worst_case)
        )
        display = cls(
            effects=n_free - geometry.counts[::-1],
            excess_range=np.c_[low, high][::-1],
            accepted_range=accepted[::-1],
            section=np.c_[ceiling, excess],
            threshold=np.c_[variance, geometry.limit(at_bound, variance)],
            observed=observed,
            worst_case=worst_case,
            lower_bound=bound.lower_bound_,
            n_directions=len(geometry.faces),
            effect_label=quantity(bound.summary()),
        )
        return display.plot(ax)

    def plot(self, ax: Any = None) -> PolyhedronDisplay:
        """Draw both panels. ``ax`` is as for `from_estimator`."""
        self.axes_ = panels(ax, 2, (10, 4.4))
        self._plot_shadow(self.axes_[0])
        self._plot_section(self.axes_[1])
        for each in self.axes_:
            each.set_ylabel("Excess over the mean")
            each.legend(fontsize="small", ncols=3, frameon=False, **_BELOW)
        self.figure_ = self.axes_[0].figure
        return self

    def _plot_shadow(self, ax: Any) -> None:
        effects = self.effects
        self.shadow_ = ax.fill_between(effects, *np.transpose(self.excess_range), **_POLYHEDRON)
        self.accepted_ = ax.fill_between(
            effects, *np.transpose(self.accepted_range), **_ACCEPTED, label="its accepted part"
        )
        self.bound_line_ = ax.axvline(
            self.lower_bound, color=ORANGE, linestyle="--", label=f"bound: {self.lower_bound:,}"
        )
        (self.observed_point_,) = ax.plot(*self.observed[:2], "ks", label="no effect (θ = Y)")
        (self.worst_point_,) = ax.plot(*self.worst_case[:2], **_WORST)
        last = max(np.max(effects), 1)
        ax.set_xlim(-0.04 * last, 1.04 * last)
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel(literal(f"Hypothesis: {self.effect_label}"))
        faces = f"{self.n_directions:,} direction{'s' * (self.n_directions != 1)}"
        ax.set_title(f"All hypotheses ({faces if self.n_directions else 'no min-cut needed'})")

    def _plot_section(self, ax: Any) -> None:
        (ceiling, excess), (variance, limit) = map(np.transpose, (self.section, self.threshold))
        self.section_ = ax.fill_betweenx(excess, 0, ceiling, **_POLYHEDRON)
        # Far above the threshold nothing is decided, so that part is left out of view.
        low, high = min(excess[0], 0), max(1.5 * limit[-1], excess[0])
        margin = 0.08 * (high - low) or 1
        self.acceptance_ = ax.fill_between(
            variance, low - margin, limit, **_ACCEPTED, label="the test accepts"
        )
        (self.threshold_line_,) = ax.plot(variance, limit, color=BLUE)
        self.section_point_ = None
        if self.worst_case[0] == self.lower_bound:
            (self.section_point_,) = ax.plot(self.worst_case[2], self.worst_case[1], **_WORST)
        ax.set_xlim(0, variance[-1])
        ax.set_ylim(low - margin, high + margin)
        ax.set_xlabel("Variance of the statistic")
        ax.set_title(f"The slice at the bound, {self.lower_bound:,}")


def _accepted_range(geometry: Geometry, low: FloatArray, high: FloatArray) -> FloatArray:
    """The range of T over the accepted points of each slice, or NaN if it has none.

    The margin of acceptance is concave in T. Its peak is found first, because a grid would step
    over the tip of the region, which is where the bound lies.
    """
    slices = np.arange(len(low))
    tolerance = 1e-9 * (1 + np.abs(geometry.excess_range).max())

    def margin(excess: FloatArray) -> FloatArray:
        return geometry.limit(slices, geometry.ceiling(slices, excess)) - excess + tolerance

    step = tolerance / 100
    peak = _last(lambda t: margin(t + step) > margin(t), low, high)
    ends = np.column_stack([_last(lambda t: margin(t) >= 0, peak, end) for end in (low, high)])
    ends[margin(peak) < 0] = np.nan
    return ends


def _last(holds: Callable[[FloatArray], Any], start: FloatArray, stop: FloatArray) -> FloatArray:
    """By bisection, the last point from ``start`` toward ``stop`` at which a condition holds."""
    for _ in range(_N_HALVINGS):
        middle = (start + stop) / 2
        passed = holds(middle)
        start, stop = np.where(passed, middle, start), np.where(passed, stop, middle)
    return start
