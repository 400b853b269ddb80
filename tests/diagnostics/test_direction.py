"""Outcomes that point the other way from the declared effect."""

from itertools import combinations

import numpy as np
import pytest

from monotone_sk import Design, ValidityWarning
from monotone_sk.diagnostics import diagnose_direction, direction
from monotone_sk.inputs.experiment import read_experiment

N = 1200
UNIT = np.arange(N)


def against(X, Y, binary=False, **data):
    experiment = read_experiment(X, Y, binary=binary, **data)
    return [each for each in ("increase", "decrease") if diagnose_direction(experiment, each)]


@pytest.mark.parametrize("binary", [True, False])
def test_four_per_cent_against_two(binary):
    X, Y = np.arange(8000) < 4000, np.r_[np.arange(4000) < 160, np.arange(4000) < 80]
    assert against(X, Y, binary) == against(~X, ~Y, binary) == ["decrease"]
    assert against(~X, Y, binary) == ["increase"]
    [warning] = diagnose_direction(read_experiment(X, Y), "decrease")
    assert isinstance(warning, ValidityWarning)
    assert 'assumption="untreated"' in str(warning)


@pytest.mark.parametrize(
    "declared",
    [
        {"n_treated": 0.3},
        {"n_treated": 0.5, "strata": UNIT // 2},
        {"n_treated": 0.5, "clusters": UNIT // 6},
        {"probabilities": np.linspace(0.1, 0.9, N)},
        {"n_treated": 0.5, "balance": UNIT % 7, "acceptance": 0.5},
    ],
    ids=["complete", "pairs", "clusters", "Bernoulli", "balanced"],
)
def test_each_design_with_a_trend_and_an_outlier(declared):
    design, rng = Design(N, **declared), np.random.default_rng(0)
    X, theta = design.draw(0), np.r_[1e7, UNIT[1:] / 200 + rng.poisson(3, N - 1)]
    assert against(X, theta, design=design) == []
    assert against(X, theta + 2 * X, design=design) == ["decrease"]


def test_only_the_subgroup_counts():
    X, inside = UNIT % 2, UNIT < 200
    Y = np.where(inside, 1 - X, X) * (UNIT % 3 > 0)
    assert (against(X, Y), against(X, Y, subgroup=inside)) == (["decrease"], ["increase"])


def test_outcomes_that_treatment_may_have_hidden_are_no_contradiction():
    X, Y = UNIT % 2 == 0, UNIT % 4 // 2
    seen = np.where(X & (Y == 1) & (UNIT < 600), np.nan, Y)
    assert against(X, seen, missing="unaffected") == ["increase"]
    assert against(X, seen, missing="worst") == against(X, 1 - seen, missing="worst") == []
    assert against(X, np.where(UNIT < 60, np.nan, X), missing="worst") == ["decrease"]


@pytest.mark.parametrize("effect", [0, 1, np.arange(10) % 3 * 9])
def test_false_alarms_over_every_assignment(monkeypatch, effect):
    monkeypatch.setattr(direction, "FALSE_ALARM", 0.1)
    theta, alarms = np.exp(np.arange(10) / 3), []
    for arm in combinations(range(10), 3):
        X = np.isin(range(10), arm)
        experiment = read_experiment(X, theta + effect * X, binary=False)
        alarms.append(bool(diagnose_direction(experiment, "increase")))
    assert np.mean(alarms) <= 0.1
    assert any(alarms) or np.any(effect)
