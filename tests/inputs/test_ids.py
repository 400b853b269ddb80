"""``ids=``: rows in any order give the bound of the rows in the graph's order."""

import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AverageEffectBound,
    BoundSearch,
    Design,
    Network,
    SpilloverBound,
    WholeExperiment,
)
from monotone_sk.bounds import warnings_of
from monotone_sk.exceptions import ValidityWarning
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.plotting import ConfidenceCurveDisplay

from ..network.forms.street import APART, NAMES, PLACE, SHUFFLE, TIES, N, X, Y, estimator, reference

MOVED = X[SHUFFLE], Y[SHUFFLE]
GRAPHS = {
    "edge table": lambda ids: pl.DataFrame(
        {"source": ids[:-1].tolist(), "target": ids[1:].tolist()}
    ),
    "nodes": lambda ids: Network.from_edges(ids[TIES], nodes=ids),
    "matrix": lambda ids: Network.from_adjacency(APART == 1, nodes=ids),
    "coordinates": lambda ids: Network.from_coordinates(PLACE, nodes=ids),
}


def by_position(*data, **named):
    warned = warnings_of(estimator().fit(*data, **named))
    return [str(w) for w in warned if isinstance(w, ValidityWarning) and "by position" in str(w)]


@pytest.mark.parametrize("column", [pl.Series, pa.array, list, pd.Series])
@pytest.mark.parametrize("ids", [NAMES, PLACE, np.argsort(SHUFFLE)], ids=["text", "range", "mixed"])
@pytest.mark.parametrize("form", GRAPHS)
def test_a_graph_follows_the_ids(form, ids, column):
    treated, outcomes, labels = (column(each[SHUFFLE].tolist()) for each in (X, Y, ids))
    fitted = estimator().fit(treated, outcomes, GRAPHS[form](ids), ids=labels)
    assert fitted.lower_bound_ == reference().lower_bound_
    assert fitted.warnings_ == reference().warnings_


def test_groups_follow_the_ids():
    graph = Network.from_groups(["Lee", "Roy", "Lee"], nodes=["a", "b", "c"])
    read = read_experiment([1, 0, 0], [1, 0, 0], graph, ids=["b", "c", "a"], needs_graph=True)
    assert read.network.neighbourhoods(1).sizes.tolist() == [1, 2, 2]


def test_a_design_follows_the_ids():
    chance = np.linspace(0.1, 0.9, N)
    design = Design(NAMES, probabilities=chance)
    read = read_experiment(*MOVED, design=design, ids=pl.Series(NAMES[SHUFFLE].tolist()))
    assert read.design.probabilities.tolist() == chance[SHUFFLE].tolist()


def test_ids_replace_an_index_unless_it_contradicts_them():
    table = pd.DataFrame({"t": X, "b": Y, "id": NAMES, "x": PLACE, "y": 0}).iloc[SHUFFLE]
    for graph in (GRAPHS["edge table"](NAMES), table[["x", "y"]]):
        fitted = estimator().fit(table.t, table.b, graph, ids=table.id)
        assert fitted.lower_bound_ == reference().lower_bound_
    with pytest.raises(ValueError, match="indexed differently"):
        estimator().fit(table.t, table.b, graph, ids=table.id.sort_index())
    table = table.set_index("id")
    with pytest.raises(ValueError, match="same labels in different orders"):
        estimator().fit(table.t, table.b, graph, ids=NAMES)


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        (["a", "b", "a"], "1 duplicate id.*'a'.*clusters="),
        (pl.Series([1, None, 3]), "1 missing label.*position 1"),
        ([1, 2], "X has 3 rows and ids has 2"),
        ("user", "one entry for each unit"),
    ],
)
def test_bad_ids(ids, message):
    with pytest.raises(ValueError, match=message):
        read_experiment([1, 0, 0], [1, 0, 0], ids=ids)


def test_labels_on_one_side_only_warn():
    labelled, plain = GRAPHS["nodes"](NAMES), APART == 1
    for column in (np.asarray, pd.Series, pl.Series):
        [message] = by_position(column(X), column(Y), labelled)
        assert "ids=" in message
        assert not by_position(column(X), column(Y), plain)
    assert by_position(pl.Series(X), pl.Series(Y), GRAPHS["edge table"](PLACE))
    assert not by_position(X, Y, GRAPHS["edge table"](PLACE))
    assert "nodes=" in by_position(X, Y, plain, ids=NAMES)[0]
    for index, warns in ((NAMES, True), (SHUFFLE, True), (2 * PLACE, False)):
        assert bool(by_position(pd.Series(X, index), pd.Series(Y, index), plain)) == warns


@pytest.mark.parametrize("routing", [False, True])
def test_searches_and_wrappers_carry_ids(routing):
    data = {"graph": GRAPHS["nodes"](NAMES), "ids": pl.Series(NAMES[SHUFFLE].tolist())}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(estimator(), {"d_max": [1]}, cv=WholeExperiment())
        assert search.fit(*MOVED, **data).best_score_ == reference().lower_bound_
    for outer in (BoundSearch(estimator(), {"d_max": [0, 1]}), AverageEffectBound(estimator())):
        expected = outer.fit(X, Y, APART == 1).lower_bound_
        assert outer.fit(*MOVED, **data).lower_bound_ == pytest.approx(expected)


def test_a_plot_warns_of_ids_that_it_was_not_given():
    graph, ids = GRAPHS["nodes"](NAMES), NAMES[SHUFFLE]
    fitted = SpilloverBound(d_max=0).fit(*MOVED, graph, ids=ids)
    with pytest.warns(UserWarning, match="fitted with ids="):
        ConfidenceCurveDisplay.from_estimator(fitted, *MOVED, graph)


def test_ids_need_no_pandas():
    script = (
        "import sys; sys.modules['pandas'] = None\n"
        "from monotone_sk import Design, ExposureBound\n"
        "ExposureBound().fit([1, 0, 0, 0], [1, 1, 0, 0], {'a': ['b'], 'c': [], 'd': []},\n"
        "    design=Design(list('abcd'), n_treated=1), ids=list('badc'))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
