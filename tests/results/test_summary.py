import json
from dataclasses import replace

import numpy as np
import pytest

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    SpilloverBound,
)
from monotone_sk.results.summary import Summary

X = np.arange(40) < 20
Y = X ^ (np.arange(40) % 10 == 0)
SUMMARY = Summary(
    estimator="Some",
    parameters={},
    method="a test",
    guarantee="exact",
    alpha=0.05,
    effect="increase",
    counterfactual="control",
    binary=True,
    lower_bound=1200,
    counterfactual_bound=600,
    observed_total=1800,
    n_units=5000,
    n_treated=2500,
    n_clusters=5000,
)


def text(summary):
    return " ".join(str(summary).split())


@pytest.mark.parametrize(
    ("effect", "counterfactual", "binary", "counts"),
    [
        ("increase", "control", "caused at least 1,200 of the 1,800", "treatment raised the total"),
        ("decrease", "control", "prevented at least 1,200 outcomes", "treatment lowered the total"),
        ("increase", "treatment", "would add at least 1,200 outcomes", "everybody would raise"),
        ("decrease", "treatment", "also prevent at least 1,200 of the", "everybody would lower"),
    ],
)
def test_the_claim_in_each_direction(effect, counterfactual, binary, counts):
    summary = replace(SUMMARY, effect=effect, counterfactual=counterfactual)
    assert binary in summary.claim
    assert counts in replace(summary, binary=False).claim
    side = "most" if (effect == "increase") == (counterfactual == "control") else "least"
    assert f"a total of at {side} 600" in text(summary)


@pytest.mark.parametrize(
    ("value", "written"),
    [(12.999, "12.99"), (0.00012349, "0.0001234"), (1234567.899, "1,234,567.89"), (100.0, "100")],
)
def test_the_bound_is_rounded_down(value, written):
    assert replace(SUMMARY, binary=False, lower_bound=value).claim.endswith(f"least {written}.")


def test_everything_else_is_rounded_toward_the_weaker_claim():
    assert "at least 199.9% above" in text(replace(SUMMARY, counterfactual_bound=600.001))
    assert "at most 600.01" in text(replace(SUMMARY, counterfactual_bound=600.001))
    assert replace(SUMMARY, alpha=1e-7).claim.startswith("With 99.9999% confidence")
    assert replace(SUMMARY, alpha=0.05 / 3).claim.startswith("With 98.3333% confidence")


def test_zero_and_negative_bounds():
    assert "no evidence of no effect" not in text(SUMMARY)
    nothing = replace(SUMMARY, lower_bound=0, observed_total=0)
    assert "A bound of 0 is no evidence of no effect" in text(nothing)
    assert nothing.share is None
    assert "lowered the number of outcomes by at most 3." in replace(SUMMARY, lower_bound=-3).claim


def test_design_and_guarantee():
    assert "complete randomization of units" in text(SUMMARY)
    blocked = text(
        replace(SUMMARY, n_strata=4, n_clusters=1000, clustered=True, guarantee="approximate")
    )
    assert "of 1,000 whole clusters within each of 4 strata" in blocked
    assert "approximate: wrong at most 5% of the time in large samples" in blocked


def test_html_escapes_labels():
    strata = ["<script>"] * 2 + ["b"] * 38
    html = HypergeometricBound().fit(X, Y, strata=strata).summary()._repr_html_()
    assert "&lt;script&gt;" in html
    assert "<script>" not in html


def test_it_describes_the_fit_and_not_later_settings():
    bound = HypergeometricBound().fit(X, Y)
    before = bound.summary().to_dict()
    assert bound.set_params(alpha=0.2, effect="decrease").summary().to_dict() == before


@pytest.mark.parametrize(
    "estimator",
    [
        SpilloverBound(alpha=np.float32(0.25), sigma_K=np.inf, directions=np.eye(3)),
        AverageEffectBound(HypergeometricBound()),
        BoundSearch(SpilloverBound(), {"estimator": [SpilloverBound()], "d_max": np.arange(2)}),
    ],
)
def test_the_dict_is_strict_json(estimator):
    summary = estimator.fit(X, Y, graph=np.arange(40)[:, None]).summary()
    facts = summary.to_dict()
    assert json.loads(json.dumps(facts, allow_nan=False)) == facts
    assert (facts["lower_bound"], facts["claim"]) == (estimator.lower_bound_, summary.claim)
    assert max(map(len, str(summary).splitlines())) <= 88


@pytest.mark.parametrize(
    ("changes", "claim"),
    [
        ({}, "the treatment caused at least 1,200 more outcomes than it prevented."),
        ({"effect": "decrease", "lower_bound": 1}, "least 1 more outcome than it caused."),
        (
            {"counterfactual": "treatment"},
            "add at least 1,200 more outcomes than it would prevent.",
        ),
        ({"effect": "decrease", "lower_bound": -4}, "raised the number of outcomes by at most 4."),
        (
            {"lower_bound": -4, "estimand": "indirect", "n_reference": 25},
            "by at most 4, among the 25 untreated units.",
        ),
    ],
)
def test_a_net_claim(changes, claim):
    assert replace(SUMMARY, parameters={"max_harmed": 5}, **changes).claim.endswith(claim)


def test_whom_the_claim_covers():
    incomplete = replace(SUMMARY, n_missing=10, parameters={"missing": "unaffected"})
    assert incomplete.claim.endswith("outcomes, among the 4,990 units whose outcome is known.")
    assert "with 2,500 treated; 10 with no outcome" in text(incomplete)
    assert replace(incomplete, parameters={"missing": "worst"}).claim == SUMMARY.claim
    assert replace(
        incomplete, estimand="indirect", n_reference=2495, counterfactual="treatment"
    ).claim.endswith(
        "add at least 1,200 outcomes, among the 2,495 already treated units whose outcome is known."
    )


def test_dollar_signs_are_not_left_for_a_notebook_to_typeset():
    html = replace(SUMMARY, warnings=(r"strata $5, $10 and \(x\)",))._repr_html_()
    assert "$" not in html
    assert "\\" not in html
    assert html.count("&#36;") == 2


def test_the_aggregate_assumption_says_what_it_needs_of_missing_units():
    X, Y = [1] * 20 + [0] * 20, [1] * 18 + [None] * 3 + [0] * 19
    worst, unaffected = (
        " ".join(
            str(HypergeometricBound(assumption="aggregate", missing=m).fit(X, Y).summary()).split()
        )
        for m in ("worst", "unaffected")
    )
    assert "total of the untreated units that have an outcome" in unaffected
    assert "plus the missing outcomes" in worst
    assert "credited with no effect" not in worst
    assert "plus the missing outcomes" not in unaffected


@pytest.mark.parametrize(
    ("effect", "counterfactual", "total", "words"),
    [
        ("increase", "control", 9, "at least 122.2% above that with nobody treated"),
        ("decrease", "control", 31, "at least 35.4% of the outcomes with nobody treated were prev"),
        ("increase", "treatment", 31, "at least 35.4% below that with everybody treated"),
        ("decrease", "treatment", 9, "at least 122.2% above that with everybody treated"),
    ],
)
def test_the_relative_bound_in_each_direction(effect, counterfactual, total, words):
    outcomes = Y if effect == "increase" else ~Y
    bound = HypergeometricBound(effect=effect, counterfactual=counterfactual).fit(X, outcomes)
    assert (bound.lower_bound_, bound.relative_bound_) == (11, 11 / total)
    assert words in text(bound.summary())
    assert bound.summary().per_treated == 11 / 20
    assert "of the observed total" not in text(bound.summary())


def test_where_there_is_no_relative_bound():
    missing = np.where(np.arange(40) == 25, np.nan, Y)
    for estimator, outcomes in [
        (AverageEffectBound(HypergeometricBound()), Y),
        (IndirectEffectBound(HypergeometricBound()), Y),
        (HypergeometricBound(), np.zeros(40)),
        # The counterfactual total lacks the missing outcomes, so the ratio would be too large.
        (HypergeometricBound(assumption="aggregate", missing="worst"), missing),
    ]:
        assert np.isnan(estimator.fit(X, outcomes).relative_bound_)
        assert estimator.summary().to_dict()["relative_bound"] is None


@pytest.mark.parametrize(("policy", "n_treated"), [("worst", 20), ("unaffected", 19)])
def test_proportions_with_missing_outcomes(policy, n_treated):
    bound = HypergeometricBound(missing=policy).fit(X, np.where(np.arange(40) == 1, np.nan, Y))
    assert "treated, among the units with an outcome" in text(bound.summary())
    assert bound.summary().per_treated == bound.lower_bound_ / n_treated


def test_printed_totals_are_rounded():
    assert "Observed total 0.3 " in text(replace(SUMMARY, observed_total=0.1 + 0.2 + 1e-9))


def test_it_says_when_outcomes_are_taken_to_be_zero_or_one():
    for bound in (MartingaleBound(), HypergeometricBound(), AutoBound()):
        assert "taken to be 0/1" in text(bound.fit(X, Y * 1.0, max_outcome=1).summary())
        assert "MartingaleBound(clip=1)" in text(bound.summary())
    assert "taken to be 0/1" not in text(MartingaleBound(clip=1).fit(X, Y * 1.0).summary())


@pytest.mark.parametrize("name", ["covariates", "graph"])
def test_it_says_what_the_bound_ignored(name):
    data = {name: np.arange(40)[:, None] % 7}
    for bound in (HypergeometricBound(), BoundSearch(HypergeometricBound(), {})):
        assert f"does not use the {name}" in text(bound.fit(X, Y, **data).summary())
        assert "does not use" not in text(bound.fit(X, Y).summary())


def test_zero_one_outcomes_held_as_floats_are_counted_in_whole_numbers():
    bound = AutoBound().fit(X, Y * 1.0, probabilities=0.5)
    assert "of the 20 observed outcomes" in bound.summary().claim
    assert type(bound.counterfactual_bound_) is int


def test_the_advice_on_shares_lifts_the_assumption():
    summary = AutoBound(clip=1).fit(X, Y).summary()
    (advice,) = (text for text in summary.assumptions if "0/1" in text)
    for bound in (AutoBound(clip=1, exact=True), MartingaleBound(clip=1)):
        assert repr(bound) in advice
        assert not bound.fit(X, Y).summary().binary
