"""Every form of one network gives the same distances; the ambiguous ones are refused."""

import io
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from monotone_sk.exceptions import BoundWarning
from monotone_sk.network import Network, as_network

from ..oracle import dense, euclidean, floyd_warshall, haversine

nx = pytest.importorskip("networkx")
pd = pytest.importorskip("pandas")

N = 7
TIES = [(4, 1), (1, 0), (2, 4), (5, 2), (0, 4)]  # units 3 and 6 are isolated
ROADS = [(*tie, length) for tie, length in zip(TIES, [0.5, 1, 2, 0.25, 4], strict=True)]
HOPS = floyd_warshall(N, TIES)
SHUFFLE = [5, 3, 0, 6, 2, 1, 4]
NAMES = np.array(list("gcafbed"), dtype=object)
POINTS = np.random.default_rng(0).uniform(-50, 50, (N, 2))
LENGTHS = np.zeros((N, N))
LENGTHS[tuple(zip(*TIES, strict=True))] = [road[2] for road in ROADS]
A = np.sign(LENGTHS + LENGTHS.T)


def edge_frame(ties=TIES, columns=("source", "target")):
    return pd.DataFrame(ties, columns=list(columns))


def graph_of(kind=nx.Graph, labels=range(N)):
    graph = kind()
    graph.add_nodes_from(labels[i] for i in SHUFFLE)
    graph.add_weighted_edges_from((labels[i], labels[j], length) for i, j, length in ROADS)
    return graph


def stored_zeros():
    matrix = sparse.csr_array(A + 9 * np.eye(N, k=3) * (A == 0))
    matrix.data[matrix.data == 9] = 0
    return matrix


def read(text, **kwargs):
    return pd.read_csv(io.StringIO(text), **kwargs)


@pytest.mark.parametrize(
    "graph",
    [
        A,
        A.tolist(),
        A.astype(bool),
        A.astype(np.uint8),
        A.astype(np.float16),
        A.astype(object),
        sparse.csr_matrix(A).todense(),
        np.triu(A),
        sparse.tril(A),
        A + np.eye(N),
        A * 1e-300,
        LENGTHS,
        stored_zeros(),
        sparse.coo_array((np.full(10, 128, np.uint8), np.array(TIES * 2).T), (N, N)),
        *(
            kind(A).asformat(name)
            for kind in (sparse.coo_array, sparse.coo_matrix)
            for name in ("csr", "csc", "coo", "lil", "dok", "bsr", "dia")
        ),
        *map(graph_of, (nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph)),
        pd.DataFrame(A),
        pd.DataFrame(A).iloc[SHUFFLE, ::-1],
        pd.DataFrame(A).astype("Int64"),
        edge_frame(),
        edge_frame([*TIES, (1, 4), (4, 1), (2, 2)]),
        edge_frame(columns=[" From", "TO "]),
        edge_frame(ROADS, ["source", "target", "weight"]),
        edge_frame().astype("category"),
        edge_frame([*TIES, (None, None)]),
        edge_frame([*TIES, (None, None)]).astype("Int64"),
        read("source, target\n4, 1\n,\n1 ,0\n\n2,4\n5,2\n0,4\n,\n"),
        Network.from_edges(TIES),
        Network.from_edges(set(TIES)),
        Network.from_edges(np.array(TIES, dtype=np.uint8)),
        Network.from_edges(edge_frame(columns="ab")),
        Network.from_edges(edge_frame(ROADS, "abc"), source="b", target="a"),
        Network.from_networkx(nx.Graph(TIES), nodes=range(N)),
        Network.from_distances(HOPS),
    ],
    ids=lambda graph: type(graph).__name__,
)
def test_forms_of_one_graph(graph):
    for index in (None, np.arange(N)):
        assert_array_equal(dense(as_network(graph, N, index)), HOPS)


@pytest.mark.parametrize(
    "labels",
    [
        NAMES,
        np.array(SHUFFLE),
        np.array(SHUFFLE) * 10**17 - 5,
        np.array(SHUFFLE) + 0.5,
        pd.MultiIndex.from_arrays([NAMES, SHUFFLE]).to_numpy(),
        np.array([1, "a", (2, 3), 4.5, "b", 0, frozenset()], dtype=object),
        pd.date_range("2020", periods=N).to_numpy().astype("datetime64[ns]"),
        np.array(SHUFFLE).astype("timedelta64[D]").astype("timedelta64[ns]"),
    ],
    ids=["text", "shuffled", "large", "fractions", "tuples", "mixed", "dates", "durations"],
)
def test_labels_are_matched_to_the_index(labels):
    ties = [(labels[i], labels[j]) for i, j in TIES]
    index = pd.Index(labels, tupleize_cols=False)
    for graph in (
        graph_of(labels=list(index)),
        edge_frame(ties),
        Network.from_edges(ties, nodes=labels[SHUFFLE]),
        pd.DataFrame(A, index, index).iloc[SHUFFLE, ::-1],
        Network.from_adjacency(A[np.ix_(SHUFFLE, SHUFFLE)], nodes=labels[SHUFFLE]),
        Network.from_distances(pd.DataFrame(HOPS, index, index).iloc[SHUFFLE]),
    ):
        network = as_network(graph, N, labels)
        assert_array_equal(dense(network), HOPS)
        assert as_network(network, N, labels) is network
        assert as_network(network, N, None) is network


def test_nodes_gives_the_order_of_an_x_without_ids():
    network = Network.from_edges([(NAMES[i], NAMES[j]) for i, j in TIES], nodes=NAMES)
    assert_array_equal(dense(as_network(network, N, None)), HOPS)
    assert_array_equal(dense(as_network(network, N, np.arange(N))), HOPS)
    shuffled = as_network(Network.from_edges(TIES, nodes=SHUFFLE), N, None)
    assert_array_equal(dense(shuffled), HOPS[np.ix_(SHUFFLE, SHUFFLE)])


def test_without_x_the_graph_sets_the_order():
    assert_array_equal(dense(as_network(graph_of(), None, None)), HOPS)
    named = as_network(graph_of(labels=NAMES), None, None)
    assert_array_equal(named.labels, NAMES[SHUFFLE])
    assert as_network(named, N, None) is named
    assert as_network(POINTS, None, None).n_units == N


@pytest.mark.parametrize("directed", [False, True])
def test_weights_and_directions(directed):
    parallel = graph_of(nx.MultiDiGraph)
    parallel.add_edge(4, 1, weight=7)
    frame = edge_frame([(4, 1, 7), *ROADS], ["source", "target", "km"])
    for network in (
        Network.from_adjacency(LENGTHS, weight=True, directed=directed),
        Network.from_adjacency(sparse.csc_array(LENGTHS), weight=True, directed=directed),
        Network.from_networkx(parallel, weight="weight", directed=directed),
        Network.from_edges(frame, weight="km", directed=directed),
        Network.from_edges(np.array(ROADS), weight=True, directed=directed),
    ):
        assert_array_equal(dense(as_network(network, N)), floyd_warshall(N, ROADS, directed))
    hops = Network.from_adjacency(LENGTHS, directed=directed)
    assert_array_equal(dense(hops), floyd_warshall(N, TIES, directed))
    tiny = Network.from_adjacency(A * 1e-12, weight=True)
    assert_allclose(dense(tiny), HOPS * 1e-12)


@pytest.mark.parametrize(
    "columns", [("lat", "lon"), ("Latitude", "LONGITUDE"), (" lat", "lng "), ("X", "Y")]
)
def test_frames_of_locations(columns):
    expected = euclidean(POINTS) if "X" in columns else haversine(POINTS)
    frame = pd.DataFrame(POINTS, NAMES, list(columns)).assign(note="text")
    for graph in (frame, frame.iloc[SHUFFLE, ::-1], frame.convert_dtypes()):
        assert_allclose(dense(as_network(graph, N, NAMES)), expected)


def test_arrays_of_locations():
    grid = np.indices((3, 3), dtype=np.uint8).reshape(2, -1).T
    line = np.column_stack([np.arange(1, N + 1), np.zeros(N)])
    for points in (POINTS, POINTS.tolist(), POINTS[:, :1], POINTS[:, 0], grid, line):
        expected = euclidean(np.array(points, dtype=float).reshape(len(points), -1))
        assert_allclose(dense(as_network(points, len(points), None)), expected)


def test_groups_follow_their_index():
    households = pd.Series(list("xyxzyxw"), NAMES, dtype="category")
    network = as_network(Network.from_groups(households.iloc[SHUFFLE]), N, NAMES)
    assert_array_equal(np.isfinite(dense(network)), np.equal.outer(*[households.to_numpy()] * 2))


def test_shuffled_rows_beside_an_x_without_index_warn():
    frame = pd.DataFrame(POINTS, columns=["x", "y"]).iloc[SHUFFLE]
    network = as_network(frame, N, None)
    assert_array_equal(network.coordinates, POINTS)
    assert network.coordinate_names == ("x", "y")
    [warning] = network.cautions
    assert isinstance(warning, BoundWarning)
    assert "could be row numbers" in str(warning)


def test_polars():
    pl = pytest.importorskip("polars")
    edges = pl.DataFrame([*TIES, (None, None)], schema=["source", "target"], orient="row")
    assert_array_equal(dense(as_network(edges, N, None)), HOPS)
    named = pl.DataFrame([tuple(NAMES[list(t)]) for t in TIES], schema=["a", "b"], orient="row")
    assert_array_equal(dense(Network.from_edges(named, pl.Series(NAMES.tolist()))), HOPS)
    places = pl.DataFrame({"LON": POINTS[:, 1], "lat": POINTS[:, 0]})
    assert_allclose(dense(as_network(places, N, NAMES)), haversine(POINTS))
    assert_array_equal(dense(Network.from_adjacency(pl.DataFrame(A))), HOPS)
    assert Network.from_groups(pl.Series(["a", "b", "a"])).has_neighbours(1)


def test_large_nullable_ids_stay_apart():
    edges = read(f"source,target\n{2**60},{2**60 + 1}\n,\n", dtype="Int64")
    assert Network.from_edges(edges).labels.tolist() == [2**60, 2**60 + 1]


def test_the_users_data_is_neither_changed_nor_shared():
    matrix, points, nodes, distances = stored_zeros(), POINTS.copy(), np.arange(N), HOPS.copy()
    networks = [
        Network.from_adjacency(matrix, nodes=nodes),
        Network.from_adjacency(matrix, weight=True),
        Network.from_distances(distances),
    ]
    located = Network.from_coordinates(points)
    assert_array_equal(matrix.data, stored_zeros().data)
    for array in (matrix.data, matrix.indices, points, nodes, distances):
        array[:] = 0
    for network in networks:
        assert_array_equal(dense(network), HOPS)
    assert_array_equal(networks[0].labels, np.arange(N))
    assert_array_equal(located.coordinates, POINTS)
    assert not located.coordinates.flags.writeable


def test_scikit_learn_has_nothing_to_slice():
    network = Network.from_coordinates(POINTS)
    assert not any(hasattr(network, name) for name in ("__len__", "shape", "__array__"))


def test_optional_libraries_are_not_needed():
    script = (
        "import sys; sys.modules.update(pandas=None, polars=None, networkx=None);"
        "from monotone_sk.network import Network, as_network;"
        "as_network(Network.from_edges([(0, 1)]), 3); as_network([0.5, 2], 2)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    "graph",
    [
        [graph_of()[i] for i in range(N)],
        [graph_of(nx.MultiDiGraph)[i] for i in range(5)],
        A[:5],
        A[:2],
        A[:6, :6],
        sparse.csr_array(A)[:5],
        pd.DataFrame(A).iloc[2:],
        pd.DataFrame(A, NAMES, NAMES).iloc[:5],
        POINTS,
        Network.from_adjacency(A),
        graph_of(),
        nx.path_graph(3),
        edge_frame(),
    ],
    ids=lambda graph: type(graph).__name__,
)
def test_folds_and_mangled_graphs_are_refused_with_no_word_of_a_search(graph):
    with pytest.raises(ValueError, match="graph") as error:
        as_network(graph, 5, None)
    assert "WholeExperiment" not in str(error.value)


def located(**columns):
    return pd.DataFrame({"lat": POINTS[:, 0], "lon": POINTS[:, 1], **columns})


@pytest.mark.parametrize(
    ("graph", "index", "message"),
    [
        (None, None, "graph is missing"),
        ("edges.csv", None, "graph is a str"),
        ({0: 1}, None, "graph is a dict that gives 1"),
        ([], None, "shape"),
        ([[1.5], [0, 2]], None, "different lengths"),
        (euclidean(POINTS), None, "from_distances"),
        (np.triu(euclidean(POINTS)), None, "from_distances"),
        (HOPS, None, "from_distances"),
        (-A, None, "10 missing or negative.*row 0, column 1"),
        (sparse.csr_array(np.where(A, np.nan, 0)), None, "missing or negative"),
        (np.array(TIES), None, "from_edges"),
        ([("a", "b")], None, "from_edges"),
        ([1, 1, 2, 2, 3, 3, 3], None, "from_groups"),
        (list("aabbccc"), None, "from_groups"),
        (graph_of(labels=NAMES), None, "count as labelled 0, 1, 2"),
        (graph_of(labels=NAMES), np.arange(N), "each row as ids="),
        (graph_of(), NAMES, "7 unknown unit"),
        (graph_of(), np.array([0, 1, 2, 3, 4, 5, 5]), "duplicate id.*5"),
        (graph_of(), np.array([0, 1, 2, 3, 4, 5, pd.NA]), "missing label"),
        (graph_of(), np.arange(N).astype(str), "one is text and one is a number"),
        (nx.Graph(TIES), None, "lacks 3, 6"),
        (Network.from_edges(TIES, nodes=SHUFFLE), np.arange(N), "unclear whether"),
        (edge_frame([(0, 9)]), np.arange(N), "unknown unit.*9"),
        (edge_frame().astype(str), None, "one is text and one is a number"),
        (edge_frame([("a", " b")]), NAMES, "stray spaces"),
        (edge_frame([("a", "b"), ("b ", "c")]), NAMES, "stray spaces"),
        (edge_frame([(1, 2), (3, None)]), None, r"missing source or target, such as \(3, nan\)"),
        (edge_frame([("a b", "Zoe\u0308")]), np.array(["a b", "Zo\xeb", *"cdefg"]), "normalize"),
        (edge_frame([("a\xa0b", "c")]), np.array(["a b", *"bcdefg"]), "differ in their spaces"),
        (edge_frame([("a", "b\x00")]), NAMES, "written differently"),
        (read("source,target\n#REF!,1\n1,2\n"), None, "makes pandas read its whole"),
        (read("source,target\n-,-\n1,2\n"), None, "makes pandas read its whole"),
        (read("source,target\ninf,1\n"), None, "1 infinite label.*position 0"),
        (edge_frame([(2.0**60, 1)]), None, "as floats"),
        (edge_frame(columns="ab"), None, "do not say what it holds"),
        (pd.DataFrame(POINTS), None, "do not say what it holds"),
        (read(pd.DataFrame(A).to_csv(), index_col=0), None, "one is text and one is a number"),
        (located(lat=120.0), None, "no latitude.*swapped"),
        (located(lon=-200.0), None, "longitude"),
        (located(lat="0,5"), None, "decimal=','"),
        (located(lat="0.5"), None, "astype"),
        (located().reindex(range(N + 1)), None, "1 row.*position 7.*dropna"),
        (located(x=1, y=2), None, "more than one way"),
        (located(Latitude=1), None, "mean the same"),
        (located(), NAMES, "as nodes="),
        (located().set_axis(list("aabcdef")), NAMES, "duplicate id"),
        (pd.DataFrame({"X": np.arange(N) % 2, "Y": 1}), None, "like the treatment"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(graph, index, message):
    with pytest.raises(ValueError, match=message):
        as_network(graph, N, index)


def test_tiny_square_arrays_are_adjacency_matrices():
    assert as_network([[0, 1], [1, 0]], 2, None).metric == "hops"


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network(A), "from_adjacency"),
        (lambda: Network.from_adjacency(A, nodes=[1, 2]), "one label for each row"),
        (lambda: Network.from_adjacency(A, directed="no"), "True or False"),
        (lambda: Network.from_adjacency(pd.DataFrame(A, NAMES, NAMES), nodes=SHUFFLE), "differs"),
        (lambda: Network.from_networkx(A), "not a graph of networkx"),
        (lambda: Network.from_networkx(graph_of(), directed=True), "undirected"),
        (lambda: Network.from_networkx(graph_of(), weight="km"), "'km' is missing"),
        (lambda: Network.from_edges(TIES, nodes=[0, 1, 2]), "unknown unit.*4, 5"),
        (lambda: Network.from_edges(TIES, nodes=[0, 0]), "duplicate"),
        (lambda: Network.from_edges(TIES, nodes=7), "sequence"),
        (lambda: Network.from_edges([(7, "7")]), "one is text"),
        (lambda: Network.from_edges(ROADS), "weight=True"),
        (lambda: Network.from_edges(np.array(TIES).T), r"shape is \(2, 5\)"),
        (lambda: Network.from_edges([(0, 1, -1)], weight=True), "negative"),
        (lambda: Network.from_edges(edge_frame(), weight="km"), "not a column"),
        (lambda: Network.from_edges(edge_frame(), source="source"), "both, or neither"),
        (lambda: Network.from_edges(edge_frame(ROADS, "abc")), "source= and target="),
        (lambda: Network.from_edges(read("0,1\n1,2\n")), "header=None"),
        (lambda: Network.from_coordinates(POINTS, "manhattan"), "metric='manhattan'"),
        (lambda: Network.from_coordinates(located()), "metric='haversine'"),
        (lambda: Network.from_coordinates(POINTS[:, 0], "haversine"), "needs two"),
        (lambda: Network.from_coordinates(np.ma.masked_less(POINTS, 0)), "missing"),
        (lambda: Network.from_distances(A + np.eye(N)), "diagonal"),
        (lambda: Network.from_groups(["a", None, ""]), "2 missing"),
        (lambda: Network.from_groups(["a", "a "]), "stray spaces"),
        (lambda: Network.from_groups({0: "a"}), "dict"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_constructor_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
