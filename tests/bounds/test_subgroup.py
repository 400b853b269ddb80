import numpy as np
import pytest
from sklearn.base import clone

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    PermutationBound,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
)
from tests import oracles

N = 600
UNIT = np.arange(N)
STREET = UNIT[:, None]
_rng = np.random.default_rng(0)
X = _rng.permutation(N) < 120
THETA = _rng.random(N) < 0.1
Y = THETA | (np.convolve(X, [1, 1, 1], "same") > 0)
GROUP = _rng.random(N) < 0.5
LEAVING_OUT = [
    HypergeometricBound(),
    TTestBound(),
    SpilloverBound(),
    ExposureBound(),
    TwoStageBound(),
]


@pytest.mark.parametrize("bound", LEAVING_OUT, ids=str)
def test_a_bound_with_no_cap_leaves_the_others_out(bound):
    fitted = clone(bound).fit(X, Y, STREET, subgroup=GROUP)
    alone = clone(bound).fit(X[GROUP], Y[GROUP], STREET[GROUP])
    for name in ("lower_bound_", "counterfactual_bound_", "relative_bound_", "observed_total_"):
        assert getattr(fitted, name) == getattr(alone, name)
    assert fitted.summary().per_treated == alone.summary().per_treated
    if hasattr(alone, "worst_case_"):
        np.testing.assert_array_equal(fitted.worst_case_[GROUP], alone.worst_case_)
        assert np.isnan(fitted.worst_case_[~GROUP]).all()


@pytest.mark.parametrize(
    "bound",
    [
        MartingaleBound(),
        MartingaleBound(max_harmed=2),
        MartingaleBound(effect="decrease", counterfactual="treatment", missing="worst"),
        MartingaleBound(effect="decrease", missing="unaffected"),
        PermutationBound(),
        AutoBound(),
        IndirectEffectBound(MartingaleBound()),
        AverageEffectBound(HypergeometricBound()),
    ],
    ids=str,
)
def test_the_other_outcomes_do_not_matter(bound):
    y = ~Y if getattr(bound, "effect", "") == "decrease" else Y
    first, second = (
        clone(bound).fit(X, np.where(GROUP, y, others), STREET, subgroup=GROUP)
        for others in (0, ~X)
    )
    assert first.summary() == second.summary()
    assert first.lower_bound_ > 0
    assert first.summary().n_covered == GROUP.sum()
    assert "of the subgroup" in first.summary().claim


def test_the_others_still_count_as_exposure():
    kept = MartingaleBound().fit(X, Y, STREET, subgroup=GROUP)
    left_out = MartingaleBound().fit(X[GROUP], Y[GROUP], STREET[GROUP])
    assert 1.3 * left_out.lower_bound_ < kept.lower_bound_ <= (Y & ~THETA)[GROUP].sum()


def test_an_average_is_over_the_subgroup():
    average = AverageEffectBound(HypergeometricBound())
    expected = clone(average).fit(X[GROUP], Y[GROUP]).lower_bound_
    assert average.fit(X, Y, subgroup=GROUP).lower_bound_ == expected


@pytest.mark.parametrize("max_harmed", [0, 1])
def test_it_covers_the_subgroups_effect_when_the_others_are_harmed(max_harmed):
    unit = np.arange(9)
    ring, inside, theta = np.roll(np.eye(9), 1, axis=1), unit < 7, (unit % 3 == 0) | (unit > 6)
    bound, wrong = MartingaleBound(alpha=0.49, max_harmed=max_harmed), []
    for x in oracles.assignments(unit < 2):
        y = np.where(inside, theta | (ring @ x > 0), 0)
        y[0] &= not (max_harmed and x[1] == 0)
        bound.fit(x, y, Network.from_adjacency(ring), subgroup=inside)
        wrong.append(bound.lower_bound_ > y[inside].sum() - theta[inside].sum())
    assert np.mean(wrong) <= 0.49


def test_given_groups_that_lose_a_member_are_left_over():
    groups = Network.from_groups(UNIT // 3)
    bound = TwoStageBound().fit(X, Y, groups, subgroup=UNIT % 30 > 0)
    assert len(bound.groups_) == 180
    assert (np.ptp(bound.groups_ // 3, axis=1) == 0).all()


def test_the_summary_confines_its_totals_and_ratios_to_the_subgroup():
    bound = HypergeometricBound(assumption="aggregate")
    within, whole = (
        " ".join(repr(bound.fit(X, Y, subgroup=members).summary()).split())
        for members in (GROUP, None)
    )
    for words in (
        "their totals must hold within it",
        "with nobody treated, among the units of the subgroup",
        "spillover from those not covered",
    ):
        assert words in within
        assert words not in whole


def test_in_a_small_trial_a_subgroup_may_match_x_or_y_by_chance():
    x, y = np.arange(10) < 5, np.arange(10) % 2 == 0
    for members, role in (x, "treatment"), (y, "outcome"):
        bound = MartingaleBound().fit(x, y, subgroup=members)
        assert any(f"is the {role}" in text and "may be chance" in text for text in bound.warnings_)
