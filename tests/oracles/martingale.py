"""The martingale test, one draw and one unit at a time."""

from fractions import Fraction
from itertools import product

import numpy as np

from . import assignments, indicators


def randomizations(X, strata=None, clusters=None, probabilities=None):
    """Every result of the design, and its chance."""
    if probabilities is None:
        rows = assignments(X, strata, clusters).astype(int)
        return rows, np.full(len(rows), 1 / len(rows))
    members = indicators(clusters, len(X))
    p = np.asarray(probabilities)[members.argmax(axis=1)]
    flips = np.array(list(product((0, 1), repeat=len(p))))
    chances = np.where(flips, p, 1 - p).prod(axis=1)
    return (flips @ members)[chances > 0].astype(int), chances[chances > 0]


def chances(assigned, stratum, order):
    """Each turn's chance of a win, by counting what is left."""
    found = []
    for turn, draw in enumerate(order):
        left = [other for other in order[turn:] if stratum[other] == stratum[draw]]
        found.append(Fraction(int(sum(assigned[other] for other in left)), len(left)))
    return found


def stakes(near, own_cluster, bets, order, chance, won):
    """K, with a row for each turn. ``near[i, j]`` says that draw j is within unit i's reach."""
    K = np.zeros((len(order), len(own_cluster)))
    for unit, own in enumerate(own_cluster):
        wealth = 1.0
        for turn, draw in enumerate(order):
            if wealth >= bets.limit:
                break
            if near[unit, draw] and 0 < chance[turn] < 1:
                share = 1 if draw == own else bets.share[unit]
                stake = wealth * share * min(1 / (1 - chance[turn]), bets.most_price)
                wealth -= stake * (won[turn] - chance[turn])
                K[turn, unit] = stake * bets.weight[unit]
    return K


def log_e(shares, matrix, centre, rate):
    """For each row of ``shares``: the free units' θ, over the most that it can be."""
    u = rate * (shares @ matrix.rows.toarray() - centre * matrix.load)
    p = matrix.chance
    return (u * matrix.treated - np.logaddexp(np.log(1 - p), np.log(p) + u)).sum(
        -1
    ) / matrix.n_orders


def accepts(thetas, sizes, criterion):
    """Whether the test accepts each row, on the solver's scale."""
    shares, totals = thetas[:, sizes > 0] / sizes[sizes > 0], thetas.sum(axis=1)
    accepted = np.zeros(len(thetas), dtype=bool)
    for cell in criterion.cells:
        rows = np.flatnonzero((totals >= cell.low) & (totals <= cell.high))
        if len(rows):
            evidence = [log_e(shares[rows], criterion.matrix, cell.centre, r) for r in cell.rates]
            accepted[rows] |= np.max(evidence, axis=0) < cell.level
    return accepted
