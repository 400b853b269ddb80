"""What may be wrong with a graph is stored, and each fit says it once."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from monotone_sk import Network
from monotone_sk.network import as_network

from .street import (
    APART,
    NAMES,
    PLACE,
    SHUFFLE,
    TIES,
    N,
    assert_right,
    assert_warns_once,
    edge_frame,
    neighbours,
    pd,
)

nx = pytest.importorskip("networkx")
pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

WITH_IDS = {
    "edges": edge_frame,
    "array": lambda ids: Network.from_edges(ids[TIES]),
    "nodes": lambda ids: Network.from_edges([], nodes=ids),
    "networkx": lambda ids: nx.path_graph(list(ids)),
    "dict": lambda ids: {own: [] for own in ids},
    "matrix": lambda ids: pd.DataFrame(APART == 1, ids, ids),
    "matrix nodes": lambda ids: Network.from_distances(APART, nodes=ids),
    "places": lambda ids: pd.DataFrame({"x": PLACE, "y": 0}, ids),
    "groups": lambda ids: Network.from_groups(ids[PLACE // 2]),
    "nominations": lambda ids: Network.from_nominations(np.roll(ids, 1), nodes=ids),
    "members": lambda ids: Network.from_memberships(pd.DataFrame({"a": ids, "b": PLACE // 2})),
    "clubs": lambda ids: Network.from_memberships(pd.DataFrame({"a": PLACE, "b": ids})),
}


@pytest.mark.parametrize("form", WITH_IDS)
def test_ids_past_the_range_of_their_floats(form):
    for ids in (6e17 + 128.0 * PLACE, np.float32(20240000 + 2 * PLACE)):
        assert "may have merged" in str(as_network(WITH_IDS[form](ids), None).cautions[0])
    for ids in (6 * 10**17 + PLACE, 20240000.0 + PLACE):
        assert as_network(WITH_IDS[form](ids), None).cautions == ()


def test_a_network_built_beforehand_warns_when_it_is_fitted():
    ids = 6 * 10**17 + 128 * PLACE
    edges = edge_frame(ids.astype(float))
    assert_warns_once("may have merged", edges, ids)
    assert_warns_once("may have merged", lambda: Network.from_edges(edges), ids)
    stored = pickle.loads(pickle.dumps(Network.from_edges(edges).precomputed(1)))
    for _ in range(2):
        assert_warns_once("may have merged", stored, ids)
    assert_right(edge_frame(ids), ids)


@pytest.mark.parametrize(
    "build",
    [
        lambda index: pd.DataFrame({"x": PLACE, "y": 0}, index),
        lambda index: Network.from_coordinates(pd.Series(PLACE, index)),
        lambda index: pd.DataFrame(APART == 1, index, index),
        lambda index: Network.from_distances(pd.DataFrame(APART, index, index)),
        lambda index: Network.from_nominations(pd.Series(neighbours(index))[index]),
    ],
    ids=["frame", "coordinates", "adjacency", "distances", "nominations"],
)
def test_a_sorted_table_beside_arrays(build):
    graph = build(SHUFFLE)
    assert_warns_once("pass that index as ids=", graph)
    assert_right(graph, SHUFFLE)
    assert_right(build(PLACE))


def test_an_id_among_coordinates():
    places = pd.DataFrame({"easting": PLACE, "northing": 0}, SHUFFLE)
    for table in (pa.Table.from_pandas(places), places.rename_axis("house_id").reset_index()):
        assert_warns_once("looks like an id", Network.from_coordinates(table))
    assert_right(Network.from_coordinates(places), SHUFFLE)


def all_pairs(both_ways=False):
    i, j = np.nonzero(np.ones((N, N))) if both_ways else np.triu_indices(N, 1)
    return pd.DataFrame({"ego": i, "alter": j, "flag": APART[i, j] == 1})


def village_pairs():
    pairs = all_pairs()
    return pairs[(pairs["ego"] // 60 == pairs["alter"] // 60) | pairs["flag"]]


@pytest.mark.parametrize(
    "pairs",
    [
        all_pairs().astype(int).rename(columns={"flag": "tie"}),
        all_pairs(both_ways=True),
        all_pairs().assign(flag=lambda t: t["flag"].map({True: "Yes", False: "No"})),
        all_pairs().assign(flag=lambda t: t["flag"].map({True: 1.0})),
        all_pairs().assign(flag=lambda t: t["flag"] * (t["ego"] + 2)),
        village_pairs(),
    ],
    ids=["tie", "both ways", "words", "blanks", "counts", "within villages"],
)
def test_a_table_of_all_pairs_is_told_how_to_filter(pairs):
    [warning] = as_network(pairs, N).cautions
    advice = str(warning).split("as in ")[1].split(", or in polars")[0]
    assert_right(eval(advice, {"graph": pairs}))


def test_all_pairs_in_other_tables():
    columns = {name: column.to_numpy() for name, column in all_pairs().astype(int).items()}
    assert Network.from_edges(pa.table(columns)).cautions
    assert Network.from_edges(pd.DataFrame(columns), weight="flag").cautions
    advice = assert_warns_once("table of all pairs", pl.DataFrame(columns)).split("in polars ")[1]
    assert_right(eval(advice.rstrip("."), {"graph": pl.DataFrame(columns)}))


def test_a_flag_on_real_ties_is_quiet():
    assert_right(edge_frame().assign(kin=PLACE[1:] % 2, tie=1, note="no", since=pd.NaT))
    pairs = all_pairs()
    homes = pairs[pairs["ego"] // 4 == pairs["alter"] // 4]
    star = pd.DataFrame({"ego": 0, "alter": PLACE[1:], "kin": PLACE[1:] % 2})
    lengths = pairs.assign(flag=APART[pairs["ego"], pairs["alter"]])
    for edges in (homes, star, lengths):
        assert Network.from_edges(edges).cautions == ()


def test_zero_for_out_of_reach():
    D = np.where(APART <= 3, APART, 0)
    assert_warns_once("write inf there", lambda: Network.from_distances(D))
    assert_right(Network.from_distances(np.where(APART <= 3, APART, np.inf)))
    assert_right(Network.from_distances(sparse.csr_array(D)))
    assert Network.from_distances(np.where(APART <= N * 0.7, APART, 0)).cautions
    stored = sparse.csr_array(APART)
    stored.data[stored.data > 3] = 0
    assert "eliminate_zeros" in str(Network.from_distances(stored).cautions[0])
    stored.eliminate_zeros()
    assert_right(Network.from_distances(stored))


@pytest.mark.parametrize("size", [2, 30, 150])
def test_units_that_share_a_place_are_quiet(size):
    place = SHUFFLE // size
    assert Network.from_distances(np.abs(place[:, None] - place)).cautions == ()


def test_many_places_at_the_origin():
    rng = np.random.default_rng(0)
    villages = np.repeat(rng.uniform([0, 34], [1, 35], (8, 2)), 30, axis=0)
    for points, metric in (
        (villages, "haversine"),
        (villages * 1e4, "euclidean"),
        (rng.normal(size=(N, 2)), "euclidean"),
    ):
        assert not Network.from_coordinates(points, metric).cautions
        points[5::20] = 0
        [warning] = Network.from_coordinates(points, metric).cautions
        assert "12 units at exactly (0, 0)" in str(warning)
    assert_warns_once("(0, 0)", pd.DataFrame({"x": PLACE * (PLACE % 9 > 0), "y": 0}))


def test_a_grid_that_starts_at_the_origin_is_quiet():
    cells = np.indices((6, 6)).reshape(2, -1).T
    for points in (np.repeat(cells, 5, axis=0), np.indices((4, 4, 9)).reshape(3, -1).T):
        assert not Network.from_coordinates(points).cautions


def test_spellings_of_missing_among_ids():
    ties = pd.concat([edge_frame(NAMES), pd.DataFrame({"source": ["."], "target": ["."]})])
    assert_right(ties, NAMES)
    with pytest.raises(ValueError, match="missing source or target"):
        Network.from_edges([("a", "b"), ("a", ".a")])
    with pytest.raises(ValueError, match=r"1 missing label.*'N/A'"):
        Network.from_edges([("a", "b")], nodes=["a", "b", "N/A"])
    clubs = Network.from_memberships([("a", "."), ("b", "."), ("c", "choir")])
    friends = Network.from_nominations([["."], [".b"]], nodes=["a", "b"])
    assert not clubs.has_neighbours(1)
    assert not friends.has_neighbours(1)
    countries = np.where(PLACE == 7, "NA", NAMES)
    assert_warns_once("Namibia", edge_frame(countries), countries)
