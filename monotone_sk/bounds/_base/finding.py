"""From what a solver found to the result that an estimator stores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ...design import Assignment
from ...exceptions import BoundWarning
from ...inputs.direction import Direction
from ...inputs.experiment import Experiment, total_of
from ...inputs.fingerprint import Fingerprint
from ...results.summary import Summary, plain
from ...tables.wording import show_some
from .requirements import Requirements, direction_of
from .view import covered_units, on_all_rows

_LEAST_KEPT = 0.75
_TOP = 0.1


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


def result_of(
    bound: Any, needs: Requirements, experiment: Experiment, view: Experiment, finding: Finding
) -> Result:
    """Put a finding on the ``view`` in terms of the whole experiment."""
    design, fingerprint = view.design, Fingerprint.of(experiment)
    facts: dict[str, Any] = {
        "n_clusters": design.n_clusters,
        "n_missing": experiment.n_missing,
        "clustered": design.cluster is not None,
        "coin_flips": design.probabilities is not None,
        "constrained": design.constraint is not None,
    }
    if (covered := covered_units(experiment)) is not None:
        facts["n_covered_treated"] = int(np.count_nonzero(covered & experiment.treated))
    if (subgroup := experiment.subgroup) is not None:
        facts["n_subgroup"] = int(np.count_nonzero(subgroup))
        facts["observed_total"] = total_of(experiment.outcomes[subgroup])
        if experiment.missing is not None:
            facts["n_missing"] = int(np.count_nonzero(experiment.missing & subgroup))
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
    used = {"covariates": needs.covariates, "graph": needs.graph != "unused"}
    notes = [
        f"{type(bound).__name__} does not use the {name}, so this is the bound without. "
        "AutoBound uses all that it is given."
        for name in used
        if name in experiment.given and not used[name]
    ]
    finding = replace(finding, notes=finding.notes + notes, facts=facts | finding.facts)
    summary = summary_of(bound, needs, finding, fingerprint)
    return Result(summary, fingerprint, warned, on_all_rows(finding.attributes, experiment, needs))


def summary_of(bound: Any, needs: Requirements, finding: Finding, totals: Fingerprint) -> Summary:
    """The summary of a finding. The design is complete randomization unless its facts differ."""
    direction, binary = direction_of(bound), finding.binary or needs.outcomes == "binary"
    lower_bound = int(finding.lower_bound) if binary else float(finding.lower_bound)
    facts = {"observed_total": totals.observed_total, "n_clusters": totals.n_units, **finding.facts}
    if binary:  # 0/1 outcomes may have come as floats.
        facts["observed_total"] = int(facts["observed_total"])
    monotonicity = needs.monotonicity or _monotonicity(direction, getattr(bound, "max_harmed", 0))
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
        counterfactual_bound=direction.counterfactual_total(facts["observed_total"], lower_bound),
        n_units=totals.n_units,
        n_treated=totals.n_treated,
        monotonicity=(monotonicity,),
        remarks=tuple(finding.notes),
        **facts,
    )


def _monotonicity(direction: Direction, max_harmed: int) -> str:
    side = "higher" if direction.mirrors_outcomes else "lower"
    harm = "lowers" if direction.effect == "increase" else "raises"
    who = "everybody" if direction.swaps_arms else "nobody"
    if max_harmed:
        return (
            f"Treatment {harm} few outcomes, directly or through others: at most {max_harmed:,} "
            f"unit{'s have' if max_harmed != 1 else ' has'} a {side} outcome than with {who} "
            "treated. The bound is on the net effect."
        )
    return (
        f"Treatment never {harm} an outcome, directly or through others: no unit's outcome "
        f"is {side} than it would have been with {who} treated."
    )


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
        "or more. It is still valid. PermutationBound and MartingaleBound weight each stratum by "
        "its share, and are likely to prove more on such a design."
    ]
