"""Slow t limits: with covariates, with missing outcomes, and with each θ's own freedom."""

import numpy as np
from scipy import stats

from . import indicators


def regression_limits(thetas, reference, columns, strata, alpha, side, at=None):
    """The regression estimator's limit for each row of draws' totals, from explicit matrices.

    The degrees of freedom are those at ``at``, or else each row's own.
    """
    member = indicators(np.zeros(len(reference)) if strata is None else strata, len(reference))
    everybody = np.c_[member.T, columns]
    Z, inside = everybody[reference], member[:, reference]
    N, n = member.sum(axis=1), inside.sum(axis=1)
    d = N / n @ inside
    fit = np.linalg.pinv(np.sqrt(d)[:, None] * Z) * np.sqrt(d)
    weights, hat = everybody.sum(axis=0) @ fit, Z @ fit
    own = np.maximum(n - inside @ np.diag(hat), 0.5)
    spread = N * (N - n) / n + inside @ (weights - d) ** 2

    def parts(rows):
        return (rows[:, reference] - rows[:, reference] @ hat.T) ** 2 @ inside.T * spread / own

    def satterthwaite(v):
        v = v + 1e-18 * spread
        return v.sum(axis=-1) ** 2 / (v**2 / own).sum(axis=-1)

    freedom = satterthwaite(parts(thetas if at is None else at[None]))
    t = stats.t.isf(alpha, np.minimum(freedom, satterthwaite(spread)))
    return thetas[:, reference] @ weights + side * t * np.sqrt(parts(thetas).sum(axis=1))
