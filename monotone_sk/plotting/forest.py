"""A table of bounds, as a forest plot."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..parameters import check_choice
from ..results.markup import one_line
from ..results.table import RATIOS, SCALES, BoundTable, TableRow
from .canvas import BLUE, ORANGE, literal, panels, quantity

_LABEL_WIDTH, _TITLE_WIDTH = 36, 50
_ROW_INCHES, _PANEL_INCHES, _LINE = 0.25, 0.85, 0.7
"""`_LINE` is what each further line of a name adds, in rows."""


@dataclass(kw_only=True, eq=False, repr=False)
class ForestDisplay:
    """A forest plot: each lower bound as a one-sided confidence interval, with its estimate.

    Each outcome has a panel with its own axis, but the lifts or relative effects of outcomes with
    one row each share one. Create it with `from_table`. The parameters are kept as attributes.

    Parameters
    ----------
    table : BoundTable
        What `bound_table` returned.
    column : {"lower_bound", "per_treated", "lift_bound", "relative_bound"}
        The bound to draw, by default the first. The estimates are put on its scale.

    Attributes
    ----------
    intervals_ : list of matplotlib LineCollection
    bound_points_, estimate_points_ : list of matplotlib Line2D
    axes_ : list of matplotlib Axes
        Each of these has an entry for each panel, from the top.
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import pandas as pd
    >>> from monotone_sk import HypergeometricBound, bound_table
    >>> from monotone_sk.plotting import ForestDisplay
    >>> voters = pd.DataFrame({"contact": ["call", "letter", "none"] * 100})
    >>> voters["voted"] = [i % 10 < share for i in range(100) for share in (7, 4, 3)]
    >>> bound = HypergeometricBound()
    >>> table = bound_table(bound, voters, treatment="contact", control="none", outcomes="voted")
    >>> display = ForestDisplay.from_table(table, column="per_treated")
    """

    table: BoundTable
    column: str = "lower_bound"

    @classmethod
    def from_table(
        cls, table: BoundTable, *, column: str = "lower_bound", ax: Any = None
    ) -> ForestDisplay:
        """Draw a table. Nothing is fitted again.

        Parameters
        ----------
        table, column
            As for the class.
        ax : matplotlib Axes, or one for each panel, optional
            Where to draw; a single one is divided. By default, a new figure.
        """
        return cls(table=table, column=column).plot(ax)

    def plot(self, ax: Any = None) -> ForestDisplay:
        """Draw the panels. ``ax`` is as for `from_table`."""
        parts = self._parts()
        labels = [[self._label(row, title) for row in rows] for (title, _), rows in parts.items()]
        heights = [np.array([1 + _LINE * text.count("\n") for text in each]) for each in labels]
        spans = [each.sum() + 0.4 for each in heights]
        n_lines = sum("".join(texts).count("\n") for texts in parts)
        inches = _ROW_INCHES * (sum(spans) + _LINE * n_lines) + _PANEL_INCHES * len(parts) + 0.5
        self.axes_ = panels(ax, len(parts), (8, inches), heights=spans)
        self.intervals_: list[Any] = []
        self.bound_points_: list[Any] = []
        self.estimate_points_: list[Any] = []
        for ax, ((title, axis), rows), names, height in zip(
            self.axes_, parts.items(), labels, heights, strict=True
        ):
            y = np.cumsum(height) - height / 2
            self._draw(ax, rows, y)
            ax.set_ylim(height.sum() + 0.2, -0.2)
            ax.set_yticks(y, map(literal, names))
            for row, label in zip(rows, ax.get_yticklabels(), strict=True):
                if self.table.by is not None and row.group == self.table.rows[0].group:
                    label.set_fontweight("bold")
            ax.set_title(literal(title), loc="left", fontsize="medium", fontweight="bold")
            ax.set_xlabel(literal(axis))
        keys = {f"lower bound: {self.table.confidence}": self.bound_points_[0]}
        if any(np.isfinite(points.get_xdata()).any() for points in self.estimate_points_):
            keys["estimate"] = self.estimate_points_[0]
        if any(row.summary and row.messages for row in self.table.rows):
            keys["† see the table's warnings"] = ax.plot([], [], linestyle="")[0]
        below = {"loc": "upper right", "bbox_to_anchor": (1, 0), "borderaxespad": 0}
        legend = ax.legend(keys.values(), keys, ncols=2, fontsize="small", frameon=False, **below)
        legend.set_bbox_to_anchor((1, 0), _shifted_down(ax, 40 + 12 * axis.count("\n")))
        self.figure_ = ax.figure
        return self

    def _parts(self) -> dict[tuple[str, str], list[TableRow]]:
        """The rows of each panel, by its title and the label of its axis."""
        if not isinstance(self.table, BoundTable):
            raise ValueError(
                f"table is a {type(self.table).__name__}, but must be what bound_table returns."
            )
        check_choice("column", self.column, SCALES)
        if all(np.isnan(getattr(row, self.column)) for row in self.table.rows):
            raise ValueError(f'No row of the table has a {self.column}. Use column="lower_bound".')
        axes = {row.outcome: self._axis(row.summary) for row in self.table.rows if row.summary}
        parts: dict[tuple[str, str], list[TableRow]] = {}
        for row in self.table.rows:
            shared = self.column in RATIOS and len(axes) == len(self.table)
            title = "" if shared else textwrap.fill(one_line(row.outcome), _TITLE_WIDTH)
            parts.setdefault((title, axes.get(row.outcome, "")), []).append(row)
        return parts

    def _axis(self, summary: Any) -> str:
        label = quantity(summary).replace("\n", " ").capitalize()
        nobody = summary.counterfactual == "control"
        incomplete = any(row.summary and row.summary.n_missing for row in self.table.rows)
        known = ",\namong the units with an outcome" * incomplete
        if self.column == "lift_bound":
            return f"Lift: {label.lower()}, relative to the mean with nobody treated{known}"
        if self.column == "relative_bound":
            return f"{label}, relative to {'nobody' if nobody else 'everybody'} treated{known}"
        per = f", per {'' if nobody else 'un'}treated unit"
        return label + per * (self.column == "per_treated")

    def _label(self, row: TableRow, title: str) -> str:
        """A group's row stands under its arm's, and does not repeat that name."""
        first = next(each for each in self.table.rows if each.outcome == row.outcome)
        if row.group != first.group:
            parts = [row.label or f"{self.table.by}: {row.group}"]
        else:
            parts = [row.outcome] * (not title) + [row.arm] * (self.table.control is not None)
            parts += [row.group] * (row.in_subgroup or (not parts and self.table.by is not None))
        return textwrap.fill(one_line(", ".join(parts)), _LABEL_WIDTH)

    def _draw(self, ax: Any, rows: list[TableRow], y: Any) -> None:
        from matplotlib import ticker

        bounds = np.array([getattr(row, self.column) for row in rows])
        estimates = np.array([row.estimate_as(self.column) for row in rows])
        shown = np.r_[0, bounds, estimates]
        low, high = np.nanmin(shown), np.nanmax(shown)
        width = high - low or 1
        end, drawn = low + 1.12 * width, np.isfinite(bounds)
        ax.axvline(0, color="black", linewidth=0.8)
        self.intervals_.append(ax.hlines(y[drawn], bounds[drawn], end, color=BLUE))
        ax.plot(np.full(drawn.sum(), end), y[drawn], ">", color=BLUE, markersize=5)
        self.bound_points_ += ax.plot(bounds, y, "|", color=BLUE, markersize=10, markeredgewidth=2)
        self.estimate_points_ += ax.plot(estimates, y, "o", color=ORANGE, markersize=5)
        ax.set_xlim(low - 0.04 * width, end + 0.03 * width)
        ax.locator_params(axis="x", nbins=5 if width < 1e5 else 3)
        percent = self.column in RATIOS
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1) if percent else "{x:,.10g}")
        for row, height, has_bound in zip(rows, y, drawn, strict=True):
            text = f"≥ {row.written(self.column)}".replace("-", "−") if has_bound else "undefined"
            text = text + " †" * bool(row.messages) if row.summary else "not fitted"
            ax.text(1.01, height, text, transform=ax.get_yaxis_transform(), va="center")
        ax.tick_params(axis="y", length=0)
        ax.spines[["top", "right", "left"]].set_visible(False)
        ax.grid(True, axis="x", alpha=0.3)


def _shifted_down(ax: Any, points: float) -> Any:
    from matplotlib.transforms import ScaledTranslation

    return ax.transAxes + ScaledTranslation(0, -points / 72, ax.figure.dpi_scale_trans)
