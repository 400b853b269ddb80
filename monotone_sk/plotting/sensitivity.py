"""The bound against the number of units that the treatment may have harmed."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from ..bounds import bounds_of, read_for, warnings_of
from ..exceptions import BoundWarning
from ..parameters import check_number
from ..results.summary import Summary
from .breakdown import find_breakdown
from .canvas import literal, panels, quantity, require_matplotlib
from .refits import asking, check_estimator, refitter

_N_POINTS = 11


class SensitivityDisplay:
    """The lower bound on the net effect, against ``max_harmed``.

    Create one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    max_harmed : array-like of shape (n_points,)
        Numbers of units that may have been harmed.
    lower_bounds : array-like of shape (n_points,)
        The bound that allows for each.
    breakdown : int, optional
        The number to mark.
    name : str, optional
        The curve's entry in the legend.
    effect_label : str, default="net effect"
        What the bounds measure, for the vertical axis.

    Attributes
    ----------
    breakdown_ : int or None
        The most harmed units for which the bound stays positive: with one more it is not. None
        if it is not positive even with nobody harmed.
    line_, zero_line_ : matplotlib Line2D
    breakdown_line_ : matplotlib Line2D or None
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        *,
        max_harmed: Any,
        lower_bounds: Any,
        breakdown: int | None = None,
        name: str | None = None,
        effect_label: str = "net effect",
    ) -> None:
        self.max_harmed = max_harmed
        self.lower_bounds = lower_bounds
        self.breakdown = breakdown
        self.name = name
        self.effect_label = effect_label

    @property
    def breakdown_(self) -> int | None:
        return self.breakdown

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        Y: Any,
        graph: Any = None,
        *,
        max_outcome: Any = None,
        strata: Any = None,
        clusters: Any = None,
        probabilities: Any = None,
        covariates: Any = None,
        max_harmed: Any = None,
        name: str | None = None,
        ax: Any = None,
        **line_kwargs: Any,
    ) -> SensitivityDisplay:
        """Fit a copy of the estimator for each number of harmed units, and draw the curve.

        It takes about 30 fits. The warnings given are those with nobody harmed.

        Parameters
        ----------
        estimator : HypergeometricBound, MartingaleBound, or a wrapper or BoundSearch of them
            Fitted or not; it is left unchanged, and its own ``max_harmed`` does not apply. A
            search is run again each time.
        X, Y, graph, max_outcome, strata, clusters, probabilities, covariates
            As for ``fit``. Y must be 0/1.
        max_harmed : array-like of int, optional
            The numbers to draw. By default, about a dozen from 0 to past ``breakdown_``, which
            is searched for in either case.
        name : str, optional
            The curve's entry in the legend. By default, the estimator's class.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        **line_kwargs
            Passed to matplotlib's ``plot``.

        Returns
        -------
        SensitivityDisplay
        """
        require_matplotlib()
        _check_takes_harm(estimator)
        drawn = None if max_harmed is None else _read_numbers(max_harmed)
        experiment = read_for(
            estimator,
            X,
            Y,
            graph=graph,
            max_outcome=max_outcome,
            strata=strata,
            clusters=clusters,
            probabilities=probabilities,
            covariates=covariates,
        )
        refit = refitter(estimator, experiment)
        summaries: dict[int, Summary] = {}
        cautions: list[BoundWarning] = []

        def bound_at(n_harmed: int) -> float:
            if n_harmed not in summaries:
                fitted = refit(max_harmed=n_harmed)
                summaries[n_harmed] = fitted.summary()
                cautions.extend(() if n_harmed else warnings_of(fitted))
            return summaries[n_harmed].lower_bound

        bound_at(1)  # This refuses amounts.
        if drawn is None:
            drawn = _numbers_around(find_breakdown(bound_at, experiment.n_units))
        breakdown = find_breakdown(bound_at, experiment.n_units, drawn)
        if max_harmed is None and breakdown is not None:
            drawn = sorted({*drawn, breakdown, breakdown + 1})
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        display = cls(
            max_harmed=np.array(drawn),
            lower_bounds=np.array([bound_at(n_harmed) for n_harmed in drawn]),
            breakdown=breakdown,
            name=type(estimator).__name__ if name is None else name,
            effect_label=quantity(summaries[1]),
        )
        return display.plot(ax, **line_kwargs)

    def plot(
        self, ax: Any = None, *, name: str | None = None, **line_kwargs: Any
    ) -> SensitivityDisplay:
        """Draw the curve. The parameters are those of `from_estimator`."""
        (ax,) = panels(ax, 1, (6.4, 4))
        name = self.name if name is None else name
        verdict = None
        if self.breakdown is not None:
            verdict = f"positive with up to {self.breakdown:,} harmed"
        elif np.max(self.lower_bounds) <= 0:
            verdict = "never positive"
        label = ": ".join(str(part) for part in (name, verdict) if part)
        style = {"marker": "o", "label": literal(label)}
        (self.line_,) = ax.plot(self.max_harmed, self.lower_bounds, **style | line_kwargs)
        self.zero_line_ = ax.axhline(0, color="black", linewidth=0.8, zorder=1)
        self.breakdown_line_ = None
        if self.breakdown is not None:
            colour = self.line_.get_color()
            self.breakdown_line_ = ax.axvline(self.breakdown, color=colour, linestyle="--")
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel("Units that may have been harmed (max_harmed)")
        ax.set_ylabel(literal(f"Lower bound on {self.effect_label}"))
        ax.grid(True, alpha=0.3)
        if ax.get_legend_handles_labels()[1]:
            ax.legend(loc="upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _check_takes_harm(estimator: Any) -> None:
    check_estimator(estimator)
    for bound in bounds_of(estimator):
        if "max_harmed" not in bound.get_params():
            raise ValueError(
                f"SensitivityDisplay varies max_harmed, which {type(bound).__name__} does not "
                "have. Use MartingaleBound or HypergeometricBound, on 0/1 outcomes."
            )
    try:
        bounds_of(asking(estimator, max_harmed=1))
    except ValueError as error:
        raise ValueError(f"SensitivityDisplay varies max_harmed, but {error}") from None


def _read_numbers(max_harmed: Any) -> list[int]:
    given = np.ravel(np.asarray(max_harmed, dtype=object)).tolist()
    try:
        for number in given or [max_harmed]:
            check_number("max_harmed", number, low=0, integer=True)
    except ValueError as error:
        raise ValueError(f"{error} Give a list of numbers of units, such as [0, 10, 20].") from None
    return sorted(set(map(int, given)))


def _numbers_around(breakdown: int | None) -> list[int]:
    last = max(1.25 * (breakdown or 0), _N_POINTS - 1)
    return np.rint(np.linspace(0, last, _N_POINTS)).astype(int).tolist()
