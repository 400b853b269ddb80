"""IndirectEffectBound, against the true effect on the reference arm."""

import json
import warnings
from functools import partial
from itertools import product

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
    WholeExperiment,
)
from monotone_sk.bounds._base.finding import Finding
from monotone_sk.simulation import assess, make_network_experiment

from ..datasets import read
from ..oracles.indirect import DESIGNS, randomizations

QUESTIONS = [
    {"effect": effect, "counterfactual": world}
    for effect, world in product(["increase", "decrease"], ["control", "treatment"])
]
KINDS = ["binary", "clip", "worst", "unaffected", "harm", "harm, worst"]
HOMES = Network.from_groups(np.arange(900) // 3)
STRONG = partial(make_network_experiment, HOMES, n_treated=0.2, direct=0.9, spillover=0.9)
TRIAL = STRONG(random_state=0)


def as_asked(question, assigned, solver_outcomes, cap):
    """The X and Y that ask this question of an experiment in which θ ≤ Y."""
    swapped = question["counterfactual"] == "treatment"
    mirrored = (question["effect"] == "decrease") != swapped
    return assigned != swapped, cap - solver_outcomes if mirrored else solver_outcomes


def knowing(truth, **parameters):
    """A bound that is told the total effect, so that only the second step can err."""

    class Knowing(MartingaleBound):
        def _solve(self, experiment, direction):
            return Finding(truth, "exact", "the truth", binary=self.clip is None)

    return Knowing(**parameters)


def second_step(kind, question, declared, theta, assigned, reached):
    """The bound at alpha=0.49 when it knows the total effect, and the truth."""
    unit = np.arange(len(theta))
    cap, theta = (9, theta * 6) if kind == "clip" else (1, theta * 1)
    options = {"clip": 5} if kind == "clip" else {}
    options["missing"] = next((m for m in ("worst", "unaffected") if m in kind), "raise")
    moved = np.where(reached, cap, theta)
    if "harm" in kind:
        options["max_harmed"] = len(unit) // 12
        moved[np.flatnonzero(assigned & (theta > 0))[: options["max_harmed"]]] = 0
    # Hiding the θ of the assigned arm is what would make the total look small.
    fixed = (unit % 12 == 3) & (kind == "unaffected")
    hidden = assigned & (theta > 0) if "worst" in kind else fixed
    X, Y = as_asked(question, assigned, moved, cap)
    before = as_asked(question, assigned, theta, cap)[1]
    gains = np.sign(moved - theta) * np.abs(np.minimum(Y, 5) - np.minimum(before, 5))
    bound = knowing(gains[~hidden].sum(), alpha=0.49, **question, **options)
    fitted = IndirectEffectBound(bound).fit(
        X, np.where(hidden, np.nan, Y), unit[:, None], **declared
    )
    return fitted.lower_bound_, gains[~assigned & ~fixed].sum()


@pytest.mark.parametrize(
    ("name", "kind", "question"),
    [
        (name, kind, QUESTIONS[(i // 2 + j) % 4])
        for (i, name), (j, kind) in product(enumerate(DESIGNS), enumerate(KINDS))
        if (i + j) % 3 == 0
    ],
    ids=str,
)
def test_given_the_true_total_the_second_step_keeps_to_its_part_of_alpha(name, kind, question):
    """The draws that are not assigned are the reference arm, and the question is set to match."""
    declared = dict(DESIGNS[name])
    draws = list(randomizations(**declared))
    if "probabilities" in declared and question["counterfactual"] == "treatment":
        declared["probabilities"] = 1 - declared["probabilities"]
    theta, error, found = np.array([1, 0, 0, 1, 0, 0, 0, 1, 0, 1, 0, 0]), 0, 0
    for assigned, chance in draws:
        if assigned.any() and not assigned.all():
            reached = assigned | np.roll(assigned, 1) | np.roll(assigned, -1)
            bound, truth = second_step(kind, question, declared, theta, assigned, reached)
            error += chance * (bound > truth)
            found += chance * (bound > 0)
    assert error <= 0.49 * 0.2
    assert found > 0


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize(("turn", "kind"), list(enumerate(KINDS)))
def test_the_second_step_alone_takes_no_direct_effect_for_spillover(turn, kind, clustered):
    """With most units assigned, that step decides the result, as it seldom does in a small one."""
    rng, draw = np.random.default_rng(0), np.arange(400) // (1 + clustered)
    theta, question = rng.random(400) < 0.3, QUESTIONS[(turn + clustered) % 4]
    n_wrong = 0
    for _ in range(20):
        assigned = (rng.permutation(draw[-1] + 1) < 0.7 * draw[-1])[draw]
        bound, truth = second_step(kind, question, {"clusters": draw}, theta, assigned, assigned)
        n_wrong += bound > truth
    assert n_wrong <= 5
    bound, truth = second_step(kind, question, {"clusters": draw}, theta, assigned, draw >= 0)
    assert bound > 0.7 * truth


def test_harm_among_the_treated_is_not_taken_for_spillover():
    theta, X = np.arange(900) % 2 == 0, TRIAL.X == 1
    n_harmed = int(np.sum(theta & X))
    plain, allowing = (
        IndirectEffectBound(MartingaleBound(max_harmed=most, n_orders=1)).fit(X, theta & ~X, HOMES)
        for most in (0, n_harmed)
    )
    assert allowing.lower_bound_ <= 0 < plain.lower_bound_
    assert "against monotonicity" in " ".join(plain.warnings_)


@pytest.mark.parametrize(
    ("bound", "declared"),
    [
        (MartingaleBound(n_orders=1), {}),
        (MartingaleBound(n_orders=1), {"clusters": np.arange(48) // 2}),
        (SpilloverBound(sigma_K=np.inf, calibration="bentkus"), {}),
    ],
)
def test_over_every_assignment_it_passes_the_truth_at_most_alpha_of_the_time(bound, declared):
    estimator = IndirectEffectBound(bound).set_params(estimator__alpha=0.49, estimator__d_max=2)
    unit = np.arange(48)
    theta, error, found = unit == 3, 0, 0
    for X, chance in randomizations(**declared, n_units=48, n_winners=1):
        Y = theta | (np.convolve(X, np.ones(5), "same") > 0)
        lower_bound = estimator.fit(X, Y, unit[:, None], **declared).lower_bound_
        error += chance * (lower_bound > np.sum(Y & ~theta & ~X))
        found += chance * (lower_bound > 0)
    assert error <= 0.49
    assert found > 0
    assert estimator.guarantee_ == "exact"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"clip": 2},
        {"clip": 2, "effect": "decrease"},
        {"missing": "worst"},
        {"missing": "unaffected"},
        {"max_harmed": 5},
    ],
    ids=str,
)
def test_a_large_direct_effect_is_not_taken_for_spillover(options):
    world = {"direct": 1, "spillover": 0, "effect": options.get("effect", "increase")}
    world |= {"outcome": "count", "baseline": 2} if "clip" in options else {"baseline": 0.2}
    estimator = IndirectEffectBound(MartingaleBound(alpha=0.2, n_orders=1, **options))
    n_positive = 0
    for seed in range(10):
        trial = STRONG(n_treated=0.4, random_state=seed, **world)
        Y = trial.Y.astype(float)
        if "missing" in options:
            may_hide = trial.X == 1 if options["missing"] == "worst" else np.arange(900) % 2 == 0
            Y[(trial.theta > 0) & may_hide] = np.nan
        n_positive += estimator.fit(trial.X, Y, HOMES).lower_bound_ > 0
        assert estimator.estimator_.lower_bound_ > 0
    assert n_positive <= 2


@pytest.mark.parametrize("question", QUESTIONS, ids=str)
@pytest.mark.parametrize(
    "bound", [MartingaleBound, SpilloverBound, ExposureBound, partial(TwoStageBound, min_count=3)]
)
def test_every_bound_gives_one_answer_in_all_four_directions(bound, question):
    def fit(question):
        X, Y = as_asked(question, TRIAL.X == 1, TRIAL.Y, 1)
        return IndirectEffectBound(bound(**question)).fit(X, Y, HOMES, max_outcome=1)

    fitted = fit(question)
    assert 0 < fitted.lower_bound_ <= TRIAL.A_indirect
    assert fitted.lower_bound_ == pytest.approx(fit(QUESTIONS[0]).lower_bound_, rel=0.02)
    assert fitted.guarantee_ == fitted.estimator_.guarantee_
    assert fitted.n_reference_ == 720
    assert not hasattr(fitted, "counterfactual_bound_")


def test_amounts_that_rise_need_no_cap():
    trial = STRONG(outcome="count", baseline=1, rise=9, random_state=0)
    fitted = IndirectEffectBound(TwoStageBound(min_count=3)).fit(trial.X, trial.Y, HOMES)
    assert 0.7 * trial.A_indirect < fitted.lower_bound_ <= trial.A_indirect


@pytest.mark.parametrize(
    ("bound", "graph", "reason", "floor"),
    [
        (MartingaleBound(), None, "No graph was given", 0),
        (MartingaleBound(max_harmed=3), None, "No graph was given", -3),
        (MartingaleBound(max_harmed=900), None, "No graph was given", -360),
        (SpilloverBound(d_max=0), HOMES, "d_max=0 ignores the graph", 0),
        (HypergeometricBound(), HOMES, "HypergeometricBound uses no graph", 0),
        (HypergeometricBound(assumption="aggregate"), None, "uses no graph", 0),
        (TTestBound(), None, "TTestBound uses no graph", 0),
    ],
)
def test_without_a_graph_it_gives_what_was_assumed_and_says_why(bound, graph, reason, floor):
    unit = np.arange(900)
    X = unit % 5 == 0
    with pytest.warns(BoundWarning, match=reason):
        fitted = IndirectEffectBound(bound).fit(X, ~X & (unit < 450), graph)
    assert fitted.lower_bound_ == floor
    assert reason in " ".join(fitted.summary().warnings)


def test_it_warns_only_when_it_passes_the_bound_on_the_total():
    estimator = IndirectEffectBound(MartingaleBound())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimator.fit(TRIAL.X, TRIAL.Y, HOMES)
    with pytest.warns(BoundWarning, match="against monotonicity"):
        estimator.fit(TRIAL.X, TRIAL.Y & ~TRIAL.X, HOMES)
    assert estimator.lower_bound_ > estimator.estimator_.lower_bound_


def test_the_summary_is_about_the_reference_arm_at_the_whole_alpha():
    fitted = IndirectEffectBound(MartingaleBound(alpha=0.1)).fit(TRIAL.X, TRIAL.Y, HOMES)
    facts = json.loads(json.dumps(fitted.summary().to_dict()))
    assert facts["claim"] == (
        f"With 90% confidence, the treatment caused at least {fitted.lower_bound_} outcomes, "
        "among the 720 untreated units."
    )
    assert facts["alpha"] == facts["parameters"]["alpha"] == 0.1 > fitted.estimator_.alpha
    assert not hasattr(fitted.estimator, "lower_bound_")


@pytest.mark.parametrize("inner", [None, MartingaleBound, AverageEffectBound(MartingaleBound())])
def test_only_a_single_bound_can_be_wrapped(inner):
    with pytest.raises(ValueError, match="put IndirectEffectBound inside BoundSearch"):
        IndirectEffectBound(inner).fit(TRIAL.X, TRIAL.Y, HOMES)


def test_searches():
    grid = {"estimator__d_max": [0, 1]}
    halved = IndirectEffectBound(MartingaleBound(alpha=0.025))
    plain = GridSearchCV(halved, grid, cv=WholeExperiment()).fit(TRIAL.X, TRIAL.Y, graph=HOMES)
    search = BoundSearch(IndirectEffectBound(MartingaleBound()), grid).fit(TRIAL.X, TRIAL.Y, HOMES)
    assert search.cv_results_["lower_bound"].tolist() == [0, plain.best_score_]
    assert search.summary().claim.startswith("With 95% confidence")
    assert search.summary().claim.endswith("among the 720 untreated units.")


def test_assess_holds_it_against_the_indirect_effect():
    bounds = {
        "A_indirect": BoundSearch(IndirectEffectBound(MartingaleBound()), {"d_max": [1]}),
        "A_remaining_indirect": IndirectEffectBound(MartingaleBound(counterfactual="treatment")),
    }
    for truth, result in assess(bounds, STRONG, n_repeats=2, random_state=0).items():
        expected = [getattr(STRONG(random_state=seed), truth) for seed in result.seeds]
        assert result.truths.tolist() == expected


@pytest.mark.parametrize(("share", "floor"), [(0.1, 0.75), (0.3, 0.45)])
def test_it_recovers_most_of_the_spillover_in_real_villages(share, floor):
    units = read("indian_villages/units")["unit"].to_numpy()
    villages = Network.from_edges(read("indian_villages/edges"), nodes=units)
    simulate = partial(make_network_experiment, villages, n_treated=share)
    result = assess(IndirectEffectBound(MartingaleBound()), simulate, n_repeats=3, random_state=0)
    assert result.coverage == 1
    assert result.share_recovered >= floor
