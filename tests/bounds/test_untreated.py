"""The weaker assumption in the exact tests, in AutoBound and in the wrappers; and Lee's bounds."""

import numpy as np
import pytest
from sklearn.base import clone

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    HypergeometricBound,
    IndirectEffectBound,
    LikelihoodBound,
    MartingaleBound,
    PermutationBound,
    TTestBound,
)
from tests import oracles

N = 400
UNIT = np.arange(N)
STREET = UNIT[:, None]
_rng = np.random.default_rng(0)
X = _rng.permutation(N) < 80
THETA = _rng.random(N) < 0.1
Y = (THETA | (np.convolve(X, [1, 1, 1], "same") > 0)) & ~(X & (UNIT % 5 == 0))
AMOUNTS = _rng.exponential(1, N) + 3 * Y
WEAK = {"assumption": "untreated"}


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
@pytest.mark.parametrize("case", ["plain", "amounts", "harmed", "subgroup", "worst", "monotone"])
def test_the_martingale_covers_the_net_effect_over_every_assignment(direction, case):
    """The treated move both ways, and by enough that assuming otherwise is often wrong."""
    unit, cap = np.arange(7), 3 if case == "amounts" else 1
    theta, response = np.r_[1, 0, 0, 1, 0, 0, 0], np.r_[0, 1, 1, 0, 0, 1, 0] / cap**0.5
    inside = unit != 1 if case == "subgroup" else unit >= 0
    parameters = {"max_harmed": int(case == "harmed"), **direction}
    parameters["missing"] = case if case in ("worst", "monotone") else "raise"
    bound, wrong, slack = MartingaleBound(alpha=0.4, n_orders=1, **WEAK, **parameters), [], []
    for treated in oracles.assignments(unit < 2) > 0:
        outcomes = np.where(treated, response, theta)
        if case == "harmed":
            outcomes[np.argmax(theta * ~treated)] = 0
        lost = treated & (unit == 3) & (parameters["missing"] != "raise")
        covered = inside & ((unit != 3) | (case != "monotone"))
        truth = cap * (outcomes - theta)[covered].sum()
        arms, given = oracles.as_first_question(1 * treated, outcomes, **direction)
        given = np.where(lost, np.nan, cap * given)
        bound.fit(arms, given, unit[:, None], max_outcome=cap, subgroup=inside)
        wrong.append(bound.lower_bound_ > truth + 1e-9)
        slack.append(truth - bound.lower_bound_)
    assert np.mean(wrong) <= 0.4
    assert min(slack) <= cap
    assert bound.guarantee_ == "exact"


@pytest.mark.parametrize("effect", ["increase", "decrease"])
def test_the_martingale_is_todays_with_the_treated_at_their_cap(effect):
    inside, given = UNIT % 7 > 0, (effect == "increase") == Y
    data = {"graph": STREET, "subgroup": inside}
    capped = MartingaleBound(effect=effect).fit(X, np.where(X, effect == "increase", given), **data)
    bound = MartingaleBound(effect=effect, **WEAK).fit(X, given, **data)
    assert bound.lower_bound_ == capped.lower_bound_ - np.sum(X & ~Y & inside) > 0


def test_harm_to_the_treated_misleads_only_the_stronger_assumption():
    """Spillover helps the neighbours, and treatment takes the outcome from every treated unit."""
    theta = UNIT % 2 == 0
    outcomes = (theta | (np.convolve(X, [1, 1, 1], "same") > 0)) & ~X
    truth = outcomes.sum() - theta.sum()
    assert AutoBound(**WEAK).fit(X, outcomes, STREET).lower_bound_ <= truth
    harmful = np.where(X, 0, theta)
    assert AutoBound(**WEAK).fit(X, harmful).lower_bound_ <= -np.sum(theta & X)
    assert AutoBound().fit(X, harmful).lower_bound_ == 0


def test_on_dask():
    dd, pd = pytest.importorskip("dask.dataframe"), pytest.importorskip("pandas")
    edges = pd.DataFrame({"source": UNIT[:-1], "target": UNIT[1:]})
    in_memory = MartingaleBound(**WEAK).fit(X, Y, edges).lower_bound_
    bound = MartingaleBound(**WEAK).fit(X, Y, dd.from_pandas(edges, npartitions=2))
    assert 0.9 * in_memory <= bound.lower_bound_ <= in_memory


@pytest.mark.parametrize("graph", [None, STREET])
@pytest.mark.parametrize("kind", [AutoBound, MartingaleBound])
def test_with_a_clip_every_test_is_about_the_clipped_outcomes(kind, graph):
    bound = kind(clip=3, **WEAK).fit(X, AMOUNTS + 100 * X, graph)
    expected = kind(**WEAK).fit(X, np.minimum(AMOUNTS + 100 * X, 3), graph, max_outcome=3)
    for name in "lower_bound_", "lift_bound_", "observed_total_":
        assert getattr(bound, name) == pytest.approx(getattr(expected, name))
    assert "clipped at 3" in bound.summary().claim
    assert "unclipped effect too" not in " ".join(bound.summary().notes)
    assert bound.score(X, AMOUNTS + 100 * X) == bound.lower_bound_


@pytest.mark.parametrize(
    "bound",
    [LikelihoodBound(), MartingaleBound(**WEAK), HypergeometricBound(assumption="aggregate")],
)
@pytest.mark.parametrize("arm", [False, True])
def test_lees_bound_is_the_smaller_of_two_imputations(bound, arm):
    lost = (UNIT % 4 == 0) & (arm == X)
    imputed = [clone(bound).fit(X, np.where(lost, c, Y)).lower_bound_ for c in (0, 1)]
    lee = clone(bound).set_params(missing="monotone").fit(X, np.where(lost, np.nan, Y))
    assert lee.lower_bound_ == min(imputed) < max(imputed)
    assert lee.summary().claim.endswith("that would be observed either way.")
    assert np.isnan(lee.lift_bound_)
    assert lee.observed_total_ == Y[~lost].sum()


@pytest.mark.parametrize("kind", [AutoBound, MartingaleBound, PermutationBound, TTestBound])
def test_lees_bounds_need_the_weaker_assumption(kind):
    with pytest.raises(ValueError, match='AutoBound\\(assumption="untreated", missing="monotone"'):
        kind(missing="monotone").fit(X, Y)


def test_amounts_that_a_clip_makes_0_or_1_are_not_called_outcomes_caused():
    claim = AutoBound(clip=1, **WEAK).fit(X, np.where(X, Y, 10 * THETA)).summary().claim
    assert "the total outcome, with each unit's clipped at 1," in claim


def test_lees_bounds_need_a_cap():
    with pytest.raises(ValueError, match='missing="monotone" needs a cap'):
        LikelihoodBound(missing="monotone").fit(X, np.where(UNIT % 9, AMOUNTS, np.nan))


def test_wrappers_and_searches():
    for bound in AutoBound(**WEAK), LikelihoodBound():
        with pytest.raises(ValueError, match="assumes that no unit was harmed"):
            IndirectEffectBound(bound).fit(X, Y, STREET)
    with pytest.raises(ValueError, match="needs 0/1 outcomes in an IndirectEffectBound"):
        IndirectEffectBound(AutoBound(max_harmed=1)).fit(X, AMOUNTS, STREET, max_outcome=20)
    with pytest.raises(ValueError, match="there is no average"):
        AverageEffectBound(LikelihoodBound(missing="monotone")).fit(X, Y)
    average = AverageEffectBound(LikelihoodBound()).fit(X, ~Y)
    assert -1 < average.lower_bound_ < Y[~X].mean() - Y[X].mean() < 0
    assert len(average.summary().monotonicity) == 2

    grid = {"estimator": [LikelihoodBound(), MartingaleBound(**WEAK)]}
    search = BoundSearch(LikelihoodBound(), grid).fit(X, Y, STREET)
    assert (
        search.lower_bound_ == MartingaleBound(alpha=0.025, **WEAK).fit(X, Y, STREET).lower_bound_
    )
    assert search.guarantee_ == "approximate"
    with pytest.raises(ValueError, match=r"clip=2.*changes the question"):
        BoundSearch(AutoBound(**WEAK), {"clip": [None, 2]}).fit(X, Y)
    with pytest.raises(ValueError, match="changes the question"):
        BoundSearch(LikelihoodBound(), {"estimator": [PermutationBound()]}).fit(X, Y)


@pytest.mark.parametrize(
    ("parameters", "sentence"),
    [
        ({}, "no unit's outcome is lower than it would have been with nobody treated."),
        ({"max_harmed": 2}, "at most 2 units have a lower outcome than with nobody treated."),
        (WEAK, "No untreated unit has a lower outcome than it would have had with nobody treated"),
        (WEAK | {"max_harmed": 2, "effect": "decrease"}, "At most 2 untreated units have a higher"),
        (WEAK | {"counterfactual": "treatment"}, "No treated unit has a higher outcome than it"),
    ],
)
def test_the_summary_states_autobounds_own_assumption_in_one_sentence(parameters, sentence):
    (stated,) = AutoBound(**parameters).fit(X, Y).summary().monotonicity
    assert sentence in stated
    assert stated.count(".") == 1


def test_one_harmed_unit_is_no_cliff():
    data = {"clusters": np.where(X, UNIT, UNIT // 2 * 2 + N), "covariates": THETA + UNIT / N}
    plain, harmed = (AutoBound(max_harmed=k).fit(X, Y, **data).lower_bound_ for k in (0, 1))
    assert 0 < plain - 5 <= harmed


def test_a_net_loss_is_at_most_what_the_harmed_could_lose():
    assert AutoBound(max_harmed=2).fit(X, ~Y).lower_bound_ == -2
    bound = AutoBound(max_harmed=2).fit(X, 20 - AMOUNTS, max_outcome=20)
    assert bound.lower_bound_ == -40
    assert bound.counterfactual_bound_ == pytest.approx(bound.observed_total_ + 40)


def test_max_harmed_still_takes_what_the_likelihood_refuses():
    noise = np.random.default_rng(1).normal(size=(N, 70))
    with pytest.warns(BoundWarning, match="replace LikelihoodBound.*too many covariates"):
        bound = AutoBound(max_harmed=1).fit(X, Y, covariates=noise)
    assert bound.lower_bound_ == HypergeometricBound(max_harmed=1).fit(X, Y).lower_bound_
    with pytest.raises(ValueError, match="too many covariates"):
        AutoBound(**WEAK).fit(X, Y, covariates=noise)
