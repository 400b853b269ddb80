"""Notice a column whose values mean something other than what they were taken for."""

from __future__ import annotations

import numpy as np

from ..exceptions import BoundWarning
from ..inputs.assignment import AS_CHANCES, are_fractions
from ..inputs.experiment import Experiment
from ..inputs.values import CODE_ADVICE
from ..tables.wording import show_some

_GAP_CODES = sorted(
    int(code)
    for n in range(1, 9)
    for code in ("7" * n + "7", "8" * n + "8", "9" * n + "7", "9" * n + "8", "9" * n + "9")
)
"""What surveys write for "missing", "refused" and "don't know": 77, 88, 97 to 99, and longer."""


def code_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the largest amount is a code such as 99, far above all the others."""
    outcomes = experiment.outcomes
    if outcomes.dtype == bool or experiment.max_outcome is not None:
        return []
    top = outcomes.max()
    if top not in _GAP_CODES:
        return []
    for rows in (outcomes[:1024], outcomes):  # The first rows settle most tables, and cost little.
        far = rows >= top / 3
        if not np.isin(rows[far], _GAP_CODES).all():
            return []
    if not outcomes.any(where=~far):
        return []
    return [
        BoundWarning(
            f"Y is {top:g} in {np.count_nonzero(outcomes == top):,} row(s), far above its other "
            f"values, like a code and not an amount. The bound may then be too large. "
            f"{CODE_ADVICE}. If the amounts are real, say so with max_outcome=."
        )
    ]


def label_warnings(experiment: Experiment) -> list[BoundWarning]:
    """What may be wrong with the labels of the strata and clusters."""
    blocks, groups, design = experiment.strata, experiment.clusters, experiment.design
    found = [warning for labels in (blocks, groups) if labels for warning in labels.warnings]
    # A few distinct chances do make valid strata, with both arms in each.
    if blocks and are_fractions(blocks) and design.informative.mean() < 0.5:
        found.append(
            BoundWarning(
                f"strata holds fractions such as {show_some(blocks.names, 3)}, and most of these "
                f"strata have one arm only, which weakens the bound. {AS_CHANCES}."
            )
        )
    if groups and are_fractions(groups) and groups.names[-1] <= 1 and design.probabilities is None:
        found.append(
            BoundWarning(
                f"clusters holds fractions such as {show_some(groups.names, 3)}. As labels, they "
                f"do not declare unequal chances, so the bound may be too large. {AS_CHANCES}."
            )
        )
    return found
