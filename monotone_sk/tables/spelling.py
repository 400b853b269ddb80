"""Recognize one label that a file has left written in two ways."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from contextlib import suppress
from numbers import Number
from typing import Any

from .._typing import Array
from ..exceptions import BoundWarning, ValidityWarning
from .wording import show

_MOST_RESPELLED = 50_000
"""Only so many labels are searched for the advice of a refusal, to keep it quick."""
_SUSPECT_TEXT = re.compile(r"[^!-~]|[.,]0+\|")
"""In labels that each end in "|": anything but visible ASCII, or decimals that a number gained."""
_INVISIBLE = re.compile(r"[\x00\u200b\ufeff]")
_WHOLE_WITH_DECIMAL = re.compile(r"[+-]?\d+[.,]0")
_MIDNIGHT = re.compile(r"(\d{4}-\d\d-\d\d)[ T]00(:00)*(\.0+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([, ']\d{3})+")


def check_spelling(distinct: Array, name: str) -> None:
    """Refuse labels that differ only invisibly, or as "7" does from 7."""
    labels = distinct.tolist() if distinct.dtype.kind in "OU" else []
    if set(map(type, labels)) <= {str} and not _SUSPECT_TEXT.search("|".join([*labels, ""])):
        return
    if pair := _twins(labels, _spellings(labels)):
        raise ValueError(
            f"{name} has both {show(pair[0])} and {show(pair[1])}, which look like one label but "
            f"would count as two: they {_difference(*pair)}"
        )


def retyping_warnings(distinct: Array, name: str) -> tuple[BoundWarning, ...]:
    """A warning if two words differ only in case, a final point or the width of their letters."""
    labels = distinct.tolist() if distinct.dtype.kind in "OU" else []
    # Single letters, and generated ids in mixed case, do differ by case alone.
    texts = (label for label in labels if isinstance(label, str) and len(label) > 2)
    words = [text for text in texts if text.islower() or text.isupper() or text.istitle()]
    keys = [unicodedata.normalize("NFKC", word).casefold().removesuffix(".") for word in words]
    if not (pair := _twins(words, keys)):
        return ()
    message = (
        f"{name} has both {pair[0]!r} and {pair[1]!r}, which were read as two labels. If they are "
        "one, the bound may be too large: write them alike. If not, rename one."
    )
    return (ValidityWarning(message),)


def _twins(labels: list[Any], keys: list[Any]) -> list[Any]:
    """Two labels that have one key, if any do."""
    if len(set(keys)) == len(keys):
        return []
    [(shared, _)] = Counter(keys).most_common(1)
    return [label for label, key in zip(labels, keys, strict=True) if key == shared][:2]


def near_miss(unmatched: Array, among: Array) -> str | None:
    """Say how an unmatched label differs from one that it was probably meant to be."""
    if unmatched.dtype != object and among.dtype != object:
        return None
    strays, known = unmatched[:100].tolist(), among[:_MOST_RESPELLED].tolist()
    # A file that was read as numbers has lost its leading zeros, even if it is text again.
    spellings = [_unpadded(spelling) for spelling in _spellings(strays + known)]
    meant = dict(zip(spellings[len(strays) :], known, strict=True))
    for label, spelling in zip(strays, spellings, strict=False):
        if (other := meant.get(spelling)) is not None:
            return f"{show(label)} and {show(other)} {_difference(label, other)}"
    return None


def _spellings(labels: list[Any]) -> list[Any]:
    # Among text alone, "1.1" and "1.10" are two names.
    beside_numbers = any(map(_has_number, labels))
    return [_spelling(label, beside_numbers) for label in labels]


def _unpadded(spelling: Any) -> Any:
    return spelling.lstrip("0") if isinstance(spelling, str) and spelling.isdigit() else spelling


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


def _difference(one: Any, other: Any) -> str:
    """How two spellings differ, and the usual cures."""
    if isinstance(one, Number) or isinstance(other, Number):
        return (
            "differ in type: one is text and one is a number. Give all labels one type, with "
            ".astype(int), or by reading the file with dtype=str, which keeps leading zeros; or in "
            "networkx with nx.relabel_nodes(G, int). One stray word makes pandas read its whole "
            "column as text, and some files need thousands=',' or skipinitialspace=True."
        )
    return (
        "are written differently. Remove stray spaces with .str.strip(). If they differ in their "
        "spaces otherwise, or in how an accent is stored, use .str.normalize('NFKC'); if they are "
        "one date, pandas.to_datetime. To keep leading zeros, read the file with dtype=str. Rename "
        "one if they really differ."
    )
