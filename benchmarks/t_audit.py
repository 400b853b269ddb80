"""How often are the t bounds wrong, and how often wrong with no warning?

A setting fixes θ, what treatment adds to it, and a design, which is replicated many times. A bound
is wrong when it passes that replicate's true effect. There are more replicates where the rate with
no warning is near the limit. The script fails if a setting passes the limit although its data could
show why.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from monotone_sk import ApproximationWarning, Network, TTestBound, TwoStageBound
from monotone_sk.bounds import fit_copy, read_for, warnings_of
from monotone_sk.design import Assignment

from .audit_settings import COMPLETE, DECLARED, randomization
from .harness import options, print_table, run_all

LIMIT = 0.07
BATCH, MOST_RUNS = 100, 20_000
DESIGNS = [*COMPLETE, "90% treated", *(name for name in DECLARED if name != "pairs")]
UNSEEN = "no check can see it"
OVERFITTED = "TTestBound, covariates of high leverage"


@dataclass(frozen=True)
class Setting:
    family: str
    outcomes: str
    bound: object
    theta: np.ndarray
    effect: Callable = np.zeros_like
    """From the assignment to what it adds to each outcome."""
    data: dict = field(default_factory=dict)
    promised: bool = True


def count_outcomes(n, rng, declared):
    """Counts and amounts by name, from symmetric to very skewed."""
    outcomes = {
        "Poisson(5)": rng.poisson(5, n),
        "Poisson(0.05)": rng.poisson(0.05, n),
        "geometric": rng.geometric(0.2, n) - 1,
        "lognormal": rng.lognormal(0, 1.5, n),
        "mostly 0, some large": (rng.random(n) < 0.1) * rng.poisson(30, n),
        "mostly 20, some small": 20 - (rng.random(n) < 0.1) * rng.binomial(20, 0.7, n),
        "1% far above the rest": rng.poisson(20, n) + 80 * (rng.permutation(n) < n / 100),
    }
    if declared:
        outcomes["by place"] = rng.poisson(np.linspace(1, 10, n))
    return outcomes


def on_the_treated(amount):
    return lambda X: amount * X


def with_covariates(n, rng):
    """θ and its covariates by name. Most are far from the linear model that is fitted."""
    z, skewed, level = rng.normal(size=n), rng.lognormal(0, 1, n), rng.zipf(1.7, n).clip(max=12)
    return {
        "linear": (rng.poisson(30 + 7 * z.clip(-4)), z),
        "curved": (rng.poisson(np.exp(1 + 0.7 * z)), z),
        "skewed baseline": (rng.poisson(5 * skewed), rng.poisson(5 * skewed)),
        "rare categories": (rng.poisson(2 + 3 * level), pd.Categorical(level)),
        "six of noise": (rng.poisson(5, n), rng.normal(size=(n, 6))),
    }


def settings_of(design, drawn, rng):
    n, declared = len(drawn.cluster), drawn.design
    outcomes = count_outcomes(n, rng, bool(declared))
    plain, triplets = TTestBound(), {"graph": Network.from_groups(np.arange(n) // 3)}
    two_stage = not declared and 0.1 * n < drawn.n_treated[0] < 0.95 * n
    for name, theta in outcomes.items():
        even = on_the_treated(5 * theta.std())
        uneven = on_the_treated(rng.uniform(0, 6 * theta.std(), n))
        yield Setting("TTestBound, no effect", name, plain, theta, data=declared)
        yield Setting("TTestBound, an even effect", name, plain, theta, even, declared)
        if declared:
            yield Setting("TTestBound, design ignored", name, plain, theta, promised=False)
        else:
            yield Setting("TTestBound, an uneven effect", name, plain, theta, uneven)
        if "clusters" in declared:
            by_size = TTestBound(adjust_for_size=True)
            yield Setting("TTestBound, adjusted for size", name, by_size, theta, even, declared)
        if two_stage:
            bound = TwoStageBound()
            yield Setting("TwoStageBound, no effect", name, bound, theta, data=triplets)
            yield Setting("TwoStageBound, an even effect", name, bound, theta, even, triplets)

    for name, (theta, columns) in with_covariates(n, rng).items():
        if name == "rare categories" and design == "10 untreated":
            continue  # It is refused: there are more categories than untreated units.
        data, even = {**declared, "covariates": columns}, on_the_treated(2 * theta.std())
        yield Setting("TTestBound, covariates and an effect", name, plain, theta, even, data)

    if design == "90% treated":
        # The treated look just as they would if no θ were large.
        theta = outcomes["1% far above the rest"]
        hiding = {
            "1% far above, the effect lifts the rest to them": 80 * (theta < 60),
            "1% far above, the effect varies more than that": rng.uniform(0, 1000, n),
        }
        for name, amount in hiding.items():
            yield Setting(UNSEEN, name, plain, theta, on_the_treated(amount), promised=False)


def levelled_stratum(rng):
    """A small stratum holds the variance, and spillover makes its two controls equal."""
    strata = np.arange(620) < 20
    theta = np.where(strata, rng.uniform(0, 3000, 620), rng.poisson(5, 620))

    def draw(n_runs, rng):
        small, large = np.arange(20) >= 2, np.arange(600) >= 30
        return [np.r_[rng.permutation(small), rng.permutation(large)] for _ in range(n_runs)]

    def effect(X):
        controls = strata & ~X
        return controls * (theta[controls].max() - theta) + 5 * X

    family = "TTestBound, spillover hides a stratum's variance"
    return Setting(family, "uniform", TTestBound(), theta, effect, {"strata": strata}), draw


def groups_of_ten(rng):
    """Nearly every group qualifies, and their unequal means hide four large values within them."""
    theta = np.repeat(np.arange(60.0) % 30, 10) + 25 * np.isin(np.arange(600), [0, 10, 20, 300])
    data, family = (
        {"graph": Network.from_groups(np.arange(600) // 10)},
        "TwoStageBound, an even effect",
    )
    setting = Setting(
        family, "by group", TwoStageBound(group_size=10), theta, on_the_treated(3), data
    )
    return setting, lambda n_runs, rng: [rng.permutation(600) < 240 for _ in range(n_runs)]


def rare_levels(rng):
    """Four levels of 80 units, and 40 levels of two with a higher rate."""
    level = np.r_[np.arange(320) // 80, 4 + np.arange(80) // 2]
    theta = 1 * (rng.random(400) < np.where(level < 4, 0.3, 0.8))
    data = {"covariates": pd.Categorical(level)}
    setting = Setting(OVERFITTED, "0/1", TTestBound(), theta, data=data)
    return setting, lambda n, rng: [rng.permutation(400) < 200 for _ in range(n)]


def noise_columns(rng):
    """110 columns of noise, fitted mostly on the stratum that holds the variance."""
    data = {"strata": np.arange(375) < 120, "covariates": rng.normal(size=(375, 110))}
    setting = Setting(OVERFITTED, "0/1", TTestBound(), rng.integers(2, size=375), data=data)
    return setting, lambda n, rng: [
        np.r_[rng.permutation(120) < 60, rng.permutation(255) < 5] for _ in range(n)
    ]


SPECIAL = {
    "a small stratum": levelled_stratum,
    "groups of ten": groups_of_ten,
    "rare levels": rare_levels,
    "110 columns": noise_columns,
}


def with_assignment(experiment, X, Y):
    """The same units, randomized anew. Reading them again would take longer than the fit."""
    design = experiment.design
    if design.stratum is None and design.cluster is None:
        return replace(experiment, treated=X, outcomes=Y, design=Assignment.complete(X))
    assigned = design.cluster_totals(X) > 0
    return replace(experiment, treated=X, outcomes=Y, design=replace(design, assigned=assigned))


def measure(setting, draw, rng, batch, most):
    [X] = draw(1, rng)
    experiment = read_for(setting.bound, X, setting.theta + setting.effect(X), **setting.data)
    wrong = silent = warned = n_runs = 0
    while n_runs < most:
        for X in draw(batch, rng):
            effect = setting.effect(X)
            drawn = with_assignment(experiment, X, setting.theta + effect)
            try:
                bound = fit_copy(setting.bound, drawn)
            except ValueError as refusal:
                if "min_count" not in str(refusal):
                    raise
                continue  # Too few groups hold two untreated units, so nothing is claimed.
            too_large = bound.lower_bound_ > effect.sum() * (1 + 1e-12)
            flagged = any(isinstance(c, ApproximationWarning) for c in warnings_of(bound))
            wrong += too_large
            warned += flagged
            silent += too_large and not flagged
        n_runs += batch
        error = np.sqrt(LIMIT * (1 - LIMIT) / n_runs) * (2 if n_runs == batch else 1)
        if silent / n_runs < LIMIT - error or (n_runs > batch and not setting.promised):
            break
    rates = {"wrong": wrong, "silent": silent, "warned": warned}
    return {name: count / n_runs for name, count in rates.items()} | {"replicates": n_runs}


def audit(design, batch, most, stride):
    rng = np.random.default_rng(list(design.encode()))
    if design in SPECIAL:
        cases = [SPECIAL[design](rng)]
    else:
        n = 1200 if design in DECLARED else 999 if design == "90% treated" else 600
        drawn = randomization(design, np.arange(n), rng)
        cases = [(setting, drawn.draw) for setting in settings_of(design, drawn, rng)]
    return [
        {"family": s.family, "design": design, "outcomes": s.outcomes, "promised": s.promised}
        | measure(s, draw, rng, batch, most)
        for s, draw in cases[::stride]
    ]


def report(table):
    def percent(*rates):
        return [f"{rate:.1%}" for rate in rates]

    print_table(
        "Each setting",
        ["bound", "design", "outcomes", "replicates", "warned", "wrong", "wrong and unwarned"],
        [
            [r.family, r.design, r.outcomes, r.replicates, *percent(r.warned, r.wrong, r.silent)]
            for r in table.itertuples()
        ],
    )
    print_table(
        "The settings together",
        ["bound", "settings", "median wrong", "highest wrong", "highest wrong and unwarned"],
        [
            [family, len(t), *percent(t["wrong"].median(), t["wrong"].max(), t["silent"].max())]
            for family, t in table.groupby("family")
        ],
    )
    families = ["TTestBound, no effect", "TTestBound, design ignored"]
    highest = table.pivot_table("wrong", "design", "family", "max", sort=False)
    print_table(
        "The highest rate of wrong bounds under each design, with no effect",
        ["design", "declared", "ignored"],
        [
            [name, *percent(*row)]
            for name, row in highest.reindex(columns=families).dropna().iterrows()
        ],
    )


def main():
    args = options(__doc__)
    sizes = (30, 30, 5) if args.quick else (BATCH, MOST_RUNS, 1)
    tasks = [(design, *sizes) for design in [*DESIGNS, *SPECIAL]]
    table = pd.DataFrame([row for part in run_all(audit, tasks, "t", args.jobs) for row in part])
    report(table)
    allowed = LIMIT + args.quick * 3 * np.sqrt(LIMIT / table["replicates"])
    if len(broken := table[table["promised"] & (table["silent"] > allowed)]):
        sys.exit(f"These settings break the promise:\n{broken.to_string()}")


if __name__ == "__main__":
    main()
