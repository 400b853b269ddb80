"""The guides' figures agree with textbook formulas, and their less obvious recipes are valid."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy.stats import beta, norm

from monotone_sk import AutoBound, LikelihoodBound, Network, PermutationBound

from . import datasets, pages

Z = norm.ppf(0.95)


@cache
def names_after(page, n_blocks):
    """What the first examples of a guide page define."""
    pytest.importorskip("pandas")
    names = {}
    for code, _ in pages.examples(pages.ROOT / "docs" / "guide" / f"{page}.md")[:n_blocks]:
        pages.run(code, names)
    return names


def least_squares(Y, X, *covariates):
    """The coefficient of X, and its robust standard error."""
    columns = np.column_stack([X, np.ones(len(X)), *covariates]).astype(float)
    weights, Y = np.linalg.pinv(columns), np.asarray(Y, dtype=float)
    return weights[0] @ Y, np.linalg.norm(weights[0] * (Y - columns @ (weights @ Y)))


def test_the_efficacy_is_near_its_exact_conditional_limit():
    share = beta.ppf(0.95, 8 + 1, 162)  # of the cases, among the vaccinated
    limit = 1 - share / (1 - share) * 18325 / 18198
    # That limit takes the rate of the controls as its baseline, and the lift that of both arms.
    assert limit - 0.08 < names_after("reporting", 1)["bound"].lift_bound_ < limit


def test_the_estimate_weights_strata_by_their_number_treated():
    rng = np.random.default_rng(0)
    stratum = np.arange(200) // 100
    X = np.arange(200) % 100 < np.array([10, 80])[stratum]
    Y = rng.random(200) + X * (1 + 2 * stratum)
    gaps = [Y[X & (stratum == s)].mean() - Y[~X & (stratum == s)].mean() for s in (0, 1)]
    fitted = PermutationBound(n_resamples=99).fit(X, Y, strata=stratum)
    assert fitted.estimate_ == pytest.approx(np.dot([10, 80], gaps))
    assert least_squares(Y, X, stratum)[0] == pytest.approx(np.average(gaps, weights=[9, 16]))
    # Of the two clusters in each arm, one is nine times as large.
    X, cluster = np.arange(200) < 100, np.repeat(range(4), [10, 90, 10, 90])
    fitted.fit(X, Y, clusters=cluster)
    assert fitted.estimate_ == pytest.approx(100 * (Y[X].mean() - Y[~X].mean()))


def test_the_guardrail_and_the_interval_are_near_walds():
    names = names_after("recipes", 2)
    trial, (low, high) = names["trial"], names["sides"]
    table = names["bound_table"](names["fewer"], trial, **names["columns"], simultaneous=False)
    for row in table.rows:
        rise, error = 9720 * np.array(least_squares(trial[row.outcome], trial.aspirin))
        assert row.lower_bound == pytest.approx(-rise - Z * error, abs=0.35 * error)
    # The count that was caused varies less than its mean over trials, so the ends lie inside.
    margin = norm.ppf(0.975) * error
    assert rise - margin <= low.lower_bound_ < rise - 0.7 * margin
    assert rise + 0.7 * margin < -high.lower_bound_ <= rise + margin


def test_a_guardrail_covers_the_harm_that_was_done():
    rng, wrong = np.random.default_rng(0), []
    theta, harmed = rng.random((2, 2000)) < [[0.02], [0.03]]
    for _ in range(150):
        X = rng.permutation(2000) < 1000
        Y = theta | (X & harmed)
        bound = AutoBound(assumption="untreated", effect="decrease").fit(X, Y)
        wrong.append(-bound.lower_bound_ < Y.sum() - theta.sum())
    assert 0 < np.mean(wrong) <= 0.08


def test_the_cases_prevented_a_year_are_near_the_poisson_limit():
    names = names_after("recipes", 3)
    arms = [names["net"], ~names["net"]]
    cases, years = (np.array([names[key][arm].sum() for arm in arms]) for key in ("cases", "years"))
    error = np.sqrt(np.sum(cases / years**2))
    limit = np.diff(cases / years)[0] - Z * error
    assert names["fewer"].lower_bound_ / years[0] == pytest.approx(limit, abs=error / 2)


def test_time_at_risk_is_no_covariate_but_planned_time_is():
    """Treatment keeps people enrolled twice as long, and changes nobody's cases."""
    rng, wrong = np.random.default_rng(0), []
    planned = rng.uniform(0.5, 3, 600)
    cases = rng.poisson(planned)
    bound = AutoBound(assumption="untreated", effect="decrease")
    for _ in range(40):
        X = rng.permutation(600) < 300
        wrong.append(bound.fit(X, cases, covariates=planned).lower_bound_ > 0)
    assert np.mean(wrong) <= 0.125
    assert bound.fit(X, cases, covariates=planned * (1 + X) / 2).lower_bound_ > 100


def test_the_ab_test_agrees_with_least_squares_on_the_raw_logs():
    pytest.importorskip("polars")
    names = names_after("recipes", 5)
    user, day, arrived = names["user"], names["day"], np.unique(names["visitor"])
    before = np.bincount(user[day < 14], minlength=6000)[arrived]
    bought = np.isin(arrived, user[day >= 14])
    effect, error = least_squares(bought, names["new"][arrived], before)
    (row,) = names["table"].rows
    assert (row.n_units, row.warnings) == (len(arrived), "")
    assert row.estimate_per_treated == pytest.approx(effect, rel=0.01)
    # The direct test has half of alpha, since there is a graph.
    assert row.per_treated == pytest.approx(effect - norm.ppf(0.975) * error, abs=error / 4)


def test_the_bound_per_taker_is_a_floor_when_the_keen_take_the_offer():
    """Some controls take it too. Comparing the takers with the rest would overstate its effect."""
    rng, ratios = np.random.default_rng(0), []
    keen = rng.random(2000)
    luck = rng.random(2000) - keen / 2
    for _ in range(100):
        offered = rng.permutation(2000) < 1000
        took = keen > np.where(offered, 0.5, 0.95)
        Y, persuaded = luck < 0.3 * took, offered & took & (keen <= 0.95)
        truth = np.mean(Y[persuaded] & (luck[persuaded] >= 0))
        bound = AutoBound(assumption="untreated").fit(offered, Y)
        ratios.append(bound.lower_bound_ / np.sum(offered & took) / truth)
    assert Y[took].mean() - Y[~took].mean() > 1.2 * truth
    assert np.mean(np.array(ratios) > 1) <= 0.05
    assert np.mean(ratios) > 0.6


def test_each_choice_for_attrition_is_near_least_squares_by_village():
    datasets.read("progresa/children")
    names = names_after("missing", 1)
    poor, design = names["poor"], names["design"]
    Y, X = poor.enrolled_1998, poor.treated
    fills = {"unaffected": [Y], "monotone": [Y.fillna(0), Y.fillna(1)], "worst": [Y.fillna(1 - X)]}
    for missing, filled in fills.items():
        limits = []
        for outcome in filled:
            rows = poor.assign(y=outcome).dropna(subset="y")
            columns = np.column_stack([rows.treated, np.ones(len(rows)), rows.enrolled_1997])
            weights, y = np.linalg.pinv(columns), rows.y.to_numpy()
            scores = np.bincount(rows.village, weights[0] * (y - columns @ (weights @ y)))
            limits.append(rows.treated.sum() * (weights[0] @ y - Z * np.linalg.norm(scores)))
        bound = AutoBound(assumption="untreated", missing=missing).fit(X, Y, **design)
        assert min(limits) - 40 < bound.lower_bound_ < min(limits) + 10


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
        weaker = AutoBound(assumption="untreated", **trial.parameters)
        weaker.fit(trial.X, trial.Y, **trial.data)
        assert isinstance(weaker.best_estimator_, LikelihoodBound)
        limit = benchmark.least_squares(trial.X, trial.Y, **trial.data, **trial.parameters)
        found = [f"{int(each):,}" for each in (limit, weaker.lower_bound_, bound.lower_bound_)]
        assert evidence[trial.name][1:4] == found
        assert readme.get(trial.name, found[:2]) == found[:2]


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
