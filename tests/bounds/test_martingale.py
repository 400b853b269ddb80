"""MartingaleBound as its users meet it."""

import numpy as np
import pytest

from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    HypergeometricBound,
    MartingaleBound,
    Network,
    TooLargeError,
    TTestBound,
)
from monotone_sk.simulation import make_network_experiment
from tests import datasets

HOMES = Network.from_groups(np.arange(1200) // 4)
TRIAL = make_network_experiment(HOMES, n_treated=0.3, spillover=0.4, random_state=0)
X, Y = TRIAL.X, TRIAL.Y
COUNTS = Y * 3 + np.random.default_rng(0).poisson(0.5, 1200)


def bound(graph=HOMES, outcomes=Y, data=None, **parameters):
    return MartingaleBound(**parameters).fit(X, outcomes, graph, **data or {})


def test_the_graph_proves_the_spillover():
    fitted, alone = bound(), bound(None)
    assert 2 * alone.lower_bound_ < fitted.lower_bound_ < TRIAL.A
    assert alone.lower_bound_ == bound(d_max=0).lower_bound_
    assert (fitted.guarantee_, fitted.warnings_, fitted.n_orders_) == ("exact", [], 8)
    assert isinstance(fitted.lower_bound_, int)
    assert fitted.counterfactual_bound_ == Y.sum() - fitted.lower_bound_
    assert "no graph" in alone.summary().method


def test_a_seed_fixes_the_number_and_matters_little():
    seeds = (0, 0, 1, 2**70, None, np.random.default_rng(1), np.random.RandomState(1))
    found = [bound(random_state=seed).lower_bound_ for seed in seeds]
    assert found[0] == found[1]
    assert np.ptp(found) < 0.06 * found[0]


def test_a_cap_of_one_changes_nothing():
    assert bound(data={"max_outcome": 1}).lower_bound_ == bound().lower_bound_
    assert bound(clip=1).lower_bound_ == pytest.approx(bound().lower_bound_, abs=2)


def test_clip_is_a_cap_on_the_clipped_outcomes_in_any_unit():
    clipped = bound(outcomes=COUNTS, clip=4)
    capped = bound(outcomes=np.minimum(COUNTS, 4), data={"max_outcome": 4})
    assert clipped.lower_bound_ == capped.lower_bound_ > 0
    assert clipped.observed_total_ == COUNTS.sum()
    assert f"{np.sum(COUNTS > 4)} outcomes above clip=4" in str(clipped.summary())
    for unit in (2.0**-40, 2.0**40):
        scaled = bound(outcomes=COUNTS * unit, clip=4 * unit)
        assert scaled.lower_bound_ / unit == pytest.approx(clipped.lower_bound_)


@pytest.mark.parametrize("outcomes", [0 * Y, 0 * Y + 1])
@pytest.mark.parametrize("effect", ["increase", "decrease"])
@pytest.mark.parametrize("clip", [None, 3])
def test_constant_outcomes_prove_nothing(outcomes, effect, clip):
    assert bound(outcomes=outcomes, effect=effect, clip=clip).lower_bound_ == 0


def test_harm_lowers_the_bound_and_can_pass_zero():
    found = [bound(max_harmed=most).lower_bound_ for most in (0, 1, 10, 100, 10**6)]
    assert found == sorted(set(found), reverse=True)
    assert found[-1] < 0
    assert "at most 10 units" in str(bound(max_harmed=10).summary())


def test_a_star_fits_without_tuning():
    n = 20_000
    star = Network.from_edges(np.c_[np.zeros(n - 1, int), np.arange(1, n)], nodes=np.arange(n))
    trial = make_network_experiment(star, spillover=0, random_state=0)
    assert 0.7 * trial.A < MartingaleBound().fit(trial.X, trial.Y, star).lower_bound_ < trial.A


@pytest.mark.parametrize(("n_sure", "chance"), [(1, 1 - 1e-6), (20, 0.99), (20, 0.999)])
@pytest.mark.parametrize("graph", [HOMES, None], ids=["graph", "none"])
def test_a_few_draws_that_are_all_but_certain_cost_little(n_sure, chance, graph):
    chances = np.full(1200, 0.3)
    usual = bound(graph, data={"probabilities": chances}).lower_bound_
    chances[np.flatnonzero(X)[:: 360 // n_sure]] = chance
    assert bound(graph, data={"probabilities": chances}).lower_bound_ > 0.7 * usual


@pytest.mark.parametrize("chance", [1e-300, 1e-18, 1 - 1e-16])
@pytest.mark.parametrize("counterfactual", ["control", "treatment"])
def test_extreme_chances_prove_nothing(chance, counterfactual):
    treated = np.full(1200, chance > 0.5)
    fitted = MartingaleBound(counterfactual=counterfactual)
    assert fitted.fit(treated, Y, HOMES, probabilities=chance).lower_bound_ == 0


def test_a_search_over_d_max_and_clip_pays_for_each_setting():
    grid = {"d_max": [0, 1], "clip": [2, 4]}
    search = BoundSearch(MartingaleBound(), grid).fit(X, COUNTS, HOMES)
    assert search.best_params_ == {"d_max": 1, "clip": 4}
    assert search.lower_bound_ == bound(outcomes=COUNTS, clip=4, alpha=0.05 / 4).lower_bound_


def test_the_average_effect():
    average = AverageEffectBound(MartingaleBound()).fit(X, Y, HOMES)
    halves = (bound(alpha=0.025, counterfactual=world) for world in ("control", "treatment"))
    assert average.lower_bound_ == pytest.approx(sum(b.lower_bound_ for b in halves) / 1200)


@pytest.mark.parametrize(
    ("parameters", "data", "message"),
    [
        ({}, None, "clip"),
        ({"clip": 0}, None, "above 0"),
        ({"clip": np.inf}, None, "finite"),
        ({"clip": 4, "max_harmed": 1}, None, "a clip does not limit what each lost"),
        ({"max_harmed": 1}, {"max_outcome": 9}, "needs 0/1 outcomes"),
        ({"clip": 4, "max_harmed": -1}, None, "at least 0"),
        ({"clip": 4, "n_orders": "many"}, None, '"auto"'),
        ({"clip": 4, "n_orders": 0}, None, "at least 1"),
        ({"clip": 4, "random_state": 0.5}, None, "random_state"),
        ({"clip": 4}, {"max_outcome": 3}, "max_outcome"),
    ],
)
def test_refusals(parameters, data, message):
    with pytest.raises(ValueError, match=message):
        bound(outcomes=COUNTS, data=data, **parameters)


def test_stakes_past_the_memory_limit_are_refused():
    with pytest.raises(TooLargeError, match="n_orders"):
        bound(n_orders=1000, max_memory_gb=0.01)
    assert bound(n_orders=1, max_memory_gb=0.01).lower_bound_ > 0


def test_unequal_shares_cost_it_little():
    homes = datasets.read("rsby_india/households")
    data = homes["treated"], homes["enrolled"]
    exact = HypergeometricBound().fit(*data, strata=homes["village"]).lower_bound_
    assert MartingaleBound().fit(*data, strata=homes["village"]).lower_bound_ > 1.4 * exact


def test_placebo_randomizations_on_a_very_skewed_real_outcome():
    lost, rng = datasets.read("uganda_forests/villages")["lost_pixels"], np.random.default_rng(0)
    randomizations = [rng.permutation(len(lost)) < 60 for _ in range(40)]
    exact = MartingaleBound(clip=2000, n_orders=1)
    by_t, by_bets = (
        np.mean([bound.fit(X, lost).lower_bound_ > 0 for X in randomizations])
        for bound in (TTestBound(), exact)
    )
    assert by_bets <= 0.05 < by_t


def test_the_gap_is_whole_where_the_limit_ends_on_the_edge_of_a_cell():
    for seed in range(24, 30):
        rng = np.random.default_rng(seed)
        treated = rng.permutation(2000) < 600
        outcomes = (np.convolve(treated, [1, 1, 1], "same") > 0) | (rng.random(2000) < 0.005)
        fitted = MartingaleBound(n_orders=2).fit(treated, outcomes, np.arange(2000)[:, None])
        assert outcomes.sum() - fitted.worst_case_.sum() == fitted.lower_bound_ + fitted.gap_
