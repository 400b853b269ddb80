"""The bound against the number of units that the treatment may have harmed."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from ..bounds import bounds_of
from ..parallel import check_parallel, run_in_order
from ..parameters import read_list
from ..refits import check_estimator, with_parameters
from ..results.summary import Summary
from ..results.table import without_figures
from .canvas import label_curve, literal, panels, quantity, require_matplotlib
from .fits import refitter, split_keywords

_MOST_CONFIRMED = 8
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
    units_label : str, default="Units"
        Whom ``max_harmed`` counts, for the horizontal axis.

    Attributes
    ----------
    breakdown_ : int or None
        The most harmed units for which the bound stays positive: with one more it is not. None
        if it is not positive even with nobody harmed.
    line_, zero_line_ : matplotlib Line2D
    breakdown_line_ : matplotlib Line2D or None
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    How many people could the call have put off voting, with its net effect still shown positive?

    >>> from monotone_sk import HypergeometricBound
    >>> from monotone_sk.plotting import SensitivityDisplay
    >>> called, voted = [1] * 100 + [0] * 100, [1] * 60 + [0] * 110 + [1] * 30
    >>> SensitivityDisplay.from_estimator(HypergeometricBound(), called, voted).breakdown_
    8
    """

    max_harmed: Any
    lower_bounds: Any
    breakdown: int | None = None
    name: str | None = None
    effect_label: str = "net effect"
    units_label: str = "Units"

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
        n_jobs: int | None = None,
        progress: bool = False,
        **fit_params: Any,
    ) -> SensitivityDisplay:
        """Fit a copy of the estimator for each number of harmed units, and draw the curve.

        It takes about 16 fits. The warnings given are those of the two with the fewest harmed.

        Parameters
        ----------
        estimator : a bound that has ``max_harmed``, or a wrapper or search of one
            Fitted or not; it is left unchanged, and its own ``max_harmed`` does not apply. A
            search is run again each time.
        X, Y, graph
            As for ``fit``. Amounts need ``max_outcome``.
        max_harmed : array-like of int, optional
            The numbers to draw. By default, about a dozen from 0 to past ``breakdown_``, which
            is searched for in either case.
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
        _check_takes_harm(estimator)
        drawn, advice = None, "Give a list of numbers of units, such as [0, 10, 20]."
        if max_harmed is not None:
            drawn = read_list("max_harmed", max_harmed, low=0, integer=True, advice=advice)
        check_parallel(n_jobs, progress)
        fit_params, line_kwargs = split_keywords(estimator, fit_params)
        refit = refitter(estimator, X, Y, graph=graph, **fit_params)
        with tqdm(desc="breakdown", unit="fit", disable=not progress) as bar:
            fits = {0: refit({"max_harmed": 0})}

            def bound_at(n_harmed: int) -> float:
                if n_harmed not in fits:
                    fits[n_harmed] = refit({"max_harmed": n_harmed})
                    bar.update()
                return fits[n_harmed][0].lower_bound

            n_units = fits[0][0].n_units
            if not fits[0][0].binary:
                bound_at(1)  # This may refuse amounts, before a number that the user never chose.
            breakdown = find_breakdown(bound_at, n_units)
        drawn = drawn or _numbers_around(breakdown)
        # One fit must allow harm, to word the axis.
        left = sorted({*drawn, max(*fits, *drawn, 1)} - set(fits))
        tasks = [({"max_harmed": n_harmed},) for n_harmed in left]
        fits.update(zip(left, run_in_order(refit, tasks, n_jobs, progress, "curve"), strict=True))
        if breakdown is not None and any(bound_at(n) <= 0 for n in drawn if n < breakdown):
            breakdown = find_breakdown(bound_at, n_units, drawn)
        if max_harmed is None and breakdown is not None:
            drawn = sorted({*drawn, breakdown, breakdown + 1})
        # AutoBound runs other tests once harm is allowed, and may then have more to say.
        known = {without_figures(str(warning)) for warning in fits[0][1]}
        more = (w for w in fits[sorted(fits)[1]][1] if without_figures(str(w)) not in known)
        for warning in (*fits[0][1], *more):
            warnings.warn(warning, stacklevel=2)
        display = cls(
            max_harmed=np.array(drawn),
            lower_bounds=np.array([bound_at(n_harmed) for n_harmed in drawn]),
            breakdown=breakdown,
            name=type(estimator).__name__ if name is None else name,
            effect_label=quantity(fits[max(fits)][0]),
            units_label=_counted(fits[0][0]),
        )
        return display.plot(ax, **line_kwargs)

    def plot(
        self, ax: Any = None, *, name: str | None = None, **line_kwargs: Any
    ) -> SensitivityDisplay:
        """Draw the curve, as `from_estimator` does. ``line_kwargs`` go to the matplotlib line."""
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
        xlabel = literal(f"{self.units_label} that may have been harmed (max_harmed)")
        label_curve(ax, xlabel, self.effect_label, legend="upper right")
        self.ax_, self.figure_ = ax, ax.figure
        return self


def find_breakdown(
    bound_at: Callable[[int], float], n_units: int, fitted: Iterable[int] = ()
) -> int | None:
    """The last number of harmed units before the bound is 0 or less; None if it starts so.

    The curve is smooth, so the secant method needs far fewer fits than bisection. A
    solver's slack could make it dip and rise again. So the answer lies below each of ``fitted`` at
    which the bound is not positive, and those just below are tried while the curve is flat.
    """
    known = {n: bound_at(n) for n in (0, *fitted)}
    if not known[0] > 0:
        return None
    widths: list[int] = []
    while True:
        high = min((n for n in known if not known[n] > 0), default=n_units + 1)
        low = max(n for n in known if n < high)
        if high - low > 1:
            widths.append(high - low)
            stalled = len(widths) > 4 and 2 * widths[-1] > widths[-5]
            guess = math.nan if stalled else _secant_root(known)
            if not low < guess <= high + 1:
                guess = (low + high) / 2 if high in known else 2 * low + 1
            n = min(max(round(guess), low + 1), high - 1)
        else:
            below = range(low - 1, max(low - _MOST_CONFIRMED, 0) - 1, -1)
            n = next((n for n in below if n not in known or known[n] > known[low]), 0)
            if n in known:
                return low
        known[n] = bound_at(n)


def _secant_root(known: dict[int, float]) -> float:
    """Where the line through the two bounds nearest to 0 meets it."""
    if len(known) == 1:
        return known[0] / 4  # A harmed unit typically costs about four outcomes.
    a, b = sorted(known, key=lambda n: abs(known[n]))[:2]
    return a - known[a] * (b - a) / (known[b] - known[a]) if known[a] != known[b] else math.nan


def _check_takes_harm(estimator: Any) -> None:
    check_estimator(estimator)
    for bound in bounds_of(estimator):
        if "max_harmed" not in bound.get_params():
            raise ValueError(
                f"SensitivityDisplay varies max_harmed, which {type(bound).__name__} does not "
                "have. Use AutoBound."
            )
    try:
        bounds_of(with_parameters(estimator, max_harmed=1))
    except ValueError as error:
        raise ValueError(f"SensitivityDisplay varies max_harmed, but {error}") from None


def _counted(summary: Summary) -> str:
    """Under ``assumption="untreated"``, only harm to the reference arm counts."""
    arms = {"control": "Untreated units", "treatment": "Treated units"}
    return (
        arms.get(summary.counterfactual, "Units") if summary.assumption == "untreated" else "Units"
    )


def _numbers_around(breakdown: int | None) -> list[int]:
    last = max(1.25 * (breakdown or 0), _N_POINTS - 1)
    return np.rint(np.linspace(0, last, _N_POINTS)).astype(int).tolist()
