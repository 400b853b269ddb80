"""Notice rows that were not assigned one by one, such as several rows for each unit."""

from __future__ import annotations

from collections.abc import Iterator
from math import isqrt
from typing import Any

import numpy as np

from .._typing import BoolArray, IntArray
from ..design import Assignment
from ..exceptions import BoundWarning, ValidityWarning
from ..inputs.experiment import Experiment
from ..tables.wording import show
from .edges import shares_arms, some_of

_FEWEST_LABELS = 5
"""Fewer are likely to name the arms, or the files that they came in."""
_MOST_ROWS = 2**15
_HEAD = 2048
_FEWEST_RUNS = 24
_MOST_WAVES = 60
_WINDOW = 128
_ADVICE = (
    "If a unit has several rows, or groups were assigned as a whole, the bound may be too large: "
    "pass their ids as clusters="
)


def panel_warnings(experiment: Experiment) -> list[BoundWarning]:
    """Warn if the index, or the order of the rows, shows undeclared clusters."""
    treated, design = experiment.treated, experiment.design
    if design.constraint is not None:
        return []  # The design has vouched for X, and may well link rows.
    for where, labels in _levels(experiment.index):
        if (example := _shared_label(labels, treated, design)) is not None:
            message = (
                f"Rows with the same label in the index, such as {show(labels[example])}, share "
                f"their treatment too often for chance, as in a panel. {_ADVICE}table.{where}. If "
                "every row was randomized on its own, renumber the rows with reset_index()."
            )
            return [ValidityWarning(message)]
    if design.cluster is None and (pattern := _pattern(treated, design)):
        return [ValidityWarning(f"X {pattern}, as in a panel. {_ADVICE}.")]
    return []


def _levels(index: Any) -> Iterator[tuple[str, Any]]:
    for level in range(index.nlevels) if index is not None and index.nlevels > 1 else ():
        yield f"index.get_level_values({level})", index.get_level_values(level)
    if index is not None:
        yield "index", index


def _shared_label(labels: Any, treated: BoolArray, design: Assignment) -> int | None:
    """A row whose label repeats, if rows with one label share an arm too often for chance."""
    if hasattr(labels, "step"):  # a RangeIndex
        return None
    # So many random rows hold hundreds of pairs, even if each unit has just two.
    size = max(_MOST_ROWS, 32 * isqrt(len(labels)))
    rows = some_of(len(labels), size, np.random.default_rng(len(labels)))
    codes, distinct = labels[rows].factorize()
    rows, codes = rows[codes >= 0], codes[codes >= 0]
    if not _FEWEST_LABELS <= len(distinct) < len(rows) or not shares_arms(design, rows, codes):
        return None
    sizes = np.bincount(codes)
    mixed = np.bincount(codes, treated[rows]) % sizes != 0
    if _are_sorted_files(labels, treated, design, bool(mixed.any())):
        return None
    repeated = sizes[codes] > 1
    return int(rows[np.argmax(repeated.astype(int) + (repeated & ~mixed[codes]))])


def _are_sorted_files(labels: Any, treated: BoolArray, design: Assignment, mixed: bool) -> bool:
    """Whether these are files, each with its own row numbers, that agree by being sorted by arm."""
    if labels.nlevels > 1 or labels.dtype.kind not in "iu" or labels.hasnans:
        return False
    numbers = labels.to_numpy(dtype=np.int64)
    same_file = numbers[1:] > numbers[:-1]
    n_files = len(numbers) - np.count_nonzero(same_file)
    if 3 * n_files > len(numbers):
        return False
    if mixed:
        return True
    # Many files that agree in every row are more likely the waves of a panel.
    n_changes = np.count_nonzero(same_file & (treated[1:] != treated[:-1]))
    return bool(n_changes <= n_files <= max(design.n_strata, 2) and numbers.min() in (0, 1))


def _pattern(treated: BoolArray, design: Assignment) -> str | None:
    """How the rows repeat an irregular assignment, if they do: unit by unit, or wave by wave."""
    head = treated[:_HEAD]
    starts = np.flatnonzero(head[1:] != head[:-1]) + 1
    # A table that is sorted by stratum and arm has two runs a stratum.
    n_strata = 1 if design.stratum is None else len(np.unique(design.stratum[:_HEAD]))
    if len(starts) < _FEWEST_RUNS + 2 * n_strata or not _is_irregular(starts):
        return None
    n_rows = int(np.gcd.reduce(starts))
    # Runs of even length also come from sorting blocks by arm, so it takes more of them.
    if n_rows > 2 or (n_rows == 2 and len(starts) >= 2 * _FEWEST_RUNS):
        return f"changes only after every {n_rows:,} rows"
    for n_waves in range(_MOST_WAVES, 1, -1):
        length, rest = divmod(len(treated), n_waves)
        if rest or not np.array_equal(head[:length], treated[length : 2 * length][:_HEAD]):
            continue
        first = starts[starts < length]
        if np.all(treated.reshape(n_waves, length) == treated[:length]):
            if len(first) < _FEWEST_RUNS or not _is_irregular(first):
                return None
            return f"repeats its first {length:,} rows {n_waves} times over"
    if _changes_rarely(head, len(starts), design) and _are_unsorted(np.diff(starts)):
        return "keeps its value from row to row far more often than chance would"
    return None


def _changes_rarely(head: BoolArray, n_changes: int, design: Assignment) -> bool:
    """Whether the arm changes much less often than both the design and the local shares imply."""
    chance = design.chance[: len(head)]
    # Sorting by the outcome makes the share drift, which the windows follow.
    window = np.arange(len(head)) * max(len(head) // _WINDOW, 4) // len(head)
    local = (np.bincount(window, head) / np.bincount(window))[window]
    expected = 2 * min(chance @ (1 - chance), local @ (1 - local))
    return bool(n_changes < min(0.7 * expected, expected - 5 * np.sqrt(expected)))


def _are_unsorted(runs: IntArray) -> bool:
    """Whether runs of these lengths look like assigned clusters, not blocks sorted by arm.

    Blocks of like size give runs of like length. Blocks of unlike size give each a pair of runs
    whose lengths go together.
    """
    longer = max(runs[::2], runs[1::2], key=np.mean)
    if longer.std() < 0.6 * longer.mean():
        return False
    logs = np.log(runs)
    for arm in (logs[::2], logs[1::2]):
        arm -= arm.mean()
        arm /= arm.std() or 1
    together = logs[1:] * logs[:-1]
    return bool(
        max(together[::2].mean(), together[1::2].mean()) < min(3 / np.sqrt(len(longer)), 0.5)
    )


def _is_irregular(starts: IntArray) -> bool:
    return len(np.unique(np.diff(starts))) > 3
