"""Following the advice of each refusal leads to the right bound."""

import numpy as np
import pytest

from monotone_sk import Network

from .street import APART, NAMES, PLACE, SHUFFLE, TIES, N, assert_right, edge_frame, fit, pd, read

EDGES, NAMED = edge_frame(), edge_frame(NAMES)
CSV = EDGES.to_csv(index=False)
PLACES = pd.DataFrame({"x": PLACE + 0.5, "y": 0})
GLOBE = pd.DataFrame({"lat": 0.0, "lon": 100 + PLACE * 0.999999 / 111.19508})
ADJACENCY = pd.DataFrame(APART == 1, NAMES, NAMES).astype(int)
COMMAS = PLACES.to_csv(sep=";", decimal=",", index=False)
GROUPED = (EDGES + 1000).apply(lambda column: column.map("{:,}".format)).to_csv(index=False)
SPACED = (
    "left, right\n" + "".join(f"{i - 1 if i else 1}, {i + 1}\n" for i in PLACE[:-1]) + "238, \n"
)
CLUBS = pd.DataFrame({"club": np.repeat(PLACE[1:], 2), "pupil": NAMES[TIES].ravel()})

CASES = {
    "from_distances": (lambda: APART, lambda: Network.from_distances(APART)),
    "If it lists edges, pass Network.from_edges": (lambda: TIES, lambda: Network.from_edges(TIES)),
    "Set the diagonal to 0": (
        lambda: Network.from_distances(APART + np.eye(N)),
        lambda: Network.from_distances(APART),
    ),
    "write 0 in an adjacency matrix": (
        lambda: np.where(APART == 1, 1, np.nan),
        lambda: np.where(APART == 1, 1, 0),
    ),
    "remove those rows with .dropna()": (
        lambda: read(CSV + "7,\n"),
        lambda: read(CSV + "7,\n").dropna(),
    ),
    "thousands=','": (
        lambda: Network.from_edges(read(GROUPED), nodes=PLACE + 1000),
        lambda: Network.from_edges(read(GROUPED, thousands=","), nodes=PLACE + 1000),
    ),
    "skipinitialspace=True": (
        lambda: Network.from_nominations(read(SPACED)),
        lambda: Network.from_nominations(read(SPACED, skipinitialspace=True)),
    ),
    "header=None": (
        lambda: Network.from_edges(read(CSV.split("\n", 1)[1])),
        lambda: Network.from_edges(read(CSV.split("\n", 1)[1], header=None)),
    ),
    "source= and target=": (
        lambda: Network.from_edges(EDGES.set_axis(["a", "b"], axis=1).assign(c=2)),
        lambda: Network.from_edges(
            EDGES.set_axis(["a", "b"], axis=1).assign(c=2), source="a", target="b"
        ),
    ),
    ".astype(int)": (lambda: EDGES.astype(str), lambda: EDGES.astype(str).astype(int)),
    "decimal=','": (lambda: read(COMMAS, sep=";"), lambda: read(COMMAS, sep=";", decimal=",")),
    '.dropna(how="all")': (
        lambda: PLACES.reindex(range(N + 1)),
        lambda: PLACES.reindex(range(N + 1)).dropna(how="all"),
    ),
    "metric='haversine'": (
        lambda: Network.from_coordinates(GLOBE),
        lambda: Network.from_coordinates(GLOBE, "haversine"),
    ),
    "not swapped": (lambda: GLOBE.set_axis(["lon", "lat"], axis=1), lambda: GLOBE),
    "Pass only the columns that you mean": (lambda: GLOBE.join(PLACES), lambda: PLACES),
    "pass them as nodes=": (
        lambda: GLOBE.set_axis(NAMES),
        lambda: Network.from_coordinates(GLOBE.set_axis(NAMES), "haversine", nodes=PLACE),
    ),
}
INDEXED_CASES = {
    "unit= and group=": (
        lambda: Network.from_memberships(CLUBS),
        lambda: Network.from_memberships(CLUBS, unit="pupil", group="club"),
    ),
    "frame.columns = frame.index": (
        lambda: Network.from_adjacency(ADJACENCY.set_axis(PLACE, axis=1)),
        lambda: Network.from_adjacency(ADJACENCY),
    ),
    ".loc[nodes, nodes]": (
        lambda: Network.from_adjacency(ADJACENCY.iloc[SHUFFLE], nodes=NAMES),
        lambda: Network.from_adjacency(ADJACENCY.iloc[SHUFFLE].loc[NAMES, NAMES], nodes=NAMES),
    ),
    ".str.strip()": (
        lambda: NAMED + " ",
        lambda: (NAMED + " ").apply(lambda column: column.str.strip()),
    ),
    "as nodes=": (lambda: PLACES, lambda: Network.from_coordinates(PLACES, nodes=NAMES)),
}


@pytest.mark.parametrize("advice", [*CASES, *INDEXED_CASES])
def test_advice_leads_to_the_right_bound(advice):
    ids = NAMES if advice in INDEXED_CASES else None
    wrong, cured = (CASES | INDEXED_CASES)[advice]
    with pytest.raises(ValueError, match=r"\w") as error:
        fit(wrong(), ids)
    assert advice in str(error.value)
    assert_right(cured(), ids)


def test_nominations_in_one_cell_from_only_some_units():
    ids = pd.Index([1001, 1002, 1003, 1004])
    answers = pd.Series(["1002, 1004", "1003", None], ids[:3])
    with pytest.raises(ValueError, match=r"differ in type"):
        Network.from_nominations(answers)
    table = answers.str.split(",", expand=True).astype(float)
    with pytest.raises(ValueError, match=r"table.reindex\(X.index\)"):
        Network.from_nominations(table)
    network = Network.from_nominations(table.reindex(ids))
    assert network.neighbourhoods(1).sizes.tolist() == [3, 3, 2, 2]
