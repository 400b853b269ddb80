from functools import reduce

import numpy as np
from scipy.special import exp1
from scipy.stats import norm

from monotone_sk.solvers.hypergeometric.stratified import normal_error


def test_it_lies_above_the_integral_that_it_stands_for():
    for sd in np.r_[np.linspace(1, 3, 41), np.geomspace(3, 1e5, 40)]:
        v, step = sd**2, min(np.pi, 40 / sd) / 20_000
        t = (np.arange(20_000) + 0.5) * step
        u, chord, normal = np.sin(t / 2) ** 2, 2 * np.sin(t / 2), np.exp(-v * t**2 / 2) / t
        most, least = np.exp(-2 * v * u) / chord, np.exp(2 * v * np.log1p(-u)) / chord
        phase = most * np.minimum(v * (4 * np.tan(t / 2) - 2 * t), 2)
        modulus = np.maximum(abs(most - normal), abs(least - normal))
        integral = (phase + modulus).sum() * step + exp1(v * np.pi**2 / 2) / 2
        assert integral / np.pi < normal_error(v) < 1.5 * integral / np.pi


def test_it_holds_for_exact_distributions_and_is_nearly_reached():
    rng = np.random.default_rng(0)
    shares = []
    for _ in range(200):
        p = rng.beta(*rng.choice([0.1, 1, 30], 2), size=int(np.exp(rng.uniform(1.5, 8))))
        cdf = reduce(np.convolve, np.c_[1 - p, p]).cumsum()
        variance = max(p @ (1 - p), 1e-12)
        normal = norm.cdf(np.arange(len(cdf)) + 0.5, p.sum(), np.sqrt(variance))
        shares.append(np.abs(cdf - normal).max() / normal_error(variance))
    assert 0.6 < max(shares) <= 1
