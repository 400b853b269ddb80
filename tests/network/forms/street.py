"""One experiment on a street of houses, to be handed over in every form."""

import io
import warnings
from functools import cache

import numpy as np
import pytest

from monotone_sk import Network, SpilloverBound

pd = pytest.importorskip("pandas")

N = 240
PLACE = np.arange(N)
X = PLACE % 12 == 1
Y = (PLACE % 12 <= 2) & (PLACE % 60 != 0)
NAMES = np.array([f"h{i:03}" for i in np.random.default_rng(0).permutation(N)], dtype=object)
SHUFFLE = np.random.default_rng(1).permutation(N)
APART = np.abs(PLACE[:, None] - PLACE).astype(float)
TIES = np.column_stack([PLACE[:-1], PLACE[1:]])
ROW_NUMBERS = "could be row numbers or labels"
BY_POSITION = "but X has no labels"


def estimator(d_max=1):
    return SpilloverBound(d_max=d_max, sigma_K=4 * d_max)


def data(ids=None):
    """X and Y as arrays, or indexed by these ids."""
    return (X, Y) if ids is None else (pd.Series(X, ids), pd.Series(Y, ids))


def fit(graph, ids=None, d_max=1):
    return estimator(d_max).fit(*data(ids), graph=graph)


@cache
def reference():
    """The fit on the true distances, which the graph must matter to."""
    fitted = fit(Network.from_distances(APART))
    assert fitted.lower_bound_ > SpilloverBound(d_max=0).fit(X, Y).lower_bound_ > 0
    return fitted


def assert_right(graph, ids=None, d_max=1):
    """The graph gives the reference's bound, and no warning but that the rows have no labels."""
    fitted = fit(graph, ids, d_max)
    others = [each for each in fitted.warnings_ if ids is not None or BY_POSITION not in each]
    assert (fitted.lower_bound_, others) == (reference().lower_bound_, reference().warnings_)


def assert_read_by_label(graph, ids):
    """`assert_right`, but for the warning that shuffled ids 0 to N - 1 could be row numbers."""
    fitted = fit(graph, ids)
    others = [each for each in fitted.warnings_ if ids is NAMES or ROW_NUMBERS not in each]
    assert (fitted.lower_bound_, others) == (reference().lower_bound_, list(reference().warnings_))


def assert_warns_once(message, graph, ids=None):
    """A fit emits the warning once, stores it and shows it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = fit(graph() if callable(graph) else graph, ids)
    [emitted] = [str(each.message) for each in caught if message in str(each.message)]
    assert fitted.warnings_.count(emitted) == 1
    assert "".join(message.split()) in "".join(str(fitted.summary()).split())
    return emitted


def edge_frame(ids=PLACE):
    return pd.DataFrame(ids[TIES], columns=["source", "target"])


def neighbours(ids=PLACE):
    """A dict, in shuffled order."""
    ids = ids.tolist()
    return {ids[i]: [ids[j] for j in (i - 1, i + 1) if 0 <= j < N] for i in SHUFFLE}


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)
