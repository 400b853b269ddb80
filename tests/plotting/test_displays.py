"""The displays draw what an independent computation gives."""

import html
import importlib
import io
import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    ApproximationWarning,
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    PermutationBound,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
    WholeExperiment,
)
from monotone_sk.inputs import graph as graph_input
from monotone_sk.plotting import (
    ConfidenceCurveDisplay,
    PolyhedronDisplay,
    SearchHeatmapDisplay,
    SpatialExperimentDisplay,
)

from .. import cases, oracles
from ..network.oracle import euclidean, haversine

matplotlib = pytest.importorskip("matplotlib")
pd = pytest.importorskip("pandas")
matplotlib.use("Agg")
plt = pytest.importorskip("matplotlib.pyplot")

RNG = np.random.default_rng(0)
GRID = np.indices((15, 10)).reshape(2, -1).T[RNG.permutation(150)]
X = RNG.permutation(150) < 20
Y = RNG.random(150) < np.where((euclidean(GRID) <= 1) @ X, 0.85, 0.05)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def drawn_text(figure):
    """The figure as SVG, in which text that was set as mathematics is broken up."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    return html.unescape(svg.getvalue())


def ticks(labels):
    return [label.get_text() for label in labels]


def search_of_two_kinds(alpha):
    grids = [{"estimator": [HypergeometricBound(alpha=alpha)]}, {"d_max": [1, 2]}]
    return BoundSearch(SpilloverBound(alpha=alpha, sigma_K=2), grids)


@pytest.mark.parametrize(
    ("make", "design"),
    [
        (lambda a: HypergeometricBound(alpha=a), {"strata": GRID[:, 0] < 7}),
        (lambda a: TTestBound(alpha=a, counterfactual="treatment"), {"max_outcome": 1}),
        (lambda a: AutoBound(alpha=a), {"subgroup": GRID[:, 0] < 12}),
        (lambda a: PermutationBound(alpha=a, n_resamples=999), {"covariates": GRID}),
        (lambda a: TwoStageBound(alpha=a, group_size=2), {}),
        (lambda a: SpilloverBound(alpha=a), {"clusters": np.argsort(np.argsort(X)) // 2}),
        (lambda a: AverageEffectBound(ExposureBound(alpha=a)), {}),
        (search_of_two_kinds, {"strata": GRID[:, 0] < 7}),
        (lambda a: BoundSearch(AverageEffectBound(ExposureBound(alpha=a)), {"d_max": [0, 1]}), {}),
    ],
)
def test_the_curve_is_a_fit_at_each_level(make, design):
    estimator = make(0.05)
    before = pickle.dumps(estimator)
    display = ConfidenceCurveDisplay.from_estimator(
        estimator, X, Y, GRID, confidence_levels=[0.99, 0.7], **design
    )
    expected = [make(alpha).fit(X, Y, GRID, **design).lower_bound_ for alpha in (0.3, 0.01)]
    assert_array_equal(display.line_.get_xydata(), np.c_[[0.7, 0.99], expected])
    assert expected[0] > expected[1]
    assert pickle.dumps(estimator) == before


def test_the_curve_has_the_estimators_own_level_exactly():
    display = ConfidenceCurveDisplay.from_estimator(HypergeometricBound(alpha=0.07), X, Y)
    own = display.lower_bounds[display.confidence_levels == 0.93]
    assert own.tolist() == [HypergeometricBound(alpha=0.07).fit(X, Y).lower_bound_]
    assert np.all(np.diff(display.lower_bounds) <= 0)


@pytest.mark.parametrize("estimator", [SpilloverBound(), search_of_two_kinds(0.05)])
def test_the_curve_reads_a_labelled_graph_once(estimator, monkeypatch):
    ids = [f"u{i}" for i in range(150)]
    places = pd.DataFrame(GRID, ids, ["x", "y"]).iloc[::-1]
    seen, read = [], graph_input.as_network
    monkeypatch.setattr(graph_input, "as_network", lambda g, *a: seen.append(g) or read(g, *a))
    display = ConfidenceCurveDisplay.from_estimator(
        estimator, pd.Series(X, ids), Y, places, confidence_levels=[0.8, 0.95]
    )
    assert sum(graph is places for graph in seen) == 1
    assert display.lower_bounds[1] == estimator.fit(X, Y, GRID).lower_bound_


def test_doubtful_points_are_hollow_and_warned_of_once():
    with pytest.warns(ApproximationWarning) as caught:
        display = ConfidenceCurveDisplay.from_estimator(TTestBound(), X, 5 * X)
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(display.doubtful_points_.get_xydata(), display.line_.get_xydata())


@pytest.mark.parametrize("levels", [[0.05], [95], [], [np.nan], "0.9", [0.9, 1]])
def test_bad_levels(levels):
    with pytest.raises(ValueError, match=r"confidence_levels.*such as \[0.9, 0.95\]"):
        ConfidenceCurveDisplay.from_estimator(TTestBound(), X, Y, confidence_levels=levels)


def test_heatmap_cells_are_fits_at_the_corrected_level():
    search = BoundSearch(SpilloverBound(), {"sigma_K": [np.inf, 0.5, 2], "d_max": [2, 1]})
    display = SearchHeatmapDisplay.from_estimator(search.fit(X, Y, GRID))
    expected = [
        [
            SpilloverBound(alpha=0.05 / 6, sigma_K=sigma, d_max=d).fit(X, Y, GRID).lower_bound_
            for sigma in (0.5, 2, np.inf)
        ]
        for d in (1, 2)
    ]
    assert_array_equal(display.im_.get_array(), expected)
    assert ticks(display.text_.ravel()) == list(map(str, np.ravel(expected)))
    assert ticks(display.ax_.get_xticklabels()) == ["0.5", "2", "inf"]
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("sigma_K", "d_max")
    column, row = np.add(display.outline_.get_xy(), 0.5).astype(int)
    assert expected[row][column] == search.lower_bound_
    turned = SearchHeatmapDisplay.from_estimator(search, columns="d_max")
    assert_array_equal(turned.scores.T, expected)
    with pytest.raises(ValueError, match=r"Choose from \['d_max', 'sigma_K'\]"):
        SearchHeatmapDisplay.from_estimator(search, columns="sigma")


def test_heatmap_of_several_estimators():
    search = search_of_two_kinds(0.05).fit(X, Y, GRID)
    display = SearchHeatmapDisplay.from_estimator(search)
    plain, near, far = search.cv_results_["lower_bound"]
    assert_array_equal(display.scores, [[np.nan, np.nan, plain], [near, far, np.nan]])
    assert display.row_labels == ["HypergeometricBound()", "SpilloverBound(sigma_K=2)"]
    assert display.column_labels == ["1", "2", "–"]


@pytest.mark.parametrize(
    ("grid", "shape"),
    [
        ({}, (1, 1)),
        ({"d_max": [0, 1, 1.0]}, (1, 2)),
        ({"directions": [np.eye(3), np.eye(3)[::-1], 5]}, (1, 3)),
        ({"d_max": [0, 1], "sigma_K": [1, 2], "finite_population": [True, False]}, (4, 2)),
        ([{"d_max": [0]}, {"estimator__d_max": [1]}], (1, 2)),
    ],
)
def test_every_candidate_has_a_cell(grid, shape):
    search = BoundSearch(SpilloverBound(), grid).fit(X, Y, GRID)
    scores = SearchHeatmapDisplay.from_estimator(search).scores
    assert scores.shape == shape
    assert set(scores.ravel()) == set(search.cv_results_["lower_bound"])


def test_a_plain_search_is_labelled_uncorrected():
    search = GridSearchCV(ExposureBound(), {"d_max": [0, 1]}, cv=WholeExperiment())
    display = SearchHeatmapDisplay.from_estimator(search.fit(X, Y, graph=GRID))
    assert_array_equal(display.scores[0], search.cv_results_["mean_test_score"])
    assert display.ax_.get_title().startswith("Uncorrected")
    assert display.colorbar_.ax.get_ylabel() == "Uncorrected score"


def test_cells_round_down():
    display = SearchHeatmapDisplay(scores=[[0.12399, 9.999]], row_labels=[""], column_labels="ab")
    assert ticks(display.plot().text_[0]) == ["0.123", "9.99"]


@pytest.mark.parametrize("direction", oracles.DIRECTIONS, ids=str)
@pytest.mark.parametrize("spacing", [1, 0.5], ids=["convolved", "searched"])
def test_maps_of_a_grid(direction, spacing):
    points, assigned = GRID * spacing, oracles.as_first_question(1 * X, Y, **direction)[0]
    distances = euclidean(points)
    for bound, expected in [
        (
            SpilloverBound(sigma_K=1.5, d_max=2, max_memory_gb=1e-3, **direction),
            assigned @ oracles.kernel(distances, 1.5, 2),
        ),
        (ExposureBound(d_max=1, **direction), (distances <= 1) @ assigned == 0),
    ]:
        display = SpatialExperimentDisplay.from_estimator(bound, X, Y, points)
        for mesh, values in zip(display.maps_, (X, Y, expected), strict=True):
            assert_allclose(mesh.get_array()[GRID[:, 1], GRID[:, 0]], values, atol=1e-12)


@pytest.mark.parametrize("points", [GRID[:, :1], GRID // 2 - 3, GRID * [1, 2]])
@pytest.mark.parametrize("d_max", [0, 2.3, np.inf])
def test_whole_coordinates_with_repeats_and_holes(points, d_max):
    bound = SpilloverBound(sigma_K=3, d_max=d_max)
    display = SpatialExperimentDisplay.from_estimator(bound, X, Y, Network.from_coordinates(points))
    assert_allclose(display.exposure, X @ oracles.kernel(euclidean(points), 3, d_max), atol=1e-12)


def test_longitude_runs_across_and_over_the_date_line():
    points = np.random.default_rng(0).normal([60, 180], 0.02, (150, 2))
    places = pd.DataFrame({"lon": (points[:, 1] + 180) % 360 - 180, "lat": points[:, 0]})
    display = SpatialExperimentDisplay.from_estimator(SpilloverBound(), X, Y, places)
    assert_allclose(display.exposure, X @ oracles.kernel(haversine(points), 1, 1))
    dots = display.maps_[0]
    assert_allclose(dots.get_offsets()[dots.get_array() == 1], points[X, ::-1])
    assert display.axes_[0].get_xlabel() == "Longitude"
    assert display.axes_[0].get_aspect() == pytest.approx(2, rel=0.01)


def test_ties_give_the_exposure_and_locations_the_map():
    ties = np.triu(euclidean(GRID) == 1)
    graph = Network.from_adjacency(ties, directed=True)
    search = BoundSearch(SpilloverBound(), {"sigma_K": [3]}).fit(X, Y, graph)
    places = pd.DataFrame(GRID, columns=["x", "y"]).iloc[::-1]
    display = SpatialExperimentDisplay.from_estimator(
        search, pd.Series(X), Y, graph, locations=places
    )
    distances = np.where(ties, 1, np.where(np.eye(150), 0, np.inf))
    assert_allclose(display.exposure, X @ oracles.kernel(distances, 3, 1))
    assert_array_equal(display.locations, GRID)
    with pytest.raises(ValueError, match=r"graph has no coordinates.*locations="):
        SpatialExperimentDisplay.from_estimator(search, X, Y, graph)
    with pytest.raises(ValueError, match=r"^locations"):
        SpatialExperimentDisplay.from_estimator(search, X, Y, graph, locations=GRID[:9])


def test_one_treated_unit_shows_on_the_papers_grid():
    points = np.indices((300, 300)).reshape(2, -1).T
    treated = np.all(points == (100, 200), axis=1)
    bound = SpilloverBound(sigma_K=10, d_max=30)
    display = SpatialExperimentDisplay.from_estimator(bound, treated, treated, points)
    assert display.marks_[0].get_offsets().tolist() == [[100, 200]]
    assert display.maps_[2].get_array()[200, 100] == pytest.approx(1 / (100 * np.pi), rel=1e-3)


def enumerated_moments(bound, x, y, hops, design):
    """Every allowed θ, with its effect, its excess and, for the spillover test, its variance."""
    thetas, draws = oracles.box(0 * y, y), oracles.assignments(x, **design)
    effects = y.sum() - thetas.sum(axis=1)
    if isinstance(bound, SpilloverBound):
        smoothed = thetas @ oracles.kernel(hops, 1, 1).T
        return effects, smoothed @ (x - draws.mean(axis=0)), (smoothed @ draws.T).var(axis=1)
    surprise = oracles.unexposed(draws, hops <= 1).mean(axis=0) - oracles.unexposed(x, hops <= 1)
    return effects, (thetas - thetas.mean(axis=1, keepdims=True)) @ surprise, None


@pytest.mark.parametrize("kind", [None, *cases.DESIGNS])
@pytest.mark.parametrize(
    "bound",
    [
        SpilloverBound(alpha=0.2, calibration="normal"),
        SpilloverBound(alpha=0.2, directions=20),
        ExposureBound(alpha=0.2, calibration="normal"),
    ],
    ids=["adaptive", "even", "exposure"],
)
def test_the_polyhedron_holds_every_theta(bound, kind):
    rng = np.random.default_rng(1)
    while True:
        x, y, ties, hops, design = cases.network_experiment(rng, kind)
        if bound.fit(x, y, Network.from_adjacency(ties), **design).lower_bound_ > 0:
            break
    display = PolyhedronDisplay.from_estimator(bound)
    effects, excess, variance = enumerated_moments(bound, x, y, hops, design)
    assert_array_equal(display.effects, np.arange(y.sum() + 1))
    extremes = [(excess[effects == e].min(), excess[effects == e].max()) for e in display.effects]
    assert_allclose(display.excess_range, extremes, atol=1e-8)
    assert display.observed_point_.get_xydata()[0] == pytest.approx([0, excess[-1]])

    thetas, test = oracles.box(0 * y, y), (bound.alpha, bound.calibration)
    if variance is None:
        accepted = oracles.exposure_accepts(thetas, x, hops <= 1, *test, **design)
    else:
        K = oracles.kernel(hops, 1, 1)
        accepted = oracles.spillover_accepts(thetas, x, y, K, *test, **design)
        cut = effects == bound.lower_bound_
        ceiling = np.interp(excess[cut], *display.section.T[::-1])
        assert np.all(variance[cut] <= ceiling + 1e-3)
    assert effects[accepted].min() >= bound.lower_bound_
    low, high = display.accepted_range[effects[accepted]].T
    assert np.all((low - 1e-6 <= excess[accepted]) & (excess[accepted] <= high + 1e-6))
    assert np.flatnonzero(~np.isnan(display.accepted_range[:, 0]))[0] == bound.lower_bound_
    if bound.calibration == "normal":
        edge = display.threshold_line_.get_xydata()
        assert_allclose(edge[:, 1], 0.8416212336 * np.sqrt(edge[:, 0]))


@pytest.mark.parametrize("direction", oracles.DIRECTIONS, ids=str)
@pytest.mark.parametrize("bound", [SpilloverBound(calibration="bentkus"), ExposureBound()])
def test_the_accepted_part_ends_at_the_searched_bound(bound, direction):
    x, y = oracles.as_first_question(1 * X, 1 * Y, **direction)
    search = BoundSearch(bound.set_params(**direction), {"d_max": [0, 1]}).fit(x, y, GRID)
    display = PolyhedronDisplay.from_estimator(pickle.loads(pickle.dumps(search)))
    assert display.accepted_.get_paths()[0].vertices[:, 0].min() == search.lower_bound_ > 0
    assert display.bound_line_.get_xdata()[0] == search.lower_bound_


@pytest.mark.parametrize("outcomes", [~X, 0 * X], ids=["no effect", "no outcomes"])
@pytest.mark.parametrize("kind", [SpilloverBound, ExposureBound])
def test_a_polyhedron_with_no_faces(kind, outcomes):
    display = PolyhedronDisplay.from_estimator(kind().fit(X, outcomes, GRID))
    assert (display.n_directions, display.lower_bound) == (0, 0)
    assert display.accepted_range[0] == pytest.approx([display.observed[1]] * 2)


@pytest.mark.parametrize("kind", [SpilloverBound, ExposureBound])
def test_the_stored_geometry_is_small(kind):
    place = np.arange(20_000)
    fitted = kind().fit(place % 20 == 1, place % 20 <= 2, place[:, None])
    assert len(pickle.dumps(fitted._geometry_)) < 40_000


def test_users_text_stays_text():
    text = r"_from $5 to $x^ <b> \$"
    displays = [
        ConfidenceCurveDisplay(confidence_levels=[0.9], lower_bounds=[1], name=text),
        SearchHeatmapDisplay(scores=[[1]], row_labels=[text], column_labels=[text], row_name=text),
        SpatialExperimentDisplay(
            locations=GRID, treated=X, outcomes=Y, exposure=X / 2, exposure_label=text
        ),
    ]
    assert [drawn_text(d.plot().figure_).count(text) for d in displays] == [1, 3, 1]


def test_given_axes_are_used():
    display = PolyhedronDisplay.from_estimator(SpilloverBound().fit(X, Y, GRID))
    figure, axes = plt.subplots(1, 3)
    assert display.plot(axes[:2]).axes_ == list(axes[:2])
    assert display.plot(axes[2]).figure_ is figure
    assert display.axes_[0].get_position().x0 == pytest.approx(axes[2].get_position().x0)
    for wrong in (axes, figure):
        with pytest.raises(ValueError, match="or 2 of them"):
            display.plot(wrong)


def test_the_wrong_estimator_is_told_what_to_pass():
    plain = GridSearchCV(ExposureBound(), {"d_max": [1]}, cv=WholeExperiment())
    with pytest.raises(ValueError, match=r"BoundSearch\(estimator"):
        ConfidenceCurveDisplay.from_estimator(plain, X, Y, GRID)
    with pytest.raises(ValueError, match="fitted BoundSearch"):
        SearchHeatmapDisplay.from_estimator(SpilloverBound())
    with pytest.raises(ValueError, match=r"estimator\.control_"):
        PolyhedronDisplay.from_estimator(AverageEffectBound(SpilloverBound()))
    search = BoundSearch(HypergeometricBound(), {})
    for display in (SearchHeatmapDisplay, PolyhedronDisplay):
        with pytest.raises(NotFittedError):
            display.from_estimator(search)
    with pytest.raises(ValueError, match="the search chose HypergeometricBound"):
        SpatialExperimentDisplay.from_estimator(search.fit(X, Y), X, Y, GRID)


def test_without_matplotlib(monkeypatch):
    for name in list(sys.modules):
        if name.startswith("matplotlib"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("monotone_sk.plotting"):
            monkeypatch.delitem(sys.modules, name)
    monkeypatch.delattr("monotone_sk.plotting")
    plotting = importlib.import_module("monotone_sk.plotting")
    with pytest.raises(ImportError, match="pip install matplotlib"):
        plotting.PolyhedronDisplay.from_estimator(SpilloverBound())


INCOMPLETE = np.where(np.arange(150) % 30 == 0, np.nan, Y)


def test_the_curve_and_the_heatmap_take_missing_outcomes_probabilities_and_negative_bounds():
    def make(alpha=0.05):
        options = {"missing": "worst", "max_harmed": 60, "n_orders": 1}
        return IndirectEffectBound(MartingaleBound(alpha=alpha, **options))

    data = {"graph": GRID, "probabilities": 0.13, "covariates": GRID}
    curve = ConfidenceCurveDisplay.from_estimator(
        make(), X, INCOMPLETE, **data, confidence_levels=[0.9]
    )
    assert curve.lower_bounds[0] == make(0.1).fit(X, INCOMPLETE, **data).lower_bound_ < 0
    assert curve.ax_.get_ylabel() == "Lower bound on net outcomes caused\namong the untreated"
    search = BoundSearch(make(), {"d_max": [1, 2]}).fit(X, INCOMPLETE, **data)
    heatmap = SearchHeatmapDisplay.from_estimator(search)
    assert [int(text.get_text()) for text in heatmap.text_[0]] == heatmap.scores[0].tolist()
    assert heatmap.im_.get_clim()[0] == heatmap.scores.min() < 0


@pytest.mark.parametrize("missing", ["worst", "unaffected"])
def test_maps_and_the_polyhedron_with_missing_outcomes(missing):
    bound = ExposureBound(missing=missing).fit(X, INCOMPLETE, GRID)
    maps = SpatialExperimentDisplay.from_estimator(bound, X, INCOMPLETE, GRID)
    kept = ~np.isnan(INCOMPLETE) | (missing == "worst")
    assert_array_equal(maps.locations, GRID[kept])
    assert_array_equal(maps.outcomes, INCOMPLETE[kept] == 1)
    assert_array_equal(maps.exposure, ~((euclidean(GRID[kept]) <= 1) @ X[kept]))
    assert maps.axes_[1].get_title().endswith("(5 missing)")
    display = PolyhedronDisplay.from_estimator(bound)
    assert display.effects[~np.isnan(display.accepted_range[:, 0])].min() == bound.lower_bound_ > 0


def test_the_maps_take_all_that_fit_takes():
    west = GRID[:, 0] < 9
    design = {"clusters": np.argsort(np.argsort(X)) // 2, "covariates": GRID, "max_outcome": 1}
    bound = ExposureBound().fit(X, Y, GRID, subgroup=west, **design)
    maps = SpatialExperimentDisplay.from_estimator(bound, X, Y, GRID, subgroup=west, **design)
    assert_array_equal(maps.locations, GRID[west])
    assert_array_equal(maps.exposure, ~((euclidean(GRID[west]) <= 1) @ X[west]))
    with pytest.warns(BoundWarning, match="fitted with subgroup=,") as caught:
        SpatialExperimentDisplay.from_estimator(bound, X, Y, GRID)
    assert caught[0].filename == __file__


def test_pictures_of_a_statistic_refuse_the_bounds_that_have_none():
    for estimator, advice in [
        (MartingaleBound(), "ConfidenceCurveDisplay takes any bound"),
        (IndirectEffectBound(SpilloverBound()), r"estimator\.estimator_"),
    ]:
        with pytest.raises(ValueError, match=advice):
            PolyhedronDisplay.from_estimator(estimator)
        with pytest.raises(ValueError, match=advice):
            SpatialExperimentDisplay.from_estimator(estimator, X, Y, GRID)
