"""Read a square matrix of distances."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...exceptions import BoundWarning
from ...tables.labels import Warnings
from ..lookups import Distances
from ..neighbourhoods import Neighbourhoods
from ..paths import shortest_links
from .matrices import Matrix
from .reading import Reading

_SAMPLED_UNITS = 32


def read_distances(matrix: Matrix) -> Reading:
    """Read them as given. A sparse matrix leaves out the pairs that have none."""
    entries, name = matrix.entries, matrix.name
    diagonal = entries.diagonal()
    if diagonal.any():
        unit = np.flatnonzero(diagonal)[0]
        raise ValueError(
            f"{name} has {diagonal[unit]:g} on its diagonal at row {unit}, but a unit is at "
            "distance 0 from itself. Set the diagonal to 0, or convert similarities to distances."
        )
    if sparse.issparse(entries):
        space = Distances(_stored_pairs(entries))
        cure = f"{name}.eliminate_zeros()"
    elif np.triu(entries).any() != np.tril(entries).any():
        raise ValueError(
            f"{name} is zero throughout one triangle, which would put those pairs at distance "
            f"0. Fill it in with {name} + {name}.T."
        )
    else:
        space = Distances.from_dense(entries.astype(float, copy=False))
        cure = f"scipy.sparse.csr_array({name})"
    return matrix.reading(space).noting(_zero_warnings(space.table, name, cure))


def _stored_pairs(entries: Any) -> Neighbourhoods:
    given, n_units = entries.tocoo(), entries.shape[0]
    kept = (given.row != given.col) & np.isfinite(given.data)
    units = np.arange(n_units)
    sources, targets = (np.concatenate([ends[kept], units]) for ends in (given.row, given.col))
    lengths = np.concatenate([given.data[kept], np.zeros(n_units)], dtype=float)
    if entries.format == "coo":
        return shortest_links(sources, targets, lengths, n_units)
    return Neighbourhoods.from_pairs(targets, sources, lengths, n_units, n_units)


def _zero_warnings(table: Neighbourhoods, name: str, cure: str) -> Warnings:
    """A warning if many pairs are 0 apart, and not because they share a place."""
    n_units = table.n_units
    n_zeros = len(table.distances) - np.count_nonzero(table.distances) - n_units
    share = n_zeros / max(n_units * (n_units - 1), 1)
    if share < 0.05 or (share < 0.9 and _zeros_are_shared_places(table)):
        return ()
    return (
        BoundWarning(
            f"{name} puts {share:.0%} of all pairs at distance 0, so they are neighbours at every "
            f"d_max. If 0 stands for out of reach, write inf there, or use {cure}, after which "
            "those pairs are not stored."
        ),
    )


def _zeros_are_shared_places(table: Neighbourhoods) -> bool:
    """Whether units that are 0 apart mostly see the others at the same distances."""

    def row(unit: int) -> Any:
        listed = table.take(np.array([unit]))
        distances = np.full(table.n_units, np.inf)
        distances[listed.indices] = listed.distances
        return distances

    alike = []
    for unit in range(0, table.n_units, table.n_units // _SAMPLED_UNITS + 1):
        own = row(unit)
        partners = np.flatnonzero(own == 0)
        if len(partners := partners[partners != unit]):
            alike.append(np.allclose(own, row(partners[len(partners) // 2])))
    return bool(alike) and 2 * sum(alike) > len(alike)
