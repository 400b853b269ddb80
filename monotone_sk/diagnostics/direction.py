"""Notice outcomes that point clearly the other way from the declared ``effect``."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from .._typing import Array
from ..design import Assignment
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from .balance import FALSE_ALARM, imbalance


def diagnose_direction(experiment: Experiment, effect: str) -> list[BoundWarning]:
    """Warn if the arms differ against ``effect``. It takes the experiment as it was read.

    The test is one-sided, at `FALSE_ALARM`, for no effect. An effect in the declared direction
    only makes an alarm rarer, unless spillover moves the untreated further than the treated.
    """
    key, sign = ("direction", effect), 1 if effect == "increase" else -1
    if key not in experiment.verdicts:
        higher, other = ("lower", "decrease") if sign > 0 else ("higher", "increase")
        warning = ValidityWarning(
            f'The data point clearly the other way from effect="{effect}": the treated have '
            f"{higher} outcomes than the untreated, by more than chance explains. That speaks "
            "against the assumption that treatment moves no unit the wrong way, so the bound may "
            "be too large. Check that X is 1 for the treated, and whether you planned "
            f'effect="{other}". If treatment may move the treated either way, use '
            'AutoBound(assumption="untreated").'
        )
        experiment.verdicts[key] = [warning] if _points_against(experiment, sign) else []
    return list(experiment.verdicts[key])


def _points_against(experiment: Experiment, sign: int) -> bool:
    design = experiment.design
    among = experiment.known if experiment.missing_policy == "unaffected" else experiment.subgroup
    plain = all(x is None for x in (among, design.cluster, design.probabilities, design.constraint))
    for scores in _scores(experiment, sign):
        if plain and not _leans_against(design, scores, sign):
            continue
        sizes = None if among is None else design.cluster_totals(among.astype(float))
        totals = design.cluster_totals(scores.astype(float, copy=False))
        if next(imbalance(design, [totals[:, None]], FALSE_ALARM, sizes))[0] == -sign:
            return True
    return False


def _leans_against(design: Assignment, scores: Array, sign: int) -> bool:
    """Three sums settle nearly every trial of units, in far less time than the test."""
    total, treated, squares = map(
        design.stratum_totals, (scores, scores * design.assigned, scores * scores)
    )
    variance = (squares - total / design.sizes * total) @ (design.share * (1 - design.share))
    limit = 0.8 * ndtri(FALSE_ALARM / 2) * np.sqrt(np.maximum(variance, 0))
    return bool(sign * (treated.sum() - total @ design.share) < limit)


def _scores(experiment: Experiment, sign: int) -> Iterator[Array]:
    """The outcomes; and the same with the top twentieth capped, which outliers cannot drown."""
    outcomes, missing = experiment.outcomes, experiment.missing
    if missing is not None and experiment.missing_policy != "unaffected":
        # Treatment may have chosen who is missing, so impute them in favour of the effect.
        outcomes = np.where(missing & (experiment.treated == (sign > 0)), outcomes.max(), outcomes)
    yield outcomes if outcomes.dtype == bool else outcomes.astype(float, copy=False)
    sample = outcomes[:: len(outcomes) // 4096 + 1]
    if outcomes.dtype != bool and sample.any():
        yield np.minimum(outcomes, float(np.quantile(sample[sample > 0], 0.95, method="lower")))
