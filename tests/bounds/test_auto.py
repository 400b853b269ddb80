import json
import threading
import time
import warnings

import numpy as np
import pytest
from sklearn.base import clone

import monotone_sk
from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    Design,
    HypergeometricBound,
    IndirectEffectBound,
    LikelihoodBound,
    MartingaleBound,
    Network,
    PermutationBound,
)
from tests import oracles
from tests.datasets import read

N = 400
UNIT = np.arange(N)
STREET = UNIT[:, None]
_rng = np.random.default_rng(0)
X = np.concatenate([_rng.permutation(100) < 20 for _ in range(4)])
THETA = _rng.random(N) < 0.1
Y = THETA | (np.convolve(X, [1, 1, 1], "same") > 0)
AMOUNTS = _rng.exponential(1, N) + 3 * Y
BEFORE = (THETA + _rng.normal(0, 0.3, N))[:, None]
PAIRED = np.repeat(X[::2], 2)


@pytest.mark.parametrize(
    ("parameters", "data", "direct"),
    [
        ({}, {}, HypergeometricBound),
        ({}, {"strata": UNIT // 100, "max_outcome": 1}, HypergeometricBound),
        ({"d_max": 0}, {"graph": STREET}, HypergeometricBound),
        ({"max_harmed": 2, "exact": True}, {}, HypergeometricBound),
        ({"assumption": "untreated"}, {}, HypergeometricBound),
        ({"assumption": "untreated", "exact": True}, {"covariates": BEFORE}, HypergeometricBound),
        ({"assumption": "untreated"}, {"covariates": BEFORE}, LikelihoodBound),
        ({"assumption": "untreated"}, {"Y": AMOUNTS}, LikelihoodBound),
        ({"assumption": "untreated", "max_harmed": 2}, {}, LikelihoodBound),
        ({"assumption": "untreated", "max_harmed": 2, "exact": True}, {}, MartingaleBound),
        ({"max_harmed": 2}, {}, LikelihoodBound),
        ({"max_harmed": 2}, {"Y": AMOUNTS, "max_outcome": 15}, LikelihoodBound),
        ({"exact": True}, {"covariates": BEFORE}, HypergeometricBound),
        ({}, {"strata": UNIT // 150}, PermutationBound),
        ({}, {"strata": UNIT // 100, "subgroup": UNIT % 3 > 0}, PermutationBound),
        ({}, {"covariates": BEFORE}, PermutationBound),
        ({}, {"probabilities": 0.2}, PermutationBound),
        ({}, {"X": PAIRED, "clusters": UNIT // 2}, PermutationBound),
        ({}, {"Y": AMOUNTS}, PermutationBound),
        ({}, {"max_outcome": 2}, PermutationBound),
        ({"exact": True}, {"probabilities": 0.2}, MartingaleBound),
        ({"exact": True, "clip": 4}, {"Y": AMOUNTS}, MartingaleBound),
        ({"max_harmed": 2, "exact": True}, {"strata": UNIT // 150}, MartingaleBound),
    ],
)
def test_with_no_graph_it_is_the_direct_test(parameters, data, direct):
    data = {"X": X, "Y": Y, **data}
    bound = AutoBound(**parameters).fit(**data)
    (test,) = bound.estimators_
    assert (type(test), test.alpha, getattr(test, "d_max", 0)) == (direct, 0.05, 0)
    assert bound.lower_bound_ == clone(test).fit(**data).lower_bound_
    proved = direct in (HypergeometricBound, MartingaleBound)
    assert bound.guarantee_ == ("exact" if proved else "approximate")


@pytest.mark.parametrize(
    ("parameters", "data"),
    [
        ({}, {}),
        ({"clip": 4, "n_jobs": 2}, {"Y": AMOUNTS, "covariates": BEFORE}),
        ({"effect": "decrease", "missing": "worst"}, {"Y": np.where(UNIT % 50, ~Y, np.nan)}),
        ({"missing": "unaffected"}, {"Y": np.where(UNIT % 50, Y, np.nan), "subgroup": UNIT > 99}),
        ({"assumption": "untreated", "missing": "monotone"}, {"Y": np.where(UNIT % 50, Y, np.nan)}),
        ({"max_harmed": 3, "random_state": np.random.default_rng(1)}, {}),
    ],
)
def test_with_a_graph_it_is_the_best_of_four_that_can_be_refitted(parameters, data):
    data = {"X": X, "Y": Y, "graph": STREET, **data}
    bound = AutoBound(**parameters).fit(**data)
    assert [test.alpha for test in bound.estimators_] == pytest.approx([0.025, *[0.05 / 6] * 3])
    assert [test.boldness for test in bound.estimators_[1:]] == pytest.approx(
        [0.5, (0.5 * 22 * 0.04**0.4) ** 0.5, "auto"]
    )
    alone = [clone(test).fit(**data).lower_bound_ for test in bound.estimators_]
    assert alone == [test["lower_bound"] for test in bound.summary().tests]
    assert bound.lower_bound_ == bound.best_estimator_.lower_bound_ == max(alone) > alone[0]
    assert bound.score(data["X"], data["Y"]) == max(alone)
    assert "does not use" not in str(bound.summary())


def test_the_summary_lists_the_tests_and_says_whether_the_graph_helped():
    summary = AutoBound().fit(X, Y, STREET).summary()
    assert "The graph helped" in str(summary)
    assert summary.graph.startswith("400 units")
    assert f"HypergeometricBound at alpha=0.025: {summary.tests[0]['lower_bound']}" in str(summary)
    assert json.loads(json.dumps(summary.to_dict()))["version"] == monotone_sk.__version__
    assert "The graph did not help" in str(AutoBound().fit(X, THETA | X, STREET).summary())


def test_data_are_read_once_and_neighbourhoods_found_once(monkeypatch):
    searches, search = [], Network.neighbourhoods
    monkeypatch.setattr(
        Network, "neighbourhoods", lambda *a, **k: searches.append(1) or search(*a, **k)
    )
    AutoBound().fit(X, Y, STREET)
    assert len(searches) == 1


def test_no_thread_outlives_an_interrupt(monkeypatch):
    started, finished, solve = threading.Event(), [], HypergeometricBound._solve

    def slow(*arguments):
        started.set()
        time.sleep(0.1)
        finished.append(True)
        return solve(*arguments)

    def interrupt(*arguments):
        started.wait()
        raise KeyboardInterrupt

    monkeypatch.setattr(HypergeometricBound, "_solve", slow)
    monkeypatch.setattr(AutoBound, "_martingales", interrupt)
    with pytest.raises(KeyboardInterrupt):
        AutoBound(n_jobs=2).fit(X, Y, STREET)
    assert finished


def test_each_warning_comes_once():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bound = AutoBound(d_max=0.1).fit(X, Y, STREET, strata=np.minimum(UNIT, 1))
    assert [str(each.message) for each in caught] == bound.warnings_
    assert len(bound.warnings_) == 2
    assert "reaches no neighbour" in "".join(bound.warnings_)
    assert "one arm only" in "".join(bound.warnings_)


def test_what_cannot_be_used_is_named():
    with pytest.warns(BoundWarning, match="graph is not used.*clip="):
        assert len(AutoBound().fit(X, AMOUNTS, STREET).estimators_) == 1
    with pytest.warns(BoundWarning, match="covariates are not used: exact=True"):
        AutoBound(exact=True).fit(X, Y, covariates=BEFORE)
    with pytest.raises(ValueError, match=r"there is none.*clip="):
        AutoBound(exact=True).fit(X, AMOUNTS)
    with pytest.raises(ValueError, match="needs 0/1 outcomes or a cap"):
        AutoBound(max_harmed=1).fit(X, AMOUNTS)
    with pytest.raises(ValueError, match=r"there is none.*needs 0/1 outcomes"):
        AutoBound(max_harmed=1, exact=True).fit(X, AMOUNTS, max_outcome=99)
    with pytest.warns(BoundWarning, match="graph is not used.*needs 0/1 outcomes"):
        AutoBound(max_harmed=1).fit(X, AMOUNTS, STREET, max_outcome=99)


def test_a_constrained_design_has_the_permutation_test_alone():
    design = Design(40, n_treated=20, balance=BEFORE[:40])
    treated = design.draw(random_state=0)
    data = {"X": treated, "Y": THETA[:40] | treated, "graph": STREET[:40], "design": design}
    with pytest.warns(BoundWarning, match="graph is not used"):
        bound = AutoBound().fit(**data)
    assert bound.lower_bound_ == PermutationBound().fit(**data).lower_bound_ > 0
    assert IndirectEffectBound(AutoBound()).fit(**data).lower_bound_ == 0
    with pytest.raises(ValueError, match="constrained design"):
        AutoBound(exact=True).fit(**data)
    (test,) = AutoBound(max_harmed=1).fit(**data).estimators_
    assert isinstance(test, LikelihoodBound)


def test_the_indirect_effect_wraps_each_graph_test_at_a_third():
    bound = IndirectEffectBound(AutoBound()).fit(X, Y, STREET)
    each = [
        IndirectEffectBound(clone(test).set_params(alpha=0.05 / 3)).fit(X, Y, STREET).lower_bound_
        for test in bound.estimator_.estimators_
    ]
    assert len(each) == 3
    assert 0 < bound.lower_bound_ == max(each) <= (Y & ~THETA & ~X).sum()
    with pytest.warns(BoundWarning, match="No test could use the graph"):
        assert IndirectEffectBound(AutoBound()).fit(X, AMOUNTS, STREET).lower_bound_ == 0


def test_in_an_average_and_a_search():
    halves = [
        AutoBound(alpha=0.025, counterfactual=world).fit(X, Y, STREET).lower_bound_
        for world in ("control", "treatment")
    ]
    assert AverageEffectBound(AutoBound()).fit(X, Y, STREET).lower_bound_ == sum(halves) / N
    search = BoundSearch(AutoBound(), {"d_max": [0, 1]}).fit(X, Y, STREET)
    assert search.lower_bound_ == halves[0]


def test_it_covers_the_truth_over_every_assignment():
    ring, theta = np.roll(np.eye(8), 1, axis=1), np.arange(8) < 4
    wrong = [
        AutoBound(alpha=0.49).fit(x, y, Network.from_adjacency(ring)).lower_bound_ > y.sum() - 4
        for x in oracles.assignments(np.arange(8) < 2)
        for y in [theta | (ring @ x > 0) & (np.arange(8) == 7)]
    ]
    assert 0 < np.mean(wrong) <= 0.49


def test_the_graph_costs_rsby_india_little():
    homes = read("rsby_india/households")
    villages = Network.from_groups(homes["village"])
    bound = AutoBound().fit(homes["treated"], homes["enrolled"], villages, strata=homes["village"])
    assert bound.lower_bound_ >= 2570


def test_it_states_what_any_of_its_tests_assumes():
    bound = AutoBound(clip=1).fit(X, Y * 1.0, STREET)
    assert not bound.best_estimator_.summary().binary
    assert "taken to be 0/1" in str(bound.summary())


def test_the_summary_says_when_clip_had_no_part():
    def says(graph=None, **parameters):
        return "No outcome was clipped" in repr(AutoBound(**parameters).fit(X, Y, graph).summary())

    assert says(clip=1)
    assert not any([says(), says(clip=1, exact=True), says(STREET, clip=1)])


def test_missing_amounts_need_no_cap_as_the_refusal_advises():
    amounts = np.where(UNIT == 0, np.nan, AMOUNTS)
    with pytest.raises(ValueError, match=r"clip= on AutoBound, with exact=True"):
        AutoBound(missing="worst", clip=4).fit(X, amounts)
    assert AutoBound(missing="worst", clip=4, exact=True).fit(X, amounts).lower_bound_ > 0


def test_an_absurd_number_of_workers_is_refused_by_name():
    with pytest.raises(ValueError, match="n_jobs must be"):
        AutoBound(n_jobs=10**400).fit(X, Y)


def test_wrappers_list_the_tests_and_say_what_they_bound():
    average = AverageEffectBound(AutoBound()).fit(X, Y, STREET).summary()
    assert sum(test["alpha"] for test in average.tests) == pytest.approx(0.05)
    assert sum("against everybody" in test["estimator"] for test in average.tests) == 4
    assert [("against nobody" in text) for text in average.remarks] == [True, False]
    indirect = IndirectEffectBound(AutoBound()).fit(X, Y, STREET).summary()
    assert [test["estimator"].endswith("on the total") for test in indirect.tests] == [True] * 3
