"""Smooth the treatment over every unit, where a bound needs only those with an outcome."""

from __future__ import annotations

import numpy as np

from .._typing import BoolArray, FloatArray, IntArray
from ..network import Network
from ..solvers.cuts.kernel import kernel_columns

_FIRST_BLOCK = 256
_BLOCK_PAIRS = 4_000_000
_CELLS_PER_UNIT = 4


def smoothed(
    network: Network, assigned: BoolArray, sigma: float, d_max: float, max_memory_gb: float
) -> FloatArray:
    """XᵀK, without ever holding all of K. With a flat kernel, 0 means exactly no exposure."""
    points = network.coordinates
    if network.metric == "euclidean" and points is not None and points.shape[1] <= 2:
        cells = points - points.min(axis=0)
        compact = np.prod(cells.max(axis=0) + 1) <= _CELLS_PER_UNIT * len(points)
        if compact and np.array_equal(points, np.rint(points)):
            return _convolved(cells.astype(np.intp), assigned, sigma, d_max)

    # Half of the limit, at the 32 bytes a pair that searches are charged.
    n_pairs = min(_BLOCK_PAIRS, max_memory_gb * 1e9 / 64)
    n_units, exposure = network.n_units, np.empty(network.n_units)
    # In a random order, each block foretells the size of the next.
    order = np.random.default_rng(0).permutation(n_units)
    start, step = 0, int(np.clip(n_pairs / n_units, 1, _FIRST_BLOCK))
    while start < n_units:
        units = np.sort(order[start : start + step])
        near = network.neighbourhoods(d_max, units, max_memory_gb=max_memory_gb)
        columns = kernel_columns(near.indptr, near.indices, near.distances, n_units, sigma)
        exposure[units] = columns @ assigned.astype(float)
        start += step
        step = int(np.clip(step * n_pairs / len(near.indices), 1, 32 * step))
    return exposure


def _convolved(cells: IntArray, assigned: BoolArray, sigma: float, d_max: float) -> FloatArray:
    """The same for whole-number coordinates, in a time that does not depend on ``d_max``."""
    from scipy.signal import fftconvolve  # slow to import

    shape = cells.max(axis=0) + 1
    radii = np.minimum(shape - 1, d_max).astype(int)
    offsets = np.meshgrid(*(np.arange(-r, r + 1) for r in radii), indexing="ij")
    distance = np.sqrt(np.sum(np.square(offsets), axis=0))
    with np.errstate(over="ignore"):  # a weight that underflows to 0 is right
        stencil = np.exp(-np.square(distance / sigma)) * (distance <= d_max)
    flat = np.ravel_multi_index(tuple(cells.T), shape)
    reached, total = (
        fftconvolve(np.bincount(flat, weights, shape.prod()).reshape(shape), stencil, "same")
        for weights in (assigned, np.ones(len(flat)))
    )
    # The transform leaves noise where the sum is 0.
    reached[reached < 1e-12 * total.max()] = 0
    return np.minimum(reached.ravel()[flat] / total.ravel()[flat], 1)
