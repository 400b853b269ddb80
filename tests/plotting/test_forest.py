"""ForestDisplay draws the table's numbers beside the table's names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monotone_sk import AutoBound, AverageEffectBound, HypergeometricBound, bound_table
from monotone_sk.plotting import ForestDisplay

from .test_displays import _close_figures, drawn_text, pd, plt, ticks  # noqa: F401

ARM, OUTCOME = "_from $5 to $x^", "cost in $ or $"
DATA = pd.DataFrame({"arm": [ARM, "b", "none"] * 40, "old": np.arange(120) < 60})
DATA["voted"] = np.arange(120) % 7 < np.tile([6, 4, 1], 40)
DATA[OUTCOME] = DATA.voted.where(DATA.arm != "b")


def table(estimator=None, **arguments):
    arguments = {"treatment": "arm", "control": "none", "outcomes": ["voted", OUTCOME]} | arguments
    return bound_table(estimator or HypergeometricBound(), DATA, **arguments)


def test_each_outcome_has_a_panel_of_its_rows():
    found = table(by="old")
    frame, display = found.to_frame(), ForestDisplay.from_table(found)
    for i, (ax, outcome) in enumerate(zip(display.axes_, ["voted", OUTCOME], strict=True)):
        rows = frame[frame.outcome == outcome]
        assert_array_equal(
            display.bound_points_[i].get_xydata().T, [rows.lower_bound, ax.get_yticks()]
        )
        assert_array_equal(display.estimate_points_[i].get_xdata(), rows.estimate)
        starts, ends = np.array(display.intervals_[i].get_segments())[:, :, 0].T
        assert_array_equal(starts, rows.lower_bound.dropna())
        assert ax.get_xlim()[0] < 0 < rows.estimate.max() < ends.min()
        assert ticks(ax.get_yticklabels())[3:] == ["b", "old: False", "old: True"]
        assert ax.yaxis_inverted()
    assert ticks(ax.texts) == [f"≥ {n:.0f}" for n in starts] + ["not fitted"] * 3
    text = drawn_text(display.figure_)
    assert (text.count(ARM), text.count(OUTCOME)) == (2, 1)
    assert "95% confidence for all rows at once" in text


def test_relative_effects_share_the_given_axes():
    data = DATA.assign(x=DATA.arm != "none", again=DATA.voted)
    found = bound_table(HypergeometricBound(), data, treatment="x", outcomes=["voted", "again"])
    ax = plt.subplots()[1]
    display = ForestDisplay.from_table(found, column="relative_bound", ax=ax)
    assert display.axes_ == [ax]
    assert ticks(ax.get_yticklabels()) == ["voted", "again"]
    assert_array_equal(display.bound_points_[0].get_xdata(), found.to_frame().relative_bound)
    lift = data.voted.mean() / data.voted[~data.x].mean() - 1
    assert_allclose(display.estimate_points_[0].get_xdata(), lift)


def test_lifts_share_an_axis_of_percentages():
    data = DATA.assign(x=DATA.arm != "none", again=DATA.voted)
    found = bound_table(HypergeometricBound(), data, treatment="x", outcomes=["voted", "again"])
    display = ForestDisplay.from_table(found, column="lift_bound")
    assert_array_equal(display.bound_points_[0].get_xdata(), found.to_frame().lift_bound)
    lift = data.voted[data.x].mean() / data.voted[~data.x].mean() - 1
    assert_allclose(display.estimate_points_[0].get_xdata(), lift)
    assert "%" in ticks(display.axes_[0].get_xticklabels())[0]


def test_negative_bounds_are_drawn_with_zero_in_view():
    found = table(AutoBound(assumption="untreated", effect="decrease"), outcomes="voted")
    display = ForestDisplay.from_table(found)
    (ax,), bounds = display.axes_, found.to_frame().lower_bound
    assert ax.get_xlim()[0] < bounds.min() <= bounds.max() < 0 < ax.get_xlim()[1]
    assert_array_equal(display.bound_points_[0].get_xdata(), bounds)
    assert ticks(ax.texts)[0] == f"≥ −{-bounds[0]:.0f}"


def test_crossed_groups_have_their_names():
    data = DATA.assign(late=DATA.index % 2)
    given = {"treatment": "arm", "control": "none", "outcomes": "voted", "by": ["old", "late"]}
    (ax,) = ForestDisplay.from_table(bound_table(HypergeometricBound(), data, **given)).axes_
    assert ticks(ax.get_yticklabels())[1:3] == ["old=False, late=0", "old=False, late=1"]


def test_refusals():
    averages = table(AverageEffectBound(HypergeometricBound()))
    for arguments, message in [
        ({"table": averages.to_frame()}, "what bound_table returns"),
        ({"table": averages, "column": "estimate"}, "column='estimate'"),
        ({"table": averages, "column": "relative_bound"}, "No row of the table has"),
    ]:
        with pytest.raises(ValueError, match=message):
            ForestDisplay.from_table(**arguments)


@pytest.mark.parametrize("outcome", ["voted", OUTCOME])
def test_a_relative_axis_is_said_to_leave_out_the_missing(outcome):
    found = table(HypergeometricBound(missing="worst"), outcomes=outcome)
    (ax,) = ForestDisplay.from_table(found, column="relative_bound").axes_
    assert ("among the units with an outcome" in ax.get_xlabel()) == (outcome == OUTCOME)


def test_a_row_within_a_subgroup_says_so():
    found = table(outcomes={"voted": {"subgroup": "old"}, OUTCOME: {}})
    inside, everybody = (
        ticks(ax.get_yticklabels()) for ax in ForestDisplay.from_table(found).axes_
    )
    assert (inside[1], everybody[1]) == ("b, subgroup", "b")


def test_the_legend_clears_a_label_of_two_lines():
    data = DATA.assign(voted=DATA.voted.where(DATA.index > 5))
    bound = HypergeometricBound(missing="unaffected")
    found = bound_table(bound, data, treatment="arm", control="none", outcomes="voted")
    display = ForestDisplay.from_table(found, column="lift_bound")
    display.figure_.canvas.draw()
    ax = display.axes_[-1]
    assert "\n" in ax.get_xlabel()
    assert ax.get_legend().get_window_extent().y1 <= ax.xaxis.label.get_window_extent().y0
