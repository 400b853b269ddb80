"""PermutationBound as a user meets it: against enumeration, other bounds, and real trials."""

import numpy as np
import pytest

from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    Design,
    HypergeometricBound,
    PermutationBound,
    TooLargeError,
    TTestBound,
)
from monotone_sk.solvers.permutation import enumeration
from tests import datasets
from tests.oracles import permutation as oracle
from tests.oracles.permutation import SMALL_DESIGNS, SmallDesign

every_design = pytest.mark.parametrize("design", SMALL_DESIGNS.values(), ids=SMALL_DESIGNS)
every_question = pytest.mark.parametrize(
    "question",
    [
        {"effect": effect, "counterfactual": counterfactual}
        for effect in ("increase", "decrease")
        for counterfactual in ("control", "treatment")
    ],
    ids=lambda question: "-".join(question.values()),
)


def trial(n=300, seed=0):
    rng = np.random.default_rng(seed)
    X, z = rng.permutation(n) < n // 2, rng.normal(size=n)
    return X, rng.lognormal(z / 2, 0.4) + X, z


@every_design
@pytest.mark.parametrize("adjusted", [False, True])
def test_the_search_alone_is_the_inversion_over_every_theta(design, adjusted, monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_CELLS", 0)
    rng, bounds = np.random.default_rng(3), []
    while len(bounds) < 5:
        X, Y, z = oracle.small_trial(design, rng)
        if np.prod(Y + 1.0) > 10**5:
            continue
        z = z if adjusted else None
        bound = PermutationBound(alpha=0.1).fit(X, Y, covariates=z, **design.declared)
        assert bound.lower_bound_ == oracle.least_accepted_effect(design, X, Y, 0.1, z)
        assert bound.p_value_ == pytest.approx(oracle.p_values(design, X, Y, 0.05, z)[0])
        assert (Y - bound.worst_case_).sum() == bound.lower_bound_
        assert oracle.p_values(design, X, bound.worst_case_, 0.1, z) > 0.1
        bounds.append(bound.lower_bound_)
    assert max(bounds) > 0


@pytest.mark.parametrize(
    ("theta", "effect"),
    [
        (np.array([10, 20] * 4), np.array([10, 0] * 4)),
        (np.array([0.3, 1.7] * 4), np.full(8, 0.1)),
        (np.exp(np.arange(8) / 2), np.exp(3.5) - np.exp(np.arange(8) / 2)),
    ],
    ids=["two values", "broken ties", "hidden large values"],
)
def test_it_keeps_its_level_over_every_assignment(theta, effect):
    bound = PermutationBound(alpha=0.2)
    wrong = [
        bound.fit(X, theta + effect * X).lower_bound_ > effect @ X
        for X in SmallDesign.of([8], [4]).rows
    ]
    assert 0 < np.mean(wrong) <= 0.2


@every_question
@pytest.mark.parametrize(("n", "n_treated"), [(14, 6), (200, 60), (30_000, 10_000)])
def test_with_binary_outcomes_it_is_the_hypergeometric_bound(question, n, n_treated):
    X = np.arange(n) < n_treated
    Y = (np.random.default_rng(2).random(n) < 0.15 + 0.7 * X) == (question["effect"] == "increase")
    bound, exact = PermutationBound(**question).fit(X, Y), HypergeometricBound(**question).fit(X, Y)
    assert exact.lower_bound_ > 0
    assert bound.lower_bound_ == pytest.approx(exact.lower_bound_, abs=0 if n == 14 else 1)
    assert isinstance(bound.lower_bound_, int)
    assert set(bound.worst_case_) == {0, 1}


@every_question
def test_with_amounts_it_is_near_least_squares_and_needs_no_cap(question):
    X, Y, z = trial()
    X = X if question["effect"] == "increase" else ~X
    bound = PermutationBound(n_resamples=1999, **question).fit(X, Y, covariates=z)
    slope = np.linalg.lstsq(np.c_[X, z, np.ones(300)], Y, rcond=None)[0][0]
    assert bound.estimate_ == pytest.approx(150 * abs(slope))
    assert 0.6 * bound.estimate_ < bound.lower_bound_ < 0.95 * bound.estimate_
    assert bound.worst_case_.sum() == pytest.approx(bound.counterfactual_bound_)


def sampled(design, stratum, factor):
    """The oracle's form of a design with too many assignments to list."""
    rng, n = np.random.default_rng(1), len(stratum)
    rows = np.array([design.draw(rng) for _ in range(1500)], dtype=bool)
    return SmallDesign(rows, np.full(1500, 1 / 1500), np.arange(n), stratum, np.full(n, factor), {})


def test_the_search_follows_the_gradient_in_pairs_with_heavy_tailed_covariates():
    rng, pair = np.random.default_rng(5), np.arange(150) // 2
    design, z = Design(150, n_treated=0.5, strata=pair), rng.normal(size=(150, 5)) ** 3
    X = design.draw(0)
    Y = rng.lognormal(0, 0.2, 150) + np.abs(z[:, 0] + 3) + 3 * X
    bound = PermutationBound(n_resamples=1999).fit(X, Y, covariates=z, design=design)
    assert oracle.p_values(sampled(design, pair, 2), X, bound.worst_case_, 0.05, z) > 0.03
    assert 0 < bound.lower_bound_ < 180  # The patterns alone stop at 198.


def test_one_hidden_outcome_is_sought_where_treatment_was_likely_but_not_nearly_sure():
    rng, chances = np.random.default_rng(3), np.resize([0.1, 0.5, 0.9, 0.99], 80)
    X = rng.random(80) < chances
    Y = rng.random(80) + 4 * ~X
    bound = PermutationBound(effect="decrease", n_resamples=1999).fit(X, Y, probabilities=chances)
    design = sampled(Design(80, probabilities=chances), np.zeros(80, dtype=int), 1)
    hidden = Y + 17 * np.eye(80)[X & (chances == 0.9)]
    assert oracle.p_values(design, X, -hidden, 0.05).max() > 0.05
    assert 0 < bound.lower_bound_ <= 17


def test_a_cap_is_used():
    X = np.arange(16) < 8
    Y = np.array([0, 1, 0, 0, 2, 0, 1, 0, 4, 4, 3, 4, 4, 2, 4, 4])
    free, capped = (
        PermutationBound(effect="decrease").fit(X, Y, max_outcome=cap) for cap in (None, 4.5)
    )
    assert capped.lower_bound_ > free.lower_bound_ > 0
    assert capped.worst_case_.max() == 4 < free.worst_case_.max()


def test_row_order_labels_and_units_of_measurement_do_not_matter():
    rng = np.random.default_rng(0)
    cluster = np.repeat(np.arange(14), rng.integers(3, 12, 14))
    X, z = cluster % 2 == 0, rng.normal(size=len(cluster))
    Y, rows = rng.lognormal(z / 3, 0.3) + X, rng.permutation(len(cluster))
    bound = PermutationBound().fit(X, Y, clusters=cluster, strata=cluster < 6, covariates=z)
    labels = {"clusters": (-cluster[rows]).astype(str), "strata": cluster[rows] >= 6}
    other = PermutationBound().fit(X[rows], 1e-6 * Y[rows], covariates=5 - 3 * z[rows], **labels)
    assert bound.lower_bound_ > 0
    assert other.lower_bound_ == pytest.approx(1e-6 * bound.lower_bound_, rel=0.01)
    assert other.p_value_ == pytest.approx(bound.p_value_)


@pytest.mark.parametrize(
    "declared",
    [
        {"strata": np.arange(300) // 100, "clusters": np.arange(300) // 2},
        {"probabilities": np.linspace(0.3, 0.7, 300)},
    ],
)
def test_a_design_gives_the_number_that_its_arguments_give(declared):
    design = Design(300, **declared, **({} if "probabilities" in declared else {"n_treated": 0.5}))
    X, bound = design.draw(1), PermutationBound(n_resamples=999)
    Y = np.random.default_rng(0).random(300) + X
    proved = bound.fit(X, Y, design=design).lower_bound_
    assert proved == bound.fit(X, Y, **declared).lower_bound_ > 0


def test_the_seed_fixes_the_result_and_the_p_value_ignores_alpha():
    X, Y, _ = trial(100)
    Y -= 0.7 * X
    first, again, other, strict = (
        PermutationBound(n_resamples=1999, random_state=seed, alpha=alpha).fit(X, Y)
        for seed, alpha in [(0, 0.3), (0, 0.3), (1, 0.3), (0, 0.01)]
    )
    assert first.lower_bound_ == again.lower_bound_ != other.lower_bound_
    assert first.p_value_ == strict.p_value_ != other.p_value_


def test_the_resamples_do_not_replay_a_design_drawn_with_the_same_seed():
    chances = np.full(60, 0.5)
    X = np.random.default_rng(0).random(60) < chances
    assert PermutationBound(n_resamples=19).fit(X, X, probabilities=chances).p_value_ == 1 / 20


@every_design
def test_units_outside_the_claim_keep_their_place_and_have_no_residual(design):
    X, Y, z = oracle.small_trial(design, np.random.default_rng(5))
    inside, data = np.arange(len(X)) % 5 != 2, {"covariates": z, **design.declared}
    within = PermutationBound(alpha=0.3).fit(X, np.where(inside, Y, 99), subgroup=inside, **data)
    known = PermutationBound(alpha=0.3, missing="unaffected")
    known.fit(X, np.where(inside, Y, np.nan), **data)
    assert within.p_value_ == pytest.approx(oracle.p_values(design, X, Y, 0.05, z, inside)[0])
    assert (within.p_value_, within.lower_bound_) == (known.p_value_, known.lower_bound_)
    assert np.array_equal(np.isnan(within.worst_case_), ~inside)


@every_question
def test_the_worst_missing_outcomes_are_no_better_than_any_completion(question):
    X, lost = np.arange(14) < 7, [0, 7]
    Y = 1.0 * ((question["effect"] == "increase") == X)
    completed = []
    for values in (0, 0), (0, 1), (1, 0), (1, 1):
        Y[lost] = values
        completed.append(PermutationBound(**question).fit(X, Y).lower_bound_)
    Y[lost] = np.nan
    bound = PermutationBound(missing="worst", **question).fit(X, Y)
    assert bound.lower_bound_ == min(completed) > 0
    assert bound.estimate_ == pytest.approx(6)
    assert "p-value is approximate" in bound.summary().guarantee_detail


def test_a_missing_outcome_is_also_filled_by_the_sign_of_its_weight():
    # The covariate gives untreated unit 11 a positive weight, so a low θ there removes evidence.
    design, X = SmallDesign.of([12], [6]), np.arange(12) < 6
    z, Y = np.array([0, 1, 0, 1, 0, 1, 5, 6, 4, 5, 6, 9.0]), np.r_[[3, 2, 3, 3, 2, 3], [0] * 6]
    by_arm, by_weight = (oracle.p_values(design, X, np.r_[Y[:11], v], 0.05, z)[0] for v in (3, 0))
    given = np.r_[Y[:11], np.nan]
    bound = PermutationBound(missing="worst").fit(X, given, covariates=z, max_outcome=3)
    assert bound.p_value_ == pytest.approx(by_weight)
    assert by_weight > by_arm


def test_a_missing_outcome_is_tried_at_the_end_that_its_weight_does_not_suggest():
    # Unit 10 is treated and has a positive weight, yet a high θ there leaves less evidence.
    design, X = SMALL_DESIGNS["pairs"], np.array([1, 0, 0, 1, 1, 0, 1, 0, 0, 1, 1, 0])
    Y = np.array([1, 0, 1, 0, 1, 0, 1, 1, 0, 1, np.nan, 0])
    z = np.c_[[4, 7, 0, 8, 2, 8, 2, 2, 6, 0, 8, 8], [5, 9, 1, 9, 3, 4, 8, 4, 5, 0, 7, 5]]
    low, high = oracle.p_values(design, X, [np.nan_to_num(Y, nan=v) for v in (0, 1)], 0.05, z)
    bound = PermutationBound(missing="worst").fit(X, Y, covariates=z, **design.declared)
    assert low < 0.05 < high == pytest.approx(bound.p_value_)
    assert (bound.lower_bound_, bound.worst_case_[10]) == (0, 1)


def rough_fit(name, seed, alpha=0.2):
    """The bound on a trial with missing outcomes, and the inversion over every θ and fill."""
    design = SMALL_DESIGNS[name]
    X, Y, z, lost, cap = oracle.rough_trial(design, np.random.default_rng(seed))
    bound = PermutationBound(alpha=alpha, missing="worst")
    bound.fit(X, np.where(lost, np.nan, Y), covariates=z, max_outcome=cap, **design.declared)
    assert oracle.p_values(design, X, bound.worst_case_, alpha, z) > alpha
    assert (Y - bound.worst_case_)[~lost].sum() == bound.lower_bound_
    return bound.lower_bound_, oracle.least_accepted_effect(design, X, Y, alpha, z, lost)


@pytest.mark.parametrize(
    ("name", "seed"), [("complete", 219), ("complete", 519), ("mostly treated", 287)]
)
def test_missing_outcomes_are_refilled_at_no_effect_and_below_the_bound(name, seed, monkeypatch):
    monkeypatch.setattr(enumeration, "MOST_CELLS", 0)
    found, exact = rough_fit(name, seed)
    assert found == exact


@pytest.mark.parametrize(
    ("name", "seed"), [("clusters", 116), ("pairs", 123), ("Bernoulli", 322), ("pairs", 793)]
)
def test_enumeration_finds_what_the_search_misses(name, seed, monkeypatch):
    found, exact = rough_fit(name, seed)
    monkeypatch.setattr(enumeration, "MOST_CELLS", 0)
    assert found == exact < rough_fit(name, seed)[0]


def test_missing_amounts_need_a_cap():
    with pytest.raises(ValueError, match="needs a cap"):
        PermutationBound(missing="worst").fit([1, 1, 0, 0], [2, np.nan, 0, 1])


def test_too_few_assignments_give_zero_and_say_why():
    with pytest.warns(BoundWarning, match=r"too few assignments.*below 0\.0625"):
        bound = PermutationBound().fit([1, 0] * 4, [9, 0] * 4, strata=np.arange(8) // 2)
    assert (bound.lower_bound_, bound.p_value_) == (0, 1 / 16)
    enough = PermutationBound().fit([1, 1, 1, 0, 0, 0], [9, 9, 9, 0, 0, 0])
    assert (enough.lower_bound_ > 0, enough.warnings_) == (True, [])


@pytest.mark.parametrize("n", [40, 30_000])
def test_outcomes_with_nothing_left_to_explain_prove_nothing(n):
    X, strata = np.arange(n) % 2, np.arange(n) // 10
    for Y in np.full(n, 0.1), 1e3 + strata / 7:
        bound = PermutationBound().fit(X, Y, strata=strata)
        assert (bound.lower_bound_, bound.p_value_) == (0, 1)


@pytest.mark.parametrize(
    ("parameters", "error", "message"),
    [
        ({"n_resamples": 18}, ValueError, "Use at least 19"),
        ({"n_resamples": "many"}, ValueError, 'may also be "auto"'),
        ({"n_resamples": 99.5}, ValueError, "must be an integer"),
        ({"alpha": 1e-9}, TooLargeError, "200,000,000,000 resamples"),
        ({"alpha": 1e-30}, TooLargeError, "Use a larger alpha"),
        ({"max_memory_gb": 1e-4}, TooLargeError, "9,999 resamples"),
    ],
)
def test_resamples_that_cannot_serve_are_refused(parameters, error, message):
    with pytest.raises(error, match=message):
        PermutationBound(**parameters).fit(*trial()[:2])


def test_the_summary_says_what_is_exact_and_what_is_assumed():
    X, Y, _ = trial(100)
    bound = PermutationBound().fit(X, np.ceil(Y))
    summary = bound.summary()
    assert (summary.p_value, summary.estimate) == (bound.p_value_, bound.estimate_)
    assert bound.guarantee_ == "approximate"
    assert "whether there was an effect is exact" in summary.guarantee_detail
    assert "whole number" in str(summary)
    large = PermutationBound().fit(*trial(20_000)[:2]).summary()
    assert "normal tail" in large.guarantee_detail
    assert "whole number" not in str(large)


def test_a_large_experiment_is_near_the_t_bound():
    X, Y, z = trial(50_000)
    ours, theirs = (kind().fit(X, Y, covariates=z) for kind in (PermutationBound, TTestBound))
    assert 0.985 * theirs.lower_bound_ < ours.lower_bound_ < ours.estimate_


def test_wrappers_and_searches_take_it():
    X, Y, _ = trial(100)
    base = PermutationBound(n_resamples=999)
    halves = (
        PermutationBound(alpha=0.025, n_resamples=999, counterfactual=counterfactual).fit(X, Y)
        for counterfactual in ("control", "treatment")
    )
    halves = [half.lower_bound_ for half in halves]
    assert AverageEffectBound(base).fit(X, Y).lower_bound_ == pytest.approx(sum(halves) / 100)
    search = BoundSearch(base, {"n_resamples": [999, 39]}).fit(X, Y)
    assert search.lower_bound_ >= halves[0] > 0


def test_the_balanced_columns_are_covariates_and_only_balanced_assignments_count():
    z = np.random.default_rng(0).normal(size=14)
    design = Design(14, n_treated=7, balance=z, acceptance=0.2)
    X = design.draw(0)
    Y = np.exp(z) + X / 2
    every = SmallDesign.of([14], [7])
    imbalance = np.abs(every.rows @ (z - z.mean()))
    rows = every.rows[imbalance <= np.quantile(imbalance, 0.2) + 1e-12]
    kept = SmallDesign(rows, np.full(len(rows), 1 / len(rows)), *list(vars(every).values())[2:])
    expected = oracle.p_values(kept, X, Y, 0.05, z)[0]
    assert PermutationBound().fit(X, Y, design=design).p_value_ == pytest.approx(expected, abs=3e-3)


def test_placebos_over_the_allocations_of_a_constrained_trial():
    allocations = datasets.read("awed_allocations/allocations").to_numpy()
    cases = datasets.read("awed_allocations/historical_cases")["13_14"].to_numpy()
    design, bound = Design(24, allocations=allocations), PermutationBound(alpha=0.001)
    bound.set_params(n_resamples=999, effect="decrease")
    p_values = np.array([bound.fit(X, cases, design=design).p_value_ for X in allocations])
    assert len(p_values) == 494
    assert 0.04 < np.mean(p_values <= 0.05) <= 0.05


@pytest.mark.parametrize(
    "path", ["progresa/children", "rsby_india/households", "mkv/units", "respiratory/units"]
)
def test_real_trials_reach_their_floors(path):
    table = datasets.read(path)
    from benchmarks.real_trials import SOURCES

    for each in SOURCES[f"{path}.csv"](table):
        bound = PermutationBound().fit(each.X, each.Y, **each.data)
        assert each.floor <= bound.lower_bound_ < bound.estimate_
