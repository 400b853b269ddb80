"""Small random experiments, for comparison with the oracles."""

import numpy as np
from scipy.sparse.csgraph import shortest_path

DESIGNS = ("strata", "clusters", "both")


def randomization(rng, n, kind=None):
    """An assignment with both arms, and the labels that declare its design."""
    clusters = (
        np.sort(rng.permutation(n) % (n - 3)) if kind in ("clusters", "both") else np.arange(n)
    )
    n_clusters = clusters.max() + 1
    strata = np.zeros(n_clusters, dtype=int)
    if kind in ("strata", "both"):
        strata = rng.permutation(n_clusters) % rng.integers(2, n_clusters // 2 + 1)
    assigned = np.zeros(n_clusters, dtype=int)
    for s in np.unique(strata):
        members = np.flatnonzero(strata == s)
        one_arm = s > 0 and rng.random() < 0.1
        size = rng.choice([0, len(members)]) if one_arm else rng.integers(1, len(members) // 2 + 1)
        assigned[rng.choice(members, size, replace=False)] = 1
    design = {}
    if kind in ("strata", "both"):
        design["strata"] = strata[clusters]
    if kind in ("clusters", "both"):
        design["clusters"] = clusters
    return assigned[clusters], design


def network_experiment(rng, kind=None, sizes=(9, 14)):
    """X, Y, an adjacency matrix, its hop distances and the design, with a strong effect."""
    n = rng.integers(*sizes)
    ties = np.triu(rng.random((n, n)) < rng.uniform(0.03, 0.2), 1)
    ties = (ties | ties.T).astype(int)
    X, design = randomization(rng, n, kind)
    Y = rng.random(n) < np.where(X, 0.95, np.where(ties @ X > 0, 0.7, 0.08))
    return X, Y.astype(int), ties, shortest_path(ties, unweighted=True), design
