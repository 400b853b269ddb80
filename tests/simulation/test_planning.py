"""The generators with a `Design`, and with the user's own earlier outcomes."""

import pickle
from dataclasses import replace
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monotone_sk import Design, MartingaleBound, Network, TTestBound
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment

from .test_simulation import RING, columns

ring = partial(make_network_experiment, RING)
grid = partial(make_spatial_experiment, 12, sigma_h=1, C=0.8)
both_generators = pytest.mark.parametrize("simulate", [ring, grid], ids=["ring", "grid"])
both_effects = pytest.mark.parametrize("effect", ["increase", "decrease"])
UNIT = np.arange(144)
SPENT = np.random.default_rng(0).lognormal(2, 1, 144) * (UNIT % 3 > 0)
EARLIER = {"binary": SPENT > 8, "count": SPENT // 4, "amount": SPENT}


@both_generators
def test_a_design_gives_what_its_arguments_do(simulate):
    settings = {"n_treated": 0.25, "strata": UNIT // 72, "clusters": UNIT // 2}
    design = Design(144, **settings)
    recorded = Design.from_json(design.to_json(design.draw(9)))
    plans = [settings, {"design": design}, {"design": recorded}]
    results = [
        assess(
            MartingaleBound(), partial(simulate, baseline=0.05, **plan), n_repeats=2, random_state=0
        )
        for plan in plans
    ]
    assert results[0].bounds.any()
    for result in results[1:]:
        assert_array_equal([result.bounds, result.truths], [results[0].bounds, results[0].truths])


@both_generators
def test_bernoulli_and_constrained_designs_are_drawn_and_declared(simulate):
    chance = np.where(UNIT < 72, 0.1, 0.7)
    trials = [simulate(design=Design(144, probabilities=chance), random_state=s) for s in range(30)]
    assert_allclose(np.reshape([t.X for t in trials], (30, 2, 72)).mean((0, 2)), [0.1, 0.7], 0.2)
    assert len({t.X.sum() for t in trials}) > 5
    assert (
        MartingaleBound().fit(trials[0].X, trials[0].Y, **trials[0].fit_params).summary().coin_flips
    )

    listed = Design(144, allocations=[UNIT < 10, UNIT > 100])
    assert {simulate(design=listed, random_state=s).X.sum() for s in range(12)} == {10, 43}
    with pytest.raises(ValueError, match="AutoBound"):
        assess(MartingaleBound(), partial(simulate, design=listed))


def test_the_height_is_solved_for_the_mean_number_treated():
    solved = partial(make_spatial_experiment, 12, sigma_h=1, effect_per_treatment=0.5)
    assert pytest.approx(solved(n_treated=36).C) == solved(design=Design(144, probabilities=0.25)).C


def test_graph_design_and_outcomes_are_matched_by_label():
    ties = pd.DataFrame({"source": ["a", "c"], "target": ["b", "d"]})
    design = Design(list("ebdca"), allocations=[[0, 0, 0, 0, 1]])
    certain = {"design": design, "direct": 1, "spillover": 1}
    trial = make_network_experiment(ties, baseline=0, **certain)
    assert (list(trial.graph.labels), trial.Y.tolist()) == (list("ebdca"), [0, 1, 0, 0, 1])

    spent = pd.Series([1.5, 2.5, 3.5, 4.5, 5.5], index=list("abcde"))
    trial = make_network_experiment(ties, theta=spent, lift=1, **certain)
    assert (trial.X.tolist(), trial.Y.tolist()) == ([1, 0, 0, 0, 0], [3, 5, 3.5, 4.5, 5.5])
    assert trial.fit_params["design"].probabilities_.tolist() == [1, 0, 0, 0, 0]
    assert (trial.A, trial.A_indirect, trial.A_remaining) == (4, 2.5, 13.5)


@both_generators
@both_effects
@pytest.mark.parametrize(
    ("kind", "lift"), [(k, 0.5) for k in EARLIER] + [("binary", None), ("count", None)]
)
def test_earlier_outcomes_are_theta(simulate, effect, kind, lift):
    theta = EARLIER[kind].copy()
    trial = simulate(theta=theta, lift=lift, effect=effect, n_treated=40, random_state=0)
    copy = pickle.loads(pickle.dumps(trial))
    theta[:] = 0
    assert trial.outcome == kind
    assert trial.Y.dtype == {"binary": np.int8, "count": np.int64, "amount": float}[kind]
    assert_array_equal(trial.theta, EARLIER[kind])
    assert_array_equal(columns(copy), columns(trial))
    steps = np.diff(columns(trial)[1:], axis=0) * (1 if effect == "increase" else -1)
    assert steps.min() >= 0
    assert columns(trial).min() >= 0
    assert [trial.A, trial.A_remaining] == pytest.approx(steps.sum(axis=1))
    assert min(trial.A, trial.A_remaining) > 0


@both_effects
@pytest.mark.parametrize("kind", EARLIER)
def test_the_lift_is_proportional(kind, effect):
    theta, sign = np.tile(EARLIER[kind], 300), 1 if effect == "increase" else -1
    settings = {"n_treated": 0.5, "direct": 0.8, "spillover": 0, "effect": effect}
    trial = make_network_experiment(None, theta=theta, lift=0.25, random_state=0, **settings)
    treated = trial.X == 1
    assert trial.A_indirect == 0
    assert trial.Y[treated].sum() / theta[treated].sum() == pytest.approx(1 + sign * 0.2, abs=0.015)
    assert trial.theta_treated.sum() / theta.sum() == pytest.approx(1 + sign * 0.2, abs=0.015)


def test_a_lift_on_the_grid_has_the_wanted_effect():
    settings = {"theta": np.tile(SPENT, 25), "lift": 0.5, "sigma_h": 1, "n_treated": 1000}
    trial = make_spatial_experiment(60, effect_per_treatment=3, random_state=0, **settings)
    assert pytest.approx(3000, rel=0.15) == trial.A


@both_effects
def test_amounts_are_capped_and_harmed(effect):
    theta, cap = np.minimum(SPENT, 20.5), {"max_outcome": 20.5}
    trial = ring(theta=theta, lift=0.5, effect=effect, n_harmed=4, random_state=0, **cap)
    assert (trial.n_harmed, trial.Y.max(), trial.fit_params["max_outcome"]) == (4, 20.5, 20.5)


def test_covariates_reach_the_bounds():
    theta = np.tile(SPENT, 5)
    before = theta + np.random.default_rng(1).normal(size=720)
    settings = {"theta": theta, "lift": 0.2, "direct": 1, "spillover": 0, "n_treated": 0.5}
    plain, adjusted = (
        assess(
            TTestBound(),
            partial(make_network_experiment, None, covariates=c, **settings),
            n_repeats=4,
            random_state=0,
        )
        for c in (None, before)
    )
    assert plain.share_recovered < 0.6 < adjusted.share_recovered < 1


@both_generators
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"design": Design(144, n_treated=5), "n_treated": 50}, "design and n_treated both"),
        ({"design": Design(144, n_treated=5), "strata": UNIT // 9}, "design and strata both"),
        ({"design": Design(143, n_treated=5)}, "143"),
        ({"design": {"n_treated": 5}}, "must be a Design"),
        ({"theta": SPENT}, "lift="),
        ({"outcome": "amount", "lift": 0.1}, "theta="),
        ({"theta": SPENT, "lift": 0.1, "baseline": 0.05}, "theta and baseline"),
        ({"theta": SPENT, "lift": 0.1, "outcome": "count"}, "theta holds amounts"),
        ({"theta": SPENT, "lift": 0.1, "max_outcome": 10}, "above max_outcome"),
        ({"theta": SPENT, "lift": 0.1, "rise": 1}, "rise and lift"),
        ({"theta": SPENT // 1, "dispersion": 1}, "dispersion describes"),
        ({"theta": SPENT, "lift": 2, "effect": "decrease"}, "lift=2"),
        ({"theta": SPENT, "lift": -0.1}, "lift=-0.1"),
        ({"theta": -SPENT, "lift": 0.1}, "theta is negative"),
        ({"theta": SPENT * np.nan, "lift": 0.1}, "missing"),
        ({"theta": SPENT[1:], "lift": 0.1}, "143"),
        ({"theta": 3}, "one value per unit"),
        ({"baseline": 0.6, "lift": 1}, "above 1"),
    ],
)
def test_bad_settings(simulate, settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(**settings)


@pytest.mark.parametrize("graph_has_labels", [None, False, True])
@pytest.mark.parametrize("design_has_labels", [False, True])
def test_fit_params_leave_no_doubt_which_row_is_which(graph_has_labels, design_has_labels):
    names = [f"unit {unit}" for unit in UNIT]
    edges = np.eye(144, k=1) + np.eye(144, k=-1)
    graph = Network.from_adjacency(edges, nodes=names if graph_has_labels else None)
    design = Design(names if design_has_labels else 144, n_treated=0.5, strata=UNIT // 4)
    graph, spillover = (None, 0) if graph_has_labels is None else (graph, 0.2)
    trial = make_network_experiment(graph, design=design, spillover=spillover, random_state=0)
    assert trial.design is design
    assert MartingaleBound().fit(trial.X, trial.Y, **trial.fit_params).warnings_ == []


def test_a_designs_shuffled_ids_are_matched_to_the_edges_without_doubt():
    ids, edges = np.random.default_rng(0).permutation(144), np.column_stack([UNIT[:-1], UNIT[1:]])
    design = Design(ids, probabilities=np.where(ids == 7, 1, 1e-9))
    settings = {"baseline": 0, "direct": 1, "spillover": 1, "random_state": 0}
    trial = make_network_experiment(Network.from_edges(edges), design=design, **settings)
    assert sorted(ids[trial.Y == 1]) == [6, 7, 8]
    assert trial.graph.cautions == ()


def test_a_graph_put_in_afterwards_is_matched_by_its_labels():
    path = np.column_stack([np.arange(299), np.arange(1, 300)])
    trial = make_network_experiment(Network.from_edges(path), n_treated=30, random_state=0)
    shuffled = nx.Graph(np.random.default_rng(0).permutation(path).tolist())
    other = replace(trial, graph=Network.from_networkx(shuffled))
    bounds = [MartingaleBound().fit(t.X, t.Y, **t.fit_params).lower_bound_ for t in (trial, other)]
    assert bounds[0] == bounds[1] > 0
