import gc
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from monotone_sk import HypergeometricBound, Network, SpilloverBound
from monotone_sk.bounds import BaseBound
from monotone_sk.bounds._base.finding import Finding
from monotone_sk.bounds._base.requirements import Requirements
from monotone_sk.exceptions import ApproximationWarning, BoundWarning

X = np.array([1, 0, 1, 0, 1, 0, 1, 1])
Y = np.array([1, 0, 1, 1, 1, 0, 0, 1])


class Two(BaseBound):
    """Always finds an effect of 2."""

    missing = "raise"

    def __init__(self, *, alpha=0.05, effect="increase", counterfactual="control", warning=None):
        self.alpha = alpha
        self.effect = effect
        self.counterfactual = counterfactual
        self.warning = warning

    def _requirements(self):
        return Requirements()

    def _solve(self, experiment, direction):
        warnings = [ApproximationWarning(self.warning)] if self.warning else []
        return Finding(np.int64(2), "exact", "a guess", {"own_": 7, "_hidden_": 8}, warnings)


class TwoForCounts(Two):
    def _requirements(self):
        return Requirements(outcomes="amounts", needs_ceiling=True)


@pytest.mark.parametrize(
    ("effect", "counterfactual", "total"),
    [
        ("increase", "control", 3),
        ("decrease", "control", 7),
        ("increase", "treatment", 7),
        ("decrease", "treatment", 3),
    ],
)
def test_shared_results(effect, counterfactual, total):
    bound = Two(effect=effect, counterfactual=counterfactual).fit(X, Y)
    assert (bound.lower_bound_, bound.counterfactual_bound_, bound.observed_total_) == (2, total, 5)
    assert (bound.n_units_, bound.n_treated_, bound.n_strata_, bound.n_clusters_) == (8, 5, 1, 8)
    assert (bound.guarantee_, bound.warnings_, bound.own_) == ("exact", [], 7)
    assert type(bound.lower_bound_) is int

    counts = TwoForCounts(effect=effect, counterfactual=counterfactual)
    assert type(counts.fit(X, Y, max_outcome=3).lower_bound_) is float
    if total > 5:
        with pytest.raises(ValueError, match="max_outcome is required"):
            counts.fit(X, Y)


@pytest.mark.parametrize(
    "bad", [{"alpha": 0.95}, {"alpha": np.nan}, {"effect": "up"}, {"counterfactual": None}]
)
def test_a_failed_fit_leaves_no_result(bad):
    bound = Two().fit(X, Y).set_params(**bad)
    with pytest.raises(ValueError, match=next(iter(bad))):
        bound.fit(X, Y)
    assert vars(bound).keys() == bound.get_params().keys()
    with pytest.raises(NotFittedError):
        bound.summary()
    with pytest.raises(NotFittedError):
        bound.score(X, Y)


def test_warnings_point_at_the_caller_and_are_kept():
    with pytest.warns(BoundWarning) as caught:
        bound = Two(warning="Hmm.").fit(X, Y, strata=list("aabbbbcc"), clusters=list("stuvwxyy"))
    assert [w.category for w in caught] == [ApproximationWarning, BoundWarning]
    assert {w.filename for w in caught} == {__file__}
    assert bound.warnings_ == [str(w.message) for w in caught]
    assert "1 of 3 strata has one arm only: 'c'" in bound.warnings_[1]
    assert (bound.n_strata_, bound.n_one_arm_strata_, bound.n_clusters_) == (3, 1, 7)
    assert bound.n_treated_ == 5


def test_a_warning_made_an_error_leaves_no_result():
    bound = Two(warning="Hmm.")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(ApproximationWarning):
            bound.fit(X, Y)
    assert not hasattr(bound, "lower_bound_")


def test_score_takes_the_same_data_in_any_form():
    assert Two().fit(X, Y).score(pd.Series(X, dtype=bool), Y.astype(np.float32)[:, None]) == 2
    with pytest.raises(ValueError, match="sample_weight"):
        Two().fit(X, Y).score(X, Y, sample_weight=np.ones(8))


@pytest.mark.parametrize("rows", [slice(4), slice(1), slice(None, None, -1)])
def test_score_refuses_other_rows(rows):
    with pytest.raises(ValueError, match="WholeExperiment"):
        Two().fit(X, Y).score(X[rows], Y[rows])


def test_score_notices_one_changed_outcome_among_many():
    treated = np.arange(100_000) % 2
    changed = treated.copy()
    changed[1] = 0
    with pytest.raises(ValueError, match="WholeExperiment"):
        Two().fit(treated, treated).score(treated, changed)


def test_score_after_fit_counts():
    bound = HypergeometricBound().fit_counts(
        n_treated=5, treated_events=4, n_control=3, control_events=1
    )
    assert bound.score(X, Y) == HypergeometricBound().fit(X, Y).lower_bound_
    with pytest.raises(ValueError, match="WholeExperiment"):
        bound.score(X, 1 - Y)


def test_no_reference_to_the_data_is_kept():
    network, treated = Network.from_coordinates(np.arange(8)), X.astype(bool)
    references = [weakref.ref(network), weakref.ref(treated)]
    bound = SpilloverBound().fit(treated, Y, graph=network)
    del network, treated
    gc.collect()
    assert [reference() for reference in references] == [None, None]
    assert bound.n_units_ == 8
