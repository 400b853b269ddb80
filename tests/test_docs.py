"""The docs' examples run and print what the docs show; their links and API pages are complete."""

import inspect
import re
from importlib.metadata import version

import pytest

import monotone_sk
from monotone_sk import plotting, simulation
from monotone_sk.bounds import BaseBound

from . import pages
from .datasets import DATA

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (monotone_sk, plotting, simulation)
    for name in module.__all__
    if callable(getattr(module, name))
}


def name(page):
    return page.relative_to(pages.ROOT).as_posix()


def _has_new_communities():
    """networkx 3.7 changed the communities that a seed gives."""
    return tuple(map(int, re.findall(r"\d+", version("networkx"))[:2])) >= (3, 7)


@pytest.mark.parametrize("page", [p for p in pages.PAGES if pages.examples(p)], ids=name)
def test_examples_print_what_the_page_shows(page):
    pytest.importorskip("matplotlib").use("Agg")
    pytest.importorskip("pandas")
    pytest.importorskip("networkx")
    namespace = {}
    try:
        for code, shown in pages.examples(page):
            try:
                printed = pages.run(code, namespace)
            except FileNotFoundError as error:
                if DATA.as_posix() not in str(error.filename):
                    raise
                pytest.skip("The rest of the page needs files under MONOTONE_SK_DATA")
            if "communities" in namespace and _has_new_communities():
                assert len(printed.splitlines()) == len(shown.splitlines())
            else:
                assert printed == shown
    finally:
        pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("page", [*pages.PAGES, pages.ROOT / "CONTRIBUTING.md"], ids=name)
def test_links_lead_somewhere(page):
    for target in pages.links(page):
        file, _, anchor = target.partition("#")
        path = page.parent / file if file else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs, target


def test_the_readme_lists_every_page():
    readme, *others = pages.PAGES
    assert {name(page) for page in others} - set(pages.links(readme)) == set()


def test_every_picture_is_shown():
    shown = {(p.parent / link).resolve() for p in pages.PAGES for link in pages.links(p)}
    assert set((pages.ROOT / "docs" / "img").resolve().iterdir()) - shown == set()


def test_every_public_name_has_its_api_page():
    index = (pages.ROOT / "docs" / "api" / "index.md").read_text(encoding="utf-8")
    listed = [
        f"{module}.{entry}"
        for module, block in re.findall(r"currentmodule:: (\S+)(.*?)```", index, re.S)
        for entry in re.findall(r"^ +(\w+)$", block, re.M)
    ]
    assert sorted(listed) == sorted(PUBLIC)


def parameters(function):
    return {name for name in inspect.signature(function).parameters if name[0] != "_"} - {"self"}


@pytest.mark.parametrize("public", PUBLIC.values(), ids=PUBLIC)
def test_every_parameter_is_in_its_docstring(public):
    # Users get a Network from its constructors.
    if inspect.isfunction(public) or (
        inspect.isfunction(public.__init__) and public is not monotone_sk.Network
    ):
        entries = re.findall(r"^([\w*, ]+?)(?: : .*)?\n    ", inspect.getdoc(public), re.M)
        assert parameters(public) - set(re.findall(r"\w+", " ".join(entries))) == set()
    methods = {
        key: method
        for key, method in inspect.getmembers(public, inspect.isroutine)
        if callable(method)
        and not re.match(r"_|set_\w+_request", key)
        and (getattr(method, "__module__", None) or "").startswith("monotone_sk")
    }
    for key, method in methods.items():
        text = inspect.getdoc(method) or ""
        # A method may refer to another for its parameters.
        text += "".join(inspect.getdoc(methods[k]) for k in methods if f"`{k}`" in text)
        assert parameters(method) - set(re.findall(r"\w+", text)) == set(), key


@pytest.mark.parametrize("public", PUBLIC.values(), ids=PUBLIC)
def test_docstrings_have_their_sections(public):
    wanted = set() if public.__name__.endswith(("Warning", "Error")) else {"Examples"}
    if inspect.isclass(public) and issubclass(public, BaseBound):
        wanted |= {"Parameters", "Attributes", "See Also", "References"}
    assert wanted - set(re.findall(r"^(.+)\n-+$", inspect.getdoc(public), re.M)) == set()
