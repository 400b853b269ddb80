"""Say why a column is not numeric, and how to make it so without changing what it means."""

from __future__ import annotations

import re
from typing import Any, NoReturn

import numpy as np

from .._typing import Array, BoolArray
from .columns import locate
from .wording import show, show_some

YES = frozenset({"yes", "y", "true", "t"})
NO = frozenset({"no", "n", "false", "f"})

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_NUMBER_WITH_COMMA = re.compile(r"[+-]?[\d.\s]*(,\d+)+(\.\d+)?")
_MEANINGS = {"X": ("treated", "untreated"), "Y": ("yes", "no")}


def refuse_text(
    name: str, source: Any, cells: Array, other: BoolArray, missing: BoolArray
) -> NoReturn:
    """Raise for the flat ``cells``, of which ``other``, in the source's shape, are no numbers."""

    def where(marked: BoolArray) -> str:
        by_row = marked.reshape(len(other) if other.ndim else 1, -1)
        return locate(source, np.logical_or.reduce(by_row, axis=1))

    strays = cells[other.ravel()]
    texts = list(dict.fromkeys(str(cell) for cell in strays if isinstance(cell, str)))
    if not texts:
        raise ValueError(
            f"{name} must hold numbers, but has {show(strays[0])}, a {type(strays[0]).__name__}, "
            f"{where(other)}. Convert it first."
        )
    unparsed = [text for text in texts if not _PLAIN_NUMBER.fullmatch(text.strip())]
    words = [text for text in unparsed if not _NUMBER_WITH_COMMA.fullmatch(text.strip())]
    offenders = words or unparsed or texts
    marked = np.fromiter(map(set(offenders).__contains__, map(str, cells)), dtype=bool) & ~missing
    spaced = any(text != text.strip() for text in offenders)
    column = name if name.isidentifier() else "column"
    if not unparsed:
        cause = "numbers stored as text"
        advice = f"Convert it with pandas.to_numeric({column}), or with .astype(float)"
        if count := np.count_nonzero(missing):
            advice = (
                f"{name} has {count:,} missing value{'s' * int(count != 1)} too, {where(missing)}. "
                f"Convert it with pandas.to_numeric({column}, errors='coerce'), which keeps blanks"
            )
    elif not words:
        cause = "numbers written with commas and left as text"
        advice = "Read the file with decimal=',' for decimal commas, or thousands=','"
    elif name in _MEANINGS and np.all(marked | missing):
        cause = "words instead of 0/1"
        advice = _advice_on_words(name, len({word.strip() for word in words}), bool(missing.any()))
    else:
        cause = "text that is not a number"
        advice = (
            "Write each as the number that it stands for. If it stands for no value, leave it "
            "blank, not 0, as na_values= does when the file is read"
        )
        if np.count_nonzero(marked) <= 2 and not {w.strip().lower() for w in words} & (YES | NO):
            advice += ". A title, a header or a total is no unit: leave that row out"
    if spaced:
        cause += ", with stray spaces"
        advice += f". Strip the spaces first, with {column}.str.strip()"
    raise ValueError(
        f"{name} must hold numbers, but has {cause}: {show_some(offenders, 8)} "
        f"({where(marked)}). {advice}."
    )


def _advice_on_words(name: str, n_words: int, has_missing: bool) -> str:
    one, zero = _MEANINGS[name]
    if n_words <= 2 and not has_missing:
        return (
            f"Say which means {one}: pass {name} == <the one that means {one}>, provided that "
            f"every other cell means {zero}"
        )
    return (
        f"Say what each means, in every spelling: pass pandas.Series({name}).map({{<the one that "
        f"means {one}>: 1, <the one that means {zero}>: 0}}). That leaves blanks and answers such "
        f'as "don\'t know" missing, where a comparison would count them as {zero}'
    )
