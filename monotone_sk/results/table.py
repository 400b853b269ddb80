"""Several bounds side by side, as a paper reports them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..inputs.direction import Direction
from .markup import Sheet
from .summary import Summary, write_confidence, write_number

SCALES = ("lower_bound", "relative_bound", "per_treated", "lift_bound")
RATIOS = ("relative_bound", "lift_bound")
_COLUMNS = (
    *("outcome", "arm", "group", "n_units", "effect", "estimate", *SCALES[:3]),
    *("alpha", "guarantee", "warnings", "notes", "control_mean", "estimate_per_treated"),
    *("lift_bound", "p_value", "p_holm", "n_clusters"),
)
_HEADINGS = {"p_value": "p", "p_holm": "Holm p", "per_treated": "bound per treated"}
"""Any other column is headed by its name, in words."""
_DEFAULT = (
    *("n_units", "n_clusters", "control_mean", "estimate", "lower_bound", "claim"),
    *("lift_bound", "p_value", "p_holm"),
)
_SPARE = ("p_value", "n_clusters", "n_units", "control_mean", "estimate", "p_holm", "lift_bound")
"""The default columns that give way, in this order, until the table fits `_MAX_WIDTH`."""
_MAX_WIDTH = 100
_COVERED = {
    "unaffected": " among the units with an outcome",
    "monotone": " among the units that would have an outcome either way (Lee's bounds)",
}
_NEGATIVE_LIFT = (
    "Lift is in the direction of the effect, so a negative one limits a change the other way."
)
_MORE_COLUMNS = "Some columns did not fit. to_string(columns=) and to_frame() have them."
_LEGENDS = {
    "lift_bound": "Lift is the effect per treated unit, over the mean with nobody treated{known}.",
    "relative_bound": "A relative bound is over the counterfactual total of the units{known}.",
    "p_holm": "Holm p adjusts the one-sided p-value for all rows. The p-values and the bounds are "
    "separate claims, each with its own error rate, and may disagree.",
}


def _read(summary: Summary | None, name: str) -> float:
    value = None if summary is None else getattr(summary, name)
    return math.nan if value is None else float(value)


def _from_summary(name: str) -> Any:
    return property(lambda row: _read(row.summary, name))


@dataclass(frozen=True, kw_only=True)
class TableRow:
    """One outcome, arm and group. It has an attribute for each column of `BoundTable`."""

    outcome: str
    arm: str
    group: str
    n_units: int
    effect: str
    alpha: float
    estimate: float = math.nan
    summary: Summary | None = None
    """None if the row could not be fitted."""
    messages: tuple[str, ...] = ()
    """The warnings of the fit, or why it failed."""
    in_subgroup: bool = False
    """Whether ``subgroup=`` narrows the row, beside its group."""
    label: str | None = None
    """A crossed group's name, with the names of its columns."""
    n_clusters: int | None = None
    n_moved: int | None = None
    """What a total's ``estimate`` is summed over: the treated with an outcome, or against everybody
    treated, the untreated."""
    p_holm: float = math.nan

    lower_bound = _from_summary("lower_bound")
    relative_bound = _from_summary("relative_bound")
    per_treated = _from_summary("per_treated")
    lift_bound = _from_summary("lift_bound")
    control_mean = _from_summary("control_mean")
    p_value = _from_summary("p_value")

    @property
    def estimate_per_treated(self) -> float:
        return self.estimate_as("per_treated")

    @property
    def claim(self) -> str:
        """The bound in a few words. A negative one is a limit on a change the other way."""
        if self.summary is None:
            return ""
        amount, negative = self.written("lower_bound").lstrip("-"), self.lower_bound < 0
        side = "more" if (self.effect == "increase") != negative else "fewer"
        return f"at {'most' if negative else 'least'} {amount} {side}"

    @property
    def guarantee(self) -> str:
        return "not fitted" if self.summary is None else self.summary.guarantee

    @property
    def warnings(self) -> str:
        return "\n".join(self.messages)

    @property
    def notes(self) -> str:
        return "\n".join(self.remarks)

    @property
    def remarks(self) -> tuple[str, ...]:
        return () if self.summary is None else self.summary.remarks

    def estimate_as(self, scale: str) -> float:
        """The estimate on the scale of one of the bounds."""
        if (summary := self.summary) is None or math.isnan(self.estimate):
            return math.nan
        if scale == "per_treated" and self.n_moved:
            return self.estimate / self.n_moved
        if summary.counterfactual_bound is not None:
            direction = Direction(summary.effect, summary.counterfactual)
            total = direction.counterfactual_total(summary.observed_total, self.estimate)
            summary = replace(summary, counterfactual_bound=total)
        elif summary.control_mean is not None:  # An average's lift has its own denominator.
            summary = replace(summary, baseline_bound=summary.control_mean * summary.n_covered)
        return _read(replace(summary, lower_bound=self.estimate), scale)

    def written(self, column: str) -> str:
        """A cell as it is printed. Bounds round down and p-values up, toward the weaker claim."""
        if isinstance(value := getattr(self, column), str):
            return value
        if value is None or not math.isfinite(value):
            return "not fitted" if column == "lower_bound" else ""
        if column in ("p_value", "p_holm"):
            return "<0.001" if value < 0.001 else write_number(f"{value:.12g}", ROUND_CEILING, 2, 0)
        if column in RATIOS:
            return write_number(Decimal(repr(value)) * 100, ROUND_FLOOR, 3, 0) + "%"
        return write_number(value, ROUND_FLOOR if column in SCALES else ROUND_HALF_EVEN, 3, 0)


@dataclass(frozen=True, repr=False, kw_only=True)
class BoundTable:
    """Lower confidence bounds for several outcomes, arms and subgroups, from `bound_table`.

    It prints as text and shows in a notebook, with the bounds rounded down and any warnings in
    numbered notes. `to_string` chooses the columns that are printed. `to_frame` has them all, at
    full precision, and says what each is.

    Attributes
    ----------
    rows : tuple
        Each row has the columns as attributes, and the `Summary` of its fit as ``summary``.
    alpha : float
        The estimator's error rate.
    simultaneous : bool
        Whether ``alpha`` covers all rows at once, by a Bonferroni correction.
    control, by : str or None
        The control arm, and the columns that define the groups.
    backend : str
        The library that the data came in.

    Examples
    --------
    >>> import pandas as pd
    >>> from monotone_sk import HypergeometricBound, bound_table
    >>> people = pd.DataFrame({"called": [1] * 20 + [0] * 20, "voted": [1] * 18 + [0] * 22})
    >>> table = bound_table(HypergeometricBound(), people, treatment="called", outcomes="voted")
    >>> table.to_frame()[["outcome", "n_units", "estimate", "lower_bound"]]
      outcome  n_units  estimate  lower_bound
    0   voted       40      18.0         14.0
    """

    rows: tuple[TableRow, ...]
    alpha: float
    simultaneous: bool
    control: str | None = None
    by: str | None = None
    backend: str = "pandas"

    @property
    def confidence(self) -> str:
        """The confidence level in words."""
        scope = "for all rows at once" if self.simultaneous else "for each row alone"
        level = f"{write_confidence(self.alpha)}% confidence" + f" {scope}" * (len(self) > 1)
        return "approximate " * any(row.guarantee == "approximate" for row in self.rows) + level

    def to_frame(self, backend: str | None = None) -> Any:
        """Return the table as a data frame, at full precision.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default, the library that the data came in.

        Returns
        -------
        DataFrame
            A number is NaN or null where the row's bound has no such thing.

            - ``outcome``, ``arm`` and ``group`` name the row, as text.
            - ``n_units`` counts the units of both arms that the claim covers, and ``n_clusters``
              the units of randomization that hold their observed outcomes.
            - ``control_mean`` is the mean outcome of the untreated among them.
            - ``estimate`` and ``lower_bound`` are totals, in the direction of ``effect``.
              ``estimate_per_treated`` and ``per_treated`` divide them by the number treated:
              the estimate by those with an outcome, and the bound by all that the claim covers.
            - ``lift_bound`` and ``relative_bound`` are the fit's attributes of those names.
            - ``p_value`` is one-sided, and ``p_holm`` is Holm's adjustment of it. A row with no
              p-value counts in that as one that is not rejected.
            - ``alpha`` is the row's own error rate. ``guarantee`` is "exact", "approximate" or
              "not fitted".
            - ``warnings`` has a line for each warning, or the reason why the row was not fitted.
              ``notes`` has the bound's own remarks, such as whether the graph helped.
        """
        if backend is not None:
            _check_among("backend", backend, ("pandas", "polars", "pyarrow"))
        columns = {name: [getattr(row, name) for row in self.rows] for name in _COLUMNS}
        library: Any = backend or self.backend
        return nw.from_dict(columns, backend=library).to_native()

    def to_string(self, columns: Sequence[str] | None = None) -> str:
        """Return the table as text, as it is printed.

        Parameters
        ----------
        columns : list of str, optional
            The columns of `to_frame` to show after the names of the rows, or ``"claim"`` for the
            bound in words. By default, as many of the usual ones as fit in 100 characters.
        """
        return self._sheet(columns).text()

    def to_markdown(self, columns: Sequence[str] | None = None) -> str:
        """Return Markdown, with a pipe table. ``columns`` is as for `to_string`."""
        return self._sheet(columns).markdown()

    def to_latex(self, columns: Sequence[str] | None = None) -> str:
        """Return a LaTeX ``table``, which needs no package. ``columns`` is as for `to_string`."""
        return self._sheet(columns).latex()

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self, columns: Sequence[str] | None = None) -> Sheet:
        if columns is None:
            return self._default_sheet()
        columns = [columns] if isinstance(columns, str) else list(columns)
        for name in columns:
            _check_among("columns", name, (*_COLUMNS, "claim"))
        group = "group" if any(row.label for row in self.rows) else self.by
        names = {"outcome": "outcome", "arm": self.control and "arm", "group": group}
        names["effect"] = "effect" if any(row.effect != "increase" for row in self.rows) else None
        rows = [replace(row, group=row.label or row.group) for row in self.rows]
        left = {name: title for name, title in names.items() if title or name in columns}
        # Warnings and notes are too long for a cell, and are always under the table.
        right = [name for name in columns if name not in (*names, "warnings", "notes")]
        cells = [
            [left.get(name) or _HEADINGS.get(name, name.removeprefix("n_").replace("_", " "))]
            + [row.written(name) for row in rows]
            for name in (*left, *right)
        ]
        marks, notes = self._notes()
        cells += [["notes", *marks]] * bool(notes)
        lost = any(row.summary and row.summary.n_missing for row in rows)
        known = ", among those with an outcome" * lost
        notes += [_LEGENDS[name].format(known=known) for name in right if name in _LEGENDS]
        notes += [_NEGATIVE_LIFT] * ("lift_bound" in right and any(r.lift_bound < 0 for r in rows))
        return Sheet(self._caption(), list(zip(*cells, strict=True)), len(left), notes)

    def _default_sheet(self) -> Sheet:
        needed = {
            "n_clusters": any(row.summary and row.summary.clustered for row in self.rows),
            "claim": any(row.lower_bound < 0 for row in self.rows),
            "p_holm": len(self) > 1,
        }
        filled = [name for name in _DEFAULT if any(row.written(name) for row in self.rows)]
        columns = [name for name in filled if needed.get(name, True)]
        sheet = self._sheet(columns)
        for spare in _SPARE:
            if sheet.width > _MAX_WIDTH and spare in columns:
                columns.remove(spare)
                sheet = self._sheet(columns)
                sheet = replace(sheet, notes=[*sheet.notes, _MORE_COLUMNS])
        return sheet

    def _notes(self) -> tuple[list[str], list[str]]:
        """Each row's marks, and their notes. Messages that differ only in figures share one."""
        kinds: dict[str, list[str]] = {}
        marks = []
        for row in self.rows:
            own = {without_figures(text): text for text in row.messages + row.remarks}
            for kind, text in own.items():
                kinds.setdefault(kind, []).append(text)
            marks.append("".join(f"[{i}]" for i, kind in enumerate(kinds, 1) if kind in own))
        varies = " (The figures are those of the first such row; to_frame() has each row's.)"
        return marks, [
            f"[{i}] {texts[0]}{varies * (len(set(texts)) > 1)}"
            for i, texts in enumerate(kinds.values(), 1)
        ]

    def _caption(self) -> str:
        questions, assumptions = {}, {}
        several_arms = len({row.arm for row in self.rows}) > 1
        for row in self.rows:
            if row.summary is not None:
                subgroup = " in the given subgroup" * row.in_subgroup
                questions[row.outcome] = _question(row.summary) + subgroup
                # With several arms, a row's first sentence only names its two.
                assumptions[row.outcome] = " ".join(row.summary.monotonicity[several_arms:])
        subjects = " and on ".join(_by_outcome(questions, "{text} ({outcomes})"))
        caption = f"Lower bounds on {subjects}, with {self.confidence}."
        if self.control is not None:
            others = ", with the other arms as they were assigned" * several_arms
            caption += f" Each row covers the units of its arm and of '{self.control}'{others}."
        assumed = " ".join(_by_outcome(assumptions, "For {outcomes}: {text}"))
        return f"{caption} Assumed: {assumed}"


def with_holm(rows: Sequence[TableRow]) -> tuple[TableRow, ...]:
    """The rows with Holm's adjusted p-values. A row that has none still counts as a test."""
    p_values = np.array([row.p_value for row in rows])
    order = np.argsort(p_values)  # NaN comes last, and stays NaN.
    stepped = np.maximum.accumulate(p_values[order] * np.arange(len(rows), 0, -1))
    adjusted = np.minimum(stepped, 1)[np.argsort(order)].tolist()
    return tuple(replace(row, p_holm=p) for row, p in zip(rows, adjusted, strict=True))


def _check_among(name: str, value: Any, options: Sequence[str]) -> None:
    if not (isinstance(value, str) and value in options):
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name}={value!r} is not allowed: {name} must be one of {listed}.")


def _by_outcome(texts: dict[str, str], form: str) -> list[str]:
    """Each outcome's text once, with the outcomes that it is for unless it is for all."""
    if len(distinct := list(dict.fromkeys(texts.values()))) == 1:
        return distinct
    return [
        form.format(text=text, outcomes=", ".join(name for name in texts if texts[name] == text))
        for text in distinct
    ]


def without_figures(message: str) -> str:
    """What two messages of one kind have in common."""
    return re.sub(r"-?\d[\d,.]*(e[+-]?\d+)?", "#", message)


def _question(summary: Summary) -> str:
    """What is bounded, and among whom."""
    net = "net " * summary.is_net
    nobody = summary.counterfactual == "control"
    if summary.estimand == "average":
        question = f"the {net}average effect per unit"
    else:
        question = f"the {net}attributable effect" if nobody else f"the {net}effect of treating all"
    if summary.estimand == "indirect":
        question += f" among the {'untreated' if nobody else 'treated'}"
    if summary.clipped_at is not None:
        question += f" on outcomes clipped at {summary.clipped_at:g}"
    return question + _COVERED.get(summary.parameters.get("missing", "raise"), "")
