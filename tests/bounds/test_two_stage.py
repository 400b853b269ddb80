import numpy as np
import pytest

from monotone_sk import ApproximationWarning, Network, TTestBound, TwoStageBound
from tests import datasets, oracles


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_equals_enumeration(direction):
    rng = np.random.default_rng(0)
    above = oracles.theta_is_above(**direction)
    side, n_moved = -1 if above else 1, 0
    # Six triplets on a line, and one unit left over.
    points = np.r_[np.arange(18) // 3 * 100 + np.arange(18) % 3, 10_000][:, None]
    for _ in range(30):
        counts = rng.permutation([2, rng.integers(2, 4), rng.integers(3), 1, 0, 1])
        reference = np.r_[(np.arange(3) < counts[:, None]).ravel(), True]
        X = reference == (direction["counterfactual"] == "treatment")
        Y = rng.integers(rng.integers(3), 3, 19)
        cap = Y + rng.integers(0, 3, 19)
        alpha = rng.choice([0.05, 0.2])
        bound = TwoStageBound(alpha=alpha, **direction).fit(X, Y, points, max_outcome=cap)

        selected = reference & np.r_[np.repeat(counts >= 2, 3), False]
        assert np.array_equal(bound.selected_, selected)
        end = np.where(selected, cap if above else 0, Y)
        thetas = np.r_[oracles.box(np.minimum(Y, end), np.maximum(Y, end)), [bound.worst_case_]]
        limits = side * oracles.two_stage_limits(
            thetas, np.arange(18).reshape(6, 3), selected, alpha, side
        )
        assert limits[-1] == pytest.approx(limits[:-1].max(), abs=1e-6)
        assert bound.lower_bound_ == pytest.approx(
            max(side * Y[:18].sum() - limits.max(), 0), abs=1e-6
        )
        assert bound.gap_ == 0
        n_moved += (bound.worst_case_ != Y).any()
    assert n_moved > 10


@pytest.mark.parametrize("effect", [0, 2])
def test_covers_the_truth_and_beats_the_plain_t_test(effect):
    rng = np.random.default_rng(1)
    group = np.arange(300) // 3
    network, theta = Network.from_groups(group), rng.poisson(rng.uniform(5, 9, 100)[group])
    two_stage, plain = [], []
    for repeat in range(400):
        X = rng.permutation(300) < 150
        Y = theta + effect * np.bincount(group, X)[group]
        two_stage.append(TwoStageBound().fit(X, Y, network).lower_bound_)
        if repeat < 60:
            plain.append(TTestBound().fit(X, Y).lower_bound_)
    two_stage, plain = np.array(two_stage), np.array(plain)
    assert np.mean(two_stage > effect * 450) <= 0.05 + 2 * 0.011
    assert two_stage[:60].mean() > 1.2 * effect / 2 * plain.mean()


def test_left_over_units_are_credited_with_nothing():
    rng = np.random.default_rng(2)
    X, points = rng.permutation(60) < 30, (np.arange(60) // 3 * 10.0)[:, None]
    Y = rng.poisson(3 + 9 * X)
    bound = TwoStageBound().fit(X, Y, points)
    padded = TwoStageBound().fit(np.r_[X, True], np.r_[Y, 1000], np.r_[points, [[1e6]]])
    assert padded.lower_bound_ == pytest.approx(bound.lower_bound_)
    assert bound.lower_bound_ > 0


@pytest.mark.parametrize(
    ("parameters", "design", "message"),
    [
        ({}, {"strata": np.arange(12) // 6}, "does not take strata"),
        ({}, {"clusters": np.arange(12) // 2}, "does not take clusters"),
        ({"min_count": 1}, {}, "needs two units"),
        ({"min_count": 4}, {}, "at most 3"),
        ({"min_count": 3}, {}, "Only 0 of 4 groups"),
        ({"group_size": 4}, {}, "group_size"),
    ],
)
def test_refuses_what_its_variance_does_not_cover(parameters, design, message):
    X, groups = np.arange(12) // 2 % 2, Network.from_groups(np.arange(12) // 3)
    with pytest.raises(ValueError, match=message):
        TwoStageBound(**parameters).fit(X, np.arange(12), groups, **design)


@pytest.mark.parametrize(("tied", "sort"), [(True, True), (True, False), (False, True)])
def test_warns_when_sorted_rows_break_ties(tied, sort):
    rng = np.random.default_rng(3)
    X = np.arange(240) % 48 < 24 if sort else rng.permutation(240) < 120
    points = np.arange(240) // 48 * 10.0 + (not tied) * rng.random(240)
    bound = TwoStageBound().fit(X, rng.uniform(10, 30, 240), points[:, None])
    assert any("sorted by treatment" in text for text in bound.warnings_) == (tied and sort)


def test_worms():
    schools = datasets.read("worms/schools").dropna()
    bound = TwoStageBound(effect="decrease", counterfactual="treatment")
    with pytest.warns(ApproximationWarning, match="only 8 groups"):
        bound.fit(schools.group == 1, schools.infected_who_elig, graph=schools[["lat", "lon"]])
    assert (bound.groups_.shape, bound.selected_.sum()) == ((16, 3), 18)
    assert bound.point_estimate_ == pytest.approx(3.44, abs=0.005)
    assert bound.counterfactual_bound_ == pytest.approx(302.13, abs=0.005)
    Y, chosen = schools.infected_who_elig.to_numpy(), bound.selected_
    limit = oracles.two_stage_limits(bound.worst_case_[None], bound.groups_, chosen, 0.05, 1)
    assert limit[0] + np.delete(Y, bound.groups_).sum() == pytest.approx(302.13, abs=0.005)
