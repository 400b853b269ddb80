"""How often does each check warn on clean data, and how often on the mistake that it looks for?

A case makes one replicate, clean or faulty, and returns the warnings about it. Clean replicates
vary in size and shape. The script fails if a check warns on more than 5% of them.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

from monotone_sk import Design, Network, TTestBound
from monotone_sk.diagnostics import diagnose, diagnose_direction
from monotone_sk.diagnostics.edges import edge_warnings
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.network import as_network

from .harness import options, print_table, run_all

CLEAN_RUNS, FAULTY_RUNS, MOST = 2000, 100, 0.05


def half(rng, n):
    return rng.permutation(n) < n // 2


def checked(X, Y=None, **data):
    return diagnose(read_experiment(X, np.ones(len(X)) if Y is None else Y, binary=False, **data))


def households(rng, faulty, sizes):
    """One member of each household is treated, or else as many of all the units."""
    X = np.concatenate([rng.permutation(size) == 0 for size in sizes])
    X = X if faulty else rng.permutation(X)
    near = Network.from_groups(np.repeat(np.arange(len(sizes)), sizes)).neighbourhoods(1)
    return edge_warnings(read_experiment(X, X).design, near.take, is_lookup=True)


def arm_received(rng, faulty, n):
    chance = np.resize([0.4, 0.6], n)
    X = rng.random(n) < chance
    return checked(X, probabilities=np.where(X | (not faulty), chance, 1 - chance))


def codes(rng, faulty, rounded):
    n = int(rng.choice([50, 300, 3000]))
    Y = [
        rng.poisson(rng.choice([0.1, 1, 20]), n),
        rng.negative_binomial(0.3, 0.05, n),
        rng.lognormal(3, 1.5, n).round(2),
        rng.lognormal(3, 1.5, n).round().clip(max=200),
    ][rng.integers(4)]
    if rounded:
        prices = np.outer(10 ** np.arange(6), [1, 2, 5]).ravel()
        Y = prices[np.searchsorted(prices, rng.lognormal(3, 1, n))]
    if faulty:
        Y[: n // 25] = rng.choice([32741, 2147483621])
    return checked(half(rng, n), Y)


def leverage(rng, faulty, stratified):
    """Forty levels of two units, or 110 columns; or else five common levels and five columns."""
    n, data = 400, {}
    X = half(rng, n)
    if stratified:
        n, data = 375, {"strata": np.arange(375) < 120}
        X = np.r_[half(rng, 120), rng.permutation(255) < 5]
    columns = pd.DataFrame(rng.normal(size=(n, 110 if faulty and stratified else 5)))
    level = np.r_[np.arange(320) // 80, 4 + np.arange(n - 320) // 2]
    columns["level"] = pd.Categorical(
        level if faulty and not stratified else rng.integers(5, size=n)
    )
    return TTestBound().fit(X, rng.integers(2, size=n), covariates=columns, **data).warnings_


def balance(rng, faulty, what, constrained=False):
    """In 200 clusters, 30% of the units have a trait; or treatment gives it to 30% more."""
    cluster = np.repeat(np.arange(200), rng.integers(1, 8, 200))
    trait = rng.random(len(cluster)) < rng.uniform(0, 0.6, 200)[cluster]
    data, X = {"clusters": cluster}, half(rng, 200)[cluster]
    if constrained:
        allowed = rng.permuted(np.tile(half(rng, 200), (2000, 1)), axis=1)
        design = Design(len(X), clusters=cluster, allocations=pd.DataFrame(allowed))
        data, X = {"design": design}, design.draw(rng)
    trait |= faulty & X & (rng.random(len(X)) < 0.3)
    if what == "missing":
        return checked(X, np.where(trait, np.nan, 1), missing="unaffected", **data)
    return checked(X, rng.poisson(3, len(X)), **{what: trait}, **data)


def sample_ratio(rng, faulty, clustered):
    """4,000 draws, at one half or at each cluster's own chance; or 15% of the treated are lost."""
    chance = rng.uniform(0.1, 0.9, 4000) if clustered else np.full(4000, 0.5)
    X = rng.random(4000) < chance
    rows = np.flatnonzero(~(faulty & X & (rng.random(4000) < 0.15))).repeat(3 if clustered else 1)
    return checked(X[rows], probabilities=chance[rows], clusters=rows)


def direction(rng, faulty, amounts):
    """No effect; or 4% against 2% of 4,000 each, or a doubling of 200 clusters' amounts."""
    cluster = np.repeat(np.arange(200), rng.integers(1, 8, 200)) if amounts else np.arange(8000)
    X = half(rng, cluster[-1] + 1)[cluster]
    scale = 1 + faulty * X
    Y = scale * rng.lognormal(0, 1.5, len(X)) if amounts else rng.random(8000) < 0.02 * scale
    return diagnose_direction(read_experiment(X, Y, clusters=cluster, binary=False), "decrease")


def mistyped(rng, faulty):
    """Households, classes or villages; or the same with one label mistyped."""
    n = int(rng.choice([20, 100, 500]))
    households, villages = 1 + rng.poisson(3, n), np.ceil(rng.lognormal(3.5, 0.7, n)).astype(int)
    sizes = [rng.poisson(25, n), villages, np.full(n, 6), households][rng.integers(4 - faulty)]
    cluster = np.repeat(np.arange(n), sizes)
    X = half(rng, n)[cluster]
    cluster[0] = n if faulty else 0
    return checked(X, clusters=cluster)


def missing_labels(rng, faulty):
    """Numbered strata, or codes of three letters; or else a tenth are "unknown"."""
    letters = rng.choice(list("ABCDEFGHIJKLMNOPQRSTUVWXYZ"), (20, 3))
    names = np.array([*map("".join, letters)], dtype=object)
    if not faulty and rng.random() < 0.5:
        names = rng.choice(200, 20, replace=False)
    if faulty:
        names[:2] = "unknown"
    return checked(half(rng, 400), strata=names.repeat(20))


def row_numbers(rng, faulty):
    """Ids from 0, 1 or 1,000, in order; or a shuffled table, with edges by row number."""
    index = rng.permutation(300) if faulty else np.arange(300) + rng.choice([0, 1, 1000])
    ends = rng.choice(np.arange(300) if faulty else index, (450, 2))
    return as_network(pd.DataFrame(ends, columns=["source", "target"]), 300, index).cautions


CASES = {
    "edges, 40 households of 3": (partial(households, sizes=[3] * 40), "strata="),
    "edges, 30 households of 1 to 6": (
        partial(households, sizes=[*range(1, 7)] * 5),
        "strata=",
    ),
    "chances of 0.4 and 0.6, 400 units": (partial(arm_received, n=400), "arm received"),
    "chances of 0.4 and 0.6, 1,000 units": (partial(arm_received, n=1000), "arm received"),
    "codes among counts and amounts": (partial(codes, rounded=False), "like a code"),
    "codes among round prices": (partial(codes, rounded=True), "like a code"),
    "leverage of rare levels": (partial(leverage, stratified=False), "merge rare"),
    "leverage in one stratum": (partial(leverage, stratified=True), "merge rare"),
    "balance of a subgroup": (partial(balance, what="subgroup"), "subgroup holds"),
    "the same, in a list of allocations": (
        partial(balance, what="subgroup", constrained=True),
        "subgroup holds",
    ),
    "balance of a covariate": (partial(balance, what="covariates"), "differ far more"),
    "attrition": (partial(balance, what="missing"), "larger share"),
    "sample ratio": (partial(sample_ratio, clustered=False), "ratio mismatch"),
    "sample ratio, clusters": (partial(sample_ratio, clustered=True), "ratio mismatch"),
    "direction, 0/1": (partial(direction, amounts=False), "other way"),
    "direction, amounts in clusters": (partial(direction, amounts=True), "other way"),
    "a cluster of one": (mistyped, "one unit only"),
    'labels that mean "missing"': (missing_labels, "stands for a missing"),
    "row numbers or labels": (row_numbers, "row numbers or labels"),
}
SLOW = ("leverage", "the same")


def measure(name, scale):
    (case, words), rng = CASES[name], np.random.default_rng(list(name.encode()))
    scale /= 5 if name.startswith(SLOW) else 1
    runs = [max(int(scale * n), 2) for n in (CLEAN_RUNS, FAULTY_RUNS)]
    return [
        (sum(words in str(case(rng, faulty)) for _ in range(n)), n)
        for faulty, n in zip((False, True), runs, strict=True)
    ]


def main():
    args = options(__doc__)
    tasks = [(name, 0.01 if args.quick else 1) for name in CASES]
    found = dict(zip(CASES, run_all(measure, tasks, "false alarms", args.jobs), strict=True))
    rows = [[name, *(f"{k:,} of {n:,}" for k, n in counts)] for name, counts in found.items()]
    print_table("Replicates that warned", ["check", "clean", "faulty"], rows)
    if noisy := [name for name, ((k, n), _) in found.items() if k > MOST * n + 2]:
        sys.exit(f"These checks warn too often on clean data: {noisy}")


if __name__ == "__main__":
    main()
