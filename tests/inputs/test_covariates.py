import datetime
import tracemalloc

import numpy as np
import pytest

from monotone_sk import BoundWarning, Design, HypergeometricBound, TooLargeError, TTestBound
from monotone_sk.inputs.assignment import read_design
from monotone_sk.inputs.covariates import read_covariates

pd = pytest.importorskip("pandas")

rng = np.random.default_rng(0)
N = 240
X = rng.permutation(N) < 120
AGE, LEVEL, NOISE = rng.normal(40, 5, N), rng.integers(3, size=N), rng.normal(size=N)
REGION = np.array(["north", "south", "west"])[LEVEL]
Y = rng.poisson(AGE / 2 + 6 * (LEVEL == 1) + 4 * X)
FRAME = pd.DataFrame({"age": AGE, "region": REGION})


def fit(covariates, Y=Y, **design):
    return TTestBound().fit(X, Y, covariates=covariates, **design)


def polars_frame(kind=None):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"age": AGE, "region": REGION})
    return frame.with_columns(pl.col("region").cast(getattr(pl, kind))) if kind else frame


def arrow_table(encoded=False):
    pa = pytest.importorskip("pyarrow")
    region = pa.array(LEVEL).dictionary_encode() if encoded else pa.array(REGION.tolist())
    return pa.table({"age": AGE, "region": region})


DAYS = (AGE * 86_400_000).astype("datetime64[s]")
FORMS = {
    "text": lambda: FRAME,
    "strings": lambda: FRAME.convert_dtypes(),
    "numbered categories": lambda: FRAME.assign(region=pd.Categorical(LEVEL, range(9))),
    "dummies": lambda: pd.get_dummies(FRAME),
    "objects": lambda: FRAME.to_numpy(),
    "rows": lambda: [[age, str(region)] for age, region in zip(AGE, REGION, strict=True)],
    "records": lambda: FRAME.to_records(index=False),
    "polars": polars_frame,
    "polars categories": lambda: polars_frame("Categorical"),
    "arrow": arrow_table,
    "arrow dictionary": lambda: arrow_table(True),
    "times": lambda: FRAME.assign(age=DAYS.astype("int64").astype("timedelta64[ms]")),
    "dates": lambda: FRAME.assign(
        age=pd.Series([DAYS[0].item() + datetime.timedelta(a) for a in AGE], dtype=object)
    ),
    "rescaled": lambda: FRAME.assign(age=AGE * 1e200),
    "shifted": lambda: FRAME.assign(age=AGE + 1e8),
    "constant and collinear": lambda: FRAME.assign(one=0.1, word="a", months=12 * AGE, twin=REGION),
    "repeated names": lambda: pd.concat([FRAME, FRAME], axis=1),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bound(form):
    expected = fit(np.c_[AGE, LEVEL == 1, LEVEL == 2]).lower_bound_
    bound = fit(FORMS[form]())
    assert bound.lower_bound_ == pytest.approx(expected, rel=1e-6)
    assert bound.warnings_ == []


def test_one_column_may_come_alone():
    bounds = [fit(c).lower_bound_ for c in (AGE, list(AGE), FRAME["age"], FRAME[["age"]])]
    assert bounds == pytest.approx(4 * bounds[:1])
    assert fit(REGION).lower_bound_ == pytest.approx(fit(pd.Categorical(LEVEL)).lower_bound_)


def test_columns_that_add_nothing_change_nothing():
    assert fit(np.full((N, 2000), 0.1)).lower_bound_ == fit(None).lower_bound_
    assert fit(FRAME[[]]).lower_bound_ == fit(None).lower_bound_
    by_stratum = pd.DataFrame({"name": REGION, "number": LEVEL * 0.1})
    assert fit(by_stratum, strata=LEVEL).lower_bound_ == fit(None, strata=LEVEL).lower_bound_


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (FRAME.assign(age=FRAME["age"].mask(FRAME.index == 7)), "'age'.* 1 missing.*index 7"),
        (FRAME.assign(region=FRAME["region"].mask(FRAME.index < 2)), "'region'.* 2 missing"),
        (np.ma.masked_array(AGE, np.arange(N) == 3), "missing.*position 3"),
        (np.r_[np.inf, AGE[1:]], "infinite"),
        (FRAME.iloc[::-1], "indexed differently"),
        (FRAME.iloc[1:], "240 rows"),
        (np.c_[AGE, NOISE].T, r"shape \(2, 240\)"),
        ("age", "is a str"),
        ({"age": AGE}, "DataFrame"),
        (np.array(["n/a", *AGE[1:]], dtype=object), "not a number"),
        (FRAME.assign(id=[f"p{i}" for i in range(N)]), "too many.*'id'"),
        (rng.normal(size=(N, 119)), "too many.*120 untreated units"),
        (rng.normal(size=(N, 300)), "too many"),
        (FRAME.assign(x=X), "'x'.* is the treatment"),
        (FRAME.assign(x=3 - 2.5 * X), "'x'.* is the treatment"),
        (FRAME.assign(arm=np.where(X, REGION, "control")), "'arm'.* is the treatment"),
        (FRAME.assign(x=AGE + X), "'age', 'x'.* make the treatment"),
        (FRAME.assign(y=Y), "'y'.* is the outcome"),
        (FRAME.assign(y=(100 - Y / 7).astype("float32")), "'y'.* is the outcome"),
        (FRAME.assign(y=np.log1p(Y)), "'y'.* is the outcome"),
        (FRAME.assign(y=Y.astype(str)), "'y'.* is the outcome"),
        (FRAME.assign(change=Y - AGE), "'age', 'change'.* make the outcome"),
    ],
)
def test_refusals_name_the_cause(covariates, message):
    with pytest.raises(ValueError, match=message):
        TTestBound().fit(pd.Series(X), Y, covariates=covariates)
    assert HypergeometricBound().fit(pd.Series(X), Y > 24, covariates=covariates).lower_bound_ > 0


def test_the_outcome_is_found_beside_missing_ones_and_as_a_cluster_mean():
    with pytest.raises(ValueError, match="is the outcome"):
        TTestBound(missing="unaffected").fit(X, np.where(NOISE > 1, np.nan, Y), covariates=Y)
    clusters = np.arange(N) // 4
    with pytest.raises(ValueError, match="mean of the outcome"):
        TTestBound().fit(
            clusters % 2, Y, clusters=clusters, covariates=np.bincount(clusters, Y)[clusters] / 4
        )


def test_too_many_columns_are_refused_before_they_are_made():
    n = 50_000
    treated, ids = np.arange(n) % 2, pd.Categorical(np.arange(n) // 3)
    several = pd.DataFrame({k: pd.Categorical(np.arange(n) % k) for k in (901, 903)})
    tracemalloc.start()
    with pytest.raises(ValueError, match="16,667 categories"):
        TTestBound().fit(treated, np.arange(n) % 7, covariates=ids)
    with pytest.raises(TooLargeError, match="over 1,000 columns"):
        TTestBound().fit(treated, np.arange(n) % 7, covariates=several)
    with pytest.raises(TooLargeError, match=r"901 columns.*1.8 GB.*max_memory_gb=0.5"):
        read_covariates(several[[901]], read_design(treated == 1), n, max_memory_gb=0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"later": NOISE + X}, "differ far more.*'later'"),
        ({"took": np.where(X & (NOISE > 0), "yes", "no")}, "differ far more.*'took'"),
        ({"sum": 9 * AGE + X + NOISE / 20}, "differ far more.*'age', 'sum'"),
        ({"high": Y > 32}, "'high' changes only where Y"),
    ],
)
def test_warns_of_columns_that_came_after_treatment(columns, message):
    with pytest.warns(BoundWarning, match=message):
        fit(FRAME.assign(**columns))


def test_honest_columns_do_not_warn():
    rng = np.random.default_rng(1)
    clusters = np.repeat(np.arange(80), rng.integers(1, 12, 80))
    n, strata = len(clusters), clusters // 40
    columns = pd.DataFrame(
        {
            "skewed": rng.lognormal(0, 2, n),
            "rare": np.arange(n) < 2,
            "of the cluster": pd.Categorical(clusters % 7),
            "follows the share": strata + rng.normal(size=n) / 9,
            "far apart": clusters % 2,
        }
    )
    outcomes = rng.poisson(5 + 100 * (clusters % 2))
    for _ in range(30):
        treated = np.r_[rng.permutation(40) < 3, rng.permutation(40) < 25][clusters]
        bound = TTestBound().fit(
            treated, outcomes, strata=strata, clusters=clusters, covariates=columns
        )
        assert [text for text in bound.warnings_ if "before treatment" in text] == []


BORN = pd.Series(pd.Timestamp("1990-01-01") + pd.to_timedelta(AGE.round() * 40, "D"), name="born")


def test_balance_is_read_as_covariates_are():
    mixed = [day.date() if row % 2 else day for row, day in enumerate(BORN)]
    one, other = (Design(N, n_treated=0.5, balance=days, acceptance=0.5) for days in (BORN, mixed))
    assert np.array_equal(one.draw(0), other.draw(0))
    with pytest.raises(ValueError, match="mixes dates with text"):
        Design(N, n_treated=0.5, balance=["1990-01-01", *mixed[1:]])


def test_too_many_dates_as_text_are_called_dates():
    with pytest.raises(ValueError, match=r"240 categories.*dates held as text"):
        fit(pd.date_range("2020", periods=N).astype(str))


def test_dates_beside_datetimes():
    kinds = [
        pd.Timestamp.date,
        pd.Timestamp.to_pydatetime,
        pd.Timestamp.to_datetime64,
        pd.Timestamp,
    ]
    mixed = [kinds[row % 4](day) for row, day in enumerate(BORN)]
    for column in mixed, pd.Series(mixed, dtype=object):
        assert fit(column).lower_bound_ == pytest.approx(fit(BORN).lower_bound_)
    with pytest.raises(ValueError, match="time zone"):
        fit([BORN[0].tz_localize("UTC"), *mixed[1:]])


def test_a_multiindex_as_the_covariates_or_as_their_names():
    named = FRAME.set_axis(pd.MultiIndex.from_product([["before"], FRAME.columns]), axis=1)
    for covariates in pd.MultiIndex.from_frame(FRAME), named:
        bound = fit(covariates)
        assert bound.lower_bound_ == pytest.approx(fit(FRAME).lower_bound_)
        assert "'region'" in str(bound.summary())
