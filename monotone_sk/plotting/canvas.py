"""What the displays share: matplotlib, axes, colours and wording."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from ..results.summary import Summary

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#dddddd"


def require_matplotlib() -> None:
    """Say how to get matplotlib if it is absent, before any work is done."""
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise ImportError(
            "monotone_sk.plotting needs matplotlib. Install it with: pip install matplotlib"
        ) from error


def panels(ax: Any, n_panels: int, figsize: tuple[float, float], heights: Any = None) -> list[Any]:
    """So many axes in a row, or with ``heights`` in a column: those given, the parts of one that
    is given, or a new figure's.
    """
    require_matplotlib()
    from matplotlib.axes import Axes

    shape = (1, n_panels) if heights is None else (n_panels, 1)
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=figsize, layout="constrained")
        ax = figure.subplots(*shape, height_ratios=heights)
    axes = list(np.ravel(ax))
    if all(isinstance(each, Axes) for each in axes):
        if len(axes) == n_panels:
            return axes
        if len(axes) == 1 and (space := axes[0].get_subplotspec()) is not None:
            axes[0].set_axis_off()
            # Without a layout engine, nothing else leaves room for the titles.
            gap = None if axes[0].figure.get_layout_engine() else 0.9
            parts = space.subgridspec(*shape, height_ratios=heights, hspace=gap)
            return [axes[0].figure.add_subplot(parts[i]) for i in range(n_panels)]
    wanted = "one matplotlib Axes" + (f" to divide, or {n_panels} of them" if n_panels > 1 else "")
    raise ValueError(
        f"ax must be {wanted}, as plt.subplots returns, but got {len(axes)} "
        f"{type(axes[0]).__name__ if axes else 'Axes'}. Leave it out to draw a new figure."
    )


def literal(text: Any) -> str:
    """Text that matplotlib shows as written: not as mathematics, nor hidden from a legend."""
    import matplotlib

    text = str(text)
    if matplotlib.rcParams["text.parse_math"]:
        text = text.replace("$", r"\$")
    return "\u200b" + text if text.startswith("_") else text


def label_curve(ax: Any, xlabel: str, effect_label: str, legend: str = "best") -> None:
    """Finish the axes of a curve of lower bounds."""
    ax.set(xlabel=xlabel, ylabel=literal(f"Lower bound on {effect_label}"))
    ax.grid(True, alpha=0.3)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(loc=legend)


def quantity(summary: Summary) -> str:
    """What ``lower_bound_`` measures, for an axis."""
    net = "net " * summary.is_net
    if summary.estimand != "indirect":
        return net + _change(summary)
    arm = "untreated" if summary.counterfactual == "control" else "treated"
    return f"{net}{_change(summary)}\namong the {arm}"


def _change(summary: Summary) -> str:
    rises = summary.effect == "increase"
    change = "rise" if rises else "fall"
    if summary.counterfactual == "both":
        return f"average {change} per unit"
    if summary.counterfactual == "treatment":
        if not summary.binary:
            return f"further {change} if all were treated"
        return f"outcomes {'added' if rises else 'prevented'} if all were treated"
    if not summary.binary:
        return f"{change} in the total outcome"
    return f"outcomes {'caused' if rises else 'prevented'}"
