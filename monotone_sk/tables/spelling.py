"""Recognize one label that a file has left written in two ways."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from numbers import Number
from typing import Any

import numpy as np

from .._typing import Array
from ..exceptions import BoundWarning
from .numbering import number
from .wording import show

_PLAIN_TEXT = re.compile(r"[!-+\-/-~]*")
"""Visible ASCII, without the comma and the point that a number may have gained."""
_INVISIBLE = re.compile(r"[\x00\u200b\ufeff]")
_WHOLE_WITH_DECIMAL = re.compile(r"[+-]?\d+[.,]0")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00(:00)*(\.0+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, ']\d{3})+")


def _is_plain(distinct: Array) -> bool:
    """A quick test that the labels are all text that cannot be one label written twice."""
    if distinct.dtype.kind not in "OU":
        return False
    names = distinct.tolist()
    return set(map(type, names)) == {str} and bool(_PLAIN_TEXT.fullmatch("".join(names)))


def check_spelling(distinct: Array, name: str) -> None:
    """Refuse labels that differ only invisibly, or as "7" does from 7."""
    if distinct.dtype.kind not in "OU" or _is_plain(distinct):
        return
    labels = distinct.tolist()
    found = number(np.fromiter(_spellings(labels), dtype=object), name)
    if len(found.names) < len(labels):
        one, other = distinct[found.codes == np.argmax(found.sizes > 1)][:2]
        raise ValueError(
            f"{name} has both {show(one)} and {show(other)}, which look like one label but would "
            f"count as two: they {_difference(one, other, labels)}"
        )


def retyping_warnings(distinct: Array, name: str) -> tuple[BoundWarning, ...]:
    """A warning if two words differ only in case, a final point or the width of their letters."""
    words = distinct.tolist() if distinct.dtype.kind in "OU" else []
    if set(map(type, words)) != {str}:
        return ()
    text = "\n".join(words) + "\n"
    folded = unicodedata.normalize("NFKC", text).casefold().replace(".\n", "\n")
    keys = [] if folded == text else folded.split("\n")[:-1]
    first: dict[str, str] = {}
    for key, word in (
        zip(keys, words, strict=True) if len(set(keys)) < len(keys) == len(words) else ()
    ):
        # Single letters, and generated ids in mixed case, do differ by case alone.
        typed = len(key) > 2 and (word.islower() or word.isupper() or word.istitle())
        if typed and first.setdefault(key, word) != word:
            message = (
                f"{name} has both {first[key]!r} and {word!r}, which were read as two labels. If "
                "they are one, the bound may be wrong: write them alike. If not, rename one."
            )
            return (BoundWarning(message),)
    return ()


def near_miss(unmatched: Array, among: Array) -> str | None:
    """Say how an unmatched label differs from one that it was probably meant to be."""
    if unmatched.dtype != object and among.dtype != object:
        return None
    strays, known = unmatched[:100].tolist(), among.tolist()
    spellings = _spellings(strays + known)
    meant = dict(zip(spellings[len(strays) :], known, strict=True))
    for label, spelling in zip(strays, spellings, strict=False):
        if spelling in meant:
            difference = _difference(label, meant[spelling], unmatched.tolist() + known)
            return f"{show(label)} and {show(meant[spelling])} {difference}"
    return None


def _spellings(labels: list[Any]) -> list[Any]:
    # Among text alone, "1.1" and "1.10" are two names.
    beside_numbers = any(map(_has_number, labels))
    return [_spelling(label, beside_numbers) for label in labels]


def _has_number(label: Any) -> bool:
    return any(map(_has_number, label)) if isinstance(label, tuple) else isinstance(label, Number)


def _spelling(label: Any, beside_numbers: bool) -> Any:
    """What is left of a label without the differences that reading a file brings in."""
    if isinstance(label, tuple):
        return tuple(_spelling(part, beside_numbers) for part in label)
    if isinstance(label, Number):
        return label
    text = label.decode("latin-1") if isinstance(label, bytes) else str(label)
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", text)).split())
    if _WHOLE_WITH_DECIMAL.fullmatch(text):
        text = text[:-2]
    elif day := _MIDNIGHT.fullmatch(text):
        text = day[1]
    if beside_numbers and _THOUSANDS.fullmatch(text):
        return int(re.sub(r"\D", "", text))
    for parse in (int, float) if beside_numbers else ():
        with suppress(ValueError):
            return parse(text)
    return text


def _difference(one: Any, other: Any, labels: list[Any]) -> str:
    """How two spellings differ, and the cure."""
    if _MIDNIGHT.fullmatch(str(one)) or _MIDNIGHT.fullmatch(str(other)):
        return "are one date, with and without a time. Convert all with pandas.to_datetime."
    if isinstance(one, str) and isinstance(other, str):
        if one.strip() == other.strip():
            return "differ only by stray spaces. Remove them with .str.strip()."
        if unicodedata.normalize("NFC", one) == unicodedata.normalize("NFC", other):
            return "differ in how an accent is stored. Make them alike with .str.normalize('NFC')."
        if one.split() == other.split():
            return "differ in their spaces. Make them alike with .str.split().str.join(' ')."
    elif isinstance(one, str) or isinstance(other, str):
        kind = "a number" if isinstance(one, Number) or isinstance(other, Number) else "not"
        advice = (
            "Give all labels one type, with .astype(int) or .astype(str), or in a networkx graph "
            "with nx.relabel_nodes(G, int)."
        )
        text = one if isinstance(one, str) else other
        if grouped := _THOUSANDS.fullmatch(text.strip()):
            advice = f"Read the file with thousands={grouped[1][0]!r}."
        elif text.startswith(" "):
            advice = "Read the file with skipinitialspace=True."
        words = (s for s in labels if isinstance(s, str) and isinstance(_spelling(s, True), str))
        if kind != "not" and (word := next(words, None)) is not None:
            advice = (
                f"A cell such as {word!r} makes pandas read its whole column as text: correct it, "
                "or make all labels text with .astype(str)."
            )
        return f"differ in type: one is text and one is {kind}. {advice}"
    return "are written differently. Write them alike, or rename one if they really differ."
