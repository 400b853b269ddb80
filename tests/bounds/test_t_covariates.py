"""The regression-adjusted t bound."""

import pickle

import numpy as np
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from monotone_sk import (
    ApproximationWarning,
    AverageEffectBound,
    BoundSearch,
    TTestBound,
    WholeExperiment,
)
from monotone_sk.solvers.ttest import weighted
from tests import datasets, oracles
from tests.oracles.adjusted import regression_limits


def small_trial(rng, direction, n_strata, clustered):
    """A fitted bound, the worst limit over all corners, the limit at Y and at ``worst_case_``."""
    n = rng.integers(16, 40)
    strata, reference = np.arange(n) % n_strata, np.arange(n) < rng.integers(7, 10)
    strata[12:] *= rng.random(n - 12) < 0.4  # unequal shares
    draw = np.r_[np.arange(n), rng.integers(n, size=n * clustered)]
    Z = rng.lognormal(size=(len(draw), 2))
    Y = rng.integers(3, 6, len(draw)) + Z[:, 0] * rng.random()
    cap, alpha = Y + rng.uniform(0, 9, len(draw)), rng.choice([0.01, 0.1])
    X = reference[draw] == (direction["counterfactual"] == "treatment")
    bound = TTestBound(alpha=alpha, **direction)
    bound.fit(X, Y, max_outcome=cap, strata=strata[draw], clusters=draw, covariates=Z)

    member, side = oracles.indicators(draw, n), -1 if oracles.theta_is_above(**direction) else 1
    totals, ends = member @ Y, member @ cap * (side < 0)
    corners = totals + oracles.box([0] * n, reference.astype(int)) * (ends - totals)
    columns = member @ (np.c_[Z, np.ones(len(draw))] if clustered else Z)
    thetas = np.r_[corners, [member @ bound.worst_case_]]
    limits = side * regression_limits(thetas, reference, columns, strata, alpha, side, totals)
    return (
        side * bound.mean_bound_ * len(draw),
        bound.gap_,
        limits[:-1].max(),
        limits[0],
        limits[-1],
    )


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
@pytest.mark.parametrize(("n_strata", "clustered"), [(1, False), (2, False), (2, True)])
def test_equals_enumeration(direction, n_strata, clustered):
    rng, n_moved = np.random.default_rng(0), 0
    for _ in range(10):
        found, gap, worst, at_Y, attained = small_trial(rng, direction, n_strata, clustered)
        assert (found, attained, gap) == pytest.approx((worst, worst, 0), abs=1e-6)
        n_moved += worst > at_Y + 1e-6
    assert n_moved >= 5


def test_the_tangent_alone_errs_toward_a_smaller_bound(monkeypatch):
    monkeypatch.setattr(weighted, "MAX_STAGES", 0)
    rng, gaps = np.random.default_rng(1), []
    for _ in range(25):
        found, gap, worst, _, attained = small_trial(rng, oracles.DIRECTIONS[0], 2, False)
        assert found + 1e-9 >= worst >= attained - 1e-9
        assert found - gap == pytest.approx(attained)
        gaps.append(found / worst - 1)
    assert 0 < np.mean(gaps) < 0.1


def test_covers_the_truth_with_many_columns_and_spillover():
    """A third of the degrees of freedom go to the columns, and their slopes are noisy."""
    rng = np.random.default_rng(2)
    Z = rng.normal(size=(150, 9))
    theta = np.maximum(4 + Z[:, 0] + rng.normal(size=150), 0)
    wrong = 0
    for _ in range(150):
        X = rng.permutation(150) < 120
        effect = X * (1.0 + np.roll(X, 1))
        wrong += TTestBound().fit(X, theta + effect, covariates=Z).lower_bound_ > effect.sum()
    assert 0 < wrong / 150 <= 0.07


def test_thousands_of_strata_are_absorbed():
    rng = np.random.default_rng(3)
    strata, X, z = np.arange(30_000) // 6, np.arange(30_000) % 2, rng.uniform(0, 30, 30_000)
    Y = strata % 50 + z + X + rng.uniform(0, 1, 30_000)
    plain, adjusted = (TTestBound().fit(X, Y, strata=strata, covariates=c) for c in (None, z))
    assert plain.lower_bound_ < 14_000 < 14_700 < adjusted.lower_bound_ < 15_100
    assert adjusted.warnings_ == []


def test_an_exact_fit_warns():
    z, X = np.random.default_rng(4).uniform(0, 9, 200), np.arange(200) % 2
    with pytest.warns(ApproximationWarning, match="beyond what the covariates explain"):
        bound = TTestBound().fit(X, 3 * z + X, covariates=z)
    assert bound.bootstrap_check(10).doubtful


@pytest.fixture
def villages():
    rng = np.random.default_rng(5)
    clusters = np.repeat(np.arange(120), rng.integers(2, 30, 120))
    X, z = (rng.permutation(120) < 60)[clusters], rng.random(len(clusters))
    return X, (rng.random(len(X)) < 0.7 * z + 0.25 * X).astype(int), clusters, z


def test_adjusting_for_size_is_suggested_and_makes_the_coding_irrelevant(villages):
    X, Y, clusters, _ = villages
    plain, by_size = (
        TTestBound(adjust_for_size=on).fit(X, Y, clusters=clusters) for on in (False, True)
    )
    assert "adjust_for_size=True" in str(plain.summary().notes)
    assert "adjust_for_size" not in str(by_size.summary().notes)
    assert by_size.lower_bound_ > plain.lower_bound_
    recoded = TTestBound(effect="decrease", adjust_for_size=True)
    recoded.fit(X, 1 - Y, clusters=clusters, max_outcome=1)
    assert recoded.lower_bound_ == pytest.approx(by_size.lower_bound_)
    implied = TTestBound().fit(X, Y, clusters=clusters, covariates=np.ones(len(X)))
    assert implied.lower_bound_ == pytest.approx(by_size.lower_bound_)


@pytest.mark.parametrize("clusters", [None, np.arange(300) // 5])
def test_equal_sizes_leave_nothing_to_adjust_for(clusters):
    X, Y = np.arange(300) // 5 % 2, np.random.default_rng(6).poisson(5, 300)
    plain, by_size = (
        TTestBound(adjust_for_size=on).fit(X, Y, clusters=clusters) for on in (False, True)
    )
    assert by_size.mean_bound_ == plain.mean_bound_
    assert "adjust_for_size" not in str(plain.summary())


def test_adjust_for_size_is_a_flag_that_old_pickles_lack(villages):
    X, Y, clusters, _ = villages
    with pytest.raises(ValueError, match="True or False"):
        TTestBound(adjust_for_size="no").fit(X, Y, clusters=clusters)
    old = TTestBound()
    del old.adjust_for_size
    assert pickle.loads(pickle.dumps(old)).get_params() == TTestBound().get_params()


@pytest.mark.parametrize("routing", [False, True])
def test_covariates_pass_through_searches_and_wrappers(villages, routing):
    X, Y, clusters, z = villages
    pd = pytest.importorskip("pandas")
    columns = pd.DataFrame({"z": z, "half": np.where(z > 0.5, "top", "bottom")})
    data = {"clusters": clusters, "covariates": columns, "max_outcome": 1}
    expected, grid = TTestBound().fit(X, Y, **data).lower_bound_, {"adjust_for_size": [False]}
    assert expected > TTestBound().fit(X, Y, clusters=clusters).lower_bound_
    with sklearn.config_context(enable_metadata_routing=routing):
        assert BoundSearch(TTestBound(), grid).fit(X, Y, **data).lower_bound_ == expected
        search = GridSearchCV(TTestBound(), grid, cv=WholeExperiment()).fit(X, Y, **data)
        assert search.best_score_ == expected
        routed = data if routing else {f"ttestbound__{k}": v for k, v in data.items()}
        assert make_pipeline(TTestBound()).fit(X, Y, **routed)[-1].lower_bound_ == expected
    halves = [TTestBound(alpha=0.025, counterfactual=c) for c in ("control", "treatment")]
    assert AverageEffectBound(TTestBound()).fit(X, Y, **data).lower_bound_ == pytest.approx(
        sum(half.fit(X, Y, **data).lower_bound_ for half in halves) / len(X)
    )


@pytest.mark.parametrize(("columns", "least"), [([], 145), (["enrolled_1997"], 215)])
def test_progresa(columns, least):
    children = datasets.read("progresa/children").query("poor == 1").dropna(subset="enrolled_1997")
    X, Y = children["treated"], children["enrolled_1998"]
    data = {"clusters": children["village"], "covariates": children[columns] if columns else None}
    bound = TTestBound(missing="unaffected", adjust_for_size=True)
    proved = bound.fit(X, Y, **data).lower_bound_
    assert proved >= least
    assert bound.warnings_ == []
    recoded = TTestBound(missing="unaffected", adjust_for_size=True, effect="decrease")
    assert recoded.fit(X, 1 - Y, max_outcome=1, **data).lower_bound_ == pytest.approx(proved, 0.1)

    rng, (villages, village) = (
        np.random.default_rng(0),
        np.unique(data["clusters"], return_inverse=True),
    )
    n_treated = len(np.unique(village[X == 1]))
    placebos = ((rng.permutation(len(villages)) < n_treated)[village] for _ in range(150))
    assert np.mean([bound.fit(lot, Y, **data).lower_bound_ > 0 for lot in placebos]) <= 0.07
