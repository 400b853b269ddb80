"""The docs' examples, for the tests and for the script that draws their pictures."""

import contextlib
import io
import re
from pathlib import Path

from .datasets import DATA

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

_EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.S | re.M)


def examples(page):
    """Each Python block, with the text block that follows it directly ("" if none does)."""
    return _EXAMPLE.findall(page.read_text(encoding="utf-8"))


def links(page):
    """The targets of its links and pictures, but for those on the web."""
    return re.findall(r"\]\((?!https?:)([^) ]+)\)", page.read_text(encoding="utf-8"))


def run(code, namespace):
    """Run one block, with the real data as its folder ``data``, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code.replace('"data/', f'"{DATA.as_posix()}/'), namespace)
    return printed.getvalue()
