import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV, validation_curve
from sklearn.pipeline import Pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import check_is_fitted, validate_data

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    Design,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    LikelihoodBound,
    MartingaleBound,
    Network,
    PermutationBound,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
    WholeExperiment,
)

PLACE = np.arange(200)
X = PLACE % 20 == 1
Y = (PLACE % 20 <= 2) | (PLACE % 60 == 10)
PATH = nx.path_graph(200)
GRAPHS = {
    "network": Network.from_networkx(PATH),
    "sparse": nx.to_scipy_sparse_array(PATH),
    "dense": nx.to_numpy_array(PATH),
    "coordinates": PLACE[:, None],
}
GRID = {"d_max": [0, 1, 2]}


def alone(**data):
    return [
        SpilloverBound(d_max=d_max).fit(X, Y, graph=PATH, **data).lower_bound_
        for d_max in GRID["d_max"]
    ]


@pytest.fixture(params=[False, True], ids=["plain", "routed"])
def routing(request):
    with sklearn.config_context(enable_metadata_routing=request.param):
        yield request.param


@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_grid_search(graph, routing):
    search = GridSearchCV(SpilloverBound(), GRID, cv=WholeExperiment()).fit(X, Y, graph=graph)
    assert search.cv_results_["mean_test_score"].tolist() == alone()
    assert search.best_estimator_.lower_bound_ == search.score(X, Y) == max(alone()) > 0


def test_groups_are_refused_since_they_never_reach_the_bound(routing):
    search = GridSearchCV(SpilloverBound(), GRID, cv=WholeExperiment())
    with pytest.raises(ValueError, match="pass clusters= to fit"):
        search.fit(X, Y, graph=GRAPHS["network"], groups=PLACE // 2)


@pytest.mark.parametrize("wrap", [AverageEffectBound, lambda bound: BoundSearch(bound, {})])
def test_an_argument_that_an_inner_bound_declined_is_not_passed_to_it(wrap):
    with sklearn.config_context(enable_metadata_routing=True):
        outer = wrap(HypergeometricBound().set_fit_request(strata=False))
        with pytest.raises(ValueError, match=r"set_fit_request\(strata=False\)"):
            outer.fit(X, Y, strata=PLACE // 100)
        assert outer.fit(X, Y).lower_bound_ == wrap(HypergeometricBound()).fit(X, Y).lower_bound_


def test_searches_carry_the_design_to_workers(routing):
    design = {"strata": PLACE // 100, "clusters": np.where(X, PLACE, PLACE // 2 * 2)}
    search = RandomizedSearchCV(
        SpilloverBound(), GRID, n_iter=3, cv=WholeExperiment(), n_jobs=2, random_state=0
    )
    search.fit(X, Y, graph=GRAPHS["network"], **design)
    assert sorted(search.cv_results_["mean_test_score"]) == sorted(alone(**design))
    assert search.best_estimator_.n_strata_ == 2


def test_a_search_routes_the_graph_and_the_probabilities_to_a_wrapper(routing):
    data = {"graph": GRAPHS["network"], "probabilities": np.full(200, 0.05)}
    indirect = IndirectEffectBound(MartingaleBound())
    search = GridSearchCV(indirect, {"estimator__d_max": [0, 1]}, cv=WholeExperiment())
    assert search.fit(X, Y, **data).best_score_ == indirect.fit(X, Y, **data).lower_bound_ > 0
    assert search.best_estimator_.summary().coin_flips


def test_searches_carry_probabilities(routing):
    data = {"graph": GRAPHS["network"], "probabilities": np.where(PLACE % 2, 0.1, 0.02)}
    search = GridSearchCV(MartingaleBound(), GRID, cv=WholeExperiment()).fit(X, Y, **data)
    expected = [MartingaleBound(d_max=d).fit(X, Y, **data).lower_bound_ for d in GRID["d_max"]]
    assert search.cv_results_["mean_test_score"].tolist() == expected
    assert search.best_estimator_.summary().coin_flips
    assert max(expected) > 0


def test_searches_carry_a_design_and_a_subgroup(routing):
    data = {"graph": GRAPHS["network"], "design": Design(200, n_treated=10), "subgroup": PLACE > 39}
    search = GridSearchCV(AutoBound(), {"d_max": [0, 2]}, cv=WholeExperiment()).fit(X, Y, **data)
    assert search.best_score_ == AutoBound(d_max=2).fit(X, Y, **data).lower_bound_ > 0
    assert search.best_estimator_.summary().n_subgroup == 160


def test_validation_curve(routing):
    _, scores = validation_curve(
        SpilloverBound(),
        X,
        Y,
        param_name="d_max",
        param_range=GRID["d_max"],
        cv=WholeExperiment(),
        params={"graph": GRAPHS["network"]},
    )
    assert scores.ravel().tolist() == alone()


@pytest.mark.parametrize("last", [SpilloverBound(), BoundSearch(SpilloverBound(), {"d_max": [1]})])
def test_a_pipeline_that_picks_the_treatment(last, routing):
    table = pd.DataFrame({"age": PLACE, "treated": X, "bought": Y}).sample(frac=1, random_state=0)
    pick = ColumnTransformer([("x", "passthrough", ["treated"])]).set_output(transform="pandas")
    pipeline = Pipeline([("pick", pick), ("bound", clone(last))])
    pipeline.fit(table, table["bought"], **{"graph" if routing else "bound__graph": PATH})
    assert pipeline.score(table, table["bought"]) == alone()[1]


@pytest.mark.parametrize("cv", [2, 5])
@pytest.mark.parametrize("graph", GRAPHS.values(), ids=GRAPHS)
def test_folds_are_refused(graph, cv):
    with pytest.raises(ValueError, match="WholeExperiment"):
        GridSearchCV(SpilloverBound(), GRID, cv=cv, error_score="raise").fit(X, Y, graph=graph)


def test_a_networkx_graph_must_be_wrapped():
    with pytest.raises(ValueError, match=r"Network\.from_networkx"):
        GridSearchCV(SpilloverBound(), GRID, cv=WholeExperiment()).fit(X, Y, graph=PATH)


def test_a_splitter_that_shuffles():
    order = np.random.default_rng(0).permutation(200)
    search = GridSearchCV(SpilloverBound(), GRID, cv=[(order, order)], error_score="raise")
    # Coordinates move with their rows, and labels are matched again.
    search.fit(X, Y, graph=GRAPHS["coordinates"])
    assert search.cv_results_["mean_test_score"].tolist() == alone()
    search.fit(pd.Series(X), pd.Series(Y), graph=GRAPHS["network"])
    assert search.cv_results_["mean_test_score"].tolist() == alone()


@pytest.mark.parametrize(
    "estimator",
    [
        AutoBound(),
        PermutationBound(),
        MartingaleBound(),
        LikelihoodBound(),
        TTestBound(),
        HypergeometricBound(),
        SpilloverBound(),
        ExposureBound(),
        TwoStageBound(),
        AverageEffectBound(SpilloverBound()),
        IndirectEffectBound(MartingaleBound()),
        BoundSearch(SpilloverBound(), GRID),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_clone_pickle_and_html(estimator):
    fitted = clone(estimator).fit(X, Y, graph=GRAPHS["coordinates"], max_outcome=1)
    restored = pickle.loads(pickle.dumps(fitted))
    assert restored.score(X, Y) == fitted.lower_bound_
    assert restored.summary() == fitted.summary()
    assert not hasattr(clone(fitted), "lower_bound_")
    assert type(estimator).__name__ in estimator_html_repr(fitted)


class OnAnyTable:
    """Turn the generic data of scikit-learn's checks into an experiment, and really fit it."""

    def fit(self, X, y):
        experiment = self._experiment(X, y, reset=True)
        super().fit(*experiment, graph=np.arange(len(experiment[0]))[:, None], max_outcome=1)
        validate_data(self, X, skip_check_array=True)
        return self

    def score(self, X, y):
        check_is_fitted(self)
        return super().score(*self._experiment(X, y, reset=False))

    def _experiment(self, X, y, reset):
        X, y = validate_data(self, X, y, reset=reset, ensure_min_samples=6, y_numeric=True)
        ranks = np.argsort(np.argsort(X[:, 0], kind="stable"))
        return ranks % 3 == 0, y > np.median(y)

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = False
        return tags


class AnyMartingale(OnAnyTable, MartingaleBound):
    pass


class AnyAuto(OnAnyTable, AutoBound):
    pass


class AnyLikelihood(OnAnyTable, LikelihoodBound):
    pass


class AnyPermutation(OnAnyTable, PermutationBound):
    pass


class AnyTTest(OnAnyTable, TTestBound):
    pass


class AnyHypergeometric(OnAnyTable, HypergeometricBound):
    pass


class AnySpillover(OnAnyTable, SpilloverBound):
    pass


class AnyExposure(OnAnyTable, ExposureBound):
    pass


class AnyTwoStage(OnAnyTable, TwoStageBound):
    pass


class AnyAverage(OnAnyTable, AverageEffectBound):
    pass


class AnyIndirect(OnAnyTable, IndirectEffectBound):
    pass


class AnySearch(OnAnyTable, BoundSearch):
    pass


@parametrize_with_checks(
    [
        AnyMartingale(n_orders=1),
        AnyAuto(d_max=0),
        AnyPermutation(n_resamples=99),
        AnyLikelihood(),
        AnyTTest(),
        AnyHypergeometric(),
        AnySpillover(),
        AnyExposure(),
        AnyTwoStage(),
        AnyAverage(HypergeometricBound()),
        AnyIndirect(SpilloverBound()),
        AnySearch(SpilloverBound(), {"d_max": [0, 1]}),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)
