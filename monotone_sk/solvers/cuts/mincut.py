"""Maximize b·θ + θᵀMθ over 0/1 vectors, for M ≥ 0 (the paper's Appendix D).

PyMaxflow ends the interpreter if it cannot allocate, so a cut's size is checked first. A large cut
can fit and still take hours, where the units' own gains are weak beside their couplings. Those
couplings are then dropped, and the most that they could add is returned with the result.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import BoolArray, FloatArray
from ...memory import check_memory
from .forms import Form

BYTES_PER_EDGE = 64 + 32
"""PyMaxflow's, and those of the arrays that are handed to it."""
BYTES_PER_NODE = 96
_MAX_ARCS = 2**31 - 1
LARGE_CORE = 1_000_000
"""In pairs."""
WEAK_GAINS = 0.1


@dataclass(frozen=True)
class CutSettings:
    max_memory_gb: float
    exact: bool = True
    """Whether to cut even a core that may take hours."""


def maximize(b: FloatArray, form: Form, settings: CutSettings) -> tuple[BoolArray, float]:
    """A θ, and the most by which it can fall short: 0 unless a slow cut was left out.

    First fix the units that can be fixed, then cut the rest.
    """
    theta = np.zeros(len(b), dtype=bool)
    core = np.arange(len(b))
    while True:
        # A unit's gain only grows as others are switched on.
        on = b + form.diagonal >= 0
        off = b - form.diagonal + 2 * form.row_sums < 0
        theta[core[on]] = True
        keep = np.flatnonzero(~(on | off))
        if len(keep) == 0:
            return theta, 0.0
        if len(keep) > 0.998 * len(core):  # further rounds would cost more than they save
            break
        form, pull = form.restrict(keep, on)
        b, core = b[keep] + 2 * pull, core[keep]

    # Greig and Porteous: the objective is γ·θ − Σ M_ij θ_i (1 − θ_j), with γ = b + M1.
    gamma = b + form.row_sums
    if not np.isfinite(gamma).all():  # PyMaxflow would hang
        raise FloatingPointError("The min-cut has a capacity that is not finite.")
    n_pairs = form.n_entries() / 2
    # Where γ is tiny beside M, flow crosses the whole graph in drops, and the cut is very slow.
    # Just there little is lost by bounding the objective with γ·θ.
    weak = np.abs(gamma).sum() < WEAK_GAINS * (form.row_sums - form.diagonal).sum()
    if settings.exact or n_pairs <= LARGE_CORE or not weak:
        theta[core] = _cut(gamma, form, n_pairs, settings.max_memory_gb)
        return theta, 0.0
    options = [gamma > 0, np.ones(len(b), dtype=bool), np.zeros(len(b), dtype=bool)]
    values = [(b + form.dot(option)) @ option for option in options]
    theta[core] = options[int(np.argmax(values))]
    return theta, max(float(np.maximum(gamma, 0).sum() - max(values)), 0.0)


def _cut(gamma: FloatArray, form: Form, n_pairs: float, max_memory_gb: float) -> BoolArray:
    n_nodes = len(gamma)

    def check(n_edges: float) -> None:
        check_memory(
            BYTES_PER_EDGE * n_edges + BYTES_PER_NODE * n_nodes,
            # PyMaxflow counts arcs in 32 bits.
            min(max_memory_gb, BYTES_PER_EDGE * _MAX_ARCS / 2e9),
            what=f"A min-cut over {n_nodes:,} undecided units and about {n_edges:,.0f} pairs",
            advice="Lower d_max, or use HypergeometricBound",
        )

    check(n_pairs)
    edges, n_edges = [], 0
    for rows, block in form.blocks():
        row = np.repeat(rows.astype(np.int32), np.diff(block.indptr))
        upper = row < block.indices
        edges.append((row[upper], block.indices[upper], block.data[upper]))
        n_edges += len(edges[-1][0])
        check(n_edges)

    import maxflow  # It is under the GPL, so only those who make a cut load it.

    graph = maxflow.Graph[float](n_nodes, n_edges)
    nodes = graph.add_nodes(n_nodes)
    for first, second, capacity in edges:
        if len(first):
            graph.add_edges(first, second, capacity, capacity)
    graph.add_grid_tedges(nodes, np.maximum(gamma, 0), np.maximum(-gamma, 0))
    graph.maxflow()
    return ~graph.get_grid_segments(nodes)
