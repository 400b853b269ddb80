"""Speed and memory, as ratios to a baseline that is timed in the same run."""

import multiprocessing
import resource
import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from monotone_sk import (
    BoundSearch,
    ExposureBound,
    HypergeometricBound,
    SpilloverBound,
    TooLargeError,
    TTestBound,
)
from monotone_sk.simulation import make_network_experiment, make_spatial_experiment

from .harness import options, print_table, progress
from .synthetic_graphs import random_ties


def seconds(job, repeats=3):
    """The best of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return min(times)


def peak_bytes(job):
    """The most that NumPy and Python hold at once, beyond the input."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def timed(job, baseline, target, ours, theirs):
    ours, theirs = seconds(ours), seconds(theirs)
    return [job, f"{ours:.2g} s", baseline, f"{ours / theirs:.2f}", f"≤ {target}"]


def fitting(bound, trial, **keywords):
    return partial(bound.fit, trial.X, trial.Y, **{**trial.fit_params, **keywords})


def on_grid(n, **keywords):
    """The paper's experiment on about n points: its density of treatments and of outcomes."""
    side = round(n**0.5)
    keywords = {"n_treated": max(round(side**2 / 1800), 5), "random_state": 0, **keywords}
    return make_spatial_experiment(side, **keywords)


def hypergeometric(scale):
    rng, n = np.random.default_rng(0), int(60e6 * scale)
    X = (rng.integers(100, size=n, dtype=np.int8) > 0).astype(np.int8)
    Y = (rng.integers(100, size=n, dtype=np.int8) < 18 + 2 * X).astype(np.int8)
    fit, job = partial(HypergeometricBound().fit, X, Y), f"`HypergeometricBound`, {n:,} int8 rows"
    counting = "counting X, Y and X & Y"
    yield timed(job, counting, 3, fit, lambda: [np.count_nonzero(v) for v in (X, Y, X & Y)])
    extra = peak_bytes(fit)
    yield ["the same, memory", f"{extra / 1e6:.0f} MB", "X and Y", f"{extra / (2 * n):.2f}", "≤ 1"]

    n = int(1e6 * scale)
    pair, X = np.divmod(rng.permutation(2 * n), 2)
    fit = partial(HypergeometricBound().fit, X, rng.random(2 * n) < 0.3 + 0.05 * X, strata=pair)
    job = f"`HypergeometricBound`, {n:,} pairs"
    yield timed(job, "`np.sort` of the labels", 5, fit, partial(np.sort, pair))


def t_test(scale):
    rng, n = np.random.default_rng(0), int(1e7 * scale)
    X, Y = rng.random(n) < 0.5, rng.integers(10**9, size=n)
    job, sort = f"`TTestBound`, {n:,} rows, uniform up to 10⁹", "`np.sort(Y)`"
    yield timed(job, sort, 2, partial(TTestBound().fit, X, Y), partial(np.sort, Y))
    fit = partial(TTestBound(effect="decrease").fit, X, Y, max_outcome=10**9)
    yield timed("the same, θ ≥ Y", sort, 2, fit, partial(np.sort, Y))
    Y = 10**9 - Y % 10**6
    job = "the same, θ ≤ Y, all within 10⁶ of 10⁹"
    yield timed(job, sort, 2, partial(TTestBound().fit, X, Y), partial(np.sort, Y))


def tenfold(name, small, large):
    """Compare two fits whose sizes differ by a factor of ten."""
    yield timed(name, "a tenth of the size", 13, large, small)
    less, more = peak_bytes(small), peak_bytes(large)
    yield [
        "the same, memory",
        f"{more / 1e6:.0f} MB",
        "a tenth of the size",
        f"{more / less:.2f}",
        "≤ 13",
    ]


def resident_bytes(bound, n):
    """The peak of this whole process, once it has simulated and fitted a grid."""
    trial = on_grid(n)
    fitting(bound, trial, graph=np.array(trial.graph.coordinates))()
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def grids(scale):
    bound = SpilloverBound(sigma_K=3, d_max=6)
    small, large = on_grid(1e6 * scale), on_grid(1e7 * scale)
    points = np.array(small.graph.coordinates)

    def search():
        centres = cKDTree(points[small.Y == 1])
        centres.sparse_distance_matrix(cKDTree(points), 6, output_type="ndarray")

    fits = [
        fitting(bound, trial, graph=np.array(trial.graph.coordinates)) for trial in (small, large)
    ]
    job = f"`SpilloverBound`, grid of {len(points):,}, {small.Y.mean():.1%} outcomes"
    yield timed(job, "`cKDTree` search for the pairs", 1.5, fits[0], search)
    yield from tenfold(f"`SpilloverBound`, grid of {len(large.X):,}", *fits)
    # A worker that is forked or spawned from here would inherit this process's peak.
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        peak = pool.apply(resident_bytes, (bound, len(large.X)))
    yield ["the same, whole process", f"{peak / 1e6:.0f} MB", "2 GB", f"{peak / 2e9:.2f}", "≤ 1"]

    n_strata = max(int(1000 * scale), 10)
    strata = np.arange(len(points)) * n_strata // len(points)
    blocked = on_grid(len(points), strata=strata, n_treated=2 * n_strata)
    job = f"`SpilloverBound`, grid of {len(points):,} in {n_strata:,} strata"
    yield timed(job, "no strata", 5, fitting(bound, blocked), fitting(bound, blocked, strata=None))


def graphs(scale):
    rng, n = np.random.default_rng(0), int(1e6 * scale)
    for kind, d_max in (("heavy_tailed", 1), ("weighted", 1.5)):
        fits = []
        for size in (n // 10, n):
            network = random_ties(size, rng, **{kind: True})
            trial = make_network_experiment(network, n_treated=0.02, d_max=d_max, random_state=0)
            fits.append(fitting(SpilloverBound(sigma_K=2, d_max=d_max), trial))
        yield from tenfold(f"`SpilloverBound`, {kind.replace('_', '-')} graph of {n:,}", *fits)

    if scale == 1:
        hubs = random_ties(n, rng, heavy_tailed=True)
        start = time.perf_counter()
        try:
            SpilloverBound(d_max=3).fit(trial.X, np.arange(n) % 3 == 0, hubs)
        except TooLargeError:
            yield [
                f"refusing three hops among {n:,}",
                f"{time.perf_counter() - start:.2g} s",
                *"–––",
            ]
        else:
            raise AssertionError("Three hops were expected not to fit.")


def exposure(scale):
    n = int(1e6 * scale)
    trial = make_network_experiment(random_ties(n, np.random.default_rng(0)), random_state=0)
    fit, job = fitting(ExposureBound(), trial), f"`ExposureBound`, {n:,} nodes of mean degree 10"
    yield timed(job, "`SpilloverBound`", 10, fit, fitting(SpilloverBound(sigma_K=2), trial))
    peak = peak_bytes(fit)
    yield ["the same, memory", f"{peak / 1e6:.0f} MB", "4 GB", f"{peak / 4e9:.2f}", "≤ 1"]


def searches(scale):
    trial = on_grid(90_000 * scale**0.5)
    kernels = {"sigma_K": [1, 2, 3, 5, 8], "d_max": [2, 4, 6, 9, 12]}
    search = fitting(BoundSearch(SpilloverBound(), kernels), trial)
    widest = fitting(SpilloverBound(sigma_K=8, d_max=12), trial)
    job = f"`BoundSearch`, 5 × 5 kernels, grid of {len(trial.X):,}"
    yield timed(job, "one fit of the widest", 10, search, widest)


def directions(scale):
    for sigma in (3, 10) if scale == 1 else (3,):
        rows = []
        for seed in range(5 if scale == 1 else 1):
            trial = on_grid(90_000 * scale**0.5, sigma_h=sigma, random_state=seed)
            adaptive = SpilloverBound(sigma_K=sigma, d_max=3 * sigma)
            even = SpilloverBound(sigma_K=sigma, d_max=3 * sigma, directions=1000)
            ratio = seconds(fitting(even, trial), 1) / seconds(fitting(adaptive, trial))
            gain = adaptive.lower_bound_ - even.lower_bound_
            if gain < 0:
                raise AssertionError(f"Adaptive directions were looser, by {-gain}.")
            rows.append([ratio, len(adaptive.directions_), gain])
        yield [sigma, *(f"{x:.0f}" for x in np.median(rows, axis=0))]


def everybody_treated(scale):
    trial = on_grid(90_000 * scale**0.5)
    ask = {"counterfactual": "treatment"}
    for bound in [
        HypergeometricBound(**ask),
        SpilloverBound(sigma_K=1, d_max=2, **ask),
        *([SpilloverBound(sigma_K=1, d_max=2, exact_cuts=True, **ask)] if scale == 1 else []),
        SpilloverBound(sigma_K=3, d_max=9 if scale == 1 else 3, **ask),
    ]:
        took = seconds(fitting(bound, trial), 1)
        name = (
            " ".join(repr(bound).split())
            .replace("counterfactual='treatment'", "")
            .replace("(, ", "(")
        )
        share = f"{bound.lower_bound_ / trial.A_remaining:.1%}"
        yield [
            f"`{name}`",
            f"{took:.2g} s",
            f"{bound.lower_bound_:,}",
            share,
            getattr(bound, "gap_", 0),
        ]


RATIOS = (hypergeometric, t_test, grids, graphs, exposure, searches)
TABLES = {
    directions: ["σ", "times faster", "evaluations of f*", "gain in the bound"],
    everybody_treated: ["bound", "time", "`lower_bound_`", "share of the truth", "`gap_`"],
}


def main():
    jobs = {job.__name__: job for job in (*RATIOS, *TABLES)}
    args = options(__doc__, jobs)
    scale = 0.01 if args.quick else 1
    found = {jobs[name]: list(jobs[name](scale)) for name in progress(args.only, "speed")}
    ratios = [row for job in RATIOS for row in found.get(job, [])]
    if ratios:
        print_table("Ratios", ["job", "takes", "against", "ratio", "target"], ratios)
    for job, header in TABLES.items():
        if job in found:
            print_table(job.__name__, header, found[job])


if __name__ == "__main__":
    main()
