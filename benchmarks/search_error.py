"""How often is the best of 25 kernels positive when treatment does nothing?"""

import sys

import numpy as np
from sklearn.model_selection import GridSearchCV

from monotone_sk import BoundSearch, Network, SpilloverBound, WholeExperiment

from .harness import options, print_table, run_all
from .synthetic_graphs import grid

KERNELS = {"sigma_K": [0.5, 1, 2, 4, 8], "d_max": [1, 2, 3, 5, 8]}


def one_experiment(seed):
    rng = np.random.default_rng(seed)
    X, Y = rng.permutation(900) < 300, rng.random(900) < 0.2
    points = Network.from_coordinates(grid(30)).precomputed(8, np.flatnonzero(Y))
    plain = GridSearchCV(
        SpilloverBound(), KERNELS, cv=WholeExperiment(), refit=False, error_score="raise"
    )
    searches = (plain, BoundSearch(SpilloverBound(), KERNELS))
    return [search.fit(X, Y, graph=points).best_score_ > 0 for search in searches]


def main():
    args = options(__doc__)
    n = 10 if args.quick else 1000
    tasks = [(seed,) for seed in range(n)]
    rates = np.mean(run_all(one_experiment, tasks, "searches", args.jobs), axis=0)
    print_table(
        f"False positives in {n:,} experiments",
        ["search", "positive"],
        [
            [name, f"{rate:.1%} ± {100 * np.sqrt(rate * (1 - rate) / n):.1f}"]
            for name, rate in zip(("`GridSearchCV`", "`BoundSearch`"), rates, strict=True)
        ],
    )
    if rates[1] > 0.05 + 3 * np.sqrt(0.05 * 0.95 / n):
        sys.exit("BoundSearch was positive too often.")


if __name__ == "__main__":
    main()
