"""Fits to time on this checkout and on another commit. They use released names only.

Each function takes a number of units, and returns a job that returns its result.
"""

import json
import sys
import warnings
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import csr_array

import monotone_sk
from monotone_sk import (
    BoundWarning,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
)
from monotone_sk.plotting import SensitivityDisplay
from monotone_sk.simulation import make_network_experiment, make_spatial_experiment

from .harness import new_figure
from .synthetic_graphs import random_ties
from .timing import seconds


def fit(bound, *data, **keywords):
    return lambda: bound.fit(*data, **keywords).lower_bound_


def on_graph(bound, n):
    trial = make_network_experiment(random_ties(n, np.random.default_rng(0)), random_state=0)
    return fit(bound, trial.X, trial.Y, trial.graph)


def on_grid(bound, n):
    side = round(n**0.5)
    trial = make_spatial_experiment(side, n_treated=max(n // 1800, 5), random_state=0)
    return fit(bound, trial.X, trial.Y, np.array(trial.graph.coordinates))


def on_rows(bound, n, *, counts=False, stratum_size=None):
    rng = np.random.default_rng(0)
    X = (np.arange(n) + np.repeat(rng.integers(2, size=n // 2), 2)) % 2
    Y = rng.poisson(3 + X) if counts else rng.random(n) < 0.3 + 0.1 * X
    return fit(bound, X, Y, strata=stratum_size and np.arange(n) // stratum_size)


def adjusted(n, clustered=False):
    rng, cluster = np.random.default_rng(0), np.arange(n) // (10 if clustered else 1)
    X, z = (rng.permutation(cluster[-1] + 1) % 2)[cluster], rng.normal(size=(n, 5))
    Y = rng.poisson(3 + X + (z[:, 0] > 0))
    return fit(TTestBound(), X, Y, covariates=z, clusters=cluster if clustered else None)


def spreading(n, n_hubs=0, clusters=None):
    """X, Y and a graph of mean degree 10, with hubs tied to everybody. A tenth are treated."""
    rng = np.random.default_rng(0)
    ends = rng.integers(n, size=(2, 5 * n))
    ends = np.hstack([ends, np.indices((n_hubs, n)).reshape(2, -1)])
    ties = csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(n, n))
    ties = (ties + ties.T).astype(bool)
    clusters = np.arange(n) if clusters is None else clusters
    X = (rng.permutation(clusters.max() + 1) % 10 == 0)[clusters]
    Y = rng.random(n) > 0.95 * 0.7**X * 0.8 ** np.minimum(ties @ X.astype(float), 10)
    return X, Y, Network.from_adjacency(ties)


def amounts(n):
    X, Y, graph = spreading(n)
    return fit(MartingaleBound(clip=10), X, np.random.default_rng(1).poisson(2 + 2 * Y), graph)


def rare_decrease(n):
    X, protected, graph = spreading(n)
    ill = (np.random.default_rng(1).random(n) < 0.05) & ~protected
    return fit(MartingaleBound(effect="decrease"), X, ill, graph)


def hubs(n):
    return fit(MartingaleBound(), *spreading(n, n_hubs=5))


def clustered(n):
    clusters = np.arange(n) % 40
    return fit(MartingaleBound(), *spreading(n, clusters=clusters), clusters=clusters)


def dense_groups(n):
    rng, group = np.random.default_rng(0), np.arange(n) // 110
    X = rng.permutation(n) < n * 0.04
    Y = rng.random(n) > 0.95 * 0.1 ** np.bincount(group, X)[group]
    return fit(MartingaleBound(), X, Y, Network.from_groups(group))


def harmed(n):
    return fit(MartingaleBound(max_harmed=n // 100), *spreading(n))


def sensitivity(n):
    draw = partial(SensitivityDisplay.from_estimator, MartingaleBound(), *spreading(n))
    return lambda: draw(ax=new_figure()[1]).breakdown_


CORNERS = {
    "amounts with `clip`": (amounts, 10_000, 100_000),
    '`effect="decrease"`, rare outcomes': (rare_decrease, 10_000, 100_000),
    "five hubs tied to everybody": (hubs, 10_000, 100_000),
    "40 clusters": (clustered, 10_000, 100_000),
    "groups of 110, nearly all with the outcome": (dense_groups, 6_000, 60_000),
    "`max_harmed` of 1%": (harmed, 10_000, 100_000),
    "`SensitivityDisplay`": (sensitivity, 10_000),
}
"""Where MartingaleBound needs most passes, with the sizes to time."""
USUAL = {
    "`MartingaleBound`": (partial(on_graph, MartingaleBound()), 100, 1_000, 10_000, 1_000_000),
    "`MartingaleBound`, no graph": (partial(on_rows, MartingaleBound()), 1_000, 1_000_000),
    "`IndirectEffectBound`": (partial(on_graph, IndirectEffectBound(MartingaleBound())), 100_000),
    "`HypergeometricBound`": (partial(on_rows, HypergeometricBound()), 1_000, 10_000_000),
    "the same, in strata of 10": (partial(on_rows, HypergeometricBound(), stratum_size=10), 10**6),
    "`TTestBound`": (partial(on_rows, TTestBound(), counts=True), 1_000, 1_000_000),
    "the same, with five covariates": (adjusted, 1_000, 1_000_000),
    "the same, in clusters of 10": (partial(adjusted, clustered=True), 1_000_000),
    "`TwoStageBound`": (partial(on_graph, TwoStageBound(group_size=2)), 20_000),
    "`SpilloverBound`": (partial(on_grid, SpilloverBound(sigma_K=3, d_max=6)), 10_000, 1_000_000),
    "`ExposureBound`": (partial(on_graph, ExposureBound()), 1_000, 100_000),
}


@lru_cache(maxsize=1)
def job_of(name, n):
    return (CORNERS | USUAL)[name][0](n)


def run(name, n, repeats):
    """The CPU seconds and the result of one fit. A quick one is repeated, for the least time."""
    job, results = job_of(name, n), []
    warnings.simplefilter("ignore", BoundWarning)
    took = seconds(lambda: results.append(job()), repeats, enough=0.3)
    return took, None if results[0] is None else float(results[0])


if __name__ == "__main__":  # Serves `timing.checkout`.
    print(json.dumps(monotone_sk.__file__), flush=True)
    for line in sys.stdin:
        print(json.dumps(run(*json.loads(line))), flush=True)
