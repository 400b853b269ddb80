"""The populations and randomizations of the false-positive audits."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from monotone_sk import Network

from . import real_graphs
from .synthetic_graphs import grid, neighbour_matrix, random_ties

SYNTHETIC = ("grid", "heavy-tailed", "households")
RATES = (0.005, 0.05, 0.3, 0.9, 0.98)
COMPLETE = ("10 treated", "2% treated", "20% treated", "50% treated", "10 untreated")
DECLARED = (
    "unequal shares",
    "strata of 10",
    "pairs",
    "unequal clusters, 10 treated",
    "unequal clusters, half treated",
    "clusters in strata",
)


@dataclass(frozen=True)
class Population:
    network: Network
    kernel: dict
    """The parameters of SpilloverBound. ExposureBound has its default."""
    order: np.ndarray
    """The units, such that runs of them are near each other where the graph allows it."""


@cache
def population(name):
    if name == "grid":
        points = grid(60)
        order = np.lexsort((points[:, 1], points[:, 0] // 6))
        return Population(Network.from_coordinates(points), {"sigma_K": 2, "d_max": 3}, order)
    if name == "heavy-tailed":
        network = random_ties(2000, np.random.default_rng(0), heavy_tailed=True, mean_degree=6)
        villages = None
    elif name == "households":
        network, villages = Network.from_groups(np.arange(2000) // 5), None
    else:
        network, villages = real_graphs.load(name)
    order = np.arange(network.n_units) if villages is None else np.argsort(villages, kind="stable")
    return Population(network, {"sigma_K": 2, "d_max": 1}, order)


def binary_outcomes(units, rng, declared):
    """Outcomes by name. Those for declared designs follow the strata and clusters."""
    n = len(units.order)
    reach = neighbour_matrix(units.network, 1)
    if declared:
        place, local = np.argsort(units.order) / n, rng.normal(size=90)
        scores = {
            "scattered": rng.random(n),
            "by place": rng.normal(size=n) + 2 * place + 2 * local[(place * 90).astype(int)],
            "alternating": np.argsort(units.order) // 5 % 2 + rng.random(n),
        }
    else:
        smooth = reach @ (reach @ rng.normal(size=n))
        scores = {
            "scattered": rng.random(n),
            "clustered": smooth / np.sqrt(reach.sum(axis=1)) + 1e-6 * rng.random(n),
            "on hubs": reach.sum(axis=1) + rng.random(n),
        }
    return {
        f"{rate:.1%} {pattern}": score > np.quantile(score, 1 - rate)
        for pattern, score in scores.items()
        for rate in (RATES[1:3] if declared else RATES)
    }


@dataclass(frozen=True)
class Randomization:
    design: dict
    """The arguments that declare it to ``fit``."""
    cluster: np.ndarray
    stratum: np.ndarray
    """Of each cluster, in ascending order."""
    n_treated: np.ndarray
    """In each stratum."""

    def draw(self, n_draws, rng):
        """Assignments, as rows."""
        sizes = np.bincount(self.stratum)
        rank = np.arange(len(self.stratum)) - (np.cumsum(sizes) - sizes)[self.stratum]
        wins = rank < self.n_treated[self.stratum]
        rows = [wins[np.argsort(self.stratum + rng.random(len(wins)))] for _ in range(n_draws)]
        return np.array(rows)[:, self.cluster]


def randomization(name, order, rng):
    """A design whose strata and clusters are runs of ``order``."""
    n = len(order)
    place = np.argsort(order)
    cluster = place
    if "clusters" in name:
        edges = np.cumsum(rng.lognormal(0, 1, max(n // 20, 40)))
        _, cluster = np.unique(np.searchsorted(edges, place / n * edges[-1]), return_inverse=True)
    index = np.arange(cluster.max() + 1)

    if name in ("unequal shares", "clusters in strata"):
        stratum = index * 4 // len(index)
        n_treated = np.maximum(np.bincount(stratum) * [0.05, 0.1, 0.3, 0.6], 2)
    elif name in ("strata of 10", "pairs"):
        size = 2 if name == "pairs" else 10
        stratum = np.minimum(index // size, n // size - 1)
        n_treated = np.ones(n // size)
    else:
        stratum, amount = 0 * index, name.split()[-2]
        shares = {"2%": 0.02, "20%": 0.2, "50%": 0.5, "90%": 0.9, "half": 0.5}
        count = max(shares[amount] * len(index), 2) if amount in shares else 10
        n_treated = np.array([len(index) - count if name.endswith("untreated") else count])

    design = {"clusters": cluster} if "clusters" in name else {}
    if stratum.any():
        design["strata"] = stratum[cluster]
    return Randomization(design, cluster, stratum, n_treated.astype(int))
