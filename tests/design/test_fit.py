"""`design=` in the bounds."""

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    Design,
    HypergeometricBound,
    MartingaleBound,
    Network,
    PermutationBound,
    TTestBound,
    WholeExperiment,
)

from ..datasets import read as read_data
from .test_constraints import Z, allowed
from .test_design import PEOPLE, arguments, design_for

VILLAGES = Network.from_groups(PEOPLE.village)


@pytest.mark.parametrize(
    "declared",
    [
        {"strata": "pair"},
        {"strata": "district", "clusters": "mixed"},
        {"probabilities": "chance", "clusters": "village"},
    ],
    ids=str,
)
def test_the_bound_is_the_same_number(declared):
    design = design_for(declared)
    people = PEOPLE.assign(X=design.draw(0)).sample(frac=1, random_state=0)
    Y = people.X | (people.age > 70)
    for bound in (MartingaleBound(), PermutationBound(n_resamples=199)):
        expected = bound.fit(people.X, Y, VILLAGES, **arguments(people, declared)).lower_bound_
        assert bound.fit(people.X, Y, VILLAGES, design=design).lower_bound_ == expected > 0


def test_a_search_passes_it_on_whole():
    design = design_for({"strata": "district"})
    X = design.draw(0)
    Y = X | (PEOPLE.age > 70)
    search = GridSearchCV(HypergeometricBound(), {"alpha": [0.05]}, cv=WholeExperiment())
    expected = HypergeometricBound().fit(X, Y, strata=PEOPLE.district).lower_bound_
    assert search.fit(X, Y, design=design).best_estimator_.lower_bound_ == expected


@pytest.mark.parametrize("bound", [HypergeometricBound(), MartingaleBound(), TTestBound()], ids=str)
def test_other_bounds_refuse_a_constraint(bound):
    design = Design(12, n_treated=6, balance=Z)
    with pytest.raises(ValueError, match="AutoBound"):
        bound.fit(design.draw(0), Z[:, 0] > 1, design=design)


@pytest.mark.filterwarnings("ignore::monotone_sk.BoundWarning")
@pytest.mark.parametrize("part", ["subgroup", "unaffected"])
def test_a_test_on_some_units_is_exact_under_a_constraint(part):
    design = Design(12, n_treated=5, balance=Z, acceptance=0.05)
    Y, inside = Z[:, 0] ** 2 + np.arange(12), np.arange(12) % 4 > 0
    bound = PermutationBound(missing="unaffected", alpha=0.01)
    data = {"subgroup": inside} if part == "subgroup" else {}
    Y = Y if data else np.where(inside, Y, np.nan)
    p = np.sort([bound.fit(X, Y, design=design, **data).p_value_ for X in allowed(design)])
    assert np.all(p >= np.arange(1, 41) / 40 - 1e-9)
    assert p[0] <= 0.1


def test_the_allocations_of_a_real_trial_are_read():
    allocations = read_data("awed_allocations/allocations")
    cases = read_data("awed_allocations/historical_cases").set_index("clust")[::-1]
    design = Design(cases.index, allocations=allocations)
    assert design.probabilities_.to_dict() == allocations.rename(columns=int).mean().to_dict()
    assert len(allowed(design)) == 488
