"""How often is a bound too large? The t bounds have their own audit, `t_audit`.

With no effect, a min-cut bound is positive just when its statistic passes a critical value. So
the draws are sorted by that statistic, computed here, and `fit` is called to find where the bound
turns positive, and on random draws to confirm it. All other bounds are fitted on every draw.
"""

import sys
from bisect import bisect_left
from itertools import product

import numpy as np
import pandas as pd

from monotone_sk import (
    ApproximationWarning,
    AutoBound,
    ExposureBound,
    HypergeometricBound,
    MartingaleBound,
    SpilloverBound,
)
from monotone_sk.bounds import warnings_of

from . import audit_settings as settings
from . import likelihood_audit, martingale_audit, real_graphs
from .harness import new_figure, options, print_table, run_all, save
from .synthetic_graphs import neighbour_matrix

ALPHA = 0.05
CALIBRATIONS = {
    SpilloverBound: ("corrected", "normal", "chebyshev", "bentkus"),
    ExposureBound: ("corrected", "normal", "chebyshev"),
}


def was_warned(bound):
    return any(isinstance(warning, ApproximationWarning) for warning in warnings_of(bound))


def fit_every_draw(bound, draws, Y, **data):
    """How often the bound is too large, and how often it is so with no warning."""
    wrong, silent = 0, 0
    for X in draws:
        too_large = bound.fit(X, Y, **data).lower_bound_ > 0
        wrong += too_large
        silent += too_large and not was_warned(bound)
    return {"rate": wrong / len(draws), "silent": silent / len(draws), "draws": len(draws)}


def fit_around_the_turn(bound, draws, statistic, Y, rng, **data):
    """The same, given a statistic that orders the draws as the bound's own does."""
    order, warned = np.argsort(-statistic), []

    def is_zero(rank):
        if bound.fit(draws[order[rank]], Y, **data).lower_bound_ == 0:
            return True
        warned.append(was_warned(bound))
        return False

    turn = 0 if is_zero(0) else bisect_left(range(len(draws)), True, key=is_zero)
    for rank in rng.integers(min(2 * turn + 20, len(draws)), size=3):
        if is_zero(rank) != (rank >= turn):
            raise AssertionError(f"The statistic does not order the draws as {bound} does.")
    rate = turn / len(draws)
    return {"rate": rate, "silent": rate * (not all(warned)), "draws": len(draws)}


def audit_binary(graph, design, n_draws, stride):
    units = settings.population(graph)
    rng = np.random.default_rng(list(f"{graph}{design}".encode()))
    randomization = settings.randomization(design, units.order, rng)
    draws, data = randomization.draw(n_draws, rng), {"graph": units.network, **randomization.design}

    sigma, d_max = units.kernel.values()
    kernel = neighbour_matrix(units.network, d_max, lambda d: np.exp(-((d / sigma) ** 2)))
    unexposed = neighbour_matrix(units.network, 1) @ draws.T == 0
    outcomes = settings.binary_outcomes(units, rng, bool(randomization.design))
    rows = []
    for name, Y in list(outcomes.items())[::stride]:
        statistics = {
            SpilloverBound: draws @ (Y / kernel.sum(axis=1) @ kernel),
            ExposureBound: (Y.mean() - Y) @ unexposed,
        }
        found = {
            f"{kind.__name__}, {calibration}": fit_around_the_turn(
                kind(calibration=calibration, **(units.kernel if kind is SpilloverBound else {})),
                *(draws, statistics[kind], Y, rng),
                **data,
            )
            for kind, calibrations in CALIBRATIONS.items()
            for calibration in calibrations
        }
        if randomization.design and graph == "grid":
            few = draws[: n_draws // 2]
            found["SpilloverBound, design ignored"] = fit_every_draw(
                SpilloverBound(**units.kernel), few[::4], Y, graph=units.network
            )
            if "clusters" not in data:
                found["HypergeometricBound"] = fit_every_draw(HypergeometricBound(), few, Y, **data)
        setting = {"graph": graph, "design": design, "outcomes": name}
        rows += [{"bound": bound, **setting, **result} for bound, result in found.items()]
    return rows


def failures(table):
    """The settings that break a promise: three standard errors over α, or 1.5 α in silence."""
    error = 3 * np.sqrt(ALPHA * (1 - ALPHA) / table["draws"])
    may_warn = table["bound"].str.contains("normal")
    broken = np.where(
        may_warn,
        table["silent"] > np.maximum(1.5 * ALPHA, ALPHA + error),
        table["rate"] > ALPHA + error,
    )
    return table[broken & ~table["bound"].str.contains("ignored")]


def report(table, quick):
    ignored = table["bound"].str.contains("ignored")
    print_table(
        "False positives",
        ["bound", "settings", "median", "highest", "settings over 7.5%", "highest with no warning"],
        [
            [
                bound,
                len(t),
                *(f"{x:.1%}" for x in (t["rate"].median(), t["rate"].max())),
                (t["rate"] > 1.5 * ALPHA).sum(),
                f"{t['silent'].max():.1%}",
            ]
            for bound, t in table[~ignored].groupby("bound", sort=False)
        ],
    )
    declared = table[table["design"].isin(settings.DECLARED)]
    declared = declared[~declared["bound"].str.contains("normal|chebyshev|bentkus|effect")]
    highest = declared.pivot_table("rate", "design", "bound", "max", sort=False)
    print_table(
        "The highest rate under each design",
        ["design", *highest.columns],
        [
            [name, *(f"{x:.1%}".replace("nan%", "–") for x in row)]
            for name, row in highest.iterrows()
        ],
    )

    figure, ax = new_figure(figsize=(7.5, 5))
    names = list(table.loc[~ignored, "bound"].unique())
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, len(table))
    height = table["bound"].map({name: -i for i, name in enumerate(names)}) + jitter
    warned = table["silent"] < table["rate"] / 2
    for label, chosen, colour in (("not warned", ~warned, "C0"), ("mostly warned", warned, "C1")):
        rates = 100 * table["rate"][chosen].clip(upper=0.25)
        ax.scatter(rates, height[chosen], s=7, color=colour, alpha=0.6, label=label)
    ax.axvline(100 * ALPHA, color="black", linewidth=1)
    ax.set_yticks(-np.arange(len(names)), names)
    ax.set_xlabel("false positives, % (a dot is one setting; rates above 25 are drawn at 25)")
    ax.legend(loc="upper right")
    save(figure, "false_positives", quick)


def main():
    args = options(__doc__, ("likelihood", "auto", "martingale", "others"))
    if "likelihood" in args.only:
        if len(broken := likelihood_audit.audit(args.quick, args.jobs)):
            sys.exit(f"These settings break a promise:\n{broken.to_string()}")
        if not (only := [part for part in args.only if part != "likelihood"]):
            return
        args.only = only
    designs = settings.COMPLETE + settings.DECLARED
    graphs = [*settings.SYNTHETIC, *([] if args.quick else real_graphs.available())]
    n_draws, stride = (200, 5) if args.quick else (4000, 1)
    parts = []
    for name, kind, n in (("auto", AutoBound, 200), ("martingale", MartingaleBound, 300)):
        if name in args.only:
            tasks = [(kind, d, 2 if args.quick else n, stride) for d in martingale_audit.DESIGNS]
            parts += run_all(martingale_audit.audit_bound, tasks, name, args.jobs)
    if "others" in args.only:
        tasks = [(*pair, n_draws, stride) for pair in product(graphs, designs)]
        parts += run_all(audit_binary, tasks[:: 3 if args.quick else 1], "others", args.jobs)
    table = pd.DataFrame([row for part in parts for row in part])
    report(table, args.quick or len(args.only) < 3)
    if len(broken := failures(table)):
        sys.exit(f"These settings break a promise:\n{broken.to_string()}")


if __name__ == "__main__":
    main()
