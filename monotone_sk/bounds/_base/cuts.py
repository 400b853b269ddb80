"""What the two bounds that are certified by min-cut share."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ..._typing import BoolArray, IntArray
from ...exceptions import ApproximationWarning, BoundWarning
from ...inputs.direction import Direction
from ...inputs.experiment import Experiment
from ...solvers.cuts.calibration import Normal
from ...solvers.cuts.geometry import Geometry
from ...solvers.cuts.inversion import Inversion
from .finding import Finding

TOLERATED_EXCESS = 1.4


def normal_warnings(corrected: Normal, inversion: Inversion, alpha: float) -> list[BoundWarning]:
    """Warn where the allowance that ``"normal"`` leaves out is large beside the sd."""
    points = (inversion.observed, inversion.worst_case)
    rate = max(corrected.plain_error_rate(p.variance, p.n_ones) for p in points)
    if rate <= TOLERATED_EXCESS * alpha:
        return []
    return [
        ApproximationWarning(
            'calibration="normal" is doubtful here: a few units carry much of the statistic\'s '
            f"variance, so the bound may be wrong more often than alpha={alpha:g}. Use the "
            'default, calibration="corrected".'
        )
    ]


def finding_of(
    inversion: Inversion,
    free: BoolArray,
    direction: Direction,
    statistic: str,
    calibration: str,
    attributes: dict[str, Any],
    warned: list[BoundWarning],
) -> Finding:
    """The result of a min-cut inversion, on the user's scale."""
    theta = np.zeros(len(free), dtype=bool)
    theta[free] = inversion.worst_case.theta
    gap = inversion.bound - inversion.worst_case.count
    if gap and not all(face.touches for face in inversion.faces):
        warned.append(
            BoundWarning(
                "A min-cut was too slow to solve, and was bounded instead. The result is valid, "
                f"and at most {gap:,} below the exact one. exact_cuts=True solves it, which can "
                "take hours."
            )
        )
    return Finding(
        inversion.observed.count - inversion.bound,
        "approximate" if calibration in ("normal", "corrected") else "exact",
        f'the {statistic} statistic, with the "{calibration}" calibration',
        {"worst_case_": direction.mirror(theta).astype(int), "gap_": gap, **attributes},
        warned,
    )


def hidden_among(free: BoolArray, experiment: Experiment) -> IntArray:
    """The places, among the free units, of those that have no outcome."""
    return np.flatnonzero([] if experiment.missing is None else experiment.missing[free])


def geometry_of_fit(fitted: Any) -> Geometry:
    """The polyhedron and the acceptance region that certified the bound."""
    check_is_fitted(fitted)
    return fitted._geometry_
