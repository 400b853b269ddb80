"""Slow, obvious distances that share no code with the package."""

import numpy as np


def floyd_warshall(n, edges, directed=False):
    """All distances from (source, target) or (source, target, length) rows."""
    D = np.full((n, n), np.inf)
    for i, j, *length in edges:
        D[i, j] = min(D[i, j], length[0] if length else 1)
    if not directed:
        D = np.minimum(D, D.T)
    np.fill_diagonal(D, 0)
    for k in range(n):
        D = np.minimum(D, D[:, [k]] + D[[k], :])
    return D


def euclidean(points):
    return np.sqrt(((points[:, None] - points[None]) ** 2).sum(axis=2))


def haversine(points):
    lat, lon = np.radians(points).T
    h = np.sin((lat[:, None] - lat) / 2) ** 2
    h += np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * 6371.0088 * np.arcsin(np.sqrt(h))


def dense(network, d_max=np.inf, units=None):
    """The neighbourhoods as D[i, r], the distance from i to the r-th unit asked for."""
    found = network.neighbourhoods(d_max, units)
    D = np.full((found.n_units, len(found.indptr) - 1), np.inf)
    for r in range(D.shape[1]):
        row = slice(found.indptr[r], found.indptr[r + 1])
        D[found.indices[row], r] = found.distances[row]
    assert np.isfinite(D).sum() == len(found.indices), "a pair is repeated or infinite"
    return D
