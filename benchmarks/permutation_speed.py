"""PermutationBound's speed and memory, as ratios to a baseline that is timed in the same run."""

from functools import partial

import numpy as np
import pandas as pd

from monotone_sk import AutoBound, PermutationBound, TTestBound, bound_table

from .harness import options, print_table, progress
from .timing import peak_bytes, resident_bytes, sized, tenfold, timed

KINDS = ("0/1", "counts", "amounts", "amounts in strata", "amounts in clusters")
OTHER_KINDS = ("amounts in pairs", "amounts in 40 clusters", "1,000 treated", "100 events")


def fitting(bound, kind, n):
    """An experiment with five covariates and a real effect."""
    rng, unit, declared = np.random.default_rng(0), np.arange(n), {}
    X, z = (
        rng.permutation(n) < (1000 if kind == "1,000 treated" else n / 2),
        rng.normal(size=(n, 5)),
    )
    if "clusters" in kind:
        declared["clusters"] = unit * 40 // n if "40" in kind else unit // 10
        X = declared["clusters"] % 2 == 0
    elif "strata" in kind:
        declared["strata"] = unit % 100
    elif "pairs" in kind:
        declared["strata"], X = unit // 2, unit % 2 == 0
    Y = rng.lognormal(z[:, 0] / 2, 0.5) + X
    if kind in ("0/1", "counts", "100 events"):
        Y = rng.poisson(Y * (100 / Y.sum() if kind == "100 events" else 1))
    return partial(bound.fit, X, Y > 1 if kind == "0/1" else Y, covariates=z, **declared)


def fit(kind, n):
    fitting(PermutationBound(), kind, n)()


def ratios(kind, n, quick):
    ours = fitting(PermutationBound(), kind, n)
    if kind in KINDS:
        yield timed(kind, "TTestBound", 5, ours, fitting(TTestBound(), kind, n))
        if not quick:
            yield from tenfold(kind, fitting(PermutationBound(), kind, n // 10), ours)
    else:
        yield timed(kind, "10 s", 1, ours, 10)
    held = peak_bytes(ours) if quick else resident_bytes(fit, kind, n)
    yield sized(f"{kind}, the whole process", "1 GB", 1, held, 1e9)


def table(n_rows):
    """A table of so many outcomes, each with a real effect, for 4,000 people in 40 villages."""
    rng, village = np.random.default_rng(0), np.arange(4000) // 100
    X, names = rng.permutation(40)[village] < 20, [f"outcome {k}" for k in range(n_rows)]
    columns = {
        name: rng.lognormal(rng.normal(0, 0.1, 40)[village], 0.5) + 0.3 * X for name in names
    }
    data = pd.DataFrame(columns | {"treated": X})
    return partial(
        bound_table, AutoBound(), data, treatment="treated", outcomes=names, clusters=village
    )


def print_ratios(title, found):
    rows = [[*row[:3], f"{row.ratio:.2f}", row.threshold] for row in found]
    print_table(title, ["job", "takes", "against", "ratio", "most"], rows)


def fits(args):
    n, kinds = (20_000, KINDS[:4]) if args.quick else (10**6, KINDS + OTHER_KINDS)
    found = [row for kind in progress(kinds, "speed") for row in ratios(kind, n, args.quick)]
    print_ratios(f"{n:,} rows, five covariates", found)


def tables(args):
    few, many = (1, 2) if args.quick else (5, 20)
    found = timed(f"a table of {many} rows", f"one of {few}", 6, table(many), table(few))
    print_ratios("4,000 people in 40 villages", [found])


PARTS = {"fits": fits, "tables": tables}


def main():
    args = options(__doc__, PARTS)
    for part in args.only:
        PARTS[part](args)


if __name__ == "__main__":
    main()
