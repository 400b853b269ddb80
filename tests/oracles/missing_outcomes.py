"""The bounds with missing outcomes and harmed units, by trying every fill and every θ."""

from fractions import Fraction

import numpy as np

from . import assignments, box


def fills(Y):
    """Every way to put 0 or 1 where Y is NaN, as rows."""
    missing = np.isnan(Y)
    return box(np.where(missing, 0, Y).astype(int), np.where(missing, 1, Y).astype(int))


def exact_test_accepts(thetas, X, alpha, strata=None):
    """Fisher's test of ΣXθ for each row, over every assignment."""
    draws, level = assignments(X, strata), Fraction(str(alpha))
    as_large = (thetas @ draws.T >= (thetas @ X)[:, None]).sum(axis=1)
    return as_large * level.denominator > level.numerator * len(draws)


def least_net_effect(X, Y, alpha, strata=None, max_harmed=0, assumption="unit"):
    """The least ΣY − Σθ, over the fills of Y and the accepted θ that the assumption allows."""
    thetas = box(0 * X, 0 * X + 1)
    thetas = thetas[exact_test_accepts(thetas, X, alpha, strata)]
    effects = []
    for y in fills(Y):
        if assumption == "aggregate":
            allowed = (thetas - y) @ (1 - X) <= 0
        else:
            allowed = (thetas > y).sum(axis=1) <= max_harmed
        effects.append(y.sum() - thetas[allowed].sum(axis=1).max())
    return min(effects)


def least_observed_effect(Y, accepts):
    """The least Σ(Y − θ) over the observed units, for accepted θ that are free where Y is NaN."""
    known = ~np.isnan(Y)
    thetas = box(np.zeros(len(Y), dtype=int), np.where(known, Y, 1).astype(int))
    return int(Y[known].sum()) - thetas[accepts(thetas)][:, known].sum(axis=1).max()
