"""The samplers and the enumeration, against a filter over every 0/1 vector."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from monotone_sk.design import Assignment, AssignmentMechanism
from monotone_sk.design.constraints import Allocations, Balance


def stratified(stratum, counts):
    stratum = np.array(stratum)
    return AssignmentMechanism(
        sizes=np.bincount(stratum), n_assigned=np.array(counts), stratum=stratum
    )


COMPLETE = AssignmentMechanism(sizes=np.array([7]), n_assigned=np.array([5]))
LISTED = np.array([[1, 0, 0, 1, 0, 0, 0], [0, 1, 1, 1, 0, 0, 0], [1, 0, 0, 1, 0, 0, 0]], dtype=bool)
AGE = np.arange(7.0)[:, np.newaxis] ** 2
CHANCE = np.array([0.2, 1, 0.5, 0, 0.7, 0.4, 0.5])
STRATUM = np.array([2, 0, 1, 0, 2, 0, 3])
CASES = {
    "complete": (COMPLETE, lambda x: x.sum() == 5),
    "strata": (
        stratified(STRATUM, [2, 1, 1, 0]),
        lambda x: np.bincount(STRATUM, x).tolist() == [2, 1, 1, 0],
    ),
    "bernoulli": (replace(COMPLETE, probabilities=CHANCE), lambda x: abs(1 - x - CHANCE).prod()),
    "listed": (
        replace(COMPLETE, constraint=Allocations(LISTED)),
        lambda x: sum((x == LISTED).all(1)),
    ),
    "balanced": (
        replace(COMPLETE, constraint=Balance(AGE, AGE, np.array([65.0]), 99.0, 0.4, CHANCE)),
        lambda x: x.sum() == 5 and abs(x @ AGE[:, 0] - 65) < 10,
    ),
}


def law(weight):
    weights = {x: float(weight(np.array(x))) for x in product([False, True], repeat=7)}
    return {x: w / sum(weights.values()) for x, w in weights.items() if w}


def listed(mechanism):
    rows, weights = mechanism.every_assignment(128)
    return dict(zip(map(tuple, rows.tolist()), weights, strict=True))


@pytest.mark.parametrize("name", CASES)
def test_the_list_and_the_draws_follow_the_law(name):
    mechanism, expected = CASES[name][0], law(CASES[name][1])
    assert listed(mechanism) == pytest.approx(expected)
    assert len(mechanism.every_assignment(len(expected))[0]) == len(expected)
    assert mechanism.every_assignment(len(expected) - 1) is None

    rng = np.random.default_rng(0)
    rows, counts = np.unique(
        np.vstack(list(mechanism.draws(rng, 8000))), axis=0, return_counts=True
    )
    assert stats.chisquare(counts, [8000 * expected[tuple(x)] for x in rows.tolist()])[1] > 1e-3
    assert all(tuple(mechanism.draw(rng).tolist()) in expected for _ in range(20))


@pytest.mark.parametrize("name", CASES)
def test_swapping_the_arms_mirrors_the_law(name):
    mechanism, weight = CASES[name]
    rng = np.random.default_rng(0)
    swapped = Assignment(**vars(mechanism), assigned=mechanism.draw(rng)).swapped()
    expected = law(lambda x: weight(~x))
    assert listed(swapped) == pytest.approx(expected)
    assert swapped.chance == pytest.approx(1 - mechanism.chance)
    assert all(tuple(swapped.redrawn(rng).assigned.tolist()) in expected for _ in range(20))


def test_large_strata_get_their_counts_and_the_hypergeometric_law():
    rng = np.random.default_rng(1)
    sizes, counts = [300, 300, 400, 255, 256, 6], [150, 290, 3, 255, 0, 1]
    stratum = rng.permutation(np.repeat(np.arange(6), sizes))
    mechanism = stratified(stratum, counts)
    batches = list(mechanism.draws(rng, 4000))
    rows = np.vstack(batches)
    assert len(batches) > 1
    assert len(rows) == 4000
    assert mechanism.every_assignment(10**9) is None
    for s, (size, count) in enumerate(zip(sizes, counts, strict=True)):
        own = rows[:, stratum == s]
        assert (own.sum(axis=1) == count).all()
        if 0 < count < size:
            half, exact = own[:, : size // 2].sum(axis=1), stats.hypergeom(size, count, size // 2)
            assert half.mean() == pytest.approx(exact.mean(), abs=4 * exact.std() / 4000**0.5)
            assert half.var() == pytest.approx(exact.var(), rel=0.1)
            assert abs(own.mean(axis=0) - count / size).max() < 0.035


def test_a_constraint_is_never_dropped_with_some_units():
    design = Assignment(**vars(CASES["listed"][0]), assigned=LISTED[0])
    with pytest.raises(ValueError, match="cannot be cut down"):
        design.among(np.arange(5))
