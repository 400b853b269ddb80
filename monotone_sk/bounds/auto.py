"""The recommended bound: the best of a few tests, with a Bonferroni correction."""

from __future__ import annotations

import math
from dataclasses import replace
from decimal import ROUND_FLOOR
from numbers import Integral
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from ..exceptions import ApproximationWarning, BoundWarning
from ..inputs.experiment import Experiment
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parallel import check_parallel
from ..parameters import check_flag, read_random_state
from ..results.summary import plain, write_number
from ..solvers.martingale.stakes import default_boldness
from ._base.estimator import BaseBound, requirements_of
from ._base.finding import Result
from ._base.fitting import fit_copy, fit_together
from ._base.requirements import Requirements
from ._base.view import covered_units
from .hypergeometric import HypergeometricBound
from .martingale import OUT_OF_CORE, MartingaleBound, solve_together
from .permutation import PermutationBound

LEAST_BOLDNESS = 0.5
_GIVE_A_CAP = (
    "Pass clip=, the most that an outcome should count for, chosen without looking at the "
    "outcomes; or fit(..., max_outcome=)."
)
_NOT_CLIPPED = (
    "No outcome was clipped: clip applies to the martingale tests, and none ran. With exact=True "
    "one runs even without a graph."
)


class AutoBound(BaseBound):
    """Lower confidence bound on the attributable effect, from all that you have. Start here.

    Without a graph it is one randomization test, adjusted for any covariates. With a graph, that
    direct test gets half of ``alpha``, and three martingale tests for weak to strong spillover
    share the rest. By the Bonferroni inequality, the largest of their bounds holds at ``alpha``.
    The tests follow from the parameters and the form of the input, never from their results.

    **A later release may choose better tests**, and so give another number. To fix a published
    one, report ``estimators_``, whose numbers never change, and the ``version`` in
    ``summary().to_dict()``.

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
        How far spillover is looked for, if there is a graph. At 0 the graph is ignored.
    clip : float, optional
        In the martingale tests, outcomes above it count as ``clip``. For outcomes that are not
        0/1 they need it or ``max_outcome``. With neither, the graph is unused, with a warning.
    max_harmed : int, default=0
        How many units the treatment may have moved the wrong way, for 0/1 outcomes. The bound is
        then on the net effect, and only tests with a proof are used.
    exact : bool, default=False
        Whether to use only tests with a proof at any sample size. They use no covariates.
    n_jobs : int, optional
        Above 1, the direct test runs on a thread beside the tests that use the graph.
    random_state : int, Generator, RandomState or None, default=0
        The seed of every test. Trying several seeds is a search.
    max_memory_gb : float, default=4.0
        A test that would take more is refused.
    progress : bool, default=False
        Whether to show the shuffle and the passes over a Dask table of edges as they run.

    Attributes
    ----------
    lower_bound_ : int or float
        The lower confidence bound on the attributable effect.
    counterfactual_bound_ : int or float
        The matching bound on the counterfactual total, Σθ.
    relative_bound_ : float
        A lower confidence bound on the ratio of the effect to that total.
    estimators_ : list of bounds
        The fitted tests, each with its share of ``alpha``. The direct test is first.
    best_estimator_ : bound
        The first of them that gives ``lower_bound_``.
    guarantee_ : {"exact", "approximate"}
        ``"exact"`` if every test's is.
    warnings_ : list of str
        The warnings that bear on the reported claim, each once.

    See Also
    --------
    PermutationBound : The direct test, for any outcome and design.
    HypergeometricBound : The direct test, where it is the same and exact.
    MartingaleBound : The test that uses the graph.

    References
    ----------
    .. [1] D. Choi, "Estimation of Monotone Treatment Effects in Network Experiments",
       arXiv:1408.4102. It poses the problem; this choice of tests is the package's own.

    Examples
    --------
    One house in five on a street of 1,000 got a leaflet. Everybody within a door of a leaflet
    signed up, and so did every tenth house regardless. How many sign-ups did the leaflets cause?

    >>> import numpy as np
    >>> from monotone_sk import AutoBound
    >>> house = np.arange(1000)
    >>> leaflet = np.random.default_rng(0).permutation(1000) < 200
    >>> signed = (np.convolve(leaflet, [1, 1, 1], "same") > 0) | (house % 10 == 0)
    >>> bound = AutoBound().fit(leaflet, signed, graph=house[:, None])
    >>> [test.lower_bound_ for test in bound.estimators_]
    [100, 393, 394, 394]
    >>> bound.lower_bound_, bound.observed_total_
    (394, 536)

    At least 394 of the 536, although only 200 houses were treated. The direct test shows 100.
    """

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        d_max: float = 1,
        clip: float | None = None,
        max_harmed: int = 0,
        exact: bool = False,
        n_jobs: int | None = None,
        random_state: Any = 0,
        max_memory_gb: float = DEFAULT_MAX_MEMORY_GB,
        progress: bool = False,
    ) -> None:
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.missing = missing
        self.d_max = d_max
        self.clip = clip
        self.max_harmed = max_harmed
        self.exact = exact
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.max_memory_gb = max_memory_gb
        self.progress = progress

    def _requirements(self) -> Requirements:
        check_flag("exact", self.exact)
        check_parallel(self.n_jobs, False)
        return replace(
            requirements_of(self._test(MartingaleBound)),
            outcomes="amounts",
            covariates=not self._proved,
            constraints=True,
        )

    @property
    def _proved(self) -> bool:
        return bool(self.exact or self.max_harmed)

    def _test(self, kind: type[BaseBound], **settings: Any) -> Any:
        """A bound of that class, with those of our parameters and these settings that it has."""
        settings = self.get_params() | settings
        return kind(**{name: settings[name] for name in kind().get_params().keys() & settings})

    def _fit(self, experiment: Experiment, spillover_only: bool = False) -> Result:
        """With ``spillover_only``, the tests that use the graph share all of alpha, if any run."""
        direct, uses_graph, warned = self._plan(experiment)
        seed, alpha = self.random_state, float(self.alpha)
        if not isinstance(seed, Integral):
            seed = int(read_random_state(seed).integers(2**63))
        # Each test is told only of what it uses, so that none remarks on the rest.
        on_graph = replace(experiment, covariates=None, given=experiment.given - {"covariates"})
        alone = on_graph if self._proved else experiment
        alone = replace(alone, network=None, given=alone.given - {"graph"})
        tasks = []
        if not (uses_graph and spillover_only):
            alpha /= 1 + uses_graph
            test = self._test(direct, alpha=alpha, d_max=0, random_state=seed)
            tasks.append(delayed(lambda: [fit_copy(test, alone)])())
        if uses_graph:
            between = math.sqrt(LEAST_BOLDNESS * default_boldness(experiment.design))
            martingales = [
                self._test(MartingaleBound, alpha=alpha / 3, boldness=boldness, random_state=seed)
                for boldness in (LEAST_BOLDNESS, between, "auto")
            ]
            tasks.append(delayed(fit_together)(martingales, on_graph, solve_together))
        fits = Parallel(self.n_jobs or 1, backend="threading")(tasks)
        return self._best_of([test for tests in fits for test in tests], experiment, warned)

    def _plan(self, experiment: Experiment) -> tuple[type[BaseBound], bool, list[BoundWarning]]:
        """The direct test, whether the graph is used, and warnings of what is not."""
        design, caps, outcomes = experiment.design, experiment.max_outcome, experiment.outcomes
        inside = True if experiment.subgroup is None else experiment.subgroup
        zero_one = self.clip is None and bool(
            np.all((outcomes == 0) | (outcomes == 1), where=inside)
            and (caps is None or np.all(np.broadcast_to(caps, len(outcomes)) == 1, where=inside))
        )
        obstacle = None
        if design.constraint is not None:
            obstacle = (
                "only PermutationBound can honour a constrained design. It uses no graph, allows "
                "no harm, and rests on a search that is not proved."
            )
        elif not zero_one and self.clip is None and caps is None:
            obstacle = (
                f"Y is not 0/1, and the martingale tests need a cap on amounts. {_GIVE_A_CAP}"
            )
        if self.max_harmed and not zero_one:
            raise ValueError(
                f"max_harmed={self.max_harmed} needs 0/1 outcomes: it counts the harmed units, and "
                "says nothing of how much each lost. Leave it out, or ask about a 0/1 outcome."
            )
        asked = f"max_harmed={self.max_harmed}" if self.max_harmed else "exact=True"
        if self._proved and obstacle:
            raise ValueError(
                f"{asked} needs a test with a proof, and there is none: {obstacle} To go on "
                f"without one, leave out {asked}."
            )

        warned, has_graph = [], experiment.network is not None and self.d_max > 0
        if has_graph and obstacle:
            warned.append(BoundWarning(f"The graph is not used: {obstacle}"))
        if self._proved and "covariates" in experiment.given:
            warned.append(
                BoundWarning(
                    f"The covariates are not used: {asked} allows only tests with a proof, and "
                    "none of them adjusts for covariates."
                )
            )
        # Leaving units out of strata would part their shares, which costs this test power.
        one_share = design.stratum is None or (
            np.ptp(design.share) == 0 and covered_units(experiment) is None
        )
        extras = design.cluster, design.probabilities, design.constraint
        plain_test = all(extra is None for extra in extras) and (
            self._proved or experiment.covariates is None
        )
        direct: type[BaseBound] = MartingaleBound if self._proved else PermutationBound
        if zero_one and one_share and plain_test:
            direct = HypergeometricBound
        return direct, has_graph and not obstacle, warned

    def _best_of(
        self, tests: list[Any], experiment: Experiment, warned: list[BoundWarning]
    ) -> Result:
        best = max(tests, key=lambda test: test.lower_bound_)
        first, chosen = tests[0].summary(), best.summary()
        # Any test that overclaims could have won, so warnings on its validity all stay. The last
        # test has the warnings about the graph. The rest only explain why a test lost.
        warned += [
            warning
            for test in tests
            for warning in test._warnings
            if test in (best, tests[-1]) or isinstance(warning, ApproximationWarning)
        ]
        summary = replace(
            chosen,
            estimator=type(self).__name__,
            parameters=plain(self.get_params()),
            alpha=float(self.alpha),
            guarantee=first.guarantee,  # The others are exact.
            guarantee_detail=first.guarantee_detail,
            estimate=first.estimate,
            binary=first.binary,  # With a clip, the direct test alone may assume it.
            observed_total=first.observed_total,
            tests=tuple(
                {"estimator": _named(test), "alpha": test.alpha, "lower_bound": test.lower_bound_}
                for test in tests
            ),
        )
        if self.clip is not None and not isinstance(tests[-1], MartingaleBound):
            summary = replace(summary, remarks=(*summary.remarks, _NOT_CLIPPED))
        if len(tests) > 1:
            path = tuple(note for note in tests[-1].summary().remarks if note == OUT_OF_CORE)
            remarks = _on_the_graph(tests) + chosen.remarks + first.remarks + path
            summary = replace(
                summary,
                method=f"{chosen.method}: the best of {len(tests)}, with a Bonferroni correction",
                p_value=None,
                remarks=tuple(dict.fromkeys(remarks)),
            )
        fingerprint = replace(best._fingerprint, given=experiment.given)
        return Result(summary, fingerprint, warned, {"estimators_": tests, "best_estimator_": best})


def _uses_graph(test: Any) -> bool:
    return getattr(test, "d_max", 0) > 0


def _named(test: Any) -> str:
    if not _uses_graph(test):
        return type(test).__name__
    boldness = test.boldness if isinstance(test.boldness, str) else f"{test.boldness:.3g}"
    return f"{type(test).__name__}(d_max={float(test.d_max):g}, boldness={boldness})"


def _on_the_graph(tests: list[Any]) -> tuple[str, ...]:
    """Whether the graph helped, if a direct test ran beside it."""
    if _uses_graph(tests[0]):
        return ()
    direct, graph = tests[0].lower_bound_, max(test.lower_bound_ for test in tests[1:])
    return (
        f"The graph {'helped' if graph > direct else 'did not help'}: the best test that uses it "
        f"gives {write_number(graph, ROUND_FLOOR)}, and the direct test "
        f"{write_number(direct, ROUND_FLOOR)}."
        + ("" if graph > direct else " Leaving it out now would be a search."),
    )
