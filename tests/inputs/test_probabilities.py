import numpy as np
import pandas as pd
import pytest

from monotone_sk import (
    ExposureBound,
    HypergeometricBound,
    MartingaleBound,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
)

RNG = np.random.default_rng(0)
CHANCE = np.repeat([0.1, 0.9], 1000)
X = RNG.random(2000) < CHANCE
THETA = RNG.random(2000) < CHANCE / 2


def fit(X=X, Y=THETA, **data):
    return MartingaleBound().fit(X, Y, **data)


def test_declaring_the_chances_removes_a_false_effect():
    assert fit().lower_bound_ > 200
    declared = fit(probabilities=CHANCE)
    assert (declared.lower_bound_, declared.warnings_) == (0, [])
    assert "Bernoulli" in str(declared.summary())
    assert 0 < fit(Y=THETA | X, probabilities=CHANCE).lower_bound_ < np.sum(X & ~THETA)


def test_one_number_is_every_units_chance():
    Y = THETA | X
    each = fit(Y=Y, probabilities=pd.Series(np.full(2000, 0.5)))
    assert fit(Y=Y, probabilities=0.5).lower_bound_ == each.lower_bound_


def test_certain_assignments_prove_nothing():
    assert fit(Y=X, probabilities=X * 1.0).lower_bound_ == 0


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"probabilities": np.where(X, 0, 0.5)}, "contradicts X"),
        ({"probabilities": np.where(X, 0.5, 1)}, "contradicts X"),
        ({"probabilities": 100 * CHANCE}, "percentages"),
        ({"probabilities": -CHANCE}, "probabilities"),
        ({"probabilities": np.r_[np.nan, CHANCE[1:]]}, "probabilities"),
        ({"probabilities": CHANCE[1:]}, "probabilities"),
        ({"probabilities": [[0.5], [0.5, 0.5]] * 1000}, "probabilities has rows of different"),
        ({"probabilities": CHANCE, "strata": CHANCE}, "two different designs"),
        ({"probabilities": CHANCE, "clusters": X}, "varies within cluster"),
        ({"X": pd.Series(X), "probabilities": pd.Series(CHANCE)[::-1]}, "index"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(ValueError, match=message):
        fit(**data)


@pytest.mark.parametrize("chance", [0.4, CHANCE / 2, np.minimum(CHANCE + 0.1, 0.99)])
def test_chances_that_do_not_add_up_are_warned_of(chance):
    assert "add up to" in fit(probabilities=chance).summary().warnings[0]


def test_the_chance_of_the_arm_received_is_warned_of():
    assert fit(probabilities=np.where(X, CHANCE, 1 - CHANCE)).warnings_


def test_chances_in_the_wrong_rows_are_warned_of():
    for wrong in (CHANCE[::-1], RNG.permutation(CHANCE)):
        assert "do not fit X" in fit(probabilities=wrong).warnings_[0]


@pytest.mark.parametrize(
    "bound", [HypergeometricBound, TTestBound, SpilloverBound, ExposureBound, TwoStageBound]
)
def test_the_other_bounds_name_this_one(bound):
    with pytest.raises(ValueError, match="Use AutoBound"):
        bound().fit(X, THETA, np.arange(2000)[:, None], probabilities=CHANCE)
