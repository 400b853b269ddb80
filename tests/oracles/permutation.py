"""The randomization test written out plainly, and its inversion over every whole θ."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm


@dataclass(frozen=True)
class SmallDesign:
    """Every assignment of the clusters, with its probability, and how to declare it to ``fit``."""

    rows: np.ndarray
    weights: np.ndarray
    cluster: np.ndarray
    stratum: np.ndarray
    """Of each cluster."""
    factor: np.ndarray
    declared: dict

    @classmethod
    def of(cls, sizes, n_treated=None, *, members=None, chances=None):
        """Strata of these ``sizes``. ``members`` gives the clusters' sizes, if there are any."""
        stratum = np.repeat(np.arange(len(sizes)), sizes)
        cluster = np.repeat(np.arange(len(stratum)), 1 if members is None else members)
        rows = np.array(list(itertools.product([False, True], repeat=len(stratum))))
        declared = {} if members is None else {"clusters": cluster}
        if chances is not None:
            weights = np.where(rows, chances, 1 - np.array(chances)).prod(axis=1)
            declared["probabilities"] = np.array(chances)[cluster]
            return cls(rows, weights, cluster, stratum, np.ones(len(stratum)), declared)
        rows = rows[(rows @ np.eye(len(sizes))[stratum] == n_treated).all(axis=1)]
        if len(sizes) > 1:
            declared["strata"] = stratum[cluster]
        factor = np.array([size / (size - 1) for size in sizes])[stratum]
        return cls(rows, np.full(len(rows), 1 / len(rows)), cluster, stratum, factor, declared)

    def draw(self, rng):
        """An assignment of the units, with both arms."""
        weights = self.weights * (self.rows.any(axis=1) & ~self.rows.all(axis=1))
        return self.rows[rng.choice(len(self.rows), p=weights / weights.sum())][self.cluster]


def scores(design, thetas, alpha, covariates=None, counted=None):
    """A row of the clusters' scores for each row of θ."""
    counted = np.ones(len(design.cluster), dtype=bool) if counted is None else counted
    left = np.atleast_2d(thetas)[:, counted].astype(float)
    if covariates is not None:
        columns = np.reshape(covariates, (len(counted), -1))[counted]
        dummies = np.eye(design.stratum.max() + 1)[design.stratum[design.cluster[counted]]]
        slopes = np.linalg.lstsq(np.hstack([columns, dummies]), left.T, rcond=None)[0]
        left = left - (columns @ slopes[: columns.shape[1]]).T
    members = np.eye(len(design.stratum))[design.cluster[counted]]
    r = (left - left.mean(axis=1, keepdims=True)) @ members
    p, c = design.weights @ design.rows, design.factor
    w, plus = c * p / (1 - p) * members.any(axis=0), np.maximum(r, 0)
    s = np.maximum(np.sqrt(2 * plus**2 @ w), np.sqrt(2 * np.pi / w.sum()) * plus @ w)[:, None]
    u = norm.isf(alpha) * c * r / np.where(s > 1e-9, s, np.inf)
    u = np.minimum(u, np.log((1 + p) / (2 * p)))
    return (u + np.log(1 - p) - np.log(1 - p * np.exp(u))) / c


def p_values(design, X, thetas, alpha, covariates=None, counted=None):
    d = scores(design, thetas, alpha, covariates, counted)
    assigned = np.bincount(design.cluster, X) > 0
    slack = 1e-10 * np.abs(d).sum(axis=1) + 1e-13
    return (d @ design.rows.T >= (d @ assigned - slack)[:, None]) @ design.weights


def least_accepted_effect(design, X, Y, alpha, covariates=None, lost=False):
    """Over every whole θ from 0 to Y, in both arms. Y is the cap where an outcome was ``lost``."""
    thetas = np.indices(Y + 1, dtype=np.int8).reshape(len(Y), -1).T
    effects = ((Y - thetas) * np.logical_not(lost)).sum(axis=1)
    return next(
        effect
        for effect in range(Y.sum() + 1)
        if (p_values(design, X, thetas[effects == effect], alpha, covariates) > alpha + 1e-12).any()
    )


SMALL_DESIGNS = {
    "complete": SmallDesign.of([10], [5]),
    "mostly treated": SmallDesign.of([10], [7]),
    "few treated": SmallDesign.of([11], [3]),
    "pairs": SmallDesign.of([2] * 6, [1] * 6),
    "unequal strata": SmallDesign.of([5, 6], [1, 4]),
    "clusters": SmallDesign.of([8], [4], members=[1, 1, 1, 1, 1, 2, 2, 3]),
    "Bernoulli": SmallDesign.of([9], chances=np.linspace(0.25, 0.7, 9)),
}


def small_trial(design, rng):
    """X, whole outcomes with a real effect, and a covariate that predicts them."""
    X, covariate = design.draw(rng), rng.normal(size=len(design.cluster))
    theta = rng.poisson(rng.uniform(0.1, 0.8) * np.exp(0.5 * covariate)).clip(max=3)
    return X, theta + X * rng.binomial(4, rng.uniform(0.4, 0.9), len(X)), covariate


def rough_trial(design, rng):
    """X, outcomes up to 3, two heavy-tailed covariates, and up to three outcomes to lose."""
    X, covariates = design.draw(rng), rng.standard_t(2, (len(design.cluster), 2))
    cap, n = rng.choice([1, 3]), len(X)
    Y = rng.binomial(cap, np.where(X, rng.uniform(0.7, 1), rng.uniform(0, 0.25)))
    lost = rng.permutation(n) < rng.integers(4)
    return X, np.where(lost, cap, Y), covariates, lost, cap
