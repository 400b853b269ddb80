"""A `Roster` as JSON. This is a stored format: whatever was once written must keep opening.

``n_treated`` has each stratum's number. Format 2 differs from format 1 only in that these may be
means, which leftovers round at random. It is written only then, since older releases refuse it.
"""

from __future__ import annotations

import json
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from importlib import import_module
from typing import Any
from uuid import UUID

import numpy as np

from .._typing import Array, BoolArray
from ..exceptions import TooLargeError
from ..parameters import check_number
from ..tables.cells import objects
from ..tables.ids import unique_ids
from ..tables.numbering import Labels
from ..tables.wording import show, show_some
from .allocations import restricted_to
from .balancing import LEAST_ACCEPTANCE, read_balance, restored
from .building import build_mechanism, read_n_units, treating, with_own_chances
from .constraints import Allocations, Balance
from .roster import Roster

_KEYS = (
    "format",
    "n_units",
    "n_treated",
    "units",
    "index_names",
    "strata",
    "clusters",
    "probabilities",
    "balance",
    "allocations",
    "assignment",
)
_MICROSECOND = timedelta(microseconds=1)
_TYPES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "datetime": (datetime.isoformat, datetime.fromisoformat),
    "Timestamp": (lambda t: t.isoformat(), lambda text: import_module("pandas").Timestamp(text)),
    "Period": (lambda p: [str(p), p.freqstr], lambda p: import_module("pandas").Period(*p)),
    "date": (date.isoformat, date.fromisoformat),
    "time": (time.isoformat, time.fromisoformat),
    "timedelta": (lambda span: span // _MICROSECOND, lambda count: count * _MICROSECOND),
    "bytes": (bytes.hex, bytes.fromhex),
    "float": (repr, float),
    "Decimal": (str, Decimal),
    # From text, Fraction would work out a power of ten of any size.
    "Fraction": (Fraction.as_integer_ratio, lambda pair: Fraction(*map(operator.index, pair))),
    "UUID": (str, UUID),
}
"""How to write and read the labels for which JSON has no type, by the name of their class."""


def write_record(roster: Roster, index_names: list[Any] | None) -> str:
    """One key a line. ``index_names`` are those of the units' pandas index, if they are one."""
    mechanism, rule = roster.mechanism, roster.mechanism.constraint
    fields: dict[str, Any] = dict.fromkeys(_KEYS)
    fields |= {"format": 1 if mechanism.leftover is None else 2, "n_units": mechanism.n_units}
    if roster.units is not None:
        fields["units"] = _written(roster.units, exactly=True)
    if index_names is not None:
        fields["index_names"] = _written(objects(index_names), distinct=False)
    for key, labels in (("strata", roster.strata), ("clusters", roster.clusters)):
        if labels is not None:
            fields[key] = {"labels": _written(labels.names), "codes": labels.codes.tolist()}
    if isinstance(rule, Allocations):
        fields["allocations"] = list(map(_digits, rule.rows))
    elif mechanism.probabilities is not None:
        fields["probabilities"] = mechanism.to_units(mechanism.probabilities).tolist()
    else:
        fields["n_treated"] = mechanism.mean_assigned.tolist()
    if isinstance(rule, Balance):
        fields["balance"] = {
            "threshold": rule.threshold,
            "acceptance": rule.acceptance,
            "columns": rule.columns.T.tolist(),
            "probabilities": mechanism.to_units(rule.chance).tolist(),
        }
    if roster.recorded is not None:
        fields["assignment"] = _digits(roster.recorded)
    lines = (f'  "{key}": {json.dumps(value, allow_nan=False)}' for key, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _written(labels: Array, *, exactly: bool = False, distinct: bool = True) -> list[Any]:
    def write(label: Any) -> Any:
        if isinstance(label, np.datetime64 | np.timedelta64):
            label = label.astype(f"{label.dtype.kind}8[us]")
        label = label.item() if isinstance(label, np.generic) else label
        if isinstance(label, tuple):
            return list(map(write, label))
        if isinstance(label, int | str | None) or (type(label) is float and math.isfinite(label)):
            return label
        for kind in type(label).__mro__:
            if kind.__name__ in _TYPES:
                return {kind.__name__: _TYPES[kind.__name__][0](label)}
        if exactly:
            raise ValueError(
                f"JSON cannot hold the unit {show(label)}, of type {type(label).__name__}, so that "
                "rows would match it later. Label the units with numbers, text, dates or tuples."
            )
        return str(label)  # Strata and clusters are named only in messages.

    if labels.dtype.kind in "iu":
        return list(labels.tolist())
    written = list(map(write, labels))
    if distinct and len(set(map(repr, written))) < len(written):
        raise ValueError(
            f"JSON cannot tell apart labels such as {show_some(labels, 3)}, since it keeps times "
            "to the microsecond and unusual types as they print. Use numbers or text as the labels."
        )
    return written


def _digits(flags: BoolArray) -> str:
    return (flags.astype(np.uint8) + ord("0")).tobytes().decode()


def read_record(text: Any, max_memory_gb: float) -> tuple[Roster, list[Any] | None]:
    """What `write_record` was given, after all the checks that a new design must pass."""
    try:
        if not isinstance(text, str | bytes):
            raise ValueError(f"It is a {type(text).__name__}; for a file, pass path.read_text().")
        fields = json.loads(text, object_pairs_hook=_without_repeats)
        version = fields.get("format") if isinstance(fields, dict) else None
        if type(version) is not int or version not in (1, 2):
            newer = ". Upgrade monotone_sk" * (type(version) is int and version > 2)
            raise ValueError(f"Its format is {version!r}, and this release reads 1 and 2{newer}.")
        _check_keys("It", fields, _KEYS)
        roster = _read_fields(fields, max_memory_gb)
        if fields["index_names"] is None or roster.units is None:
            return roster, None
        names = _read_labels("index_names", fields["index_names"]).tolist()
        if len(names) > 1 and any(
            type(u) is not tuple or len(u) != len(names) for u in roster.units
        ):
            raise ValueError(f"Each of units must have {len(names)} parts, as index_names has.")
        return replace(roster, unnamed_index=names == [None]), names
    except TooLargeError:
        raise
    except (ValueError, TypeError, ArithmeticError, RecursionError) as error:
        reason = f"It is not JSON: {error}." if isinstance(error, json.JSONDecodeError) else error
        raise ValueError(f"text is not a design as Design.to_json writes it. {reason}") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(fields := dict(pairs)) < len(pairs):
        raise ValueError(f"One of the keys {show_some(list(fields), 11)} is repeated.")
    return fields


def _check_keys(name: str, fields: Any, keys: tuple[str, ...]) -> None:
    found = list(fields) if isinstance(fields, dict) else []
    if absent := [key for key in keys if key not in found]:
        raise ValueError(f"{name} lacks {show_some(absent)}.")
    if unknown := [key for key in found if key not in keys]:
        raise ValueError(f"{name} has the unknown key(s) {show_some(unknown)}.")


def _read_fields(fields: dict[str, Any], max_memory_gb: float) -> Roster:
    n_units, units = read_n_units("n_units", fields["n_units"], max_memory_gb), fields["units"]
    if units is not None:
        units = unique_ids("units", _read_labels("units", units, n_units))[0]
    strata, clusters = (
        _read_partition(key, fields[key], n_units) for key in ("strata", "clusters")
    )
    counts, chances, rows = (fields[key] for key in ("n_treated", "probabilities", "allocations"))
    if [counts, chances, rows].count(None) != 2 or None not in (rows, fields["balance"]):
        raise ValueError(
            "It needs one of n_treated, probabilities and, with no balance, allocations."
        )

    if chances is not None:
        _list("probabilities", chances, int | float, n_units)
    mechanism = build_mechanism(n_units, strata, clusters, chances)
    if rows is not None:
        rows = _read_digits("allocations", _list("allocations", rows, str), mechanism.n_clusters)
        mechanism = restricted_to(rows, mechanism)
    elif counts is not None:
        kind = int if fields["format"] == 1 else int | float
        means = np.array(_list("n_treated", counts, kind, mechanism.n_strata), dtype=float)
        if not np.all((means >= 0) & (means <= mechanism.sizes)):
            raise ValueError("Each of n_treated must be from 0 to the size of its stratum.")
        mechanism = treating(mechanism, means)
    else:
        mechanism = with_own_chances(mechanism)

    if (balance := fields["balance"]) is not None:
        _check_keys("balance", balance, ("threshold", "acceptance", "columns", "probabilities"))
        threshold, acceptance = balance["threshold"], balance["acceptance"]
        check_number("threshold", threshold, low=0, closed="left")
        check_number("acceptance", acceptance, low=LEAST_ACCEPTANCE, high=1)
        columns = _list("columns", balance["columns"], list)
        table = np.array([_list("columns", c, int | float, n_units) for c in columns], float)
        shares = _list("probabilities", balance["probabilities"], int | float, n_units)
        chance = build_mechanism(n_units, None, clusters, shares).chance
        rule = restored(mechanism, read_balance(table.T, n_units), threshold, acceptance, chance)
        mechanism = replace(mechanism, constraint=rule)

    roster = Roster(mechanism, units, strata, clusters)
    if fields["assignment"] is None:
        return roster
    [recorded] = _read_digits("assignment", [fields["assignment"]], n_units)
    roster.declare(recorded)
    return replace(roster, recorded=recorded)


def _list(name: str, value: Any, kind: Any, length: int | None = None) -> list[Any]:
    kinds = set(map(type, value)) if isinstance(value, list) else set()
    if not kinds or not all(issubclass(each, kind) for each in kinds):
        raise ValueError(f"{name} must be a list of {getattr(kind, '__name__', 'number')}s.")
    if length not in (None, len(value)):
        raise ValueError(f"{name} has {len(value):,} entries, but must have {length:,}.")
    return list(value)


def _read_labels(name: str, written: Any, length: int | None = None) -> Array:
    def read(label: Any) -> Any:
        if isinstance(label, list):
            return tuple(map(read, label))
        if not isinstance(label, dict):
            return label
        try:
            [(kind, value)] = label.items()
            return _TYPES[kind][1](value)
        except (KeyError, ValueError, TypeError, ArithmeticError, AttributeError):
            raise ValueError(f"{name} has the label {label}, which cannot be read.") from None

    return objects(map(read, _list(name, written, object, length)))


def _read_partition(name: str, written: Any, n_units: int) -> Labels | None:
    if written is None:
        return None
    _check_keys(name, written, ("labels", "codes"))
    names = _read_labels(name, written["labels"])
    codes = np.array(_list(f"The codes of {name}", written["codes"], int, n_units), dtype=np.int64)
    distinct = len(set(names.tolist())) == len(names)
    if not distinct or not np.array_equal(np.unique(codes), np.arange(len(names))):
        raise ValueError(f"The codes of {name} must number its distinct labels from 0, using all.")
    if all(type(label) is float for label in names):
        names = names.astype(float)
    return Labels(codes, names, np.bincount(codes))


def _read_digits(name: str, rows: list[Any], length: int) -> BoolArray:
    if not all(isinstance(row, str) and len(row) == length and not row.strip("01") for row in rows):
        raise ValueError(f"{name} must be written as {length:,} digits, each 0 or 1.")
    return np.frombuffer("".join(rows).encode(), dtype=np.uint8).reshape(-1, length) == ord("1")
