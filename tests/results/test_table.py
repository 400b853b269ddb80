"""What a BoundTable prints."""

import re
from dataclasses import replace
from html.parser import HTMLParser

import pytest

from monotone_sk import HypergeometricBound, IndirectEffectBound, TTestBound, bound_table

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
    assert page.tags.count("td") == 3 * page.tags.count("th") == 27


def test_names_stay_text_in_latex():
    latex = named_table().to_latex()
    escaped = (
        r"{[}\textless{}b\textgreater{}a\textless{}/b\textgreater{} \textbar{} \$x\_1\$ \& {*}y{*} "
        r"\_z\_ \textasciigrave{}c\textasciigrave{} \textbackslash{}(50\%\textbackslash{}) \&lt; "
        r"\textasciitilde{}\textasciitilde{}\#\{\}\textasciicircum{}\textasciitilde{}"
        r"\textasciitilde{} -{}- {[}d{]}(e)"
    )
    assert latex.count(escaped) == 7
    assert [line.count(" & ") for line in latex.splitlines() if line.endswith(r"\\")] == [8] * 4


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
    assert re.fullmatch(r"\[1] 3 of 1,000 strata. \(The figures .*\n\[2] Other.", notes, re.S)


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


def test_a_relative_bound_is_said_to_leave_out_the_missing():
    incomplete = table(
        HypergeometricBound(missing="worst"), DATA.assign(y=DATA.y.where(DATA.index > 0))
    )
    assert incomplete.rows[0].n_units == len(DATA)
    assert "the row's units with an outcome." in " ".join(repr(incomplete).split())
    assert "with an outcome" not in " ".join(repr(table()).split())
