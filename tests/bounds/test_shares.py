import numpy as np
import pytest

from monotone_sk import AutoBound, HypergeometricBound, SpilloverBound


def experiment(n_treated, size):
    rng = np.random.default_rng(0)
    X = np.concatenate([rng.permutation(size) < n for n in n_treated])
    return X, rng.random(len(X)) < 0.2 + 0.4 * X, np.arange(len(X)) // size


def has_the_note(bound):
    return any("AutoBound weights" in note for note in bound.summary().notes)


@pytest.mark.parametrize("bound", [HypergeometricBound(), SpilloverBound(d_max=0)])
def test_very_unequal_shares_get_a_note_whose_advice_pays(bound):
    X, Y, strata = experiment([100, 400] * 5, 500)
    assert has_the_note(bound.fit(X, Y, strata=strata))
    assert bound.warnings_ == []
    assert AutoBound().fit(X, Y, strata=strata).lower_bound_ > 1.2 * bound.lower_bound_


@pytest.mark.parametrize("bound", [HypergeometricBound(), SpilloverBound(d_max=0)])
@pytest.mark.parametrize(("n_treated", "size"), [([45, 55] * 5, 100), ([1, 2] * 50, 3)])
def test_similar_or_rounded_shares_get_none(bound, n_treated, size):
    X, Y, strata = experiment(n_treated, size)
    assert not has_the_note(bound.fit(X, Y, strata=strata))
    assert not has_the_note(bound.fit(X, Y))
