"""Worlds in which the least favourable θ is far from the usual patterns."""

import numpy as np
import pandas as pd
import pytest

from monotone_sk import ApproximationWarning, AutoBound, Design, PermutationBound, bound_table
from monotone_sk.solvers.permutation import inversion

pytestmark = pytest.mark.filterwarnings("ignore:The bound may be too large")


def baselines(n, n_huge, low, high):
    """Ordinary values near 1,000, after a few huge ones and a 0."""
    rng = np.random.default_rng(0)
    theta = rng.normal(1000, 1, n)
    theta[: n_huge + 1] = [*rng.uniform(low, high, n_huge), 0]
    return theta


def p_value(X, theta, **data):
    """Of the hypothesis that the outcomes under control are ``theta``."""
    return PermutationBound(n_resamples=999).fit(X, theta, **data).p_value_


WORLDS = {
    "one huge": (baselines(500, 1, 1e6, 1e6), {"n_treated": 490}, 1.9),
    "many huge": (baselines(200, 14, 1e5, 1.5e5), {"n_treated": 180}, 3),
    "strata": (baselines(200, 10, 1e5, 2e5), {"n_treated": 0.9, "strata": np.arange(200) // 10}, 3),
}


@pytest.mark.parametrize("effect", ["increase", "decrease"])
@pytest.mark.parametrize(("theta", "declared", "size"), WORLDS.values(), ids=WORLDS)
def test_huge_baselines_do_not_hide_an_accepted_truth(theta, declared, size, effect):
    design = Design(len(theta), **declared)
    for seed in range(100):  # An assignment that rejects "no effect", and accepts the truth.
        X = design.draw(seed)
        if (
            p_value(X, theta + size * X, design=design)
            < 0.04
            < p_value(X, theta, design=design) / 2
        ):
            break
    Y = theta + size * X if effect == "increase" else 2e6 - theta - size * X
    bound = PermutationBound(effect=effect)
    bound.fit(X, Y, design=design, max_outcome=2e6)
    assert p_value(X, theta, design=design) > 0.05
    assert 0 < bound.lower_bound_ <= size * X.sum()
    found = bound.worst_case_ if effect == "increase" else 2e6 - bound.worst_case_
    assert p_value(X, found, design=design) > 0.04


def test_a_control_of_high_leverage_is_lowered_in_large_clusters():
    rng, cluster = np.random.default_rng(13), np.arange(6000) // 100
    X, z = cluster % 2 == 0, rng.normal(size=60)[cluster] + rng.normal(size=6000)
    z[100] = 100
    Y, data = 1000 + z + rng.normal(size=6000) + 0.3 * X, {"clusters": cluster, "covariates": z}
    assert p_value(X, Y - 250 * (np.arange(6000) == 100), **data) > 0.05
    assert 0 < PermutationBound(n_resamples=999).fit(X, Y, **data).lower_bound_ <= 250


def lost_controls(n, n_lost, effect=0):
    """Few are treated, and the controls with the least weight in the statistic are lost."""
    rng = np.random.default_rng(0)
    X, z, Y = rng.permutation(n) < n // 100, rng.normal(size=(n, 10)), rng.lognormal(0, 0.5, n)
    columns = np.c_[z, np.ones(n)]
    projection = columns @ np.linalg.lstsq(columns, 1.0 * X, rcond=None)[0]
    Y[np.argsort(np.where(X, np.inf, projection))[:n_lost]] = np.nan
    bound = PermutationBound(missing="worst", n_resamples=999)
    return bound.fit(X, Y + effect * X, covariates=z, max_outcome=1e5)


@pytest.mark.parametrize("n_lost", [1, 5])
def test_missing_outcomes_are_tried_at_the_median_at_any_size(n_lost):
    bound = lost_controls(20_100, n_lost)
    assert bound.lower_bound_ == 0
    assert bound.p_value_ > 0.05


def test_a_search_that_runs_out_of_rounds_says_so(monkeypatch):
    rng = np.random.default_rng(5)
    X, z = np.arange(150) % 2 == 0, rng.normal(size=(150, 5)) ** 3
    Y = rng.lognormal(0, 0.2, 150) + np.abs(z[:, 0] + 3) + 3 * X
    bound, data = (
        PermutationBound(n_resamples=999),
        {"strata": np.arange(150) // 2, "covariates": z},
    )
    assert bound.fit(X, Y, **data).warnings_ == []
    monkeypatch.setattr(inversion, "_MOST_ROUNDS", 1)
    with pytest.warns(ApproximationWarning, match="still falling"):
        bound.fit(X, Y, **data)


def test_outcomes_that_swamp_the_rest_warn_and_a_long_tail_does_not():
    rng, X = np.random.default_rng(0), np.arange(500) < 490
    bound = PermutationBound(n_resamples=999)
    with pytest.warns(ApproximationWarning, match="dwarf all the others"):
        bound.fit(X, baselines(500, 1, 1e6, 1e6) + 3 * X)
    X = np.arange(500) < 250
    assert bound.fit(X, rng.lognormal(0, 2, 500) + 20 * X).lower_bound_ > 0
    assert bound.warnings_ == []


@pytest.mark.parametrize(
    ("n", "n_listed", "warns"),
    [(64, 20, False), (66, 20, True), (200, 20, True), (200, 1000, False)],
)
def test_a_short_list_of_allocations_warns_past_the_beam_search(n, n_listed, warns):
    rng = np.random.default_rng(1)
    rows = np.array([rng.permutation(n) < n // 2 for _ in range(n_listed)])
    X, design = rows[0], Design(n, allocations=rows)
    bound = PermutationBound().fit(X, X, design=design)
    assert any("allocations are few" in str(each) for each in bound.warnings_) == warns
    if warns:  # The search does not find this θ, in which another allocation does as well as X.
        assert p_value(X, X & rows[1], design=design) > 0.05


def test_imputations_that_matter_and_are_too_many_to_try_warn():
    assert lost_controls(3000, 3, effect=2).warnings_ == []
    with pytest.warns(ApproximationWarning, match="too many to try each"):
        lost_controls(20_100, 3, effect=2)


@pytest.mark.parametrize(("n_rows", "n_resamples"), [(6, 12_000), (12, 12_000), (64, 12_800)])
def test_the_resamples_of_a_table_stop_growing_with_its_rows(n_rows, n_resamples):
    data = {f"y{k}": np.arange(20) // 2 + 0.5 for k in range(n_rows)} | {"X": np.arange(20) % 2}
    given = {"data": pd.DataFrame(data), "treatment": "X", "outcomes": [*data][:-1]}
    method = bound_table(AutoBound(alpha=0.1), **given).rows[0].summary.method
    assert f"over {n_resamples:,} resampled" in method
    # PermutationBound's numbers are released, in a table too.
    if n_rows == 12:
        method = bound_table(PermutationBound(alpha=0.1), **given).rows[0].summary.method
        assert "over 24,000 resampled" in method


@pytest.mark.parametrize("effect", ["increase", "decrease"])
def test_rare_events_are_not_taken_for_outliers(effect):
    unit, z = np.arange(100_000), np.random.default_rng(0).normal(size=100_000)
    X, Y = (unit % 2 == 0) == (effect == "increase"), unit % 3000 == 0
    bound = PermutationBound(effect=effect, n_resamples=1999).fit(X, Y, covariates=z)
    assert bound.lower_bound_ > 0
    assert bound.warnings_ == []


@pytest.mark.parametrize("n_units", [64, 65])
def test_the_summary_says_when_size_shortened_the_search(n_units):
    unit = np.arange(n_units)
    summary = PermutationBound(n_resamples=19).fit(unit % 2, unit).summary()
    assert ("leaves out its costliest steps" in summary.guarantee_detail) == (n_units > 64)
