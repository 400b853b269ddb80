"""The standard analysis that the bounds are set beside."""

import numpy as np
import pandas as pd
from scipy import stats


def least_squares(
    X,
    Y,
    *,
    strata=None,
    clusters=None,
    covariates=None,
    probabilities=None,
    effect="increase",
    counterfactual="control",
):
    """The one-sided 95% limit on the coefficient of treatment, times the number treated.

    The regression has an indicator for each stratum, and the covariates. Unequal chances are
    weighted to the treated. The variance is CR1, with t on one less than the number of clusters.
    """
    X, n = np.asarray(X, dtype=bool) == (counterfactual == "control"), len(X)
    sign = 1 if (effect == "increase") == (counterfactual == "control") else -1
    table = [sign * np.asarray(Y, dtype=float), X]
    if covariates is not None:
        numeric = isinstance(covariates, np.ndarray)
        table.append(covariates if numeric else pd.get_dummies(pd.DataFrame(covariates)))
    table, weights = np.column_stack(table).astype(float), np.ones(n)
    if probabilities is not None:
        weights = np.where(X, 1, probabilities / (1 - probabilities))
    stratum = np.zeros(n, dtype=int) if strata is None else pd.factorize(strata)[0]
    means = [np.bincount(stratum, weights * c) / np.bincount(stratum, weights) for c in table.T]
    within = (table - np.transpose(means)[stratum]) * np.sqrt(weights)[:, None]
    influence = np.linalg.pinv(within[:, 1:])
    slopes = influence @ within[:, 0]
    terms = influence[0] * (within[:, 0] - within[:, 1:] @ slopes)
    sums = terms if clusters is None else np.bincount(pd.factorize(clusters)[0], terms)
    g, left = len(sums), max(n - len(slopes) - stratum.max() - 1, 1)
    error = np.sqrt(sums @ sums * g / (g - 1) * (n - 1) / left)
    return X.sum() * (slopes[0] - stats.t.isf(0.05, g - 1) * error)
