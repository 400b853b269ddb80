"""CPU time and memory, as ratios to a baseline that is timed in the same run."""

from contextlib import ExitStack
from functools import cache, partial

import numpy as np
from scipy.spatial import cKDTree

from monotone_sk import (
    AutoBound,
    BoundSearch,
    ExposureBound,
    HypergeometricBound,
    LikelihoodBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TooLargeError,
    TTestBound,
    TwoStageBound,
)
from monotone_sk.simulation import make_network_experiment, make_spatial_experiment

from . import fits as cases
from .harness import options, print_table, progress
from .synthetic_graphs import random_ties, weighted_path
from .timing import checkout, peak_bytes, resident_bytes, seconds, sized, tenfold, timed

QUICK_SCALE, QUICK_UNITS = 0.002, 400
LEAST_SPEEDUP, MOST_EVALUATIONS = 20, 10
"""The thresholds for adaptive directions, against 1,000 even ones."""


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
    yield sized("the same, memory", "X and Y", 1, peak_bytes(fit), 2 * n)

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


def fit_grid(bound, n):
    trial = on_grid(n)
    fitting(bound, trial, graph=np.array(trial.graph.coordinates))()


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
    if scale == 1:
        peak = resident_bytes(fit_grid, bound, len(large.X))
        yield sized("the same, whole process", "2 GB", 1, peak, 2e9)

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


def refusals(scale):
    """A request that cannot fit is refused in about the time of one that does."""
    rng, n = np.random.default_rng(0), int(1e6 * scale)
    for name, network, d_max in [
        ("three hops on a heavy-tailed graph", random_ties(n, rng, heavy_tailed=True), 3),
        ("`d_max=inf` on a weighted path", weighted_path(n // 10, rng), np.inf),
    ]:
        X, Y = rng.random((2, network.n_units)) < [[0.02], [1 / 3]]
        refuse = partial(
            refused, SpilloverBound(d_max=d_max, max_memory_gb=4 * scale**2), X, Y, network
        )
        job = f"refusing {name} of {network.n_units:,}"
        yield timed(
            job, "a fit at `d_max=1`", 50, refuse, partial(SpilloverBound().fit, X, Y, network)
        )


def refused(bound, *data):
    try:
        bound.fit(*data)
    except TooLargeError:
        return
    raise AssertionError(f"{bound} was expected not to fit.")


def groups(scale):
    rng, fits = np.random.default_rng(0), []
    size = max(int(300 * scale), 10)
    for group in (np.arange(4 * size) % 4, np.arange(16 * size) % 4):
        # With more than a few treated, no group would have a chance of being unexposed.
        X, Y = np.arange(len(group)) < 3, rng.random(len(group)) < 0.3
        fits.append(partial(ExposureBound().fit, X, Y, Network.from_groups(group)))
    job = f"`ExposureBound`, four groups of {4 * size:,}"
    yield timed(job, f"four of {size}: 1/16 of the pairs", 16, fits[1], fits[0])


def two_stage(scale):
    rng, n, fits = np.random.default_rng(0), int(2e5 * scale), []
    for size in (n // 10, n):
        X, Y = rng.random(size) < 0.5, rng.poisson(3, size)
        bound = TwoStageBound(group_size=3 if scale == 1 else 2)
        fits.append(partial(bound.fit, X, Y, random_ties(size, rng, mean_degree=8)))
    job = f"`TwoStageBound`, {n:,} nodes of mean degree 8"
    yield timed(job, "a tenth of the size", 13, fits[1], fits[0])


@cache
def on_graph(n, mean_degree=10):
    network = random_ties(n, np.random.default_rng(0), mean_degree=mean_degree)
    return make_network_experiment(network, random_state=0)


@cache
def exposure_seconds(n):
    return seconds(fitting(ExposureBound(), on_graph(n)))


def exposure(scale):
    n = int(1e6 * scale)
    job, trial = f"`ExposureBound`, {n:,} nodes of mean degree 10", on_graph(n)
    spillover = fitting(SpilloverBound(sigma_K=2), trial)
    yield timed(job, "`SpilloverBound`", 10, exposure_seconds(n), spillover)
    yield sized("the same, memory", "4 GB", 1, peak_bytes(fitting(ExposureBound(), trial)), 4e9)


def fit_graph(bound, n):
    fitting(bound, on_graph(n))()


def martingale(scale):
    rng, n = np.random.default_rng(0), int(1e6 * scale)
    # The default takes more orders in a smaller experiment, which would hide the growth.
    bound, single, trial = MartingaleBound(), MartingaleBound(n_orders=1), on_graph(n)
    took = seconds(fitting(bound if scale == 1 else single, trial))
    share = (bound if scale == 1 else single).lower_bound_ / trial.A
    job = f"`MartingaleBound`, {n:,} nodes of mean degree 10, recovering {share:.1%}"
    yield timed(job, "`ExposureBound`", 2, took, exposure_seconds(n))
    if scale == 1:
        yield sized("the same, whole process", "2 GB", 1, resident_bytes(fit_graph, bound, n), 2e9)

    small = fitting(single, on_graph(n // 10))
    yield from tenfold("the same, one order", small, fitting(single, trial))
    dense = fitting(single, on_graph(n // 10, 42))
    job, fewer = f"the same, {n // 10:,} nodes of mean degree 42", "degree 10: 1/4 of the pairs"
    yield timed(job, fewer, 5.2, dense, small)
    yield sized("the same, memory", fewer, 5.2, peak_bytes(dense), peak_bytes(small))

    X = rng.random(10 * n) < 0.5
    fit = partial((bound if scale == 1 else single).fit, X, rng.random(10 * n) < 0.3 + 0.1 * X)
    job, rows_took = f"`MartingaleBound`, {10 * n:,} rows and no graph", seconds(fit)
    yield timed(job, f"`ExposureBound` on the graph of {n:,}", 2, rows_took, exposure_seconds(n))
    yield timed("the same", "`MartingaleBound` on that graph", 1, rows_took, took)


def auto(scale):
    n = int(1e6 * scale)
    trial, one = on_graph(n), "one `MartingaleBound`"
    took = seconds(fitting(MartingaleBound(), trial))
    yield timed(f"`AutoBound`, {n:,} nodes", one, 3, fitting(AutoBound(), trial), took)
    timid = fitting(MartingaleBound(boldness=0.5), trial)
    yield timed("`MartingaleBound(boldness=0.5)` there", "its default", 1.1, timid, took)


def with_covariates(bound, n, n_strata=1):
    """A fit on skewed amounts. The effect is weak, since a clear one settles the p-value early."""
    rng = np.random.default_rng(0)
    X, z = rng.permutation(n) < n / 2, rng.normal(size=(n, 5))
    Y = rng.lognormal(z[:, 0] / 2, 0.5) + 5 * X / np.sqrt(n)
    strata = None if n_strata == 1 else np.arange(n) % n_strata
    return partial(bound.fit, X, Y, covariates=z, strata=strata)


def fit_likelihood(n):
    with_covariates(LikelihoodBound(), n)()


def likelihood(scale):
    n, bound = int(1e6 * scale), LikelihoodBound()
    job, fit = f"`LikelihoodBound`, {n:,} rows, 5 covariates", with_covariates(bound, n)
    took = seconds(fit)
    yield timed(job, "`TTestBound`", 10, took, with_covariates(TTestBound(), n))
    yield timed(job, "a tenth of the rows", 13, took, with_covariates(bound, n // 10))
    for n_strata in (n // 1000, n // 50):
        stratified = with_covariates(bound, n, n_strata)
        yield timed(f"the same, in {n_strata:,} strata", "one", 2, stratified, took)
    held = resident_bytes(fit_likelihood, n) if scale == 1 else peak_bytes(fit)
    yield sized("the same, the whole process", "1 GB", 1, held, 1e9)


def missing(scale):
    rng, n = np.random.default_rng(0), int(1e6 * scale)
    X = rng.random(n) < 0.5
    Y = 1.0 * (rng.random(n) < 0.2 + 0.5 * X)
    incomplete = np.where(rng.permutation(n) < n // 10, np.nan, Y)
    for bound, cap in [
        (MartingaleBound(missing="worst", n_orders=1), {}),
        (HypergeometricBound(missing="worst"), {}),
        (TTestBound(missing="worst"), {"max_outcome": 1}),
    ]:
        job = f"`{type(bound).__name__}`, {n // 10:,} of {n:,} outcomes missing"
        fits = (partial(bound.fit, X, outcomes, **cap) for outcomes in (incomplete, Y))
        yield timed(job, "none missing", 2, *fits)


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
            even = SpilloverBound(
                sigma_K=sigma, d_max=3 * sigma, directions=1000 if scale == 1 else 30
            )
            ratio = seconds(fitting(even, trial), 1) / seconds(fitting(adaptive, trial))
            gain = adaptive.lower_bound_ - even.lower_bound_
            if gain < 0:
                raise AssertionError(f"Adaptive directions were looser, by {-gain}.")
            rows.append([ratio, len(adaptive.directions_), gain])
        faster, evaluations, gain = np.median(rows, axis=0)
        if scale == 1 and (faster < LEAST_SPEEDUP or evaluations > MOST_EVALUATIONS):
            print(f"σ = {sigma} is past a threshold: {LEAST_SPEEDUP=}, {MOST_EVALUATIONS=}")
        yield [sigma, *(f"{x:.0f}" for x in (faster, evaluations, gain))]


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


def side_by_side(fits, runs, quick):
    """A row for each fit and size. ``runs`` take turns, so that noise falls on them alike."""
    n_rounds, repeats = (1, 1) if quick else (3, 20)
    for name, (_, *sizes) in fits.items():
        for n in [min(*sizes, QUICK_UNITS)] if quick else sizes:
            rounds = [[run(name, n, repeats) for run in runs] for _ in range(n_rounds)]
            (took, result), *others = (min(tries) for tries in zip(*rounds, strict=True))
            row = [name, f"{n:,}", f"{took:.2g} s", result if result is None else f"{result:,.9g}"]
            for before, then in others:
                same = "the same" if then == result else f"{then:,.9g}"
                row += [f"{before:.2g} s", same, f"{before / took:.2f}"]
            yield row


def print_fits(groups, commit, quick):
    header = ["fit", "units", "takes", "result"]
    with ExitStack() as stack:
        runs = [cases.run]
        if commit:
            header += [f"at {commit}", "result there", "times faster"]
            runs = [stack.enter_context(checkout(each)) for each in (None, commit)]
        for name in progress(groups, "fits"):
            print_table(name, header, side_by_side(FITS[name], runs, quick))


FITS = {"corners": cases.CORNERS, "usual": cases.USUAL}
RATIOS = (
    hypergeometric,
    t_test,
    grids,
    graphs,
    refusals,
    groups,
    two_stage,
    exposure,
    martingale,
    auto,
    likelihood,
    missing,
    searches,
)
TABLES = {
    directions: ["σ", "times faster", "evaluations of f*", "gain in the bound"],
    everybody_treated: ["bound", "time", "`lower_bound_`", "share of the truth", "`gap_`"],
}


def main():
    jobs = {job.__name__: job for job in (*RATIOS, *TABLES)}
    args = options(__doc__, [*jobs, *FITS], against="a commit on which to time the fits too")
    scale = QUICK_SCALE if args.quick else 1
    chosen = [name for name in args.only if name in jobs]
    found = {jobs[name]: list(jobs[name](scale)) for name in progress(chosen, "speed")}
    ratios = [row for job in RATIOS for row in found.get(job, [])]
    if ratios:
        rows = [[*row[:3], f"{row.ratio:.2f}"] for row in ratios]
        print_table("Ratios", ["job", "takes", "against", "ratio"], rows)
    # Times vary with the machine, so a ratio past its threshold is shown and does not fail.
    over = [[*r[:3], f"{r.ratio:.2f}", r.threshold] for r in ratios if r.ratio > r.threshold]
    if over and not args.quick:
        print_table("Past their thresholds", ["job", "takes", "against", "ratio", "most"], over)
    for job, header in TABLES.items():
        if job in found:
            print_table(job.__name__, header, found[job])
    if groups := [name for name in args.only if name in FITS]:
        print_fits(groups, args.against, args.quick)


if __name__ == "__main__":
    main()
