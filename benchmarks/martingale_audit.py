"""MartingaleBound's and AutoBound's part of the false-positive audit: a fit on every replicate."""

from itertools import product

import numpy as np

from monotone_sk import Network

from . import audit_settings as settings
from .synthetic_graphs import neighbour_matrix, random_ties

N = 400
FLIPS, SORTED, OWN_SEED = "coin flips, 2% to 90%", "rows sorted by arm", "the bound's own seed"
DESIGNS = (*settings.COMPLETE, *settings.DECLARED, FLIPS, SORTED, OWN_SEED)


def worlds(rng):
    """By name: θ, what it becomes where treatment reaches, the parameters, and any caps."""
    place, caps, moved = np.linspace(0, 1, N), rng.integers(1, 40, N), rng.random(N) < 0.4
    rare, by_place = rng.random(N) < 0.03, rng.random(N) < place
    skewed, capped = rng.lognormal(0, 1.5, N), rng.binomial(caps, rng.beta(0.5, 2, N))
    falls = {"effect": "decrease"}
    return {
        "rare 0/1": (rare, rare | moved, {}, None),
        "0/1 by place, falling": (by_place, by_place & ~moved, falls, None),
        "lognormal, clipped": (skewed, skewed + moved * (skewed < 5), {"clip": 8}, None),
        "caps that differ, falling": (capped, capped // 2, falls, caps),
    }


def randomizations(design, n_draws, rng):
    """Assignments as rows, and the arguments that declare them."""
    if design == FLIPS:
        chance = np.linspace(0.02, 0.9, N)
        return rng.random((n_draws, N)) < chance, {"probabilities": chance}
    if design == OWN_SEED:
        ranks = np.array([np.random.default_rng(seed).permutation(N) for seed in range(n_draws)])
        ranks[::2] = np.argsort(ranks[::2])  # A shuffle can name the winners, or rank the units.
        return ranks < N // 4, {}
    randomization = settings.randomization(
        "20% treated" if design == SORTED else design, np.arange(N), rng
    )
    return randomization.draw(n_draws, rng), randomization.design


def audit_bound(kind, design, n_draws, stride):
    """A row for each outcome, with and without an effect. Half of them use the graph."""
    rng = np.random.default_rng(list(design.encode()))
    draws, declared = randomizations(design, n_draws, rng)
    network = random_ties(N, rng, heavy_tailed=True, mean_degree=4)
    ties, rows = neighbour_matrix(network, 1), []
    cases = list(product(enumerate(worlds(rng).items()), (False, True)))[::stride]
    for (number, (name, (theta, reached, parameters, caps))), acts in cases:
        spills, wrong = (number + acts + DESIGNS.index(design)) % 2 == 0, 0
        for seed, X in enumerate(draws):
            Y = np.where(acts & (ties @ X > 0 if spills else X), reached, theta)
            order, graph = slice(None), network if spills else None
            if design == SORTED:
                order = np.lexsort((Y, X))
                graph = Network.from_adjacency(ties[order][:, order]) if spills else None
            bound = kind(random_state=seed if design == OWN_SEED else 0, **parameters)
            most = None if caps is None else caps[order]
            bound.fit(X[order], Y[order], graph, max_outcome=most, **declared)
            wrong += bound.lower_bound_ > abs(Y.sum() - theta.sum())
        rate = wrong / len(draws)
        rows.append(
            {
                "bound": kind.__name__ + ", with an effect" * acts,
                "graph": "heavy-tailed" if spills else "none",
                "design": design,
                "outcomes": name,
                "rate": rate,
                "silent": rate,
                "draws": len(draws),
            }
        )
    return rows
