"""Ids that could mean two things: row numbers or labels, and the ids that igraph finds in files."""

import pickle

import numpy as np
import pytest

from monotone_sk import Network
from monotone_sk.network import as_network

from .forms.street import (
    APART,
    NAMES,
    PLACE,
    ROW_NUMBERS,
    SHUFFLE,
    TIES,
    N,
    assert_right,
    assert_warns_once,
    edge_frame,
    fit,
    neighbours,
    pd,
    reference,
)

gpd = pytest.importorskip("geopandas")
ig = pytest.importorskip("igraph")
libpysal = pytest.importorskip("libpysal")
nx = pytest.importorskip("networkx")
shapely = pytest.importorskip("shapely")


def contiguity(use_index):
    plots = gpd.GeoDataFrame(geometry=shapely.box(PLACE, 0, PLACE + 1, 1), index=SHUFFLE)
    return libpysal.weights.Queen.from_dataframe(plots, use_index=use_index)


BY_ROW_NUMBER = {
    "W": lambda: contiguity(use_index=False),
    "Graph": lambda: libpysal.graph.Graph.from_W(contiguity(use_index=False)),
    "networkx": lambda: nx.Graph(TIES[::-1].tolist()),
    "igraph": lambda: ig.Graph(N, TIES.tolist()),
    "dict": neighbours,
    "edges": edge_frame,
    "nodes": lambda: Network.from_edges(TIES, nodes=range(N)),
    "matrix": lambda: pd.DataFrame(APART == 1),
    "places": lambda: pd.DataFrame({"x": PLACE, "y": 0}),
    "nominations": lambda: Network.from_nominations([[i - 1] if i else [] for i in PLACE]),
}


@pytest.mark.parametrize("form", BY_ROW_NUMBER)
def test_row_numbers_beside_a_reordered_table_warn(form):
    graph = BY_ROW_NUMBER[form]()
    [warning] = as_network(graph, N, SHUFFLE).cautions
    assert ROW_NUMBERS in str(warning)
    assert_right(graph, PLACE)  # after .reset_index(drop=True)


def test_labels_that_are_known_to_be_labels_are_quiet():
    assert_warns_once("use_index=True", contiguity(use_index=False), SHUFFLE)
    assert_right(contiguity(use_index=True), SHUFFLE)
    assert_right(Network.from_edges(edge_frame(SHUFFLE), nodes=SHUFFLE), SHUFFLE)
    assert_right(edge_frame(SHUFFLE + 1), SHUFFLE + 1)


def test_only_the_ids_in_use_must_agree_with_their_rows():
    ties = Network.from_edges([(0, 1), (1, 2)])
    assert not as_network(ties, 5, np.array([0, 1, 2, 9, 3])).cautions
    assert as_network(ties, 5, np.array([9, 0, 1, 2, 3])).cautions


def through_file(path, ids, **attributes):
    """The street as igraph reads it from a file of networkx, with the nodes in another order."""
    graph = nx.Graph(neighbours(ids))
    for key, values in attributes.items():
        nx.set_node_attributes(graph, dict(zip(ids.tolist(), values.tolist(), strict=True)), key)
    getattr(nx, f"write_{path.suffix[1:]}")(graph, path)
    return ig.read(str(path))


@pytest.mark.parametrize("suffix", ["gml", "graphml"])
def test_igraph_keeps_the_ids_of_a_file(tmp_path, suffix):
    path = tmp_path / f"street.{suffix}"
    assert_right(through_file(path, PLACE))
    for ids in (NAMES, PLACE + 1000, (PLACE + 1000).astype(str).astype(object)):
        graph = through_file(path, ids)
        assert_right(pickle.loads(pickle.dumps(Network.from_igraph(graph))), ids)
        assert_right(Network.from_igraph(graph, nodes=ids))
    assert_right(through_file(path, PLACE + 1000, name=NAMES), PLACE + 1000)
    with pytest.raises(ValueError, match="lacks 5 of"):
        fit(through_file(path, PLACE + 1000), np.r_[5, PLACE[1:] + 1000])


@pytest.mark.parametrize("suffix", ["gml", "graphml"])
def test_files_that_igraph_wrote(tmp_path, suffix):
    graph, path = ig.Graph(N, TIES.tolist()), str(tmp_path / f"street.{suffix}")
    graph.write(path)
    assert_right(ig.read(path))
    assert Network.from_igraph(ig.read(path)).labels.tolist() == PLACE.tolist()


def test_captions_do_not_displace_the_numbers_of_vertices():
    graph = ig.Graph(N, TIES.tolist())
    graph.vs["label"] = ["odd" if i % 2 else "even" for i in PLACE]
    assert_right(graph)
    graph.vs["label"] = NAMES.tolist()
    assert fit(graph).lower_bound_ == reference().lower_bound_


@pytest.mark.parametrize("key", ["Label", "ID", "node_id", "vertex.names", "igraphnxname"])
def test_ids_under_another_attribute_are_never_guessed(key):
    graph = ig.Graph(N, TIES.tolist(), vertex_attrs={key: NAMES})
    with pytest.raises(ValueError, match="unknown unit"):
        fit(graph, NAMES)
    assert_right(graph)
