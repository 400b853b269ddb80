import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from monotone_sk.inputs.experiment import read_experiment

X = [1, 0, 1, 0, 0, 1]
Y = [1, 0, 0, 1, 0, 1]
COUNTS = [200, 0, 250, 100, 3, 255]

NUMPY_TYPES = ["u1", "i2", ">i4", "u4", "i8", "u8", "f2", "f4", "f8", object]
PANDAS_TYPES = ["Int64", "UInt8", "Float32", "category", object, "Sparse[int]"]
FORMS = {
    "list": list,
    "tuple": tuple,
    "decimals": lambda v: [Decimal(i) for i in v],
    "column": lambda v: np.reshape(v, (-1, 1)),
    "strided": lambda v: np.repeat(np.array(v, dtype=np.uint8), 2)[::2],
    "unmasked": np.ma.array,
    "frame": lambda v: pd.DataFrame({"a": v}),
    "nullable frame": lambda v: pd.DataFrame({"a": v}, dtype="Int64"),
    "polars": pl.Series,
    "polars frame": lambda v: pl.DataFrame({"a": v}),
    **{f"numpy {t}": lambda v, t=t: np.array(v, dtype=t) for t in NUMPY_TYPES},
    **{f"pandas {t}": lambda v, t=t: pd.Series(v).astype(t) for t in PANDAS_TYPES},
}
BINARY_FORMS = {
    **FORMS,
    "int8": lambda v: np.array(v, dtype=np.int8),
    "bools": lambda v: [bool(i) for i in v],
    "pandas boolean": lambda v: pd.Series(v, dtype="boolean"),
    "polars boolean": lambda v: pl.Series(v).cast(pl.Boolean),
}


@pytest.mark.parametrize("form", BINARY_FORMS.values(), ids=BINARY_FORMS)
def test_forms_of_binary_data(form):
    experiment = read_experiment(form(X), form(Y))
    assert experiment.treated.dtype == experiment.outcomes.dtype == bool
    assert (experiment.treated.tolist(), experiment.outcomes.tolist()) == (X, Y)
    assert (experiment.n_units, experiment.n_treated, experiment.observed_total) == (6, 3, 3)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms_of_counts(form):
    experiment = read_experiment(X, form(COUNTS), max_outcome=form(COUNTS), binary=False)
    assert experiment.outcomes.dtype in (np.int64, np.float64)
    assert experiment.max_outcome.dtype == np.float64
    assert experiment.outcomes.tolist() == experiment.max_outcome.tolist() == COUNTS
    assert experiment.observed_total == 808


def test_bytes_are_not_copied():
    treated, outcomes = np.array(X, dtype=np.int8), np.array(Y, dtype=np.uint8)
    experiment = read_experiment(treated, outcomes)
    assert np.shares_memory(experiment.treated, treated)
    assert np.shares_memory(experiment.outcomes, outcomes)


def test_the_total_does_not_overflow():
    experiment = read_experiment(np.arange(5000) % 2, np.full(5000, 2**53), binary=False)
    assert experiment.observed_total == 5000 * 2**53


@pytest.mark.parametrize(
    ("treated", "message"),
    [
        ([], "X is empty"),
        (None, "X must be one value per unit.*got None"),
        ([1] * 6, "one arm only: all 6 units are treated"),
        ([0] * 6, "all 6 units are untreated"),
        ([1, 2, 1, 2, 2, 1], "values are 1, 2.*X == <"),
        (np.array([1, -1, 1, -1, 1, -1], dtype=np.int8), "values are -1, 1.*X == <"),
        (np.array([256, 0, 1, 0, 0, 1], dtype=np.int16), "must be 0/1"),
        ([0.5, 0, 1, 0, 0, 1], "must be 0/1"),
        (["control", "treated"] * 3, "words.*X == <"),
        (pd.Series(["yes", "no"] * 3, dtype="category"), "words.*X == <"),
        (pl.Series(["no", "yes"] * 3), "words.*X == <"),
        (["1", "0"] * 3, "numbers stored as text"),
        (np.ones((6, 2)), r"shape \(6, 2\)"),
        ([[1], [0, 1]], "rows of different lengths"),
        (sparse.eye(6), "dense array.*got dia_matrix"),
        (np.array(X) * 1j, "complex128"),
        ([1, 0], "X has 2 rows and Y has 6"),
    ],
)
def test_bad_treatment(treated, message):
    with pytest.raises(ValueError, match=message):
        read_experiment(treated, Y)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    "column",
    [
        [1, None, 0, 1, None, 0],
        [1, np.nan, 0, 1, np.nan, 0],
        [1, " ", 0, 1, "", 0],
        np.ma.array(Y, mask=[0, 1, 0, 0, 1, 0]),
        pd.Series([1, None, 0, 1, None, 0], dtype="Int64"),
        pd.Series([True, None, False, True, None, False], dtype="boolean"),
        pd.Series([1, None, 0, 1, None, 0], dtype="category"),
        pl.Series([1, None, 0, 1, None, 0]),
        pl.Series([True, None, False, True, None, False]),
    ],
)
def test_missing_values_are_counted_and_located(column, binary):
    with pytest.raises(ValueError, match=r"Y has 2 missing values.*(positions|index) 1, 4\."):
        read_experiment(X, column, binary=binary)
    with pytest.raises(ValueError, match=r"X has 2 missing values.*(positions|index) 1, 4\."):
        read_experiment(column, Y, binary=binary)


@pytest.mark.parametrize(
    ("outcomes", "message"),
    [
        (np.array([1, -1], dtype=np.int8), "negative at position 1"),
        ([-0.5, 1], "negative at position 0"),
        (pd.Series([1, np.inf], index=["ann", "bob"]), "infinite at index 'bob'"),
        ([1, 2**53 + 1], r"at most 2\*\*53"),
        ([1, 10**30], r"beyond 2\*\*53"),
        ([1, 1e300], r"at most 2\*\*53"),
        (pd.to_datetime(["2020-01-01", "2020-01-02"]), "datetime64"),
        ([1, {}], "not a number: {}"),
    ],
)
def test_bad_amounts(outcomes, message):
    with pytest.raises(ValueError, match=message):
        read_experiment([1, 0], outcomes, binary=False)


def test_counts_are_pointed_to_auto_bound():
    with pytest.raises(ValueError, match=r"0/1 for this bound.*3, 100.*AutoBound"):
        read_experiment(X, COUNTS)


def test_max_outcome():
    assert read_experiment(X, COUNTS, max_outcome=255, binary=False).max_outcome.shape == ()
    assert read_experiment(X, Y, max_outcome=1).max_outcome == 1
    with pytest.raises(ValueError, match="max_outcome has 2, but this bound is for 0/1"):
        read_experiment(X, Y, max_outcome=2)


@pytest.mark.parametrize(
    ("cap", "message"),
    [
        (None, "max_outcome is required"),
        (220, "above max_outcome at positions 2, 5; the first is 250 against 220"),
        (np.nan, "max_outcome has 1 missing value"),
        (np.inf, "max_outcome is infinite"),
        ("surveyed", "max_outcome must hold numbers"),
        ([300], "max_outcome has 1, but"),
    ],
)
def test_bad_max_outcome(cap, message):
    with pytest.raises(ValueError, match=message):
        read_experiment(X, COUNTS, max_outcome=cap, binary=False, needs_max_outcome=True)


@pytest.mark.parametrize("name", ["Y", "max_outcome", "strata", "clusters"])
def test_indexes_must_agree(name):
    table = pd.DataFrame({"X": X, "Y": Y, "max_outcome": 1, "strata": 0, "clusters": range(6)})
    columns = dict(table.items())
    assert read_experiment(**columns).n_units == 6
    with pytest.raises(ValueError, match=f"X and {name} are indexed differently: row 0 is 0"):
        read_experiment(**{**columns, name: table[name].iloc[::-1]})


def test_indexes_are_compared_by_value():
    treated = pd.Series(X, index=pd.Index(range(6), dtype="Int64"))
    assert read_experiment(treated, pd.Series(Y)).observed_total == 3
    with pytest.raises(ValueError, match="row 0 is 0 in X and '0' in Y"):
        read_experiment(treated, pd.Series(Y, index=list("012345")))
    pairs = pd.MultiIndex.from_product([["a", "b"], [1, 2, 3]])
    with pytest.raises(ValueError, match=r"row 0 is \('a', 1\) in X"):
        read_experiment(pd.Series(X, index=pairs), pd.Series(Y, index=pairs[::-1]))


def test_a_graph_that_is_not_needed_is_ignored():
    assert read_experiment(X, Y, graph="anything").network is None


def read_saved(text):
    table = pd.read_csv(io.StringIO(text), sep=";")
    return read_experiment(table["x"], table["y"], binary=False)


@pytest.mark.parametrize(
    "text", ["x;y\n1;2.5\n\n0;1\n\n", "x;y\r\n 1 ; 2.5\r\n0; 1 \r\n", "x;y\nTRUE;2.5\nFALSE;1\n"]
)
def test_untidy_files_that_are_clear(text):
    experiment = read_saved(text)
    assert (experiment.treated.tolist(), experiment.outcomes.tolist()) == ([1, 0], [2.5, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x;y\n1;2\n;\n0;1\n", "X has 1 missing value.*at index 1.*empty rows"),
        ("x;y\n1;2,5\n0;1\n", "'2,5'.*decimal=','"),
        ("x;y\n1;1,200\n0;1\n", "thousands=','"),
        ("x;y\n1; \n0;1\n", "numbers stored as text"),
        ("x;y\n1;2\n0;1\nTotal;3\n", r"not a number: 'Total' \(at index 2\)"),
        ("x;y\n1;2\n0;1\n1;1\n2;4\n", r"0, 1, 2; it is neither at index 3.*a total"),
        ("x;y\nyes ;2\nno;1\n", "stray spaces"),
    ],
)
def test_untidy_files_that_are_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_saved(text)
