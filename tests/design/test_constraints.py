"""Rerandomization against Morgan and Rubin's formula, and lists of allocations."""

from itertools import combinations

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2

from monotone_sk import BoundWarning, Design, TooLargeError
from monotone_sk.design import roster_of

from .test_design import PEOPLE, design_for, flipped, read

Z = np.random.default_rng(3).lognormal(size=(12, 2))


def allowed(design):
    """Each possible assignment of the units, with its probability."""
    mechanism = roster_of(design).mechanism
    rows, weights = mechanism.every_assignment(10**4)
    return {tuple(mechanism.to_units(x).tolist()): w for x, w in zip(rows, weights, strict=True)}


def test_balance_keeps_the_smallest_mahalanobis_distances():
    every = [np.isin(np.arange(12), chosen) for chosen in combinations(range(12), 4)]
    gaps = np.array([Z[x].mean(axis=0) - Z[~x].mean(axis=0) for x in every])
    distances = 4 * 8 / 12 * np.sum(gaps @ np.linalg.inv(np.cov(Z.T)) * gaps, axis=1)
    best = np.array(every)[np.argsort(distances)[:50]]
    design = Design(12, n_treated=4, balance=Z)
    assert set(allowed(design)) == set(map(tuple, best.tolist()))
    assert_allclose(design.probabilities_, best.mean(axis=0))
    assert read(best[-1], design=design).constraint.threshold == pytest.approx(
        np.sort(distances)[49]
    )
    with pytest.raises(ValueError, match="too far apart on balance"):
        read(every[np.argsort(distances)[50]], design=design)

    for same in (np.c_[Z, Z @ [1, 2], np.ones(12)], Z * [1e-200, 1e200], Z + 1e6, pl.DataFrame(Z)):
        assert allowed(Design(12, n_treated=4, balance=same)).keys() == allowed(design).keys()
    assert len(allowed(Design(12, n_treated=4, balance=Z, acceptance=1))) == 495


@pytest.mark.parametrize(
    "settings",
    [
        {"n_treated": {0: 2, 1: 3, 2: 0}, "strata": [0] * 5 + [1] * 6 + [2]},
        {"n_treated": 4, "clusters": [0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7, 8]},
        {"probabilities": np.r_[np.linspace(0.2, 0.7, 10), 0, 1]},
    ],
    ids=["strata", "clusters", "bernoulli"],
)
def test_the_distance_uses_the_covariance_of_the_unconstrained_design(settings):
    law = allowed(Design(12, **settings))
    X, weights = np.array(list(law)), np.array(list(law.values()))
    p = weights @ X
    random = (p > 1e-9) & (p < 1 - 1e-9)
    X_, p_ = X[:, random], p[random]
    gaps = (X_ / p_ - ~X_ / (1 - p_)) @ (Z - Z.mean(axis=0))[random]
    distances = np.sum(gaps @ np.linalg.inv(gaps.T * weights @ gaps) * gaps, axis=1)
    threshold = min(d for d in distances if weights[distances <= d].sum() >= 0.3 - 1e-12)
    kept = distances <= threshold + 1e-9
    share = weights[kept] / weights[kept].sum()
    design = Design(12, **settings, balance=Z, acceptance=0.3)
    for each in (design, Design.from_json(design.to_json())):
        expected = dict(zip(map(tuple, X[kept].tolist()), share, strict=True))
        assert allowed(each) == pytest.approx(expected)
        assert_allclose(each.probabilities_, share @ X[kept])


def test_categories_and_dates_are_balanced_and_ties_are_kept():
    kind = pd.Series(list("aaaabbbbcccc"))
    for column in (kind, kind.map(ord).astype("category"), pd.get_dummies(kind)):
        law = allowed(Design(12, n_treated=6, balance=column))
        assert len(law) == 6**3
        assert (np.reshape(list(law), (-1, 3, 4)).sum(axis=2) == 2).all()
    days = pd.Series(pd.Timestamp("2026-01-01") + pd.to_timedelta(np.arange(12) ** 2, "D"))
    expected = allowed(Design(12, n_treated=6, balance=np.arange(12) ** 2)).keys()
    for column in (days, days.dt.date, days.dt.tz_localize("UTC")):
        assert allowed(Design(12, n_treated=6, balance=column)).keys() == expected


def test_a_sampled_threshold_and_sampled_probabilities(monkeypatch):
    monkeypatch.setattr("monotone_sk.design.balancing._PILOT_CELLS", 4 * 10**6)
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(100, 3))
    rule = roster_of(Design(100, n_treated=50, balance=columns)).mechanism.constraint
    assert rule.threshold == pytest.approx(chi2.ppf(0.1, 3), rel=0.08)
    assert (rule.chance == 0.5).all()

    columns[0] = 12
    design = Design(100, n_treated=20, balance=columns)
    drawn = np.vstack(list(roster_of(design).mechanism.draws(rng, 10_000))).mean(axis=0)
    assert drawn[0] < 0.05
    assert_allclose(design.probabilities_, drawn, atol=0.03)
    assert design.probabilities_.sum() == pytest.approx(20)


@pytest.mark.parametrize("constraint", ["balance", "allocations"])
def test_a_constraint_follows_its_units_into_any_order(constraint):
    free = Design(PEOPLE.index, n_treated=3, clusters=PEOPLE.mixed)
    settings = {"n_treated": 3, "balance": PEOPLE.age}
    if constraint == "allocations":
        settings = {"allocations": [free.draw(seed).tolist() for seed in range(30)]}
    design = Design(PEOPLE.index, clusters=PEOPLE.mixed, **settings)
    X = design.draw(0).sample(frac=1, random_state=0)
    found = read(X, design=Design.from_json(design.to_json()))
    back = X.index.get_indexer(PEOPLE.index)
    rows = found.every_assignment(10**4)[0]
    assert {tuple(found.to_units(x)[back].tolist()) for x in rows} == set(allowed(design))
    assert_allclose(found.to_units(found.chance)[back], design.probabilities_)
    if constraint == "balance":
        assert_array_equal(found.balance[back, 0], PEOPLE.age)


def test_allocations_in_every_form():
    rows = np.array([[1, 0, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]])
    cluster, by_unit = [30, 10, 20, 30], rows[:, [2, 0, 1, 2]]
    frame = pd.DataFrame(rows, columns=[10, 20, 30])
    expected = {(0, 1, 0, 0): 0.5, (1, 0, 1, 1): 0.25, (1, 0, 0, 1): 0.25}
    named = pd.DataFrame(by_unit, columns=list("abcd")).iloc[:, ::-1]
    text = pl.DataFrame(rows, schema=["10", "20", "30"])
    for form in (by_unit, by_unit == 1, by_unit.tolist(), frame.iloc[:, ::-1], named, text):
        design = Design(list("abcd"), clusters=cluster, allocations=form)
        assert allowed(design) == allowed(Design.from_json(design.to_json())) == expected
    assert allowed(Design(list("abcd"), allocations=named)) == expected
    assert allowed(Design(4, clusters=list("abcd"), allocations=named)) == expected
    assert design.probabilities_.tolist() == [0.5, 0.5, 0.25, 0.5]
    assert read([1, 0, 1, 1], design=design).n_assigned.tolist() == [2]
    with pytest.raises(ValueError, match=r"none of the 4 allocations.* row 0, .* cluster 20\."):
        read([0, 1, 1, 0], design=design)


def test_a_balanced_design_still_names_the_stratum():
    design = design_for({"strata": "pair"}, balance=PEOPLE.age, acceptance=0.9)
    with pytest.raises(ValueError, match="in stratum 7,"):
        read(flipped(design.draw(0), PEOPLE.index[PEOPLE.pair == 7][:1]), design=design)


HALF = {"n_treated": 0.5}
TWO = [[1, 0] * 6, [0, 1] * 6]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({**HALF, "balance": Z, "acceptance": 1e-9}, "at least 0.001"),
        ({**HALF, "balance": Z, "acceptance": 10}, "at most 1"),
        ({**HALF, "balance": Z, "acceptance": 0.001}, "fewer than 2 of the 924"),
        ({**HALF, "balance": np.ones(12)}, "nothing to balance"),
        ({**HALF, "balance": np.arange(12) // 4 / 7, "strata": np.arange(12) // 4}, "nothing to"),
        ({**HALF, "balance": list("abcdefghijkl")}, "rules out no assignment"),
        ({**HALF, "balance": [np.nan, *range(11)]}, "1 missing value.* at position 0"),
        ({**HALF, "balance": [np.inf, *range(11)]}, "infinite at position 0"),
        ({**HALF, "balance": Z.T}, "balance has 2 rows"),
        ({**HALF, "balance": "age"}, "one row for each of the 12 units"),
        ({"allocations": TWO, "balance": Z}, "two different constraints"),
        ({"allocations": TWO[0]}, r"shape \(12,\)"),
        ({"allocations": np.transpose(TWO)}, "has 2 columns"),
        ({"allocations": np.multiply(TWO, 2)}, "must be 0/1"),
        ({"allocations": [*TWO, [1] * 12]}, "Row 2 .* one arm only"),
        ({"allocations": TWO, "clusters": np.arange(12) // 2}, "part of cluster 0"),
        ({"allocations": TWO, "strata": np.arange(12) // 3}, "different numbers in stratum 0"),
        ({"allocations": pd.DataFrame(TWO).iloc[:, 1:]}, "lacks 0"),
        ({"allocations": pd.DataFrame(TWO).assign(extra=1)}, "also has 'extra'"),
    ],
)
def test_bad_constraints(settings, message):
    with pytest.raises(ValueError, match=message):
        Design(12, **settings)


def test_constraints_that_are_too_costly_or_too_tight():
    ids = np.arange(200_000)
    with pytest.raises(TooLargeError, match="too slow"):
        Design(len(ids), **HALF, balance=ids, acceptance=0.001)
    with pytest.raises(TooLargeError, match="leave out ids"):
        Design(2000, **HALF, balance=[f"id{i}" for i in range(2000)])
    with pytest.warns(BoundWarning, match="keeps only 10 of 924"):
        Design(12, **HALF, balance=Z, acceptance=0.01)
