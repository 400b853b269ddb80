"""Each row of bound_table is the fit that one would write by hand."""

import itertools
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, fisher_exact

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    Design,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    PermutationBound,
    TTestBound,
    bound_table,
)

pd = pytest.importorskip("pandas")
pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

N = 600
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "home": np.arange(N) // 2,
        "block": np.arange(N) // 60,
        "arm": RNG.permuted(np.tile(["a", "b", "none"], (10, 10)), axis=1).repeat(2),
        "sex": RNG.choice(["f", "m"], N),
        "age": RNG.normal(40, 10, N),
        "cap": RNG.integers(8, 11, N),
    },
    index=[f"u{i}" for i in RNG.permutation(N)],
)
PEOPLE["treated"] = PEOPLE.arm != "none"
PEOPLE["bought"] = RNG.random(N) < 0.15 + 0.7 * (PEOPLE.arm == "a") + 0.4 * (PEOPLE.arm == "b")
PEOPLE["days"] = RNG.binomial(8, 0.6 - 0.4 * PEOPLE.treated)
ARMS = {"treatment": "arm", "control": "none"}


def table(data=PEOPLE, estimator=None, **arguments):
    arguments = ARMS | {"outcomes": "bought"} | arguments
    return bound_table(estimator or HypergeometricBound(), data, **arguments)


def bounds(table):
    return [row.lower_bound for row in table.rows]


def test_outcomes_arms_and_groups_against_fits_by_hand():
    outcomes = {"bought": {}, "days": {"effect": "decrease", "max_outcome": "cap"}}
    design = {"strata": "block", "clusters": "home", "covariates": ["age"]}
    frame = table(
        estimator=TTestBound(alpha=0.12), outcomes=outcomes, by="sex", **design
    ).to_frame()
    assert frame[["outcome", "arm", "group"]].to_numpy().tolist() == [
        [outcome, arm, group] for outcome in outcomes for arm in "ab" for group in ("all", "f", "m")
    ]
    for row in frame.itertuples():
        two = PEOPLE[PEOPLE.arm.isin([row.arm, "none"])]
        members = two.sex == row.group if row.group != "all" else two.sex.notna()
        falls = row.outcome == "days"
        fit = TTestBound(alpha=0.01, effect="decrease" if falls else "increase").fit(
            two.treated,
            two[row.outcome],
            strata=two.block,
            clusters=two.home,
            covariates=two[["age"]],
            subgroup=members,
            max_outcome=two.cap if falls else None,
        )
        assert (row.alpha, row.n_units) == (0.01, members.sum())
        assert row.lower_bound == fit.lower_bound_ > 0
        assert row.relative_bound == pytest.approx(fit.lower_bound_ / fit.counterfactual_bound_)
        assert row.per_treated == pytest.approx(fit.lower_bound_ / (members & two.treated).sum())
        assert row.warnings == "\n".join(fit.warnings_)
        assert row.lift_bound == pytest.approx(row.relative_bound / two.treated[members].mean())
        assert row.control_mean == pytest.approx(two[row.outcome][members & ~two.treated].mean())
        assert row.n_clusters == two.home[members].nunique()


@pytest.mark.parametrize("counterfactual", ["control", "treatment", "both"])
def test_the_estimate_is_the_difference_in_means(counterfactual):
    data = PEOPLE.assign(days=PEOPLE.days.where(PEOPLE.age < 55))
    bound = TTestBound(effect="decrease", missing="unaffected")
    both = counterfactual == "both"
    bound = AverageEffectBound(bound) if both else bound.set_params(counterfactual=counterfactual)
    for row in table(data, bound, outcomes="days", by="sex", max_outcome=8).rows:
        members = data.dropna() if row.group == "all" else data[data.sex == row.group].dropna()
        arm, control = (members.days[members.arm == name] for name in (row.arm, "none"))
        fall = control.mean() - arm.mean()
        n = {"control": len(arm), "treatment": len(control), "both": 1}[counterfactual]
        assert (row.estimate, row.n_units) == (pytest.approx(n * fall), len(arm) + len(control))
        if not both:
            assert row.estimate_per_treated == pytest.approx(fall)
            usual = (control if counterfactual == "control" else arm).mean() * row.n_units
            assert row.estimate_as("relative_bound") == pytest.approx(n * fall / usual)
        if counterfactual == "control":
            assert row.estimate_as("lift_bound") == pytest.approx(fall / control.mean())


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.Table.from_pandas], ids=["polars", "arrow"])
def test_other_libraries_give_the_same_table_in_their_own_kind(convert):
    people = PEOPLE.assign(sex=PEOPLE.sex.where(PEOPLE.age < 50).astype("category"))
    data = convert(people.reset_index(drop=True))
    given = {"estimator": TTestBound(), "by": "sex", "covariates": ["age", "cap"]}
    given |= {"strata": "block", "clusters": ["block", "home"], "max_outcome": "cap"}
    theirs = table(data, **given)
    assert type(theirs.to_frame()) is type(data)
    pd.testing.assert_frame_equal(theirs.to_frame("pandas"), table(people, **given).to_frame())


@pytest.mark.parametrize("missing", ["worst", "unaffected", "monotone"])
def test_the_estimate_per_treated_is_of_those_with_an_outcome(missing):
    data = PEOPLE.assign(bought=PEOPLE.bought.where(PEOPLE.age < 50).astype(float))
    means = data.groupby("arm").bought.mean()
    found = table(data, AutoBound(assumption="untreated", missing=missing))
    assert_allclose(found.to_frame().estimate_per_treated, means[["a", "b"]] - means["none"])
    assert ("would have an outcome either way" in found.to_markdown()) == (missing == "monotone")


def test_the_estimated_lift_of_an_average_effect():
    (row,) = table(PEOPLE[PEOPLE.arm != "b"], AverageEffectBound(HypergeometricBound())).rows
    means = PEOPLE.groupby("arm").bought.mean()
    assert 0 < row.lift_bound < row.estimate_as("lift_bound")
    assert row.estimate_as("lift_bound") == pytest.approx(means["a"] / means["none"] - 1)


def test_pandas_is_not_needed():
    code = """
import sys
sys.modules["pandas"] = sys.modules["pyarrow"] = None
import polars, monotone_sk as m
data = polars.DataFrame({"arm": list("abc") * 20, "y": [1, 1, 0] * 20, "g": [1, 2] * 30})
t = m.bound_table(m.HypergeometricBound(), data, treatment="arm", control="c", outcomes="y", by="g")
assert t.to_frame()["lower_bound"].min() > 0 and repr(t) and t.to_latex() and t.to_markdown()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "strata",
    [
        PEOPLE.block,
        PEOPLE.block.to_numpy(),
        [f"b{block}" for block in PEOPLE.block],
        [[block // 2, block % 2] for block in PEOPLE.block],
        pd.Categorical(PEOPLE.block),
        pd.MultiIndex.from_arrays([PEOPLE.block // 2, PEOPLE.block % 2]),
        pl.Series(PEOPLE.block.to_numpy()),
        pl.DataFrame({"block": PEOPLE.block.to_numpy()}),
        pa.array(PEOPLE.block.to_numpy()),
    ],
    ids=lambda strata: type(strata).__name__,
)
def test_values_for_each_unit_are_cut_to_the_two_arms(strata):
    assert bounds(table(strata=strata)) == bounds(table(strata="block")) != bounds(table())


@pytest.mark.parametrize("form", ["labelled", "matrix", "coordinates"])
def test_the_other_arms_stay_in_a_graph_as_paths(form):
    place = np.arange(N)
    apart = np.abs(place[:, None] - place)
    graph = {
        "labelled": pd.DataFrame({"source": PEOPLE.index[1:], "target": PEOPLE.index[:-1]})[::-1],
        "matrix": apart == 1,
        "coordinates": pd.DataFrame({"x": place, "y": 0}, PEOPLE.index)[::-1],
    }[form]
    arm = np.random.default_rng(1).permutation(np.repeat(["a", "b", "none"], [60, 60, 480]))
    data = PEOPLE.assign(arm=arm, treated=arm != "none", bought=(apart <= 2) @ (arm != "none"))
    bound = MartingaleBound(d_max=3, n_orders=1)
    found = table(data, bound, graph=graph, simultaneous=False)
    for row in found.rows:
        kept = data.arm.isin([row.arm, "none"]).to_numpy()
        two, among = data[kept], apart[np.ix_(kept, kept)]
        with_paths, without = (
            bound.fit(two.treated, two.bought, each).lower_bound_
            for each in (Network.from_distances(among), Network.from_adjacency(among == 1))
        )
        assert row.lower_bound == with_paths != without


@pytest.mark.parametrize(
    "make",
    [
        lambda **given: AverageEffectBound(HypergeometricBound(**given)),
        lambda **given: IndirectEffectBound(HypergeometricBound(**given)),
        lambda **given: BoundSearch(
            AverageEffectBound(MartingaleBound(**given)),
            [{"n_orders": [1]}, {"estimator": [HypergeometricBound(**given)]}],
        ),
    ],
    ids=["average", "indirect", "search"],
)
def test_alpha_and_an_outcomes_parameters_reach_inside_wrappers(make):
    estimator, outcomes = make(alpha=0.1), {"bought": None, "not": {"effect": "decrease"}}
    before, data = pickle.dumps(estimator), PEOPLE.assign(**{"not": ~PEOPLE.bought})
    found = bound_table(estimator, data, treatment="treated", outcomes=outcomes)
    expected = make(alpha=0.05).fit(PEOPLE.treated, PEOPLE.bought).lower_bound_
    assert bounds(found) == [expected] * 2
    assert [(row.summary.alpha, row.summary.effect) for row in found.rows] == [
        (0.05, "increase"),
        (0.05, "decrease"),
    ]
    assert np.isnan(found.to_frame().relative_bound).all()
    assert pickle.dumps(estimator) == before


@pytest.mark.parametrize(
    "declared",
    [{"design": Design(PEOPLE.index, n_treated=400)}, {"probabilities": 2 / 3}],
    ids=["design", "probabilities"],
)
def test_two_arms_take_a_design_and_a_subgroup(declared):
    bound, old = MartingaleBound(n_orders=1), PEOPLE.age > 35
    given = {"treatment": "treated", "outcomes": ["bought"], "by": "sex", "simultaneous": False}
    found = bound_table(bound, PEOPLE.assign(old=old), **given, subgroup="old", **declared)
    assert bounds(found) == [
        bound.fit(PEOPLE.treated, PEOPLE.bought, subgroup=members, **declared).lower_bound_
        for members in (old, old & (PEOPLE.sex == "f"), old & (PEOPLE.sex == "m"))
    ]
    with pytest.raises(ValueError, match=f"cannot be combined with {next(iter(declared))}"):
        table(estimator=bound, **declared)


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ([10, 2], ["all", "2", "10"]),
        ([2.0, np.nan, 1.0], ["all", "1", "2", "missing"]),
        ([True, False], ["all", "False", "True"]),
        (pd.array([True, None, False]), ["all", "False", "True", "missing"]),
        (["all", " ", "missing"], ["(all)", "all", "missing", "(missing)"]),
        (["unknown", "."], ["all", "unknown", "missing"]),
        (["x", 7, None], ["all", "x", "7", "missing"]),
        (pd.Categorical(["hi", "lo", None], ["lo", "mid", "hi"]), ["all", "lo", "hi", "missing"]),
        (pd.cut([15, 5], [0, 10, 20]), ["all", "(0, 10]", "(10, 20]"]),
        (pd.to_datetime(["2021-05-01", "2020-01-01"]), ["all", "2020-01-01", "2021-05-01"]),
    ],
    ids=str,
)
def test_groups_of_any_type(levels, names):
    column = pd.Series(levels).take(np.arange(N) % len(levels)).set_axis(PEOPLE.index)
    found = table(PEOPLE.assign(g=column), treatment="treated", control=None, by="g")
    assert [row.group for row in found.rows] == names
    assert [row.n_units for row in found.rows] == [N] + [N // len(levels)] * len(levels)
    assert not any("stands for a missing" in row.warnings for row in found.rows)


def test_several_columns_of_groups_are_crossed():
    data = PEOPLE.assign(old=PEOPLE.age > 40)
    found = table(data, treatment="treated", control=False, by=("sex", "old"))
    sizes = {f"{sex}, {old}": n for (sex, old), n in data.groupby(["sex", "old"]).size().items()}
    assert {row.group: row.n_units for row in found.rows} == {"all": N} | sizes
    for printed in repr(found), found.to_markdown(), found.to_latex():
        assert "sex=f, old=False" in printed


def test_crossed_groups_that_would_print_alike_get_distinct_names():
    data = PEOPLE.assign(p=["a, b", "a"] * (N // 2), q=["c", "b, c"] * (N // 2))
    rows = table(data, treatment="treated", control=None, by=["p", "q"]).rows[1:]
    assert [row.group for row in rows] == ["'a', 'b, c'", "'a, b', 'c'"]
    assert [row.label for row in rows] == ["p='a', q='b, c'", "p='a, b', q='c'"]


@pytest.mark.parametrize(("column", "label"), [("arm", "none"), ("arm", "call"), ("sex", "male")])
def test_one_label_in_two_spellings_is_warned_of(column, label):
    data = PEOPLE.replace({"arm": {"a": "call"}, "sex": {"m": "male"}})
    data.loc[(data[column] == label) & (data.block > 5), column] = label.title()
    found = table(data, by="sex")
    assert f"{label.title()!r}" in found.rows[-1].warnings
    assert "read as two labels" in found.to_markdown()


@pytest.mark.parametrize("form", ["table", "batch", "pandas"])
def test_an_ordered_arrow_dictionary_keeps_its_order(form):
    parts = [["low", "mid"], ["low", "mid", "high"]]
    chunks = [
        pa.DictionaryArray.from_arrays(np.arange(N // 2) % len(each), each, ordered=True)
        for each in parts
    ]
    data = pa.table({"x": PEOPLE.treated, "y": PEOPLE.bought, "g": pa.chunked_array(chunks)})
    if form == "batch":
        data = data.combine_chunks().to_batches()[0]
    if form == "pandas":
        data = data.to_pandas(types_mapper=pd.ArrowDtype)
    found = bound_table(HypergeometricBound(), data, treatment="x", outcomes="y", by="g")
    assert [row.group for row in found.rows] == ["all", *parts[1]]
    assert type(found.to_frame()) is (pd.DataFrame if form == "pandas" else pa.Table)


@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_a_subclass_of_a_frame_gives_its_librarys_frame(library):
    class Survey(library.DataFrame):
        pass

    data = Survey({"arm": PEOPLE.arm.tolist(), "bought": PEOPLE.bought.tolist()})
    assert type(table(data).to_frame()) is library.DataFrame


@pytest.mark.parametrize("arms", [ARMS, {"treatment": "treated", "control": None}], ids=str)
def test_ids_match_a_graph_as_an_index_does(arms):
    arm = np.random.default_rng(1).permutation(np.repeat(["a", "b", "none"], [60, 60, 480]))
    bought = np.convolve(arm != "none", [1, 1, 1], "same") > 0
    data = PEOPLE.assign(arm=arm, treated=arm != "none", bought=bought)
    edges = pd.DataFrame({"source": data.index[1:], "target": data.index[:-1]})
    data, bound = data.sample(frac=1, random_state=0), MartingaleBound(n_orders=1)
    expected = bounds(table(data, bound, graph=edges, **arms))
    assert min(expected) > max(bounds(table(data, bound, **arms)))
    plain = data.reset_index(names="user")
    for rows, ids in (plain, "user"), (pl.from_pandas(plain), "user"), (plain, list(data.index)):
        found = table(rows, bound, graph=edges, ids=ids, **arms)
        assert bounds(found) == expected
        assert "by position" not in found.to_markdown()


def test_rows_matched_by_position_are_warned_of_within_two_arms():
    graph = Network.from_edges(np.c_[PEOPLE.index[1:], PEOPLE.index[:-1]], nodes=PEOPLE.index)
    found = table(pl.from_pandas(PEOPLE), MartingaleBound(n_orders=1), graph=graph)
    assert all("matched by position" in row.warnings for row in found.rows)


def test_p_values_are_fishers_and_holms():
    data = PEOPLE.assign(y=PEOPLE.age > 42 - 3 * PEOPLE.treated)
    data["partial"] = data.y.where(data.arm != "b")
    frame = table(data, AutoBound(), outcomes=["y", "partial"], by="sex").to_frame()
    for row in frame[frame.outcome == "y"].itertuples():
        two = data[
            data.arm.isin([row.arm, "none"]) & ((data.sex == row.group) | (row.group == "all"))
        ]
        counts = pd.crosstab(two.treated, two.y)
        assert row.p_value == pytest.approx(fisher_exact(counts, alternative="greater").pvalue)
    # Holm's is the largest Bonferroni p-value of any set of rows that holds this one.
    p_values = frame.p_value.fillna(1).to_numpy()
    sets = np.array(list(itertools.product([False, True], repeat=len(frame)))[1:])
    bonferroni = np.minimum(sets.sum(axis=1) * np.where(sets, p_values, 1).min(axis=1), 1)
    closed = np.where(sets, bonferroni[:, None], 0).max(axis=0)
    assert_allclose(frame.p_holm, np.where(frame.p_value.isna(), np.nan, closed))
    assert frame.p_value.isna().sum() == 3
    assert frame.p_holm.min() < 0.05 < frame.p_holm.max()


@pytest.mark.parametrize(
    "estimator",
    [HypergeometricBound(), MartingaleBound(n_orders=1), PermutationBound(n_resamples=199)],
    ids=lambda bound: type(bound).__name__,
)
def test_a_group_too_small_for_its_alpha_says_so(estimator):
    x = np.arange(200) % 2
    data = pd.DataFrame({"x": x, "y": x * (np.arange(200) < 100), "g": [None] * 4 + ["big"] * 196})
    rows = bound_table(estimator, data, treatment="x", outcomes="y", by="g").rows
    assert ["Too few units" in row.warnings for row in rows] == [False, False, True]
    assert "alpha=0.0167" in rows[2].warnings
    assert "only 6 assignments" in rows[2].warnings


def test_a_group_that_splits_pairs_is_not_too_small():
    x = np.repeat(np.random.default_rng(0).permutation(50) % 2, 2) == np.arange(100) % 2
    data = pd.DataFrame({"x": x, "y": 0, "pair": np.arange(100) // 2})
    data["g"] = ["few"] * 6 + ["first", "second"] * 47
    given = {"treatment": "x", "outcomes": "y", "by": "g", "strata": "pair"}
    rows = bound_table(PermutationBound(n_resamples=199), data, **given).rows
    assert [row.lower_bound for row in rows] == [0] * 4
    assert [row.group for row in rows if "Too few units" in row.warnings] == ["few"]
    assert "only 8 assignments" in rows[1].warnings


def test_clusters_are_what_counts_in_a_small_group():
    data = pd.DataFrame({"village": np.arange(400) // 20, "y": np.arange(400) % 3 == 0})
    data = data.assign(x=data.village % 2, north=data.village < 6)
    given = {"treatment": "x", "outcomes": "y", "by": "north", "clusters": "village"}
    rows = bound_table(PermutationBound(n_resamples=199), data, **given).rows
    assert [row.n_clusters for row in rows] == [20, 14, 6]
    assert ["Too few units" in row.warnings for row in rows] == [False, False, True]


def test_a_row_that_cannot_be_fitted_keeps_its_share():
    data = PEOPLE.assign(partial=PEOPLE.bought.where(PEOPLE.arm != "b"))
    found = table(data, outcomes=["bought", "partial"])
    frame = found.to_frame()
    assert_array_equal(frame.alpha, 0.05 / 4)
    assert_allclose(frame.lower_bound, [*frame.lower_bound[:2], frame.lower_bound[0], np.nan])
    assert frame.guarantee.tolist() == ["exact"] * 3 + ["not fitted"]
    assert "200 missing values" in frame.warnings[3]
    assert "] Not fitted: Y has 200 missing values" in repr(found)
    assert pickle.loads(pickle.dumps(found)).to_frame().equals(frame)


@pytest.mark.parametrize(
    ("estimator", "note"),
    [(AutoBound(), "The graph did not help"), (HypergeometricBound(), "does not use the graph")],
)
def test_the_table_says_what_became_of_the_graph(estimator, note):
    found = table(estimator=estimator, graph=np.arange(N)[:, None])
    assert found.to_frame().notes.str.contains(note).all()
    assert repr(found).count(note) == 1


def test_a_graph_made_from_the_outcome_is_still_refused_within_two_arms():
    ties = pd.DataFrame({"source": PEOPLE.index, "target": np.roll(PEOPLE.index, 1)})
    graph = Network.from_edges(ties.assign(km=1 + PEOPLE.bought.to_numpy()), weight="km")
    with pytest.raises(ValueError, match="of graph is the outcome"):
        table(estimator=MartingaleBound(), graph=graph)


def test_a_dask_table_of_ties_is_cut_to_the_two_arms():
    dask = pytest.importorskip("dask.dataframe")
    ties = pd.DataFrame({"source": PEOPLE.index[1:], "target": PEOPLE.index[:-1]})
    given = {"estimator": MartingaleBound(n_orders=1), "clusters": "home"}
    in_memory = bounds(table(graph=ties, **given))
    assert min(in_memory) > 0
    assert bounds(table(graph=dask.from_pandas(ties, 2), **given)) == pytest.approx(
        in_memory, abs=2
    )


def test_an_arm_that_may_be_a_missing_value_is_warned_of_unless_it_is_the_control():
    warned = table(PEOPLE.replace({"arm": {"b": "unknown"}})).rows[0].warnings
    assert "has 'unknown', which" in warned
    assert "'none'" not in warned


def test_warnings_stay_with_their_rows_on_workers(capsys):
    data = PEOPLE.assign(block=PEOPLE.block.where((PEOPLE.arm != "b") | (PEOPLE.block > 0), 10))
    with warnings.catch_warnings(), pytest.importorskip("joblib").parallel_config("threading"):
        warnings.simplefilter("error")
        found = table(data, strata="block", n_jobs=2, progress=True)
    assert ["one arm only" in row.warnings for row in found.rows] == [False, True]
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"estimator": HypergeometricBound}, "must be an instance"),
        ({"data": PEOPLE.to_dict()}, "data is a dict"),
        ({"data": pl.LazyFrame({"arm": [1]})}, "lazy"),
        ({"data": PEOPLE.assign(arm=PEOPLE.arm.where(PEOPLE.age < 60))}, "'arm' has .* missing"),
        ({"data": PEOPLE[~PEOPLE.treated]}, "only the control"),
        ({"treatment": PEOPLE.arm}, "treatment must name columns"),
        ({"control": None}, "pass control="),
        ({"control": "placebo"}, "Choose from 'a', 'b', 'none'"),
        ({"outcomes": []}, "must be a column's name"),
        ({"outcomes": ["bought", "sold"]}, "'sold' is not a column"),
        ({"outcomes": ["bought", "bought"]}, "twice"),
        ({"outcomes": {"bought": "decrease"}}, "or a dict such as"),
        ({"outcomes": {"bought": {"alpha": 0.1}}}, "whole table"),
        ({"outcomes": {"bought": {}, "days": {"efect": "decrease"}}}, "outcome 'days'.*efect"),
        ({"outcomes": {"bought": {}, "days": {"effect": "down"}}}, "outcome 'days'.*down"),
        ({"outcomes": "days"}, "No row could be fitted.*must be 0/1"),
        ({"outcomes": ["bought", "days"]}, "outcome 'days'.*must be 0/1"),
        ({"outcomes": {"bought": {}, "treated": {"clusters": "home"}}}, "not take clusters"),
        (
            {"data": PEOPLE.assign(bought=PEOPLE.bought.where(PEOPLE.sex == "f")), "by": "sex"},
            "outcome 'bought'.*missing values",
        ),
        (
            {"estimator": AutoBound(exact=True), "outcomes": ["bought", "days"]},
            "outcome 'days'.*need a cap",
        ),
        ({"ids": "home"}, "duplicate"),
        ({"data": PEOPLE[:0]}, "no rows"),
        ({"by": PEOPLE.sex}, "by must name columns"),
        ({"by": "bought"}, "named more than once"),
        ({"by": "age"}, "like an id or a measurement"),
        ({"by": "home", "outcomes": ["bought", "days"]}, "1,204 rows"),
        ({"strata": "blok"}, "strata='blok' is not a column"),
        ({"strata": np.arange(400)}, "lengths must be equal"),
        ({"strata": PEOPLE.block[::-1]}, "indexed differently"),
        ({"clusters": "treated"}, "arm varies within cluster"),
        ({"estimator": MartingaleBound(), "graph": np.eye(400)}, "graph has 400 units"),
        (
            {
                "estimator": BoundSearch(MartingaleBound(), {"clip": [1, 2]}),
                "outcomes": {"days": {"clip": 5}},
            },
            "param_grid also sets clip",
        ),
        ({"simultaneous": "no"}, "simultaneous"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_mistake_in_the_call_raises(arguments, message):
    with pytest.raises(ValueError, match=message):
        table(**arguments)


def test_a_bounds_parameter_is_no_argument_of_the_table():
    with pytest.raises(TypeError, match="Set a bound's parameters on the estimator"):
        table(effect="decrease")


def test_the_family_wise_error_rate_over_arms_with_no_effect():
    """Arm 1 works, which must not pass for an effect of arms 2 to 5."""
    rng, n_runs, wrong = np.random.default_rng(0), 100, []
    untreated = np.arange(360) % 2 == 0
    for _ in range(n_runs):
        arm = rng.permutation(360) % 6
        data = pl.DataFrame({"arm": arm, "bought": untreated | (arm == 1)})
        found = table(data, HypergeometricBound(alpha=0.3), control=0)
        assert found.rows[0].lower_bound > 0
        wrong.append(max(bounds(found)[1:]) > 0)
    # Without the correction, the rate would be about a half.
    assert 0 < sum(wrong) <= binom.ppf(0.95, n_runs, 0.3 * 4 / 5)


def test_the_caption_says_which_outcomes_a_subgroup_narrows():
    outcomes = {"bought": {"subgroup": PEOPLE.age > 40}, "treated": {}}
    assert "effect in the given subgroup (bought) and" in table(outcomes=outcomes).to_markdown()
    assert list(table(outcomes=outcomes).to_frame().group) == ["subgroup"] * 2 + ["all"] * 2
    assert "subgroup" not in table(by="sex").to_markdown()


def test_a_level_of_the_index_is_told_from_a_wrong_name():
    data = PEOPLE.set_index("home", append=True)
    with pytest.raises(ValueError, match=r"in the index of data.*get_level_values\('home'\)"):
        table(data, TTestBound(), clusters="home")
    data["home"] = data.index.get_level_values("home")
    found, expected = (table(each, TTestBound(), clusters="home") for each in (data, PEOPLE))
    assert bounds(found) == bounds(expected)


def test_a_rows_summary_names_its_two_arms():
    assert "arms 'b' and 'none'" in table().rows[1].summary.assumptions[1]
    assert "other arms" not in str(table(PEOPLE[PEOPLE.arm != "a"]).rows[0].summary)


def test_columns_may_be_named_by_numbers_or_by_an_index():
    data, bound = PEOPLE[["treated", "bought", "block", "age"]], TTestBound()
    expected = bound.fit(data.treated, data.bought, strata=data.block, covariates=data.age)
    for names in data.columns, pd.RangeIndex(4):
        given = {"treatment": names[0], "outcomes": names[1], "strata": names[2]}
        found = bound_table(bound, data.set_axis(names, axis=1), **given, covariates=names[3:])
        assert found.rows[0].lower_bound == expected.lower_bound_ > 0


def test_rounding_error_is_no_estimate():
    data = pd.DataFrame({"x": [1] * 70 + [0] * 70, "s": [*range(7)] * 20})
    data["y"] = [0.1, 0.2, 0.3, 0.4, 0.7] * 28
    found = bound_table(AutoBound(), data, treatment="x", outcomes="y", strata="s")
    assert found.rows[0].estimate == 0
