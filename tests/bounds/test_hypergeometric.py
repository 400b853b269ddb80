import json
from decimal import Decimal
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
from scipy.stats import hypergeom

from monotone_sk import (
    AutoBound,
    HypergeometricBound,
)
from tests import datasets, oracles


def counts(L, t, n, c):
    return {"n_treated": L, "treated_events": t, "n_control": n, "control_events": c}


def rows(tables):
    """X, Y and strata for tables of (treated, their events, controls, theirs)."""
    cells = np.array([[t, L - t, c, n - c] for L, t, n, c in tables])
    cell = np.repeat(np.arange(cells.size), cells.ravel())
    return (cell % 4 < 2).astype(int), 1 - cell % 2, cell // 4


@pytest.mark.parametrize("assumption", ["unit", "aggregate"])
@pytest.mark.parametrize("alpha", ["0.05", "0.1", "0.3"])
def test_equals_exact_fractions_on_every_small_table(assumption, alpha):
    bound = HypergeometricBound(alpha=float(alpha), assumption=assumption)
    for L, n in product(range(1, 7), repeat=2):
        for t, c in product(range(L + 1), range(n + 1)):
            expected = oracles.hypergeometric_bound(
                [(L, t, n, c)], Fraction(alpha), assumption != "unit"
            )
            assert bound.fit_counts(**counts(L, t, n, c)).lower_bound_ == expected


def test_a_tail_of_exactly_alpha_is_rejected():
    assert HypergeometricBound().fit_counts(**counts(3, 3, 3, 0)).lower_bound_ == 1
    # One event, in the twentieth of a billion units that was treated.
    assert HypergeometricBound().fit_counts(**counts(5 * 10**7, 1, 95 * 10**7, 0)).lower_bound_ == 1


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_rows_and_counts_agree_in_every_direction(direction):
    table = (9, 8, 11, 2) if direction["effect"] == "increase" else (9, 1, 11, 10)
    X, Y, _ = rows([table])
    x, y = oracles.as_first_question(X, Y, **direction)
    expected = oracles.hypergeometric_bound([(x.sum(), x @ y, 20 - x.sum(), (1 - x) @ y)], 0.05)
    bound = HypergeometricBound(**direction).fit(X, Y)
    assert bound.lower_bound_ == expected > 0
    assert abs(bound.counterfactual_bound_ - Y.sum()) == expected
    assert bound.fit_counts(**counts(*table)).lower_bound_ == expected


@pytest.mark.parametrize("assumption", ["unit", "aggregate"])
def test_facebook_in_few_evaluations(assumption, monkeypatch):
    calls, cdf = [], hypergeom.cdf
    monkeypatch.setattr(hypergeom, "cdf", lambda *args: calls.append(1) or cdf(*args))
    bound = HypergeometricBound(assumption=assumption)
    assert (
        bound.fit_counts(**counts(60_055_176, 12_035_057, 611_044, 109_744)).lower_bound_
        == 1_200_228
    )
    assert 20 < len(calls) <= 27


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ((5, 6, 5, 0), "treated_events=6 is more than n_treated=5"),
        ((5, 1, 0, 0), "n_control=0"),
        ((5, 1.5, 5, 0), "integer"),
        ((5, 1, 5, -1), "control_events=-1"),
        ((10**12, 1, 5, 1), "at most"),
    ],
)
def test_bad_counts_are_refused_and_leave_no_result(table, message):
    bound = HypergeometricBound().fit_counts(**counts(3, 3, 3, 0))
    with pytest.raises(ValueError, match=message):
        bound.fit_counts(**counts(*table))
    assert not hasattr(bound, "lower_bound_")


@pytest.mark.parametrize("assumption", ["unit", "aggregate"])
def test_strata_never_exceed_enumeration(assumption):
    rng = np.random.default_rng(0)
    found, exact = [], []
    for _ in range(60):
        sizes = [
            rng.integers(2, 6, 2),
            rng.integers(1, 4, 2),
            [rng.integers(2), 1][:: rng.choice([1, -1])],
        ]
        tables = [(int(L), rng.binomial(L, 0.9), int(n), rng.binomial(n, 0.1)) for L, n in sizes]
        X, Y, strata = rows(tables)
        bound = HypergeometricBound(alpha=0.2, assumption=assumption).fit(X, Y, strata=strata)
        found.append(bound.lower_bound_)
        exact.append(oracles.hypergeometric_bound(tables, Fraction(1, 5), assumption != "unit"))
    assert np.all(np.array(found) <= exact)
    assert np.mean(exact) - np.mean(found) < 1.5
    assert max(found) > 0


@pytest.mark.parametrize("assumption", ["unit", "aggregate"])
def test_pairs_are_exact(assumption):
    kinds = [(1, 1, 1, 0), (1, 1, 1, 1), (1, 0, 1, 1), (1, 0, 1, 0)]
    for copies in [
        (5, 0, 0, 0),
        (4, 1, 0, 0),
        (3, 2, 0, 0),
        (4, 0, 1, 0),
        (3, 1, 0, 1),
        (1, 1, 1, 1),
    ]:
        tables = [kind for kind, n in zip(kinds, copies, strict=True) for _ in range(n)]
        X, Y, strata = rows(tables)
        for alpha in ("0.0625", "0.2", "0.4"):
            bound = HypergeometricBound(alpha=float(alpha), assumption=assumption)
            expected = oracles.hypergeometric_bound(tables, Fraction(alpha), assumption != "unit")
            assert bound.fit(X, Y, strata=strata).lower_bound_ == expected


@pytest.mark.parametrize("scale", [1, 6, 40])
def test_two_large_strata_against_exact_convolution(scale):
    tables = np.array([(60, 36, 20, 8), (30, 12, 70, 14)]) * scale
    (L1, t1, n1, c1), (L2, t2, n2, c2) = tables
    X, Y, strata = rows(tables)
    removed = HypergeometricBound().fit(X, Y, strata=strata).lower_bound_

    def best_p_value(d):
        first = np.unique(np.linspace(max(0, d - t2), min(d, t1), 12).astype(int))[:, None]
        j = np.arange(c1 + c2 + 1)
        one = hypergeom.pmf(j, L1 + n1, t1 + c1 - first, n1)
        two = hypergeom.pmf(j, L2 + n2, t2 + c2 - (d - first), n2).cumsum(axis=1)
        return (one * two[:, ::-1]).sum(axis=1).max()

    assert removed > 0
    assert best_p_value(removed - 1) <= 0.05
    assert best_p_value(removed) > (0.005 if scale == 1 else 0.025)


def test_predictive_strata_give_a_larger_bound():
    X, Y, strata = rows([(2000, 300, 2000, 200), (2000, 1900, 2000, 1800)])
    pooled, declared = (HypergeometricBound().fit(X, Y, strata=s) for s in (None, strata))
    assert declared.lower_bound_ > pooled.lower_bound_ + 20


def test_a_small_arm_in_a_huge_population():
    bound = HypergeometricBound().fit_counts(**counts(5 * 10**10, 25 * 10**9, 10, 0))
    assert bound.counterfactual_bound_ / 5e10 == pytest.approx(1 - 0.05**0.1)


@pytest.mark.parametrize("kind", [float, Decimal, Fraction, np.float32, np.uint16])
def test_counts_may_be_whole_numbers_of_any_type(kind):
    bound = HypergeometricBound().fit_counts(**counts(*map(kind, (500, 200, 500, 150))))
    assert (bound.lower_bound_, bound.n_units_, bound.n_missing_) == (25, 1000, 0)
    assert json.loads(json.dumps(bound.summary().to_dict()))["observed_total"] == 350


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_the_advice_on_clusters_leads_to_a_bound(direction):
    clusters = np.arange(400) // 4
    X = clusters % 2
    Y = X if direction["effect"] == "increase" else 1 - X
    with pytest.raises(ValueError, match=r"Use AutoBound\(\)"):
        HypergeometricBound(**direction).fit(X, Y, clusters=clusters)
    assert 140 < AutoBound(**direction).fit(X, Y, clusters=clusters).lower_bound_ <= 200


def test_the_advice_on_clusters_keeps_a_weak_assumption():
    clusters = np.arange(400) // 4
    X, pairs = clusters % 2, {"clusters": clusters, "strata": clusters // 2}
    with pytest.raises(ValueError, match=r'Use AutoBound\(assumption="untreated"\)'):
        HypergeometricBound(assumption="aggregate").fit(X, X, **pairs)
    assert 100 < AutoBound(assumption="untreated").fit(X, X, **pairs).lower_bound_ <= 200


def test_cai_insurance():
    units = datasets.read("cai_insurance/units")
    X, first = (units.intensive == 1) & (units.second_round == 0), units.second_round == 0
    assert HypergeometricBound().fit(X[first], units.takeup[first]).lower_bound_ == 128
    assert HypergeometricBound().fit(X, units.takeup).lower_bound_ == 51
