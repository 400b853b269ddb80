"""What may be wrong with a graph is stored, and each fit says it once."""

import pickle

import numpy as np
import pytest

from monotone_sk import Network
from monotone_sk.network import as_network

from .street import (
    APART,
    NAMES,
    PLACE,
    ROW_NUMBERS,
    SHUFFLE,
    TIES,
    assert_right,
    assert_warns_once,
    edge_frame,
    neighbours,
    pd,
)

nx = pytest.importorskip("networkx")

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
    assert_warns_once(ROW_NUMBERS, graph)
    assert_right(graph, SHUFFLE)
    assert_right(build(PLACE))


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
