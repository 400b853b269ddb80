"""The recommended bound: the best of a few tests, with a Bonferroni correction."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from decimal import ROUND_FLOOR
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from ..inputs.fingerprint import Fingerprint
from ..memory import DEFAULT_MAX_MEMORY_GB
from ..parallel import check_parallel
from ..parameters import check_flag, read_random_state
from ..results.summary import Estimand, Summary, plain, write_number
from ..solvers.likelihood import UnsupportedError
from ..solvers.martingale.stakes import default_boldness
from ._base.assumptions import assumption_of
from ._base.estimator import BaseBound, requirements_of, results_of
from ._base.finding import Result
from ._base.fitting import fit_copy
from ._base.requirements import Requirements, direction_of
from ._base.view import clipped, covered_units
from .hypergeometric import HypergeometricBound
from .likelihood import LikelihoodBound
from .martingale import OUT_OF_CORE, MartingaleBound, solve_together
from .permutation import TAIL_RESAMPLES, PermutationBound, resamples_for

LEAST_BOLDNESS = 0.5
_MOST_CLAIMS, _FEWEST_IN_TAIL = 6, 20
"""A table with more rows draws no more resamples for each, while so many lie in the tail."""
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

    Without a graph it is one test of the two arms, adjusted for any covariates. With a graph,
    that direct test gets half of ``alpha``, and three martingale tests for weak to strong spillover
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
        Whether to bound a rise in the outcomes or a fall. The other way is the wrong one.
    counterfactual : {"control", "treatment"}, default="control"
        Compare with nobody treated, or with everybody treated.
    missing : {"raise", "worst", "unaffected", "monotone"}, default="raise"
        Whether to refuse missing outcomes, to allow for the worst that they could be, or to
        assume that treatment does not affect whose are missing. ``"monotone"`` gives Lee's
        bounds, and needs ``assumption="untreated"``.
    assumption : {"unit", "untreated"}, default="unit"
        Whether treatment moves no unit the wrong way, or only no untreated one. The treated may
        then respond in any way, and the bound is on the net effect, which can be negative.
    d_max : float, default=1
        How far spillover is looked for, if there is a graph. At 0 the graph is ignored.
    clip : float, optional
        In the martingale tests, outcomes above it count as ``clip``. For outcomes that are not
        0/1 they need it or ``max_outcome``. With neither, the graph is unused, with a warning.
        Under ``assumption="untreated"``, every test and the claim are about clipped outcomes.
    max_harmed : int, default=0
        How many units the treatment may have moved the wrong way; under ``"untreated"``, how many
        untreated ones. The bound is then on the net effect. Amounts need ``max_outcome``.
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
    lift_bound_, relative_bound_ : float
        The bound per treated unit over the mean of θ, which is a floor on the lift or the
        efficacy; and the bound over Σθ.
    p_value_ : float
        The least ``alpha`` at which the direct test rejects, allowing for its share of ``alpha``.
        NaN if that is a martingale test.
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
    LikelihoodBound : The direct test, where units may have been harmed.
    PermutationBound : The direct test, where none was.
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

    _also_reports = ("p_value",)

    def __init__(
        self,
        *,
        alpha: float = 0.05,
        effect: str = "increase",
        counterfactual: str = "control",
        missing: str = "raise",
        assumption: str = "unit",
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
        self.assumption = assumption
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
            covariates=not self.exact,
            constraints=True,
        )

    def _tests(self) -> list[Any]:
        return vars(self)["estimators_"]

    def _test(self, kind: type[BaseBound], **settings: Any) -> Any:
        """A bound of that class, with those of our parameters and these settings that it has."""
        settings = self.get_params() | settings
        return kind(**{name: settings[name] for name in kind().get_params().keys() & settings})

    def _fit(self, experiment: Experiment, estimand: Estimand) -> Result:
        fingerprint, clip = Fingerprint.of(experiment), self._clip_of_the_claim
        if clip is not None:
            experiment = clipped(experiment, requirements_of(self))
        try:
            tests, warned = self._run(experiment, estimand, "exact=True" if self.exact else None)
        except UnsupportedError as error:
            # With 0/1 outcomes, max_harmed has tests that need no large sample.
            if self.assumption != "unit" or self._obstacle_to_martingales(experiment):
                raise
            tests, warned = self._run(experiment, estimand, "this design")
            warned.append(BoundWarning(f"Tests with a proof replace LikelihoodBound. {error}"))
        best = max(tests, key=lambda test: test.lower_bound_)
        # Any test that overclaims could have won, so warnings on its validity all stay. The last
        # test has the warnings about the graph. The rest only explain why a test lost.
        warned += [
            warning
            for test in tests
            for warning in test._warnings
            if test in (best, tests[-1]) or isinstance(warning, ValidityWarning)
        ]
        summary = self._summarize(tests, best.summary(), experiment)
        return Result(summary, fingerprint, warned, {"estimators_": tests, "best_estimator_": best})

    @property
    def _clip_of_the_claim(self) -> float | None:
        """Harm above a clip is not seen, so all tests must then bound the same clipped effect."""
        return float(self.clip) if self.assumption == "untreated" and self.clip else None

    def _run(
        self, experiment: Experiment, estimand: Estimand, needs_proof: str | None
    ) -> tuple[list[Any], list[BoundWarning]]:
        """Fit the tests. ``needs_proof`` names what allows only those with a proof, if anything."""
        obstacle, warned = self._obstacle_to_martingales(experiment), []
        if needs_proof and obstacle:
            raise ValueError(
                f"exact=True needs a test with a proof, and there is none: {obstacle} To go on "
                "without one, leave out exact=True."
            )
        has_graph = experiment.network is not None and self.d_max > 0
        if has_graph and obstacle:
            warned.append(BoundWarning(f"The graph is not used: {obstacle}"))
        if needs_proof and "covariates" in experiment.given:
            warned.append(
                BoundWarning(
                    f"The covariates are not used: {needs_proof} allows only tests with a proof, "
                    "and none of them adjusts for covariates."
                )
            )

        seed, alpha, uses_graph = self.random_state, float(self.alpha), has_graph and not obstacle
        if not isinstance(seed, Integral):
            seed = int(read_random_state(seed).integers(2**63))
        # Each test is told only of what it uses, so that none remarks on the rest.
        on_graph = replace(experiment, covariates=None, given=experiment.given - {"covariates"})
        alone = on_graph if needs_proof else experiment
        alone = replace(alone, network=None, given=alone.given - {"graph"})
        if uses_graph and estimand == "indirect":  # The direct test can show no spillover.
            return self._martingales(on_graph, alpha, seed), warned
        alpha /= 1 + uses_graph
        direct = self._direct_test(alone, needs_proof, alpha=alpha, d_max=0, random_state=seed)
        if not uses_graph:
            return [fit_copy(direct, alone)], warned
        if effective_n_jobs(self.n_jobs or 1) == 1:
            return [fit_copy(direct, alone), *self._martingales(on_graph, alpha, seed)], warned
        with ThreadPoolExecutor(1) as pool:  # Leaving it waits, so no thread outlives an interrupt.
            fitted = pool.submit(fit_copy, direct, alone)
            martingales = self._martingales(on_graph, alpha, seed)
            return [fitted.result(), *martingales], warned

    def _obstacle_to_martingales(self, experiment: Experiment) -> str | None:
        if experiment.design.constraint is not None:
            return "no test that has a proof, or uses a graph, can honour a constrained design."
        if experiment.is_binary or self.clip is not None:
            return None
        if self.max_harmed:
            return f"with max_harmed={self.max_harmed}, a martingale test needs 0/1 outcomes."
        if experiment.max_outcome is None:
            return f"Y is not 0/1, and the martingale tests need a cap on amounts. {_GIVE_A_CAP}"
        return None

    def _direct_test(self, experiment: Experiment, proved: str | None, **settings: Any) -> Any:
        design = experiment.design
        # Leaving units out of strata would part their shares, which costs this test power.
        one_share = design.stratum is None or (
            np.ptp(design.share) == 0 and covered_units(experiment) is None
        )
        extras = design.cluster, design.probabilities, design.constraint, experiment.covariates
        counts = experiment.is_binary and self.clip is None and one_share
        weaker = self.assumption == "untreated"
        # The hypergeometric test allows for harm only among all units, and pays dearly for it.
        takes_harm = not self.max_harmed or (proved and not weaker)
        if counts and takes_harm and all(extra is None for extra in extras):
            assumption = "aggregate" if weaker else "unit"
            return self._test(HypergeometricBound, assumption=assumption, **settings)
        if proved:
            return self._test(MartingaleBound, **settings)
        if experiment.n_claims > _MOST_CLAIMS:  # Or a table's time would be quadratic in its rows.
            in_tail = max(TAIL_RESAMPLES * _MOST_CLAIMS / experiment.n_claims, _FEWEST_IN_TAIL)
            settings["n_resamples"] = resamples_for(settings["alpha"], in_tail)
        kind = LikelihoodBound if weaker or self.max_harmed else PermutationBound
        return self._test(kind, **settings)

    def _martingales(self, experiment: Experiment, alpha: float, seed: Any) -> list[Any]:
        """Tests for weak, middling and strong spillover, which share alpha and their work."""
        between = math.sqrt(LEAST_BOLDNESS * default_boldness(experiment.design))
        tests = [
            self._test(MartingaleBound, alpha=alpha / 3, boldness=boldness, random_state=seed)
            for boldness in (LEAST_BOLDNESS, between, "auto")
        ]
        results = results_of(tests, experiment, partial(solve_together, tests))
        return [test._store(result) for test, result in zip(tests, results, strict=True)]

    def _summarize(self, tests: list[Any], chosen: Summary, experiment: Experiment) -> Summary:
        """The winner's summary, under our own assumption and with the direct test's facts."""
        first, last, clip = tests[0].summary(), tests[-1].summary(), self._clip_of_the_claim
        p_value, method, remarks = first.p_value, chosen.method, chosen.remarks
        if isinstance(tests[0], HypergeometricBound):
            p_value = tests[0]._p_value(experiment)
        if self.clip is not None and clip is None and not isinstance(tests[-1], MartingaleBound):
            remarks += (_NOT_CLIPPED,)
        if len(tests) > 1:
            method += f": the best of {len(tests)}, with a Bonferroni correction"
            path = tuple(note for note in last.remarks if note == OUT_OF_CORE)
            remarks = tuple(dict.fromkeys(_on_the_graph(tests) + remarks + first.remarks + path))
        if self.assumption == "unit" and chosen.lower_bound < 0:
            # LikelihoodBound lets every treated unit be harmed, but only so many units were.
            caps = requirements_of(tests[0]).caps(experiment)
            most = float((experiment.outcomes if caps is None else caps).max())
            least = max(chosen.lower_bound, -int(self.max_harmed) * (1 if first.binary else most))
            total = direction_of(self).counterfactual_total(first.observed_total, least)
            chosen = replace(chosen, lower_bound=least, counterfactual_bound=total)
        return replace(
            chosen,
            estimator=type(self).__name__,
            parameters=plain(self.get_params()),
            alpha=float(self.alpha),
            assumption=self.assumption,
            monotonicity=(assumption_of(self),),
            clipped_at=clip,
            method=method,
            remarks=remarks,
            graph=last.graph,
            p_value=p_value and min(p_value * (float(self.alpha) / first.alpha), 1.0),
            guarantee=first.guarantee,  # The others are exact.
            guarantee_detail=first.guarantee_detail,
            estimate=first.estimate,
            # With a clip the direct test alone may assume it, and clipped amounts are not counts.
            binary=first.binary and clip is None,
            observed_total=first.observed_total,
            tests=tuple(
                {"estimator": _named(test), "alpha": test.alpha, "lower_bound": test.lower_bound_}
                for test in tests
            ),
        )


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
