"""A graph with a column that is the treatment or the outcome."""

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pytest

from monotone_sk import BoundWarning, MartingaleBound, Network, SpilloverBound
from monotone_sk.diagnostics import diagnose
from monotone_sk.inputs.experiment import read_experiment

from ..inputs.trial import N, make_table

TABLE = make_table()
UNIT = np.arange(N)
CODINGS = {
    "same": lambda v: v,
    "reversed": lambda v: 1 - v,
    "from 1": lambda v: v + 1,
    "bool": lambda v: v.astype(bool),
    "standardized": lambda v: ((v - v.mean()) / v.std()).astype(np.float32),
}
COLUMNS = pytest.mark.parametrize(
    ("column", "meaning"), [("treated", "treatment"), ("bought", "outcome")]
)


def read(graph, outcome="bought", table=TABLE, **data):
    columns = table["treated"], table[outcome]
    binary = outcome == "bought"
    return diagnose(read_experiment(*columns, graph, needs_graph=True, binary=binary, **data))


@COLUMNS
@pytest.mark.parametrize("recode", CODINGS.values(), ids=CODINGS)
def test_a_coordinate_or_group(column, meaning, recode):
    copy = recode(TABLE[column])
    frame = TABLE[["x", "y"]].assign(Z=copy)
    for graph, name in [
        (frame, "coordinate 'Z'"),
        (frame.sample(frac=1, random_state=0), "coordinate 'Z'"),
        (pl.DataFrame({name: frame[name].to_numpy() for name in frame}), "coordinate 'Z'"),
        (frame.to_numpy(dtype=float), "coordinate 2"),
        (TABLE[["x"]].assign(y=copy), "coordinate 'y'"),
        (Network.from_coordinates(frame.set_axis(["east", "north", "arm"], axis=1)), "'arm'"),
        (Network.from_groups(copy), "group label"),
        (Network.from_groups(copy.astype(str)), "group label"),
    ]:
        with pytest.raises(ValueError, match=f"{name} of graph is the {meaning}"):
            read(graph)


@COLUMNS
@pytest.mark.parametrize("shift", [0, 1])
def test_a_column_of_edges(column, meaning, shift):
    friends = pd.DataFrame(np.random.default_rng(0).integers(N, size=(N, 3)), columns=list("abc"))
    copy = TABLE[column] + shift
    edges = pd.DataFrame({"source": UNIT, "target": friends["a"], "length": copy + 1})[::2]
    for graph in [
        Network.from_nominations(friends.assign(d=copy)),
        Network.from_edges(copy.reset_index()),
        Network.from_edges(edges, UNIT, weight="length"),
        Network.from_memberships(copy.reset_index()),
        Network.from_groups(pd.DataFrame({"town": UNIT // 40, "arm": copy})),
    ]:
        with pytest.raises(ValueError, match=f"column.* of graph is the {meaning}"):
            read(graph)
    assert not read(Network.from_nominations(friends))


@pytest.mark.parametrize("recode", [np.log1p, np.negative, lambda v: v / 7])
def test_amounts(recode):
    with pytest.raises(ValueError, match="'z' of graph is the outcome"):
        read(TABLE[["x", "y"]].assign(z=recode(TABLE["visits"])), "visits")
    with pytest.raises(ValueError, match="group label of graph is the outcome"):
        read(Network.from_groups(recode(TABLE["visits"])), "visits")


def test_amounts_as_edges():
    with pytest.raises(ValueError, match="of graph is the outcome"):
        read(Network.from_edges(TABLE["visits"].reset_index()), "visits")


def test_missing_outcomes_do_not_hide_the_outcome():
    table = TABLE.assign(bought=TABLE["bought"].mask(UNIT % 7 == 0))
    with pytest.raises(ValueError, match="is the outcome"):
        read(table[["x", "y"]].assign(z=table["bought"].fillna(-9)), table=table, missing="worst")


def test_a_rare_arm():
    treated = np.isin(np.arange(5000), [17, 333, 4001])
    points = np.column_stack([np.arange(5000), np.zeros(5000), treated])
    with pytest.raises(ValueError, match="coordinate 2 of graph is the treatment"):
        MartingaleBound().fit(treated, np.zeros(5000), Network.from_coordinates(points))


def test_the_advice_gives_the_bound_of_the_true_map():
    frame, data = TABLE.rename(columns={"treated": "Z"}), (TABLE["treated"], TABLE["bought"])
    with pytest.raises(ValueError, match=r"table\[\['x', 'y'\]\]"):
        SpilloverBound().fit(*data, frame)
    expected = SpilloverBound().fit(*data, frame[["x", "y"]].to_numpy()).lower_bound_
    assert SpilloverBound().fit(*data, frame[["x", "y"]]).lower_bound_ == expected > 0


def test_honest_columns_are_quiet():
    assert not read(TABLE[["x", "y"]].assign(z=UNIT % 2))
    assert not read(TABLE[["x", "y"]].assign(z=0), table=TABLE.assign(bought=0))
    for graph in nx.star_graph(N - 1), nx.complete_graph(N), Network.from_groups(UNIT % 2):
        assert not read(graph)


def test_outcomes_may_follow_the_groups():
    """A whole household may share its outcome, and one town may be richer than another."""
    rng, home = np.random.default_rng(0), UNIT // 12
    for groups, amounts in (home, rng.random(20)[home]), (UNIT // 120, rng.random(N) + UNIT // 120):
        table = TABLE.assign(visits=amounts)
        assert not read(Network.from_groups(groups), "visits", table)


def test_few_units_may_match_by_chance():
    street = pd.DataFrame({"x": np.arange(12) // 2, "y": np.arange(12) % 2})
    with pytest.warns(BoundWarning, match="'y' of graph is the treatment.*may be chance"):
        SpilloverBound().fit(street["y"], street["x"] == 0, street)
    town = UNIT // 120
    assert not read(Network.from_groups(town), table=TABLE.assign(treated=town), clusters=town)
