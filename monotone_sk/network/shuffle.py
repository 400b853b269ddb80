"""Bring all the edges of each unit into one partition, with one shuffle by Dask."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.delayed import Delayed, delayed

from .._typing import Array, IntArray
from ..exceptions import TooLargeError
from ..tables.cells import to_array
from ..tables.ids import is_range, read_ids
from ..tables.spelling import near_miss
from ..tables.wording import examples, show
from ..tasks import Runner
from .edge_table import EdgeTable
from .forms.edges import without_empty_rows
from .neighbourhoods import Neighbourhoods, offsets, ranges, run_starts
from .paths import new_numbers

_MOST_UNITS = 2**30
"""An edge is packed into 64 bits, as the row of one end and the number of the other."""


class Rows(NamedTuple):
    """For each of some units, those that can reach it, itself included, in ascending order."""

    units: IntArray
    indptr: IntArray
    indices: IntArray

    def take(self, rows: IntArray) -> Rows:
        """Some of the rows."""
        starts = self.indptr[rows]
        sizes = self.indptr[rows + 1] - starts
        return Rows(self.units[rows], offsets(sizes), self.indices[ranges(starts, sizes)])


@dataclass(frozen=True)
class Shuffled:
    """Unit i is row i // m of partition i % m, which spreads out hubs that are listed together."""

    partitions: list[Delayed]
    """Each gives `Rows`."""
    n_units: int
    runner: Runner
    busiest: int | None
    """The first unit with the most edges, unless nobody has any."""

    def rows_of(self, units: IntArray) -> Rows:
        """Fetch the rows of a few units, which are in ascending order."""
        row, partition = np.divmod(units, len(self.partitions))
        tasks = [
            delayed(Rows.take)(self.partitions[number], row[partition == number])
            for number in (np.unique(partition) if len(units) else [0])
        ]
        found, indptrs, indices = zip(*self.runner.compute(tasks), strict=True)
        sizes = np.concatenate(list(map(np.diff, indptrs)))
        rows = Rows(np.concatenate(found), offsets(sizes), np.concatenate(indices))
        return rows.take(np.argsort(rows.units))

    def neighbourhoods(self, units: IntArray) -> Neighbourhoods:
        """`rows_of`, as a search within one hop would give them."""
        _, indptr, indices = self.rows_of(units)
        return Neighbourhoods.of_one_hop(units, np.diff(indptr), indices, self.n_units)


def shuffle(table: EdgeTable, runner: Runner) -> Shuffled:
    """Read the table once, and refuse any id that is missing or unknown."""
    n_units = table.n_units
    if n_units > _MOST_UNITS:
        raise TooLargeError(f"X has {n_units:,} rows, and a Dask table may join {_MOST_UNITS:,}.")
    n_partitions = min(table.frame.npartitions, n_units)
    assert table.ids is not None
    ids = pd.RangeIndex(len(table.ids)) if is_range(table.ids) else table.ids
    numbering = runner.share(_Numbering(ids, table.chosen))
    sent = [
        delayed(_pack)(part, sender, numbering, table.directed, n_units, n_partitions)
        for sender, part in enumerate(table.frame.to_delayed())
    ]
    with runner.planning():
        parcels = dd.from_delayed(sent, meta=_parcels(0, []), verify_meta=False)
        received = parcels.set_index("to", divisions=list(range(n_partitions + 1))).to_delayed()
    tasks = [
        delayed(_unpack)(part, len(sent), number, n_units, n_partitions)
        for number, part in enumerate(received)
    ]
    partitions = runner.store(tasks, "Shuffling the edges")
    size, unit = max(runner.compute(list(map(delayed(_busiest), partitions))))
    return Shuffled(partitions, n_units, runner, -unit if size > 1 else None)


def _busiest(rows: Rows) -> tuple[int, int]:
    sizes = np.diff(rows.indptr)
    return int(sizes.max()), -int(rows.units[sizes.argmax()])


class _Numbering:
    """From ids to units. Each worker builds the hash table once."""

    def __init__(self, ids: Any, chosen: IntArray | None) -> None:
        self._arguments = ids, chosen
        self._index = pd.Index(ids, dtype=ids.dtype, copy=False, tupleize_cols=False)
        self._index.get_indexer(self._index[:1])  # Threads must not race to build the table.
        self._unit = None if chosen is None else new_numbers(chosen, len(ids))

    def __reduce__(self) -> tuple[Any, ...]:
        return _Numbering, self._arguments

    def units_of(self, column: Array) -> IntArray:
        """The unit that each id names, or -1 for one that is known and left out."""
        found = column if self._are_positions(column) else self._positions(column)
        return (found if self._unit is None else self._unit[found]).astype(np.int64, copy=False)

    def _are_positions(self, column: Array) -> bool:
        if not (isinstance(self._index, pd.RangeIndex) and column.dtype.kind in "iu"):
            return False
        return bool(column.min(initial=0) >= 0 and column.max(initial=0) < len(self._index))

    def _positions(self, column: Array) -> IntArray:
        ids, warnings = read_ids("graph", column, complete=True)
        if warnings:  # Two ids may have been rounded to one.
            raise ValueError(str(warnings[0]))
        found = self._index.get_indexer(pd.Index(ids, dtype=ids.dtype, copy=False))
        if len(unknown := ids[found < 0]):
            known = self._index.to_numpy()
            advice = near_miss(unknown, known) or (
                f"The units are {examples(known)}. Pass the id of each row as ids=, and leave "
                "out other units, as in graph[graph.source.isin(ids) & graph.target.isin(ids)]."
            )
            raise ValueError(f"graph names unknown units, such as {show(unknown[0])}. {advice}")
        return found

    def ends_of(self, frame: pd.DataFrame) -> tuple[IntArray, IntArray]:
        """The source and the target of each edge. A row that is wholly empty is no edge."""
        ends = without_empty_rows([to_array(frame.iloc[:, end]) for end in (0, 1)], "graph")
        sources, targets = map(self.units_of, ends)
        if self._unit is None:
            return sources, targets
        kept = (sources >= 0) & (targets >= 0)
        return sources[kept], targets[kept]


def _parcels(sender: int, edges: list[bytes]) -> pd.DataFrame:
    columns = {"to": np.arange(len(edges)), "from": sender, "edges": pd.Series(edges, dtype=object)}
    return pd.DataFrame(columns)


def _keys(units: IntArray, others: IntArray, n_units: int, n_partitions: int) -> IntArray:
    """One number for each edge, which sorts by partition, by row, and then by the other end."""
    row = units // n_partitions
    keys = (units - row * n_partitions) * -(-n_units // n_partitions)
    keys += row
    keys <<= 32
    keys |= others
    return keys


def _distinct(parts: list[IntArray]) -> IntArray:
    keys = np.concatenate(parts)
    keys.sort()
    return keys[run_starts(keys)]


def _pack(
    frame: pd.DataFrame,
    sender: int,
    numbering: _Numbering,
    directed: bool,
    n_units: int,
    n_partitions: int,
) -> pd.DataFrame:
    """A row for each partition, with its edges. Dask moves few long rows much faster."""
    sources, targets = numbering.ends_of(frame)
    ways = [(targets, sources)] if directed else [(targets, sources), (sources, targets)]
    keys = _distinct([_keys(*way, n_units, n_partitions) for way in ways])
    firsts = np.arange(n_partitions)
    cuts = np.searchsorted(keys, _keys(firsts, 0 * firsts, n_units, n_partitions))
    return _parcels(sender, [part.tobytes() for part in np.split(keys, cuts[1:])])


def _unpack(
    parcels: pd.DataFrame, n_senders: int, number: int, n_units: int, n_partitions: int
) -> Rows:
    # Every sender sends a parcel, even an empty one, so that a loss always shows.
    if n_lost := n_senders - parcels["from"].nunique():
        raise RuntimeError(
            f"Dask's shuffle lost the edges that {n_lost:,} of the {n_senders:,} partitions of "
            "graph sent, so there is no bound. Run on a distributed.Client, or on one machine "
            "with Dask's default scheduler."
        )
    units = np.arange(number, n_units, n_partitions)
    own = _keys(units, units, n_units, n_partitions)
    keys = _distinct([own, *(np.frombuffer(edges, dtype=np.int64) for edges in parcels["edges"])])
    indptr = np.append(np.searchsorted(keys, own - units), len(keys))
    return Rows(units.astype(np.int32), indptr, keys.astype(np.int32))  # The low 32 bits.
