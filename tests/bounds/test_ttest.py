import warnings
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monotone_sk import ApproximationWarning, TTestBound
from monotone_sk.solvers.ttest import box, knapsack
from tests import datasets, oracles


def enumerate_limit(X, Y, cap, direction, alpha, strata=None):
    """The worst limit on Σθ over every integer θ."""
    reference = (direction["counterfactual"] == "treatment") == X
    above = oracles.theta_is_above(**direction)
    other_end = np.where(reference, cap if above else 0, Y)
    thetas = oracles.box(np.minimum(Y, other_end), np.maximum(Y, other_end))
    limits = oracles.t_limits(thetas, Y, reference, alpha, -1 if above else 1, strata)
    return limits.min() if above else limits.max()


def test_example_1_of_the_paper():
    bound = TTestBound().fit([1] * 20 + [0] * 5, [20] * 20 + [10, 10, 10, 11, 11])
    assert bound.mean_bound_ == pytest.approx(12.4269, abs=5e-5)
    assert sorted(bound.worst_case_[20:]) == [0, 10, 10, 11, 11]
    assert bound.lower_bound_ == pytest.approx(452 - 25 * bound.mean_bound_)


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
@pytest.mark.parametrize("n_strata", [1, 2])
def test_equals_enumeration(direction, n_strata):
    rng = np.random.default_rng(0)
    side = -1 if oracles.theta_is_above(**direction) else 1
    n_moved = 0
    for _ in range(50):
        strata = rng.permutation(np.arange(rng.integers(12, 30)) % n_strata)
        reference = np.zeros(len(strata), dtype=bool)
        for s in range(n_strata):
            members = np.flatnonzero(strata == s)
            reference[rng.choice(members, rng.integers(2, 7 - n_strata), replace=False)] = True
        X = (reference == (direction["counterfactual"] == "treatment")).astype(int)
        Y = rng.integers(rng.integers(4), 4, len(X))
        cap = Y + rng.integers(0, 4, len(X)) if rng.random() < 0.8 else np.full(len(X), 4)
        alpha = rng.choice([0.001, 0.05, 0.2])
        bound = TTestBound(alpha=alpha, **direction).fit(X, Y, max_outcome=cap, strata=strata)

        expected = enumerate_limit(X, Y, cap, direction, alpha, strata)
        assert bound.mean_bound_ * len(X) == pytest.approx(expected, abs=1e-6)
        effect = np.clip(side * (Y.sum() - expected), 0, (Y if side > 0 else cap - Y).sum())
        assert bound.lower_bound_ == pytest.approx(effect, abs=1e-6)
        attained = oracles.t_limits(bound.worst_case_[None], Y, reference, alpha, side, strata)
        assert attained[0] == pytest.approx(expected, abs=1e-6)
        assert bound.gap_ == 0
        n_moved += (bound.worst_case_ != Y).any()
    assert n_moved > 20


@pytest.mark.parametrize("n_strata", [1, 2])
def test_relaxations_err_toward_a_smaller_bound(monkeypatch, n_strata):
    monkeypatch.setattr(knapsack, "MAX_STAGES", 0)
    monkeypatch.setattr(box, "MAX_CORNERS", -100)
    rng = np.random.default_rng(1)
    direction, gaps = {"effect": "decrease", "counterfactual": "control"}, []
    X, strata = np.repeat([0, 1], [6, 30]), np.arange(36) % n_strata
    for _ in range(60):
        Y = rng.integers(1, 3, 36)
        cap = Y + rng.integers(0, 4, 36)
        bound = TTestBound(**direction).fit(X, Y, max_outcome=cap, strata=strata)
        exact = enumerate_limit(X, Y, cap, direction, 0.05, strata)
        assert bound.mean_bound_ * 36 <= exact + 1e-9 <= bound.mean_bound_ * 36 + bound.gap_ + 1e-6
        gaps.append(bound.gap_ / exact)
    assert 0 < np.mean(gaps) < 0.2


def test_real_outcomes_equal_the_best_corner():
    rng = np.random.default_rng(2)
    X = np.repeat([0, 1], [8, 100])
    for _ in range(30):
        Y = rng.uniform(5, 5.5, 108)
        cap = Y + rng.uniform(0, 9, 108)
        corners = np.c_[oracles.box([0] * 8, [1] * 8), np.zeros((256, 100))]
        for effect, side, end in (("increase", 1, 0), ("decrease", -1, cap)):
            limits = oracles.t_limits(Y + corners * (end - Y), Y, X == 0, 0.01, side)
            bound = TTestBound(alpha=0.01, effect=effect).fit(X, Y, max_outcome=cap)
            assert bound.mean_bound_ * 108 == pytest.approx(side * (side * limits).max())


def test_many_units_with_ordinary_ranges_are_solved_exactly():
    rng = np.random.default_rng(3)
    X, Y = np.arange(20_000) % 10 > 0, (rng.random(20_000) < 0.002).astype(int)
    bound = TTestBound(alpha=0.001, effect="decrease").fit(
        X, Y, max_outcome=rng.integers(1, 200, 20_000)
    )
    assert (bound.worst_case_ != Y).any()
    assert bound.gap_ == 0


def test_a_large_offset_does_not_cancel():
    rng = np.random.default_rng(4)
    X, noise = np.arange(400) % 2, rng.integers(0, 10, 400)
    noise = noise + 3 * (1 - X)
    near, far = (
        TTestBound(effect="decrease").fit(X, noise + shift, max_outcome=shift + 20).lower_bound_
        for shift in (0, 10**9)
    )
    assert near > 300
    assert near - 0.1 < far <= near


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_clusters_are_analysed_by_their_totals(direction):
    rng = np.random.default_rng(5)
    clusters = rng.permutation(np.repeat(np.arange(24), rng.integers(1, 6, 24)))
    assigned, strata = np.arange(24) % 2, np.arange(24) // 8
    Y = rng.poisson(np.where(assigned[clusters] == (direction["effect"] == "increase"), 20, 2))
    by_unit = TTestBound(**direction).fit(
        assigned[clusters], Y, max_outcome=50, clusters=clusters, strata=strata[clusters]
    )
    by_total = TTestBound(**direction).fit(
        assigned, np.bincount(clusters, Y), max_outcome=50 * np.bincount(clusters), strata=strata
    )
    assert by_unit.lower_bound_ == pytest.approx(by_total.lower_bound_)
    assert by_unit.lower_bound_ > 0
    assert_allclose(np.bincount(clusters, by_unit.worst_case_), by_total.worst_case_)


def test_a_stratum_with_one_arm_is_credited_with_nothing():
    X, Y = np.arange(40) % 2, np.arange(40) % 7 + 9 * (np.arange(40) % 2)
    padded = TTestBound().fit(np.r_[X, 1, 1, 0], np.r_[Y, 90, 80, 5], strata=[0] * 40 + [1, 1, 2])
    assert padded.lower_bound_ == pytest.approx(TTestBound().fit(X, Y).lower_bound_)


def test_strata_that_predict_the_outcome_raise_the_bound():
    rng = np.random.default_rng(6)
    strata, X = np.arange(400) // 40, np.arange(400) % 2
    Y = rng.poisson(5 * strata + 3 * X)
    assert (
        TTestBound().fit(X, Y, strata=strata).lower_bound_
        > TTestBound().fit(X, Y).lower_bound_ + 200
    )


def test_pairs_are_refused_with_what_does_work():
    with pytest.raises(ValueError, match=r"two untreated units.*'a'.*HypergeometricBound"):
        TTestBound().fit([0, 1, 0, 1], [1, 2, 3, 4], strata=list("aabb"))
    with pytest.raises(ValueError, match="there is only one"):
        TTestBound().fit([0, 1, 1], [1, 2, 3])


@pytest.mark.parametrize(
    ("X", "Y", "reason"),
    [
        (np.arange(30) > 4, np.arange(30), "only 5 untreated"),
        (np.arange(200) % 2, np.arange(200) % 2 * 3, "do not vary"),
        (np.arange(200) % 2, np.arange(200) < 3, "rare"),
        (np.arange(200) % 4 > 0, np.exp(np.arange(200) / 25), "skewed"),
        (np.arange(1000) > 99, np.r_[1, [0] * 99, [1] * 499, [0] * 401], "rare"),
    ],
)
def test_warns_when_the_approximation_is_doubtful(X, Y, reason):
    with pytest.warns(ApproximationWarning, match=reason):
        TTestBound().fit(X, Y)


def test_the_bound_is_never_above_what_the_caps_allow():
    Y = np.r_[10 + np.arange(20) % 3, 30 + np.arange(20) % 3]
    with pytest.warns(ApproximationWarning, match="than max_outcome allows"):
        bound = TTestBound(effect="decrease").fit([1] * 20 + [0] * 20, Y, max_outcome=Y + 2)
    assert bound.lower_bound_ == 80


def test_a_small_stratum_that_holds_the_variance_sets_the_degrees_of_freedom():
    X, strata = np.r_[np.arange(20) % 5 > 1, np.arange(4000) % 2], np.arange(4020) < 20
    Y = np.r_[np.linspace(0, 300_000, 20), np.arange(4000) % 3]
    sample = Y[:20][X[:20] == 0]
    limit = 20 * sample.mean() + 1.894579 * np.sqrt(20 * 12 / 8) * sample.std(ddof=1)  # t₇
    bound = TTestBound().fit(X, Y, strata=strata)
    assert bound.mean_bound_ * 4020 >= limit + 3990


def test_extreme_scales_are_refused_or_right():
    X, Y = [1] * 20 + [0] * 5, np.array([20] * 20 + [10, 10, 10, 11, 11])
    assert TTestBound().fit(X, Y * 1e-30).mean_bound_ * 1e30 == pytest.approx(12.4269, abs=5e-5)
    assert TTestBound(alpha=Fraction(1, 20)).fit(X, Y).mean_bound_ == pytest.approx(12.4269, 1e-5)
    assert TTestBound(alpha=1e-30).fit(X, Y).lower_bound_ == 0
    assert TTestBound(alpha=0.499999999).fit(X, Y).mean_bound_ == pytest.approx(10.4)
    with pytest.raises(ValueError, match="underflow"):
        TTestBound().fit(X, Y * 1e-170)
    with pytest.raises(ValueError, match="at least 1e-30"):
        TTestBound(alpha=1e-250).fit(X, Y)


def test_is_silent_on_ordinary_counts():
    X = np.arange(400) % 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert TTestBound().fit(X, np.random.default_rng(7).poisson(5 + 2 * X)).lower_bound_ > 200


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_constant_outcomes_give_zero(value, direction):
    bound = TTestBound(**direction).fit(np.arange(30) % 2, np.full(30, value), max_outcome=1)
    assert bound.lower_bound_ == 0
    assert bound.counterfactual_bound_ == 30 * value


def test_bootstrap_check_tells_skewed_from_symmetric():
    rng = np.random.default_rng(8)
    X = np.arange(400) % 10 > 0
    even = TTestBound().fit(X, rng.uniform(0, 9, 400)).bootstrap_check(random_state=0)
    assert even.error_rate == pytest.approx(0.05, abs=0.02)
    assert not even.doubtful
    skewed = TTestBound().fit(X, rng.lognormal(0, 2, 400))
    assert skewed.bootstrap_check(500, random_state=0) == skewed.bootstrap_check(
        500, random_state=0
    )
    assert skewed.bootstrap_check(500, random_state=0).error_rate > 0.1
    assert TTestBound().fit(X, X * 1).bootstrap_check(10).doubtful


def test_worms():
    schools = datasets.read("worms/schools")
    X, Y = schools.group == 1, schools.infected_who_elig
    everybody = TTestBound(effect="decrease", counterfactual="treatment").fit(X, Y)
    nobody = TTestBound(effect="decrease").fit(X, Y, max_outcome=schools.surveyed_elig)
    assert everybody.counterfactual_bound_ == pytest.approx(348.72, abs=0.005)
    assert nobody.counterfactual_bound_ == pytest.approx(840.79, abs=0.005)
    assert_array_equal(everybody.worst_case_, Y)
