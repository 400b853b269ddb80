"""Read libpysal's spatial weights, a ``Graph`` or a ``W``.

Their weights are strengths, so only whether one is 0 counts. Their ids are the index of the
table that they were built from.
"""

from __future__ import annotations

import sys
from typing import Any

from ...tables.ids import read_ids, unique_ids
from ...tables.numbering import locate
from .reading import Reading
from .ties import Units


def is_libpysal(graph: Any) -> bool:
    """Whether this is either of libpysal's classes."""
    return _is_a(graph, "libpysal.graph", "Graph") or _is_a(graph, "libpysal.weights", "W")


def _is_a(graph: Any, module: str, name: str) -> bool:
    return isinstance(graph, getattr(sys.modules.get(module), name, ()))


def read_libpysal(graph: Any) -> Reading:
    """Read its ids, and the pairs that have a weight."""
    is_w = _is_a(graph, "libpysal.weights", "W")
    labels, warnings = unique_ids("the graph", graph.id_order if is_w else graph.unique_ids)
    if is_w:
        sources, targets = graph.sparse.nonzero()
    else:
        weights = graph.adjacency
        pairs = weights.index[weights.to_numpy() != 0]
        sources, targets = (
            locate(read_ids("the graph", ids)[0], labels)[codes]
            for ids, codes in zip(pairs.levels, pairs.codes, strict=True)
        )
    return Units(labels, "rows", warnings).joined(sources, targets, None, False)
