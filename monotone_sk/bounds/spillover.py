"""The paper's bound that uses the network."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from .._typing import FloatArray
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parameters import check_choice, check_flag, check_number
from ..solvers.cuts.directions import even_directions
from ..solvers.cuts.geometry import geometry_of
from ..solvers.cuts.inversion import invert
from ..solvers.cuts.kernel import kernel_columns
from ..solvers.cuts.mincut import CutSettings
from ..solvers.cuts.statistic import Acceptance
from ..solvers.spillover.statistic import CALIBRATIONS, SpilloverStatistic, directions_of
from ._base.cuts import finding_of, hidden_among, normal_warnings
from ._base.estimator import BaseBound
from ._base.finding import Finding, unequal_share_notes
from ._base.neighbourhoods import neighbourhoods_of
from ._base.requirements import Requirements

MAX_DIRECTIONS = 10_000


class SpilloverBound(BaseBound):
    """Lower bound on the attributable effect for 0/1 outcomes, with power against spillover.

    Each outcome is credited with the smoothed treatment around it, and the test of that statistic
    is inverted over all θ by min-cut. A wrong graph or kernel costs power, never validity, as
    long as it is chosen without looking at the outcomes. To try several, use `BoundSearch`.

    Parameters
    ----------
    alpha : float, default=0.05
        The chance that the bound is wrong.
    effect : {"increase", "decrease"}, default="increase"
        Whether treatment never lowers an outcome, or never raises one.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated.
    missing : {"raise", "worst", "unaffected"}, default="raise"
        Whether to refuse missing outcomes, to allow for the worst that they could be, or to
        assume that treatment does not affect whose are missing.
    sigma_K : float, default=1.0
        The kernel is exp(−d²/sigma_K²); ``inf`` makes it flat.
    d_max : float, default=1
        The kernel is 0 beyond this distance.
    calibration : {"corrected", "normal", "chebyshev", "bentkus"}, default="corrected"
        The critical value. The first two are approximate; the others hold at any sample size.
    finite_population : bool, default=True
        Whether the variance has the factor (N − L)/(N − 1). Leaving it out is conservative.
    directions : "adaptive", int or array of shape (m, 3), default="adaptive"
        The set Λ: chosen as the search goes, spread evenly, or as given, with λ₃ ≥ 0.
    exact_cuts : bool, default=False
        Whether to solve even a min-cut that may take hours. By default it is bounded instead,
        with a warning. This arises where nearly every unit of a large experiment is free.
    max_memory_gb : float, default=4.0
        A kernel or a min-cut that would take more is refused.

    Attributes
    ----------
    lower_bound_ : int
        The lower confidence bound on the attributable effect.
    counterfactual_bound_ : int
        The matching bound on the counterfactual total, Σθ.
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ; and the bound over Σθ.
    worst_case_ : ndarray of shape (n_units,)
        The least favourable θ found that the test accepts. A unit with no outcome has its θ under
        ``missing="worst"``, and NaN under ``"unaffected"``.
    gap_ : int
        Its distance from the certified bound; 0 when the problem is solved exactly.
    directions_ : ndarray of shape (m, 3)
        The Λ used. Adaptive Λ is empty when no min-cut was needed.

    See Also
    --------
    ExposureBound : Stronger where spillover reaches most units.
    BoundSearch : Chooses ``sigma_K`` and ``d_max`` from the data, and stays valid.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102.

    Examples
    --------
    Every twentieth house on a street of 400 got a leaflet. Those houses and the ones next door
    all signed up, and so did ten others. How many sign-ups did the leaflets cause?

    >>> import numpy as np
    >>> from monotone_sk import SpilloverBound
    >>> house = np.arange(400)
    >>> leaflet = house % 20 == 1
    >>> signed = (house % 20 <= 2) | (house % 40 == 10)
    >>> SpilloverBound(sigma_K=2).fit(leaflet, signed, graph=house[:, None]).lower_bound_
    52

    At least 52 of the 70, although only 20 houses were treated.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        sigma_K: float = 1.0,
        d_max: float = 1,
        calibration: str = "corrected",
        finite_population: bool = True,
        directions: Any = "adaptive",
        exact_cuts: bool = False,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.sigma_K = sigma_K
        self.d_max = d_max
        self.calibration = calibration
        self.finite_population = finite_population
        self.directions = directions
        self.exact_cuts = exact_cuts
        self.max_memory_gb = max_memory_gb

    def _requirements(self) -> Requirements:
        check_number("sigma_K", self.sigma_K, low=0, closed="right")
        check_choice("calibration", self.calibration, CALIBRATIONS)
        check_flag("finite_population", self.finite_population)
        _read_directions(self.directions)
        return Requirements(graph="required" if self.d_max else "optional", neighbourhoods="free")

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        free, design = direction.mirror(experiment.outcomes), direction.orient(experiment.design)
        near, warned = neighbourhoods_of(self, experiment, np.flatnonzero(free))
        columns = kernel_columns(
            near.indptr, near.indices, near.distances, near.n_units, float(self.sigma_K)
        )
        del near
        alpha, cuts = float(self.alpha), CutSettings(self.max_memory_gb, self.exact_cuts)
        statistic = SpilloverStatistic(columns, design, self.finite_population)
        statistic.hidden = hidden_among(free, experiment)
        test = Acceptance(statistic, statistic.threshold(self.calibration, alpha))

        fixed = _read_directions(self.directions)
        if fixed is None:
            inversion = invert(test, cuts)
        else:
            unit = fixed / np.abs(fixed).max(axis=1, keepdims=True)
            inversion = invert(test, cuts, lambda at: unit @ statistic.to_weights(at))

        if self.calibration == "normal":
            warned += normal_warnings(statistic.corrected(alpha), inversion, alpha)
        attributes = {
            "directions_": directions_of(statistic, inversion.faces) if fixed is None else fixed,
            "_geometry_": geometry_of(test, inversion),
        }
        finding = finding_of(
            inversion, free, direction, "spillover", self.calibration, attributes, warned
        )
        return replace(finding, notes=unequal_share_notes(design))


def _read_directions(directions: Any) -> FloatArray | None:
    """Λ as an array, or None if it is to be chosen adaptively."""
    if isinstance(directions, str) and directions == "adaptive":
        return None
    if isinstance(directions, Integral):
        check_number("directions", directions, low=1, high=MAX_DIRECTIONS, integer=True)
        return even_directions(int(directions))
    try:
        rows = np.array(directions, dtype=float)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or rows.shape[1] != 3 or not 1 <= len(rows) <= MAX_DIRECTIONS:
        raise ValueError(
            f'directions={directions!r} is not allowed: directions must be "adaptive", an integer, '
            f"or an array of shape (m, 3) with m from 1 to {MAX_DIRECTIONS:,}."
        )
    bad = np.flatnonzero(~np.isfinite(rows).all(axis=1) | (rows[:, 2] < 0) | ~rows.any(axis=1))
    if len(bad):
        raise ValueError(
            f"directions[{bad[0]}] is {rows[bad[0]]}. A direction must be finite and not zero, and "
            "its last entry must not be negative, or min-cut cannot find its face."
        )
    return rows
