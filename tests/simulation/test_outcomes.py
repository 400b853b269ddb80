"""Counts, falling outcomes and harm, against their stated laws."""

import copy
import hashlib
import pickle
import tracemalloc
import warnings
from functools import partial

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import chisquare, nbinom, poisson

from monotone_sk import (
    AverageEffectBound,
    BoundWarning,
    HypergeometricBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TooLargeError,
    TTestBound,
)
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment

from .test_simulation import RING, assert_rate, both_generators, columns, on_grid, on_ring

PAIRS = Network.from_groups(np.arange(60_000) // 2)
SUPPORT = np.arange(200)
both_effects = pytest.mark.parametrize("effect", ["increase", "decrease"])


def assert_law(counts, pmf, n_cells=6):
    seen = np.bincount(np.minimum(counts, n_cells), minlength=n_cells + 1)
    expected = np.append(pmf[:n_cells], 1 - pmf[:n_cells].sum()) * len(counts)
    assert chisquare(seen, expected).pvalue > 1e-4


def count_law(baseline, r, effect):
    """Poisson(Gamma(2, baseline/2)) is negative binomial, and stays so when it is thinned."""
    if effect == "decrease":
        return nbinom.pmf(SUPPORT, 2, 2 / (2 + baseline * (1 - r)))
    return np.convolve(nbinom.pmf(SUPPORT, 2, 2 / (2 + baseline)), poisson.pmf(SUPPORT, 2 * r))


def test_seeded_experiments_stay_as_released():
    rng = np.random.default_rng(3)
    grid = partial(make_spatial_experiment, 12, n_treated=24, sigma_h=1, effect_per_treatment=1)
    trials = [simulate(random_state=rng) for simulate in (on_ring, grid, on_ring)]
    digests = [hashlib.sha256(columns(trial).tobytes()).hexdigest()[:12] for trial in trials]
    assert digests == ["f3d2f9110453", "35db267b3d44", "2e4c67266c22"]


@pytest.mark.parametrize(("baseline", "effect"), [(1, "increase"), (3, "decrease")])
def test_counts_on_a_network_have_the_stated_law(baseline, effect):
    trial = make_network_experiment(
        PAIRS, n_treated=0.5, outcome="count", baseline=baseline, effect=effect, random_state=0
    )
    r = np.round(1 - 0.7**trial.X * 0.8 ** trial.X[np.arange(60_000) ^ 1], 9)
    assert_law(trial.theta, count_law(baseline, 0, effect))
    assert np.unique(r).tolist() == [0, 0.2, 0.3, 0.44]
    for chance in np.unique(r):
        assert_law(trial.Y[r == chance], count_law(baseline, chance, effect))
        assert_law(trial.theta_treated[r == chance], count_law(baseline, 0.44, effect))


@both_effects
def test_counts_on_the_grid_have_the_stated_law(effect):
    flat = {"sigma_h": np.inf, "d_max_h": 1, "C": 0.2, "active": 1, "n_treated": 0.2}
    trial = make_spatial_experiment(
        150, outcome="count", baseline=2, effect=effect, random_state=0, **flat
    )
    X, _, Y, everybody = columns(trial).reshape(4, 150, 150)
    sources = X[1:-1, 1:-1] + X[2:, 1:-1] + X[:-2, 1:-1] + X[1:-1, 2:] + X[1:-1, :-2]
    for k in range(3):
        assert_law(Y[1:-1, 1:-1][sources == k], count_law(2, 1 - 0.8**k, effect))
        assert_law(everybody[1:-1, 1:-1][sources == k], count_law(2, 1 - 0.8**5, effect))


@pytest.mark.parametrize("dispersion", [0, 1e-320, 2])
def test_dispersion_rise_and_a_mean_for_each_unit(dispersion):
    means = np.tile([0, 4], 30_000)
    shape = {"dispersion": dispersion, "rise": 7, "direct": 1, "spillover": 0}
    trial = make_network_experiment(PAIRS, outcome="count", baseline=means, random_state=0, **shape)
    assert not trial.theta[::2].any()
    assert trial.theta[1::2].mean() == pytest.approx(4, rel=0.03)
    assert trial.theta[1::2].var() == pytest.approx(4 + 16 * dispersion, rel=0.07)
    assert trial.A / trial.X.sum() == pytest.approx(7, rel=0.02)
    assert trial.A_indirect == 0


def test_a_binary_outcome_that_falls_has_the_stated_chances():
    trial = make_network_experiment(PAIRS, baseline=0.3, effect="decrease", random_state=0)
    assert_rate(trial.theta, 0.3)
    assert_rate(trial.Y[(trial.X == 0) & (trial.X[np.arange(60_000) ^ 1] == 1)], 0.3 * 0.8)
    assert_rate(trial.theta_treated, 0.3 * 0.7 * 0.8)


@pytest.mark.parametrize(
    ("outcome", "effect", "gain"),
    [("binary", "decrease", 0.6), ("count", "decrease", 0.6), ("count", "increase", 2)],
)
def test_C_is_solved_for_each_kind_of_outcome(outcome, effect, gain):
    kind = {"outcome": outcome, "effect": effect, "baseline": 0.6}
    simulate = partial(make_spatial_experiment, 20, n_treated=40, sigma_h=2, **kind)
    trial = simulate(effect_per_treatment=2)
    d = cdist(*[trial.graph.coordinates] * 2)
    h = np.minimum(1, trial.C * np.exp(-(d**2) / 4)) * (d <= 6)
    assert gain * np.sum(1 - np.prod(1 - 0.1 * 0.5 * h, axis=1)) / 40 == pytest.approx(2)
    effects = [simulate(C=trial.C, random_state=seed).A / 40 for seed in range(150)]
    assert np.mean(effects) == pytest.approx(2, rel=0.06)


@both_generators
@both_effects
@pytest.mark.parametrize("n_harmed", [0, 3])
@pytest.mark.parametrize(("outcome", "cap"), [("binary", None), ("count", None), ("count", 2)])
def test_the_truths_are_net_and_in_the_direction_of_the_effect(
    simulate, effect, n_harmed, outcome, cap
):
    kind = {"outcome": outcome, "effect": effect, "max_outcome": cap, "n_harmed": n_harmed}
    trial = simulate(baseline=0.5, random_state=0, **kind)
    unpickled = pickle.loads(pickle.dumps(trial))
    X, theta, Y, everybody = columns(trial).astype(int)
    sign = 1 if effect == "increase" else -1
    first, second = sign * (Y - theta), sign * (everybody - Y)
    assert (trial.A, trial.A_remaining) == (first.sum(), second.sum())
    assert trial.A_indirect == first[X == 0].sum() != 0
    assert trial.A_remaining_indirect == second[X == 1].sum()
    assert trial.average_effect == pytest.approx(sign * np.mean(everybody - theta))
    assert trial.n_harmed == trial.n_harmed_remaining == n_harmed
    assert first[first < 0].tolist() == second[second < 0].tolist() == [-1] * n_harmed
    assert not X[first < 0].any()
    assert X[second < 0].all()
    assert_array_equal(columns(unpickled), columns(trial))
    assert not trial.Y.flags.writeable
    assert columns(trial).min() == 0
    if outcome == "binary" or cap:
        assert trial.fit_params["max_outcome"] == columns(trial).max() == (cap or 1)
    else:
        assert "max_outcome" not in trial.fit_params
    assert ("prevented" in repr(trial)) == (effect == "decrease")
    assert ("3 harmed" in repr(trial)) == bool(n_harmed)


def test_no_more_are_harmed_than_can_be():
    trial = on_ring(n_harmed=1000, random_state=0)
    assert trial.n_harmed == trial.theta[trial.X == 0].sum() > 0


@both_generators
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"outcome": "counts"}, "outcome='counts'"),
        ({"effect": 0.3}, "effect=0.3"),
        ({"baseline": 3}, 'pass outcome="count"'),
        ({"rise": 3}, "describes counts"),
        ({"dispersion": 0}, "describes counts"),
        ({"max_outcome": 5}, "describes counts"),
        ({"n_harmed": 0.1}, "n_harmed=0.1"),
        ({"n_harmed": -1}, "n_harmed=-1"),
        ({"outcome": "count", "rise": 3, "effect": "decrease"}, "Leave rise out"),
        ({"outcome": "count", "rise": np.nan}, "rise=nan"),
        ({"outcome": "count", "dispersion": -1}, "dispersion=-1"),
        ({"outcome": "count", "max_outcome": 2.5}, "max_outcome=2.5"),
        ({"outcome": "count", "baseline": np.inf}, "baseline=inf"),
        ({"outcome": "count", "baseline": [1e12] * 144}, "mean count"),
    ],
)
def test_bad_settings(simulate, settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(**settings)


def test_a_grid_of_counts_stays_within_the_memory_that_it_asks_for(monkeypatch):
    monkeypatch.setattr("monotone_sk.memory._ALWAYS_AVAILABLE", np.inf)  # no trial allocation
    simulate = partial(make_spatial_experiment, 800, outcome="count", baseline=1, n_harmed=5)
    tracemalloc.start()
    assert simulate(random_state=0).A_remaining > 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    with pytest.raises(TooLargeError):
        simulate(max_memory_gb=peak / 1e9)


def test_assess_takes_a_fall_and_refuses_a_mismatch():
    falling = partial(on_ring, effect="decrease", baseline=0.8, direct=0.9)
    bound = HypergeometricBound(effect="decrease")
    result = assess(bound, falling, n_repeats=2, random_state=0)
    for seed, found, truth in zip(result.seeds, result.bounds, result.truths, strict=True):
        trial = falling(random_state=seed)
        assert 0 < found == bound.fit(trial.X, trial.Y).lower_bound_
        assert truth == np.sum(trial.theta - trial.Y)
    capped = partial(falling, outcome="count", baseline=3, max_outcome=6)
    assert assess(TTestBound(effect="decrease"), capped, n_repeats=2).truths.min() > 0
    for wrong in (HypergeometricBound(), AverageEffectBound(TTestBound())):
        with pytest.raises(ValueError, match=r"effect='increase', but .* effect='decrease'"):
            assess({"right": bound, "wrong": wrong}, falling)
    with pytest.raises(ValueError, match="the same effect"):
        assess(bound, partial(on_grid, outcome="count"))


def test_a_graphs_warnings_are_emitted_by_the_generator_and_counted_by_assess():
    suspect = copy.copy(RING)
    vars(suspect)["cautions"] = (BoundWarning("A warning about the graph."),)
    simulate = partial(make_network_experiment, suspect)
    bounds = {"graph": SpilloverBound(), "none": HypergeometricBound()}
    with warnings.catch_warnings(), joblib.parallel_config("threading"):
        warnings.simplefilter("error")
        results = assess(bounds, simulate, n_repeats=2, n_jobs=2, random_state=0)
        assert assess(bounds, on_ring, n_repeats=2, random_state=0)["none"].warning_rate == 0
    assert [result.warning_rate for result in results.values()] == [1, 1]
    with pytest.warns(BoundWarning, match="A warning") as caught:
        simulate()
    assert [each.filename for each in caught] == [__file__]


@both_effects
def test_assess_takes_uncapped_counts_with_a_clip(effect):
    counts = {"outcome": "count", "baseline": 3, "effect": effect, "direct": 0.9, "spillover": 0.8}
    simulate = partial(make_network_experiment, np.arange(1500)[:, None], **counts)
    result = assess(MartingaleBound(clip=8, effect=effect), simulate, n_repeats=2, random_state=0)
    assert result.truths.tolist() == [simulate(random_state=seed).A for seed in result.seeds]
    assert 0.2 < result.share_recovered < 1


def test_harm_breaks_the_plain_bound_and_not_one_that_allows_for_it():
    harmful = {"n_treated": 0.5, "baseline": 0.2, "direct": 0, "spillover": 0, "n_harmed": 30}
    simulate = partial(make_network_experiment, np.arange(400)[:, None], **harmful)
    bounds = {most: MartingaleBound(d_max=0, max_harmed=most, n_orders=1) for most in (0, 30)}
    results = assess(bounds, simulate, n_repeats=10, random_state=0)
    assert results[0].positive_rate > 0.3
    assert np.isnan(results[0].share_recovered)
    assert "no net gain" in repr(results)
    assert (results[0].coverage, results[30].coverage) == (0, 1)
