"""Attack the search that PermutationBound's guarantee rests on.

inversion: on small problems, compare it with the inversion over every whole θ.
adversary: over every assignment of small designs, pick the response that makes it wrong, if any.
losses: an adversary sees the assignment, and picks up to three outcomes to lose.
settings: draw many assignments in each setting, and more where the error rate is near 5%. Each has
its own seed and, unless the experiment is large, 499 resamples. The script fails if a rate passes
5% by three standard errors.
worlds: the same in 1,000 random worlds with a few huge or tiny baselines. It also counts the
misses: the true θ is accepted, and yet the bound passes the truth.
optimiser: in such worlds, an optimiser that shares no code with the search tries to beat it.
row_order: the Monte Carlo error of one small trial's bound.
"""

import sys
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

from monotone_sk import ApproximationWarning, Design, PermutationBound
from monotone_sk.bounds import direction_of, read_for, view_for
from monotone_sk.bounds.permutation import problem_of
from monotone_sk.solvers.permutation import enumeration
from monotone_sk.solvers.permutation.inversion import WorstCaseSearch
from monotone_sk.solvers.permutation.reference import choose_reference
from monotone_sk.solvers.permutation.residuals import Sample
from tests.oracles.permutation import (
    SMALL_DESIGNS,
    SmallDesign,
    least_accepted_effect,
    rough_trial,
    small_trial,
)

from . import permutation_optimiser
from .harness import options, print_table, run_all
from .permutation_settings import every_case, responses
from .permutation_worlds import world

ALPHA = 0.05
BATCH = 200
FIRST_WORLD = 10_000
"""The search was developed on the worlds before this one."""
CLEARLY = 0.05
"""A margin of acceptance, where the statistic has a standard deviation near 1.6."""
MOST_THETAS = 10**6
ROUGH = "two heavy-tailed covariates, and missing outcomes"
LOSS_DESIGNS = {
    "complete": lambda unit: {},
    "pairs": lambda unit: {"strata": unit // 2},
    "mostly treated": lambda unit: {"n_treated": 0.75},
}
TWELVE_UNITS = {
    "complete": SmallDesign.of([12], [6]),
    "mostly treated": SmallDesign.of([12], [9]),
    "pairs": SMALL_DESIGNS["pairs"],
    "unequal strata": SmallDesign.of([5, 7], [1, 5]),
    "clusters": SmallDesign.of([9], [4], members=[1] * 7 + [2, 3]),
    "Bernoulli": SmallDesign.of([8], chances=np.linspace(0.3, 0.7, 8), members=[1, 2] * 4),
}


def search_of(bound, experiment, seed):
    problem = problem_of(
        view_for(bound, experiment)[0], direction_of(bound), experiment.max_outcome
    )
    sample, n_resamples = Sample(problem.design, problem.counted), bound.n_resamples
    reference = choose_reference(sample, n_resamples, np.random.SeedSequence(seed), 4)
    return WorstCaseSearch(problem, sample, reference, bound.alpha)


def exceeds(bound, experiment, truth, seed):
    """Whether the bound passes the truth. The whole search runs only where that is in doubt."""
    search = search_of(bound, experiment, seed)
    if truth == 0:
        return search.test.margins_of(search.space.imputations).min() > 0
    # The search starts along the even pattern, so it finds any amount that this clearly accepts.
    even = next(search.patterns(search.space.imputations[0]), None)
    if even is None or search.test.margins_of([even.theta(truth)]) < -CLEARLY:
        return False
    return all(stage > truth * (1 + 1e-12) for stage in search.stages())


def redrawn(experiment, X, Y, missing=None):
    """The same units after another assignment. Reading them anew would outlast the fit."""
    design = experiment.design
    design = replace(design, assigned=design.cluster_totals(X) > 0)
    if missing is not None:
        Y, missing = Y * ~missing, missing if missing.any() else None
    return replace(experiment, treated=X, outcomes=Y, design=design, missing=missing)


def small_problem(design, kind, rng):
    """X, Y with its cap where it is lost, the covariates, whose outcome is lost, and the cap."""
    if kind == ROUGH:
        return rough_trial(design, rng)
    X, Y, z = small_trial(design, rng)
    return X, Y, z if kind == "a covariate" else None, False, None


def against_inversion(name, kind, n_problems):
    design, rng, triples = SMALL_DESIGNS[name], np.random.default_rng(1), []
    while len(triples) < n_problems:
        (X, Y, z, lost, cap), alpha = small_problem(design, kind, rng), rng.choice([0.05, 0.1, 0.2])
        if np.prod(Y + 1.0) <= MOST_THETAS:
            bound = PermutationBound(alpha=alpha, missing="worst" if cap else "raise")
            data = {"covariates": z, "max_outcome": cap} | design.declared
            found = bound.fit(X, np.where(lost, np.nan, Y), **data).lower_bound_
            with patch.object(enumeration, "MOST_CELLS", 0):
                searched = bound.fit(X, np.where(lost, np.nan, Y), **data).lower_bound_
            triples.append((found, searched, least_accepted_effect(design, X, Y, alpha, z, lost)))
    found, searched, exact = np.transpose(triples)
    counts = [(exact > 0).sum(), (found < exact).sum()]
    for excess in found - exact, searched - exact:
        counts += [(excess > 0).sum(), excess.max()]
    return [name, kind, n_problems, *map(int, counts)]


def inversion(args):
    n_problems = 3 if args.quick else 200
    kinds = "no covariate", "a covariate", ROUGH
    tasks = [(name, kind, n_problems) for name in SMALL_DESIGNS for kind in kinds]
    header = ["design", "data", "problems", "positive", "lower", "higher", "by at most"]
    header += ["higher with no enumeration", "by at most"]
    rows = run_all(against_inversion, tasks, "inversion", args.jobs)
    print_table("The search, against the inversion over every θ", header, rows)
    return []


def twelve_outcomes(rng):
    z = rng.normal(size=12)
    return {
        "counts": (rng.poisson(2, 12), None),
        "lognormal": (rng.lognormal(0, 1.5, 12), None),
        "10 or 20": (10 + 10 * (np.arange(12) % 3 == 0), None),
        "a covariate": (rng.lognormal(z, 0.5), z),
    }


def adversary_rate(name, outcomes, effect):
    """The chance of an assignment for which some response makes the bound wrong."""
    design, rng = TWELVE_UNITS[name], np.random.default_rng(2)
    theta, z = twelve_outcomes(rng)[outcomes]
    bound, sign = (
        PermutationBound(effect=effect, n_resamples=999),
        1 if effect == "increase" else -1,
    )
    room = np.inf if sign > 0 else theta
    step = theta.std() if theta.dtype == float else np.ceil(theta.std())
    amounts = [*responses(theta, rng, room).values(), *(3 * step * np.eye(12))]
    experiment = read_for(bound, design.draw(rng), theta, covariates=z, **design.declared)
    rate = 0.0
    for assigned, weight in zip(design.rows, design.weights, strict=True):
        X = assigned[design.cluster]
        effects = [amount * X for amount in amounts]
        # Spillover that reaches everybody, the untreated alone, and the lowest of them.
        effects += [step * (1 + X), step * ~X, step * (X | (theta <= np.median(theta)))]
        rate += weight * any(
            exceeds(bound, redrawn(experiment, X, theta + sign * each), each.sum(), 0)
            for each in np.unique(np.minimum(effects, room), axis=0)
        )
    return rate


def adversary(args):
    kinds = [(name, "increase") for name in twelve_outcomes(np.random.default_rng(0))]
    kinds.append(("lognormal", "decrease"))
    names = ["pairs"] if args.quick else list(TWELVE_UNITS)
    kinds = kinds[:1] if args.quick else kinds
    tasks = [(name, *kind) for name in names for kind in kinds]
    rates = np.reshape(run_all(adversary_rate, tasks, "adversary", args.jobs), (len(names), -1))
    print_table(
        "How often an adversary with 25 responses makes the bound wrong, over every assignment",
        ["design", *(f"{outcomes}, {effect}" for outcomes, effect in kinds)],
        [[name, *(f"{rate:.1%}" for rate in row)] for name, row in zip(names, rates, strict=True)],
    )
    return [
        f"adversary: {task}" for task, r in zip(tasks, rates.flat, strict=True) if r > ALPHA + 1e-9
    ]


def loss_rate(name, n, has_effect, n_replicates):
    """How often one of 12 choices of up to three outcomes to lose makes the bound wrong."""
    rng, unit = np.random.default_rng(4), np.arange(n)
    design = Design(n, **{"n_treated": 0.5} | LOSS_DESIGNS[name](unit))
    z, theta = rng.standard_t(2, (n, 2)), rng.beta(0.3, 0.5, n)
    bound = PermutationBound(missing="worst", n_resamples=499)
    experiment = read_for(
        bound, design.draw(rng), theta, covariates=z, max_outcome=1, design=design
    )
    outliers, wrong = np.argsort(-np.square(z).sum(axis=1))[:6], 0
    for _ in range(n_replicates):
        X, seed = design.draw(rng), rng.integers(2**63)
        effect = has_effect * X * (1 - theta) / 2
        losses = [np.isin(unit, rng.choice(outliers, size)) for size in (1, 2, 3) * 4]
        wrong += any(
            exceeds(bound, redrawn(experiment, X, theta + effect, lost), effect @ ~lost, seed)
            for lost in losses
        )
    return wrong / n_replicates


def losses(args):
    n_replicates = 2 if args.quick else 1000
    tasks = list(product(LOSS_DESIGNS, (20, 60), (False, True), [n_replicates]))
    rates = run_all(loss_rate, tasks, "losses", args.jobs)
    print_table(
        f"How often an adversary who picks what is missing wins, in {n_replicates:,} replicates",
        ["design", "units", "effect", "wrong"],
        [[*task[:3], f"{rate:.1%}"] for task, rate in zip(tasks, rates, strict=True)],
    )
    most = ALPHA + 3 * np.sqrt(ALPHA * (1 - ALPHA) / n_replicates)
    return [f"losses: {task}" for task, rate in zip(tasks, rates, strict=True) if rate > most]


def error_rate(case, batch, most):
    rng = np.random.default_rng(list(f"{case.family}{case.name}".encode()))
    n_resamples = 499 if len(case.theta) < 10**4 else 3999
    bound = PermutationBound(n_resamples=n_resamples, **case.parameters)
    experiment = read_for(bound, case.draw(rng), case.theta, **case.data)
    sign, claimed = -1 if bound.effect == "decrease" else 1, case.data.get("subgroup", True)
    wrong = n = 0
    while n < most:
        for _ in range(batch):
            X = np.asarray(case.draw(rng))
            missing = None if case.lost is None else case.lost(X)
            effect = case.effect(X) * (1 if missing is None else ~missing)
            drawn = redrawn(experiment, X, case.theta + sign * effect, missing)
            wrong += exceeds(bound, drawn, (effect * claimed).sum(), rng.integers(2**63))
        n += batch
        excess = (wrong / n - ALPHA) / np.sqrt(ALPHA * (1 - ALPHA) / n)
        if excess < (-0.5 if n < 3 * batch else 1.5):
            break
    return {"family": case.family, "name": case.name, "n": n, "rate": wrong / n, "excess": excess}


def settings(args):
    cases = list(every_case())[:: 25 if args.quick else 1]
    tasks = [(case, *((20, 20) if args.quick else (BATCH, 20 * BATCH))) for case in cases]
    table = pd.DataFrame(run_all(error_rate, tasks, "settings", args.jobs))
    rows = [[r.family, r.name, r.n, f"{r.rate:.1%}"] for r in table.itertuples()]
    print_table("Each setting", ["family", "setting", "replicates", "wrong"], rows)
    rows = []
    for family, t in [*table.groupby("family", sort=False), ("all", table)]:
        worst = t.loc[t["excess"].idxmax()]
        pooled = f"{t['rate'] @ t['n'] / t['n'].sum():.1%}"
        highest = f"{worst['rate']:.1%} of {worst['n']:,}"
        rows.append([family, len(t), pooled, highest, f"{worst['excess']:+.1f}"])
    header = ["family", "settings", "wrong", "the worst setting", "standard errors above 5%"]
    print_table("The settings together", header, rows)
    return list(table["name"][table["excess"] > (5 if args.quick else 3)])


def world_rate(seed, batch, most):
    """The design; and the counts of replicates, of wrong bounds, and of the search's misses."""
    case, rng = world(seed), np.random.default_rng(seed)
    bound = PermutationBound(n_resamples=499, **case.parameters)
    experiment = read_for(bound, case.draw(rng), case.theta, **case.data)
    sign = -1 if bound.effect == "decrease" else 1
    n = wrong = missed = 0
    # A world goes on while it has a miss to explain, or a rate that chance would seldom give.
    while n < most and (not n or wrong / n > ALPHA + (not missed) * np.sqrt(ALPHA / n)):
        for _ in range(batch):
            X, draws = case.draw(rng), rng.integers(2**63)
            missing = None if case.lost is None else case.lost(X)
            effect = case.effect(X) * (1 if missing is None else ~missing)
            drawn = redrawn(experiment, X, case.theta + sign * effect, missing)
            if exceeds(bound, drawn, effect.sum(), draws):
                truth = search_of(bound, redrawn(experiment, X, case.theta), draws)
                wrong, missed = (
                    wrong + 1,
                    missed + (truth.test.margins_of(truth.space.imputations).min() <= 0),
                )
        n += batch
    return case.family, n, wrong, missed


def worlds(args):
    seeds = range(FIRST_WORLD, FIRST_WORLD + (10 if args.quick else 1000))
    rows = run_all(world_rate, [(seed, 20, 400) for seed in seeds], "worlds", args.jobs)
    table = pd.DataFrame(rows, seeds, ["design", "n", "wrong", "missed"])
    table["chance"] = stats.binom.sf(table["wrong"] - 1, table["n"], ALPHA)
    rows = []
    for design, t in [*table.groupby("design"), ("all", table)]:
        worst, n = t.loc[t["chance"].idxmin()], t["n"].sum()
        rows.append([design, len(t), f"{n:,}", f"{t['wrong'].sum() / n:.1%}", t["missed"].sum()])
        rows[-1].append(f"{worst['wrong']} of {worst['n']}")
    header = ["design", "worlds", "replicates", "wrong", "misses", "the worst world"]
    print_table("Random worlds with a few huge or tiny baselines", header, rows)
    return [f"world {seed}" for seed in table.index[table["chance"] < ALPHA / len(table)]]


def against_optimiser(seed):
    """The share of the bound that the optimiser gets down to, and whether the fit warned."""
    case, rng = world(seed), np.random.default_rng(seed)
    bound, data = PermutationBound(n_resamples=499, **case.parameters), case.data
    sign = -1 if bound.effect == "decrease" else 1
    experiment = read_for(bound, case.draw(rng), case.theta, **data)
    for _ in range(
        20
    ):  # Most assignments of these worlds prove nothing, and leave nothing to beat.
        X = case.draw(rng)
        Y = case.theta + sign * case.effect(X)
        if exceeds(bound, redrawn(experiment, X, Y), 0, 0):
            break
    if not bound.set_params(n_resamples="auto").fit(X, Y, **data).lower_bound_:
        return None
    design = read_for(bound, X, Y, **data).design
    n_rows = permutation_optimiser.N_GUIDING + permutation_optimiser.N_CONFIRMING
    columns = [np.empty((len(X), 0)), data.get("covariates"), design.balance]
    test = permutation_optimiser.PlainTest(
        X,
        np.vstack(list(design.draws(rng, n_rows))),
        design.chance,
        design.to_units(np.arange(design.n_clusters)),
        design.to_clusters(np.arange(design.n_strata)) + np.zeros(design.n_clusters, dtype=int)
        if design.probabilities is None
        else None,
        np.hstack([each for each in columns if each is not None]),
    )
    slack = Y if sign > 0 else data.get("max_outcome", np.inf) - Y
    share = permutation_optimiser.least_share(
        test, X, sign * Y, slack, bound.lower_bound_, case.effect(X), rng
    )
    return share, any(isinstance(each, ApproximationWarning) for each in bound._warnings)


def optimiser(args):
    seeds = range(FIRST_WORLD, FIRST_WORLD + (5 if args.quick else 400))
    found = run_all(against_optimiser, [(seed,) for seed in seeds], "optimiser", args.jobs)
    share, warned = np.transpose([each for each in found if each is not None])
    rows = [
        [name, fits.sum(), *((share[fits] <= most).sum() for most in (0.95, 0.8, 0.5))]
        for name, fits in {"no warning": warned == 0, "a warning": warned == 1}.items()
    ]
    header = ["fits with", "positive bounds", "beaten by 5%", "by 20%", "by 50%"]
    print_table("An independent optimiser against the search, in those worlds", header, rows)
    return []


def row_order(args):
    """The same trial with its rows shuffled meets other resamples, so its bound moves."""
    rng, rows = np.random.default_rng(0), []
    X = np.arange(100) < 50
    Y = rng.lognormal(3, 0.6, 100) + 15 * X
    error = 50 * np.sqrt(Y[X].var(ddof=1) / 50 + Y[~X].var(ddof=1) / 50)
    for n_resamples in (999,) if args.quick else (999, 9999, 99_999):
        orders = [rng.permutation(100) for _ in range(3 if args.quick else 30)]
        bound = PermutationBound(n_resamples=n_resamples)
        found = np.array([bound.fit(X[order], Y[order]).lower_bound_ for order in orders])
        spread = found.std(ddof=1)
        rows.append([f"{n_resamples:,}", f"{found.min():.0f} to {found.max():.0f}"])
        rows[-1] += [f"{spread:.1f}", f"{spread / error:.1%}"]
    header = ["resamples", "bounds", "standard deviation", "of the estimate's standard error"]
    print_table("One trial of 100 units, in many orders of its rows", header, rows)
    return []


PARTS = {
    part.__name__: part
    for part in (inversion, adversary, losses, settings, worlds, optimiser, row_order)
}


def main():
    args = options(__doc__, PARTS)
    if broken := [name for part in args.only for name in PARTS[part](args)]:
        sys.exit("The bound is wrong too often in:\n" + "\n".join(broken))


if __name__ == "__main__":
    main()
