"""Say a fitted bound in words."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, fields
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from html import escape
from numbers import Real
from typing import Any, Literal

import numpy as np

Estimand = Literal["total", "average", "indirect"]

_WIDTH = 88
_SIGNIFICANT_DIGITS = 4
_EXACT = Context(prec=400)
_CANNOT_BE_SPLIT = (
    'Under assumption="aggregate" the claim cannot be split between the observed and '
    "the missing units. The counterfactual total is that of all units, less whatever "
    "the missing outcomes were."
)
_UNREMARKABLE = (
    ("missing", "raise"),
    ("assumption", "unit"),
    ("max_harmed", 0),
    ("adjust_for_size", False),
    ("boldness", "auto"),
    ("exact", False),
)
"""Options that are listed among the settings only when they are in use."""


@dataclass(frozen=True, repr=False, kw_only=True)
class Summary:
    """A result with its assumptions, as ``summary()`` returns it.

    It prints as text and shows as a table in a notebook. The fields keep full precision; the
    sentences round toward the weaker claim.

    Attributes
    ----------
    estimator, parameters, method
        The name of the bound, its settings when it was fitted, and the test that it inverts.
    estimand : {"total", "average", "indirect"}
        The attributable effect; the effect per unit of treating everybody rather than nobody; or
        the attributable effect within the reference arm.
    guarantee : {"exact", "approximate"}
        Whether the error rate is proved to be at most ``alpha`` at any sample size.
    guarantee_detail : str or None
        Which part of an approximate claim is exact, if any is.
    alpha, effect, counterfactual
        The question. ``counterfactual`` is ``"both"`` for an average effect.
    assumption : {"unit", "untreated", "aggregate"}
        Of whom the sign of the effect is assumed: every unit, each unit of the reference arm, or
        that arm's total.
    clipped_at : float or None
        The most that an outcome counts for, if the claim and the totals are of clipped outcomes.
    binary : bool
        Whether the outcomes are taken to be 0/1.
    lower_bound, counterfactual_bound, observed_total
        The fitted attributes of the same names. Only a total has a ``counterfactual_bound``.
    baseline_bound : float or None
        For an average effect, the bound on the total with nobody treated.
    control_mean : float or None
        The mean outcome of the untreated, among the covered units that have one.
    p_value, estimate : float or None
        The one-sided test of no effect, and the ordinary point estimate, if the bound has them.
    n_units, n_treated, n_clusters, n_strata, n_one_arm_strata : int
        The design. Without clusters, ``n_clusters`` counts the units that the test assigns.
    clustered, coin_flips, constrained : bool
        Whether whole clusters were assigned; by Bernoulli assignment; under a constraint.
    n_subgroup : int or None
        The size of the subgroup, if there is one. The totals are then the subgroup's.
    n_missing : int
        The units with no outcome, within any subgroup. The totals are those of the others.
    n_covered_treated : int or None
        The treated among the ``n_covered`` units, if those are not all.
    n_missing_treated : int or None
        The treated among the ``n_missing``, if there are any.
    unequal_chances : bool
        Whether the chances of treatment differ too much for the lift to be an efficacy.
    graph : str or None
        The graph as it was read, if the bound used one.
    n_reference : int or None
        For an indirect effect, the size of the arm that the claim is about.
    monotonicity, warnings, remarks : tuple of str
        What is assumed about the sign of the effect; what the fit warned of; and the bound's own
        part of ``notes``.
    search : dict or None
        After a search: ``n_candidates``, ``n_tests``, ``candidate_alpha`` and ``best_params``.
    tests : tuple of dict
        For `AutoBound`, each test's ``estimator``, ``alpha`` and ``lower_bound``.
    version : str or None
        The release that made the fit; None before 0.3.

    Examples
    --------
    >>> from monotone_sk import HypergeometricBound
    >>> treated, voted = [1] * 20 + [0] * 20, [1] * 18 + [0] * 20 + [1] * 2
    >>> HypergeometricBound().fit(treated, voted).summary().claim
    'With 95% confidence, the treatment caused at least 11 of the 20 observed outcomes.'
    """

    estimator: str
    parameters: dict[str, Any]
    method: str
    guarantee: str
    alpha: float
    effect: str
    counterfactual: str
    binary: bool
    lower_bound: float
    counterfactual_bound: float | None
    observed_total: float
    n_units: int
    n_treated: int
    n_clusters: int
    n_strata: int = 1
    n_one_arm_strata: int = 0
    monotonicity: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    search: dict[str, Any] | None = None
    n_missing: int = 0
    coin_flips: bool = False
    remarks: tuple[str, ...] = ()
    n_reference: int | None = None
    estimand: Estimand = "total"
    clustered: bool = False
    constrained: bool = False
    n_subgroup: int | None = None
    n_covered_treated: int | None = None
    p_value: float | None = None
    estimate: float | None = None
    guarantee_detail: str | None = None
    tests: tuple[dict[str, Any], ...] = ()
    version: str | None = None
    assumption: str = "unit"
    clipped_at: float | None = None
    baseline_bound: float | None = None
    control_mean: float | None = None
    n_missing_treated: int | None = None
    graph: str | None = None
    unequal_chances: bool = False

    @property
    def claim(self) -> str:
        """The result in one sentence."""
        return f"With {write_confidence(self.alpha)}% confidence, {self._finding()}{self._whom()}."

    @property
    def n_covered(self) -> int:
        """How many units, of both arms, the claim is about."""
        return (self.n_subgroup or self.n_units) - self._n_left_out

    @property
    def is_net(self) -> bool:
        """Whether units may have been harmed, so that the bound is net and can be negative."""
        return self.assumption != "unit" or bool(self.parameters.get("max_harmed"))

    @property
    def lift_bound(self) -> float | None:
        """A floor on the effect per treated unit, over the mean outcome with nobody treated.

        Both are of the covered units that have an outcome. For an average effect, it is the change
        from treating everybody over the total with nobody treated.
        """
        if self.estimand == "average":
            total = self.baseline_bound or 0
            return self.lower_bound * self.n_covered / total if total > 0 else None
        n_treated, n_known = self._n_covered_treated, self.n_covered
        if self.n_missing > self._n_left_out:
            lost, n_known = self.n_missing_treated, n_known - self.n_missing
            n_treated = None if lost is None or n_treated is None else n_treated - lost
        if self.relative_bound is None or self.counterfactual != "control" or not n_treated:
            return None
        return self.relative_bound * n_known / n_treated

    @property
    def relative_bound(self) -> float | None:
        """A floor on the effect over the counterfactual total; None unless that is positive."""
        if self.counterfactual_bound is None or self.counterfactual_bound <= 0 or self._pools:
            return None
        return self.lower_bound / self.counterfactual_bound

    @property
    def per_treated(self) -> float | None:
        """The bound over the covered units that were treated; None for an average.

        Against everybody treated, it is over those that would be treated in addition.
        """
        if (n := self._n_covered_treated) is None or self.estimand == "average":
            return None
        if self._follows_lee and self.lower_bound < 0:
            return None  # The claim covers fewer units, and a loss for each may be larger.
        n = n if self.counterfactual == "control" else self.n_covered - n
        return self.lower_bound / n if n else None

    @property
    def share(self) -> float | None:
        """The bound, as a total, over the observed total of both arms; None if that is 0."""
        if not self.observed_total:
            return None
        units = self.n_covered if self.estimand == "average" else 1
        return self.lower_bound * units / self.observed_total

    @property
    def design(self) -> str:
        """The randomization that the bound takes to have been run."""
        kind = "Bernoulli assignment" if self.coin_flips else "complete randomization"
        return (
            f"{'constrained randomization' if self.constrained else kind} of "
            + (f"{self.n_clusters:,} whole clusters" if self.clustered else "units")
            + f" within each of {self.n_strata:,} strata" * (self.n_strata > 1)
            + ", with the given probabilities" * self.coin_flips
        )

    @property
    def assumptions(self) -> tuple[str, ...]:
        """Everything that the claim rests on."""
        chosen = "The grid of candidates was" if self.search else "The bound and its settings were"
        zero_one = (
            "Outcomes are taken to be 0/1 under every assignment. For shares that only happen to "
            "be 0 or 1, use AutoBound(clip=1, exact=True) or MartingaleBound(clip=1)."
        )
        clipped = (
            "The claim and the totals are of the clipped outcomes alone. Harm above the clip is "
            "not seen, so the whole effect may be smaller."
        )
        chances = "Each probability is the chance of treatment, not of the arm that was received."
        subgroup = (
            "The subgroup was fixed before treatment. What is assumed above of outcomes and their "
            "totals must hold within it. Nothing is assumed of other outcomes."
        )
        return (
            f"Treatment was assigned at random, by {self.design}.",
            *[chances] * self.coin_flips,
            *self.monotonicity,
            *[clipped] * (self.clipped_at is not None),
            *[zero_one] * self.binary,
            *[subgroup] * (self.n_subgroup is not None),
            *self._on_missing(),
            f"{chosen} chosen without looking at the results, for one analysis fixed beforehand.",
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """How to read the bound."""
        rest = ("Spillover may take any form; no model of it is assumed.", *self.remarks)
        if self._pools:
            rest = tuple(dict.fromkeys([*rest, _CANNOT_BE_SPLIT]))
        if self.lower_bound > 0:
            return ("The true effect may be much larger than its lower bound.", *rest)
        bound = "A bound of 0" if self.lower_bound == 0 else "A bound of 0 or less"
        return (
            f"{bound} is no evidence of no effect. It means only that this test, on these "
            "data, cannot show one.",
            *rest,
        )

    def to_dict(self) -> dict[str, Any]:
        """Return every fact as plain values that ``json.dumps`` accepts."""
        names = ["claim", *(field.name for field in fields(self))]
        names += [
            "n_covered",
            "share",
            "relative_bound",
            "lift_bound",
            "per_treated",
            "design",
            "assumptions",
            "notes",
        ]
        return {name: plain(getattr(self, name)) for name in names}

    def __repr__(self) -> str:
        facts = self._facts()
        margin = max(map(len, facts)) + 4
        lines = [self.estimator, "", _wrap(self.claim, ""), ""]
        lines += [_wrap(text, f"  {label}".ljust(margin)) for label, text in facts.items()]
        for heading, items in self._lists().items():
            lines += ["", heading, *(_wrap(item, "  - ") for item in items)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        left = 'style="text-align:left"'
        rows = "".join(
            f"<tr><th {left}>{label}</th><td {left}>{as_html(text)}</td></tr>"
            for label, text in self._facts().items()
        )
        lists = "".join(
            f"<p><b>{heading}</b></p><ul>{''.join(f'<li>{as_html(i)}</li>' for i in items)}</ul>"
            for heading, items in self._lists().items()
        )
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><code>{as_html(self.estimator)}</code></p>"
            f"<p><strong>{as_html(self.claim)}</strong></p><table>{rows}</table>{lists}</div>"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Releases before 0.4 left some facts implicit. Other new fields keep their defaults."""
        parameters = state["parameters"]
        estimand = "average" if state["counterfactual"] == "both" else "total"
        n_left_out = state.get("n_missing", 0) * (parameters.get("missing") == "unaffected")
        implicit = {
            "estimand": estimand if state.get("n_reference") is None else "indirect",
            "clustered": state["n_clusters"] < state["n_units"] - n_left_out,
            "assumption": parameters.get("assumption", "unit"),
        }
        vars(self).update(implicit | state)

    @property
    def _n_covered_treated(self) -> int | None:
        return self.n_treated if self.n_covered == self.n_units else self.n_covered_treated

    @property
    def _follows_lee(self) -> bool:
        return bool(self.n_missing) and self.parameters.get("missing") == "monotone"

    @property
    def _n_left_out(self) -> int:
        return self.n_missing * (self.parameters.get("missing") == "unaffected")

    @property
    def _pools(self) -> bool:
        """Whether the claim cannot be split between the observed and the missing units."""
        return self.assumption == "aggregate" and self.n_missing > self._n_left_out

    def _on_missing(self) -> tuple[str, ...]:
        if not self.n_missing:
            return ()
        missing = f"{self.n_missing:,} outcome{'s are' if self.n_missing != 1 else ' is'} missing"
        if self._n_left_out:
            return (
                f"{missing}, and the same would be missing under any assignment. The claim covers "
                f"only the other {self.n_covered:,} units.",
            )
        if self._follows_lee:
            moved, other = ("a treated", "an untreated")[
                :: 1 if self.counterfactual == "control" else -1
            ]
            return (
                f"{missing}. Treatment can only make {moved} unit more likely to be observed, or "
                "only less, in one direction for all, and others' treatment does not change "
                f"whether {other} unit is (Lee's bounds). The claim covers only the units that "
                "would be observed either way.",
            )
        if self.assumption != "unit":
            covers = "The claim covers them too" + ", but the totals leave them out" * (
                not self._pools
            )
            return (f"{missing}, and nothing is assumed about why. {covers}.",)
        average = f", but the average is over all {self.n_covered:,} units"
        return (
            f"{missing}, and nothing is assumed about why. Those units are credited with no "
            f"effect. The totals leave them out{average * (self.estimand == 'average')}.",
        )

    def _finding(self) -> str:
        rises = self.effect == "increase"
        amount, limit = write_number(self.lower_bound, ROUND_FLOOR), "at least"
        if self.lower_bound < 0:
            rises, amount, limit = not rises, amount.lstrip("-"), "at most"
        change, outcome = "raise" if rises else "lower", "outcome"
        if self.clipped_at is not None:
            outcome += f", with each unit's clipped at {self.clipped_at:g},"
        if self.estimand == "average":
            return (
                f"treating everybody rather than nobody would {change} the {outcome} by {limit} "
                f"{amount} per unit, on average"
            )
        everybody = self.counterfactual == "treatment"
        if not self.binary or self.lower_bound < 0:
            total = "the number of outcomes" if self.binary else f"the total {outcome}"
            if everybody:
                return f"treating everybody would {change} {total} by {limit} {amount}"
            return f"the treatment {'raised' if rises else 'lowered'} {total} by {limit} {amount}"
        outcomes = f"{amount} outcome{'s' * (self.lower_bound != 1)}"
        of_observed = f"{amount} of the {self.observed_total:,} observed outcomes"
        if self.estimand == "indirect":
            of_observed = outcomes  # The observed total is that of both arms.
        if self.is_net:
            verbs = ("add", "prevent") if everybody else ("caused", "prevented")
            done, undone = verbs if rises else verbs[::-1]
            more = f"{amount} more outcome{'s' * (self.lower_bound != 1)}"
            if everybody:
                return f"treating everybody would {done} at least {more} than it would {undone}"
            return f"the treatment {done} at least {more} than it {undone}"
        if everybody:
            gain = f"add at least {outcomes}" if rises else f"also prevent at least {of_observed}"
            return f"treating everybody would {gain}"
        gain = f"caused at least {of_observed}" if rises else f"prevented at least {outcomes}"
        return f"the treatment {gain}"

    def _whom(self) -> str:
        """The units that the claim is about, unless it is about all."""
        which = " of the subgroup" * (self.n_subgroup is not None)
        which += " whose outcome is known" * bool(self._n_left_out)
        if self._follows_lee:
            return f", among the units{which} that would be observed either way"
        if self.estimand != "indirect":
            return which and f", among the {self.n_covered:,} units{which}"
        arm = "untreated" if self.counterfactual == "control" else "already treated"
        return f", among the {self.n_reference:,} {arm} unit{'s' * (self.n_reference != 1)}{which}"

    def _in_proportion(self) -> dict[str, str]:
        """The same claim as a lift, as a share of the total, and for each treated unit."""
        facts, nobody, rises = {}, self.counterfactual == "control", self.effect == "increase"
        which = " of the subgroup" * (self.n_subgroup is not None)
        which += " with an outcome" * bool(self.n_missing)
        among = which and f", among the units{which}"
        if (lift := self.lift_bound) is not None and (lift > 0 or self.is_net):
            efficacy = self.binary and lift > 0 and not self.unequal_chances
            label = "Lift" if rises else "Efficacy" if efficacy else "Reduction"
            # Twelve digits, so that a ratio of exactly a half is not rounded down to 49.9%.
            percent = write_number(f"{100 * lift:.12g}", ROUND_FLOOR, digits=3, decimals=1)
            limit = (
                "at least"
                if lift >= 0
                else f"none shown; a {'fall' if rises else 'rise'} of at most"
            )
            facts[label] = (
                f"{limit} {percent.lstrip('-')}% of the mean outcome with nobody treated{among}"
            )
            if self.estimand == "total":
                facts[label] += "; any spillover is credited to the treated"
        if self.lower_bound > 0 and self.relative_bound is not None:
            ratio = _EXACT.divide(
                Decimal(self.lower_bound), Decimal(self.counterfactual_bound or 1)
            )
            percent = f"at least {write_number(ratio * 100, ROUND_FLOOR, digits=3, decimals=1)}%"
            side = "above" if rises == nobody else "below"
            text = (
                f"the total is {percent} {side} that with {'no' if nobody else 'every'}body treated"
            )
            if nobody and not rises and self.binary and not self.is_net:
                text = f"{percent} of the outcomes with nobody treated were prevented"
            facts["Over both arms"] = text + among
        if self.lower_bound > 0 and self.per_treated is not None:
            label = "Per treated unit" if nobody else "Per unit added"
            facts[label] = f"at least {write_number(self.per_treated, ROUND_FLOOR, digits=3)}"
            if self.n_covered < self.n_units:
                facts[label] += " for each one covered, with any spillover from those not covered"
        return facts

    def _facts(self) -> dict[str, str]:
        nobody = self.counterfactual == "control"
        scope = {"average": " per unit", "indirect": f" among the {'un' * nobody}treated"}
        bound = write_number(self.lower_bound, ROUND_FLOOR) + scope.get(self.estimand, "")
        facts = self._in_proportion() | {"Lower bound": bound}
        if self.estimate is not None:
            facts["Point estimate"] = write_number(self.estimate, ROUND_HALF_EVEN, decimals=1)
        if self.p_value is not None:
            p_value = Context(prec=2, rounding=ROUND_CEILING).create_decimal(str(self.p_value))
            null = "a net effect of zero or less" if self.is_net else "no effect on anybody"
            facts["p-value"] = f"{float(p_value):g}, one-sided, for {null}"
        facts["Observed total"] = write_number(self.observed_total, ROUND_HALF_EVEN)
        if self.counterfactual_bound is not None:
            if nobody == (self.effect == "increase"):
                total = f"at most {write_number(self.counterfactual_bound, ROUND_CEILING)}"
            else:
                total = f"at least {write_number(self.counterfactual_bound, ROUND_FLOOR)}"
            total += ", plus the missing outcomes" * self._pools
            facts["If none treated" if nobody else "If all treated"] = f"a total of {total}"
        facts["Units"] = f"{self.n_units:,}, with {self.n_treated:,} treated"
        if self.n_subgroup is not None:
            facts["Units"] += f"; {self.n_subgroup:,} in the subgroup"
        if self.n_missing:
            facts["Units"] += f"; {self.n_missing:,} with no outcome"
        facts["Design"] = self.design
        if self.graph is not None:
            facts["Graph"] = self.graph
        facts["Method"] = self.method
        facts["Settings"] = _settings(self.parameters)
        if self.search:
            facts["Search"] = (
                f"best of {self.search['n_candidates']:,} candidates ({self.search['n_tests']:,} "
                f"distinct), each tested at alpha={self.search['candidate_alpha']:.4g} so that "
                "the confidence holds after the choice"
            )
        rate = f"wrong at most {100 * self.alpha:.10g}% of the time"
        limit = ", at any sample size" if self.guarantee == "exact" else " in large samples"
        facts["Guarantee"] = f"{self.guarantee}: {self.guarantee_detail or rate + limit}"
        return facts

    def _lists(self) -> dict[str, tuple[str, ...]]:
        tests = tuple(
            f"{test['estimator']} at alpha={test['alpha']:.3g}: "
            + write_number(test["lower_bound"], ROUND_FLOOR)
            for test in self.tests
        )
        lists = {"Tests": tests, "Warnings": self.warnings}
        lists |= {"Assumptions": self.assumptions, "Notes": self.notes}
        return {heading: items for heading, items in lists.items() if items}


def plain(value: Any) -> Any:
    """Copy a value into types that strict JSON has. Infinity and other objects become text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int):
        return value
    return float(value) if isinstance(value, Real) and math.isfinite(value) else repr(value)


def write_number(
    value: Any, rounding: str, digits: int = _SIGNIFICANT_DIGITS, decimals: int = 2
) -> str:
    """Round one way, keeping at least so many significant digits and so many decimals."""
    number = Decimal(str(value))
    places = max(decimals, digits - 1 - number.adjusted())
    rounded = number.quantize(Decimal(1).scaleb(-places), rounding, _EXACT)
    return f"{rounded.normalize(_EXACT):,f}" if rounded else "0"


def write_confidence(alpha: float) -> str:
    """The confidence level as a percentage, rounded down."""
    confidence = _EXACT.multiply(100, _EXACT.subtract(1, Decimal(repr(alpha))))
    return write_number(confidence, ROUND_FLOOR, digits=6)


def _settings(parameters: dict[str, Any]) -> str:
    return ", ".join(
        f"{name}=({len(value):,} given)" if isinstance(value, list) else f"{name}={value}"
        for name, value in parameters.items()
        if name not in ("alpha", "max_memory_gb", "n_jobs", "progress")
        and (name, value) not in _UNREMARKABLE
    )


def as_html(text: str) -> str:
    """Text that stays text. A notebook would typeset what lies between two $, or \\( and \\)."""
    return escape(text).replace("$", "<span>&#36;</span>").replace("\\", "<span>&#92;</span>")


def _wrap(text: str, lead: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead))
