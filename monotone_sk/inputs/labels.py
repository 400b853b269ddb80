"""Read the labels of strata and clusters, of any type, into a `Design`."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from numbers import Number
from typing import Any

import numpy as np

from .._typing import Array, BoolArray, IntArray
from .columns import find_missing, is_missing, read_column, refuse_missing, show, show_some
from .design import Design

_TABLE_SLOTS_PER_UNIT = 4
_PLAIN_TEXT = re.compile("[!-~]*")
_INVISIBLE = re.compile(r"[\x00\u200b\ufeff]")


@dataclass(frozen=True)
class Labels:
    """A partition, with its parts numbered from 0 in sorted order where labels can be sorted."""

    codes: IntArray
    """The part of each member."""
    names: Array
    """The user's label for each part."""
    sizes: IntArray
    """The number of members in each part."""


def factorize(name: str, labels: Any, n_units: int | None = None) -> Labels:
    """Number the distinct labels, refusing missing ones and two spellings of one.

    Examples
    --------
    >>> factorize("strata", ["west", "east", "west"]).codes.tolist()
    [1, 0, 1]
    """
    values = _read_labels(name, labels, n_units)
    if values.dtype.kind == "U":
        found = _factorize_by_sorting(values)
        _check_names(name, labels, values, found.names.tolist())
        return found
    if values.dtype.kind in "OUST" or not len(values):
        return _factorize_objects(name, labels, values)
    if values.dtype.kind in "iu":
        return _factorize_integers(values)
    refuse_missing(name, labels, find_missing(values))
    if values.dtype.kind == "f" and float(np.abs(values).max()) < 2**53:
        whole = values.astype(np.int64)
        if np.array_equal(whole, values):
            return _factorize_integers(whole)
    return _factorize_by_sorting(values)


def read_partitions(
    strata: Any, clusters: Any, n_units: int
) -> tuple[Labels | None, Labels | None]:
    """Return the strata of the clusters, and the clusters of the units. No treatment is needed.

    One stratum is returned as None, and so are clusters of one unit each.
    """
    blocks = None if strata is None else factorize("strata", strata, n_units)
    groups = None if clusters is None else factorize("clusters", clusters, n_units)
    if blocks is not None and len(blocks.sizes) == 1:
        blocks = None
    if groups is not None and len(groups.sizes) == n_units:
        groups = None
    if blocks is None or groups is None:
        return blocks, groups

    stratum, split = _value_of_each(groups, blocks.codes)
    if split.size:
        spanned = np.unique(blocks.codes[groups.codes == split[0]])
        raise ValueError(
            f"Cluster {show(groups.names[split[0]])} lies in more than one stratum "
            f"({show_some(blocks.names[spanned])}){_and_others(split)}, but each cluster must lie "
            "within one. If cluster labels start again in each stratum, pass "
            "clusters=list(zip(strata, clusters))."
        )
    return Labels(stratum, blocks.names, np.bincount(stratum)), groups


def read_design(treated: BoolArray, strata: Any = None, clusters: Any = None) -> Design:
    """Check that ``treated`` could have come from the declared lottery, and describe both.

    Examples
    --------
    >>> treated = np.array([True, False, False, True, True])
    >>> read_design(treated, strata=["a", "a", "b", "b", "b"]).n_assigned.tolist()
    [1, 2]
    """
    n_units, n_treated = len(treated), np.count_nonzero(treated)
    if n_treated in (0, n_units):
        raise ValueError(
            f"X has one arm only: all {n_units:,} units are {'' if n_treated else 'un'}treated. "
            "A bound needs treated and untreated units, so pass the whole experiment (in a "
            "scikit-learn search, with cv=WholeExperiment())."
        )
    blocks, groups = read_partitions(strata, clusters, n_units)

    assigned, cluster = treated, None
    if groups is not None:
        cluster = groups.codes
        assigned, mixed = _value_of_each(groups, treated)
        if mixed.size:
            raise ValueError(
                f"Treatment varies within cluster {show(groups.names[mixed[0]])}"
                f"{_and_others(mixed)}, but a cluster is treated as a whole. If units were "
                "randomized within these groups, pass the labels as strata= instead."
            )
        n_treated = np.count_nonzero(assigned)
    if blocks is None:
        return Design(assigned, cluster, None, np.array([len(assigned)]), np.array([n_treated]))

    n_assigned = np.bincount(blocks.codes.compress(assigned), minlength=len(blocks.sizes))
    design = Design(assigned, cluster, blocks.codes, blocks.sizes, n_assigned, blocks.names)
    if not design.informative.any():
        raise ValueError(
            f"No stratum has both arms: each of {show_some(blocks.names)} is all treated or all "
            "untreated, so there is nothing to compare. If whole groups were randomized, pass "
            "the labels as clusters= instead of strata=."
        )
    return design


def _value_of_each(groups: Labels, per_unit: Array) -> tuple[Array, IntArray]:
    """One member's value for each group, and the groups whose members disagree."""
    per_group = np.empty(len(groups.sizes), dtype=per_unit.dtype)
    per_group[groups.codes] = per_unit
    return per_group, np.unique(groups.codes[per_group[groups.codes] != per_unit])


def _and_others(offenders: IntArray) -> str:
    return f", like {len(offenders) - 1:,} more" if len(offenders) > 1 else ""


def _read_labels(name: str, labels: Any, n_units: int | None) -> Array:
    if isinstance(labels, list | tuple):
        types = set(map(type, labels))
        if types not in ({int}, {list}) or (types == {int} and max(labels) >= 2**63):
            # NumPy would turn 7 into "7" beside text, round huge ids, and unpack tuples.
            labels = np.fromiter(labels, dtype=object, count=len(labels))
        elif types == {list}:
            labels = np.array(labels, dtype=object)
    return read_column(name, labels, n_units)


def _factorize_by_sorting(values: Array) -> Labels:
    names, codes, sizes = np.unique(values, return_inverse=True, return_counts=True)
    return Labels(codes, names, sizes)


def _factorize_integers(values: IntArray) -> Labels:
    low, high, n_units = int(values.min()), int(values.max()), len(values)
    position_bits = n_units.bit_length()
    if high >= 2**63 or high - low >= 2 ** (63 - position_bits):
        return _factorize_by_sorting(values)
    offsets = values.astype(np.int64, copy=False)
    if low:
        offsets = offsets - low

    if high - low < _TABLE_SLOTS_PER_UNIT * n_units:
        sizes = np.bincount(offsets)
        if sizes.min():
            return Labels(offsets, np.arange(low, high + 1), sizes)
        used = np.flatnonzero(sizes > 0)
        code_of = np.empty(len(sizes), dtype=np.int64)
        code_of[used] = np.arange(len(used))
        return Labels(code_of[offsets], used + low, sizes[used])

    # Sorting with each position packed into the low bits is several times faster than argsort.
    packed = offsets << position_bits
    packed |= np.arange(n_units)
    packed.sort()
    ordered = packed >> position_bits
    starts = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1]]))
    sizes = np.diff(starts, append=n_units)
    packed &= 2**position_bits - 1
    codes = np.empty(n_units, dtype=np.int64)
    codes[packed] = np.repeat(np.arange(len(starts)), sizes)
    return Labels(codes, ordered[starts] + low, sizes)


def _factorize_objects(name: str, labels: Any, values: Array) -> Labels:
    members = values.tolist()
    try:
        names = list(dict.fromkeys(members))
    except TypeError as error:
        raise ValueError(
            f"{name} has labels that cannot be compared ({error}). Use numbers, text or tuples."
        ) from None
    _check_names(name, labels, values, names)
    with suppress(TypeError):
        names = sorted(names)
    code_of = dict(zip(names, range(len(names)), strict=True))
    codes = np.fromiter(map(code_of.__getitem__, members), dtype=np.int64, count=len(members))
    return Labels(codes, np.fromiter(names, dtype=object, count=len(names)), np.bincount(codes))


def _check_names(name: str, labels: Any, values: Array, names: list[Any]) -> None:
    """Refuse missing labels, and those that differ only invisibly, or as "7" does from 7."""
    if set(map(type, names)) == {str} and all(names) and _PLAIN_TEXT.fullmatch("".join(names)):
        return
    if any(map(is_missing, names)):
        refuse_missing(name, labels, find_missing(values))
    has_numbers = any(map(_has_number, names))
    seen: dict[Any, Any] = {}
    for label in names:
        twin = seen.setdefault(_tidy(label, has_numbers), label)
        if twin is not label:
            raise ValueError(
                f"{name} has both {show(twin)} and {show(label)}, which look like one label but "
                "would count as two. Give the labels one type and strip stray spaces, as in "
                f"{name}.astype(str).str.split().str.join(' '), or rename one if they "
                "really differ."
            )


def _has_number(label: Any) -> bool:
    return any(map(_has_number, label)) if isinstance(label, tuple) else isinstance(label, Number)


def _tidy(label: Any, parse_numbers: bool) -> Any:
    if isinstance(label, tuple):
        return tuple(_tidy(part, parse_numbers) for part in label)
    if not isinstance(label, str | bytes):
        return label
    for parse in (int, float) if parse_numbers else ():
        with suppress(ValueError):
            return parse(label)
    if isinstance(label, bytes):
        return label.strip()
    return " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", label)).split())
