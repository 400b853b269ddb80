"""Reading and checking a subgroup."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from monotone_sk.diagnostics import diagnose
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.inputs.fingerprint import Fingerprint

from .trial import N, make_table

TABLE = make_table()
X, Y, VISITS = TABLE["treated"], TABLE["bought"], TABLE["visits"]
EAST = (TABLE["x"] > 10).to_numpy()


def read(subgroup, Y=Y, **data):
    return read_experiment(X, Y, subgroup=subgroup, **data)


def warned(*given, **data):
    return " ".join(map(str, diagnose(read(*given, **data))))


@pytest.mark.parametrize(
    "form", [list, pd.Series, pl.Series, pa.array, np.int8, np.float32, pd.array, pd.DataFrame]
)
def test_any_container(form):
    assert np.array_equal(read(form(EAST)).subgroup, EAST)
    assert read(form(EAST | True)).subgroup is None


@pytest.mark.parametrize(
    ("subgroup", "message"),
    [
        (EAST & False, "subgroup is empty"),
        (pd.Series(EAST)[::-1], "indexed differently"),
        (pd.Series(EAST, dtype="boolean").mask(TABLE.index == 3), "1 missing.*index 3"),
        (EAST[1:], "subgroup has 239"),
        (np.flatnonzero(EAST), "subgroup has"),
        (EAST + 1, "True or False"),
        (np.where(EAST, "east", "west"), "True or False"),
        (X, "subgroup is the treatment"),
        (X == 0, "subgroup is the treatment"),
        (Y, "subgroup is the outcome"),
        (Y == 0, "subgroup is the outcome"),
    ],
)
def test_refusals(subgroup, message):
    with pytest.raises(ValueError, match=message):
        warned(subgroup)


def test_a_subgroup_made_from_amounts():
    for subgroup, amounts in (VISITS > 0, VISITS), (Y, Y + 1), (Y, Y.mask(EAST)):
        with pytest.raises(ValueError, match="subgroup is the outcome"):
            warned(subgroup, amounts, binary=False, missing="worst")
    assert "passes a threshold" in warned(TABLE["y"] > 12, TABLE["y"], binary=False)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("outside", [np.nan, None, 99, -9, np.inf, 0.5, VISITS + 2])
def test_outcomes_outside_do_not_matter(outside, binary):
    given, cap = Y.astype(float).where(EAST, outside), np.where(EAST, 1, np.nan)
    experiment = read(EAST, given, binary=binary, max_outcome=cap)
    assert np.array_equal(experiment.outcomes, Y * EAST)
    assert experiment.missing is None
    assert not warned(EAST, given, binary=binary)
    assert Fingerprint.of(experiment).matches(X, given)
    assert not Fingerprint.of(experiment).matches(X, 1 - Y)
    with pytest.raises(ValueError, match="Y "):
        read(~EAST, given)


def test_a_share_that_differs_by_arm_warns_unless_the_design_explains_it():
    assert "larger share of the treated" in warned(EAST | (X == 1) & (TABLE["y"] > 5))
    unit = np.arange(N)
    treated, east = np.where(unit < 120, unit % 6 > 0, unit % 6 == 0), unit < 110
    for design in {}, {"strata": unit < 120}, {"probabilities": np.where(unit < 120, 5, 1) / 6}:
        found = diagnose(read_experiment(treated, Y, subgroup=east, **design))
        assert len(found) == (not design)


def test_the_other_checks_look_inside_the_subgroup():
    with pytest.raises(ValueError, match="covariates is the outcome"):
        warned(EAST, VISITS, binary=False, covariates=VISITS)
    lost = (X == 1) & (TABLE["y"] > 8)
    assert not warned(EAST, Y.mask(lost & ~EAST), missing="unaffected")
    assert f"0 of {np.sum(EAST & (X == 0))} untreated" in warned(
        EAST, Y.mask(lost), missing="unaffected"
    )
