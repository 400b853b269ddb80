"""The limit on the reference arm's share, against the exact quantile over all assignments."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binom, hypergeom

from monotone_sk.design import Assignment
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.solvers.indirect.share import largest_share

from ..oracles.indirect import DESIGNS, randomizations, upper_quantile


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("declared", DESIGNS.values(), ids=DESIGNS)
def test_the_share_passes_its_limit_at_most_alpha_of_the_time(declared, swapped):
    rng = np.random.default_rng(0)
    assignments = [(X, chance) for X, chance in randomizations(**declared) if 0 < X.sum() < 12]
    designs = [read_experiment(X, X, **declared).design for X, _ in assignments]
    n_useful = 0
    for binary, fullness, alpha in [(1, 0.3, 0.3), (1, 0.9, 0.1), (0, 0.5, 0.45), (0, 0.9, 0.2)]:
        sizes = np.ones(12) if binary else rng.choice([0.5, 3, 3, 4], 12)
        theta = sizes * (rng.random(12) < fullness)
        heights = np.maximum(theta, sizes * (rng.random(12) < 0.5))
        limits, error = {}, 0
        for design, (X, chance) in zip(designs, assignments, strict=True):
            key = tuple(design.n_assigned)
            if key not in limits:
                oriented = design.swapped() if swapped else design
                tops = design.cluster_totals(heights)
                limits[key] = largest_share(tops, theta.sum(), oriented, alpha, binary)
            error += chance * (theta[swapped == X].sum() > limits[key])
        assert error <= alpha
        n_useful += min(limits.values()) < theta.sum()
    assert n_useful or not swapped


@pytest.mark.parametrize("alpha", [0.01, 0.13, 0.4])
def test_complete_randomization_has_the_exact_quantile(alpha):
    design = Assignment.complete(np.arange(11) < 5)
    for total in range(12):
        shares = [np.sum(np.array(arm) < total) for arm in combinations(range(11), 6)]
        exact = upper_quantile(shares, [1 / 462] * 462, alpha) if total else 0
        assert largest_share(np.ones(11), total, design, alpha, True) == exact


@pytest.mark.parametrize("total", [500, 5000, 9500])
@pytest.mark.parametrize("scale", [1e-20, 1, 1e12])
def test_amounts_cost_little_more_than_the_exact_quantile_even_when_nearly_full(total, scale):
    design = Assignment.complete(np.arange(10_000) < 3000)
    limit = largest_share(np.full(10_000, scale), total * scale, design, 0.01, False) / scale
    exact, mean = hypergeom.isf(0.01, 10_000, total, 7000), 0.7 * total
    assert exact <= limit <= mean + 2 * (exact - mean)


def test_bernoulli_assignment_is_taken_given_its_counts_only_if_many_share_a_chance():
    X = np.random.default_rng(0).random(2000) < 0.3

    def limit(chances):
        design = read_experiment(X, X, probabilities=chances).design
        return largest_share(np.ones(2000), 1990, design, 0.01, True)

    assert limit(np.tile([0.29, 0.31], 1000)) <= np.sum(~X)
    distinct = limit(0.3 + 1e-12 * np.arange(2000))
    assert binom.isf(0.01, 1990, 0.7) <= distinct <= binom.isf(1e-4, 1990, 0.7)
