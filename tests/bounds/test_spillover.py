import pickle
import warnings
from functools import partial

import numpy as np
import pytest

from monotone_sk import ApproximationWarning, BoundWarning, SpilloverBound, TooLargeError
from monotone_sk.solvers.cuts import inversion, polyhedron
from tests import cases, datasets, oracles


def against_enumeration(rng, calibration, kind=None, **parameters):
    """Fit one random problem, check what must always hold, and return it with the exact bound."""
    x, y, ties, hops, design = cases.network_experiment(rng, kind)
    direction = oracles.DIRECTIONS[rng.integers(4)]
    X, Y = oracles.as_first_question(x, y, **direction)  # the recoding is its own inverse
    sigma, d_max = rng.choice([0.7, 1.5, np.inf]), rng.choice([0, 1, 1, 2])
    alpha = rng.choice(
        [0.2, 0.45] if calibration in ("chebyshev", "bentkus") else [0.05, 0.15, 0.3]
    )
    bound = SpilloverBound(
        alpha=alpha, sigma_K=sigma, d_max=d_max, calibration=calibration, **direction, **parameters
    ).fit(X, Y, graph=ties, **design)

    K = oracles.kernel(np.minimum(hops, 99), sigma, d_max)
    accepts = partial(
        oracles.spillover_accepts, X=x, Y=y, K=K, alpha=alpha, calibration=calibration, **design
    )
    exact = oracles.binary_bound(y, accepts)
    theta = oracles.as_first_question(X, bound.worst_case_, **direction)[1]
    assert bound.lower_bound_ <= exact
    assert np.all(theta <= y)
    assert accepts(theta[None])[0]
    assert y.sum() - theta.sum() == bound.lower_bound_ + bound.gap_
    return bound.lower_bound_, exact


@pytest.mark.parametrize("calibration", ["normal", "corrected", "chebyshev", "bentkus"])
def test_never_exceeds_enumeration_and_nearly_always_equals_it(calibration):
    rng = np.random.default_rng(0)
    n_problems = 40 if calibration == "bentkus" else 80
    found, exact = np.array([against_enumeration(rng, calibration) for _ in range(n_problems)]).T
    assert np.mean(exact > 0) > 0.3
    assert np.mean(found == exact) >= 0.95


@pytest.mark.parametrize("kind", cases.DESIGNS)
@pytest.mark.parametrize("calibration", ["normal", "corrected", "chebyshev"])
def test_blocked_and_clustered_never_exceed_enumeration(kind, calibration):
    rng = np.random.default_rng(1)
    found, exact = np.array([against_enumeration(rng, calibration, kind) for _ in range(25)]).T
    assert found.sum() >= 0.6 * exact.sum() > 0


@pytest.mark.parametrize("kind", [None, "strata"])
@pytest.mark.parametrize(
    "directions", [1, 30, [[1, -1, 0], [0, 1, 0], [-1, 0, 0], [1, -2, 1e-300]]]
)
def test_any_directions_are_safe(kind, directions):
    rng = np.random.default_rng(2)
    found = [against_enumeration(rng, "normal", kind, directions=directions)[0] for _ in range(10)]
    assert max(found) > 0


@pytest.mark.parametrize(
    ("module", "cap"), [(inversion, "MAX_EVALUATIONS"), (polyhedron, "_MAX_ROUNDS")]
)
def test_iteration_caps_are_safe(monkeypatch, module, cap):
    monkeypatch.setattr(module, cap, 1)
    rng = np.random.default_rng(3)
    found, exact = np.array([against_enumeration(rng, "normal") for _ in range(40)]).T
    assert (found < exact).any()


@pytest.fixture(scope="module")
def field():
    """Clusters of outcomes around 20 treated points of a 60 × 60 grid."""
    rng = np.random.default_rng(4)
    points = np.indices((60, 60)).reshape(2, -1).T
    X = rng.permutation(3600) < 20
    nearest = np.linalg.norm(points[:, None] - points[X], axis=2).min(axis=1)
    return X, rng.random(3600) < 0.02 + 0.7 * np.exp(-(nearest**2) / 4), points


def test_adaptive_directions_beat_an_even_spread(field):
    adaptive = SpilloverBound(sigma_K=2, d_max=5).fit(*field)
    even = SpilloverBound(sigma_K=2, d_max=5, directions=200).fit(*field)
    assert adaptive.lower_bound_ >= even.lower_bound_ > 0
    assert adaptive.gap_ == 0
    assert len(adaptive.directions_) <= 10
    assert even.directions_.shape == (200, 3)
    replay = SpilloverBound(sigma_K=2, d_max=5, directions=adaptive.directions_).fit(*field)
    assert replay.lower_bound_ == adaptive.lower_bound_


def test_trivial_designs_change_nothing(field):
    plain = SpilloverBound(d_max=3).fit(*field)
    declared = SpilloverBound(d_max=3).fit(
        *field, strata=["all"] * 3600, clusters=np.arange(3600)[::-1]
    )
    assert declared.lower_bound_ == plain.lower_bound_
    assert np.array_equal(declared.worst_case_, plain.worst_case_)
    assert pickle.loads(pickle.dumps(plain)).lower_bound_ == plain.lower_bound_


def test_strata_that_predict_the_outcome_raise_the_bound():
    rng = np.random.default_rng(5)
    strata, X, line = np.arange(2000) // 100, np.arange(2000) % 2, np.arange(2000)[:, None]
    Y = rng.random(2000) < np.where(strata % 2, 0.9, 0.02) + 0.1 * X
    plain, blocked = (SpilloverBound(d_max=0).fit(X, Y, line, strata=s) for s in (None, strata))
    assert blocked.lower_bound_ > plain.lower_bound_ + 10


@pytest.mark.parametrize("value", [0, 1])
@pytest.mark.parametrize("calibration", ["normal", "bentkus"])
@pytest.mark.parametrize("directions", ["adaptive", 5])
def test_constant_outcomes_on_coincident_points(value, calibration, directions):
    bound = SpilloverBound(calibration=calibration, directions=directions)
    bound.fit(np.arange(12) % 3 == 0, np.full(12, value), graph=np.zeros((12, 2)))
    assert (bound.lower_bound_, bound.gap_) == (0, 0)


def test_warns_when_d_max_reaches_nobody(field):
    with pytest.warns(BoundWarning, match="reaches no neighbour"):
        SpilloverBound(d_max=0.5).fit(*field)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        SpilloverBound(d_max=0).fit(*field)


def test_normal_warns_on_rare_outcomes(field):
    with pytest.warns(ApproximationWarning, match="corrected"):
        SpilloverBound(calibration="normal").fit(*field)


@pytest.mark.parametrize(
    "parameters",
    [
        {"sigma_K": 0},
        {"sigma_K": np.nan},
        {"d_max": -1},
        {"calibration": "exact"},
        {"finite_population": "yes"},
        {"max_memory_gb": 0},
        {"directions": 0},
        {"directions": True},
        {"directions": "even"},
        {"directions": [[1, 0, -1]]},
        {"directions": [[1, np.nan, 1]]},
        {"directions": [1, 0, 1]},
    ],
)
def test_bad_parameters_are_named(field, parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        SpilloverBound(**parameters).fit(*field)


def test_a_core_past_the_limit_is_refused(field):
    bound = SpilloverBound(sigma_K=2, d_max=3, counterfactual="treatment", max_memory_gb=0.005)
    with pytest.raises(TooLargeError, match=r"min-cut over .* max_memory_gb"):
        bound.fit(*field)


def test_cai_insurance():
    units, edges = datasets.read("cai_insurance/units"), datasets.read("cai_insurance/edges")
    X = (units.intensive == 1) & (units.second_round == 0)

    def fit(**parameters):
        return (
            SpilloverBound(calibration="normal", **parameters)
            .fit(X, units.takeup, edges)
            .lower_bound_
        )

    assert (fit(d_max=0), fit(d_max=0, finite_population=False), fit()) == (52, 48, 0)
