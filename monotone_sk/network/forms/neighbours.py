"""Read a dict that gives the neighbours of each unit."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from ..._typing import Array
from ...tables.cells import objects
from ...tables.frames import plain_name
from ...tables.ids import read_ids
from ...tables.wording import show
from .reading import Reading
from .ties import flatten, number_ends

_COLUMNS = (
    {"source"},
    {"from", "to"},
    {"src"},
    {"ego", "alter"},
    {"lat"},
    {"latitude"},
    {"x", "y"},
)


def read_neighbours(
    neighbours: Any, nodes: Any = None, directed: bool = False, name: str = "graph"
) -> Reading:
    """Read it as networkx would: the units are its keys, and whoever they name."""
    if not isinstance(neighbours, Mapping):
        raise ValueError(
            f"{name} is a {type(neighbours).__name__}, but must be a dict from each unit to its "
            "neighbours. For a table or a column of lists, use Network.from_nominations."
        )
    rows, named = flatten(_lists(neighbours, name))
    keys, warnings = read_ids(f"the keys of {name}", objects(neighbours))
    named, more = read_ids(f"the neighbours in {name}", named)
    ends = np.concatenate([keys, named])
    _refuse_other_dicts(neighbours, named, name)
    codes, units = number_ends(ends, nodes, "graph", warnings or more, name)
    return units.joined(codes[rows], codes[len(keys) :], None, directed)


def _lists(neighbours: Mapping[Any, Any], name: str) -> list[Any]:
    lists = list(neighbours.values())
    kinds = set(map(type, lists))
    for kind in kinds - {type(None)}:
        if issubclass(kind, str | bytes) or not issubclass(kind, Collection):
            key = next(key for key, value in neighbours.items() if type(value) is kind)
            raise ValueError(
                f"{name} is a dict that gives {show(neighbours[key])} for {show(key)}, but must "
                "give a list of neighbours for each unit. If it gives each unit's group, pass "
                f"Network.from_groups(pd.Series({name})); if its one partner, "
                f"Network.from_edges({name}.items())."
            )
    if any(issubclass(kind, Mapping) for kind in kinds):
        weights = chain.from_iterable(each.values() for each in lists if isinstance(each, Mapping))
        if not all(weight for weight in weights if isinstance(weight, Real | np.bool_)):
            raise ValueError(
                f"{name} gives some neighbours the value 0, which could mean no tie or a tie of "
                f"length 0. If it means no tie, pass pd.DataFrame({name}).fillna(0), an adjacency "
                "matrix; otherwise give each unit a list of its neighbours."
            )
    return [() if each is None else each for each in lists] if type(None) in kinds else lists


def _refuse_other_dicts(neighbours: Mapping[Any, Any], named: Array, name: str) -> None:
    """Refuse a dict of columns or of locations, whose entries are not its keys."""
    strays = [label for label in named[:100].tolist() if label not in neighbours]
    if len(strays) == len(named[:100]) > 2 and _are_column_names(neighbours):
        raise ValueError(
            f"{name} looks like a dict of columns, but a dict must give the neighbours of each "
            f"unit. Pass pd.DataFrame({name})."
        )
    if fractions := [label for label in strays if isinstance(label, float) and label % 1]:
        raise ValueError(
            f"{name} lists {show(fractions[0])} as a neighbour, but has no such key. If it gives "
            f"locations, pass Network.from_coordinates(pd.DataFrame({name}).T)."
        )


def _are_column_names(keys: Collection[Any]) -> bool:
    return len(keys) < 50 and any(names <= set(map(plain_name, keys)) for names in _COLUMNS)
