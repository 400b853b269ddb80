"""Outcomes that are missing, or held as short floats, in every container."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from monotone_sk import HypergeometricBound, MartingaleBound, TTestBound
from monotone_sk.inputs.experiment import read_experiment

from .trial import make_table

X = [1, 0, 1, 0, 0, 1]
CELLS = [1, None, 0, 1, None, 0]
MISSING = [cell is None for cell in CELLS]


def filled(gap, kind=int):
    return [gap if cell is None else kind(cell) for cell in CELLS]


COLUMNS = {
    "None": CELLS,
    "NaN": filled(np.nan),
    "NA": filled(pd.NA),
    "bools": filled(None, bool),
    "empty": filled(""),
    "spaces": tuple(filled(" ")),
    "Decimal": filled(Decimal("NaN"), Decimal),
    "Decimal and None": filled(None, Decimal),
    "rows": [[cell] for cell in CELLS],
    "float32": np.array(filled(np.nan), dtype=np.float32),
    "objects": np.array(filled(""), dtype=object),
    "masked code": np.ma.masked_equal(filled(-9), -9),
    "masked inf": np.ma.masked_invalid(filled(np.inf)),
    "masked bools": np.ma.array(filled(True, bool), mask=MISSING),
    "masked column": np.ma.array(filled(1), mask=MISSING).reshape(-1, 1),
    **{
        f"pandas {kind}": pd.Series(CELLS, dtype=kind)
        for kind in ("Int8", "Float32", "boolean", "category", object, "int64[pyarrow]", "Sparse")
    },
    "pandas frame": pd.DataFrame({"y": CELLS}, dtype="Int64"),
    "csv": pd.read_csv(io.StringIO("x,y\n1,1\n0,\n1,0\n0,1\n0,NA\n1,0\n"))["y"],
    **{
        f"polars {kind}": pl.Series(CELLS).cast(kind)
        for kind in (pl.UInt8, pl.Float32, pl.Boolean, pl.Decimal(5, 2))
    },
    "polars NaN and null": pl.Series([1.0, None, 0.0, 1.0, np.nan, 0.0]),
    "polars frame": pl.DataFrame({"y": CELLS}),
    "arrow": pa.array(CELLS),
    "arrow bools": pa.chunked_array([filled(None, bool)]),
    "arrow decimals": pa.array(filled(None, Decimal)),
    "arrow dictionary": pa.array(CELLS).dictionary_encode(),
    "arrow table": pa.table({"y": CELLS}),
}
EVERY_COLUMN = pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)


@EVERY_COLUMN
@pytest.mark.parametrize("binary", [True, False])
def test_gaps_in_y_are_found(column, binary):
    experiment = read_experiment(X, column, binary=binary, missing="worst")
    assert experiment.missing.tolist() == MISSING
    assert experiment.outcomes.tolist() == filled(0)


@EVERY_COLUMN
@pytest.mark.parametrize("name", ["X", "strata", "clusters", "max_outcome", "probabilities"])
def test_nothing_else_may_be_missing(column, name):
    with pytest.raises(ValueError, match=f"{name} has 2 missing values"):
        read_experiment(**{"X": X, "Y": CELLS, name: column}, missing="worst")


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(
    ("cell", "words"),
    [(np.inf, "infinite"), (-np.inf, "negative"), (Decimal("inf"), "infinite"), ("n/a", "text")],
)
def test_what_is_no_gap(cell, words, binary):
    column = pd.Series([1, None, cell, 1, 0, 0], index=list("abcdef"))
    with pytest.raises(ValueError, match=f"{words}.*at index 'c'"):
        read_experiment(X, column, binary=binary, missing="worst")


@pytest.mark.parametrize("missing", ["worst", "unaffected"])
def test_score_knows_the_gaps(missing):
    bound = HypergeometricBound(missing=missing).fit(X, CELLS)
    assert {bound.score(X, column) for column in COLUMNS.values()} == {bound.lower_bound_}
    for other in filled(0), [1, 0, None, 1, None, 0]:
        with pytest.raises(ValueError, match="other rows"):
            bound.score(X, other)
    with pytest.raises(ValueError, match="other rows"):
        bound.fit(X, filled(0)).score(X, CELLS)


SHORT = {
    "float32": lambda v: v.astype(np.float32),
    "widened": lambda v: v.astype(np.float32).astype(float),
    "pandas": lambda v: pd.Series(v, dtype="Float32"),
    "polars": lambda v: pl.Series(v, dtype=pl.Float32),
}


@pytest.mark.parametrize("shorten", SHORT.values(), ids=SHORT)
@pytest.mark.parametrize("kind", [TTestBound, MartingaleBound])
@pytest.mark.parametrize("effect", ["increase", "decrease"])
def test_a_short_outcome_at_its_cap(shorten, kind, effect):
    table = make_table()
    treated, amounts = table["treated"] == (effect == "increase"), table["bought"].to_numpy() * 0.1
    expected = kind(effect=effect).fit(treated, amounts, max_outcome=0.1).lower_bound_
    bound = kind(effect=effect).fit(treated, shorten(amounts), max_outcome=0.1)
    assert bound.score(treated, shorten(amounts)) == expected > 0


@pytest.mark.parametrize("cap", [np.float32(0.7), np.full(6, 0.7, dtype=np.float32)])
def test_a_short_cap(cap):
    experiment = read_experiment(X, np.full(6, 0.7), max_outcome=cap, binary=False)
    assert np.all(experiment.max_outcome == 0.7)
    assert np.all(experiment.outcomes == 0.7)


def test_half_precision_and_gaps():
    amounts = np.array(filled(np.nan), dtype=np.float16) * np.float16(0.3)
    experiment = read_experiment(X, amounts, max_outcome=0.3, binary=False, missing="worst")
    assert experiment.outcomes.tolist() == [0.3, 0, 0, 0.3, 0, 0]


@pytest.mark.parametrize(
    ("outcome", "cap"),
    [
        (np.nextafter(np.float32(0.1), 1, dtype="f4"), 0.1),
        (0.1 + 1e-12, 0.1),
        (2**24 + 4, 2**24 + 3),
    ],
)
def test_more_than_rounding_is_refused(outcome, cap):
    with pytest.raises(ValueError, match="above max_outcome"):
        read_experiment(X, np.full(6, outcome), max_outcome=cap, binary=False)
