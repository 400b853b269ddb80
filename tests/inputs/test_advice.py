"""Each error's advice, followed to the bound that clean data give."""

from contextlib import contextmanager

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    ExposureBound,
    HypergeometricBound,
    MartingaleBound,
    Network,
    PermutationBound,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
    WholeExperiment,
)

from .trial import N, about, make_table

TABLE = make_table()
X, Y, VISITS = TABLE["treated"], TABLE["bought"], TABLE["visits"]
UNIT = np.arange(N)
LOST = UNIT % 17 == 0
HOME = UNIT // 4
BY_HOME = X.to_numpy()[HOME]
SPENT = np.random.default_rng(0).poisson(1 + 4 * BY_HOME)


def exact(*data, missing="raise", **design):
    return HypergeometricBound(missing=missing).fit(*data, **design).lower_bound_


def t_test(*data, missing="raise", **design):
    return TTestBound(missing=missing).fit(*data, **design).lower_bound_


@contextmanager
def advised(advice, never="> 0"):
    with pytest.raises(ValueError, match=advice) as refusal:
        yield
    assert never not in str(refusal.value)


@pytest.mark.parametrize(
    ("treated", "untreated"), [(1, 2), (2, 1), (0, 50), (-1, 1), ("letter", "none"), ("A", "B")]
)
def test_arms_with_other_names(treated, untreated):
    arm = X.map({1: treated, 0: untreated})
    with pytest.raises(ValueError, match="X == <the one that means treated>") as refusal:
        exact(arm, Y)
    assert all(repr(name) in str(refusal.value) for name in (treated, untreated))
    assert exact(arm == treated, Y) == exact(X, Y) > 0


@pytest.mark.parametrize("doses", [(0, 1, 2), (3, 1, 2), (0, 10, 20)])
def test_several_doses(doses):
    dose = np.take(doses, X * (1 + UNIT % 2))
    with advised(r"numpy.isin\(X, \[<those that mean treated>\]\)"):
        exact(dose, Y)
    assert exact(np.isin(dose, doses[1:]), Y) == exact(X, Y)


def test_a_row_of_totals():
    table = pd.concat([TABLE, TABLE.sum().to_frame("all").T])
    with advised("at index 'all'.*a total, remove that row"):
        exact(table["treated"], table["bought"])
    table = table.drop("all")
    assert exact(table["treated"], table["bought"]) == exact(X, Y)


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1), (1, -1), (1, 5)])
def test_outcomes_with_other_codes(yes, no):
    answers = np.where(Y, yes, no)
    with advised(rf"values are {min(yes, no)}, {max(yes, no)};.*pandas.Series\(Y\).map"):
        exact(X, answers)
    assert exact(X, pd.Series(answers).map({yes: 1, no: 0})) == exact(X, Y)


@pytest.mark.parametrize("code", [9, 99, -9])
def test_a_code_for_missing(code):
    answers = Y.mask(LOST, code)
    with advised("leaves any other code missing"):
        exact(X, answers)
    answers = pd.Series(answers).map({1: 1, 0: 0})
    with advised('missing="unaffected"'):
        exact(X, answers)
    assert exact(X, answers, missing="unaffected") == exact(X[~LOST], Y[~LOST]) > 0


def test_a_code_for_missing_among_amounts():
    advice = 'code for "missing" with NaN.*missing="unaffected"'
    with advised(advice):
        t_test(X, VISITS.mask(LOST, -9))
    with advised(advice):
        t_test(X, VISITS.mask(LOST, 99), max_outcome=20)
    with pytest.warns(BoundWarning, match=f"Y is 99 in 15 row.*{advice}"):
        t_test(X, VISITS.mask(LOST, 99))
    assert t_test(X, VISITS.mask(LOST), missing="unaffected") == t_test(X[~LOST], VISITS[~LOST]) > 0


def test_a_real_99():
    assert not about(TTestBound().fit(X, VISITS.mask(LOST, 99), max_outcome=100), "code")
    assert not about(TTestBound().fit(X, UNIT % 100), "code")
    assert not about(TTestBound().fit(X, 99 * Y), "code")


@pytest.mark.parametrize("kind", [HypergeometricBound, MartingaleBound])
def test_counts_for_a_binary_bound(kind):
    with advised("use AutoBound.*clip=.*max_outcome="):
        kind().fit(X, VISITS)
    truth = 3 * X.sum()
    assert truth / 2 < AutoBound().fit(X, VISITS).lower_bound_ < truth
    assert truth / 2 < MartingaleBound(clip=6).fit(X, VISITS).lower_bound_ < truth
    assert truth / 2 < MartingaleBound().fit(X, VISITS, max_outcome=10).lower_bound_ < truth
    assert truth / 2 < t_test(X, VISITS) < truth
    assert truth / 2 < PermutationBound().fit(X, VISITS).lower_bound_ < truth


def test_scales_that_arithmetic_cannot_hold():
    for amounts, advice, mended, unit in [
        (VISITS - 3, "shift the scale", VISITS - 3 + 3, 1),
        (VISITS * 1e18, "in larger units", VISITS * 1e9, 1e9),
        (VISITS * 1e-40, "in smaller units", VISITS * 1e-9, 1e-9),
    ]:
        with advised(advice):
            t_test(X, amounts)
        assert t_test(X, mended) == pytest.approx(unit * t_test(X, VISITS))


def test_caps():
    with advised("Leave max_outcome out"):
        exact(X, Y, max_outcome=2)
    with advised(r"fit\(..., max_outcome=\).*AutoBound needs no cap"):
        TTestBound(effect="decrease").fit(X, 20 - VISITS)
    with advised("the most that an outcome could be"):
        TTestBound(effect="decrease").fit(X, 20 - VISITS, max_outcome=15)
    bound = TTestBound(effect="decrease").fit(X, 20 - VISITS, max_outcome=20)
    assert bound.lower_bound_ == pytest.approx(t_test(X, VISITS))
    uncapped = PermutationBound(effect="decrease").fit(X, 20 - VISITS)
    assert 0.85 * bound.lower_bound_ < uncapped.lower_bound_ < 1.1 * bound.lower_bound_


def test_what_the_t_bounds_refuse_or_distrust_the_permutation_bound_takes():
    paired = (UNIT + X.to_numpy()[UNIT // 2]) % 2
    theta, noise = VISITS - 3 * X, np.random.default_rng(0).normal(size=(N, 125))
    for bound, treated, data in [
        (TTestBound(), paired, {"strata": UNIT // 2}),
        (TTestBound(), X, {"covariates": noise}),
        (TTestBound(), X, {"probabilities": 0.5}),
        (TwoStageBound(), X, {"strata": UNIT // 60, "graph": Network.from_groups(UNIT // 3)}),
    ]:
        with advised("PermutationBound|AutoBound"):
            bound.fit(treated, theta + 3 * treated, **data)
        proved = PermutationBound(n_resamples=199).fit(treated, theta + 3 * treated, **data)
        assert 100 < proved.lower_bound_ < 375

    few = X * (UNIT < 12)
    with pytest.warns(BoundWarning, match="all but.*Use PermutationBound"):
        t_test(few, theta + 9 * few)
    proved = PermutationBound(n_resamples=199).fit(few, theta + 9 * few)
    assert 0 < proved.lower_bound_ < 9 * few.sum()
    assert not proved.warnings_


def test_rows_in_another_order():
    shuffled = Y.sample(frac=1, random_state=0)
    with advised(r"Y.loc\[X.index\]"):
        exact(X, shuffled)
    assert exact(X, shuffled.loc[X.index]) == exact(X, Y)


def test_folds():
    grid = HypergeometricBound(), {"alpha": [0.05]}
    with advised(r"one arm only.*cv=WholeExperiment\(\)"):
        GridSearchCV(*grid, cv=[(UNIT[X == 1], UNIT)], error_score="raise").fit(X, Y)
    assert GridSearchCV(*grid, cv=WholeExperiment()).fit(X, Y).best_score_ == exact(X, Y)


def test_bernoulli_assignment():
    def flips(**design):
        return MartingaleBound().fit(BY_HOME, SPENT > 2, clusters=HOME, **design).lower_bound_

    for wrong, advice in [
        ({"probabilities": 50}, "Divide percentages by 100"),
        ({"probabilities": 0.5, "strata": UNIT // 120}, "probabilities= alone"),
        ({"probabilities": np.where(UNIT % 2, 0.4, 0.6)}, "its cluster's chance"),
        ({"probabilities": np.where(HOME, 0.5, 1 - BY_HOME)}, "each unit's chance"),
    ]:
        with advised(advice):
            flips(**wrong)
    assert 0.7 * flips() < flips(probabilities=0.5) < np.count_nonzero(SPENT > 2)


def test_clusters_passed_as_strata():
    with advised("clusters= instead of strata="):
        t_test(BY_HOME, SPENT, strata=HOME)
    expected = t_test(BY_HOME[::4], np.bincount(HOME, SPENT))
    assert t_test(BY_HOME, SPENT, clusters=HOME) == pytest.approx(expected)
    assert expected > 0


def test_strata_passed_as_clusters():
    with advised("strata= instead"):
        t_test(X, VISITS, clusters=UNIT // 60)
    assert 0.9 < t_test(X, VISITS, strata=UNIT // 60) / t_test(X, VISITS) < 1.1


@pytest.mark.parametrize("labels", [UNIT, X])
def test_ids_or_arms_passed_as_strata(labels):
    with advised("no strata for complete randomization", never="clusters="):
        exact(X, Y, strata=labels)


def test_cluster_labels_that_start_again():
    table = pd.DataFrame({"stratum": UNIT // 120, "cluster": HOME % 30})
    with advised("both columns as clusters="):
        t_test(BY_HOME, SPENT, clusters=table["cluster"])
    with advised(r"clusters=table\[\['stratum', 'cluster'\]\]"):
        t_test(BY_HOME, SPENT, strata=table["stratum"], clusters=table["cluster"])
    expected = t_test(BY_HOME, SPENT, strata=table["stratum"], clusters=HOME)
    for clusters in table, list(zip(table["stratum"], table["cluster"], strict=True)):
        assert t_test(BY_HOME, SPENT, strata=table["stratum"], clusters=clusters) == expected > 0


def test_probabilities_passed_as_labels():
    rng = np.random.default_rng(0)
    chance = rng.uniform(0.05, 0.95, 2000)
    treated, bought = rng.random((2, 2000)) < chance
    advice = "probabilities=.*AutoBound"
    with advised(advice, never="clusters="):
        exact(treated, bought, strata=chance)
    with pytest.warns(BoundWarning, match="one arm only"):
        assert exact(treated, bought, strata=chance.round(4)) == 0
    with pytest.warns(BoundWarning, match=advice):
        assert exact(treated, bought, clusters=chance) > 100
    # There is no effect: those who buy were likelier to be treated.
    assert MartingaleBound().fit(treated, bought, probabilities=chance).lower_bound_ == 0
    assert not HypergeometricBound().fit(treated, bought, strata=chance.round(1)).warnings_


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_labels_in_several_columns(frame):
    columns = {"town": np.where(UNIT < 120, "Ash", "Elm").tolist(), "sex": UNIT % 2}
    bound = HypergeometricBound().fit(X, Y, strata=frame(columns))
    assert bound.n_strata_ == 4
    assert bound.lower_bound_ == exact(X, Y, strata=UNIT // 120 * 2 + UNIT % 2)


@pytest.mark.parametrize("name", ["strata", "clusters"])
def test_a_frame_of_labels_in_another_order(name):
    labels = pd.DataFrame({"a": UNIT // 120, "b": UNIT if name == "clusters" else 0})
    with advised(rf"{name}.loc\[X.index\]"):
        exact(X, Y, **{name: labels[::-1]})
    assert exact(X, Y, **{name: labels[::-1].loc[X.index]}) == exact(X, Y, **{name: labels})


@pytest.mark.parametrize(("start", "kind"), [(6 * 10**17, float), (20240000, np.float32)])
def test_ids_that_floats_have_merged(start, kind):
    treated = np.where(UNIT < 120, UNIT % 6 > 0, UNIT % 6 == 0)
    ids, bought = start + UNIT // 120, UNIT < 120
    for strata in ids.astype(kind), pd.DataFrame({"cell": ids.astype(kind), "year": 2024}):
        with pytest.warns(BoundWarning, match="strata.*may have merged"):
            bound = HypergeometricBound().fit(treated, bought, strata=strata)
        assert about(bound, "merged")[0] in bound.summary().warnings
    bound.fit(treated, bought, strata=ids)
    assert (bound.lower_bound_, bound.warnings_) == (0, [])

    with advised("varies within cluster.*may have merged"):
        t_test(BY_HOME, SPENT, clusters=(start + HOME).astype(kind))
    apart = (start + 1024 * HOME).astype(kind)
    for design in {}, {"probabilities": 0.5}:
        assert about(
            MartingaleBound(clip=5).fit(BY_HOME, SPENT, clusters=apart, **design), "merged"
        )


@pytest.mark.parametrize("kind", [SpilloverBound, ExposureBound, MartingaleBound])
def test_no_graph_is_needed_at_d_max_0(kind):
    data, nobody = (BY_HOME, SPENT > 2), Network.from_groups(UNIT)
    with advised("AutoBound"):
        exact(*data, clusters=HOME)
    for bound in [
        kind(d_max=0),
        AverageEffectBound(kind(d_max=0)),
        BoundSearch(kind(), {"d_max": [0]}),
    ]:
        expected = bound.fit(*data, nobody, clusters=HOME).lower_bound_
        assert bound.fit(*data, clusters=HOME).lower_bound_ == expected > 0


def test_a_graph_that_a_pipeline_put_out_of_step():
    ties = nx.barabasi_albert_graph(N, 2, seed=0)
    expected = SpilloverBound().fit(X, Y, ties).lower_bound_
    table = TABLE.sample(frac=1, random_state=0)
    with pytest.warns(BoundWarning, match="matched by position"):
        SpilloverBound().fit(table["treated"].to_numpy(), table["bought"], ties)
    assert SpilloverBound().fit(table["treated"], table["bought"], ties).lower_bound_ == expected


@pytest.mark.parametrize("codes", [[88], [98], [9998], [999999], [77, 88, 99], [98, 999]])
def test_other_codes_among_amounts(codes):
    coded = VISITS.mask(LOST, pd.Series(np.resize(codes, len(VISITS)), VISITS.index))
    assert about(TTestBound().fit(X, coded), "like a code")


@pytest.mark.parametrize("row", [0, 2000])
def test_a_code_above_a_tail_is_no_code_wherever_the_tail_stands(row):
    treated, visits = np.arange(3000) % 2, np.random.default_rng(0).poisson(3, 3000)
    visits[2500:2503] = 99
    assert about(TTestBound().fit(treated, visits), "like a code")
    visits[row : row + 4] = 15, 30, 45, 60
    assert not about(TTestBound().fit(treated, visits), "like a code")


def test_ids_that_have_lost_their_leading_zeros():
    numbers = np.arange(980, 1020)
    ids = [f"{number:04d}" for number in numbers]
    edges, X = pd.DataFrame({"source": ids[:-1], "target": ids[1:]}), numbers % 4 == 0
    for lost in (numbers, numbers.astype(str)):
        with pytest.raises(ValueError, match="dtype=str"):
            SpilloverBound().fit(X, X, graph=edges, ids=lost)


def test_the_advice_on_missing_cells_names_lees_bounds_and_a_row_of_totals():
    with pytest.raises(ValueError, match='assumption="untreated", missing="monotone"'):
        AutoBound().fit([0, 1, 0, 1], [0, 1, np.nan, 1])
    with pytest.raises(ValueError, match="a row of totals"):
        AutoBound().fit([0, 1, 1, np.nan], [0, 1, 1, 2])
