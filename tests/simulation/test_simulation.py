"""The generators against the paper's formulas, and `assess` against a plain loop."""

import itertools
import pickle
import tracemalloc
import warnings
from dataclasses import FrozenInstanceError, replace
from functools import partial

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.distance import cdist
from scipy.stats import binom, chisquare
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    ExposureBound,
    HypergeometricBound,
    Network,
    SpilloverBound,
    TooLargeError,
    TTestBound,
    TwoStageBound,
)
from monotone_sk.simulation import (
    Assessment,
    assess,
    footprint,
    make_network_experiment,
    make_spatial_experiment,
)

RING = Network.from_edges([(i, (i + 1) % 144) for i in range(144)])
on_ring = partial(make_network_experiment, RING, n_treated=24)
on_grid = partial(make_spatial_experiment, 12, n_treated=24, baseline=0.05, sigma_h=1, C=0.8)
both_generators = pytest.mark.parametrize("simulate", [on_ring, on_grid], ids=["ring", "grid"])


def paper_h(side, C, sigma, d_max):
    cells = list(itertools.product(range(side), repeat=2))
    d = cdist(cells, cells)
    return np.where(d <= d_max, np.minimum(1, C * np.exp(-(d**2) / sigma**2)), 0)


def assert_rate(flags, chance):
    """The share of rows that are set is what ``chance`` predicts, in every column."""
    hits, n = np.sum(flags, axis=0), len(flags)
    assert np.minimum(binom.cdf(hits, n, chance), binom.sf(hits - 1, n, chance)).min() > 1e-5


def columns(trial):
    return np.array([trial.X, trial.theta, trial.Y, trial.theta_treated])


def test_the_grid_has_the_papers_joint_law_in_both_worlds():
    h, baseline, active = paper_h(2, 1.2, 1.0, 1), 0.1, 0.4
    patterns = np.array(list(itertools.product([0, 1], repeat=4)))

    def law(treated):
        """The chance of each pattern of outcomes, summed over which treatments are active."""
        total = np.zeros(16)
        for z in patterns:
            p = 1 - (1 - baseline) * np.prod((1 - h) ** (z * treated), axis=1)
            weight = np.prod(np.where(z, active, 1 - active))
            total += weight * np.prod(np.where(patterns, p, 1 - p), axis=1)
        return total

    settings = {"baseline": baseline, "sigma_h": 1, "d_max_h": 1, "C": 1.2, "active": active}
    trials = [
        make_spatial_experiment(2, n_treated=2, random_state=s, **settings) for s in range(2500)
    ]
    X, _, Y, everybody = np.array(list(map(columns, trials))).transpose(1, 0, 2) @ [8, 4, 2, 1]
    pairs = np.flatnonzero(patterns.sum(axis=1) == 2)
    assert chisquare(np.bincount(X, minlength=16)[pairs]).pvalue > 1e-3
    for codes, chances in [
        (Y, np.mean([law(patterns[x]) for x in pairs], axis=0)),
        (everybody, law(np.ones(4))),
        (everybody[X >= 8], law(np.ones(4))),  # whoever was in fact treated
    ]:
        assert chisquare(np.bincount(codes, minlength=16), chances * len(codes)).pvalue > 1e-3


@pytest.mark.parametrize("d_max", [0, 1, 1.5, 2.3, 5, 60])
def test_a_certain_effect_fills_the_discs_across_bands(d_max, monkeypatch):
    monkeypatch.setattr(footprint, "_BAND_CELLS", 1)
    certain = {"baseline": 0, "sigma_h": np.inf, "C": 1, "active": 1}
    trial = make_spatial_experiment(31, n_treated=7, d_max_h=d_max, random_state=0, **certain)
    points = trial.graph.coordinates
    assert tuple(points[40]) == divmod(40, 31)
    assert_array_equal(trial.Y, cdist(points, points[trial.X == 1]).min(axis=1) <= d_max)
    assert trial.theta_treated.all()


@pytest.mark.parametrize("baseline", [0.3, np.linspace(0, 0.9, 225) ** 2], ids=["one", "each"])
@pytest.mark.parametrize(("sigma", "d_max", "effect"), [(1, 0, 0.2), (1, 2, 3), (4, 30, 6)])
def test_C_solves_the_stated_equation(baseline, sigma, d_max, effect):
    shape = {"baseline": baseline, "sigma_h": sigma, "d_max_h": d_max, "active": 0.6}
    C = make_spatial_experiment(15, n_treated=12, effect_per_treatment=effect, **shape).C
    missed = np.prod(1 - 12 / 225 * 0.6 * paper_h(15, C, sigma, d_max), axis=1)
    assert np.sum((1 - baseline) * (1 - missed)) / 12 == pytest.approx(effect)


def test_the_wanted_effect_comes_out_despite_edges_overlap_and_baseline():
    crowded = partial(make_spatial_experiment, 20, n_treated=40, baseline=0.2, sigma_h=2)
    C = crowded(effect_per_treatment=3).C
    effects = [crowded(C=C, random_state=seed).A / 40 for seed in range(400)]
    assert np.mean(effects) == pytest.approx(3, rel=0.03)


def test_the_defaults_are_the_papers():
    trials = [make_spatial_experiment(random_state=seed) for seed in range(30)]
    assert {(len(t.X), t.X.sum(), t.C) for t in trials} == {(90_000, 50, trials[0].C)}
    assert np.mean([t.theta.sum() for t in trials]) == pytest.approx(600, abs=15)
    assert np.mean([t.A for t in trials]) == pytest.approx(625, abs=50)


def test_C_is_the_same_under_every_design():
    solved = partial(on_grid, C=None, effect_per_treatment=1)
    unit = np.arange(144)
    heights = [
        solved(strata=unit // 72, n_treated={0: 4, 1: 20}).C,
        solved(clusters=unit // 4, n_treated=6).C,
    ]
    assert heights == pytest.approx([solved().C] * 2)


def test_the_ends_of_the_reachable_effects():
    direct = partial(make_spatial_experiment, 20, baseline=0, d_max_h=0, random_state=0)
    assert direct(effect_per_treatment=0).A == 0
    assert direct(effect_per_treatment=1, active=1).A == 50
    with pytest.raises(ValueError, match=r"cannot be reached.*cause 0\.5 outcomes"):
        direct(effect_per_treatment=0.51)


def test_a_large_grid_is_lean_and_a_huge_one_refused():
    tracemalloc.start()
    trial = make_spatial_experiment(1500, n_treated=1000, random_state=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 * len(trial.X)
    with pytest.raises(TooLargeError, match="side² units"):
        make_spatial_experiment(90_000)


@pytest.mark.parametrize("d_max", [1, 2])
def test_the_network_has_the_stated_chances_along_directed_ties(d_max):
    G = nx.gnm_random_graph(12, 22, seed=1, directed=True)
    reach = nx.floyd_warshall_numpy(G) <= d_max
    h = np.where(np.eye(12), 0.5, 0.25 * reach.T)
    baseline, n_copies = np.linspace(0, 0.4, 12), 3000
    treated = np.arange(12) % 3 == 0
    # Many disjoint copies are many experiments. Strata fix who is treated in each.
    edges = (np.array(G.edges) + 12 * np.arange(n_copies)[:, None, None]).reshape(-1, 2)
    strata = np.append(np.tile(treated, n_copies), [2, 2])
    trial = make_network_experiment(
        Network.from_edges(edges, nodes=np.arange(len(strata)), directed=True),
        n_treated={0: 0, 1: 1.0, 2: 1},
        strata=strata,
        baseline=np.append(np.tile(baseline, n_copies), [0, 0]),
        direct=0.5,
        spillover=0.25,
        d_max=d_max,
        random_state=0,
    )
    _, *worlds = columns(trial)[:, :-2].reshape(4, n_copies, 12)
    for outcomes, x in zip(worlds, [0, treated, 1], strict=True):
        assert_rate(outcomes, 1 - (1 - baseline) * np.prod((1 - h) ** x, axis=1))


def test_a_hub_counts_all_of_its_treated_neighbours():
    star = Network.from_edges([(0, leaf) for leaf in range(1, 258)])
    strata = [0] + [1] * 256 + [0]
    for seed in range(5):
        trial = make_network_experiment(
            star, n_treated={0: 1, 1: 256}, strata=strata, direct=0, baseline=0, random_state=seed
        )
        assert trial.Y[0]


def forms_of_a_line():
    """Thirty units in a row, with the place of each label."""
    order = np.random.default_rng(0).permutation(30)
    named = {f"unit {i}": place for place, i in enumerate(order)}
    numbered = {i: place for place, i in enumerate(order.tolist())}
    names, matrix = list(named), np.eye(30, k=1)
    return {
        "dense": (matrix, None),
        "sparse": (nx.to_scipy_sparse_array(nx.path_graph(30)), None),
        "coordinates": (np.arange(30.0)[:, None], None),
        "named networkx": (nx.path_graph(names), named),
        "numbered networkx": (nx.path_graph(numbered), numbered),
        "edge frame": (pd.DataFrame({"source": names[:-1], "target": names[1:]})[::-1], named),
        "labelled matrix": (pd.DataFrame(matrix, names, names), named),
        "points frame": (pd.DataFrame({"x": np.arange(30.0), "y": 0.5}, names), named),
        "numbered frame": (pd.DataFrame({"x": np.arange(30.0), "y": 0.5}, order), numbered),
        "listed nodes": (Network.from_edges(list(itertools.pairwise(order)), order), numbered),
    }


@pytest.mark.parametrize("form", forms_of_a_line())
def test_every_form_of_graph_gives_rows_that_fit_takes(form):
    graph, place_of = forms_of_a_line()[form]
    trial = make_network_experiment(graph, baseline=0, direct=1, spillover=1, random_state=0)
    places = np.arange(30) if place_of is None else [place_of[k] for k in trial.graph.labels]
    line = np.reshape(places, (-1, 1)).astype(float)
    assert_array_equal(trial.Y, cdist(line, line[trial.X == 1]).min(axis=1) <= 1)
    bound = SpilloverBound(sigma_K=3, alpha=0.2)
    expected = bound.fit(trial.X, trial.Y, graph=line).lower_bound_
    assert bound.fit(trial.X, trial.Y, **trial.fit_params).lower_bound_ == expected > 0


def test_series_are_matched_to_the_graph_by_label():
    ties = pd.DataFrame({"source": ["d", "b"], "target": ["c", "a"]})
    units = pd.DataFrame({"rate": [0, 0, 0, 0, 1], "home": [1, 1, 2, 2, 3]}, list("abcde"))
    trial = make_network_experiment(
        ties, n_treated=1, baseline=units["rate"], clusters=units["home"], random_state=0
    )
    assert trial.graph.labels.tolist() == list("abcde")
    assert trial.theta.tolist() == [0, 0, 0, 0, 1]
    assert SpilloverBound().fit(trial.X, trial.Y, **trial.fit_params).n_clusters_ == 3
    with pytest.raises(ValueError, match=r"rows of baseline.*in place of ids="):
        make_network_experiment(ties, baseline=[0.1] * 4)
    with pytest.raises(ValueError, match="indexed differently"):
        make_network_experiment(ties, baseline=units["rate"], clusters=units["home"][::-1])


def test_a_reach_in_the_wrong_units_warns():
    with pytest.warns(BoundWarning, match="reaches no neighbour"):
        make_network_experiment(np.arange(20.0)[:, None] * 100)


@both_generators
def test_the_result_is_nested_frozen_and_repeatable(simulate):
    trial = simulate(random_state=0)
    copy = pickle.loads(pickle.dumps(trial))  # before theta_treated is drawn
    assert np.all((trial.theta <= trial.Y) & (trial.theta_treated >= trial.Y))
    assert trial.A == np.sum(trial.Y - trial.theta) > 0
    assert trial.A_remaining == np.sum(trial.theta_treated - trial.Y) > 0
    assert trial.average_effect == pytest.approx(np.mean(trial.theta_treated - trial.theta))
    assert f"144 units: 24 treated, {trial.Y.sum()} outcomes, {trial.A} of them" in repr(trial)
    for same in (copy, replace(trial), simulate(random_state=np.random.default_rng(0))):
        assert_array_equal(columns(same), columns(trial))
    legacy = [columns(simulate(random_state=np.random.RandomState(0))) for _ in range(2)]
    assert_array_equal(*legacy)
    assert np.any(simulate(random_state=1).X != trial.X)
    with pytest.raises(FrozenInstanceError):
        trial.Y = None
    with pytest.raises(ValueError, match="read-only"):
        trial.Y[0] = 1


@both_generators
def test_clusters_are_drawn_evenly_within_their_strata(simulate):
    home = np.repeat(np.arange(72), [1, 3] * 36)
    side = np.where(home < 24, "west", "east")
    design = {"strata": side, "clusters": home, "n_treated": {"west": 0.5, "east": 6}}
    X = np.array([simulate(random_state=seed, **design).X for seed in range(200)])
    homes = X[:, np.unique(home, return_index=True)[1]]
    assert_array_equal(X, homes[:, home])
    assert set(homes[:, :24].sum(axis=1)) == {12}
    assert set(homes[:, 24:].sum(axis=1)) == {6}
    assert_rate(homes, np.repeat([12 / 24, 6 / 48], [24, 48]))


@pytest.mark.parametrize(
    ("n_treated", "expected"),
    [
        (0.5, [5, 17, 50]),
        (10, [1, 2, 7]),
        (pd.Series({2: 3, 1: 2, 0: 1}), [1, 2, 3]),
        ({0: 1.0, 1: 1, 2: 0}, [10, 1, 0]),
    ],
)
def test_n_treated_is_spread_over_the_strata(n_treated, expected):
    strata = np.repeat([0, 1, 2], [10, 34, 100])
    assert np.bincount(strata, on_ring(n_treated=n_treated, strata=strata).X).tolist() == expected


@both_generators
@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_treated": 145}, "there are 144"),
        ({"n_treated": 50.0}, "must be an integer"),
        ({"n_treated": True}, "must be an integer"),
        ({"n_treated": np.nan}, "must be an integer"),
        ({"n_treated": 0.001}, "0 treated of 144 units"),
        ({"n_treated": 13, "clusters": np.arange(144) // 12}, r"clusters \(there are 12\)"),
        ({"n_treated": {0: 1}}, "no strata"),
        ({"n_treated": {0: 1}, "strata": [0, 1] * 72}, "lacks 1"),
        ({"n_treated": {0: 1, 1: 1}, "strata": [0] * 144}, "also has 1"),
        ({"n_treated": {0: 0, 1: 1.0}, "strata": [0, 1] * 72}, "no stratum with both arms"),
        ({"strata": [0, 1] * 72, "clusters": np.arange(144) // 2}, "more than one stratum"),
        ({"strata": [0, 1] * 70}, "140 rows|4 unknown unit"),
        ({"baseline": 600}, "baseline=600"),
        ({"baseline": [5] * 144}, "Divide percentages"),
        ({"baseline": [np.nan] * 144}, "missing"),
        ({"random_state": -1}, "random_state=-1"),
    ],
)
def test_bad_shared_settings(simulate, settings, message):
    with pytest.raises(ValueError, match=message):
        simulate(**settings)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (partial(make_spatial_experiment, 1), "side=1"),
        (partial(on_grid, effect_per_treatment=1), "Pass one of them"),
        (partial(on_grid, C=np.inf), "C=inf"),
        (partial(on_grid, sigma_h=0), "sigma_h=0"),
        (partial(on_grid, active=2), "active=2"),
        (partial(on_ring, direct=-0.1), "direct=-0.1"),
        (partial(on_ring, spillover=20), "spillover=20"),
        (partial(on_ring, d_max=50, max_memory_gb=1e-6), "max_memory_gb"),
        (partial(make_network_experiment, None), "graph is None"),
        (partial(assess, {}, on_ring), "empty dict"),
        (partial(assess, TTestBound, on_ring), "must be an instance"),
        (partial(assess, GridSearchCV(TTestBound(), {}), on_ring), "BoundSearch"),
        (partial(assess, TTestBound(alpha=0.95), on_ring), "alpha=0.95"),
        (partial(assess, TTestBound(), on_ring()), "functools.partial"),
        (partial(assess, TTestBound(), lambda random_state: (1, 2)), "returned a tuple"),
        (partial(assess, TTestBound(), on_ring, n_repeats=1), "n_repeats=1"),
        (partial(assess, TTestBound(), on_ring, n_jobs=0), "n_jobs=0"),
    ],
)
def test_bad_own_settings(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_wrong_effect_is_refused_at_any_depth_and_mirrors_the_right_one():
    falling = SpilloverBound(effect="decrease")
    for estimator in (falling, {"a": BoundSearch(AverageEffectBound(falling), {})}):
        with pytest.raises(ValueError, match="the same effect"):
            assess(estimator, on_ring)
    trial = on_ring(direct=0.9, random_state=0)
    rising = SpilloverBound().fit(trial.X, trial.Y, graph=RING)
    assert falling.fit(trial.X, 1 - trial.Y, graph=RING).lower_bound_ == rising.lower_bound_ > 0


def test_assess_is_a_loop_over_fit_with_the_right_truths_and_the_design():
    def caused(trial):
        return np.sum(trial.Y - trial.theta)

    def remaining(trial):
        return np.sum(trial.theta_treated - trial.Y)

    def average(trial):
        return np.mean(trial.theta_treated - trial.theta)

    cases = {
        "spillover": (SpilloverBound(), caused),
        "exposure": (ExposureBound(), caused),
        "no neighbours": (SpilloverBound(d_max=0.5), caused),
        "t, everybody": (TTestBound(counterfactual="treatment"), remaining),
        "average": (AverageEffectBound(TTestBound()), average),
        "search": (BoundSearch(TTestBound(counterfactual="treatment"), {}), remaining),
        "search of averages": (BoundSearch(AverageEffectBound(TTestBound()), {}), average),
    }
    design = {"strata": np.arange(144) // 72, "clusters": np.arange(144) // 2}
    simulate = partial(on_ring, n_treated={0: 10, 1: 20}, direct=0.8, **design)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimators = {name: estimator for name, (estimator, _) in cases.items()}
        results = assess(estimators, simulate, n_repeats=2, random_state=0)
    assert not hasattr(estimators["spillover"], "lower_bound_")
    assert results["no neighbours"].warning_rate == 1
    for name, (estimator, truth) in cases.items():
        result = results[name]
        for i, seed in enumerate(result.seeds):
            trial = simulate(random_state=seed)
            estimator.fit(trial.X, trial.Y, RING, max_outcome=1, **design)
            assert result.bounds[i] == estimator.lower_bound_
            assert result.truths[i] == pytest.approx(truth(trial))
            assert result.warned[i] == bool(estimator.warnings_)
    assert [line.split("  ")[0] for line in repr(results).splitlines()[2:]] == list(cases)
    assert list(pd.DataFrame(results.to_dict())) == list(cases)


def test_a_bound_for_groups_of_counts_is_assessed_too():
    trios = partial(make_network_experiment, Network.from_groups(np.arange(90) // 3))
    assert assess(TwoStageBound(), trios, n_repeats=2, random_state=0).n_repeats == 2


def test_the_figures_and_their_errors():
    bounds, truths = np.array([0.0, 2, 5, 1]), np.array([4.0, 2, 4, 6])
    result = Assessment(bounds, truths, np.array([True, False, False, False]), np.arange(4))
    assert repr(result).splitlines() == [
        "4 simulated experiments (± one standard error)",
        "      coverage     recovered      positive        warned",
        "  75.0% ± 21.7  50.0% ± 30.6  75.0% ± 21.7  25.0% ± 21.7",
    ]
    rng = np.random.default_rng(0)
    truths = rng.poisson(5, (1000, 100)).astype(float)
    bounds = truths - rng.poisson(1, truths.shape) ** 2 + 0.5
    many = pd.DataFrame(
        Assessment(b, t, b > 3, t).to_dict() for b, t in zip(bounds, truths, strict=True)
    )
    for figure in ("coverage", "share_recovered", "positive_rate", "warning_rate"):
        assert many[f"{figure}_se"].mean() == pytest.approx(many[figure].std(), rel=0.1)


def test_with_no_effect_every_positive_bound_is_a_miss(capsys):
    nothing = partial(on_ring, direct=0, spillover=0, baseline=0.4)
    exact = HypergeometricBound(alpha=0.3)
    result = assess(exact, nothing, n_repeats=200, random_state=0, progress=True)
    assert 0.1 < result.positive_rate == pytest.approx(1 - result.coverage)
    assert result.positive_rate < 0.3
    assert np.isnan(result.share_recovered)
    assert "no effect" in repr(result)
    assert "200/200" in capsys.readouterr().err


def outcome_of(**keywords):
    estimators = {"control": SpilloverBound(), "average": AverageEffectBound(TTestBound())}
    results = assess(estimators, on_grid, n_repeats=6, **{"random_state": 0, **keywords})
    return [np.array([r.bounds, r.truths, r.warned, r.seeds]).tolist() for r in results.values()]


def test_results_depend_on_the_seed_and_not_on_the_workers():
    with joblib.parallel_config("threading"):
        parallel = outcome_of(n_jobs=2)
    assert parallel == outcome_of() != outcome_of(random_state=1)


@pytest.mark.parametrize("dask_client", ["threads"], indirect=True)
def test_on_a_dask_cluster(dask_client):
    with joblib.parallel_config("dask"):
        remote = outcome_of(n_jobs=-1)
    assert sum(dask_client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert remote == outcome_of()
