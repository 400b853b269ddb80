"""Notice a column whose values mean something other than what they were taken for."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from .._typing import Array, IntArray
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.assignment import AS_CHANCES
from ..inputs.experiment import Experiment
from ..inputs.values import CODE_ADVICE
from ..tables.wording import show_some

_FAR = 3
_MANY_LEVELS = 20
_MOST_CODES = 27
"""Stata has the most: "." and ".a" to ".z"."""


def code_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn of values that repeat, far above all the others, as codes for "missing" do.

    ``max_outcome`` declares them real. A ``clip`` does not, since a clipped code still counts.
    """
    outcomes = experiment.outcomes
    if outcomes.dtype == bool or experiment.max_outcome is not None or outcomes.max() < _FAR:
        return []
    # A sample settles most tables, and says how high a code would have to be.
    sample = np.r_[outcomes[:: len(outcomes) // 4096 + 1], outcomes.max()]
    levels = np.unique(sample)[-_MOST_CODES - 1 :]
    if len(levels) > 5 and np.all(levels[1:] <= 2 * np.where(levels > 0, levels, 1)[:-1]):
        return []
    floor = levels[0] if len(levels) > _MOST_CODES else 0
    levels, counts = np.unique(outcomes[outcomes >= floor], return_counts=True)
    if not (n_codes := _count_codes(levels, counts, experiment)):
        return []
    codes = [int(code) if code % 1 == 0 else code for code in levels[-n_codes:]]
    message = (
        f"Y is {show_some(codes)} in {counts[-n_codes:].sum():,} row(s), far above its other "
        f"values, like a code and not an amount. The bound may then be too large. {CODE_ADVICE}. "
        "If the amounts are real, say so with max_outcome=."
    )
    return [ValidityWarning(message)]


def _count_codes(levels: Array, counts: IntArray, experiment: Experiment) -> int:
    """How many of the highest levels are codes. The more they are, the farther they must lie."""
    for n in range(min(_MOST_CODES, int(np.count_nonzero(levels)) - 1), 0, -1):
        codes, highest_amount = levels[-n:], levels[-n - 1]
        together = codes[-1] < 1.5 * codes[0]  # as 77, 88 and 99 are
        far = codes[0] >= (_FAR if together else _FAR + n - 1) * highest_amount
        # Above a tail of many values, a spike needs less of a gap.
        spike = len(levels) > _MANY_LEVELS and counts[-n:].sum() > max(*counts[:-n][-10:], 4 * n)
        far |= spike and together and codes[0] >= 2 * highest_amount
        # Codes for several reasons are neighbours, such as 32741 and 32742: they count as one.
        run = n > 1 and codes[-1] - codes[0] < min(_MOST_CODES, codes[0] / 40)
        if far and (run or counts[-n:].sum() >= 2 * n) and len(levels) - n > 1:
            amounts = experiment.outcomes < codes[0]
            amounts &= True if experiment.known is None else experiment.known
            # A whole arm that lies far above the other is a large effect.
            if experiment.treated[amounts].any() and not experiment.treated[amounts].all():
                return n
    return 0


def label_warnings(experiment: Experiment) -> list[BoundWarning]:
    """What may be wrong with the labels of the strata and clusters."""
    blocks, groups, design = experiment.strata, experiment.clusters, experiment.design
    found = [warning for labels in (blocks, groups) if labels for warning in labels.warnings]
    # Labels are in ascending order, and whole floats have been read as integers.
    top = groups.names[-1] if groups and design.probabilities is None else None
    if groups and isinstance(top, float | np.floating | Decimal) and top <= 1:
        message = (
            f"clusters holds fractions such as {show_some(groups.names, 3)}. As labels, they do "
            f"not declare unequal chances, so the bound may be too large. {AS_CHANCES}."
        )
        found.append(ValidityWarning(message))
    if groups and _ones_stand_apart(groups.sizes):
        message = (
            f"clusters has {show_some(groups.names[groups.sizes == 1])} for one unit only, where "
            "the other clusters are clearly larger. A mistyped label counts as a cluster that was "
            "randomized on its own, and the bound may then be too large. Check those labels."
        )
        found.append(ValidityWarning(message))
    return found


def _ones_stand_apart(sizes: IntArray) -> bool:
    """Whether a few units are alone, and a gap parts them from the sizes of the other clusters."""
    others = sizes[sizes > 1]
    if not 0 < len(sizes) - len(others) <= sizes.sum() / 10 or others.max() < 3:
        return False
    # Clusters of nearly one size need less of a gap, since the stray unit has left one of them.
    return bool(others.min() - 1 >= min(np.ptp(others), 3))
