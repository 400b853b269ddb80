"""The bound against the number of units that the treatment may have harmed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from ..bounds import bounds_of
from ..parameters import check_number
from ..refits import check_estimator, with_parameters
from .canvas import label_curve, literal, panels, quantity, require_matplotlib
from .fits import refitter, split_keywords

N_CONFIRMED = 8
_N_POINTS = 11


@dataclass(kw_only=True, eq=False, repr=False)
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

    max_harmed: Any
    lower_bounds: Any
    breakdown: int | None = None
    name: str | None = None
    effect_label: str = "net effect"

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
        max_harmed: Any = None,
        name: str | None = None,
        ax: Any = None,
        **fit_params: Any,
    ) -> SensitivityDisplay:
        """Fit a copy of the estimator for each number of harmed units, and draw the curve.

        It takes about 30 fits. The warnings given are those with nobody harmed.

        Parameters
        ----------
        estimator : HypergeometricBound, MartingaleBound, or a wrapper or BoundSearch of them
            Fitted or not; it is left unchanged, and its own ``max_harmed`` does not apply. A
            search is run again each time.
        X, Y, graph
            As for ``fit``. Y must be 0/1.
        max_harmed : array-like of int, optional
            The numbers to draw. By default, about a dozen from 0 to past ``breakdown_``, which
            is searched for in either case.
        name : str, optional
            The curve's entry in the legend. By default, the estimator's class.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        **fit_params
            The other arguments of ``fit``. Properties of a matplotlib line, such as ``color``, go
            to the curve.
        """
        require_matplotlib()
        _check_takes_harm(estimator)
        drawn = None if max_harmed is None else _read_numbers(max_harmed)
        fit_params, line_kwargs = split_keywords(estimator, fit_params)
        refit = refitter(estimator, X, Y, graph=graph, **fit_params)
        fit_at = cache(lambda n_harmed: refit({"max_harmed": n_harmed}))

        def bound_at(n_harmed: int) -> float:
            return fit_at(n_harmed)[0].lower_bound

        summary = fit_at(1)[0]  # This refuses amounts.
        if drawn is None:
            drawn = _numbers_around(find_breakdown(bound_at, summary.n_units))
        breakdown = find_breakdown(bound_at, summary.n_units, drawn)
        if max_harmed is None and breakdown is not None:
            drawn = sorted({*drawn, breakdown, breakdown + 1})
        for warning in fit_at(0)[1]:
            warnings.warn(warning, stacklevel=2)
        display = cls(
            max_harmed=np.array(drawn),
            lower_bounds=np.array([bound_at(n_harmed) for n_harmed in drawn]),
            breakdown=breakdown,
            name=type(estimator).__name__ if name is None else name,
            effect_label=quantity(summary),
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
        xlabel = "Units that may have been harmed (max_harmed)"
        label_curve(ax, xlabel, self.effect_label, legend="upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def find_breakdown(
    bound_at: Callable[[int], float], n_units: int, fitted: Iterable[int] = ()
) -> int | None:
    """The last number of harmed units before the bound is 0 or less; None if it starts so.

    A solver's slack can make the bound rise again, and bisection may then find a later crossing.
    So the answer also lies below each of ``fitted`` at which the bound is not positive, and the
    bound is positive at the `N_CONFIRMED` numbers below it. ``bound_at`` should be cached.
    """
    if not bound_at(0) > 0:
        return None
    low, high = 0, min(max(math.ceil(bound_at(0)), 1), n_units)
    while high < n_units and bound_at(high) > 0:
        low, high = high, min(2 * high, n_units)
    if bound_at(high) > 0:
        low, high = n_units, n_units + 1
    fitted = list(fitted)
    while True:
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if bound_at(middle) > 0 else (low, middle)
        below = sorted({*range(max(low - N_CONFIRMED, 0), low), *(n for n in fitted if n < low)})
        dip = next((n for n in below if not bound_at(n) > 0), None)
        if dip is None:
            return low
        low, high = 0, dip


def _check_takes_harm(estimator: Any) -> None:
    check_estimator(estimator)
    for bound in bounds_of(estimator):
        if "max_harmed" not in bound.get_params():
            raise ValueError(
                f"SensitivityDisplay varies max_harmed, which {type(bound).__name__} does not "
                "have. Use MartingaleBound or HypergeometricBound, on 0/1 outcomes."
            )
    try:
        bounds_of(with_parameters(estimator, max_harmed=1))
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
