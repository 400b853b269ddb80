import pickle
from itertools import product

import numpy as np
import pytest

from monotone_sk import HypergeometricBound
from tests import cases, oracles
from tests.oracles import missing_outcomes


@pytest.mark.parametrize(("L", "n"), [(4, 4), (2, 6), (6, 2)])
def test_equals_enumeration_on_every_small_table(L, n):
    X = np.repeat([1, 0], [L, n])
    for t, c, harmed in product(range(L + 1), range(n + 1), (1, 2, 5, 20)):
        Y = np.r_[np.arange(L) < t, np.arange(n) < c].astype(float)
        bound = HypergeometricBound(alpha=0.3, max_harmed=harmed)
        bound.fit_counts(n_treated=L, treated_events=t, n_control=n, control_events=c)
        assert bound.lower_bound_ == missing_outcomes.least_net_effect(X, Y, 0.3, max_harmed=harmed)


@pytest.mark.parametrize("missing", ["raise", "worst", "unaffected"])
@pytest.mark.parametrize("kind", [None, "strata", "pairs"])
def test_rows_against_enumeration_in_every_direction(kind, missing):
    rng = np.random.default_rng(0)
    results = []
    for _ in range(20):
        x, design = cases.randomization(rng, 12, kind)
        if kind == "pairs":
            x, design = np.arange(12) % 2, {"strata": np.arange(12) // 2}
        y = 1.0 * (rng.random(12) < np.where(x, 0.9, rng.choice([0, 0.1, 0.8])))
        y[rng.integers(12)] += 0 if missing == "raise" else np.nan
        kept = ~np.isnan(y) | (missing == "worst")
        if x[kept].sum() == 0:
            continue
        direction, harmed = oracles.DIRECTIONS[rng.integers(4)], rng.choice([1, 1, 1, 2, 12])
        bound = HypergeometricBound(alpha=0.4, max_harmed=harmed, missing=missing, **direction)
        bound.fit(*oracles.as_first_question(x, y, **direction), **design)
        strata = design["strata"][kept] if design else None
        exact = missing_outcomes.least_net_effect(x[kept], y[kept], 0.4, strata, harmed)
        results.append((bound.lower_bound_, exact, harmed))
    found, exact, harmed = np.transpose(results)
    assert np.all((-harmed <= found) & (found <= exact))
    assert np.mean(found == exact) >= (1 if kind is None else 0.3)
    assert np.any(exact > -harmed)
    assert found.min() < 0


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_rows_and_counts_agree(direction):
    t, c = (200, 120) if direction["effect"] == "increase" else (120, 200)
    X, Y = np.repeat([1, 0], [500, 400]), np.r_[np.arange(500) < t, np.arange(400) < c]
    bound = HypergeometricBound(max_harmed=4, **direction)
    by_rows = bound.fit(X, Y).lower_bound_
    bound.fit_counts(n_treated=500, treated_events=t, n_control=400, control_events=c)
    assert bound.lower_bound_ == by_rows < HypergeometricBound(**direction).fit(X, Y).lower_bound_


@pytest.mark.parametrize("n_strata", [1, 4, 200])
def test_holds_where_spillover_harms_the_untreated_and_the_plain_bound_fails(n_strata):
    rng = np.random.default_rng(1)
    theta, strata, wrong = rng.random(400) < 0.5, np.arange(400) * n_strata // 400, []
    for _ in range(16):
        order = rng.permuted(np.arange(400).reshape(n_strata, -1), axis=1).ravel()
        X, Y = order % 2 == 0, theta.copy()
        Y[np.flatnonzero(~X & theta)[:20]] = False
        Y[np.flatnonzero(X & ~theta)[:40]] = True
        fits = (HypergeometricBound(max_harmed=v).fit(X, Y, strata=strata) for v in (0, 20))
        wrong.append([fit.lower_bound_ > 40 - 20 for fit in fits])
    plain, allowing = np.mean(wrong, axis=0)
    assert plain > 0.8
    assert allowing <= 0.125


def test_a_negative_bound_is_told_as_a_limit_on_the_loss():
    bound = HypergeometricBound(max_harmed=7).fit([0, 1] * 50, [0, 0, 1, 1] * 25)
    assert (bound.lower_bound_, bound.counterfactual_bound_) == (-7, 57)
    assert "lowered the number of outcomes by at most 7" in bound.summary().claim
    assert "at most 7 units" in bound.summary().assumptions[1]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"max_harmed": 1, "assumption": "aggregate"}, "already lets any number"),
        *(({"max_harmed": value}, "must be an integer") for value in (-1, 0.05, True, None)),
    ],
)
def test_refusals(parameters, message):
    with pytest.raises(ValueError, match=message):
        HypergeometricBound(**parameters).fit([0, 1], [0, 1])


def test_a_pickle_from_before_the_parameter_refits():
    old = HypergeometricBound()
    del old.max_harmed
    opened = pickle.loads(pickle.dumps(old))
    assert opened.fit([0, 1] * 3, [0, 1] * 3).lower_bound_ == 1
    assert opened.get_params()["max_harmed"] == 0
