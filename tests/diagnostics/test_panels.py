"""Several rows for each unit, with no clusters declared."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from monotone_sk import BoundWarning, HypergeometricBound, TTestBound
from monotone_sk.diagnostics import diagnose
from monotone_sk.inputs.experiment import read_experiment

from ..inputs.trial import about, make_table

UNITS = make_table(n=60)
LONG = UNITS.loc[UNITS.index.repeat(6)]
WAVES = pd.concat([UNITS] * 6)
PANELS = {
    "unit by unit": LONG,
    "wave by wave": WAVES,
    "two waves": pd.concat([UNITS] * 2),
    "sorted waves": pd.concat([UNITS.sort_values("treated", ignore_index=True)] * 6),
    "unbalanced": LONG.sample(frac=0.6, random_state=0),
    "text": LONG.rename(index="p{}".format),
    "dates": LONG.set_axis(pd.to_datetime(LONG.index, unit="D")),
    "few units": LONG.iloc[:60],
    "unit and wave": LONG.set_index(np.tile(range(6), 60), append=True),
    "wave and unit": pd.concat([UNITS] * 6, keys=range(6)),
}


def warned(table, **data):
    return list(map(str, diagnose(read_experiment(table["treated"], table["bought"], **data))))


@pytest.mark.parametrize("table", PANELS.values(), ids=PANELS)
def test_a_panel_warns_until_its_advice_is_followed(table):
    with pytest.warns(BoundWarning, match="as in a panel.*clusters=table.index"):
        bound = TTestBound().fit(table["treated"], table["visits"])
    [warning] = about(bound, "panel")
    assert warning in bound.summary().warnings

    ids = eval(warning.split("clusters=")[1].split(". If")[0])
    bound.fit(table["treated"], table["visits"], clusters=ids)
    units = table.groupby(ids).agg({"treated": "first", "visits": "sum"})
    expected = TTestBound().fit(units["treated"], units["visits"]).lower_bound_
    assert bound.lower_bound_ == pytest.approx(expected)
    assert not about(bound, "panel")


def test_wider_clusters_cover_a_panel_and_narrower_ones_do_not():
    table = LONG.assign(treated=LONG["treated"].to_numpy()[LONG.index // 2 * 12])
    assert not warned(table, clusters=table.index // 2)
    assert warned(LONG, clusters=np.arange(360) // 2)


def test_the_index_may_be_on_another_column():
    table = PANELS["unbalanced"]
    assert warned({"treated": table["treated"].to_numpy(), "bought": table["bought"]})


def test_a_panel_under_strata_or_bernoulli_assignment():
    assert warned(WAVES, strata=np.arange(360) // 60)
    assert warned(LONG, probabilities=0.5)


def test_a_large_panel_is_sampled():
    table = pd.concat([make_table(n=100_000)] * 2).sample(frac=1, random_state=0)
    assert warned(table)
    assert not warned(pd.concat([make_table(seed, 100_000) for seed in (0, 1)]))


@pytest.mark.parametrize("sizes", [(60, 60), (200, 208), (40, 90, 300), (8,) * 30])
@pytest.mark.parametrize("sort", [False, True])
def test_stacked_files_are_no_panel(sizes, sort):
    files = [make_table(seed, n) for seed, n in enumerate(sizes)]
    if sort:
        files = [file.sort_values("treated", ignore_index=True) for file in files]
    strata = np.repeat(range(len(sizes)), sizes) if len(sizes) > 3 else None
    assert not warned(pd.concat(files), strata=strata)
    assert not warned(pd.concat(files, keys=range(len(files))), strata=strata)


def test_other_repeated_labels_are_no_panel():
    table = make_table()
    arms = [arm.reset_index(drop=True) for _, arm in table.groupby("treated")]
    assert not warned(pd.concat(arms))
    assert not warned(pd.concat(arms, keys=["control", "treated"]))
    by_town = table.set_axis(table.index // 24)
    assert not warned(by_town)
    assert not warned(by_town.sort_values("treated"))
    assert not warned(table.set_axis([None] * 120 + ["a"] * 120))


@pytest.mark.parametrize("form", [np.array, list, pl.Series, pd.Series])
@pytest.mark.parametrize(
    ("repeat", "words"), [(np.repeat, "after every 6 rows"), (np.tile, "first 240 rows 6 times")]
)
def test_a_balanced_panel_with_no_index(form, repeat, words):
    table = make_table()
    data = [form(repeat(table[name].to_numpy(), 6)) for name in ("treated", "bought")]
    with pytest.warns(BoundWarning, match=f"{words}.*clusters="):
        HypergeometricBound().fit(*data)
    assert not about(TTestBound().fit(*data, clusters=repeat(np.arange(240), 6)), "panel")


def test_orderly_rows_are_no_panel():
    sizes = np.random.default_rng(0).choice([4, 8, 12, 16], 50)
    block = np.repeat(np.arange(50), sizes)
    treated = np.concatenate([np.arange(size) < size // 2 for size in sizes])
    assert not warned({"treated": treated, "bought": treated}, strata=block)
    for treated in np.arange(600) % 2, np.arange(600) % 4 < 2, np.arange(600) < 300:
        assert not warned({"treated": treated, "bought": treated})


@pytest.mark.parametrize(("share", "most_rows"), [(0.5, 9), (0.1, 9), (0.5, 3)])
def test_a_merge_that_repeats_units_unevenly(share, most_rows):
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(400), rng.integers(1, most_rows + 1, 400))
    treated = (rng.permutation(400) < 400 * share)[unit]
    table = {"treated": treated, "bought": (rng.random(400) < 0.3)[unit]}
    [warning] = warned(table)
    assert "from row to row" in warning
    assert "clusters=" in warning
    assert not warned(table, clusters=unit)


@pytest.mark.parametrize("n", [200, 3000])
def test_a_table_sorted_after_randomization_is_no_panel(n):
    rng = np.random.default_rng(0)
    treated = rng.permutation(n) < n / 2
    spent = rng.normal(size=n) + 2 * treated
    even, uneven = np.arange(n) // 10, np.repeat(np.arange(n), rng.integers(5, 60, n))[:n]
    for keys in [spent], [spent > 1], [treated, even], [treated, uneven]:
        order = np.lexsort(keys)
        assert not warned({"treated": treated[order], "bought": spent[order] > 1})
