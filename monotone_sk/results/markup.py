"""Lay a captioned table out as text, Markdown, LaTeX or HTML, in which every cell stays text."""

from __future__ import annotations

import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .summary import as_html

_WIDTH = 88
_MARKDOWN = re.compile(r"[\\`*\[\]|$~{]|(?<![^\W_])_|_(?![^\W_])")
"""An underscore within a word is no emphasis, and reads better bare."""
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    # After a row's \\, a bracket or a star would be read as its argument.
    | {sign: f"{{{sign}}}" for sign in "[]*"}
    | {
        sign: f"\\text{name}{{}}"
        for sign, name in zip(
            "\\^~<>|`",
            ("backslash", "asciicircum", "asciitilde", "less", "greater", "bar", "asciigrave"),
            strict=True,
        )
    }
    | {"≥": r"$\geq$", "≤": r"$\leq$", "−": "$-$", "α": r"$\alpha$", "θ": r"$\theta$"}
)


@dataclass(frozen=True)
class Sheet:
    """Cells that are already written. The first row is the header."""

    caption: str
    cells: Sequence[Sequence[str]]
    n_names: int
    """How many columns, from the left, hold names. The rest are aligned to the right."""
    notes: Sequence[str]

    @property
    def width(self) -> int:
        """The characters in a row of `text`."""
        return len("  ".join(self._padded(one_line)[0]))

    def text(self) -> str:
        lines = ["  ".join(row).rstrip() for row in self._padded(one_line)]
        notes = [textwrap.fill(one_line(n), _WIDTH, subsequent_indent="    ") for n in self.notes]
        parts = textwrap.fill(one_line(self.caption), _WIDTH), "\n".join(lines), "\n".join(notes)
        return "\n\n".join(filter(None, parts))

    def markdown(self) -> str:
        header, *rows = self._padded(_as_markdown)
        dashes = ["-" * max(len(cell) - 1, 2) for cell in header]
        rule = [f":{d}" if i < self.n_names else f"{d}:" for i, d in enumerate(dashes)]
        table = "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))
        return "\n\n".join([_as_markdown(self.caption), table, *map(_as_markdown, self.notes)])

    def latex(self) -> str:
        header, *rows = (" & ".join(row) + r" \\" for row in self._padded(_as_latex))
        sides = ("l" * self.n_names).ljust(len(self.cells[0]), "r")
        return "\n".join(
            [
                r"\begin{table}",
                rf"\caption{{{_as_latex(self.caption)}}}",
                rf"\centerline{{\begin{{tabular}}{{{sides}}}",
                *(r"\hline", header, r"\hline", *rows, r"\hline"),
                r"\end{tabular}}",
                *(rf"\par{{\footnotesize {_as_latex(note)}\par}}" for note in self.notes),
                r"\end{table}",
            ]
        )

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            return "".join(
                f'<{tag} style="text-align:{"left" if i < self.n_names else "right"}">'
                f"{as_html(one_line(cell))}</{tag}>"
                for i, cell in enumerate(cells)
            )

        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.cells[1:])
        notes = "".join(f"<p>{as_html(note)}</p>" for note in self.notes)
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{as_html(self.caption)}</p><table>'
            f"<thead><tr>{row(self.cells[0], 'th')}</tr></thead><tbody>{body}</tbody></table>"
            f"{notes}</div>"
        )

    def _padded(self, escape: Callable[[str], str]) -> list[list[str]]:
        return padded([list(map(escape, row)) for row in self.cells], self.n_names)


def padded(rows: Sequence[Sequence[str]], n_names: int) -> list[list[str]]:
    """The cells at the width of their columns: names to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        [*map(str.ljust, row[:n_names], widths), *map(str.rjust, row[n_names:], widths[n_names:])]
        for row in rows
    ]


def one_line(text: str) -> str:
    """Line breaks become spaces, and other control characters are spelt out."""
    text = " ".join(text.split())
    return "".join(repr(c)[1:-1] if unicodedata.category(c) == "Cc" else c for c in text)


def _as_markdown(text: str) -> str:
    text = _MARKDOWN.sub(r"\\\g<0>", one_line(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _as_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", one_line(text).translate(_LATEX))
