"""The table of real trials is what the data give, and the less obvious recipes are valid."""

import itertools

import numpy as np
import pytest

from monotone_sk import AutoBound, Network, PermutationBound

from . import pages


def rows_of(page):
    """The cells of each row of the page's tables, under the first."""
    lines = (pages.ROOT / page).read_text(encoding="utf-8").splitlines()
    rows = [line[2:-2].split(" | ") for line in lines if line.startswith("| ")]
    return {name: cells for name, *cells in rows}


def test_the_tables_of_real_trials():
    pytest.importorskip("pandas")
    benchmark = pytest.importorskip("benchmarks.real_trials")
    if not (trials := list(benchmark.trials(benchmark.SOURCES))):
        pytest.skip("No trial is under MONOTONE_SK_DATA")
    evidence, readme = rows_of("docs/evidence/real-trials.md"), rows_of("README.md")
    for trial in trials:
        bound = AutoBound(**trial.parameters).fit(trial.X, trial.Y, **trial.data)
        assert isinstance(bound.best_estimator_, PermutationBound)
        found = [f"{int(each):,}" for each in (benchmark.least_squares(trial), bound.lower_bound_)]
        assert evidence[trial.name][1:3] == readme.get(trial.name, found) == found


def test_the_first_stage_bounds_the_effect_of_the_extra_offers():
    rng = np.random.default_rng(0)
    village, keen = np.arange(1000) // 10, rng.random(1000) + np.repeat(rng.random(100), 10) / 4

    def enrolled(offered):
        return keen < 0.4 + 0.3 * offered + 0.03 * np.bincount(village, offered)[village]

    ratios = []
    for _ in range(40):
        rank = rng.permuted(np.arange(1000).reshape(100, 10) % 10, axis=1).ravel()
        high = (rng.permutation(100) < 50)[village]
        Y, theta = enrolled(rank < np.where(high, 8, 4)), enrolled(rank < 4)
        bound = PermutationBound(n_resamples=199).fit(high, Y, clusters=village).lower_bound_
        ratios.append(bound / (Y.sum() - theta.sum()))
    assert np.mean(np.array(ratios) > 1) <= 0.125
    assert np.mean(ratios) > 0.6


def test_outsiders_in_their_own_stratum_are_credited_through_the_graph():
    rng = np.random.default_rng(1)
    home, outsider = np.arange(1800) // 3, np.arange(1800) % 3 > 0
    reached = (rng.permutation(600) < 300)[home]
    theta = rng.random(1800) < 0.1
    Y, graph = theta | (reached & outsider), Network.from_groups(home)
    bound = AutoBound().fit(reached & ~outsider, Y, graph, strata=outsider)
    assert 0.5 < bound.lower_bound_ / (Y.sum() - theta.sum()) <= 1


def test_a_ramp_over_arrivals_needs_its_stages_as_strata():
    """Over every assignment of one in 4, then three in 4, with a trend and no effect."""
    stage, Y = np.arange(8) // 4, np.array([0, 0, 0, 0, 1, 1, 1, 1])
    ramps = [np.r_[early, ~late] for early in np.eye(4, dtype=bool) for late in np.eye(4) > 0]
    wrong = [
        np.mean([AutoBound(alpha=0.25).fit(X, Y, strata=strata).lower_bound_ > 0 for X in ramps])
        for strata in (None, stage)
    ]
    assert wrong[0] == 1
    assert wrong[1] <= 0.25


def test_a_ramp_over_a_fixed_population_is_complete_randomization():
    """Over every last assignment. Only the unit that was treated early responds."""
    theta, wrong, positive = np.arange(8) < 3, [], []
    for treated in itertools.combinations(range(8), 4):
        X = np.isin(np.arange(8), treated)
        for early in treated[0], treated[-1]:
            Y = theta | (np.arange(8) == early)
            bound = AutoBound(alpha=0.25).fit(X, Y).lower_bound_
            wrong.append(bound > Y.sum() - theta.sum())
            positive.append(bound > 0)
    assert 0 < np.mean(wrong) <= 0.25 < np.mean(positive)
