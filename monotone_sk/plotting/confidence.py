"""The bound against the confidence level."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from ..exceptions import ApproximationWarning
from ..parallel import check_parallel, run_in_order
from ..parameters import read_list
from ..refits import alpha_of, check_estimator
from .canvas import label_curve, literal, panels, quantity, require_matplotlib
from .fits import refitter, split_keywords

_LEVELS = (0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999)


@dataclass(kw_only=True, eq=False, repr=False)
class ConfidenceCurveDisplay:
    """The lower bound at several confidence levels.

    Create one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    confidence_levels : array-like of shape (n_levels,)
        Each is 1 − alpha.
    lower_bounds : array-like of shape (n_levels,)
        The bound at each level.
    doubtful : array-like of shape (n_levels,), optional
        Whether the fit at each level gave an `ApproximationWarning`. Such points are hollow.
    name : str, optional
        The curve's entry in the legend.
    effect_label : str, default="effect"
        What the bounds measure, for the vertical axis.

    Attributes
    ----------
    line_ : matplotlib Line2D
    doubtful_points_ : matplotlib Line2D or None
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> from monotone_sk import HypergeometricBound
    >>> from monotone_sk.plotting import ConfidenceCurveDisplay
    >>> called, voted = [1] * 100 + [0] * 100, [1] * 60 + [0] * 110 + [1] * 30
    >>> ConfidenceCurveDisplay.from_estimator(HypergeometricBound(), called, voted).lower_bounds
    array([28, 26, 24, 21, 18, 16, 14, 12,  8])
    """

    confidence_levels: Any
    lower_bounds: Any
    doubtful: Any = None
    name: str | None = None
    effect_label: str = "effect"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        Y: Any,
        graph: Any = None,
        *,
        confidence_levels: Any = None,
        name: str | None = None,
        ax: Any = None,
        n_jobs: int | None = None,
        progress: bool = False,
        **fit_params: Any,
    ) -> ConfidenceCurveDisplay:
        """Fit a copy of the estimator at each level, and draw the curve.

        The warnings given are those of the level nearest to the estimator's own.

        Parameters
        ----------
        estimator : bound, AverageEffectBound, IndirectEffectBound or BoundSearch
            Fitted or not; it is left unchanged. A search is run again at each level.
        X, Y, graph
            As for ``fit``.
        confidence_levels : array-like, optional
            Numbers between 0.5 and 1. By default, nine from 0.6 to 0.999 and the estimator's own.
        name : str, optional
            The curve's entry in the legend. By default, the estimator's class.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        n_jobs, progress
            How many fits to run at once, and whether to show a progress bar, as for `BoundSearch`.
        **fit_params
            The other arguments of ``fit``. Properties of a matplotlib line, such as ``color``, go
            to the curve.
        """
        require_matplotlib()
        check_estimator(estimator)
        check_parallel(n_jobs, progress)
        fit_params, line_kwargs = split_keywords(estimator, fit_params)
        own = _complement(alpha_of(estimator))
        levels = _read_levels(confidence_levels, own)
        refit = refitter(estimator, X, Y, graph=graph, **fit_params)
        tasks = [({"alpha": _complement(level)},) for level in levels]
        fits = run_in_order(refit, tasks, n_jobs, progress, cls.__name__)
        summaries, warned = zip(*fits, strict=True)
        for warning in warned[np.argmin(np.abs(np.subtract(levels, own)))]:
            warnings.warn(warning, stacklevel=2)
        display = cls(
            confidence_levels=np.array(levels),
            lower_bounds=np.array([summary.lower_bound for summary in summaries]),
            doubtful=np.array(
                [any(isinstance(w, ApproximationWarning) for w in given) for given in warned]
            ),
            name=type(estimator).__name__ if name is None else name,
            effect_label=quantity(summaries[0]),
        )
        return display.plot(ax, **line_kwargs)

    def plot(
        self, ax: Any = None, *, name: str | None = None, **line_kwargs: Any
    ) -> ConfidenceCurveDisplay:
        """Draw the curve, as `from_estimator` does. ``line_kwargs`` go to the matplotlib line."""
        (ax,) = panels(ax, 1, (6.4, 4))
        from matplotlib import ticker

        levels, bounds = np.asarray(self.confidence_levels), np.asarray(self.lower_bounds)
        name = self.name if name is None else name
        style = {"marker": "o"} | ({} if name is None else {"label": literal(name)})
        (self.line_,) = ax.plot(levels, bounds, **style | line_kwargs)
        self.doubtful_points_ = None
        if self.doubtful is not None and np.any(self.doubtful):
            hollow, note = np.asarray(self.doubtful, dtype=bool), "approximation doubtful"
            (self.doubtful_points_,) = ax.plot(
                levels[hollow],
                bounds[hollow],
                "o",
                color=self.line_.get_color(),
                markerfacecolor="white",
                label=None if note in ax.get_legend_handles_labels()[1] else note,
            )

        # Equal steps on a logit scale cost about equal amounts of the bound.
        ax.set_xscale("logit")
        ticks = [0.6, 0.8, 0.9, 0.95, *(1 - 10.0 ** -np.arange(2, 13))]
        ax.xaxis.set_major_locator(ticker.FixedLocator(ticks))
        ax.xaxis.set_major_formatter(lambda level, _: f"{100 * level:.12g}%")
        ax.xaxis.set_minor_locator(ticker.NullLocator())
        ax.update_datalim([(levels[0], 0)])
        ax.autoscale_view()
        if np.count_nonzero(np.digitize(ticks, ax.get_xlim()) == 1) < 2:
            ax.xaxis.set_major_locator(ticker.FixedLocator(np.union1d(ticks, levels).tolist()))
        label_curve(ax, "Confidence level", self.effect_label)
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _read_levels(levels: Any, own: float) -> list[float]:
    if levels is None:
        return sorted({*_LEVELS, own} - {1.0})
    advice = "Give a list of shares, such as [0.9, 0.95]."
    return read_list("confidence_levels", levels, low=0.5, high=1, closed="neither", advice=advice)


def _complement(share: float) -> float:
    # In floats, 1 - 0.95 is above 0.05, and an exact test would reject on a tie.
    return float(1 - Decimal(str(share)))
