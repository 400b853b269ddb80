from bisect import bisect_left
from functools import partial

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.special import comb
from scipy.stats import binom, hypergeom

from monotone_sk import BoundWarning, ExposureBound, Network, SpilloverBound, TooLargeError
from tests import cases, oracles


@pytest.mark.parametrize("kind", [None, *cases.DESIGNS])
@pytest.mark.parametrize("calibration", ["normal", "chebyshev"])
def test_never_exceeds_enumeration(kind, calibration):
    rng = np.random.default_rng(0)
    found, exact = [], []
    for _ in range(30):
        x, y, ties, hops, design = cases.network_experiment(rng, kind)
        direction = oracles.DIRECTIONS[rng.integers(4)]
        X, Y = oracles.as_first_question(x, y, **direction)
        alpha = 0.1 if calibration == "normal" else 0.45
        bound = ExposureBound(alpha=alpha, calibration=calibration, **direction)
        bound.fit(X, Y, graph=ties, **design)
        accepts = partial(
            oracles.exposure_accepts,
            X=x,
            reach=hops <= 1,
            alpha=alpha,
            calibration=calibration,
            **design,
        )
        found.append(bound.lower_bound_)
        exact.append(oracles.binary_bound(y, accepts))
        assert bound.n_unexposed_ == oracles.unexposed(x, hops <= 1).sum()
        if calibration == "normal":
            theta = oracles.as_first_question(X, bound.worst_case_, **direction)[1]
            assert accepts(theta[None])[0]
            assert y.sum() - theta.sum() == bound.lower_bound_ + bound.gap_
    assert np.all(np.array(found) <= exact)
    assert sum(found) > (0.8 if calibration == "normal" else 0) * sum(exact)


def test_exposure_follows_the_direction_of_ties():
    ties = np.zeros((6, 6))
    ties[0, [1, 2]] = ties[3, 0] = 1
    X = np.arange(6) == 0
    assert ExposureBound().fit(X, X, Network.from_adjacency(ties, directed=True)).n_unexposed_ == 3


def test_sees_spillover_that_saturates():
    rng = np.random.default_rng(1)
    ends = rng.integers(3000, size=(2, 12_000))
    ties = (coo_array((np.ones(12_000), tuple(ends)), shape=(3000, 3000)).tocsr() > 0).astype(int)
    X, theta = rng.permutation(3000) < 450, rng.random(3000) < 0.1
    Y = theta | (rng.random(3000) > 0.7**X * 0.8 ** ((ties + ties.T) @ X))
    exposure = ExposureBound().fit(X, Y, ties)
    spillover = SpilloverBound(sigma_K=2).fit(X, Y, ties)
    assert 1.7 * spillover.lower_bound_ < exposure.lower_bound_ <= Y.sum() - theta.sum()
    assert exposure.gap_ <= 1


@pytest.mark.parametrize("calibration", ["corrected", "normal", "chebyshev"])
def test_no_unexposed_unit_gives_a_weak_bound_and_says_so(calibration):
    X = np.arange(10) < 4
    with pytest.warns(BoundWarning, match="No unit is unexposed"):
        bound = ExposureBound(calibration=calibration).fit(X, X, graph=np.zeros((10, 1)))
    assert (bound.lower_bound_, bound.n_unexposed_) == (0, 0)


@pytest.mark.parametrize("value", [0, 1])
def test_constant_outcomes_give_zero(value):
    bound = ExposureBound().fit(np.arange(30) % 7 == 0, np.full(30, value), np.arange(30)[:, None])
    assert (bound.lower_bound_, bound.gap_) == (0, 0)


@pytest.mark.parametrize(
    ("calibration", "winners", "warns"),
    [("normal", 1, True), ("corrected", 1, False), ("corrected", 2, True), ("chebyshev", 2, False)],
)
def test_warns_when_neighbourhoods_fill_their_strata(calibration, winners, warns):
    unit = np.arange(400)
    bound = ExposureBound(calibration=calibration)
    bound.fit(unit % 10 < winners, unit % 3 > 0, Network.from_groups(unit // 5), strata=unit // 10)
    assert any("or more of a stratum" in text for text in bound.warnings_) == warns


def test_warns_when_neighbourhoods_straddle_small_strata():
    unit = np.arange(400)
    homes = Network.from_groups((unit + 2) // 4)
    bound = ExposureBound().fit(unit % 4 == 0, unit % 3 > 0, homes, strata=unit // 4)
    assert any("or more of a stratum" in text for text in bound.warnings_)


@pytest.mark.parametrize(("alpha", "n_events"), [(0.05, 52), (0.1, 32), (0.2, 16), (0.2, 32)])
@pytest.mark.parametrize("counterfactual", ["control", "treatment"])
def test_error_rate_with_rare_events_in_a_small_arm(alpha, n_events, counterfactual):
    """Only the number of events in the small arm matters, and it is hypergeometric."""
    unit = np.arange(2000)
    effect = "decrease" if counterfactual == "control" else "increase"
    bound = ExposureBound(alpha=alpha, effect=effect, counterfactual=counterfactual, d_max=0)
    rate = 0
    for hits in range(8):
        small = (unit < hits) | (unit >= 1900 + hits)
        bound.fit(small == (counterfactual == "control"), unit < n_events, unit[:, None])
        rate += (bound.lower_bound_ > 0) * hypergeom.pmf(hits, 2000, n_events, 100)
    assert rate <= alpha
    assert (rate > 0) == (hypergeom.pmf(0, 2000, n_events, 100) <= alpha)


def test_an_effect_on_singles_does_not_hide_a_few_households():
    """With θ = 1 in 30 households, none is unexposed in 39% of assignments. It proves nothing."""
    unit = np.arange(20_000)
    homes = Network.from_groups(np.where(unit < 150, unit // 5, unit))
    X, theta = unit % 2 == 0, unit < 150
    Y = theta | (unit % 4 == 0)
    assert ExposureBound(alpha=0.2).fit(X, Y, homes).counterfactual_bound_ >= theta.sum()


def test_error_rate_with_two_households_in_each_stratum():
    """The excess is set by how many winners fall in the households with θ = 1: a binomial."""
    unit = np.arange(2000)

    def is_positive(hits):
        X = unit % 10 == 5 * (unit // 10 < hits)
        bound = ExposureBound().fit(
            X, unit // 5 % 2, Network.from_groups(unit // 5), strata=unit // 10
        )
        return bound.lower_bound_ > 0

    first = bisect_left(range(201), True, key=is_positive)
    assert 0.025 < binom.sf(first - 1, 200, 0.5) <= 0.05


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.2])
def test_exposing_a_few_households_proves_nothing_that_chance_would_give(alpha):
    unit = np.arange(2000)
    X, homes = (unit % 5 == 0) | ((unit % 5 == 1) & (unit >= 1000)), Network.from_groups(unit // 5)
    for n_households in range(1, 20):
        bound = ExposureBound(alpha=alpha).fit(X, unit < 5 * n_households, homes)
        assert bound.lower_bound_ == 0 or (1 - 0.7**5) ** n_households <= alpha


@pytest.mark.parametrize(
    ("alpha", "n_homes", "n_treated"), [(0.05, 7, 155), (0.1, 5, 137), (0.2, 3, 120)]
)
def test_error_rate_where_whole_households_are_often_spared(alpha, n_homes, n_treated):
    """Only a few households of five have θ = 0, so the excess moves by five at a time."""
    unit = np.arange(2000)
    single = unit >= 5 * n_homes
    homes = Network.from_groups(np.where(single, unit, unit // 5))
    rate = 0
    for hit in range(n_homes + 1):
        # One treatment in each household that is hit gives the largest excess.
        X = ((unit % 5 == 0) & (unit < 5 * hit)) | (unit >= 2000 - n_treated + hit)
        # The chance that just so many are hit, by inclusion and exclusion.
        k = np.arange(hit + 1)
        missed = hypergeom.pmf(0, 2000, 5 * (n_homes - hit + k), n_treated)
        chance = comb(n_homes, hit) * np.sum((-1) ** k * comb(hit, k) * missed)
        rate += chance * (ExposureBound(alpha=alpha).fit(X, single, homes).lower_bound_ > 0)
    assert rate <= alpha


def test_a_hub_that_would_not_fit_is_refused():
    n = 100_000
    star = coo_array((np.ones(n - 1), (np.zeros(n - 1, dtype=int), np.arange(1, n))), shape=(n, n))
    X = np.arange(n) % 10 == 1
    with pytest.raises(TooLargeError, match=r"overlapping neighbourhoods.*hubs"):
        ExposureBound().fit(X, X, graph=star)
