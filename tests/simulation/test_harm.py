"""Harm to the treated and to their neighbours, against its definition and its effect on bounds."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from monotone_sk import AutoBound, HypergeometricBound, LikelihoodBound, Network
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment

UNIT = np.arange(3600)
RING = Network.from_edges(np.column_stack([UNIT, np.roll(UNIT, 1)]))
ring = partial(make_network_experiment, RING, n_treated=0.3, random_state=0)
grid = partial(make_spatial_experiment, 60, n_treated=0.3, d_max_h=1, C=0.3, random_state=0)
both_generators = pytest.mark.parametrize("simulate", [ring, grid], ids=["ring", "grid"])
KINDS = {
    "0/1": {"baseline": 0.5},
    "0/1, lifted": {"baseline": 0.5, "lift": 0.2},
    "counts": {"outcome": "count", "baseline": 2, "max_outcome": 5},
    "amounts": {"theta": UNIT % 7 / 2, "lift": 0.2},
}


@both_generators
@pytest.mark.parametrize("effect", ["increase", "decrease"])
@pytest.mark.parametrize("kind", KINDS)
def test_units_are_harmed_with_their_chances(simulate, effect, kind):
    simulate = partial(simulate, effect=effect, **KINDS[kind])
    plain, trial = simulate(), pickle.loads(pickle.dumps(simulate(backfire=0.4, displacement=0.25)))
    theta, sign, treated = (
        trial.theta.astype(float),
        1 if effect == "increase" else -1,
        trial.X == 1,
    )
    wrong = theta - sign * (0.2 * theta if kind == "amounts" else 1)
    able = (wrong != theta) & (wrong >= 0) & (wrong <= trial.fit_params.get("max_outcome", np.inf))
    harmed = sign * (trial.Y - theta) < 0
    assert_array_equal(trial.Y, np.where(harmed, wrong, plain.Y))
    assert_array_equal(trial.theta, plain.theta)

    near = trial.graph.neighbourhoods(1)
    n_sources = np.bincount(near.rows, treated[near.indices])
    chance = able * np.where(treated, 0.4, 1 - 0.75**n_sources)
    assert not harmed[chance == 0].any()
    for arm in treated, ~treated:
        spread = np.sqrt(chance[arm] @ (1 - chance[arm]))
        assert harmed[arm].sum() == pytest.approx(chance[arm].sum(), abs=4 * spread)
    assert (trial.n_harmed, trial.n_harmed_untreated) == (harmed.sum(), harmed[~treated].sum())
    assert pytest.approx(sign * (trial.Y - theta).sum()) == trial.A

    with_everybody = sign * (trial.theta_treated - theta) < 0
    assert_array_equal(with_everybody[treated], harmed[treated])
    assert with_everybody[able & ~treated].mean() == pytest.approx(0.4, abs=0.06)


def test_displacement_needs_a_graph_and_no_spillover():
    trial = ring(baseline=1, spillover=0, displacement=1)
    beside = np.roll(trial.X, 1) | np.roll(trial.X, -1)
    assert_array_equal(trial.Y, trial.X | (1 - beside))
    assert trial.A == trial.A_indirect == -trial.n_harmed_untreated < 0
    with pytest.raises(ValueError, match="graph is None"):
        make_network_experiment(None, theta=UNIT % 2, spillover=0, displacement=0.1)


@both_generators
@pytest.mark.parametrize("name", ["backfire", "displacement"])
@pytest.mark.parametrize("value", [-0.1, 2, np.nan, "1"])
def test_harm_is_a_chance(simulate, name, value):
    with pytest.raises(ValueError, match=f"{name}=.* is not allowed"):
        simulate(**{name: value})


def test_assess_holds_a_bound_against_the_net_effect():
    trial = partial(ring, baseline=0.5, direct=0.1, spillover=0, displacement=0.5)
    result = assess(HypergeometricBound(), trial, n_repeats=4, random_state=0)
    assert (result.truths < 0).all()
    assert (result.coverage, result.positive_rate) == (0, 1)
    assert "no net gain" in repr(result)


@pytest.mark.parametrize("counterfactual", ["control", "treatment"])
def test_only_the_weaker_assumption_survives_a_treatment_that_backfires(counterfactual):
    options = {"counterfactual": counterfactual, "alpha": 0.001}
    bounds = {
        "unit": AutoBound(d_max=0, **options),
        "untreated": AutoBound(d_max=0, assumption="untreated", **options),
        "likelihood": LikelihoodBound(**options),
    }
    trial = partial(ring, baseline=0.5, direct=0.1, spillover=0, backfire=0.6)
    found = assess(bounds, trial, n_repeats=4, random_state=0)
    assert [result.coverage for result in found.values()] == [0, 1, 1]
    for result in found["untreated"], found["likelihood"]:
        assert np.all((result.truths < 0) & (result.bounds > 1.5 * result.truths))
