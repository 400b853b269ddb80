"""The checks on the data are quiet on real trials, and under constrained designs."""

import numpy as np
import pytest

from monotone_sk import Design
from monotone_sk.diagnostics import diagnose
from monotone_sk.inputs.experiment import read_experiment

from .. import datasets


@pytest.mark.parametrize(
    ("name", "outcome", "columns"),
    [
        ("progresa/children", "enrolled_1998", {"clusters": "village", "subgroup": "male"}),
        ("rsby_india/households", "expenditure", {"strata": "village"}),
        ("respiratory/units", "good_visits", {"strata": "center", "covariates": "baseline"}),
        ("eelworms/units", "final", {"strata": "block", "covariates": "initial"}),
        ("uganda_forests/villages", "lost_pixels", {"covariates": "forest_pixels_2012"}),
    ],
)
def test_real_trials(name, outcome, columns):
    table = datasets.read(name).dropna(subset=["treated", *columns.values()])
    data = {argument: table[column] for argument, column in columns.items()}
    X, Y = table["treated"], table[outcome]
    assert diagnose(read_experiment(X, Y, binary=False, missing="unaffected", **data)) == []


@pytest.mark.parametrize("listed", [False, True])
def test_constrained_designs(listed):
    rng = np.random.default_rng(0)
    before = rng.lognormal(size=(200, 2))
    design = Design(200, n_treated=0.3, balance=before)
    if listed:  # These treat whole runs of rows, as undeclared clusters would.
        halves = rng.permuted(np.tile([0, 1], (300, 20)), axis=1)
        design = Design(200, allocations=halves.repeat(5, axis=1))
    Y = np.where(np.arange(200) // 10 % 4, rng.poisson(4, 200), np.nan)
    data = {"design": design, "covariates": before, "subgroup": np.arange(200) < 90}
    for seed in range(15):
        X = design.draw(seed)
        assert diagnose(read_experiment(X, Y, binary=False, missing="unaffected", **data)) == []
