"""Several bounds side by side, as a paper reports them."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from typing import Any

import narwhals.stable.v2 as nw

from ..inputs.direction import Direction
from ..parameters import check_choice
from .markup import Sheet
from .summary import Summary, write_confidence, write_number

SCALES = ("lower_bound", "relative_bound", "per_treated")
_COLUMNS = (
    *("outcome", "arm", "group", "n_units", "effect", "estimate", *SCALES),
    *("alpha", "guarantee", "warnings", "notes"),
)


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

    @property
    def lower_bound(self) -> float:
        return _read(self.summary, "lower_bound")

    @property
    def relative_bound(self) -> float:
        return _read(self.summary, "relative_bound")

    @property
    def per_treated(self) -> float:
        return _read(self.summary, "per_treated")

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
        """The estimate on the scale of one of the three bounds."""
        if (summary := self.summary) is None or math.isnan(self.estimate):
            return math.nan
        if summary.counterfactual_bound is not None:
            direction = Direction(summary.effect, summary.counterfactual)
            total = direction.counterfactual_total(summary.observed_total, self.estimate)
            summary = replace(summary, counterfactual_bound=total)
        return _read(replace(summary, lower_bound=self.estimate), scale)

    def written(self, column: str) -> str:
        """A number as it is printed. Bounds are rounded down, toward the weaker claim."""
        if not math.isfinite(value := getattr(self, column)):
            return "not fitted" if column == "lower_bound" else "-"
        if column == "relative_bound":
            return write_number(Decimal(repr(value)) * 100, ROUND_FLOOR, 3, 0) + "%"
        return write_number(value, ROUND_FLOOR if column in SCALES else ROUND_HALF_EVEN, 3, 0)


@dataclass(frozen=True, repr=False, kw_only=True)
class BoundTable:
    """Lower confidence bounds for several outcomes, arms and subgroups, from `bound_table`.

    It prints as text and shows in a notebook, with the bounds rounded down and any warnings in
    numbered notes. `to_frame` keeps full precision, and lists the columns.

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
            ``outcome``, ``arm`` and ``group`` name the row, as text. ``n_units`` counts the units
            of both arms that the claim covers. The ordinary point ``estimate`` and the bounds
            ``lower_bound``, ``relative_bound`` and ``per_treated`` are in the direction of
            ``effect``, and NaN where they do not exist. ``alpha`` is the row's own error rate.
            ``guarantee`` is "exact", "approximate" or "not fitted". ``warnings`` has a line for
            each warning, or the reason why the row was not fitted. ``notes`` has the bound's own
            remarks, such as whether the graph helped.
        """
        if backend is not None:
            check_choice("backend", backend, ("pandas", "polars", "pyarrow"))
        columns = {name: [getattr(row, name) for row in self.rows] for name in _COLUMNS}
        library: Any = backend or self.backend
        return nw.from_dict(columns, backend=library).to_native()

    def to_markdown(self) -> str:
        """Return what is printed as Markdown, with a pipe table."""
        return self._sheet().markdown()

    def to_latex(self) -> str:
        """Return what is printed as a LaTeX ``table``, which needs no package."""
        return self._sheet().latex()

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return self._sheet().text()

    def _repr_html_(self) -> str:
        return self._sheet().html()

    def _sheet(self) -> Sheet:
        names = {"outcome": "outcome", "arm": self.control and "arm", "group": self.by}
        names["effect"] = "effect" if any(row.effect != "increase" for row in self.rows) else None
        numbers = {"n_units": "units", "estimate": "estimate", "lower_bound": "lower bound"}
        numbers |= {"relative_bound": "relative", "per_treated": "per treated"}
        left = [
            [title, *(getattr(row, name) for row in self.rows)]
            for name, title in names.items()
            if title
        ]
        right = [
            [title, *(row.written(name) for row in self.rows)]
            for name, title in numbers.items()
            if any(math.isfinite(getattr(row, name)) for row in self.rows)
        ]
        marks, notes = self._notes()
        right += [["notes", *marks]] * bool(notes)
        return Sheet(self._caption(), list(zip(*left, *right, strict=True)), len(left), notes)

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
        fitted = [(row, row.summary) for row in self.rows if row.summary is not None]
        questions: dict[str, dict[str, None]] = {}
        for row, summary in fitted:
            question = _question(summary) + " in the given subgroup" * row.in_subgroup
            questions.setdefault(question, {})[row.outcome] = None
        subjects = " and on ".join(
            question + f" ({', '.join(outcomes)})" * (len(questions) > 1)
            for question, outcomes in questions.items()
        )
        caption = f"Lower bounds on {subjects}, with {self.confidence}."
        if self.control is not None:
            caption += (
                f" Each row covers the units of its arm and of '{self.control}', with any other "
                "arms as they were assigned."
            )
        if any(math.isfinite(row.relative_bound) for row in self.rows):
            known = " with an outcome" * any(summary.n_missing for _, summary in fitted)
            caption += (
                f" A relative bound is over the counterfactual total of the row's units{known}."
            )
        return caption


def without_figures(message: str) -> str:
    """What two messages of one kind have in common."""
    return re.sub(r"-?\d[\d,.]*(e[+-]?\d+)?", "#", message)


def _read(summary: Summary | None, name: str) -> float:
    value = None if summary is None else getattr(summary, name)
    return math.nan if value is None else float(value)


def _question(summary: Summary) -> str:
    """What is bounded, and among whom."""
    net = "net " * bool(summary.parameters.get("max_harmed"))
    nobody = summary.counterfactual == "control"
    if summary.estimand == "average":
        question = f"the {net}average effect per unit"
    else:
        question = f"the {net}attributable effect" if nobody else f"the {net}effect of treating all"
    if summary.estimand == "indirect":
        question += f" among the {'untreated' if nobody else 'treated'}"
    known = summary.parameters.get("missing") == "unaffected"
    return question + " among the units with an outcome" * known
