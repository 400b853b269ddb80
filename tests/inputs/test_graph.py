import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from monotone_sk import SpilloverBound
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.network import Network

X = np.arange(40) % 2
ORDER = np.random.default_rng(0).permutation(40)
TIES = nx.to_numpy_array(nx.barabasi_albert_graph(40, 2, seed=0))


def sizes(graph, treated=X, outcomes=X):
    network = read_experiment(treated, outcomes, graph, needs_graph=True).network
    return network.neighbourhoods(1).sizes.tolist()


@pytest.mark.parametrize(
    "index", [list("abcd"), [3, 1, 0, 2], pd.MultiIndex.from_product([["n", "s"], [1, 2]])]
)
def test_the_graph_follows_the_index_of_x(index):
    treated = pd.Series([1, 0, 1, 0], index=index)
    a, b, c, d = treated.index
    assert sizes(nx.Graph([(c, d), (c, b), (c, a)]), treated, treated) == [2, 2, 4, 2]


def test_one_experiment_gives_one_bound_in_every_form():
    place = np.arange(40)
    treated, outcomes = place % 8 == 1, place % 8 <= 2
    ids, path = np.array([f"u{i}" for i in ORDER]), np.eye(40, k=1)
    edges = pd.DataFrame({"source": ids[1:], "target": ids[:-1]}).sample(frac=1, random_state=0)
    graphs = [
        sparse.csc_array(path + path.T),
        edges,
        nx.from_pandas_edgelist(edges, create_using=nx.MultiDiGraph),
        pd.DataFrame(path, ids, ids).iloc[ORDER, ::-1],
        pd.DataFrame({"y": 0, "x": place}, ids).iloc[ORDER],
        pd.DataFrame({"LON": place / 111.2, "Lat": 0}, ids).iloc[ORDER],
    ]
    bound = SpilloverBound(sigma_K=np.inf, d_max=1.5)
    expected = bound.fit(treated.tolist(), outcomes.astype(np.uint8), path).lower_bound_
    assert expected > treated.sum()
    columns = pd.DataFrame(treated, ids, dtype="boolean"), pd.Series(outcomes, ids, "category")
    assert [bound.fit(*columns, graph).lower_bound_ for graph in graphs] == [expected] * 6


def test_a_missing_graph():
    with pytest.raises(ValueError, match="graph is missing"):
        sizes(None)


def test_an_index_that_only_y_kept():
    outcomes = pd.Series(X, index=ORDER)
    [warning] = read_experiment(X, outcomes, nx.from_numpy_array(TIES), needs_graph=True).warnings
    assert "X has no labels, so they were matched by position" in str(warning)
    in_order = Network.from_adjacency(TIES, nodes=ORDER)
    assert not read_experiment(X, outcomes, in_order, needs_graph=True).warnings
    assert sizes(TIES, outcomes=outcomes) == sizes(TIES)
    assert sizes(Network.from_adjacency(TIES, nodes=ORDER), outcomes=outcomes) == sizes(TIES)
