"""From what a solver found to the result that an estimator stores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ... import __version__
from ...design import Assignment
from ...diagnostics import diagnose_direction
from ...exceptions import BoundWarning
from ...inputs.direction import Direction
from ...inputs.experiment import Experiment, total_of
from ...inputs.fingerprint import Fingerprint
from ...results.summary import Summary, plain
from ...solvers.permutation import point_estimate
from ...tables.wording import show, show_some
from .assumptions import assumption_of
from .requirements import Requirements, direction_of
from .view import clipped, covered_units, on_all_rows

UNEQUAL_CHANCES = "The chances of treatment differ"
_LEAST_KEPT = 0.75
_TOP = 0.1
_COMPLETE_CASES = (
    "A point estimate compares the units that have an outcome, so attrition can bias it."
)


@dataclass(frozen=True)
class Finding:
    """What a bound's ``_solve`` returns."""

    lower_bound: float
    guarantee: Literal["exact", "approximate"]
    """``"exact"`` if the error rate is at most alpha at any sample size."""
    method: str
    """A phrase for the summary, such as "the hypergeometric test"."""
    attributes: dict[str, Any] = field(default_factory=dict)
    """The bound's own fitted attributes, by name."""
    warnings: list[BoundWarning] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """What the summary should add on how to read the bound, or how to get a better one."""
    binary: bool = False
    """Whether the outcomes were taken to be 0/1, by a bound that also takes amounts."""
    facts: dict[str, Any] = field(default_factory=dict)
    """More fields of the `Summary`, such as ``p_value``."""


@dataclass(frozen=True)
class Result:
    """All that a fit stores."""

    summary: Summary
    fingerprint: Fingerprint
    warnings: Sequence[BoundWarning] = ()
    attributes: dict[str, Any] = field(default_factory=dict)


def weakest(findings: Sequence[Finding], experiment: Experiment, direction: Direction) -> Finding:
    """The claim that holds if any one of the `imputations_of` the experiment is the right one."""
    finding = min(findings, key=lambda each: each.lower_bound)
    if len(findings) == 1:
        return finding
    facts = dict(finding.facts)
    if "p_value" in facts:
        facts["p_value"] = max(each.facts["p_value"] for each in findings)
        facts["estimate"] = estimate_on(experiment, direction)
    warned = [warning for each in findings for warning in each.warnings]
    return replace(finding, facts=facts, warnings=warned, notes=[*finding.notes, _COMPLETE_CASES])


def result_of(
    bound: Any, needs: Requirements, experiment: Experiment, view: Experiment, finding: Finding
) -> Result:
    """Put a finding on the ``view`` in terms of the whole experiment."""
    design, fingerprint = view.design, Fingerprint.of(experiment)
    facts: dict[str, Any] = {
        "n_clusters": design.n_clusters,
        "clustered": design.cluster is not None,
        "coin_flips": design.probabilities is not None,
        "constrained": design.constraint is not None,
    }
    if experiment.network is not None and needs.graph != "unused":
        facts["graph"] = experiment.network.describe()
    claimed = experiment
    if bound.assumption == "untreated" and needs.clip is not None:
        # Harm may lie above the clip, so the claim is on the clipped outcomes alone.
        claimed, facts["clipped_at"] = clipped(experiment, needs), float(needs.clip)
    facts |= _counts(claimed)
    warned = [*experiment.warnings, *finding.warnings]
    if design.stratum_labels is not None:
        one_arm = design.stratum_labels[~design.informative]
        facts |= {"n_strata": design.n_strata, "n_one_arm_strata": len(one_arm)}
        if len(one_arm):
            warned.append(
                BoundWarning(
                    f"{len(one_arm):,} of {design.n_strata:,} strata "
                    f"{'has' if len(one_arm) == 1 else 'have'} one arm only: {show_some(one_arm)}. "
                    "Such a stratum offers no comparison of its own. The bound allows for that, "
                    "and may be weaker."
                )
            )
    monotone = bound.assumption == "unit" and not getattr(bound, "max_harmed", 0)
    # A positive bound with no graph has already shown which way the arms differ.
    if monotone and (finding.lower_bound <= 0 or "graph" in facts):
        warned += diagnose_direction(experiment, bound.effect)

    used = {"covariates": needs.covariates, "graph": needs.graph != "unused"}
    notes = [
        f"{type(bound).__name__} does not use the {name}, so this is the bound without. "
        "AutoBound uses all that it is given."
        for name in used
        if name in experiment.given and not used[name]
    ]
    finding = replace(finding, notes=finding.notes + notes, facts=facts | finding.facts)
    summary = summary_of(bound, needs, finding, fingerprint)
    if summary.lift_bound and (note := _on_unequal_chances(experiment)):
        summary = replace(summary, remarks=(*summary.remarks, note), unequal_chances=True)
    return Result(summary, fingerprint, warned, on_all_rows(finding.attributes, experiment, needs))


def _on_unequal_chances(experiment: Experiment) -> str | None:
    """The treated then differ from the rest, so their own mean θ is not that of all units."""
    design, known = experiment.design, experiment.known
    if design.stratum is None and design.probabilities is None:
        return None
    chance = design.to_units(design.chance)[slice(None) if known is None else known]
    if not len(chance) or chance.std() <= 0.1 * chance.mean():
        return None
    return (
        f"{UNEQUAL_CHANCES}, from {chance.min():.0%} to {chance.max():.0%}, and the lift is over "
        "the mean of all units. It overstates an efficacy, or a lift among the treated, if the "
        "likelier units have higher outcomes. For those, report each level of chance as a "
        "subgroup."
    )


def _counts(experiment: Experiment) -> dict[str, Any]:
    """The facts of a summary that count or total the units of the claim."""
    treated, known, total = experiment.treated, experiment.known, experiment.observed_total
    facts: dict[str, Any] = {"observed_total": total, "n_missing": experiment.n_missing}
    if (covered := covered_units(experiment)) is not None:
        facts["n_covered_treated"] = int(np.count_nonzero(covered & treated))
    if experiment.subgroup is not None:
        facts["n_subgroup"] = int(np.count_nonzero(experiment.subgroup))
    if experiment.missing is not None:
        facts["n_missing_treated"] = int(np.count_nonzero(experiment.missing & treated))
    n_controls = experiment.n_units - experiment.n_treated
    if known is not None:
        n_controls = int(np.count_nonzero(known & ~treated))
    if n_controls:  # The units that are not known hold 0.
        outcomes = experiment.outcomes
        if outcomes.dtype == bool:
            return facts | {"control_mean": total_of(outcomes > treated) / n_controls}
        facts["control_mean"] = (
            float(np.einsum("i,i", outcomes, ~treated, dtype=float)) / n_controls
        )
    return facts


def summary_of(bound: Any, needs: Requirements, finding: Finding, totals: Fingerprint) -> Summary:
    """The summary of a finding. The design is complete randomization unless its facts differ."""
    direction, binary = direction_of(bound), finding.binary or needs.outcomes == "binary"
    lower_bound = int(finding.lower_bound) if binary else float(finding.lower_bound)
    facts = {"observed_total": totals.observed_total, "n_clusters": totals.n_units, **finding.facts}
    if binary:  # 0/1 outcomes may have come as floats.
        facts["observed_total"] = int(facts["observed_total"])
    if np.isnan(facts.get("estimate") or 0):
        facts["estimate"] = None
    # Under Lee's bounds it is not known whose outcomes make up the counterfactual total.
    has_total = not (bound.missing == "monotone" and facts.get("n_missing"))
    total = direction.counterfactual_total(facts["observed_total"], lower_bound)
    return Summary(
        estimator=type(bound).__name__,
        parameters=plain(bound.get_params()),
        method=finding.method,
        guarantee=finding.guarantee,
        alpha=float(bound.alpha),
        effect=direction.effect,
        counterfactual=direction.counterfactual,
        binary=binary,
        lower_bound=lower_bound,
        counterfactual_bound=total if has_total else None,
        n_units=totals.n_units,
        n_treated=totals.n_treated,
        assumption=bound.assumption,
        monotonicity=(assumption_of(bound),),
        version=__version__,
        remarks=tuple(finding.notes),
        **facts,
    )


def estimate_on(experiment: Experiment, direction: Direction) -> float:
    """The ordinary regression-adjusted estimate, from the covered units that have an outcome."""
    data = experiment.outcomes, experiment.covariates, experiment.known
    return direction.sign * point_estimate(direction.orient(experiment.design), *data)


def adjustment_notes(experiment: Experiment) -> list[str]:
    """What a bound that needs no model of the covariates has adjusted for."""
    notes = []
    if (covariates := experiment.covariates) is not None:
        # Numbers that came as text are categories, and this is where the user can see that.
        kinds = [f"{show(c.name)} has {c.n_levels:,}" for c in covariates.columns if c.n_levels]
        levels = f" (categories: {', '.join(kinds[:5])})" if kinds else ""
        notes.append(
            f"The bound adjusts for the covariates {show_some(covariates.names)}{levels}. "
            "Treatment must not have affected them. They need not fit any model."
        )
    if experiment.design.balance is not None:
        notes.append("The bound adjusts for the columns that the design balanced.")
    return notes


def unequal_share_notes(oriented: Assignment) -> list[str]:
    """A note for the bounds that give the outcomes of all strata one weight.

    An effect on an assigned unit moves their statistic by its stratum's reference share. The worst
    case puts the effect where that share is largest, so the bound keeps about the mean share over
    the largest. The largest is taken as the mean over the top tenth of the assigned units.
    """
    if oriented.sizes.max() <= 3 or np.ptp(oriented.sizes) == np.ptp(oriented.n_assigned) == 0:
        return []  # A shortcut past the next test, for one stratum, pairs and equal blocks.
    N, L = oriented.sizes[oriented.informative], oriented.n_assigned[oriented.informative]
    if np.max((L - 1) / N) < np.min((L + 1) / N):
        return []  # One share, rounded up or down, gives them all.
    reference = 1 - np.clip(L.sum() / N.sum(), (L - 0.5) / N, (L + 0.5) / N)
    order = np.argsort(-reference)
    reference, weight = reference[order], L[order] / L.sum()
    top = np.clip(_TOP - (np.cumsum(weight) - weight), 0, weight)
    if weight @ reference >= _LEAST_KEPT * (top @ reference) / _TOP:
        return []
    return [
        "The strata have very unequal treated shares, which can cost this bound half of its size "
        "or more. It is still valid. AutoBound weights each stratum by its share, and is likely to "
        "prove more on such a design."
    ]
