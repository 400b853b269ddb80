"""Labels from any container, and the warning about ids that floats cannot keep apart."""

from datetime import date, datetime

import narwhals as nw
import narwhals.stable.v1
import narwhals.stable.v2
import numpy as np
import pytest

from monotone_sk.tables.columns import check_same_index
from monotone_sk.tables.labels import factorize

pa = pytest.importorskip("pyarrow")
pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")

CONTAINERS = {
    "array": np.asarray,
    "list": list,
    "Series": pd.Series,
    "nullable": pd.array,
    "category": pd.Categorical,
    "polars": pl.Series,
    "Arrow": pa.array,
    "frame": lambda ids: pd.DataFrame({"region": "north", "cell": ids}),
    "tuples": lambda ids: [("north", each) for each in ids],
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("first", "kind"), [(6 * 10**17, np.float64), (20240000, np.float32)])
def test_floats_past_their_exact_range_warn(container, first, kind):
    exact = first + np.array([0, 1, 1, 1024])
    merged = factorize("strata", CONTAINERS[container](exact.astype(kind)))
    [warning] = merged.warnings
    assert len(merged.names) == 2
    assert "may have merged" in str(warning)
    for ids in (exact, (exact - first).astype(kind)):
        found = factorize("strata", CONTAINERS[container](ids))
        assert (found.codes.tolist(), found.warnings) == ([0, 1, 1, 2], ())


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame, pa.table])
def test_each_distinct_row_of_a_table_is_a_label(table):
    found = factorize("strata", table({"a": ["1", "11", "1", "1"], "b": [11, 1, 11, 2]}))
    assert found.names[found.codes].tolist() == [("1", 11), ("11", 1), ("1", 11), ("1", 2)]
    assert found.sizes.tolist() == [1, 2, 1]
    with pytest.raises(ValueError, match="strata has 1 missing value"):
        factorize("strata", table({"a": ["x", None], "b": [1, 2]}))


def to_arrow(frame):
    """Through Arrow's C interface, which gives string views, where polars is new enough."""
    return pa.table(frame) if hasattr(frame, "__arrow_c_stream__") else frame.to_arrow()


def through_arrow(labels):
    return to_arrow(pl.DataFrame({"a": pl.Series(labels, dtype=pl.Categorical)}))["a"]


TEXT_CONTAINERS = CONTAINERS | {
    "bytes": lambda labels: np.array(labels, dtype="S"),
    "polars category": lambda labels: pl.Series(labels, dtype=pl.Categorical),
    "polars through Arrow": through_arrow,
    "and then pandas": lambda labels: pd.Series(
        pd.arrays.ArrowExtensionArray(through_arrow(labels))
    ),
    "narwhals": lambda labels: nw.from_native(through_arrow(labels), series_only=True),
}


@pytest.mark.parametrize("container", TEXT_CONTAINERS)
def test_spellings_of_missing(container):
    def read(text, **options):
        return factorize("strata", TEXT_CONTAINERS[container](["b", text, "a", text]), **options)

    for text in (".", " . ", ".a", ".z", "N/A", "#N/A", "nan", "<NA>", "NULL", "\\N"):
        with pytest.raises(ValueError, match="2 missing values"):
            read(text)
        assert sorted(read(text, covariate=True).sizes) == [1, 1, 2]
    for text in ("NA", "Nan", "None", "unknown", "-", "-99"):
        [warning] = read(text).warnings
        assert repr(text) in str(warning)
    for text in ("Nairobi", ".5", "N", "n/b"):
        assert (read(text).codes[1], read(text).warnings) == (read(text).codes[3], ())


def test_numeric_codes_for_missing_stand_apart():
    for labels in ([1, 2, 99], [0, 1, 2, -1], [3, 4, -999], [-1, 1, 2], [5, 6, 9999.0]):
        assert factorize("strata", labels).warnings
    for labels in ([-(2**31), 1, 2], ["1", "2", "-99"], ["Refused"]):
        assert factorize("strata", labels).warnings
    for labels in (range(100), range(1000), [-1, 0, 1], range(-9, 9), [97, 98, 99, 100, 101]):
        assert not factorize("strata", list(labels)).warnings


@pytest.mark.parametrize("time", [datetime.fromisoformat, pd.Timestamp])
def test_dates_beside_datetimes(time):
    day = date(2020, 1, 1)
    with pytest.raises(ValueError, match=r"one date.*to_datetime"):
        factorize("strata", [day, time("2020-01-01 00:00")])
    labels = [day, time("2020-01-01 09:00"), day, time("2020-01-02 00:00")]
    assert factorize("strata", labels).codes.tolist() == [0, 1, 0, 2]


@pytest.mark.parametrize("library", [nw, narwhals.stable.v1, narwhals.stable.v2])
def test_indexes_must_agree_inside_narwhals(library):
    table = pd.DataFrame({"a": [1, 0, 0]})
    for other in (table[::-1], table["a"][::-1]):
        with pytest.raises(ValueError, match="indexed differently"):
            check_same_index(X=table["a"], Y=library.from_native(other, allow_series=True))


def test_a_label_that_was_typed_in_two_ways():
    for other in ("north", "NORTH", "North.", "Ｎｏｒｔｈ"):
        [warning] = factorize("clusters", ["North", "South", other]).warnings
        assert f"'North' and {other!r}" in str(warning)
    assert not factorize("clusters", ["a", "A", "xKq", "XkQ", "1.1", "11"]).warnings
