"""What a BoundTable prints."""

import pickle
import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from monotone_sk import (
    AutoBound,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    TTestBound,
    bound_table,
)

pd = pytest.importorskip("pandas")

DATA = pd.DataFrame({"arm": ["a", "none"] * 20, "y": [1, 0] * 18 + [0, 1] * 2})
NAME = "[<b>a</b> | $x_1$ & *y* _z_ `c` \\(50%\\) &lt; ~~#{}^~~ --\n[d](e)"


def table(estimator=None, data=DATA, outcomes="y", control="none", **arguments):
    bound = estimator or HypergeometricBound()
    return bound_table(
        bound, data, treatment="arm", control=control, outcomes=outcomes, **arguments
    )


def named_table():
    """The name is an outcome, a column of groups, a group, the control and a warning."""
    data = DATA.replace("none", NAME).rename(columns={"y": NAME})
    data[NAME + "!"] = [NAME, NAME, "b", "b"] * 10
    found = table(data=data, outcomes=NAME, control=NAME, by=NAME + "!")
    return replace(found, rows=(replace(found.rows[0], messages=(NAME,)), *found.rows[1:]))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)

    def handle_data(self, data):
        self.text += data.replace("\n", " ")


@pytest.mark.parametrize("form", ["html", "markdown"])
def test_names_stay_text_on_a_page(form):
    html = named_table()._repr_html_()
    if form == "markdown":
        parser = pytest.importorskip("markdown_it").MarkdownIt().enable(["table", "strikethrough"])
        html = parser.render(named_table().to_markdown())
        assert not re.search(r"(?<!\\)\$", named_table().to_markdown())
    page = Page(html)
    assert page.text.count(NAME.replace("\n", " ")) == 7
    assert set(page.tags) <= {"div", "p", "span", "table", "thead", "tbody", "tr", "th", "td"}
    assert page.tags.count("td") == 3 * page.tags.count("th") == 15


def test_names_stay_text_in_latex():
    latex = named_table().to_latex()
    escaped = (
        r"{[}\textless{}b\textgreater{}a\textless{}/b\textgreater{} \textbar{} \$x\_1\$ \& {*}y{*} "
        r"\_z\_ \textasciigrave{}c\textasciigrave{} \textbackslash{}(50\%\textbackslash{}) \&lt; "
        r"\textasciitilde{}\textasciitilde{}\#\{\}\textasciicircum{}\textasciitilde{}"
        r"\textasciitilde{} -{}- {[}d{]}(e)"
    )
    assert latex.count(escaped) == 7
    assert [line.count(" & ") for line in latex.splitlines() if line.endswith(r"\\")] == [4] * 4


def test_warnings_that_differ_in_figures_share_a_note():
    found = table(data=DATA.assign(g=[0, 0, 1, 1] * 10), by="g")
    messages = [("3 of 1,000 strata.",), ("Other.", "12 of 999 strata."), ()]
    rows = tuple(replace(row, messages=m) for row, m in zip(found.rows, messages, strict=True))
    _, cells, notes = repr(replace(found, rows=rows)).split("\n\n")
    assert [re.findall(r"\[(\d)]", line) for line in cells.splitlines()[1:]] == [
        ["1"],
        ["1", "2"],
        [],
    ]
    assert re.fullmatch(r"\[1] 3 of 1,000 strata. \(The figures .*\n\[2] Other.\n.*", notes, re.S)


@pytest.mark.parametrize(
    ("bound", "printed"),
    [(2890.0, "2,890"), (1999.99, "1,999"), (0.12399, "0.123"), (-1.231, "-1.24"), (0.0, "0")],
)
def test_bounds_are_rounded_down(bound, printed):
    (row,) = table(TTestBound()).rows
    row = replace(row, summary=replace(row.summary, lower_bound=bound, counterfactual_bound=3e4))
    assert row.written("lower_bound") == printed
    shown = float(row.written("relative_bound").rstrip("%"))
    assert bound / 300 - 0.01 < shown <= bound / 300


@pytest.mark.parametrize(
    ("estimator", "arguments", "words"),
    [
        (HypergeometricBound(), {}, "on the attributable effect, with 95% confidence."),
        (TTestBound(), {"by": "g"}, "with approximate 95% confidence for all rows at once"),
        (TTestBound(), {"by": "g", "simultaneous": False}, "for each row alone"),
        (HypergeometricBound(missing="unaffected"), {}, "among the units with an outcome"),
        (IndirectEffectBound(HypergeometricBound()), {}, "effect among the untreated"),
        (
            HypergeometricBound(),
            {"outcomes": {"y": {}, "g": {"max_harmed": 1}}},
            "the attributable effect (y) and on the net attributable effect (g)",
        ),
    ],
)
def test_the_caption_states_the_claim(estimator, arguments, words):
    found = table(estimator, DATA.assign(g=[0, 0, 1, 1] * 10), **arguments)
    assert words in " ".join(repr(found).split())


def test_the_caption_states_each_outcomes_assumption():
    data = DATA.assign(arm=["a", "b", "none", "none"] * 10, z=1 - DATA.y)
    found = table(data=data, outcomes={"y": {}, "z": {"effect": "decrease"}})
    caption = found.to_markdown().splitlines()[0]
    rise, fall = (found.rows[i].summary.monotonicity[-1] for i in (0, -1))
    assert caption.endswith(f"Assumed: For y: {rise} For z: {fall}")
    assert table().to_markdown().splitlines()[0].endswith(f"Assumed: {rise}")


@pytest.mark.parametrize("column", ["relative_bound", "lift_bound"])
def test_a_ratio_is_said_to_leave_out_the_missing(column):
    incomplete = table(
        HypergeometricBound(missing="worst"), DATA.assign(y=DATA.y.where(DATA.index > 0))
    )
    assert incomplete.rows[0].n_units == len(DATA)
    assert "among those with an outcome." in incomplete.to_markdown([column])
    assert "with an outcome" not in table().to_markdown([column])


def headings(table, columns=None):
    return re.split(r"  +", table.to_string(columns).split("\n\n")[1].splitlines()[0])


@pytest.mark.parametrize("length", [1, 10, 25, 45, 65])
def test_the_default_columns_fit_in_100_characters(length):
    data = DATA.assign(
        g=["a" * length] * 20 + ["b"] * 20, home=DATA.index // 4 * 2 + DATA.index % 2
    )
    found = table(AutoBound(), data, by="g", clusters="home")
    assert max(map(len, repr(found).splitlines())) <= 100
    assert "lower bound" in headings(found)
    if length == 1:
        assert {"clusters", "control mean", "lift bound", "Holm p"} < set(headings(found))


def test_columns_are_chosen_in_every_form():
    found, columns = table(), ["per_treated", "arm", "alpha", "guarantee"]
    assert headings(found, columns) == ["outcome", "arm", "bound per treated", "alpha", "guarantee"]
    assert re.search(r"0\.05 \| +exact \|", found.to_markdown(columns))
    assert re.search(r"0\.05 & +exact", found.to_latex(columns))
    assert headings(found, found.to_frame().columns)[-1] == "clusters"
    with pytest.raises(ValueError, match=r"columns='lift'.*lift_bound"):
        found.to_string(["lift"])


def test_what_a_bound_lacks_is_blank():
    found = table(MartingaleBound(n_orders=1), DATA.assign(g=[0, 0, 1, 1] * 10), by="g")
    assert found.to_frame()[["p_value", "p_holm"]].isna().all(axis=None)
    assert "Holm" not in repr(found)
    assert found.to_markdown(["p_value"]).count("|   |") == 3


def test_a_negative_bound_is_put_in_words():
    bound = AutoBound(assumption="untreated")
    found = table(bound, DATA.assign(z=DATA.y), {"y": {}, "z": {"effect": "decrease"}})
    gain, harm = (int(abs(row.lower_bound)) for row in found.rows)
    assert gain < found.rows[0].estimate < harm
    assert [row.claim for row in found.rows] == [f"at least {gain} more", f"at most {harm} more"]
    assert "claim" in headings(found)
    assert "claim" not in headings(table(bound))


def test_holms_p_values_come_with_their_note():
    found = table(AutoBound(), DATA.assign(g=[0, 0, 1, 1] * 10), by="g")
    assert "separate claims" in found.to_markdown()
    assert "separate claims" not in found.to_markdown(["lower_bound"])


@pytest.mark.parametrize(
    ("p", "printed"), [(0.0501, "0.051"), (3 * 0.07, "0.21"), (0.00099, "<0.001"), (1.0, "1")]
)
def test_p_values_are_rounded_up(p, printed):
    assert replace(table().rows[0], p_holm=p).written("p_holm") == printed


def test_a_table_from_before_the_new_columns_opens():
    found = table(AutoBound(), DATA.assign(g=[0, 0, 1, 1] * 10), by="g")
    expected = found.to_frame()
    for row in found.rows:
        for name in "label", "n_clusters", "n_moved", "p_holm":
            del vars(row)[name]
    old = pickle.loads(pickle.dumps(found))
    released = "outcome arm group n_units effect estimate lower_bound relative_bound per_treated "
    released += "alpha guarantee warnings notes"
    assert old.to_frame().iloc[:, :13].equals(expected[released.split()])
    assert "lift bound" in repr(old)


def test_notes_explain_a_negative_lift_and_the_columns_that_gave_way():
    data = DATA.assign(y=[1, 1, 1, 0] * 10, g=["a" * 40] * 20 + ["b"] * 20)
    harm = table(AutoBound(assumption="untreated", effect="decrease"), data)
    assert harm.rows[0].lift_bound < 0
    assert "the other way" in harm.to_string(["lift_bound"])
    assert "the other way" not in harm.to_string(["lower_bound"]) + repr(table())
    wide = table(AutoBound(), data, by="g")
    assert repr(wide).count("did not fit") == 1
    assert "did not fit" not in wide.to_string(["lower_bound"]) + repr(table())
