"""A graph that holds more units than the experiment, and what a network says that it read."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from monotone_sk import Network
from monotone_sk.inputs.graph import read_graph
from monotone_sk.network import restricted

from .forms.street import APART, NAMES, PLACE, SHUFFLE, TIES, N, edge_frame, neighbours, pd
from .oracle import dense, floyd_warshall

nx = pytest.importorskip("networkx")
pl = pytest.importorskip("polars")

INSIDE = SHUFFLE[:100]
X = np.arange(100) % 2
PATHS = {
    "polars": lambda ids: pl.DataFrame({"src": ids[:-1].tolist(), "dst": ids[1:].tolist()}),
    "lengths": lambda ids: Network.from_edges(edge_frame(ids).assign(km=1.0), weight="km"),
    "networkx": lambda ids: nx.path_graph(ids.tolist()),
    "dict": neighbours,
    "matrix": lambda ids: Network.from_adjacency(APART == 1, nodes=ids),
    "memberships": lambda ids: Network.from_memberships(
        zip(ids[TIES].ravel(), np.repeat(PLACE[1:], 2), strict=True)
    ),
}
PLACES = {
    "frame": lambda ids: pd.DataFrame({"x": PLACE, "y": 0}, ids),
    "distances": lambda ids: Network.from_distances(APART, nodes=ids),
}


@pytest.mark.parametrize("ids", [NAMES, PLACE + 1], ids=["text", "numbers"])
@pytest.mark.parametrize("form", PATHS | PLACES)
def test_the_others_are_left_out_and_counted(form, ids):
    apart = APART[np.ix_(INSIDE, INSIDE)]
    expected = apart if form in PLACES else floyd_warshall(100, np.argwhere(apart == 1).tolist())
    graph, indexed = (PATHS | PLACES)[form](ids), pd.Series(X, pd.Index(ids[INSIDE], name="user"))
    for network in (read_graph(graph, X, X, 100, ids[INSIDE]), read_graph(graph, indexed, X, 100)):
        assert_allclose(dense(network), expected)
        assert network.describe().endswith("; 140 units outside the experiment were left out")
        assert not network.cautions


def test_groups_that_lose_members():
    homes = Network.from_groups(list("aabcde"), nodes=list("uvwxyz"))
    network = read_graph(homes, X[:3], X[:3], 3, np.array(list("zuv"), dtype=object))
    assert network.neighbourhoods(1).sizes.tolist() == [1, 2, 2]
    assert restricted(homes, np.array([0, 1, 5])).has_neighbours(1)


@pytest.mark.parametrize(
    ("edges", "treated", "ids", "message"),
    [
        (edge_frame(), X, None, "140 unknown unit.*ids="),
        (edge_frame(), pd.Series(X, INSIDE), None, "140 unknown unit.*ids="),
        (edge_frame()[:99], X, np.arange(1, 101), "could be row numbers"),
        (PLACES["frame"](PLACE), X, np.arange(1, 101), "could be row numbers"),
        (edge_frame(), X, 2 * np.arange(100), "no edge would remain"),
        (edge_frame().astype(str), X, INSIDE, "one is text and one is a number"),
        (edge_frame(NAMES).replace(NAMES[9], NAMES[9] + " "), X, NAMES[:100], "look like one"),
        (nx.path_graph(range(1, N)), X, np.arange(100), "lacks 0 of"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_likely_mismatch_of_ids_is_refused(edges, treated, ids, message):
    with pytest.raises(ValueError, match=message):
        read_graph(edges, treated, treated, 100, ids)


@pytest.mark.parametrize(
    ("network", "text"),
    [
        (Network.from_edges([(0, 1), (1, 0), (1, 2), (2, 2)]), "2 edges"),
        (Network.from_edges([(0, 1), (1, 0), (1, 2)], directed=True), "3 one-way edges"),
        (
            Network.from_edges([(0, 1, 0), (1, 2, 2.5)], weight=True),
            "a mean of 1.33 edges each, of length 0 to 2.5",
        ),
        (Network.from_memberships([(0, "a"), (1, "a"), (2, "b")]), "3 memberships of 2 groups"),
        (Network.from_groups(list("aab")), "2 groups of up to 2"),
        (
            Network.from_distances([[0, 0, 1], [0, 0, 1], [1, np.inf, 0]]),
            "5 given distances, 2 of them 0",
        ),
        (Network.from_coordinates([1, 2, 4]), "1 coordinate(s), and distances in their unit"),
        (
            Network.from_coordinates(pd.DataFrame({"Lon": [1, 2, 4], "lat": 0}), "haversine"),
            "latitudes and longitudes, and distances in kilometres (from lat, Lon)",
        ),
    ],
)
def test_a_network_says_what_was_read(network, text):
    assert network.describe() == f"3 units, with {text}"
