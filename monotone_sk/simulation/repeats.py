"""Fit bounds on many simulated experiments."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextvars import copy_context
from typing import Any, overload

import numpy as np
from sklearn.base import clone

from ..bounds import BaseBound, bounds_of, fit_copy, read_for
from ..parallel import check_parallel, run_in_order
from ..parameters import RandomState, check_number, read_random_state
from ..refits import check_estimator
from .assessment import Assessment, Comparison
from .experiment import SimulatedExperiment
from .network import SHOWS_WARNINGS

Simulate = Callable[..., SimulatedExperiment]

_TRUTH = {"control": "A", "treatment": "A_remaining", "both": "average_effect"}
_SIMULATE = (
    "simulate must be a function that takes random_state= and returns a SimulatedExperiment, "
    "such as functools.partial(make_network_experiment, graph, n_treated=100)."
)


@overload
def assess(
    estimator: BaseBound,
    simulate: Simulate,
    *,
    n_repeats: int = ...,
    n_jobs: int | None = ...,
    random_state: RandomState = ...,
    progress: bool = ...,
) -> Assessment: ...


@overload
def assess(
    estimator: Mapping[Any, BaseBound],
    simulate: Simulate,
    *,
    n_repeats: int = ...,
    n_jobs: int | None = ...,
    random_state: RandomState = ...,
    progress: bool = ...,
) -> Comparison: ...


def assess(
    estimator: Any,
    simulate: Simulate,
    *,
    n_repeats: int = 100,
    n_jobs: int | None = None,
    random_state: RandomState = None,
    progress: bool = False,
) -> Assessment | Comparison:
    """Measure how often a bound is right, and how much it finds, on simulated experiments.

    Each bound is held against the truth of its own question: the experiment's ``A``, its
    ``A_remaining`` for ``counterfactual="treatment"``, the indirect part of either for an
    `IndirectEffectBound`, or its ``average_effect`` for an `AverageEffectBound`. It is fitted with
    the experiment's ``fit_params``. Its warnings, and those about the graph, are counted and not
    shown. Use hundreds of replicates for power, and thousands for coverage. Where the generator
    harms units, the truth is the net effect, and both it and a bound may be negative.

    A setting that is picked by simulation needs no Bonferroni correction, as long as the simulation
    uses neither the trial's outcomes nor its assignment. To see what a wrong graph costs, let
    ``simulate`` return ``dataclasses.replace(trial, graph=other)``.

    Parameters
    ----------
    estimator : bound, AverageEffectBound, IndirectEffectBound, BoundSearch, or a dict of them
        It is cloned, and must have the experiment's ``effect``. Those in a dict share replicates.
    simulate : callable
        ``simulate(random_state=seed)`` returns a `SimulatedExperiment`. Fix a generator's other
        settings with `functools.partial`.
    n_repeats : int, default=100
        The number of experiments, from 2 to 10⁷.
    n_jobs : int, optional
        How many to run at once, on joblib's current backend; -1 uses every core. Neither changes
        the results.
    random_state : int, Generator or RandomState, optional
        An integer gives the same results every time.
    progress : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    Assessment or Comparison
        For a dict of estimators, a dict of assessments under the same keys.

    Examples
    --------
    Among 500 households of four, would 100 flyers be enough to show an effect?

    >>> from functools import partial
    >>> import numpy as np
    >>> from monotone_sk import Network, SpilloverBound
    >>> from monotone_sk.simulation import assess, make_network_experiment
    >>> homes = Network.from_groups(np.arange(2000) // 4)
    >>> plan = partial(make_network_experiment, homes, n_treated=100)
    >>> result = assess(SpilloverBound(sigma_K=2), plan, n_repeats=20, random_state=0)
    >>> result.positive_rate, round(result.share_recovered, 1)
    (1.0, 0.8)

    Yes: all 20 experiments showed one, and their bounds proved about 80% of it.
    """
    named = dict(estimator) if isinstance(estimator, Mapping) else {None: estimator}
    if not named:
        raise ValueError("estimator is an empty dict, but there must be a bound to assess.")
    for each in named.values():
        check_estimator(each)
    if not callable(simulate):
        raise ValueError(f"simulate={simulate!r} is not allowed: {_SIMULATE}")
    check_number("n_repeats", n_repeats, low=2, high=10**7, integer=True)
    check_parallel(n_jobs, progress)

    # Seeds are dealt here, so it does not matter who runs which replicate.
    seeds = read_random_state(random_state).choice(2**32, n_repeats, replace=False)
    estimators = [clone(each) for each in named.values()]
    tasks = [(estimators, simulate, seed) for seed in seeds.tolist()]
    repeats = run_in_order(_repeat, tasks, n_jobs, progress, "assess")
    by_estimator = np.array(list(repeats), dtype=float).transpose(1, 2, 0)
    results = Comparison(
        (name, Assessment(bounds, truths, warned > 0, seeds))
        for name, (bounds, truths, warned) in zip(named, by_estimator, strict=True)
    )
    return results if isinstance(estimator, Mapping) else results[None]


def _repeat(
    estimators: list[BaseBound], simulate: Simulate, seed: int
) -> list[tuple[float, float, bool]]:
    """The bound, the truth and whether anything warned, for each estimator on one experiment."""
    quiet = copy_context()
    quiet.run(SHOWS_WARNINGS.set, False)
    experiment = quiet.run(simulate, random_state=seed)
    if not isinstance(experiment, SimulatedExperiment):
        raise ValueError(f"simulate returned a {type(experiment).__name__}, but {_SIMULATE}")
    rows = []
    for each in estimators:
        if (effect := bounds_of(each)[0].effect) != experiment.effect:
            raise ValueError(
                f"The bound has effect={effect!r}, but the simulated experiment has "
                f"effect={experiment.effect!r}. Give the generator and the bound the same effect."
            )
        # `fit` would emit the warnings, and filters that silence them are not thread-safe.
        data = read_for(each, experiment.X, experiment.Y, **experiment.fit_params)
        estimator = fit_copy(each, data)
        summary = estimator.summary()
        suffix = "_indirect" if summary.estimand == "indirect" else ""
        truth = getattr(experiment, _TRUTH[summary.counterfactual] + suffix)
        warned = bool(estimator.warnings_ or getattr(experiment.graph, "cautions", ()))
        rows.append((estimator.lower_bound_, truth, warned))
    return rows
