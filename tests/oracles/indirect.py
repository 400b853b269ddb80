"""Every assignment of small designs, and worlds with a known effect on the reference arm."""

from itertools import combinations, product

import numpy as np

UNIT = np.arange(12)
DESIGNS = {
    "complete": {},
    "strata": {"strata": UNIT // 8},
    "clusters": {"clusters": np.array([0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 7])},
    "clusters in strata": {"strata": UNIT // 6, "clusters": np.repeat(np.arange(8), [2, 1] * 4)},
    "one coin": {"probabilities": np.full(12, 0.4), "clusters": UNIT // 2},
    "many coins": {
        "probabilities": np.repeat([0.2, 0.5, 0.6, 0.4, 0, 1], 2),
        "clusters": UNIT // 2,
    },
}


def randomizations(strata=None, clusters=None, probabilities=None, n_units=12, n_winners=2):
    """Each assignment with its chance. So many are treated in each stratum."""
    clusters = np.arange(n_units) if clusters is None else clusters
    first = np.unique(clusters, return_index=True)[1]
    if probabilities is not None:
        for flips in product([False, True], repeat=len(first)):
            if chance := np.prod(np.where(flips, probabilities[first], 1 - probabilities[first])):
                yield np.array(flips)[clusters], chance
        return
    blocks = np.zeros(len(first)) if strata is None else strata[first]
    members = [np.flatnonzero(blocks == block) for block in np.unique(blocks)]
    ways = list(product(*(combinations(draws, n_winners) for draws in members)))
    for winners in ways:
        yield np.isin(clusters, winners), 1 / len(ways)


def upper_quantile(values, chances, alpha):
    """The least q with P(value > q) ≤ alpha."""
    values, chances = np.array(values), np.array(chances)
    return min(q for q in values if chances[values > q].sum() <= alpha)
