"""The bounds of a search's candidates, as a table of colours."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_FLOOR
from numbers import Real
from typing import Any

import joblib
import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._typing import IntArray
from ..model_selection import BoundSearch
from ..results.summary import write_number
from .canvas import ORANGE, literal, panels, quantity, require_matplotlib

_UNSET = "–"
_MOST_ANNOTATED = 200


@dataclass(kw_only=True, eq=False, repr=False)
class SearchHeatmapDisplay:
    """The bound of every candidate in a search, with the best one outlined.

    Create one with `from_estimator`. The parameters are kept as attributes.

    Parameters
    ----------
    scores : array-like of shape (n_rows, n_columns)
        NaN where there is no candidate, or its fit failed.
    row_labels, column_labels : sequence of str
        The settings of each row and column.
    row_name, column_name : str, default=""
        The parameters that the rows and columns vary.
    corrected : bool, default=False
        Whether the scores allow for the choice among them. If not, the title says so.
    effect_label : str, default="effect"
        What the bounds measure, for the colour bar.
    best : tuple of (row, column), optional
        The cell to outline.

    Attributes
    ----------
    im_ : matplotlib AxesImage
    text_ : ndarray of shape (n_rows, n_columns)
        The matplotlib Text in each cell, or None.
    outline_ : matplotlib Rectangle or None
    colorbar_ : matplotlib Colorbar
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure

    Examples
    --------
    >>> import numpy as np
    >>> from monotone_sk import BoundSearch, SpilloverBound
    >>> from monotone_sk.plotting import SearchHeatmapDisplay
    >>> place = np.arange(500)
    >>> search = BoundSearch(SpilloverBound(), {"sigma_K": [1, 2, 4], "d_max": [1, 2]})
    >>> search = search.fit(place % 50 == 1, place % 50 <= 2, graph=place[:, None])
    >>> SearchHeatmapDisplay.from_estimator(search).scores.shape
    (2, 3)
    """

    scores: Any
    row_labels: Sequence[str]
    column_labels: Sequence[str]
    row_name: str = ""
    column_name: str = ""
    corrected: bool = False
    effect_label: str = "effect"
    best: tuple[int, int] | None = None

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, columns: str | None = None, ax: Any = None, **image_kwargs: Any
    ) -> SearchHeatmapDisplay:
        """Draw the results of a fitted search. Every setting has a cell; none is averaged.

        Parameters
        ----------
        estimator : BoundSearch, GridSearchCV or RandomizedSearchCV
            Fitted. The scores of scikit-learn's searches are labelled as uncorrected.
        columns : str, optional
            The parameter that runs across. By default, the one with the most values. The rows
            are the combinations of all the others.
        ax : matplotlib Axes, optional
            Where to draw. By default, a new figure.
        **image_kwargs
            Passed to matplotlib's ``imshow``.
        """
        require_matplotlib()
        settings, scores = _read_results(estimator)
        names = list(dict.fromkeys(name for setting in settings for name in setting))
        ranked = {name: _rank([s.get(name, _UNSET) for s in settings]) for name in names}
        if columns is None:
            # Estimators have long labels, which read better as rows.
            columns = max(names, key=lambda n: (n != "estimator", len(ranked[n][1])), default="")
        elif columns not in names:
            raise ValueError(f"columns={columns!r} is not in the grid. Choose from {names}.")
        column, column_labels = ranked.get(columns, _rank([""] * len(settings)))

        others = [name for name in names if name != columns and len(ranked[name][1]) > 1]
        others.sort(key=lambda name: name != "estimator")
        keys = np.column_stack([0 * column, *(ranked[name][0] for name in others)])
        combinations, row = np.unique(keys, axis=0, return_inverse=True)
        row = row.ravel()
        row_labels = [
            _row_label({name: ranked[name][1][i] for name, i in zip(others, key[1:], strict=True)})
            for key in combinations
        ]
        table = np.full((len(row_labels), len(column_labels)), np.nan)
        table[row, column] = scores

        best = None if np.isnan(scores).all() else np.nanargmax(scores)
        corrected = isinstance(estimator, BoundSearch)
        display = cls(
            scores=table,
            row_labels=row_labels,
            column_labels=column_labels,
            row_name=others[0] if len(others) == 1 else "",
            column_name=columns,
            corrected=corrected,
            effect_label=quantity(estimator.summary()) if corrected else "effect",
            best=None if best is None else (int(row[best]), int(column[best])),
        )
        return display.plot(ax, **image_kwargs)

    def plot(self, ax: Any = None, **image_kwargs: Any) -> SearchHeatmapDisplay:
        """Draw the table. The parameters are those of `from_estimator`."""
        scores = np.ma.masked_invalid(np.asarray(self.scores, dtype=float))
        n_rows, n_columns = scores.shape
        margin = 0.08 * min(max(map(len, self.row_labels)), 40)
        size = np.clip((2.5 + margin + 0.7 * n_columns, 1.6 + 0.45 * n_rows), (6.4, 3.2), 16)
        (ax,) = panels(ax, 1, tuple(size))
        from matplotlib.patches import Rectangle

        shown = scores.compressed()
        style: dict[str, Any] = {"cmap": "Blues", "aspect": "auto", "interpolation": "nearest"}
        if "norm" not in image_kwargs:
            style |= {"vmin": shown.min(initial=0), "vmax": shown.max(initial=0) or 1}
        self.im_ = ax.imshow(scores, **style | image_kwargs)
        self.text_ = np.full(scores.shape, None, dtype=object)
        if len(shown) <= _MOST_ANNOTATED:
            for (row, column), score in zip(np.argwhere(~scores.mask), shown, strict=True):
                dark = np.dot(self.im_.to_rgba(score)[:3], (0.3, 0.6, 0.1)) < 0.5
                self.text_[row, column] = ax.text(
                    column,
                    row,
                    write_number(score, ROUND_FLOOR, digits=3, decimals=1),
                    ha="center",
                    va="center",
                    color="white" if dark else "black",
                )
        self.outline_ = None
        if self.best is not None:
            corner = (self.best[1] - 0.5, self.best[0] - 0.5)
            self.outline_ = ax.add_patch(
                Rectangle(corner, 1, 1, fill=False, color=ORANGE, lw=3, clip_on=False, zorder=3)
            )

        long = max(map(len, self.column_labels)) * n_columns > 50
        slant = {"rotation": 30, "ha": "right"} if long else {}
        ax.set_xticks(range(n_columns), map(_tick, self.column_labels), **slant)
        ax.set_yticks(range(n_rows), map(_tick, self.row_labels))
        ax.tick_params(length=0)
        ax.set_xlabel(literal(self.column_name))
        ax.set_ylabel(literal(self.row_name))
        if self.corrected:
            ax.set_title("Bounds corrected for the search")
            label = f"Lower bound on\n{self.effect_label}"
        else:
            ax.set_title("Uncorrected: the best score is not\na bound at the estimator's alpha")
            label = "Uncorrected score"
        self.colorbar_ = ax.figure.colorbar(self.im_, ax=ax, label=literal(label))
        self.ax_, self.figure_ = ax, ax.figure
        return self


def _read_results(search: Any) -> tuple[list[dict[str, Any]], Any]:
    """The settings and the score of each candidate."""
    if not hasattr(search, "param_grid") and not hasattr(search, "param_distributions"):
        raise ValueError(
            f"estimator={search!r} is not allowed: it must be a fitted BoundSearch, GridSearchCV "
            "or RandomizedSearchCV. For one bound, use ConfidenceCurveDisplay."
        )
    check_is_fitted(search, "cv_results_")
    results = search.cv_results_
    if "mean_test_score" not in results:
        raise ValueError(
            "The search has several scores for each candidate, but the heatmap shows one. Fit it "
            "without scoring=, so that the score is the bound."
        )
    settings = results["params"]
    if isinstance(search, BoundSearch):
        settings = [
            {name.rpartition("estimator__")[2]: value for name, value in setting.items()}
            for setting in settings
        ]
        if any("estimator" in setting for setting in settings):
            settings = [{"estimator": search.estimator} | setting for setting in settings]
    return settings, np.asarray(results["mean_test_score"], dtype=float)


def _rank(values: list[Any]) -> tuple[IntArray, list[str]]:
    """Number the distinct values, and label them: numbers ascending, then others as they come."""
    keys = [value if isinstance(value, Real | str) else joblib.hash(value) for value in values]
    distinct: dict[Any, Any] = dict(zip(keys, values, strict=True))
    order = sorted(distinct, key=lambda key: (0, key) if isinstance(key, Real) else (1, 0))
    return np.array([order.index(key) for key in keys]), [_label(distinct[key]) for key in order]


def _label(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        return f"array {value.shape}"
    return " ".join(str(value).split())


def _row_label(setting: dict[str, str]) -> str:
    if len(setting) == 1:
        return next(iter(setting.values()))
    return ", ".join(
        label if name == "estimator" else f"{name}={label}"
        for name, label in setting.items()
        if label != _UNSET
    )


def _tick(label: str) -> str:
    return literal(textwrap.fill(label, 40))
