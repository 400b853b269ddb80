"""The balance test, and its use on probabilities."""

from dataclasses import replace
from functools import reduce
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import binom, ttest_ind

from monotone_sk import BoundWarning, MartingaleBound, ValidityWarning
from monotone_sk.design import Assignment
from monotone_sk.design.constraints import Allocations
from monotone_sk.diagnostics import diagnose
from monotone_sk.diagnostics.balance import attrition_warnings, imbalance
from monotone_sk.inputs.experiment import read_experiment


def signs_of(design, table, level):
    return next(imbalance(design, [table], level))


def every_assignment(n, n_treated):
    return np.array([np.isin(range(n), arm) for arm in combinations(range(n), n_treated)])


def test_false_alarms_are_within_the_level_over_every_assignment():
    columns = np.c_[np.arange(12.0), np.arange(12) < 4, np.exp(np.arange(12) / 2)]
    signs = [signs_of(Assignment.complete(X), columns, 0.1) for X in every_assignment(12, 4)]
    assert np.all(np.abs(signs).mean(axis=0) <= 0.11)  # with the error of 1,000 redraws
    assert np.array_equal(signs[0], [-1, 1, -1])


def test_a_list_of_allocations_is_its_own_reference():
    """These tie units together, so that every allocation is extreme for complete randomization."""
    rows, column = every_assignment(8, 4).repeat(50, axis=1), np.arange(400.0)[:, None]
    designs = [Assignment.complete(X) for X in rows]
    assert np.mean([signs_of(design, column, 0.05)[0] != 0 for design in designs]) > 0.5
    listed = [replace(design, constraint=Allocations(rows)) for design in designs]
    assert sum(signs_of(design, column, 0.05)[0] != 0 for design in listed) == 2


CHANCES = {
    "0.4 and 0.6": np.resize([0.4, 0.6], 1500),
    "a range": np.linspace(0.3, 0.7, 1500),
    "three": np.resize([0.3, 0.5, 0.7], 600),
    "one": np.full(100, 0.45),
    "rare": np.geomspace(1e-4, 0.2, 600),
}


def warned(X, chance):
    return diagnose(read_experiment(X, X, probabilities=chance))


@pytest.mark.parametrize("chance", CHANCES.values(), ids=CHANCES)
def test_the_chance_of_the_arm_received_is_named(chance):
    for X in np.random.default_rng(0).random((10, len(chance))) < chance:
        assert not warned(X, chance)
        assert "chance of the arm received" in str(*warned(X, np.where(X, chance, 1 - chance)))


def test_following_that_advice_removes_the_false_effect():
    rng, chance = np.random.default_rng(1), CHANCES["0.4 and 0.6"]
    X, Y = rng.random(1500) < chance, chance > 0.5
    received = np.where(X, chance, 1 - chance)
    with pytest.warns(BoundWarning, match=r"numpy.where\(X, p, 1 - p\)"):
        assert MartingaleBound().fit(X, Y, probabilities=received).lower_bound_ > 0
    bound = MartingaleBound().fit(X, Y, probabilities=np.where(X, received, 1 - received))
    assert (bound.lower_bound_, bound.warnings_) == (0, [])


def test_chances_that_are_right_in_total_and_in_slope():
    stated = np.resize([0.3, 0.5, 0.7], 3000)
    X = np.random.default_rng(2).random(3000) < np.resize([0.38, 0.34, 0.78], 3000)
    assert "do not fit X" in str(*warned(X, stated))


@pytest.mark.parametrize(("n", "chance"), [(4000, 0.5), (100_000, 0.5), (30, 0.5), (5000, 0.002)])
def test_the_sample_ratio_warns_exactly_where_the_binomial_tail_ends(n, chance):
    low, high = int(binom.ppf(5e-4, n, chance)), int(binom.isf(5e-4, n, chance))
    for n_treated in low - 1, low, high, high + 1:
        X = np.arange(n) < n_treated
        assert ("ratio mismatch" in str(warned(X, chance))) == (not low <= n_treated <= high)


@pytest.mark.parametrize("size", [1, 5])
def test_the_sample_ratio_counts_clusters_and_allows_for_unequal_chances(size):
    chance, cluster = np.resize([0.03, 0.2, 0.95], 301), np.arange(301).repeat(size)
    tails = np.cumsum(reduce(np.convolve, np.c_[1 - chance, chance]))
    low, high = np.searchsorted(tails, [5e-4, 1 - 5e-4])
    for n_treated in low - 1, low, high, high + 1:
        X = cluster < n_treated
        found = diagnose(read_experiment(X, X, probabilities=chance[cluster], clusters=cluster))
        assert ("ratio mismatch" in str(found)) == (not low <= n_treated <= high)


@pytest.mark.parametrize(("n_clusters", "gap"), [(24, 0.25), (400, 0.055), (8000, 0.012)])
def test_attrition_has_the_power_of_a_t_test_by_cluster(n_clusters, gap):
    rng, cluster = np.random.default_rng(0), np.arange(n_clusters).repeat(6)
    X, ours, theirs = cluster % 2 == 0, [], []
    for _ in range(40):
        lost = rng.random(len(X)) < rng.beta(2, 8, n_clusters)[cluster] + gap * X
        Y = np.where(lost, np.nan, 1)
        ours += attrition_warnings(read_experiment(X, Y, clusters=cluster, missing="unaffected"))
        counts = np.bincount(cluster, lost)
        theirs.append(ttest_ind(counts[::2], counts[1::2]).pvalue < 0.01)
    assert 8 < sum(theirs) < 32
    assert len(ours) == pytest.approx(sum(theirs), rel=0.2)  # Ties cost an exact test a few.
    assert isinstance(ours[0], ValidityWarning)
    assert 'AutoBound(assumption="untreated", missing="monotone")' in str(ours[0])
