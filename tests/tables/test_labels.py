"""Labels from any container, and the warning about ids that floats cannot keep apart."""

import numpy as np
import pytest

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
