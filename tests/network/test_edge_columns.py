"""A column of ties that is the treatment or the outcome is refused, whatever the form."""

import numpy as np
import pytest
from scipy import sparse

from monotone_sk import Network, SpilloverBound

nx = pytest.importorskip("networkx")
pd = pytest.importorskip("pandas")

N = 120
RNG = np.random.default_rng(0)
UNITS = np.arange(N)
X, Y, AGE = (RNG.permutation(UNITS % 3 == 0).astype(int) for _ in range(3))
EGO, ALTER = RNG.integers(0, N, (2, 150))
EGO, ALTER = EGO[EGO != ALTER], ALTER[EGO != ALTER]
FRIEND = RNG.permutation(N)
ROWS = RNG.permutation(N)


def ties(**columns):
    return pd.DataFrame({"source": EGO, "target": ALTER, **columns})


FORMS = {
    "length at the source": lambda v: Network.from_edges(ties(w=v[EGO]), weight="w"),
    "length at the target": lambda v: Network.from_edges(ties(w=2 - v[ALTER]), weight="w"),
    "networkx": lambda v: Network.from_networkx(
        nx.from_pandas_edgelist(ties(w=v[EGO]), edge_attr="w", create_using=nx.DiGraph),
        nodes=UNITS,
        weight="w",
    ),
    "matrix": lambda v: Network.from_adjacency(
        sparse.coo_array((1.0 + v[EGO], (EGO, ALTER)), (N, N)), nodes=UNITS, weight=True
    ),
    "end of a tie": lambda v: pd.DataFrame({"from": UNITS, "to": v}),
    "nomination": lambda v: Network.from_nominations(pd.DataFrame({"friend": FRIEND, "v": v})),
    "nomination or blank": lambda v: Network.from_nominations(
        pd.DataFrame({"v": np.where(v, 1, np.nan), "friend": FRIEND})
    ),
    "membership": lambda v: Network.from_memberships(
        pd.DataFrame({"unit": UNITS, "arm": np.where(v, "yes", "no")})
    ),
    "part of a group": lambda v: Network.from_groups(pd.DataFrame({"home": UNITS // 4, "v": v})),
}


def fit(graph):
    treated, outcomes = pd.Series(X).iloc[ROWS], pd.Series(Y).iloc[ROWS]
    return SpilloverBound(d_max=1, sigma_K=1).fit(treated, outcomes, graph=graph)


@pytest.mark.parametrize("form", FORMS)
def test_x_and_y_are_refused_and_another_column_is_not(form):
    for column, meaning in ((X, "treatment"), (Y, "outcome")):
        with pytest.raises(ValueError, match=f"is the {meaning}"):
            fit(FORMS[form](column))
    assert fit(FORMS[form](AGE)).lower_bound_ == 0


def test_a_column_that_is_not_read_is_harmless():
    with_columns, plain = fit(ties(treated=X[EGO], bought=Y[ALTER])), fit(ties())
    assert with_columns.summary().to_dict() == plain.summary().to_dict()


def test_ordinary_graphs_keep_no_column():
    assert Network.from_edges(ties(w=RNG.random(len(EGO))), weight="w").tie_columns == ()
    assert Network.from_nominations(FRIEND).tie_columns == ()
