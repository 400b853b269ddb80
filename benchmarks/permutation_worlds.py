"""Random worlds that are hard for PermutationBound's search.

Each has a few huge or tiny baselines, often most units treated, any design, and a real effect of a
few standard errors. Some have outlying covariates, or lose a few outcomes.
"""

import numpy as np

from monotone_sk import Design

from .permutation_settings import Case


def design_of(rng):
    """A name, the number of units, and the arguments of a ``Design``."""
    n, share = (
        rng.choice([40, 80, 200, 200, 500]),
        rng.choice([0.1, 0.5, 0.8, 0.9, 0.9, 0.95, 0.98, 0.98]),
    )
    unit, share = np.arange(n), float(min(share, 1 - 3 / n))
    cluster = np.sort(np.r_[0 : n // 2, rng.integers(n // 2, size=n // 2)])
    tenths = min(share, 0.9)
    most = min(share, 1 - 6 / n)
    designs = {
        "complete": {"n_treated": round(share * n)},
        "strata": {"n_treated": tenths, "strata": unit // rng.choice([10, 20])},
        "pairs": {"n_treated": 0.5, "strata": unit // 2},
        "clusters": {"n_treated": most, "clusters": cluster},
        "clusters in strata": {"n_treated": tenths, "clusters": cluster, "strata": cluster // 10},
        "Bernoulli": {"probabilities": min(share, 1 - 8 / n) ** rng.uniform(0.5, 1.5, n)},
        "balanced": {"n_treated": most, "balance": rng.normal(size=n)},
    }
    name = str(rng.choice([*designs, "complete"]))
    return name, int(n), designs[name]


def baselines(n, share, rng):
    """θ, the standard deviation of its ordinary values, and a covariate that predicts those."""
    z = rng.normal(size=n)
    signal = (z + rng.normal(size=n)) / np.sqrt(2)
    kinds = [
        1000 + signal,
        1000 + signal,
        10 + signal,
        np.exp(signal),
        rng.poisson(np.exp(2 + z / 3)),
    ]
    theta = kinds[rng.integers(len(kinds))].astype(float)
    whole, sd, units = np.array_equal(theta, theta.round()), theta.std(), rng.permutation(n)
    # So few are huge that they are often all treated, which is when the bound is positive.
    n_huge = int(np.clip(np.ceil(rng.uniform(-0.2, 1.5) / (1 - share)), 0, n // 10))
    n_tiny = rng.choice([0, 1, 1, 1, 2, 4])
    theta[units[:n_huge]] += sd * 10 ** rng.uniform(1, 7) * rng.uniform(1, 2, n_huge)
    theta[units[n - n_tiny :]] = 0
    return theta.round() if whole else theta, sd, z


def effects(theta, z, size, rng):
    """What each unit gains if it is treated, and what it gains whatever its arm."""
    n, nothing = len(theta), np.zeros(len(theta))
    few = rng.permutation(n) < rng.choice([2, 4, n // 10])
    ordinary = theta <= np.quantile(theta, 0.9)
    shapes = [
        np.ones(n),
        rng.exponential(size=n),
        1.0 * few,
        ordinary * rng.random(n),
        1.0 * (theta <= np.quantile(theta, 0.2)),
        1.0 * (z > 0),
    ]
    shape = shapes[rng.integers(len(shapes))]
    spillover = size * np.sqrt(n) * (np.abs(z) == np.abs(z).max())
    return size * shape / shape.mean(), spillover if rng.random() < 0.2 else nothing


def world(seed):
    rng = np.random.default_rng([23, seed])
    family, n, declared = design_of(rng)
    design = Design(n, **declared)
    share = np.clip(np.mean(design.draw(rng)), 0.02, 0.98)
    theta, sd, z = baselines(n, share, rng)
    data, parameters, lost = {"design": design}, {}, None
    if (kind := rng.integers(8)) < 3:
        z[rng.integers(n, size=kind)] *= 10 ** rng.uniform(0.5, 2.5)
        data["covariates"] = np.c_[z, rng.standard_t(2, (n, rng.choice([0, 3])))]

    size = sd / np.sqrt(n * share * (1 - share)) * rng.choice([3, 6, 12, 40])
    direct, spillover = effects(theta, z, size, rng)
    if np.array_equal(theta, theta.round()):
        direct, spillover = direct.round(), spillover.round()

    cap = 2 * np.ceil((theta + direct + spillover).max())
    if (question := rng.integers(5)) < 2:
        theta, parameters["effect"] = cap - theta, "decrease"
    if question in (0, 2):
        data["max_outcome"] = cap
        if rng.random() < 0.3:
            gone = rng.permutation(n) < rng.integers(1, 4)
            parameters["missing"], lost = "worst", lambda X: gone

    def draw(rng):
        while np.ptp(1 * (X := design.draw(rng))) == 0:
            pass
        return X

    name = f"world {seed}"
    return Case(family, name, theta, lambda X: direct * X + spillover, draw, data, parameters, lost)
