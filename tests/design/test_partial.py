"""The partial samplers, against the list of every assignment."""

import numpy as np
import pytest
from scipy.stats import chisquare

from monotone_sk.design import AssignmentMechanism
from monotone_sk.design.partial import draw_departures, mean_departures, partial_totals, usual_arm

STRATUM = np.array([1, 0, 1, 2, 0, 1, 0, 1, 1])
SCHEMES = {
    "complete": AssignmentMechanism(sizes=np.array([7]), n_assigned=np.array([3])),
    "mostly treated": AssignmentMechanism(sizes=np.array([7]), n_assigned=np.array([5])),
    "strata": AssignmentMechanism(
        sizes=np.array([3, 5, 1]), n_assigned=np.array([1, 3, 1]), stratum=STRATUM
    ),
    "Bernoulli": AssignmentMechanism(
        sizes=np.array([7]),
        n_assigned=np.array([3]),
        probabilities=np.array([0.2, 0, 0.5, 0.9, 1, 0.6, 0.3]),
    ),
}
N = 20_000


def assert_follows(codes, every_code, weights):
    expected = np.bincount(every_code, weights) * N
    counts = np.bincount(codes, minlength=len(expected))
    assert counts[expected > 0].sum() == N
    assert chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 0.001


@pytest.mark.parametrize("mechanism", SCHEMES.values(), ids=SCHEMES)
def test_departures_follow_the_design(mechanism):
    rows, weights = mechanism.every_assignment(1000)
    drawn = draw_departures(mechanism, np.random.default_rng(0), N).toarray() + usual_arm(mechanism)
    bits = 2 ** np.arange(mechanism.n_clusters)
    assert_follows(drawn.astype(int) @ bits, rows @ bits, weights)
    assert mean_departures(mechanism) == pytest.approx(
        weights @ (rows != usual_arm(mechanism)).sum(1)
    )


@pytest.mark.parametrize("mechanism", SCHEMES.values(), ids=SCHEMES)
def test_partial_totals_follow_the_design(mechanism):
    rows, weights = mechanism.every_assignment(1000)
    clusters, bits = np.array([5, 1, 0, 3, 6]), 2 ** np.arange(5)
    totals = partial_totals(mechanism, clusters, bits * 1.0, np.random.default_rng(0), N)
    assert_follows(totals.astype(int), rows[:, clusters] @ bits, weights)
