"""Missing outcomes in the two t bounds."""

import numpy as np
import pytest

from monotone_sk import AutoBound, BoundWarning, Network, TTestBound, TwoStageBound
from monotone_sk.solvers.ttest import weighted
from tests import oracles


def least_over_fills(bound, X, Y, missing, cap, **data):
    Y, bounds = Y.copy(), []
    for fill in oracles.box(0 * cap[missing], cap[missing]):
        Y[missing] = fill
        bounds.append(bound.fit(X, Y, max_outcome=cap, **data).lower_bound_)
    return min(bounds)


def trial(rng, direction, reference):
    """Outcomes with a large effect, and three missing whose caps are small enough to enumerate."""
    n = len(reference)
    X = reference == (direction["counterfactual"] == "treatment")
    cap = np.where(reference, rng.integers(2, 4, n) if rng.random() < 0.6 else 3, 40)
    Y = np.where(reference, np.maximum(cap - rng.integers(0, rng.integers(1, 4), n), 0), 30)
    missing = np.zeros(n, dtype=bool)
    missing[[*rng.choice(np.flatnonzero(reference), 2, replace=False), rng.integers(n)]] = True
    cap[missing & ~reference], Y[missing] = 1, 0
    if oracles.theta_is_above(**direction):
        cap, Y = cap + 100 * ~missing * ~reference, cap - Y
        Y[~reference] = 0
        # The estimate of θ has to lie above Y, which takes a large reference outcome.
        lift = 20 * (reference & ~missing) * (rng.random() < 0.5)
        cap, Y = cap + lift, Y + lift
    return X, Y, missing, cap


def worst_and_least(kind, direction, alpha, X, Y, missing, cap, **data):
    worst = kind(alpha=alpha, missing="worst", **direction)
    worst.fit(X, np.where(missing, np.nan, Y), max_outcome=cap, **data)
    return worst, least_over_fills(kind(alpha=alpha, **direction), X, Y, missing, cap, **data)


# Each design meets both sides of Y and both reference arms, and the plainest meets every question.
QUESTIONS = [
    *((direction, "units") for direction in oracles.DIRECTIONS),
    *((direction, "clusters") for direction in oracles.DIRECTIONS[:2]),
    *((direction, "covariates") for direction in oracles.DIRECTIONS[2:]),
]


@pytest.mark.parametrize(("direction", "design"), QUESTIONS)
def test_worst_equals_the_least_fill_in_complete_randomization(direction, design):
    rng, n_positive = np.random.default_rng(0), 0
    for _ in range(10):
        n_draws = rng.integers(12, 20)
        draw = np.r_[np.arange(n_draws), rng.integers(n_draws, size=8 * (design == "clusters"))]
        reference = (rng.permutation(n_draws) < rng.integers(5, n_draws - 2))[draw]
        data = {"clusters": draw, "covariates": rng.normal(size=len(draw))}
        data = {name: value for name, value in data.items() if name == design}
        case = trial(rng, direction, reference)
        worst, least = worst_and_least(
            TTestBound, direction, rng.choice([0.02, 0.2]), *case, **data
        )
        assert worst.lower_bound_ == pytest.approx(least, abs=1e-6)
        assert worst.gap_ == 0
        if (n_positive := n_positive + (least > 0)) == 3:
            break
    assert n_positive >= 3


@pytest.mark.parametrize(("direction", "design"), QUESTIONS)
def test_worst_is_never_above_a_fill_with_strata(direction, design):
    rng, ratios = np.random.default_rng(1), []
    for _ in range(2):
        draw = np.r_[np.arange(40), rng.integers(40, size=10 * (design == "clusters"))]
        reference = (np.arange(40) < rng.integers(14, 26))[draw]
        data = {"clusters": draw, "covariates": rng.normal(size=len(draw))}
        data = {name: value for name, value in data.items() if name == design}
        case = trial(rng, direction, reference)
        worst, least = worst_and_least(
            TTestBound, direction, 0.1, *case, strata=draw % 3 == 0, **data
        )
        assert worst.lower_bound_ <= least + 1e-6
        ratios += [worst.lower_bound_ / least] if least else []
    assert max(ratios) > 0.85


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_worst_equals_the_least_fill_in_two_stages(direction):
    rng, n_positive = np.random.default_rng(2), 0
    for _ in range(2):
        reference = np.r_[(np.arange(3) < rng.permutation(8)[:, None] % 4).ravel(), True]
        points = np.r_[np.arange(24) // 3 * 100 + np.arange(24) % 3, 10_000][:, None]
        points = points + rng.random((25, 1)) / 10
        case = trial(rng, direction, reference)
        worst, least = worst_and_least(TwoStageBound, direction, 0.1, *case, graph=points)
        assert worst.lower_bound_ == pytest.approx(least, abs=1e-6)
        n_positive += least > 0
    assert n_positive >= 2


def test_a_search_that_is_cut_short_errs_toward_a_smaller_bound(monkeypatch):
    monkeypatch.setattr(weighted, "MAX_STAGES", 0)
    monkeypatch.setattr(weighted, "MAX_STEPS", 2)
    rng, gaps = np.random.default_rng(3), []
    for _ in range(12):
        case = trial(rng, oracles.DIRECTIONS[0], np.arange(14) < 5)
        worst, least = worst_and_least(TTestBound, oracles.DIRECTIONS[0], 0.01, *case)
        assert worst.lower_bound_ - 1e-6 <= least <= worst.lower_bound_ + worst.gap_ + 1e-6
        gaps.append(worst.gap_)
    assert max(gaps) > 0.1


def test_many_gaps_that_are_alike_are_solved_exactly():
    """With few treated and nearly all outcomes 1, it pays to put some of the missing at 0."""
    X, Y = np.arange(200_000) < 5, np.ones(200_000)
    Y[100_000:] = np.nan
    Y[X] = 50
    bound = TTestBound(missing="worst").fit(X, Y, max_outcome=np.where(X, 50, 1))
    k, N, n = np.arange(100_001), 200_000, 199_995
    sd = np.sqrt(N * (N - n) / n * k * (1 - k / n) / (n - 1))
    limits = N * (1 - k / n) + 1.644861 * sd - (100_000 - k)
    assert limits.argmax() > 1000
    assert bound.lower_bound_ == pytest.approx(np.nansum(Y) - limits.max(), abs=1e-4)
    assert bound.gap_ == 0


@pytest.mark.parametrize("kind", [TTestBound, TwoStageBound])
def test_gaps_need_a_cap_and_alone_prove_nothing(kind):
    rng = np.random.default_rng(4)
    X, groups = rng.permutation(600) < 300, Network.from_groups(np.arange(600) // 3)
    Y = np.where(X & (rng.random(600) < 0.3), np.nan, rng.poisson(5, 600))
    with pytest.raises(ValueError, match="max_outcome"):
        kind(missing="worst").fit(X, Y, groups)
    bound = kind(missing="worst").fit(X, Y, groups, max_outcome=1000)
    assert bound.lower_bound_ == 0
    assert bound.counterfactual_bound_ == np.nansum(Y)
    assert bound.warnings_ == []


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_the_mean_bound_is_over_the_known_units(direction):
    rng = np.random.default_rng(5)
    X = np.arange(400) % 2 == 0
    Y = rng.poisson(np.where((direction["effect"] == "increase") == X, 12, 3)).astype(float)
    Y[:10] = np.nan
    bound = TTestBound(missing="worst", **direction).fit(X, Y, max_outcome=30)
    assert bound.lower_bound_ > 0
    assert bound.mean_bound_ * 390 == pytest.approx(bound.counterfactual_bound_)


@pytest.mark.parametrize(("n_left", "message"), [(0, "one arm only"), (1, "fewer than two")])
def test_unaffected_sets_aside_a_stratum_that_lost_its_reference(n_left, message):
    rng = np.random.default_rng(6)
    clusters = np.arange(240) // 2
    X, strata = clusters % 2, clusters // 40
    Y = rng.poisson(5 + 4 * X).astype(float)
    Y[(strata == 0) & (X == 0) & (clusters >= 2 * n_left)] = np.nan
    with pytest.warns(BoundWarning) as caught:
        bound = TTestBound(missing="unaffected").fit(X, Y, strata=strata, clusters=clusters)
    assert any(message in str(warning.message) for warning in caught)
    others = TTestBound().fit(X[80:], Y[80:], strata=strata[80:], clusters=clusters[80:])
    assert bound.lower_bound_ == pytest.approx(others.lower_bound_)
    assert bound.lower_bound_ > 0


def test_unaffected_refuses_when_no_variance_is_left():
    X, Y = np.arange(40) % 2, np.where(np.arange(40) % 4, np.arange(40) % 2 * 9, np.nan)
    with pytest.raises(ValueError, match=r"AutoBound\(exact=True, clip="):
        TTestBound(missing="unaffected").fit(X, Y, strata=np.arange(40) // 4)
    advised = AutoBound(exact=True, clip=9, missing="unaffected")
    assert advised.fit(X, Y, strata=np.arange(40) // 4).guarantee_ == "exact"


def test_unaffected_leaves_over_the_given_groups_that_lost_a_member():
    rng = np.random.default_rng(7)
    X, group = rng.permutation(300) < 150, rng.permutation(300) // 3
    Y = rng.poisson(3 + 5 * X).astype(float)
    Y[:20] = np.nan
    bound = TwoStageBound(missing="unaffected").fit(X, Y, Network.from_groups(group))
    whole = ~np.isin(group, group[:20])
    alone = TwoStageBound().fit(X[whole], Y[whole], Network.from_groups(group[whole]))
    assert bound.lower_bound_ == pytest.approx(alone.lower_bound_)
    assert np.array_equal(np.sort(bound.groups_, axis=None), np.flatnonzero(whole))
    with pytest.raises(ValueError, match="group_size=3"):
        TwoStageBound(missing="unaffected", group_size=2).fit(X, Y, Network.from_groups(group))
