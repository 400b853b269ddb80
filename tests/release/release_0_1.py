"""One of everything that users of release 0.1 store. Only its public names are used."""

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
    Network,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
    WholeExperiment,
    plotting,
)
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment

from .facts import estimator_facts, numbers_of, summary_facts

N = 240
_rng = np.random.default_rng(0)
UNIT = np.arange(N)
POINTS = np.column_stack([UNIT + _rng.random(N) / 9, _rng.random(N) / 9])
X = np.concatenate([_rng.permutation(60) < 12 for _ in range(4)])
Y = (np.convolve(X, [1, 1, 1], "same") > 0) | (_rng.random(N) < 0.1)
COUNTS = _rng.binomial(20, 0.2 + 0.4 * X)
BY_PAIR = np.repeat(X[::2], 2)
RING = np.column_stack([UNIT, (UNIT + 1) % N])

PLAIN = {"X": X, "Y": Y, "graph": POINTS}
STRATA = {**PLAIN, "strata": UNIT // 60}
CLUSTERS = {**PLAIN, "X": BY_PAIR, "Y": BY_PAIR | (UNIT % 9 == 0), "clusters": UNIT // 2}
AMOUNTS = {**PLAIN, "Y": COUNTS, "max_outcome": 20}
NEAR = {"d_max": 1.5}

ESTIMATORS = {
    "hypergeometric": (HypergeometricBound(), PLAIN),
    "aggregate": (HypergeometricBound(assumption="aggregate", counterfactual="treatment"), PLAIN),
    "stratified": (HypergeometricBound(), STRATA),
    "one-arm strata": (HypergeometricBound(), {**PLAIN, "strata": UNIT // 4}),
    "t": (TTestBound(), AMOUNTS),
    "t, 0/1": (TTestBound(), STRATA),
    "t, clusters": (TTestBound(), {**CLUSTERS, "strata": UNIT // 60}),
    "t, capped": (TTestBound(effect="decrease"), {**AMOUNTS, "Y": 20.0 - COUNTS}),
    "t, skewed": (TTestBound(), {**PLAIN, "Y": np.exp(COUNTS % 7 + 2.0 * X)}),
    "two-stage": (TwoStageBound(), AMOUNTS),
    **{
        f"spillover, {name}": (SpilloverBound(calibration=name, **NEAR), PLAIN)
        for name in ("corrected", "normal", "chebyshev", "bentkus")
    },
    "spillover, strata": (SpilloverBound(**NEAR), STRATA),
    "spillover, clusters": (SpilloverBound(**NEAR), CLUSTERS),
    "spillover, even directions": (SpilloverBound(directions=8, **NEAR), PLAIN),
    "spillover, own directions": (SpilloverBound(directions=np.eye(3), **NEAR), PLAIN),
    "spillover, no effect": (SpilloverBound(**NEAR), {**PLAIN, "Y": ~Y}),
    "spillover, no neighbours": (SpilloverBound(d_max=0.1), PLAIN),
    **{
        f"exposure, {name}": (ExposureBound(calibration=name, **NEAR), PLAIN)
        for name in ("corrected", "normal", "chebyshev")
    },
    "average": (AverageEffectBound(HypergeometricBound()), PLAIN),
    "average of t": (AverageEffectBound(TTestBound()), AMOUNTS),
    "average of spillover": (AverageEffectBound(SpilloverBound(**NEAR)), PLAIN),
    "search": (BoundSearch(SpilloverBound(), {"d_max": [0.1, 1.5]}), PLAIN),
    "search over bounds": (
        BoundSearch(ExposureBound(), {"estimator": [HypergeometricBound(), ExposureBound(**NEAR)]}),
        PLAIN,
    ),
    "search of averages": (
        BoundSearch(AverageEffectBound(SpilloverBound()), {"d_max": [0, 1.5]}),
        PLAIN,
    ),
}


def _networkx():
    import networkx as nx

    return Network.from_networkx(nx.cycle_graph(N))


def _table():
    import pandas as pd

    return Network.from_coordinates(pd.DataFrame(POINTS, columns=["x", "y"]))


_ties = sparse.eye_array(N, k=1, format="csr")
NETWORKS = {
    "adjacency": lambda: Network.from_adjacency(_ties),
    "directed": lambda: Network.from_adjacency(_ties, directed=True),
    "weighted": lambda: Network.from_adjacency(_ties * 0.7, weight=True),
    "edges": lambda: Network.from_edges(RING[::-1]),
    "named": lambda: Network.from_edges(RING.astype(str), nodes=UNIT.astype(str)),
    "networkx": _networkx,
    "points": lambda: Network.from_coordinates(POINTS),
    "table": _table,
    "haversine": lambda: Network.from_coordinates(POINTS / 111, "haversine"),
    "distances": lambda: Network.from_distances(np.abs(UNIT - UNIT[:, None])),
    "sparse distances": lambda: Network.from_distances(_ties + _ties.T),
    "groups": lambda: Network.from_groups(UNIT // 2),
    "precomputed": lambda: Network.from_edges(RING).precomputed(2),
    "partly precomputed": lambda: Network.from_coordinates(POINTS).precomputed(2, UNIT[Y]),
}

_plan = partial(make_network_experiment, _ties, n_treated=30)
EXPERIMENTS = {
    "network": partial(_plan, random_state=0),
    "design": partial(_plan, strata=UNIT // 60, clusters=UNIT // 2, random_state=0),
    "grid": partial(make_spatial_experiment, 40, n_treated=10, sigma_h=2, C=1, random_state=0),
}


def _fitted(name):
    estimator, data = ESTIMATORS[name]
    return clone(estimator).fit(**data)


def _grid_search():
    search = GridSearchCV(SpilloverBound(), {"d_max": [0, 1.5]}, cv=WholeExperiment())
    return search.fit(X, Y, graph=POINTS)


def _from_counts():
    table = {"n_treated": 48, "treated_events": 48, "n_control": N - 48}
    return HypergeometricBound().fit_counts(**table, control_events=int(Y[~X].sum()))


def network_facts(network):
    near = network.neighbourhoods(1.5)
    return {
        "pairs": [near.sizes.tolist(), int(near.indices.sum()), float(near.distances.sum())],
        "labels": None if network.labels is None else network.labels.tolist(),
        "metric": network.metric,
        "wider": int(network.precomputed(3).neighbourhoods(2.5).sizes.sum()),
        "spillover": SpilloverBound(**NEAR).fit(X, Y, network).lower_bound_,
        "two-stage": TwoStageBound(group_size=2).fit(X, COUNTS, network).lower_bound_,
        "simulated": make_network_experiment(network, random_state=0).A,
    }


def experiment_facts(trial):
    bound = SpilloverBound(**NEAR).fit(trial.X, trial.Y, **trial.fit_params)
    return [trial.A, trial.A_remaining, trial.C, bound.lower_bound_]


def drawn(display):
    """The points of every line and outline that a display draws."""
    axes = display.figure_.axes
    return [np.asarray(line.get_xydata()).tolist() for ax in axes for line in ax.lines]


def polyhedron_facts(bound):
    return drawn(plotting.PolyhedronDisplay.from_estimator(bound))


def curve_facts(bound):
    levels = {"confidence_levels": [0.8, 0.99]}
    return drawn(plotting.ConfidenceCurveDisplay.from_estimator(bound, **PLAIN, **levels))


def heatmap_facts(search):
    display = plotting.SearchHeatmapDisplay.from_estimator(search)
    return [text.get_text() for text in display.ax_.texts]


def map_facts(bound):
    return plotting.SpatialExperimentDisplay.from_estimator(bound, **PLAIN).exposure.tolist()


def _unfitted_facts(estimators):
    return [each.fit(**PLAIN).lower_bound_ for each in estimators]


def _unfitted():
    kinds = ["hypergeometric", "t", "two-stage", "spillover, normal", "exposure, normal"]
    return [clone(ESTIMATORS[name][0]) for name in [*kinds, "average", "search"]]


def _assessed(estimator):
    return assess(estimator, _plan, n_repeats=3, random_state=0)


STORED = {
    **{
        name: (partial(_fitted, name), partial(estimator_facts, data=data))
        for name, (_, data) in ESTIMATORS.items()
    },
    **{f"network, {name}": (make, network_facts) for name, make in NETWORKS.items()},
    **{f"experiment, {name}": (make, experiment_facts) for name, make in EXPERIMENTS.items()},
    **{
        f"polyhedron of {name}": (partial(_fitted, name), polyhedron_facts)
        for name in ("spillover, bentkus", "exposure, chebyshev", "search")
    },
    "curve": (partial(_fitted, "average"), curve_facts),
    "heatmap": (partial(_fitted, "search"), heatmap_facts),
    "maps": (partial(_fitted, "spillover, corrected"), map_facts),
    "fit_counts": (_from_counts, partial(estimator_facts, data=PLAIN)),
    "unfitted": (_unfitted, _unfitted_facts),
    "GridSearchCV": (_grid_search, lambda search: [search.score(X, Y), numbers_of(search)]),
    "Summary": (lambda: _fitted("search").summary(), summary_facts),
    "BootstrapCheck": (
        lambda: _fitted("t").bootstrap_check(200, random_state=0),
        lambda check: [check.error_rate, check.standard_error, bool(check.doubtful)],
    ),
    "Neighbourhoods": (lambda: NETWORKS["groups"]().neighbourhoods(1), lambda n: n.rows.tolist()),
    "Assessment": (partial(_assessed, HypergeometricBound()), lambda result: result.to_dict()),
    "Comparison": (partial(_assessed, {"t": TTestBound()}), lambda result: result.to_dict()),
}
"""For each name, how to make the object and how to learn about it."""

FITS = {}

_TOPICS = "choosing designs inputs networks plots reference searching simulation tutorial"
PAGES = ["README.md", *(f"docs/{name}.md" for name in _TOPICS.split())]
