"""The t bounds warn when they are wrong, and say what to do."""

import numpy as np
import pandas as pd
import pytest

from monotone_sk import (
    ApproximationWarning,
    AutoBound,
    BoundWarning,
    Network,
    TTestBound,
    TwoStageBound,
)
from monotone_sk.design import Assignment
from monotone_sk.solvers.ttest.limit import Sampling
from tests import oracles

TRIPLETS = Network.from_groups(np.arange(999) // 3)


def randomize(rng, design, share):
    """An assignment of 999 units, the bound, and what declares the design."""
    unit = np.arange(999)
    if design == "strata":
        X = np.concatenate([rng.permutation(111) < 111 * share for _ in range(9)])
        return X, TTestBound, {"strata": unit // 111}
    if design == "clusters":
        return (rng.permutation(500) < 500 * share)[unit // 2], TTestBound, {"clusters": unit // 2}
    X = rng.permutation(999) < 999 * share
    if design == "two stages":
        return X, TwoStageBound, {"graph": TRIPLETS}
    return X, TTestBound, {"covariates": unit % 7} if design == "covariates" else {}


@pytest.mark.parametrize("design", ["units", "strata", "clusters", "covariates", "two stages"])
@pytest.mark.parametrize("uneven", [False, True])
def test_an_effect_does_not_hide_large_values(design, uneven):
    rng = np.random.default_rng(0)
    theta = rng.poisson(20, 999) + 80 * (rng.permutation(999) < 10)
    effect = rng.uniform(20, 60, 999) if uneven else 40
    wrong = silent = 0
    for _ in range(40):
        X, kind, data = randomize(rng, design, 0.7 if design == "two stages" else 0.9)
        bound = kind().fit(X, theta + effect * X, **data)
        too_large = bound.lower_bound_ > np.sum(effect * X)
        wrong, silent = wrong + too_large, silent + (too_large and not bound.warnings_)
    assert wrong >= 3
    assert silent <= 1


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_the_other_arm_is_looked_at_in_every_direction(direction):
    rng = np.random.default_rng(1)
    other = np.arange(1000) >= 100
    X = other == (direction["counterfactual"] == "control")
    for n_large in (0, 9):
        Y = rng.poisson(20, 1000) + 40 * other + 80 * (np.arange(1000) >= 1000 - n_large)
        Y = 200 - Y if oracles.theta_is_above(**direction) else Y
        bound = TTestBound(**direction).fit(X, Y, max_outcome=200)
        assert ("skewed" in str(bound.warnings_)) == (n_large > 0)


@pytest.mark.parametrize("design", ["units", "strata", "clusters", "covariates", "two stages"])
def test_a_clean_outcome_with_a_large_effect_is_quiet(design):
    rng = np.random.default_rng(2)
    for share in (0.4, 0.5) if design == "two stages" else (0.2, 0.5, 0.8):
        X, kind, data = randomize(rng, design, share)
        theta = rng.poisson(20, 999)
        for effect in (40, 4000, 2 * theta, rng.poisson(100, 999), rng.uniform(0, 90, 999)):
            assert kind().fit(X, theta + effect * X, **data).warnings_ == []


def test_warns_when_spillover_hides_the_variance_of_a_small_stratum():
    """Its two controls are level, which leaves the degrees of freedom of the large stratum."""
    rng = np.random.default_rng(3)
    small = np.arange(2020) < 20
    X = np.r_[np.arange(20) >= 2, np.arange(2000) >= 200]
    Y = np.where(
        small, rng.uniform(0, 300, 2020), rng.poisson(5, 2020) + X * rng.uniform(0, 900, 2020)
    )
    Y[:2] = 100
    with pytest.warns(ApproximationWarning, match="a stratum with few untreated units"):
        TTestBound().fit(X, Y, strata=small)


def test_the_degrees_of_freedom_are_never_above_the_designs():
    """So the bound covers the inversion of a test whose critical value does not depend on θ."""
    rng = np.random.default_rng(4)
    strata, reference = np.arange(30) < 9, np.isin(np.arange(30), [0, 1, 20, 21, 22, 23])
    alike = np.zeros(30)
    for _ in range(20):
        Y = rng.integers(0, 4, 30) * np.where(strata, rng.choice([1, 2]), 1)
        thetas = oracles.box(np.where(reference, 0, Y), Y)
        fixed = oracles.t_limits(thetas, alike, reference, 0.05, 1, strata).max()
        assert TTestBound().fit(~reference, Y, strata=strata).mean_bound_ * 30 >= fixed - 1e-9


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
@pytest.mark.parametrize("case", ["pairs", "paired clusters", "two stages", "doubtful"])
def test_the_advice_on_a_bound_with_a_proof_works(direction, case):
    rng, unit = np.random.default_rng(5), np.arange(600)
    draw = unit // 2 if case == "paired clusters" else unit
    X = (draw + rng.integers(2, size=300)[draw // 2]) % 2
    Y = np.minimum(rng.poisson(np.where((direction["effect"] == "increase") == X, 6, 1)), 9)
    data = {"strata": draw // 2, "clusters": draw, "graph": Network.from_groups(draw)}
    advice = (
        "AutoBound" if case == "two stages" else r"PermutationBound.*AutoBound\(exact=True, clip="
    )
    if case == "doubtful":
        Y[rng.integers(600, size=1)], data = 5000, {}
        with pytest.warns(ApproximationWarning, match=advice):
            TTestBound(**direction).fit(X, Y, max_outcome=5000)
    else:
        kind = TwoStageBound if case == "two stages" else TTestBound
        with pytest.raises(ValueError, match=advice):
            kind(**direction).fit(X, Y, max_outcome=9, **data)
    data.pop("graph", None)
    for advised, outcomes in ((AutoBound(clip=9), Y), (AutoBound(), Y > 2)):
        advised.set_params(exact=True, **direction).fit(X, outcomes, **data)
        assert advised.lower_bound_ > 0
        assert advised.warnings_ == []


@pytest.mark.parametrize(("graph", "tied"), [("grid", True), ("jittered", False), ("given", False)])
def test_the_summary_says_when_ties_decided_the_groups(graph, tied):
    rng = np.random.default_rng(6)
    grid = np.argwhere(np.ones((12, 12))).astype(float)
    graphs = {
        "grid": grid,
        "jittered": grid + rng.random(grid.shape),
        "given": Network.from_groups(np.arange(144) // 3),
    }
    bound = TwoStageBound().fit(rng.permutation(144) < 60, rng.poisson(9, 144), graphs[graph])
    assert ("order of the rows" in " ".join(bound.summary().notes)) == tied


def test_groups_that_share_an_arm_warn_of_undeclared_clusters():
    rng = np.random.default_rng(7)
    with pytest.warns(BoundWarning, match="clusters"):
        TwoStageBound().fit(np.repeat(rng.permutation(333) < 160, 3), rng.poisson(9, 999), TRIPLETS)


def test_unequal_groups_do_not_hide_large_values_within_them():
    rng, unit = np.random.default_rng(0), np.arange(600)
    theta = unit // 10 % 30 + 25 * np.isin(unit, [0, 10, 20, 300])
    groups = Network.from_groups(unit // 10)
    draws = (rng.permutation(600) < 240 for _ in range(40))
    fits = (TwoStageBound(group_size=10).fit(X, theta + 3 * X, groups) for X in draws)
    wrong = [bound for bound in fits if bound.lower_bound_ > 3 * 240]
    assert len(wrong) >= 3
    assert all(bound.warnings_ for bound in wrong)


def test_two_stages_warn_of_a_small_other_arm():
    X = np.arange(999) % 170 == 0
    bound = TwoStageBound().fit(X, np.arange(999) % 2 + 2 * X, TRIPLETS)
    assert "the other arm has only 6" in str(bound.warnings_)


@pytest.mark.parametrize("step", [1, 250])
@pytest.mark.parametrize(("n_events", "warns"), [(60, True), (600, False)])
def test_a_handful_of_expected_events_warns(step, n_events, warns):
    """Of 60 events the treated expect six, and the ten that prove an effect come 8% of the time."""
    rng, unit = np.random.default_rng(0), np.arange(1200)
    Y = step * (rng.permutation(1200) < n_events)
    bound = TTestBound().fit(unit % 10 == 0, Y, strata=unit // 10)
    assert ("rare" in str(bound.warnings_)) == warns


def test_rare_levels_warn_until_they_are_merged():
    rng, level = np.random.default_rng(0), np.r_[np.arange(320) // 80, 4 + np.arange(80) // 2]
    Y, wrong = rng.random(400) < np.where(level < 4, 0.3, 0.8), 0
    for _ in range(20):
        X = rng.permutation(400) < 200
        with pytest.warns(
            ApproximationWarning, match="levels that the untreated lack.*Permutation"
        ):
            wrong += TTestBound().fit(X, Y, covariates=pd.Categorical(level)).lower_bound_ > 0
        assert not TTestBound().fit(X, Y, covariates=pd.Categorical(level.clip(0, 4))).warnings_
    assert wrong >= 3


def test_the_units_in_levels_that_the_sample_lacks_are_counted():
    rng = np.random.default_rng(1)
    X, level = rng.permutation(90) < 50, rng.integers(30, size=90)
    columns = np.c_[np.eye(30)[level], rng.normal(size=90)] @ rng.normal(size=(31, 31))
    regression = Sampling(Assignment.complete(X)).regression(columns)
    assert regression.n_unseen == pytest.approx(np.isin(level, level[~X], invert=True).sum())
    assert regression.n_unseen > 5


@pytest.mark.parametrize(("n_columns", "warns"), [(110, True), (70, True), (10, False)])
def test_columns_that_overfit_one_stratum_warn(n_columns, warns):
    rng, unit = np.random.default_rng(2), np.arange(375)
    X, Y = np.r_[rng.permutation(120) < 60, rng.permutation(255) < 5], rng.integers(2, size=375)
    bound = TTestBound().fit(X, Y, strata=unit < 120, covariates=rng.normal(size=(375, n_columns)))
    assert ("leverage" in str(bound.warnings_)) == warns
