"""Graphs of GeoPandas, libpysal, igraph and Arrow, made by the real libraries."""

import pickle

import narwhals as nw
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from monotone_sk import BoundSearch, Network, WholeExperiment
from monotone_sk.network import as_network

from ...tables.test_labels import to_arrow
from ..oracle import dense, floyd_warshall, haversine
from .street import (
    NAMES,
    PLACE,
    SHUFFLE,
    TIES,
    N,
    X,
    Y,
    assert_read_by_label,
    assert_right,
    assert_warns_once,
    data,
    edge_frame,
    estimator,
    fit,
    neighbours,
    pd,
    reference,
)

gpd = pytest.importorskip("geopandas")
ig = pytest.importorskip("igraph")
libpysal = pytest.importorskip("libpysal")
nx = pytest.importorskip("networkx")
pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
shapely = pytest.importorskip("shapely")

UTM = 32633
LATITUDE = PLACE * 0.999999 / 111.19508  # a hair under a kilometre apart


def places(ids=PLACE, crs=UTM):
    points = gpd.points_from_xy(500_000.0 + PLACE, np.full(N, 1000.0), crs=crs)
    return gpd.GeoDataFrame({"treated": X}, index=ids, geometry=points)


def on_the_globe(crs=4326, scale=1.0):
    return gpd.GeoSeries.from_xy(np.full(N, 120.0), LATITUDE * scale, crs=crs)


def named_igraph(ids):
    graph = ig.Graph(N, np.argsort(SHUFFLE)[TIES].tolist())
    graph.vs["name"] = ids[SHUFFLE].tolist()
    return graph


def band(table):
    return libpysal.graph.Graph.build_distance_band(table, 1.5)


LABELLED = {
    "GeoDataFrame": lambda ids: places(ids).iloc[SHUFFLE],
    "GeoSeries": lambda ids: places(ids).geometry.iloc[SHUFFLE],
    "geographic": lambda ids: on_the_globe().set_axis(ids).iloc[SHUFFLE],
    "Graph": lambda ids: band(places(ids).iloc[SHUFFLE]).transform("r"),
    "W": lambda ids: libpysal.weights.W(neighbours(ids), id_order=ids[SHUFFLE].tolist()),
    "igraph": named_igraph,
    "igraph from networkx": lambda ids: ig.Graph.from_networkx(nx.Graph(neighbours(ids))),
    "Arrow edges": lambda ids: pa.Table.from_pandas(edge_frame(ids)),
    "Arrow batch": lambda ids: pa.RecordBatch.from_pandas(edge_frame(ids).astype("category")),
}


@pytest.mark.parametrize("ids", [NAMES, SHUFFLE], ids=["text", "numbers"])
@pytest.mark.parametrize("form", LABELLED)
def test_labels_are_matched_to_x(form, ids):
    assert_read_by_label(LABELLED[form](ids), ids)


@pytest.mark.parametrize("form", LABELLED)
def test_labels_that_x_lacks_are_refused(form):
    with pytest.raises(ValueError, match="ids="):
        fit(LABELLED[form](NAMES))


@pytest.mark.parametrize("form", LABELLED)
def test_searches_pass_them_on(form):
    graph, grid = LABELLED[form](NAMES), {"sigma_K": [4]}
    plain = GridSearchCV(estimator(), grid, cv=WholeExperiment(), error_score="raise", refit=False)
    assert plain.fit(*data(NAMES), graph=graph).best_score_ == reference().lower_bound_
    valid = BoundSearch(estimator(), grid).fit(*data(NAMES), graph=graph)
    assert valid.lower_bound_ == reference().lower_bound_


@pytest.mark.parametrize("form", ["GeoDataFrame", "GeoSeries", "Graph", "W"])
def test_a_sorted_table_beside_arrays_warns(form):
    assert_warns_once("could be row numbers", LABELLED[form](PLACE))


def test_without_labels_units_count_from_zero():
    assert_right(ig.Graph(N, TIES.tolist()))
    assert_right(libpysal.weights.lat2W(1, N))
    assert_right(pa.table({"X ": PLACE, "y": np.zeros(N), "note": NAMES.tolist()}))
    assert_right(pa.table({"lat": LATITUDE, "lon": np.zeros(N)}))
    assert_right(Network.from_adjacency(pa.table({str(i): np.equal(PLACE, i + 1) for i in PLACE})))


def test_arrow_columns_as_x_and_y():
    table = pa.table({"treated": X, "bought": Y, "x": PLACE, "y": np.zeros(N)})
    fitted = estimator().fit(table["treated"], table.select(["bought"]), graph=table)
    assert fitted.lower_bound_ == reference().lower_bound_


def test_a_geographic_crs_gives_kilometres():
    points = np.random.default_rng(0).uniform([-80, -170], [80, 170], (9, 2))
    shapes = gpd.GeoSeries.from_xy(points[:, 1], points[:, 0], np.arange(9), crs=4326)
    for each in (shapes, shapes.set_crs("OGC:CRS84", allow_override=True)):
        network = pickle.loads(pickle.dumps(Network.from_geopandas(each)))
        assert_allclose(dense(network), haversine(points))
    assert_right(on_the_globe(4807, scale=400 / 360))  # in grads


def test_a_projected_crs_keeps_its_unit():
    feet = gpd.GeoSeries.from_xy([1e6, 1e6 + 3], [2e5, 2e5 + 4], [0, 50], crs=2263)
    assert dense(Network.from_geopandas(feet))[0, 1] == 5
    earth = gpd.GeoSeries.from_xy([6e6, 6e6], [0, 3], [0, 4], crs=4978)
    assert dense(Network.from_geopandas(earth))[0, 1] == 5


def test_no_crs_means_a_plane():
    assert_right(places(crs=None))
    assert_right(on_the_globe(None).set_crs(4326))
    assert_right(on_the_globe(None).get_coordinates(), d_max=1.000001 * LATITUDE[1])


def test_polygons_get_advice_that_works():
    boxes = shapely.box(500_000 + PLACE, 0, 500_001 + PLACE, 1)
    plots = gpd.GeoDataFrame(geometry=boxes, index=NAMES, crs=UTM)
    with pytest.raises(ValueError, match=r"Polygon.*representative_point.*build_contiguity"):
        fit(plots, NAMES)
    assert_right(plots.representative_point(), NAMES)
    assert_right(libpysal.graph.Graph.build_contiguity(plots), NAMES)


@pytest.mark.parametrize("empty", [None, shapely.Point(), shapely.Point(np.nan, 1)], ids=str)
def test_empty_geometries_are_refused(empty):
    shapes = gpd.GeoSeries([*places().geometry, empty], [*NAMES, "blank"], crs=UTM)
    with pytest.raises(ValueError, match=r"missing or infinite coordinates in 1 row.*position 240"):
        Network.from_geopandas(shapes)
    assert_right(shapes.drop("blank"), NAMES)


def test_a_wrong_crs_is_refused():
    with pytest.raises(ValueError, match="allow_override=True"):
        fit(places(crs=4326))
    assert_right(places(crs=4326).set_crs(UTM, allow_override=True))


def test_named_columns_come_before_the_geometry():
    assert_right(gpd.GeoDataFrame({"lat": LATITUDE, "lon": 120.0}, geometry=on_the_globe()))
    degrees = gpd.GeoDataFrame({"x": 120.0, "y": LATITUDE}, geometry=on_the_globe())
    assert as_network(degrees, N).metric == "euclidean"
    assert as_network(degrees, N).describe().endswith("in their unit (from x, y)")
    assert_right(degrees.geometry)
    assert_right(places().assign(X=X.astype(int), Y=Y.astype(int)))
    roads = gpd.GeoDataFrame(edge_frame(), geometry=[shapely.LineString([(0, 0), (1, 1)])] * 239)
    assert_right(roads)


def test_the_wrong_constructor_names_the_right_one():
    with pytest.raises(ValueError, match="geometry"):
        Network.from_coordinates(places())
    assert_right(Network.from_geopandas(places()))
    with pytest.raises(ValueError, match="from_coordinates"):
        Network.from_geopandas(pd.DataFrame({"x": PLACE, "y": 0}))
    with pytest.raises(ValueError, match="from_networkx"):
        Network.from_igraph(nx.path_graph(N))


def test_libpysal_islands_and_zero_weights_are_no_ties():
    lists = {"c": ["a"], "a": ["c", "b"], "b": ["a"], "d": []}
    weights = {"c": [2], "a": [2, 0], "b": [0], "d": []}
    for graph in (
        libpysal.weights.W(lists, weights, silence_warnings=True),
        libpysal.graph.Graph.from_dicts(lists, weights),
    ):
        network = as_network(graph, 4, np.array(list("abcd")))
        assert_array_equal(dense(network), floyd_warshall(4, [(0, 2)]))


@pytest.mark.parametrize("directed", [False, True])
def test_igraph_weights_and_directions(directed):
    roads = [(3, 1, 0.5), (1, 0, 2), (3, 1, 4), (2, 2, 1)]
    graph = ig.Graph.TupleList(roads, directed=True, edge_attrs="km")
    network = Network.from_igraph(graph, nodes=range(5), weight="km", directed=directed)
    assert_array_equal(dense(network), floyd_warshall(5, roads, directed))
    with pytest.raises(ValueError, match=r"Choose from \['km'\]"):
        Network.from_igraph(graph, weight=True)
    with pytest.raises(ValueError, match="undirected"):
        Network.from_igraph(graph.as_undirected(), directed=True)


def test_a_lazy_table_is_refused():
    lazy = pl.DataFrame({"source": TIES[:, 0], "target": TIES[:, 1]}).lazy()
    for read in (fit, Network.from_edges, Network.from_memberships, Network.from_nominations):
        with pytest.raises(ValueError, match="collect"):
            read(lazy)
    assert_right(lazy.collect())


def test_the_edges_of_a_multigraph():
    graph = nx.MultiGraph(2 * TIES.tolist())
    with pytest.raises(ValueError, match=r"must be \(source, target\)"):
        Network.from_edges(graph.edges)
    assert_right(Network.from_edges(graph.edges()))
    assert_right(Network.from_edges(graph.edges(data="km", default=1), weight=True))


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(NAMES.tolist()), pl.String], ids=type)
def test_polars_text_through_arrow(kind):
    ends = {"source": NAMES[:-1].tolist(), "target": NAMES[1:].tolist()}
    table = to_arrow(pl.DataFrame(ends | {"note": ends["source"]}).cast(kind))
    ids = to_arrow(pl.DataFrame({"id": NAMES.tolist()}).cast(kind))["id"]
    assert_right(table, NAMES)
    assert_right(Network.from_edges(table.to_batches()[0], nodes=ids))
    pairs = table.select(["source", "target"])
    assert Network.from_groups(pairs).n_units == N - 1
    assert Network.from_memberships(pairs).n_units == N - 1
    assert Network.from_nominations(pa.table({"self": ids}), nodes=ids).n_units == N


def test_narwhals_keeps_the_index_of_a_graph():
    for table in (
        pd.DataFrame({"x": PLACE, "y": 0}, NAMES),
        pd.DataFrame(np.eye(N, k=1), NAMES, NAMES),
    ):
        assert_right(nw.from_native(table.iloc[SHUFFLE]), NAMES)
