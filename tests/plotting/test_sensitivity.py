"""SensitivityDisplay, against a fit at every number of harmed units."""

import warnings
from itertools import count

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    BoundWarning,
    Design,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    PermutationBound,
    SpilloverBound,
)
from monotone_sk.plotting import ConfidenceCurveDisplay, SensitivityDisplay
from monotone_sk.plotting.sensitivity import find_breakdown

from . import test_displays
from .test_displays import GRID, X, _close_figures, drawn_text  # noqa: F401

Y = test_displays.Y | X


def martingale(**parameters):
    return MartingaleBound(n_orders=1, **parameters)


@pytest.mark.parametrize(
    ("make", "design"),
    [
        (HypergeometricBound, {"strata": np.arange(150) % 2}),
        (lambda **most: AverageEffectBound(HypergeometricBound(**most)), {}),
        (lambda **most: IndirectEffectBound(martingale(**most)), {"probabilities": 0.13}),
        (
            lambda **most: BoundSearch(
                martingale(**most), {"estimator": [HypergeometricBound(**most)]}
            ),
            {"covariates": GRID},
        ),
    ],
    ids=["strata", "average", "indirect", "search"],
)
def test_the_curve_and_the_breakdown_are_those_of_plain_fits(make, design):
    bounds = []
    for most in count():
        bounds.append(make(max_harmed=most).fit(X, Y, GRID, **design).lower_bound_)
        if bounds[-1] <= 0:
            break
    estimator = make(max_harmed=2)
    display = SensitivityDisplay.from_estimator(estimator, X, Y, GRID, **design)
    assert display.breakdown_ == len(bounds) - 2 > 0
    drawn = dict(display.line_.get_xydata())
    assert {0, display.breakdown_, display.breakdown_ + 1} <= set(drawn)
    assert all(bounds[int(most)] == bound for most, bound in drawn.items() if most < len(bounds))
    assert display.breakdown_line_.get_xdata()[0] == display.breakdown_
    assert "net" in display.ax_.get_ylabel()
    assert not hasattr(estimator, "lower_bound_")


def test_the_breakdown_does_not_depend_on_the_numbers_drawn():
    whole = SensitivityDisplay.from_estimator(HypergeometricBound(), X, Y)
    few = SensitivityDisplay.from_estimator(HypergeometricBound(), X, Y, max_harmed=[500, 1, 1])
    assert few.max_harmed.tolist() == [1, 500]
    assert few.breakdown_ == whole.breakdown_


def test_a_bound_that_starts_at_zero_has_no_breakdown():
    display = SensitivityDisplay.from_estimator(HypergeometricBound(), X, ~X, name="$5 or $6")
    assert display.breakdown_ is display.breakdown_line_ is None
    assert display.lower_bounds[0] == 0
    assert "$5 or $6: never positive" in drawn_text(display.figure_)


@pytest.mark.parametrize(
    ("dips", "fitted", "expected"),
    [([], [], 99), ([98], [], 97), ([10], [10, 20], 9), ([1], [1], 0)],
)
def test_a_bound_that_rises_again_breaks_down_at_its_first_dip(dips, fitted, expected):
    assert find_breakdown(lambda n: (100 - n) * (n not in dips), 1000, fitted) == expected


def test_a_dip_is_looked_for_where_the_curve_is_flat():
    assert find_breakdown(lambda n: n < 100 and n not in (95, 88, 81), 1000) == 80


@pytest.mark.parametrize(
    ("curve", "most_fits"),
    [
        (lambda n: 2600 - 3.5 * n - 35 * n**0.5, 8),
        (lambda n: max(2600 - 20 * n, -n), 10),
        (lambda n: (500.5 - 3 * n) / 1e4, 8),
        (lambda n: 1e6 * 0.99**n - 1, 45),
        (lambda n: 1 if n < 7777 else -1, 45),
    ],
    ids=["smooth", "floored", "average", "steep", "step"],
)
def test_the_search_finds_the_crossing_in_few_fits(curve, most_fits):
    tried = []
    found = find_breakdown(lambda n: tried.append(n) or curve(n), 10_000)
    assert curve(found) > 0 >= curve(found + 1)
    assert len(tried) <= most_fits


@pytest.mark.parametrize("display", [SensitivityDisplay, ConfidenceCurveDisplay])
def test_workers_give_the_same_curve_and_show_progress(display, capsys):
    alone = display.from_estimator(HypergeometricBound(), X, Y)
    assert not capsys.readouterr().err
    with parallel_config("threading"):
        shared = display.from_estimator(HypergeometricBound(), X, Y, n_jobs=2, progress=True)
    assert shared.line_.get_xydata().tolist() == alone.line_.get_xydata().tolist()
    assert "100%" in capsys.readouterr().err
    with pytest.raises(ValueError, match="n_jobs=0"):
        display.from_estimator(HypergeometricBound(), X, Y, n_jobs=0)


def test_a_bound_that_never_breaks_down_bears_all_units():
    assert find_breakdown(lambda n: 0.01, 37) == 37


def test_autobound_keeps_its_covariates_when_harm_is_allowed():
    data = {"graph": GRID, "covariates": GRID[:, 0]}
    display = SensitivityDisplay.from_estimator(AutoBound(), X, Y, **data, max_harmed=[0, 2])
    numbers = (0, 2, display.breakdown_, display.breakdown_ + 1)
    bounds = [AutoBound(max_harmed=n).fit(X, Y, **data).lower_bound_ for n in numbers]
    assert display.lower_bounds.tolist() == bounds[:2]
    assert bounds[2] > 0 >= bounds[3]


def test_warnings_are_given_once():
    with pytest.warns(BoundWarning, match="uses no graph") as caught:
        SensitivityDisplay.from_estimator(IndirectEffectBound(HypergeometricBound()), X, Y)
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("estimator", "data", "message"),
    [
        (PermutationBound(), {}, "does not have. Use AutoBound"),
        (AutoBound(exact=True), {"max_outcome": 2}, "max_harmed=1, a martingale test needs 0/1"),
        (SpilloverBound(), {}, "which SpilloverBound does not have"),
        (BoundSearch(martingale(), {"estimator": [SpilloverBound()]}), {}, "does not have"),
        (GridSearchCV(martingale(), {}), {}, "pass BoundSearch"),
        (martingale(clip=1), {}, "varies max_harmed, but .* clip"),
        (HypergeometricBound(assumption="aggregate"), {}, "varies max_harmed, but .*aggregate"),
        (martingale(), {"max_outcome": 2}, "needs 0/1 outcomes"),
        *((martingale(), {"max_harmed": bad}, "list of numbers") for bad in ([], [-1], [0.5], "3")),
    ],
)
def test_refusals(estimator, data, message):
    with pytest.raises(ValueError, match=message):
        SensitivityDisplay.from_estimator(estimator, X, Y, GRID, **data)


@pytest.mark.parametrize("display", [SensitivityDisplay, ConfidenceCurveDisplay])
@pytest.mark.parametrize(
    "design",
    [
        {"strata": np.arange(150) % 2},
        {"clusters": np.where(X, np.arange(150), -1 - np.arange(150) // 2)},
        {"probabilities": 0.13},
        {"design": Design(150, probabilities=0.13)},
        {"subgroup": np.arange(150) < 100},
        {"graph": GRID},
        {"covariates": GRID},
    ],
    ids=lambda design: next(iter(design)),
)
def test_a_plot_that_is_given_less_than_fit_warns(display, design):
    bound, [name] = martingale().fit(X, ~X, **design), design
    few = {"max_harmed": [0]} if display is SensitivityDisplay else {"confidence_levels": [0.9]}
    with pytest.warns(BoundWarning, match=f"fitted with {name}=,") as given:
        display.from_estimator(bound, X, ~X, **few)
    assert given[0].filename == __file__
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*was fitted with")
        display.from_estimator(bound, X, ~X, **design, **few)


def test_a_design_may_be_declared_in_the_other_way():
    ways = [{"probabilities": 0.13}, {"design": Design(150, probabilities=0.13)}]
    for fitted, drawn in (ways, ways[::-1]):
        bound = martingale().fit(X, Y, **fitted)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*was fitted with")
            curve = ConfidenceCurveDisplay.from_estimator(
                bound, X, Y, confidence_levels=[0.95], **drawn
            )
        assert curve.lower_bounds[0] == bound.lower_bound_


@pytest.mark.parametrize("display", [SensitivityDisplay, ConfidenceCurveDisplay])
def test_keywords_go_to_fit_or_to_the_line(display):
    drawn = display.from_estimator(HypergeometricBound(), X, ~X, strata=GRID[:, 0] < 7, c="red")
    assert drawn.line_.get_color() == "red"
    with pytest.raises(TypeError, match="stratas= is neither an argument of fit"):
        display.from_estimator(HypergeometricBound(), X, Y, stratas=GRID[:, 0] < 7)


@pytest.mark.parametrize(
    ("settings", "whom"),
    [
        ({}, "Units"),
        ({"assumption": "untreated"}, "Untreated units"),
        ({"assumption": "untreated", "counterfactual": "treatment"}, "Treated units"),
    ],
)
def test_the_axis_says_whose_harm_counts(settings, whom):
    display = SensitivityDisplay.from_estimator(AutoBound(**settings), X, Y, max_harmed=[0, 1])
    assert display.ax_.get_xlabel().startswith(f"{whom} that")
