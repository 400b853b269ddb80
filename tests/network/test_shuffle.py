"""A Dask table of edges gives each unit the neighbours that the same table gives in memory."""

import numpy as np
import pandas as pd
import pytest

from monotone_sk import Network
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.network import as_network, edge_table_of, restricted

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

from monotone_sk.network.shuffle import shuffle  # noqa: E402
from monotone_sk.tasks import running  # noqa: E402

N = 23
IDS = {
    "range": np.arange(N),
    "shuffled": np.random.default_rng(0).permutation(N),
    "negative and huge": (np.arange(N) - 9) * 2**58 + 1,
    "unsigned": np.arange(N, dtype=np.uint64) + np.uint64(2**63 - 5),
    "text": np.array([f"ü{7 * i % N}" for i in range(N)], dtype=object),
}


def ties_among(ids):
    """With repeats, reversals, loops, and three units that no tie names."""
    return pd.DataFrame(
        ids[np.random.default_rng(1).integers(3, N, (90, 2))], columns=["src", "dst"]
    )


def neighbours(network):
    units = np.arange(network.n_units)
    if (table := edge_table_of(network)) is None:
        near = network.neighbourhoods(1)
    else:
        with running(False) as runner:
            near = shuffle(table, runner).neighbourhoods(units)
    return sorted(zip(near.rows, near.indices, near.distances, strict=True))


@pytest.mark.parametrize(("kind", "n_partitions"), list(zip(IDS, [1, 2, 5, 3, 4], strict=True)))
def test_any_integers_or_text_in_any_partitions(kind, n_partitions):
    ids, ties = IDS[kind], ties_among(IDS[kind])
    lazy = as_network(dd.from_pandas(ties, npartitions=n_partitions), N, ids)
    assert neighbours(lazy) == neighbours(as_network(ties, N, ids))


@pytest.mark.parametrize("dtype", ["int8", "Int64", "float64", "category"])
def test_the_type_of_the_columns_does_not_matter(dtype):
    ties = ties_among(IDS["range"])
    lazy = dd.from_pandas(ties.astype(dtype), npartitions=2)
    assert neighbours(as_network(lazy, N)) == neighbours(as_network(ties, N))


def test_direction_named_columns_nodes_and_a_subset():
    ids, rows = IDS["text"], np.arange(1, N, 2)
    ties = ties_among(ids).set_axis(["b", "a"], axis=1).assign(year=2020)
    lazy, memory = (
        as_network(Network.from_edges(t, ids[::-1], source="a", target="b", directed=True), N, ids)
        for t in (dd.from_pandas(ties, npartitions=3), ties)
    )
    assert neighbours(lazy) == neighbours(memory) != neighbours(as_network(ties_among(ids), N, ids))
    assert neighbours(restricted(lazy, rows)) == neighbours(restricted(memory, rows))


def test_empty_partitions_and_wholly_empty_rows_hold_no_ties():
    ties = pd.DataFrame({"source": [0, None, 1, 2, 2], "target": [1, None, 2, 3, 3]})
    lazy = dd.from_pandas(ties, npartitions=5)  # More than there are units.
    assert neighbours(as_network(lazy[lazy.source != 1], 4)) == neighbours(
        as_network(ties.iloc[[0, 3]], 4)
    )


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"source": [0, 1], "target": [1, 4]}, "unknown units, such as 4. The units are 0"),
        ({"source": [0, -1], "target": [1, 2]}, "unknown units, such as -1."),
        ({"source": [0, 1.5], "target": [1, 2]}, "unknown units, such as 1.5."),
        ({"source": ["0", "1"], "target": ["1", "2"]}, "such as '[01]'. '[01]' and [01] "),
        ({"source": [0, 3], "target": [1, None]}, r"missing source or target, such as \(3, nan\)"),
        ({"lat": [0, 1], "lon": [1, 2]}, "do not name the two ends"),
    ],
)
def test_refuses_with_an_example(columns, message):
    with pytest.raises(ValueError, match=message):
        neighbours(as_network(dd.from_pandas(pd.DataFrame(columns), npartitions=2), 4))


def test_refuses_lengths_and_searches():
    table = dd.from_pandas(ties_among(IDS["range"]).assign(km=1.0), npartitions=1)
    with pytest.raises(ValueError, match="weight='km' cannot be used with a Dask table"):
        Network.from_edges(table, weight="km")
    network = Network.from_edges(table)
    assert "Dask table" in repr(network)
    for unsearchable in (network, Network.from_edges(table, range(N))):
        with pytest.raises(ValueError, match="cannot be searched"):
            unsearchable.neighbourhoods(1)


@pytest.mark.parametrize("kind", IDS)
def test_ids_that_could_be_row_numbers_warn_as_in_memory(kind):
    ids, ties = IDS[kind], ties_among(IDS[kind])
    lazy = dd.from_pandas(ties, npartitions=2)
    found, expected = (list(map(str, as_network(t, N, ids).cautions)) for t in (lazy, ties))
    assert found == expected
    assert bool(found) == (kind == "shuffled")
    assert not as_network(Network.from_edges(lazy, nodes=ids), N, ids).cautions


@pytest.mark.filterwarnings("error")
def test_units_left_in_dask_do_not_pass_in_silence():
    units = dd.from_pandas(pd.DataFrame({"x": [0, 1] * 9, "y": [0, 1, 1] * 6}), npartitions=2)
    [warning] = read_experiment(units.x, units.y).warnings
    assert "Dask Series (X, Y)" in str(warning)
    loaded = units.compute()
    assert not read_experiment(loaded.x, loaded.y).warnings
    with pytest.raises(ValueError, match="covariates is a lazy DataFrame"):
        read_experiment(loaded.x, loaded.y, covariates=units)


@pytest.mark.parametrize("dask_client", ["threads"], indirect=True)
def test_a_cluster_never_shuffles_through_a_shared_folder(dask_client, monkeypatch):
    def lost(self, keys, **options):
        raise AssertionError("The shuffle by disk was used.")

    monkeypatch.setattr("partd.File._get", lost)
    ties = ties_among(IDS["range"])
    with dask.config.set({"dataframe.shuffle.method": "disk"}):
        found = neighbours(as_network(dd.from_pandas(ties, npartitions=4), N))
    assert found == neighbours(as_network(ties, N))


def test_a_shuffle_that_loses_edges_is_an_error(monkeypatch):
    set_index = dd.DataFrame.set_index

    def lossy(parcels, *args, **options):
        return set_index(parcels[(parcels["from"] != 1) | (parcels["to"] != 2)], *args, **options)

    monkeypatch.setattr(dd.DataFrame, "set_index", lossy)
    with pytest.raises(RuntimeError, match="lost the edges that 1 of the 4 partitions"):
        neighbours(as_network(dd.from_pandas(ties_among(IDS["range"]), npartitions=4), N))
