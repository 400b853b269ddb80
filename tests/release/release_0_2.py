"""What release 0.2 added, and fits that its tuning constants decide. Only public names are used."""

from functools import partial

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
    WholeExperiment,
    plotting,
)
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment

from . import release_0_1 as first
from .facts import counted_warnings, estimator_facts, numbers_of, summary_facts
from .release_0_1 import AMOUNTS, CLUSTERS, COUNTS, NEAR, PLAIN, POINTS, RING, STRATA, UNIT, N, X, Y

_rng = np.random.default_rng(1)
_ABSENT = UNIT % 31 == 5
_CHANCES = np.where(UNIT % 2, 0.15, 0.25)
_BEFORE = _rng.normal(size=N)
_SPEND = np.exp(1 + 0.5 * _BEFORE + 0.2 * _rng.normal(size=N)) + 6 * X

ALONE = {"X": X, "Y": Y}
MISSING = {**PLAIN, "Y": np.where(_ABSENT, np.nan, Y)}
MISSING_AMOUNTS = {**AMOUNTS, "Y": np.where(_ABSENT, np.nan, COUNTS)}
BERNOULLI = {**PLAIN, "probabilities": _CHANCES}
COVARIATES = {"X": X, "Y": _SPEND, "covariates": np.column_stack([_BEFORE, UNIT % 3 == 0])}
_UNEVEN = np.cumsum(np.r_[True, (np.diff(X) != 0) | (UNIT[1:] % 3 == 0)])
_martingale = partial(MartingaleBound, **NEAR)

_ADDED = {
    "martingale": (_martingale(), PLAIN),
    "martingale, no graph": (MartingaleBound(), ALONE),
    "martingale, strata": (_martingale(n_orders=3, random_state=7), STRATA),
    "martingale, clusters": (_martingale(), CLUSTERS),
    "martingale, capped": (_martingale(counterfactual="treatment"), AMOUNTS),
    "martingale, decrease": (_martingale(effect="decrease"), {**PLAIN, "Y": ~Y}),
    "martingale, clipped": (MartingaleBound(clip=8), {"X": X, "Y": _SPEND}),
    "martingale, Bernoulli": (_martingale(), BERNOULLI),
    "martingale, ignored covariates": (MartingaleBound(clip=8), COVARIATES),
    "martingale, harm": (_martingale(max_harmed=3), PLAIN),
    "martingale, harm and missing": (_martingale(max_harmed=2, missing="worst"), MISSING),
    "hypergeometric, harm": (HypergeometricBound(max_harmed=3), PLAIN),
    "stratified, harm": (HypergeometricBound(max_harmed=3), STRATA),
    **{
        f"{name}, missing {policy}": (make(missing=policy), data)
        for policy in ("worst", "unaffected")
        for name, make, data in [
            ("martingale", _martingale, MISSING),
            ("hypergeometric", HypergeometricBound, MISSING),
            ("t", TTestBound, MISSING_AMOUNTS),
            ("two-stage", TwoStageBound, MISSING_AMOUNTS),
            ("spillover", partial(SpilloverBound, **NEAR), MISSING),
            ("exposure", partial(ExposureBound, **NEAR), MISSING),
        ]
    },
    "t, covariates": (TTestBound(), COVARIATES),
    "t, covariates in strata": (TTestBound(), {**COVARIATES, "strata": UNIT // 60}),
    "t, cluster sizes": (TTestBound(adjust_for_size=True), {**AMOUNTS, "clusters": _UNEVEN}),
    "indirect": (IndirectEffectBound(_martingale()), PLAIN),
    "indirect, Bernoulli": (IndirectEffectBound(_martingale()), BERNOULLI),
    "indirect, missing": (IndirectEffectBound(_martingale(missing="unaffected")), MISSING),
    "indirect, strata": (IndirectEffectBound(ExposureBound(**NEAR)), STRATA),
    "average of martingale": (AverageEffectBound(_martingale()), PLAIN),
    "search of martingale": (BoundSearch(MartingaleBound(), {"d_max": [0, 1.5]}), PLAIN),
    "search of indirect": (
        BoundSearch(IndirectEffectBound(MartingaleBound()), {"d_max": [0, 1.5]}),
        PLAIN,
    ),
}
ESTIMATORS = first.ESTIMATORS | _ADDED


def _from_table(method, columns, **options):
    import pandas as pd

    return method(pd.DataFrame(columns), **options)


def _geopandas(crs):
    import geopandas

    return Network.from_geopandas(
        geopandas.GeoSeries.from_xy(*(POINTS.T / (111 if crs else 1)), crs=crs)
    )


def _igraph():
    import igraph

    return Network.from_igraph(igraph.Graph(RING.tolist()))


_NEXT = (UNIT + 1) % N
NETWORKS = {
    "neighbours": lambda: Network.from_neighbours({i: [(i + 1) % N] for i in range(N)}),
    "nominations": partial(_from_table, Network.from_nominations, {"a": _NEXT, "b": _NEXT[_NEXT]}),
    "memberships": lambda: Network.from_memberships(
        np.column_stack([np.r_[UNIT, UNIT], np.r_[UNIT // 2, N + _NEXT // 2]])
    ),
    "table of edges": partial(
        _from_table,
        Network.from_edges,
        {"source": UNIT, "target": _NEXT, "length": 0.5 + UNIT % 2},
        weight="length",
    ),
    "with a warning": partial(_geopandas, None),
    "igraph": _igraph,
    "geopandas": partial(_geopandas, 4326),
}

_ring = partial(make_network_experiment, sparse.eye_array(N, k=1), n_treated=60, random_state=1)
_grid = partial(make_spatial_experiment, 30, n_treated=40, sigma_h=2, random_state=1)
EXPERIMENTS = {
    "counts": partial(_ring, outcome="count", baseline=2),
    "capped counts that fall": partial(
        _ring, outcome="count", baseline=3, max_outcome=6, effect="decrease"
    ),
    "harm": partial(_ring, baseline=0.2, n_harmed=4),
    "grid of counts": partial(_grid, outcome="count", baseline=1, C=1),
    "grid with harm": partial(_grid, baseline=0.1, effect_per_treatment=2, n_harmed=3),
}


def experiment_facts(trial):
    bound = MartingaleBound(clip=6, effect=trial.effect).fit(trial.X, trial.Y, **trial.fit_params)
    worlds = [trial.X, trial.Y, trial.theta, trial.theta_treated]
    return [*worlds, trial.A, trial.A_remaining, trial.average_effect, trial.C, bound.lower_bound_]


def network_facts(network):
    with counted_warnings() as warned:
        bound = _martingale().fit(X, Y, network)
    return first.network_facts(network) | {"martingale": bound.lower_bound_, "warned": warned}


def _simulated_again(make, learn):
    """A stored experiment, and the one that the same seed gives now."""
    return make, lambda trial: [learn(trial), learn(make())]


def _fitted(name):
    estimator, data = ESTIMATORS[name]
    return clone(estimator).fit(**data)


def _grid_search():
    search = GridSearchCV(MartingaleBound(), {"d_max": [0, 1.5]}, cv=WholeExperiment())
    return search.fit(X, Y, graph=POINTS)


def _sensitivity_facts(bound):
    display = plotting.SensitivityDisplay.from_estimator(bound, **ALONE, max_harmed=[0, 2, 40])
    return [first.drawn(display), display.breakdown]


def _compared():
    bounds = {"total": MartingaleBound(), "indirect": IndirectEffectBound(MartingaleBound())}
    return assess(bounds, _ring, n_repeats=2, random_state=0)


STORED = {
    **first.STORED,
    **{
        name: (partial(_fitted, name), partial(estimator_facts, data=data))
        for name, (_, data) in _ADDED.items()
    },
    **{f"network, {name}": (make, network_facts) for name, make in NETWORKS.items()},
    **{
        f"experiment, {name}": _simulated_again(make, experiment_facts)
        for name, make in (first.EXPERIMENTS | EXPERIMENTS).items()
    },
    "unfitted martingale": (
        lambda: IndirectEffectBound(_martingale(random_state=np.random.default_rng(3))),
        lambda bound: numbers_of(bound.fit(**PLAIN)),
    ),
    "sensitivity": (partial(_fitted, "martingale, no graph"), _sensitivity_facts),
    "GridSearchCV of martingale": (_grid_search, numbers_of),
    "Summary, indirect": (lambda: _fitted("indirect, missing").summary(), summary_facts),
    "Summary, average": (lambda: _fitted("average of martingale").summary(), summary_facts),
    "Comparison, indirect": (_compared, lambda result: [result.to_dict(), _compared().to_dict()]),
}


def _experiment(n, degree, *, share=0.05, hubs=0, amounts=False, chances=None):
    """A random graph, on which treatment converts most of the units that it reaches."""
    rng = np.random.default_rng([n, degree])
    treated = rng.permutation(n) < share * n if chances is None else rng.random(n) < chances
    data, reached = {"X": treated}, treated
    if degree:
        ends = rng.integers(n, size=(2, n * degree // 2))
        ends[0, : ends.shape[1] // 3 * bool(hubs)] %= hubs or 1
        ties = sparse.csr_array((np.ones(ends.shape[1]), ends), shape=(n, n))
        ties = (ties + ties.T) > 0
        data["graph"], reached = Network.from_adjacency(ties), treated | (ties @ treated)
    converted = reached & (rng.random(n) < 0.7)
    if amounts:
        data["Y"] = rng.exponential(0.5, n) + 3 * converted
    else:
        data["Y"] = converted | (rng.random(n) < 0.1)
    return data if chances is None else data | {"probabilities": chances}


def fit_of(estimator, *size, **options):
    return lambda: (clone(estimator), _experiment(*size, **options))


_clipped = MartingaleBound(clip=4)
FITS = {
    "hubs": fit_of(MartingaleBound(), 3000, 8, hubs=40),
    "hubs, amounts": fit_of(_clipped, 2000, 8, hubs=30, amounts=True),
    "hubs, indirect": fit_of(IndirectEffectBound(MartingaleBound()), 2000, 6, hubs=20),
    "hubs, harm": fit_of(MartingaleBound(max_harmed=10), 1500, 6, hubs=20),
    "hubs, spillover": fit_of(SpilloverBound(), 1000, 4, hubs=15),
    "hubs, exposure": fit_of(ExposureBound(), 1000, 4, hubs=15),
    "large graph, fewer orders": fit_of(MartingaleBound(), 30_000, 6),
    "large graph, sampled pilot": fit_of(_clipped, 40_000, 16, share=0.02, amounts=True),
    "millions of units": fit_of(_clipped, 2_200_000, 0, share=0.3, amounts=True),
    "nearly certain treatment": fit_of(
        _clipped, 8000, 0, amounts=True, chances=np.resize([0.1, 0.3, 0.2, 0.995], 8000)
    ),
    "amounts, t": fit_of(TTestBound(), 5000, 0, share=0.4, amounts=True),
}
"""For each name, how to make an estimator and its data. They are fitted, and not stored."""

_TOPICS = "choosing designs inputs missing networks plots real-experiment searching simulation"
PAGES = ["README.md", *(f"docs/{name}.md" for name in f"{_TOPICS} spillover tutorial".split())]
