import numpy as np
import pytest

from monotone_sk import (
    AverageEffectBound,
    ExposureBound,
    HypergeometricBound,
    MartingaleBound,
    SpilloverBound,
    TTestBound,
)
from monotone_sk.exceptions import BoundWarning

from .. import datasets

PLACE = np.arange(120)
X = np.random.default_rng(0).random(60).repeat(2) < 0.5
Y = X ^ (PLACE % 11 == 0)


def test_worms():
    schools = datasets.read("worms/schools")
    bound = AverageEffectBound(TTestBound(effect="decrease")).fit(
        schools["group"] == 1, schools["infected_who_elig"], max_outcome=schools["surveyed_elig"]
    )
    assert bound.lower_bound_ == pytest.approx(8.818, abs=5e-4)


@pytest.mark.parametrize("kind", [HypergeometricBound, TTestBound, SpilloverBound, ExposureBound])
def test_it_adds_two_bounds_at_half_of_alpha(kind):
    data = {"graph": PLACE[:, None], "max_outcome": 1, "strata": PLACE // 60}
    if kind is not HypergeometricBound:
        data["clusters"] = PLACE // 2
    estimator = kind(alpha=0.2)
    average = AverageEffectBound(estimator).fit(X, Y, **data)
    halves = [
        kind(alpha=0.1, counterfactual=world).fit(X, Y, **data).lower_bound_
        for world in ("control", "treatment")
    ]
    assert [average.control_.lower_bound_, average.treatment_.lower_bound_] == halves
    assert average.lower_bound_ == average.score(X, Y) == sum(halves) / 120 > 0
    assert (average.n_strata_, average.summary().alpha) == (2, 0.2)
    assert vars(estimator) == vars(kind(alpha=0.2))


def test_a_warning_from_both_halves_is_given_once():
    with pytest.warns(BoundWarning, match="one arm only") as caught:
        AverageEffectBound(HypergeometricBound()).fit(X, Y, strata=PLACE < 2)
    assert [w.filename for w in caught] == [__file__]


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (HypergeometricBound(alpha=0.95), r"0\.05 was probably meant"),
        (TTestBound(), "max_outcome is required"),
        (HypergeometricBound, "must be an instance"),
        (AverageEffectBound(TTestBound()), "must be an instance of a bound on a total"),
    ],
)
def test_refusals(estimator, message):
    with pytest.raises(ValueError, match=message):
        AverageEffectBound(estimator).fit(X, Y)


@pytest.mark.parametrize(
    ("options", "n_covered"),
    [
        ({"missing": "worst", "clip": 2}, 120),
        ({"missing": "unaffected", "clip": 2}, 114),
        ({"missing": "worst", "max_harmed": 3}, 120),
        ({"missing": "unaffected", "max_harmed": 60}, 114),
    ],
    ids=str,
)
def test_the_average_is_over_the_units_that_the_claim_covers(options, n_covered):
    incomplete = np.where(PLACE % 20 == 0, np.nan, Y * (5 if "clip" in options else 1))
    fitted = AverageEffectBound(MartingaleBound(n_orders=1, **options)).fit(X, incomplete)
    halves = [
        MartingaleBound(alpha=0.025, counterfactual=world, n_orders=1, **options).fit(X, incomplete)
        for world in ("control", "treatment")
    ]
    assert fitted.lower_bound_ == sum(half.lower_bound_ for half in halves) / n_covered != 0
    assert fitted.n_missing_ == 6
    assert f"{n_covered} units" in " ".join(fitted.summary().assumptions)
