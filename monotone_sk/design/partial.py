"""Sample a small part of each assignment, where the whole would cost too much."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._typing import BoolArray, FloatArray, IntArray
from .mechanism import AssignmentMechanism


def usual_arm(mechanism: AssignmentMechanism) -> BoolArray:
    """Whether each cluster is more often treated than not, before any constraint."""
    return replace(mechanism, constraint=None).chance > 0.5


def mean_departures(mechanism: AssignmentMechanism) -> float:
    """How many clusters are outside their `usual_arm`, on average."""
    if (chance := mechanism.probabilities) is not None:
        return float(np.minimum(chance, 1 - chance).sum())
    return float(mechanism.smaller_arms.sum())


def draw_departures(
    mechanism: AssignmentMechanism, rng: np.random.Generator, n: int
) -> sparse.csr_array:
    """``n`` unconstrained assignments, as rows of the assignment less the `usual_arm`."""
    if (chance := mechanism.probabilities) is not None:
        # A cluster is hit at least once, with its chance, by a Poisson process on the hazards.
        ends = np.cumsum(-np.log1p(-np.minimum(chance, 1 - chance)))
        rows = np.repeat(np.arange(n), rng.poisson(ends[-1], n))
        hits = np.searchsorted(ends[:-1], rng.random(len(rows)) * ends[-1], side="right")
        keys = np.sort(rows * mechanism.n_clusters + hits)
        rows, clusters = np.divmod(keys[np.diff(keys, prepend=-1) > 0], mechanism.n_clusters)
        starts = np.searchsorted(rows, np.arange(n + 1))
    else:
        table = _distinct_members(mechanism, rng, n)
        clusters, starts = table.ravel(), np.arange(n + 1) * table.shape[1]
    signs = np.where(usual_arm(mechanism)[clusters], -1.0, 1.0)
    return sparse.csr_array((signs, clusters, starts), shape=(n, mechanism.n_clusters))


def _distinct_members(mechanism: AssignmentMechanism, rng: np.random.Generator, n: int) -> IntArray:
    """Draw each stratum's smaller arm with replacement, and redraw the repeats."""
    counts = mechanism.smaller_arms
    sizes = np.repeat(mechanism.sizes, counts)
    starts = np.repeat(np.cumsum(mechanism.sizes) - mechanism.sizes, counts)
    places = starts + rng.integers(sizes, size=(n, len(sizes)))
    rows = np.arange(n)
    while rows.size:
        places[rows] = ordered = np.sort(places[rows], axis=1)
        row, column = np.nonzero(ordered[:, 1:] == ordered[:, :-1])
        places[rows[row], column] = starts[column] + rng.integers(sizes[column])
        rows = rows[np.unique(row)]
    return places if mechanism.stratum is None else mechanism.by_stratum[places]


def partial_totals(
    mechanism: AssignmentMechanism,
    clusters: IntArray,
    values: FloatArray,
    rng: np.random.Generator,
    n: int,
) -> FloatArray:
    """The total of ``values`` over those of a few ``clusters`` that are treated, ``n`` times.

    Each is treated in turn, with the chance (places left)/(members left) in its stratum. The k-th
    cluster always gets the k-th row of random numbers, whichever clusters are asked for.
    """
    stratum = np.zeros_like(clusters) if mechanism.stratum is None else mechanism.stratum[clusters]
    totals, previous = np.zeros(n), None
    for k in np.argsort(stratum, kind="stable"):
        if mechanism.probabilities is not None:
            treated = rng.random(n) < mechanism.probabilities[clusters[k]]
        else:
            if stratum[k] != previous:
                previous = stratum[k]
                places = np.full(n, float(mechanism.n_assigned[previous]))
                members = mechanism.sizes[previous]
            treated = rng.random(n) * members < places
            places -= treated
            members -= 1
        totals += values[k] * treated
    return totals
