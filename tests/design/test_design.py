"""`Design` against the arguments that it replaces, and what it refuses."""

import pickle
import warnings
from dataclasses import fields
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from monotone_sk import BoundWarning, Design, MartingaleBound, TooLargeError, ValidityWarning
from monotone_sk.inputs.experiment import read_experiment

_rng = np.random.default_rng(0)
_village = _rng.permutation(np.repeat(np.arange(24), [3, 7] * 12))
PEOPLE = pd.DataFrame(
    {
        "village": [f"v{v}" for v in _village],
        "mixed": [v if v % 2 else f"v{v}" for v in _village.tolist()],
        "district": np.array(["west", "east", "north"])[_village % 3],
        "pair": _rng.permutation(120) // 2,
        "own": _rng.permutation(120),
        "chance": 0.2 + _village / 40,
        "age": _rng.gamma(4, 10, 120),
    },
    index=pd.Index([f"p{i}" for i in _rng.permutation(120)], name="person"),
)
DECLARED = [
    {},
    {"strata": "district"},
    {"strata": "pair"},
    {"clusters": "village"},
    {"clusters": "mixed"},
    {"strata": "mixed", "clusters": "own"},
    {"strata": "district", "clusters": ["district", "village"]},
    {"probabilities": "chance"},
    {"probabilities": "chance", "clusters": "mixed"},
]


def arguments(table, declared):
    return {name: table[column] for name, column in declared.items()}


def design_for(declared, **more):
    share = {} if "probabilities" in declared else {"n_treated": 0.5}
    return Design(PEOPLE.index, **share, **arguments(PEOPLE, declared), **more)


def read(X, **declared):
    return read_experiment(X, np.zeros(len(X), dtype=bool), **declared).design


@pytest.mark.parametrize("declared", DECLARED, ids=str)
def test_it_declares_what_the_other_arguments_do_in_any_order(declared):
    design = design_for(declared)
    people = PEOPLE.assign(treated=design.draw(0))
    copies = design, Design.from_json(design.to_json()), pickle.loads(pickle.dumps(design))
    for table in (people, people.sample(frac=1, random_state=1)):
        expected = read(table.treated, **arguments(table, declared))
        for copy in copies:
            pd.testing.assert_series_equal(copy.draw(0), people.treated)
            found = read(table.treated, design=copy)
            for field in fields(found):
                assert_array_equal(getattr(found, field.name), getattr(expected, field.name))


def test_draws_follow_the_probabilities_and_the_form_of_the_units():
    wanted = {"west": 1, "east": 0.5, "north": 6}
    design = Design(PEOPLE.index, n_treated=wanted, strata=PEOPLE.district, clusters=PEOPLE.village)
    expected = PEOPLE.district.map({"west": 1 / 8, "east": 4 / 8, "north": 6 / 8})
    assert design.probabilities_.to_dict() == expected.to_dict()
    rng = np.random.default_rng(0)
    assert abs(np.mean([design.draw(rng) for _ in range(600)], axis=0) - expected).max() < 0.07
    assert design.assignment_ is None
    assert repr(design) == "<Design of 120 units in 24 clusters and 3 strata: 11 clusters treated>"
    for units in (4, list("abcd"), pl.Series([5, 6, 7, 8]), range(4)):
        drawn = Design(units, n_treated=1).draw()
        assert (type(drawn), drawn.dtype, drawn.sum()) == (np.ndarray, bool, 1)
    assert not any(hasattr(design, name) for name in ("__len__", "shape", "__array__"))


def test_later_changes_to_the_users_arrays_do_not_reach_it():
    home, chance, age = np.arange(40) // 2, np.full(40, 0.3), np.arange(40.0)
    designs = [
        Design(40, n_treated=5, clusters=home, balance=age),
        Design(40, probabilities=chance),
    ]
    before = [design.to_json() for design in designs]
    home[:], chance[:], age[:], designs[1].probabilities_[:] = 0, 0, 0, 0
    assert [design.to_json() for design in designs] == before


def flipped(X, rows):
    return X ^ X.index.isin(rows)


def test_an_impossible_X_is_refused_with_its_evidence():
    design = design_for({"strata": "district", "clusters": "village"})
    X, members = design.draw(0), PEOPLE.index[PEOPLE.village == "v3"]
    with pytest.raises(ValueError, match=r"could not have drawn X: .* within cluster 'v3'\."):
        read(flipped(X, members[:1]).sort_index(), design=design)
    with pytest.raises(ValueError, match=r"[35] clusters in stratum 'west', where .* treats 4\."):
        read(flipped(X, members).sort_index(), design=design)
    with pytest.raises(ValueError, match="X treats 2 units, where the design treats 1"):
        read([1, 1, 0], design=Design(3, n_treated=1))
    with pytest.raises(ValueError, match="unit 'c' is untreated, with a probability of 1"):
        read([1, 0, 0], design=Design(list("abc"), probabilities=[0.5, 0.5, 1]))


def test_rows_that_are_not_the_designs_are_refused():
    design = design_for({"probabilities": "chance"})
    X = design.draw(0)
    for bad, message in [
        (X[1:], "120 units, but X has 119 rows"),
        (X.reset_index(drop=True), "not units of design: 0, 1, 2.* as ids="),
        (X.rename("{} ".format), "'p101 ' and 'p101'"),
        (X.rename({"p1": "p2"}), "duplicate"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(bad, design=design)
    for name in ("strata", "clusters", "probabilities"):
        with pytest.raises(ValueError, match=f"design and {name} both"):
            read(X, design=design, **{name: PEOPLE.chance})
    with pytest.raises(ValueError, match=r"Design\.from_json"):
        read(X, design=design.to_json())


def test_rows_with_no_labels_on_one_side():
    design = design_for({"probabilities": "chance"})
    X, ordered = design.draw(0), PEOPLE.sort_index()
    assert_array_equal(read(X.to_numpy(), design=design).chance, PEOPLE.chance)
    by_outcome = read_experiment(X.sort_index().to_numpy(), ordered.age > 30, design=design)
    assert_array_equal(by_outcome.design.chance, ordered.chance)
    by_column = Design(120, probabilities=PEOPLE.chance)
    assert_array_equal(read(X.sort_index(), design=by_column).chance, ordered.chance)

    numbered = Design(120, probabilities=PEOPLE.chance.to_numpy())
    assert_array_equal(read(X, design=numbered).chance, PEOPLE.chance)
    reordered = X.reset_index(drop=True)[::-1]
    with pytest.raises(ValueError, match="as if its rows had been reordered"):
        read(reordered, design=numbered)
    assert_array_equal(read(reordered, design=Design(120, probabilities=0.5)).assigned, reordered)

    table = PEOPLE.reset_index()[::-1]
    for units, column in [(table.person, table.chance), (table.person, PEOPLE.chance[::-1])]:
        assert_array_equal(
            read(X, design=Design(units, probabilities=column)).chance, PEOPLE.chance
        )


@pytest.mark.parametrize(
    ("units", "settings", "message"),
    [
        (10, {}, "exactly one of .* got none"),
        (10, {"n_treated": 5, "probabilities": 0.5}, "got n_treated and probabilities"),
        (10, {"n_treated": 10}, "treated and untreated"),
        (10, {"n_treated": 5, "acceptance": 0.5}, "no meaning without"),
        (10, {"n_treated": 5, "strata": [0, 1]}, "strata has 2 rows, but the experiment has 10"),
        (10, {"probabilities": 50}, "from 0 to 1"),
        (10, {"probabilities": np.nan}, "missing"),
        (2, {"probabilities": [0, 1]}, "nothing is randomized"),
        (2, {"probabilities": [[0.5], [0.5, 0.5]]}, "different lengths"),
        (2, {"probabilities": 0.5, "strata": [0, 0]}, "two different designs"),
        (3, {"probabilities": [0.1, 0.2, 0.3], "clusters": [7, 7, 8]}, "within cluster 7"),
        (1, {"n_treated": 1}, "units=1"),
        (10**15, {"n_treated": 1}, "units=1000"),
        (Decimal("1e999999999"), {"n_treated": 1}, "units must be an integer"),
        (5, {"n_treated": Fraction(10**400, 3)}, "a float from 0 to 1"),
        (True, {"n_treated": 1}, "units=True"),
        ([], {"n_treated": 1}, "number of units"),
        ("abc", {"n_treated": 1}, "must be a sequence"),
        (["a", "a", "b"], {"n_treated": 1}, "duplicate"),
        (PEOPLE.index, {"n_treated": 60, "strata": PEOPLE.pair[::-1]}, r"strata\.loc\[units\]"),
        ([1, 0], {"probabilities": pd.Series([0.2, 0.4])}, r"probabilities\.loc\[units\]"),
    ],
)
def test_bad_settings(units, settings, message):
    with pytest.raises(ValueError, match=message):
        Design(units, **settings)


def test_strata_that_are_left_with_one_arm_warn():
    with pytest.warns(BoundWarning, match="one arm only in the strata 2, 3"):
        Design(8, n_treated=0.25, strata=np.arange(8) // 2)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("form", [pd.Series.copy, pd.Series.to_numpy, pd.Index])
def test_row_numbers_are_not_taken_for_shuffled_ids(form, stored):
    table = pd.DataFrame({"id": np.random.default_rng(3).permutation(60), "p": [0.3, 0.7] * 30})
    design = Design(form(table.id), probabilities=table.p.to_numpy())
    design = Design.from_json(design.to_json()) if stored else design
    table["x"] = np.asarray(design.draw(3))

    def chances(rows):
        return read_experiment(rows.x, rows.x, design=design).design.probabilities

    moved = table.sample(frac=1, random_state=0)
    for rows in table, moved, table.sort_values("id"):
        with pytest.raises(ValueError, match="those ids or only row numbers"):
            chances(rows)
    by_id = table.sort_values("id").reset_index(drop=True).rename_axis("id")
    for rows in table.set_index("id"), moved.set_index("id"), by_id:
        assert_array_equal(chances(rows), rows.p)


def test_a_tables_own_shuffled_index_is_matched_until_it_is_reset():
    table = pd.DataFrame({"p": [0.3, 0.7] * 30}).sample(frac=1, random_state=0)
    design = Design(table.index, probabilities=table.p)
    table["x"] = design.draw(0)
    for each in design, Design.from_json(design.to_json()):
        rows = table.sample(frac=1, random_state=1)
        assert_array_equal(read_experiment(rows.x, rows.x, design=each).design.chance, rows.p)
        with pytest.raises(ValueError, match="those ids or only row numbers"):
            read_experiment(table.x.reset_index(drop=True), table.x.to_numpy(), design=each)


def test_even_a_plain_design_records_no_doubtful_match():
    drawn = pd.Series([False, False, True, True])
    with pytest.raises(ValueError, match="those ids or only row numbers"):
        Design([2, 0, 3, 1], n_treated=2).to_json(drawn)
    with pytest.raises(ValueError, match="rows had been reordered"):
        Design(4, n_treated=2).to_json(drawn[[2, 0, 3, 1]])


@pytest.mark.parametrize(
    "make",
    [
        lambda: Design(10**9, n_treated=0.5),
        lambda: Design(10**9, probabilities=0.5),
        lambda: Design(range(10**9), n_treated=0.5),
        lambda: Design(pd.RangeIndex(10**9), n_treated=0.5),
        lambda: Design(1000, n_treated=0.5, max_memory_gb=1e-6),
        lambda: Design(4, allocations=np.broadcast_to([True, False] * 2, (10**9, 4))),
        lambda: Design.from_json(Design(4, n_treated=2).to_json().replace(" 4,", f" {10**9},")),
    ],
)
def test_a_design_too_large_to_draw_is_refused(make):
    with pytest.raises(TooLargeError, match="max_memory_gb"):
        make()


@pytest.mark.parametrize(
    "labels", [PEOPLE.index.tolist(), PEOPLE.own.tolist(), range(120)], ids=["text", "ids", "range"]
)
def test_polars_rows_that_a_join_has_moved(labels):
    people = pl.DataFrame({"id": labels, "chance": PEOPLE.chance.to_numpy()})
    design = Design(people["id"], probabilities=people["chance"])
    moved = people.with_columns(X=design.draw(0)).sample(fraction=1, shuffle=True, seed=0)
    design = Design.from_json(design.to_json(moved["X"], ids=moved["id"]))
    assert_array_equal(design.assignment_, design.draw(0))
    assert design.units.tolist() == list(labels)
    assert_array_equal(read(moved["X"], design=design, ids=moved["id"]).chance, moved["chance"])
    with pytest.raises(ValueError, match="not the assignment that design has on record"):
        read(moved["X"], design=design)
    with pytest.raises(ValueError, match=r"In ids, 120 label\(s\) are not units of design"):
        read(moved["X"], design=design, ids=np.arange(120) + 1000)
    with pytest.raises(ValueError, match=r"Design\(labels"):
        Design(120, probabilities=0.5).to_json(moved["X"], ids=moved["id"])


@pytest.mark.parametrize(
    ("units", "chance", "form", "ids", "warns"),
    [
        (PEOPLE.index, PEOPLE.chance, pl.Series, None, True),
        (PEOPLE.index, PEOPLE.chance, np.asarray, None, True),
        (range(120), PEOPLE.chance, pl.Series, None, True),
        (120, PEOPLE.chance, pl.Series, PEOPLE.own.to_numpy(), True),
        (120, PEOPLE.chance, partial(pd.Series, index=PEOPLE.index), None, True),
        (PEOPLE.index, PEOPLE.chance, pl.Series, PEOPLE.index, False),
        (PEOPLE.index, PEOPLE.chance, partial(pd.Series, index=PEOPLE.index), None, False),
        (120, PEOPLE.chance, pl.Series, None, False),
        (pd.RangeIndex(120), PEOPLE.chance, pd.Series, None, False),
        (PEOPLE.index, 0.5, pl.Series, None, False),  # Any row can stand for any unit.
    ],
)
def test_labels_on_one_side_only_warn(units, chance, form, ids, warns):
    design = Design(units, probabilities=np.asarray(chance))
    X = form(np.asarray(design.draw(0)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        MartingaleBound().fit(X, X, design=design, ids=ids)
    assert [w.category for w in caught if "by position" in str(w.message)] == [
        ValidityWarning
    ] * warns
