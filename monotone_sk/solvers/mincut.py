"""Maximize b·θ + θᵀMθ over 0/1 vectors, for M ≥ 0 (the paper's Appendix D)."""

from __future__ import annotations

import maxflow
import numpy as np

from .._typing import BoolArray, FloatArray
from ..memory import check_memory
from .forms import Form

BYTES_PER_EDGE = 64 + 32
"""PyMaxflow's, and those of the arrays that are handed to it."""
BYTES_PER_NODE = 96
_MAX_ARCS = 2**31 - 1


def maximize(b: FloatArray, form: Form, max_memory_gb: float) -> BoolArray:
    """A maximizing θ: first fix the units that can be fixed, then cut the rest."""
    theta = np.zeros(len(b), dtype=bool)
    core = np.arange(len(b))
    while True:
        # A unit's gain only grows as others are switched on.
        on = b + form.diagonal >= 0
        off = b - form.diagonal + 2 * form.row_sums < 0
        theta[core[on]] = True
        keep = np.flatnonzero(~(on | off))
        if len(keep) == 0:
            return theta
        if len(keep) > 0.998 * len(core):  # further rounds would cost more than they save
            break
        form, pull = form.restrict(keep, on)
        b, core = b[keep] + 2 * pull, core[keep]
    theta[core] = _cut(b, form, max_memory_gb)
    return theta


def _cut(b: FloatArray, form: Form, max_memory_gb: float) -> BoolArray:
    """Greig and Porteous: the objective is γ·θ − Σ M_ij θ_i (1 − θ_j), with γ = b + M1."""
    gamma = b + form.row_sums
    if not np.isfinite(gamma).all():  # PyMaxflow would hang
        raise FloatingPointError("The min-cut has a capacity that is not finite.")

    def check(n_edges: float) -> None:
        check_memory(
            BYTES_PER_EDGE * n_edges + BYTES_PER_NODE * len(b),
            # PyMaxflow counts arcs in 32 bits.
            min(max_memory_gb, BYTES_PER_EDGE * _MAX_ARCS / 2e9),
            what=f"A min-cut over {len(b):,} undecided units and about {n_edges:,.0f} pairs",
            advice="Lower d_max, or use HypergeometricBound",
        )

    check(form.n_entries() / 2)
    edges, n_edges = [], 0
    for rows, block in form.blocks():
        row = np.repeat(np.arange(rows.start, rows.stop, dtype=np.int32), np.diff(block.indptr))
        upper = row < block.indices
        edges.append((row[upper], block.indices[upper], block.data[upper]))
        n_edges += len(edges[-1][0])
        check(n_edges)

    graph = maxflow.Graph[float](len(b), n_edges)
    nodes = graph.add_nodes(len(b))
    for first, second, capacity in edges:
        if len(first):
            graph.add_edges(first, second, capacity, capacity)
    graph.add_grid_tedges(nodes, np.maximum(gamma, 0), np.maximum(-gamma, 0))
    graph.maxflow()
    return ~graph.get_grid_segments(nodes)
