from functools import partial

import numpy as np
import pytest

from monotone_sk import ExposureBound, HypergeometricBound, SpilloverBound
from tests import cases, oracles
from tests.oracles import missing_outcomes


def with_gaps(rng, Y, most=3):
    Y = Y.astype(float)
    Y[rng.choice(len(Y), rng.integers(1, most + 1), replace=False)] = np.nan
    return Y


def check_totals(bound, Y, direction):
    sign = -1 if oracles.theta_is_above(**direction) else 1
    assert (bound.n_missing_, bound.observed_total_) == (np.isnan(Y).sum(), np.nansum(Y))
    assert bound.counterfactual_bound_ == bound.observed_total_ - sign * bound.lower_bound_


@pytest.mark.parametrize("assumption", ["unit", "aggregate"])
@pytest.mark.parametrize("kind", [None, "strata"])
def test_hypergeometric_is_the_least_over_all_fills(assumption, kind):
    rng = np.random.default_rng(0)
    found = []
    for _ in range(20):
        x, design = cases.randomization(rng, 10, kind)
        y = with_gaps(rng, rng.random(10) < np.where(x, 0.95, 0.05), 2)
        direction = oracles.DIRECTIONS[rng.integers(4)]
        X, Y = oracles.as_first_question(x, y, **direction)
        bound = HypergeometricBound(alpha=0.3, assumption=assumption, missing="worst", **direction)
        least = min(bound.fit(X, fill, **design).lower_bound_ for fill in missing_outcomes.fills(Y))
        exact = missing_outcomes.least_net_effect(x, y, 0.3, assumption=assumption, **design)
        assert bound.fit(X, Y, **design).lower_bound_ == least <= exact
        assert kind or least == exact
        check_totals(bound, Y, direction)
        found.append(least)
    assert max(found) > 0


def against_enumeration(rng, make, calibration, kind, **parameters):
    """Fit one random problem, check what must always hold, and return it with the exact bound."""
    x, y, ties, hops, design = cases.network_experiment(rng, kind, (9, 13))
    y = with_gaps(rng, y)
    direction = oracles.DIRECTIONS[rng.integers(4)]
    X, Y = oracles.as_first_question(x, y, **direction)
    test = {"alpha": 0.3 if calibration in ("normal", "corrected") else 0.45}
    test["calibration"] = calibration
    bound = make(missing="worst", **test, **direction, **parameters).fit(X, Y, ties, **design)

    if make is SpilloverBound:
        K, most = oracles.kernel(np.minimum(hops, 99), 1, 1), np.nan_to_num(y, nan=1)
        accepts = partial(oracles.spillover_accepts, X=x, Y=most, K=K, **test, **design)
    else:
        accepts = partial(oracles.exposure_accepts, X=x, reach=hops <= 1, **test, **design)
    exact = missing_outcomes.least_observed_effect(y, accepts)
    theta, known = oracles.as_first_question(X, bound.worst_case_, **direction)[1], ~np.isnan(y)
    assert 0 <= bound.lower_bound_ <= exact
    assert np.all(theta[known] <= y[known])
    assert accepts(theta[None])[0]
    assert (y - theta)[known].sum() == bound.lower_bound_ + bound.gap_
    check_totals(bound, Y, direction)
    return bound.lower_bound_, exact


@pytest.mark.parametrize(
    ("make", "calibration", "kind"),
    [
        *((SpilloverBound, "corrected", kind) for kind in (None, *cases.DESIGNS)),
        (SpilloverBound, "bentkus", None),
        *((ExposureBound, "normal", kind) for kind in (None, "both")),
    ],
)
def test_min_cuts_never_exceed_enumeration_and_come_close(make, calibration, kind):
    rng = np.random.default_rng(1)
    repeats = range(40 if kind in ("clusters", "both") else 20)  # Clusters seldom prove anything.
    found, exact = np.array([against_enumeration(rng, make, calibration, kind) for _ in repeats]).T
    assert found.sum() >= 0.75 * exact.sum() > 0


def test_fixed_directions_are_safe():
    rng = np.random.default_rng(2)
    fit = partial(against_enumeration, rng, SpilloverBound, "normal", None, directions=20)
    assert max(fit()[0] for _ in range(20)) > 0


@pytest.mark.parametrize("make", [SpilloverBound, ExposureBound])
def test_min_cuts_never_exceed_the_bound_of_a_fill(make):
    rng = np.random.default_rng(3)
    found = []
    for _ in range(8):
        X, Y, ties, _, design = cases.network_experiment(
            rng, rng.choice([None, "strata"]), (40, 50)
        )
        Y, bound = with_gaps(rng, Y, 2), make(alpha=0.2, missing="worst")
        least = min(
            bound.fit(X, fill, ties, **design).lower_bound_ for fill in missing_outcomes.fills(Y)
        )
        found.append(bound.fit(X, Y, ties, **design).lower_bound_)
        assert found[-1] <= least
    assert max(found) > 0


@pytest.mark.parametrize("make", [HypergeometricBound, SpilloverBound, ExposureBound])
def test_coverage_when_the_untreated_hide_their_outcomes(make):
    rng = np.random.default_rng(4)
    theta, street, wrong = rng.random(300) < 0.4, np.arange(300)[:, None], []
    for _ in range(80 if make is HypergeometricBound else 12):
        X = rng.permutation(300) < 90
        Y = theta | (X & (np.arange(300) % 4 == 0))
        seen = np.where((X != Y) & (rng.random(300) < 0.6), np.nan, Y)
        fits = (make(missing=policy).fit(X, seen, street) for policy in ("worst", "unaffected"))
        wrong.append([fit.lower_bound_ > Y.sum() - theta.sum() for fit in fits])
    worst, unaffected = np.mean(wrong, axis=0)
    assert worst <= 0.1
    assert unaffected > 0.3


@pytest.mark.parametrize("make", [HypergeometricBound, SpilloverBound, ExposureBound])
def test_gaps_alone_prove_nothing(make):
    X = np.arange(200) % 4 == 0
    bound = make(missing="worst").fit(X, np.where(X, np.nan, 0), np.arange(200)[:, None])
    assert bound.lower_bound_ == 0


@pytest.mark.parametrize("make", [SpilloverBound, ExposureBound])
def test_a_large_street_is_solved_almost_exactly_and_drawn_as_solved(make):
    rng = np.random.default_rng(5)
    X = rng.permutation(4000) < 400
    Y = rng.random(4000) < np.where(np.convolve(X, [1, 1, 1], "same") > 0, 0.9, 0.05)
    Y = np.where(rng.random(4000) < 0.05, np.nan, Y)
    bound = make(missing="worst").fit(X, Y, np.arange(4000)[:, None])
    assert bound.lower_bound_ > 300
    assert bound.gap_ <= 2

    pytest.importorskip("matplotlib").use("Agg")
    from monotone_sk.plotting import PolyhedronDisplay

    display = PolyhedronDisplay.from_estimator(bound)
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert display.effects[np.isfinite(display.accepted_range[:, 0])].min() == bound.lower_bound_
    assert display.effects.max() == bound.observed_total_
    assert display.worst_case[0] == bound.lower_bound_ + bound.gap_
