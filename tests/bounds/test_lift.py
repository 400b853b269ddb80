"""The lift, AutoBound's p-value, and which guarantee each estimator claims."""

import warnings

import numpy as np
import pytest
from scipy import stats

import monotone_sk as m

N = 400
UNIT = np.arange(N)
STREET = UNIT[:, None]
_rng = np.random.default_rng(0)
X = np.concatenate([_rng.permutation(100) < 25 for _ in range(4)])
Y = _rng.random(N) < 0.3 + 0.2 * X


def test_a_vaccines_efficacy():
    bound = m.HypergeometricBound(effect="decrease").fit_counts(
        n_treated=18_198, treated_events=8, n_control=18_325, control_events=162
    )
    assert bound.lift_bound_ == pytest.approx(124 / 18_198 / (294 / 36_523))
    assert "Efficacy at least 84.6%" in " ".join(str(bound.summary()).split())
    assert bound.summary().control_mean == 162 / 18_325


@pytest.mark.parametrize("policy", ["worst", "unaffected"])
def test_the_lift_is_among_the_covered_units_with_an_outcome(policy):
    inside, lost = UNIT % 5 > 0, X & (UNIT % 9 == 0)
    outcomes, known = np.where(lost, np.nan, Y | X), inside & ~lost
    bound = m.AutoBound(missing=policy).fit(X, outcomes, subgroup=inside)
    baseline = (outcomes[known].sum() - bound.lower_bound_) / known.sum()
    assert bound.lift_bound_ == pytest.approx(bound.lower_bound_ / X[known].sum() / baseline)
    assert bound.summary().control_mean == pytest.approx(Y[known & ~X].mean())
    assert "credited to the treated" in " ".join(str(bound.summary()).split())


@pytest.mark.parametrize(("effect", "sign"), [("increase", 1), ("decrease", -1)])
def test_an_averages_lift_is_the_ratio_of_its_two_bounds(effect, sign):
    bound = m.AverageEffectBound(m.HypergeometricBound(effect=effect)).fit(X, (sign > 0) == Y)
    ratio = bound.treatment_.counterfactual_bound_ / bound.control_.counterfactual_bound_
    assert 0 < bound.lift_bound_ == pytest.approx(sign * (ratio - 1))


def test_with_unequal_chances_the_lift_is_not_called_an_efficacy():
    """The efficacy is 70% for everybody, but most of those at high risk were treated."""
    rng, risky = np.random.default_rng(0), np.arange(4000) < 2000
    treated = (np.arange(4000) % 5 > 0) == risky
    ill = rng.random(4000) < np.where(risky, 0.5, 0.02) * np.where(treated, 0.3, 1)
    bound = m.AutoBound(assumption="untreated", effect="decrease")
    text = " ".join(str(bound.fit(treated, ill, strata=risky).summary()).split())
    assert bound.lift_bound_ > 0.7
    assert "Efficacy" not in text
    assert "The chances of treatment differ, from 20% to 80%" in text
    assert 0.5 < bound.fit(treated, ill, strata=risky, subgroup=risky).lift_bound_ < 0.75
    assert "Efficacy" in str(bound.summary())


def test_a_negative_lift_is_said_as_a_limit_on_the_change_the_other_way():
    bound = m.LikelihoodBound(effect="decrease").fit(X, Y)
    assert f"a rise of at most {-100 * bound.lift_bound_:.0f}"[:-1] in str(bound.summary())
    assert bound.summary().claim.endswith(f"by at most {-bound.lower_bound_}.")


def test_where_there_is_no_lift():
    assert np.isnan(m.AutoBound(counterfactual="treatment").fit(X, Y).lift_bound_)
    assert np.isnan(m.IndirectEffectBound(m.AutoBound()).fit(X, Y, STREET).lift_bound_)


def test_autobounds_p_value_is_fishers_and_doubles_with_a_graph():
    table = [[np.sum((arm == X) & (event == Y)) for event in (1, 0)] for arm in (1, 0)]
    fisher = stats.fisher_exact(table, alternative="greater").pvalue
    assert m.AutoBound().fit(X, Y).p_value_ == pytest.approx(fisher)
    assert m.AutoBound().fit(X, Y, STREET).p_value_ == pytest.approx(2 * fisher)
    assert np.isnan(m.AutoBound(exact=True).fit(X, Y, probabilities=0.25).p_value_)


@pytest.mark.parametrize("assumption", ["unit", "untreated"])
@pytest.mark.parametrize(
    ("parameters", "data"),
    [
        ({}, {"strata": UNIT // 100}),
        ({}, {"strata": UNIT // 2, "X": UNIT % 2, "Y": Y | (UNIT % 6 == 1)}),
        ({"missing": "worst"}, {"Y": np.where(UNIT % 50, Y, np.nan)}),
        ({"max_harmed": 1, "exact": True}, {}),
        ({"max_harmed": 1}, {}),
    ],
)
def test_the_direct_test_rejects_just_from_the_p_value_on(assumption, parameters, data):
    bound, data = m.AutoBound(assumption=assumption, **parameters), {"X": X, "Y": Y, **data}
    p_value = bound.fit(**data).p_value_
    if isinstance(bound.best_estimator_, m.MartingaleBound):
        assert np.isnan(p_value)
        return
    assert bound.set_params(alpha=p_value * 1.01).fit(**data).lower_bound_ > 0
    assert bound.set_params(alpha=p_value / 1.01).fit(**data).lower_bound_ <= 0


def test_a_search_corrects_its_p_value_as_it_does_its_bound():
    search = m.BoundSearch(m.PermutationBound(n_resamples=999), {"random_state": [0, 1]})
    assert search.fit(X, Y).summary().p_value == 2 * search.best_estimator_.p_value_


@pytest.mark.parametrize(
    ("estimator", "guarantee"),
    [
        (m.HypergeometricBound(), "exact"),
        (m.MartingaleBound(), "exact"),
        (m.AutoBound(), "exact"),
        (m.AutoBound(assumption="untreated"), "exact"),
        (m.AutoBound(max_harmed=1), "approximate"),
        (m.LikelihoodBound(), "approximate"),
        (m.PermutationBound(n_resamples=99), "approximate"),
        (m.TTestBound(), "approximate"),
        (m.TwoStageBound(), "approximate"),
        *((m.SpilloverBound(calibration=c), "approximate") for c in ("normal", "corrected")),
        *((m.SpilloverBound(calibration=c), "exact") for c in ("chebyshev", "bentkus")),
        *((m.ExposureBound(calibration=c), "approximate") for c in ("normal", "corrected")),
        (m.ExposureBound(calibration="chebyshev"), "exact"),
        (m.AverageEffectBound(m.HypergeometricBound()), "exact"),
        (m.AverageEffectBound(m.LikelihoodBound()), "approximate"),
        (m.IndirectEffectBound(m.MartingaleBound()), "exact"),
        (m.IndirectEffectBound(m.SpilloverBound()), "approximate"),
        (m.BoundSearch(m.MartingaleBound(), {"d_max": [0, 1]}), "exact"),
        (m.BoundSearch(m.SpilloverBound(), {"calibration": ["bentkus", "normal"]}), "approximate"),
    ],
    ids=repr,
)
def test_the_guarantee(estimator, guarantee):
    assert estimator.fit(X, Y, STREET).guarantee_ == estimator.summary().guarantee == guarantee


@pytest.mark.parametrize(
    ("parameters", "data", "message"),
    [
        ({"effect": "decrease"}, {"Y": Y | X}, "other way"),
        ({}, {"probabilities": 0.5}, "probabilities"),
        # The martingales win here, and the direct test's doubt must still be heard.
        (
            {"assumption": "untreated"},
            {"clusters": np.where(X, UNIT, N + UNIT // 80), "graph": STREET},
            "effective",
        ),
    ],
)
def test_making_validity_warnings_errors_makes_a_doubtful_fit_fail(parameters, data, message):
    bound = m.AutoBound(**parameters)
    with warnings.catch_warnings():
        warnings.simplefilter("error", m.ValidityWarning)
        with pytest.raises(m.ValidityWarning, match=message):
            bound.fit(**{"X": X, "Y": Y, **data})
    assert not hasattr(bound, "lower_bound_")
