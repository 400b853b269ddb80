"""The balance test, and its use on probabilities."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from monotone_sk import BoundWarning, MartingaleBound
from monotone_sk.design import Assignment
from monotone_sk.design.constraints import Allocations
from monotone_sk.diagnostics import diagnose
from monotone_sk.diagnostics.balance import imbalance
from monotone_sk.inputs.experiment import read_experiment


def signs_of(design, table, level):
    return next(imbalance(design, [table], level))


def every_assignment(n, n_treated):
    return np.array([np.isin(range(n), arm) for arm in combinations(range(n), n_treated)])


def test_false_alarms_are_within_the_level_over_every_assignment():
    columns = np.c_[np.arange(12.0), np.arange(12) < 4, np.exp(np.arange(12) / 2)]
    signs = [signs_of(Assignment.complete(X), columns, 0.1) for X in every_assignment(12, 4)]
    assert np.all(np.abs(signs).mean(axis=0) <= 0.1)
    assert np.array_equal(signs[0], [-1, 1, 0])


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
