"""Dicts of neighbours, nominations and memberships."""

import tracemalloc
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV

from monotone_sk import BoundSearch, Network, TooLargeError, TwoStageBound, WholeExperiment
from monotone_sk.network import as_network, closest_groups

from ... import datasets
from ..oracle import dense, floyd_warshall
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
    data,
    estimator,
    fit,
    neighbours,
    pd,
    read,
    reference,
)

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")

IDS = pytest.mark.parametrize("ids", [NAMES, SHUFFLE, SHUFFLE + 1001], ids=["text", "0", "1001"])


def survey(ids):
    """As pandas reads it from a file: blanks turn the ids into floats."""
    rows = [
        f"{own},{','.join(map(str, named))}" + "," * (3 - len(named))
        for own, named in neighbours(ids).items()
    ]
    return read("\n".join(["id,friend1,friend2,friend3", *rows]), index_col="id")


def clubs(ids):
    """Each pair of neighbours is a club."""
    return pd.DataFrame({"pupil": ids[TIES].ravel(), "club": np.repeat(NAMES[1:], 2)})


@IDS
def test_dicts(ids):
    lists = neighbours(ids)
    assert_read_by_label(lists, ids)
    for kind in (set, tuple, np.array, lambda named: dict.fromkeys(named, 0.5)):
        graph = {own: kind(named) for own, named in lists.items()}
        assert_array_equal(dense(as_network(graph, N, ids), 1), dense(as_network(lists, N, ids), 1))


def test_a_dict_need_not_list_a_tie_twice():
    graph = defaultdict(list, {(0, 1): [(0, 0)], (1, 1): None})
    network = Network.from_neighbours(graph, nodes=[(0, 0), (0, 1), (1, 1), 7], directed=True)
    assert_array_equal(dense(network), floyd_warshall(4, [(1, 0)], directed=True))
    assert len(graph) == 2


@pytest.mark.parametrize(
    ("graph", "message", "cure"),
    [
        (
            {"source": TIES[:, 0], "target": TIES[:, 1]},
            "unknown unit",
            pd.DataFrame,
        ),
        (
            {i: (i + 0.5, 0.25) for i in range(N)},
            "unknown unit",
            lambda graph: Network.from_coordinates(pd.DataFrame(graph).T),
        ),
        (
            dict(TIES.tolist()),
            r"from_edges\(graph.items\(\)\)",
            lambda graph: Network.from_edges(graph.items()),
        ),
        (
            {str(own): named for own, named in neighbours().items()},
            "one is text and one is a number",
            lambda graph: {int(own): named for own, named in graph.items()},
        ),
        (
            [neighbours()[i] for i in range(N)],
            "from_nominations",
            Network.from_nominations,
        ),
    ],
    ids=["columns", "places", "partners", "json", "list"],
)
def test_other_dicts_get_advice_that_works(graph, message, cure):
    with pytest.raises(ValueError, match=message):
        fit(graph)
    assert_right(cure(graph))


@pytest.mark.parametrize("degree", [None, 5])
@pytest.mark.parametrize("kind", [list, set, np.array])
def test_what_a_search_leaves_of_a_dict_is_refused(degree, kind):
    lists = {i: [(i + 1 + j) % N for j in range(degree)] for i in range(N)} if degree else None
    graph = {own: kind(named) for own, named in (lists or neighbours()).items()}
    search = GridSearchCV(estimator(), {}, cv=WholeExperiment(), error_score="raise")
    with pytest.raises(ValueError, match="from_neighbours"):
        search.fit(X, Y, graph=graph)


def test_searches_take_them_wrapped():
    plain = GridSearchCV(estimator(), {}, cv=WholeExperiment(), refit=False)
    for network in (
        Network.from_neighbours(neighbours(NAMES)),
        Network.from_nominations(survey(NAMES)),
        Network.from_memberships(clubs(NAMES)),
    ):
        assert plain.fit(*data(NAMES), graph=network).best_score_ == reference().lower_bound_
    valid = BoundSearch(estimator(), {"sigma_K": [4]}).fit(*data(NAMES), graph=neighbours(NAMES))
    assert valid.lower_bound_ == reference().lower_bound_


@IDS
def test_nominations(ids):
    table, lists = survey(ids), pd.Series(neighbours(ids))
    assert_right(Network.from_nominations(table), ids)
    expected = dense(as_network(neighbours(ids), N, ids), 1)
    for given, nodes in (
        (table.convert_dtypes(), None),
        (table.astype(object).where(table.notna(), " "), None),
        (table.astype("category"), None),
        (table.to_numpy(), table.index),
        (lists, None),
        (lists.map(np.array).to_frame("friends").assign(more=None), None),
        (lists.tolist(), lists.index),
        (pl.DataFrame({"friends": lists.tolist()}), lists.index),
        (pa.table({"friends": lists.tolist()}), pa.array(lists.index)),
        (pa.Table.from_pandas(table, preserve_index=False), table.index),
    ):
        network = Network.from_nominations(given, nodes=nodes)
        assert network.cautions == ()
        assert_array_equal(dense(as_network(network, N, ids), 1), expected)


def test_nominations_with_direction_and_nobody_named():
    network = Network.from_nominations(pd.Series([[2, 2, 0], None, [], 0]), directed=True)
    assert_array_equal(dense(network), floyd_warshall(4, [(0, 2), (3, 0)], directed=True))
    assert not Network.from_nominations(np.full((3, 2), np.nan)).has_neighbours(1)


def test_strangers_and_codes_get_advice_that_works():
    ids = SHUFFLE + 1
    for code in (0, 999):
        table = survey(ids).fillna(code)
        with pytest.raises(ValueError, match=rf"no row: {code}\..*table.where\(table.isin"):
            Network.from_nominations(table)
        assert_right(Network.from_nominations(table.where(table.isin(table.index.tolist()))), ids)


def test_an_id_column_gets_advice_that_works():
    with pytest.raises(ValueError, match="set_index or nodes="):
        Network.from_nominations(survey(NAMES).reset_index())
    table = survey(PLACE).reset_index()
    assert_right(Network.from_nominations(table.set_index("id")), PLACE)
    in_order = survey(NAMES).loc[NAMES].reset_index()
    assert_right(Network.from_nominations(in_order, nodes=in_order["id"]))


def test_ids_in_one_cell_get_advice_that_works():
    cells = pd.Series(neighbours(NAMES)).str.join(",")
    with pytest.raises(ValueError, match="one id or a list"):
        Network.from_nominations(cells)
    assert_right(Network.from_nominations(cells.str.split(",")), NAMES)


def test_real_nominations_equal_their_edge_list():
    edges, units = datasets.read("cai_insurance/edges"), datasets.read("cai_insurance/units")
    turn = edges.groupby("source").cumcount()
    wide = edges.assign(turn=turn).pivot(index="source", columns="turn", values="target")
    one, other = (
        network.neighbourhoods(2).sizes
        for network in (
            Network.from_nominations(wide.reindex(units["unit"])),
            Network.from_edges(edges, units["unit"]),
        )
    )
    assert_array_equal(one, other)


@IDS
def test_memberships(ids):
    table = clubs(ids)
    assert_read_by_label(Network.from_memberships(table), ids)
    expected = dense(as_network(neighbours(ids), N, ids), 3)
    blanks = pd.DataFrame({"pupil": [ids[0], None], "club": [None, None]})
    for network in (
        Network.from_memberships(table.to_numpy()),
        Network.from_memberships(table.set_index("pupil")["club"]),
        Network.from_memberships(pd.concat([table, table, blanks])),
        Network.from_memberships(table.set_axis(["Unit", "Group"], axis=1).iloc[:, ::-1]),
        Network.from_memberships(table.iloc[:, ::-1], unit="pupil"),
        Network.from_memberships(table.assign(year=1), unit="pupil", group="club"),
        Network.from_memberships(pa.Table.from_pandas(table)),
    ):
        assert_array_equal(dense(as_network(network, N, ids), 3), expected)


def test_units_in_no_group_are_isolated():
    network = as_network(Network.from_memberships([("c", 1), ("a", 1)]), 3, np.array(list("abc")))
    assert_array_equal(dense(network), floyd_warshall(3, [(0, 2)]))


def test_memberships_form_the_groups_of_two_stages():
    pairs = Network.from_memberships(np.column_stack([PLACE, PLACE // 2]))
    groups = TwoStageBound(group_size=2).fit(X, Y, graph=pairs).groups_
    assert sorted(map(sorted, groups.tolist())) == PLACE.reshape(-1, 2).tolist()


@pytest.mark.parametrize("size", [2, 3])
def test_memberships_are_grouped_as_their_ties_would_be(size):
    ties = np.random.default_rng(0).integers(0, 1600, (2400, 2))
    rows = np.column_stack([ties.ravel(), np.arange(ties.size) // 2])
    one, other = (
        sorted(map(sorted, closest_groups(build(table, nodes=range(1600)), size).tolist()))
        for build, table in ((Network.from_memberships, rows), (Network.from_edges, ties))
    )
    assert one == other


def test_huge_groups_are_refused_before_their_pairs_are_listed():
    units = np.arange(60_000)
    tracemalloc.start()
    try:
        network = Network.from_memberships(np.column_stack([units, units % 2]))
        with pytest.raises(TooLargeError):
            network.neighbourhoods(1)
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Network.from_neighbours([[1], [0]]), "must be a dict"),
        (lambda: Network.from_neighbours({"a": "bc"}), "from_groups"),
        (lambda: Network.from_neighbours({"a": ["b", None]}), "missing label"),
        (lambda: Network.from_nominations({"a": ["b"]}), "from_neighbours"),
        (lambda: Network.from_nominations(pd.DataFrame()), "a row for each unit"),
        (lambda: Network.from_nominations([[1], [0]], nodes=[0]), "one label for each row"),
        (lambda: Network.from_nominations([["1"], ["0"]]), "one is text"),
        (lambda: Network.from_nominations(pd.Series([1, 1], [1, 1])), "duplicate id"),
        (lambda: Network.from_memberships(clubs(NAMES).assign(year=1)), "unit= and group="),
        (lambda: Network.from_memberships(read("1,2\n3,2\n")), "header=None"),
        (lambda: Network.from_memberships([(None, "chess")]), "group but no unit"),
        (lambda: Network.from_memberships([(1, "a"), (2, "a ")]), "stray spaces"),
        (lambda: Network.from_memberships([(1, 2, 3)]), r"\(unit, group\)"),
        (lambda: Network.from_memberships([(1, 2)], unit="a"), "Leave them out"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
