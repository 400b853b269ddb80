"""Look for an accepted θ below PermutationBound's bound, with none of the search's code.

The test is written out from docs/theory/permutation.md, and has its own assignments. The optimiser
is an evolution strategy that knows nothing of patterns or gradients.
"""

import numpy as np
from scipy.stats import norm

ALPHA = 0.05
N_GUIDING, N_CONFIRMING = 2000, 10_000
GUIDING_LEVEL = 0.065
CONFIRMED = ALPHA + 3 * np.sqrt(2 * ALPHA * (1 - ALPHA) / N_CONFIRMING)
"""A larger p-value is above α, beyond the Monte Carlo error of this test and of the bound's."""
SHARES = (0.95, 0.9, 0.8, 0.65, 0.5, 0.25, 0.1)
N_PARENTS, N_CHILDREN, N_GENERATIONS = 6, 60, 30


class PlainTest:
    """The randomization test of any θ, given the clusters' assignments in ``rows``."""

    def __init__(self, X, rows, chance, cluster, stratum, covariates):
        """``stratum`` is each cluster's, or None under Bernoulli assignment."""
        n, members = len(X), np.eye(len(chance))[cluster]
        self.rows, self.assigned, self.chance = 1.0 * rows, X @ members > 0, chance
        self.factor, dummies = np.ones(len(chance)), np.ones((n, 1))
        if stratum is not None:
            sizes = np.bincount(stratum)[stratum]
            self.factor, dummies = sizes / (sizes - 1), np.eye(stratum.max() + 1)[stratum[cluster]]
        slopes = np.linalg.pinv(np.c_[covariates, dummies])[: covariates.shape[1]]
        left = np.eye(n) - slopes.T @ covariates.T
        self.to_residuals = (left - left.mean(axis=1, keepdims=True)) @ members

    def excess(self, thetas, rows):
        """The statistic under each of these assignments, less the observed one."""
        r = (thetas - np.median(thetas[0])) @ self.to_residuals
        p, c, plus = self.chance, self.factor, np.maximum(r, 0)
        w = c * p / (1 - p)
        s = np.maximum(np.sqrt(2 * plus**2 @ w), np.sqrt(2 * np.pi / w.sum()) * plus @ w)
        u = np.minimum(norm.isf(ALPHA) * c * r / s[:, None], np.log((1 + p) / (2 * p)))
        d = (u + np.log(1 - p) - np.log(1 - p * np.exp(u))) / c
        return d @ self.rows[rows].T - (d @ self.assigned - 1e-10 * np.abs(d).sum(axis=1))[:, None]

    def evidence(self, thetas):
        k = int((1 - GUIDING_LEVEL) * N_GUIDING)
        return -np.partition(self.excess(thetas, slice(N_GUIDING)), k)[:, k]

    def accepts(self, theta):
        return np.mean(self.excess(theta[None], slice(N_GUIDING, None)) >= 0) > CONFIRMED


def least_share(test, X, Y, slack, bound, true_effect, rng):
    """The least of `SHARES` of the bound that the effect of some accepted θ is within, or 1."""
    whole, least = np.array_equal(Y, Y.round()), 1.0
    parents = np.vstack([true_effect, X, random_effects(X, Y, 4 * N_CHILDREN, rng)])
    for share in SHARES:
        pool = parents
        for _ in range(N_GENERATIONS):
            pool = feasible(pool, slack, share * bound, whole, rng)
            evidence = test.evidence(Y - pool)
            parents = pool[np.unique(evidence, return_index=True)[1][:N_PARENTS]]
            if evidence.min() <= 0 and test.accepts(Y - parents[0]):
                least = share
                break
            pool = np.vstack([parents, children(parents, X, Y, rng)])
        else:
            break
    return least


def random_effects(X, Y, count, rng):
    """Equal effects on any number of units: random ones, or neighbours in rank or in row."""
    n = len(X)
    centres = rng.choice([0, n, *rng.integers(n, size=2)], (count, 1))
    keys = np.array(
        [rng.random((count, n)), abs(Y.argsort().argsort() - centres), abs(np.arange(n) - centres)]
    )
    keys = keys[rng.integers(3, size=count), np.arange(count)]
    keys += 2 * n * ~X * (rng.random((count, 1)) < 0.85)
    sizes = (n ** rng.random((count, 1))).astype(int)
    return (keys.argsort().argsort() < sizes) / sizes


def children(parents, X, Y, rng):
    """Each adds a random effect to a parent, or scales the parent's effect on some units."""
    base = parents[rng.integers(len(parents), size=N_CHILDREN)]
    change, step = (
        random_effects(X, Y, N_CHILDREN, rng),
        10 ** rng.uniform(-1.5, 0.5, (N_CHILDREN, 1)),
    )
    added = base + step * change * base.sum(axis=1, keepdims=True)
    chosen = (change > 0) | (
        rng.random(base.shape) < base / (base.sum(axis=1, keepdims=True) + 1e-300)
    )
    scaled = base * np.where(chosen, rng.choice([0, 0.5, 0.8, 1.3, 2], (N_CHILDREN, 1)), 1)
    return np.where(rng.random((N_CHILDREN, 1)) < 0.5, added, scaled)


def feasible(effects, slack, amount, whole, rng):
    """Scaled to total at most ``amount``, with none above its unit's slack."""
    for _ in range(3):
        totals = np.maximum(effects.sum(axis=1, keepdims=True), 1e-100)
        effects = np.minimum(effects * ((np.floor(amount) if whole else amount) / totals), slack)
    if whole:
        steps = np.diff(np.floor(effects.cumsum(axis=1) + rng.uniform(0.01, 0.99)), prepend=0)
        effects = np.minimum(steps, slack)
    return effects
