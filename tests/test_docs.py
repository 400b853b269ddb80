"""The docs' examples run and print what the docs show; their links and reference are complete."""

import inspect
import re

import pytest

import monotone_sk
from monotone_sk import plotting, simulation

from . import pages
from .datasets import DATA


def name(page):
    return page.name


@pytest.mark.parametrize("page", [p for p in pages.PAGES if pages.examples(p)], ids=name)
def test_examples_print_what_the_page_shows(page):
    pytest.importorskip("matplotlib").use("Agg")
    pytest.importorskip("pandas")
    pytest.importorskip("networkx")
    namespace = {}
    try:
        for code, shown in pages.examples(page):
            try:
                printed = pages.run(code.replace('"data/', f'"{DATA.as_posix()}/'), namespace)
            except FileNotFoundError:
                if '"data/' not in code:
                    raise
                pytest.skip("The rest of the page needs files under MONOTONE_SK_DATA")
            if shown:
                assert printed == shown
    finally:
        pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("page", pages.PAGES, ids=name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = pages.PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in pages.PAGES[1:] if f"/{page.name})" not in readme] == []


def test_the_reference_has_every_public_name_and_every_parameter_of_a_bound():
    reference = (pages.ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    names = {*monotone_sk.__all__, *plotting.__all__, *simulation.__all__}
    for public in monotone_sk.__all__:
        if "Bound" in public and "Warning" not in public:
            names |= set(inspect.signature(getattr(monotone_sk, public)).parameters)
    assert sorted(n for n in names if not re.search(rf"`{n}\b", reference)) == []
