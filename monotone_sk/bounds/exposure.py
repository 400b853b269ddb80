"""The bound that compares with the units that treatment did not reach."""

from __future__ import annotations

import numpy as np

from ..exceptions import ApproximationWarning, BoundWarning
from ..inputs.direction import Direction
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parameters import check_choice
from ..solvers.cuts.geometry import geometry_of
from ..solvers.cuts.inversion import invert
from ..solvers.cuts.kernel import as_rows
from ..solvers.cuts.mincut import CutSettings
from ..solvers.cuts.statistic import Acceptance
from ..solvers.exposure.statistic import CALIBRATIONS, ExposureStatistic
from ..solvers.exposure.variance import Exposure
from ._base.cuts import finding_of, hidden_among, normal_warnings
from ._base.estimator import BaseBound
from ._base.finding import Finding
from ._base.neighbourhoods import neighbourhoods_of
from ._base.requirements import Requirements


class ExposureBound(BaseBound):
    """Lower bound on the attributable effect for 0/1 outcomes, where spillover reaches most units.

    A unit is unexposed when nobody within ``d_max`` of it, itself included, is treated. The test
    asks whether those units have fewer outcomes than chance would give them. Against the
    everybody-treated counterfactual, they are the units whose whole neighbourhood is treated.
    A wrong graph costs power, never validity.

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
    d_max : float, default=1
        How far exposure reaches.
    calibration : {"corrected", "normal", "chebyshev"}, default="corrected"
        The critical value. The first two are approximate; the last holds at any sample size.
    exact_cuts : bool, default=False
        Whether to solve even a min-cut that may take hours. By default it is bounded instead,
        with a warning. This arises where nearly every unit of a large experiment is free.
    max_memory_gb : float, default=4.0
        Neighbourhoods, a covariance or a min-cut that would take more are refused.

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
    n_unexposed_ : int
        The number of unexposed units.

    See Also
    --------
    SpilloverBound : The paper's statistic, with a smooth kernel.
    MartingaleBound : A graph bound with a proof at any sample size.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. It gives the inversion by min-cut; this statistic is the package's own.

    Examples
    --------
    One house in five on a street of 1,000 got a leaflet. Everybody within a door of a leaflet
    signed up, and so did every tenth house regardless. How many sign-ups did the leaflets cause?

    >>> import numpy as np
    >>> from monotone_sk import ExposureBound
    >>> house = np.arange(1000)
    >>> leaflet = np.random.default_rng(0).permutation(1000) < 200
    >>> signed = (np.convolve(leaflet, [1, 1, 1], "same") > 0) | (house % 10 == 0)
    >>> bound = ExposureBound().fit(leaflet, signed, graph=house[:, None])
    >>> bound.lower_bound_, bound.observed_total_
    (413, 536)

    At least 413 of the 536 sign-ups, although only 200 houses were treated.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        d_max: float = 1,
        calibration: str = "corrected",
        exact_cuts: bool = False,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.d_max = d_max
        self.calibration = calibration
        self.exact_cuts = exact_cuts
        self.max_memory_gb = max_memory_gb

    def _requirements(self) -> Requirements:
        check_choice("calibration", self.calibration, CALIBRATIONS)
        return Requirements(graph="required" if self.d_max else "optional", neighbourhoods="all")

    def _solve(self, experiment: Experiment, direction: Direction) -> Finding:
        near, warned = neighbourhoods_of(self, experiment)
        reach = as_rows(np.ones(len(near.indices)), near.indices, near.indptr, near.n_units)
        del near
        alpha, cuts = float(self.alpha), CutSettings(self.max_memory_gb, self.exact_cuts)
        free = direction.mirror(experiment.outcomes)
        design = direction.orient(experiment.design)
        statistic = ExposureStatistic(reach, free, design, self.calibration, self.max_memory_gb)
        statistic.hidden = hidden_among(free, experiment)
        test = Acceptance(statistic, statistic.threshold(alpha))
        inversion = invert(test, cuts)

        if self.calibration == "normal":
            warned += normal_warnings(statistic.corrected(alpha), inversion, alpha)
        warned += _variance_warnings(statistic.exposure, self.calibration)
        n_unexposed = int(np.count_nonzero(statistic.exposure.unexposed))
        if n_unexposed == 0:
            warned.append(
                BoundWarning(
                    f"No unit is unexposed: none has only {direction.reference_arm} units within "
                    f"d_max={float(self.d_max):g}. The bound is valid but weak, as there is "
                    "nobody to compare with. Lower d_max, or use SpilloverBound."
                )
            )
        attributes = {"n_unexposed_": n_unexposed, "_geometry_": geometry_of(test, inversion)}
        return finding_of(
            inversion, free, direction, "exposure", self.calibration, attributes, warned
        )


def _variance_warnings(exposure: Exposure, calibration: str) -> list[BoundWarning]:
    """Warn where neighbourhoods are too large a part of their strata to pass for independent."""
    if calibration == "chebyshev":
        return []
    most, share = 0.099, exposure.stratum_share()
    if calibration == "corrected":
        # Its variance is close up to a share of about 0.3, and at any share of a neighbourhood
        # that lies in one stratum with one treated.
        straddles = np.diff(exposure.counts.indptr) > 1
        most, share = 0.3, np.where(straddles, share, exposure.stratum_share(min_treated=2))
    variance = exposure.chance * (1 - exposure.chance)
    if variance[share > most].sum() <= 0.1 * variance.sum():
        return []
    return [
        ApproximationWarning(
            f"Many neighbourhoods hold {most:.0%} or more of a stratum, so the variance that "
            f'calibration="{calibration}" uses can be too small, and the bound too large. Use '
            'calibration="chebyshev", or SpilloverBound.'
        )
    ]
