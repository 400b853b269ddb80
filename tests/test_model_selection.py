import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom

import monotone_sk.network.network
from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    SpilloverBound,
    TTestBound,
)
from monotone_sk.exceptions import BoundWarning, TooLargeError

PLACE = np.arange(300)
POINTS = PLACE[:, None]
X = PLACE % 20 == 1
Y = (PLACE % 20 <= 2) | (PLACE % 60 == 10)
GRID = {"sigma_K": [1, 4], "d_max": [0, 1, 2]}


def bounds_of(search):
    return search.cv_results_["lower_bound"].tolist()


@pytest.fixture(scope="module")
def search():
    return BoundSearch(SpilloverBound(), GRID).fit(X, Y, graph=POINTS)


def test_each_candidate_is_fitted_at_the_corrected_level(search):
    assert (search.n_tests_, search.candidate_alpha_) == (5, 0.01)
    alone = [
        SpilloverBound(alpha=0.01, **params).fit(X, Y, graph=POINTS).lower_bound_
        for params in search.cv_results_["params"]
    ]
    assert bounds_of(search) == alone
    assert search.lower_bound_ == search.best_score_ == search.score(X, Y) == max(alone) > 0
    assert search.best_index_ == np.argmax(alone)
    assert search.best_params_ == {"d_max": 1, "sigma_K": 4}
    assert search.best_estimator_.get_params().items() >= {"alpha": 0.01, "sigma_K": 4}.items()
    assert search.counterfactual_bound_ == Y.sum() - max(alone)


def test_results_make_a_table(search):
    table = pd.DataFrame(search.cv_results_)
    assert table["param_d_max"].tolist() == [0, 0, 1, 1, 2, 2]
    assert table["mean_test_score"].tolist() == bounds_of(search)
    assert table["rank_test_score"].tolist() == [
        1 + sum(other > bound for other in bounds_of(search)) for bound in bounds_of(search)
    ]


def test_the_summary_claims_the_overall_confidence(search):
    assert search.summary().claim.startswith("With 95% confidence")
    assert search.summary().to_dict()["search"]["n_tests"] == 5


def test_repeats_and_memory_limits_are_one_test():
    grid = {"d_max": [1, 1.0], "max_memory_gb": [1, 2], "directions": [np.eye(3), np.eye(3)]}
    assert BoundSearch(SpilloverBound(), grid).fit(X, Y, graph=POINTS).n_tests_ == 1


def test_comparing_estimators():
    grid = [
        {"estimator": [HypergeometricBound(), TTestBound(), ExposureBound()]},
        {"estimator": [SpilloverBound(sigma_K=4)], "estimator__d_max": [1, 2]},
    ]
    search = BoundSearch(SpilloverBound(), grid).fit(X, Y, graph=POINTS)
    alone = [HypergeometricBound(), TTestBound(), ExposureBound()]
    alone += [SpilloverBound(sigma_K=4, d_max=d_max) for d_max in (1, 2)]
    assert bounds_of(search) == [
        bound.set_params(alpha=0.01).fit(X, Y, graph=POINTS).lower_bound_ for bound in alone
    ]
    assert search.cv_results_["param_estimator__d_max"].tolist() == [None, None, None, 1, 2]
    assert grid[0]["estimator"][0].alpha == 0.05


def test_one_approximate_candidate_makes_the_search_approximate():
    grid = {"estimator": [HypergeometricBound(), SpilloverBound()]}
    search = BoundSearch(SpilloverBound(), grid).fit(X, 0 * Y, graph=POINTS)
    assert (search.best_estimator_.guarantee_, search.guarantee_) == ("exact", "approximate")


def test_searching_an_average_effect_with_a_design():
    data = {"graph": POINTS, "strata": PLACE // 100}
    grid = [{"estimator__d_max": [0, 1]}, {"estimator": [HypergeometricBound(), ExposureBound()]}]
    search = BoundSearch(AverageEffectBound(SpilloverBound(alpha=0.2)), grid)
    with pytest.raises(ValueError, match="changes the question"):
        search.fit(X, Y, **data)
    search.set_params(estimator__estimator__alpha=0.05).fit(X, Y, **data)
    alone = [SpilloverBound(d_max=0), SpilloverBound(), HypergeometricBound(), ExposureBound()]
    assert bounds_of(search) == [
        AverageEffectBound(bound.set_params(alpha=0.0125)).fit(X, Y, **data).lower_bound_
        for bound in alone
    ]
    assert search.n_strata_ == 3
    assert "per unit" in search.summary().claim


def test_a_labelled_graph_in_another_order(search):
    table = pd.DataFrame({"x": X, "y": Y}, index=[f"u{i}" for i in PLACE])
    graph = nx.path_graph(table.index)
    table = table.sample(frac=1, random_state=0)
    shuffled = BoundSearch(SpilloverBound(), GRID).fit(table["x"], table["y"], graph=graph)
    assert bounds_of(shuffled) == bounds_of(search)


@pytest.mark.parametrize(
    "estimator",
    [
        BoundSearch(SpilloverBound(), GRID),
        BoundSearch(AverageEffectBound(SpilloverBound()), {"estimator__d_max": [1, 2]}),
        AverageEffectBound(ExposureBound()),
    ],
)
def test_distances_are_computed_once(estimator, monkeypatch):
    calls, real = [], monotone_sk.network.network.search

    def counted(*args):
        calls.append(args)
        return real(*args)

    monkeypatch.setattr(monotone_sk.network.network, "search", counted)
    monkeypatch.setattr(
        "monotone_sk.bounds._base.neighbourhoods.diagnose_edges", lambda *_: []
    )  # its own sample
    estimator.fit(X, Y, graph=POINTS)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"alpha": [0.05, 0.1]}, "cannot vary alpha"),
        ({"estimator__effect": ["decrease"]}, "cannot vary effect"),
        ([{"d_max": [1]}, {"counterfactual": ["control"]}], "cannot vary counterfactual"),
        ({"estimator": [HypergeometricBound()], "assumption": ["unit"]}, "cannot vary assumption"),
        ({"estimator": [HypergeometricBound(alpha=0.1)]}, r"alpha=0\.1.*changes the question"),
        ({"estimator": [HypergeometricBound(assumption="aggregate")]}, "changes the question"),
        ({"estimator": [TTestBound(counterfactual="treatment")]}, "changes the question"),
        ({"estimator": [AverageEffectBound(SpilloverBound())]}, "changes the question"),
        ({"estimator": ["spillover"]}, "must be an instance of a bound"),
        ({"estimator": [HypergeometricBound()], "d_max": [1]}, "HypergeometricBound does not have"),
        ({"d_max": [1], "estimator__d_max": [2]}, "twice"),
        ({"d_max": [1, -1]}, "d_max=-1"),
        ({"d_max": 1}, "dict of non-empty lists"),
        ([], "at least one candidate"),
    ],
)
def test_bad_grids(grid, message):
    with pytest.raises(ValueError, match=message):
        BoundSearch(SpilloverBound(), grid).fit(X, Y, graph=POINTS)


def test_bad_settings():
    with pytest.raises(ValueError, match=r"0\.05 was probably meant"):
        BoundSearch(SpilloverBound(alpha=0.95), GRID).fit(X, Y, graph=POINTS)
    with pytest.raises(ValueError, match="n_jobs=0"):
        BoundSearch(SpilloverBound(), GRID, n_jobs=0).fit(X, Y, graph=POINTS)


def test_a_failing_candidate_fails_the_search():
    search = BoundSearch(SpilloverBound(), {"d_max": [1]}).fit(X, Y, graph=POINTS)
    search.set_params(param_grid=[{"d_max": [1]}, {"d_max": [99], "max_memory_gb": [1e-6]}])
    with pytest.raises(TooLargeError):
        search.fit(X, Y, graph=POINTS)
    assert not hasattr(search, "best_params_")


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky"])
def test_warnings_come_back_from_workers_once(backend):
    search = BoundSearch(SpilloverBound(), {"d_max": [0.25, 0.5, 1, 2]}, n_jobs=2)
    with joblib.parallel_config(backend), pytest.warns(BoundWarning) as caught:
        search.fit(X, Y, graph=POINTS, strata=PLACE < 1)
    assert [w.filename for w in caught] == [__file__] * 2
    assert "one arm only" in search.warnings_[0]
    assert search.warnings_[1].startswith("For {'d_max': 0.25} and 1 more, not chosen")


def test_progress_bar(capsys):
    BoundSearch(SpilloverBound(), GRID).fit(X, Y, graph=POINTS)
    assert not capsys.readouterr().err
    BoundSearch(SpilloverBound(), GRID, progress=True).fit(X, Y, graph=POINTS)
    assert "5/5" in capsys.readouterr().err


@pytest.mark.parametrize("dask_client", ["threads"], indirect=True)
def test_on_a_dask_cluster(search, dask_client):
    with joblib.parallel_config("dask"):
        remote = BoundSearch(SpilloverBound(), GRID, n_jobs=-1).fit(X, Y, graph=POINTS)
    assert sum(dask_client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert bounds_of(remote) == bounds_of(search)
    assert remote.summary() == search.summary()


def test_with_no_effect_it_is_rarely_positive_where_a_plain_search_often_is():
    rng = np.random.default_rng(0)
    outcomes, n_draws = rng.random(300) < 0.4, 70
    draws = [rng.permutation(PLACE < 150) for _ in range(n_draws)]

    def n_positive(alpha):
        search = BoundSearch(SpilloverBound(alpha=alpha, sigma_K=np.inf), {"d_max": [0, 1, 4, 16]})
        return sum(search.fit(x, outcomes, graph=POINTS).lower_bound_ > 0 for x in draws)

    # Four times alpha undoes the correction.
    assert n_positive(0.1) <= binom.ppf(0.9, n_draws, 0.1) < n_positive(0.4)


def test_a_search_over_reach_and_clip():
    grid, counts = {"d_max": [0, 1], "clip": [1, 3]}, Y * (1 + PLACE % 4)
    search = BoundSearch(MartingaleBound(n_orders=1), grid).fit(X, counts, POINTS)
    assert bounds_of(search) == [
        MartingaleBound(n_orders=1, alpha=0.0125, **setting).fit(X, counts, POINTS).lower_bound_
        for setting in search.cv_results_["params"]
    ]
    assert search.best_params_ == {"d_max": 1, "clip": 3}
    # With no graph, the reach makes no difference, and costs nothing.
    alone = MartingaleBound(n_orders=1, alpha=0.025, d_max=1, clip=3).fit(X, counts).lower_bound_
    assert (search.fit(X, counts).n_tests_, bounds_of(search)[-1]) == (2, alone)


@pytest.mark.parametrize("grid", [{"random_state": [0, 1, 1]}, {"n_orders": [1, 2]}], ids=str)
def test_seeds_and_orders_are_paid_for(grid):
    assert BoundSearch(MartingaleBound(n_orders=1), grid).fit(X, Y).candidate_alpha_ == 0.025


@pytest.mark.parametrize("wrap", [lambda bound: bound, AverageEffectBound, IndirectEffectBound])
@pytest.mark.parametrize(("name", "value"), [("missing", "worst"), ("max_harmed", 2)])
def test_assumptions_cannot_be_searched_at_any_depth(wrap, name, value):
    other = MartingaleBound(**{name: value})
    grids = [{"estimator__" * depth + name: [value]} for depth in range(3)]
    for grid in (*grids, {"estimator": [other]}, {"estimator__estimator": [wrap(other)]}):
        with pytest.raises(ValueError, match=f"{name}.* changes the question"):
            BoundSearch(wrap(MartingaleBound()), [{}, grid]).fit(X, Y)
    with pytest.raises(ValueError, match=f"{name}.* changes the question"):
        BoundSearch(wrap(other), {"estimator": [SpilloverBound()]}).fit(X, Y, POINTS)
