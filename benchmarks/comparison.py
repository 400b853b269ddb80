"""Which bound recovers most of the true effect, and where?"""

import sys
from dataclasses import dataclass, field, replace
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd

from monotone_sk import (
    AutoBound,
    ExposureBound,
    HypergeometricBound,
    IndirectEffectBound,
    LikelihoodBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
)
from monotone_sk.network import closest_groups
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment
from tests.datasets import DATA

from . import real_graphs
from .harness import new_figure, options, print_table, run_all, save
from .synthetic_graphs import neighbour_matrix, random_ties

LEAST_KEPT = 0.85
"""What AutoBound must keep of the better of Martingale and Direct, where that recovers 30%."""
VILLAGES = "indian_villages"
BOUNDS = ("Auto", "Direct", "Martingale", "TTest", "Spillover", "Exposure", "TwoStage")


@dataclass(frozen=True)
class Scenario:
    graph: str
    settings: dict = field(default_factory=dict)
    """Of the simulator."""
    floor: float = 0
    """The least share that MartingaleBound must recover."""
    reach: int = 1
    by_share: bool = False
    """Whether ``spillover`` multiplies the share of a unit's neighbours that are treated."""


COUNTS = {"outcome": "count", "max_outcome": 40}
ATTACHMENT = "preferential attachment"
HALF = {"n_treated": 0.5, "baseline": 0.1}
SCENARIOS = {
    "villages, no spillover": Scenario(VILLAGES, {"spillover": 0}),
    "villages, 30% treated, baseline 20%; direct 0.2, each 0.02": Scenario(
        VILLAGES, {"n_treated": 0.3, "baseline": 0.2, "direct": 0.2, "spillover": 0.02}
    ),
    "`ego_facebook`, half treated; direct 0.1, 0.3 × share": Scenario(
        "ego_facebook", {**HALF, "baseline": 0.05, "direct": 0.1, "spillover": 0.3}, by_share=True
    ),
    "10⁵ nodes, half treated, baseline 10%; direct 0.02, 0.02 × share": Scenario(
        ATTACHMENT, {**HALF, "direct": 0.02, "spillover": 0.02}, by_share=True
    ),
    "the same; direct 0.05, 0.1 × share": Scenario(
        ATTACHMENT, {**HALF, "direct": 0.05, "spillover": 0.1}, by_share=True
    ),
    "villages, 3% treated": Scenario(VILLAGES, {"n_treated": 0.03}),
    "villages, 10% treated": Scenario(VILLAGES, floor=0.80),
    "villages, 30% treated": Scenario(VILLAGES, {"n_treated": 0.3}, 0.55),
    "villages, 50% treated": Scenario(VILLAGES, {"n_treated": 0.5}, 0.34),
    "villages, baseline 30%": Scenario(VILLAGES, {"baseline": 0.3}, 0.68),
    "`cai_insurance`, 30% treated": Scenario("cai_insurance", {"n_treated": 0.3}, 0.73),
    "`ego_facebook`": Scenario("ego_facebook", floor=0.18),
    "villages, counts that rise": Scenario(VILLAGES, {**COUNTS, "baseline": 1}, 0.65),
    "villages, counts that fall": Scenario(
        VILLAGES, {**COUNTS, "baseline": 3, "effect": "decrease"}, 0.35
    ),
    "households of 3, half treated": Scenario("households", {"n_treated": 0.5}),
    "the paper's grid": Scenario("grid", reach=5),
    "1,500 pairs, no spillover, `d_max=0`": Scenario(
        "households", {"spillover": 0, "n_treated": 0.5, "strata": np.arange(3000) // 2}, reach=0
    ),
}


def graph(name, quick):
    if name == ATTACHMENT and not quick:
        return Network.from_networkx(nx.barabasi_albert_graph(10**5, 5, seed=0))
    if name == "households":
        return Network.from_groups(np.arange(3000) // 3)
    return random_ties(600, np.random.default_rng(0)) if quick else real_graphs.load(name)[0]


def by_share(network, *, spillover, random_state, **settings):
    """The simulator's direct effect, and then spillover by the share of neighbours treated."""
    trial = make_network_experiment(network, spillover=0, random_state=random_state, **settings)
    ties, rng = neighbour_matrix(network, 1, np.sign), np.random.default_rng([random_state, 1])
    share = ties @ trial.X / np.maximum(ties.sum(axis=1), 1)
    Y = (trial.Y > 0) | (rng.random(len(share)) < spillover * share)
    return replace(trial, Y=Y.astype(int))


def simulator(scenario, quick):
    if scenario.by_share:
        return partial(by_share, graph(scenario.graph, quick), **scenario.settings)
    if scenario.graph == "grid":
        return partial(make_spatial_experiment, *([60] if quick else []))
    return partial(make_network_experiment, graph(scenario.graph, quick), **scenario.settings)


def two_stage_share(simulate, seeds, effect):
    """Groups depend on the graph alone, so they are formed once."""
    network, found, truth = simulate(random_state=0).graph, 0, 0
    rows = slice(None) if network.metric == "groups" else closest_groups(network, 3).ravel()
    for seed in seeds:
        trial = simulate(random_state=seed)
        X, Y = trial.X[rows], trial.Y[rows]
        triplets = Network.from_groups(np.arange(len(X)) // 3)
        cap = trial.fit_params.get("max_outcome")
        found += TwoStageBound(effect=effect).fit(X, Y, triplets, max_outcome=cap).lower_bound_
        truth += trial.A
    return found / truth


def recovered(name, n_repeats, quick):
    """The share that each bound recovers, where it applies, and the largest standard error."""
    scenario = SCENARIOS[name]
    simulate, reach = simulator(scenario, quick), scenario.reach
    effect, counts = scenario.settings.get("effect", "increase"), "outcome" in scenario.settings
    shared = {"d_max": reach, "effect": effect, "clip": 8 if counts else None}
    bounds = {"Auto": AutoBound(**shared), "Martingale": MartingaleBound(**shared)}
    bounds["Direct"] = AutoBound(d_max=0, effect=effect)
    large = scenario.graph == ATTACHMENT
    if "strata" not in scenario.settings:
        bounds["TTest"] = TTestBound(effect=effect)
    if reach and not (counts or large):
        kernel = {"sigma_K": 2, "d_max": 1} if reach == 1 else {"sigma_K": 3, "d_max": 9}
        bounds |= {"Spillover": SpilloverBound(**kernel), "Exposure": ExposureBound(d_max=reach)}
    found = assess(bounds, simulate, n_repeats=max(n_repeats // (1 + large), 2), random_state=0)
    shares = {bound: each.share_recovered for bound, each in found.items()}
    if reach and not large:
        shares["TwoStage"] = two_stage_share(simulate, found["Martingale"].seeds, effect)
    return shares, max(each.share_recovered_se for each in found.values())


def report_recovered(names, n_repeats, args):
    """Print the table, draw its first rows, and list the rows that are under their floor."""
    found = run_all(recovered, [(n, n_repeats, args.quick) for n in names], "bounds", args.jobs)
    table = pd.DataFrame([shares for shares, _ in found], names, BOUNDS).round(4)
    best = table.round(2).eq(table.round(2).max(axis=1), axis=0)
    cells = table.map(lambda share: "–" if np.isnan(share) else f"{share:.0%}")
    print_table(
        f"Share recovered. The largest standard error is {max(se for _, se in found):.1%}",
        ["experiment", *BOUNDS],
        cells.mask(best, "**" + cells + "**").reset_index().to_numpy(),
    )
    shares = (3, 10, 30, 50)
    if set(rows := [f"villages, {share}% treated" for share in shares]) <= set(names):
        figure, ax = new_figure(figsize=(6, 3.4))
        for bound in ("Auto", "Martingale", "Exposure", "Spillover", "Direct"):
            ax.plot(shares, 100 * table.loc[rows, bound], "o-", label=bound)
        ax.set(xlabel="treated, %", ylabel="true effect recovered, %", ylim=(0, 100))
        ax.legend()
        save(figure, "comparison", args.quick)
    better = table[["Martingale", "Direct"]].max(axis=1)
    kept = (table["Auto"] / better)[better >= 0.3]
    print_table("Auto over the better of the two", ["experiment", "ratio"], kept.round(2).items())
    short = [name for name in names if table.loc[name, "Martingale"] < SCENARIOS[name].floor]
    return short + [f"{name} (Auto)" for name in kept.index if kept[name] < LEAST_KEPT]


def indirect_share(treated, n_repeats, quick):
    simulate = partial(make_network_experiment, graph(VILLAGES, quick), n_treated=treated)
    bound = IndirectEffectBound(MartingaleBound())
    return assess(bound, simulate, n_repeats=n_repeats, random_state=0).share_recovered


def share_kept(bound, treated, n_repeats, quick):
    """Of what the same class proves with its defaults."""
    bounds = {"weaker": bound, "default": type(bound)()}
    simulate = partial(make_network_experiment, graph(VILLAGES, quick), n_treated=treated)
    found = assess(bounds, simulate, n_repeats=n_repeats, random_state=0)
    return found["weaker"].bounds.sum() / max(found["default"].bounds.sum(), 1)


def subgroup_share(size, n_repeats, quick):
    found, truth = 0, 0
    for seed in range(n_repeats):
        trial = make_network_experiment(graph(VILLAGES, quick), random_state=seed)
        inside = np.random.default_rng([seed, 2]).random(len(trial.X)) < size
        found += AutoBound().fit(trial.X, trial.Y, trial.graph, subgroup=inside).lower_bound_
        truth += trial.Y[inside].sum() - trial.theta[inside].sum()
    return found / truth


def report_questions(n_repeats, args):
    harmed = partial(share_kept, MartingaleBound(max_harmed=10))
    untreated = partial(share_kept, AutoBound(assumption="untreated"))
    questions = {
        "the effect on the untreated recovered, 10% treated": (indirect_share, 0.1, 0.75),
        "the same, 30% treated": (indirect_share, 0.3, 0.45),
        "the bound kept with max_harmed=10": (harmed, 0.1, 0.72),
        'the bound kept with assumption="untreated", 10% treated': (untreated, 0.1, 0.92),
        "the same bound kept, 30% treated": (untreated, 0.3, 0.92),
        "AutoBound, the effect on a random 40% recovered": (subgroup_share, 0.4, 0.7),
    }
    tasks = [(partial(ask, value), n_repeats, args.quick) for ask, value, _ in questions.values()]
    found = run_all(lambda ask, *rest: ask(*rest), tasks, "questions", args.jobs)
    shares = dict(zip(questions, found, strict=True))
    print_table(
        "On the villages", ["question", "share"], [[q, f"{s:.0%}"] for q, s in shares.items()]
    )
    return [name for name, (*_, floor) in questions.items() if shares[name] < floor]


def real_graph_trials():
    """By name: the arguments of ``fit``, and the least that AutoBound must prove with the graph."""
    if (path := DATA / "rsby_india" / "households.csv").exists():
        homes = pd.read_csv(path)
        data = {"X": homes["treated"], "Y": homes["enrolled"], "strata": homes["village"]}
        yield "`rsby_india`", data | {"graph": Network.from_groups(homes["village"])}, 2570
    if (path := DATA / "gonogo" / "trials.csv.gz").exists():
        cues = pd.read_csv(path).sort_values(["person", "trial"], ignore_index=True)
        before = np.flatnonzero(cues["person"].diff(-1) == 0)
        reach = Network.from_edges(
            np.column_stack([before, before + 1]), nodes=cues.index, directed=True
        )
        data = {"X": cues["nogo"], "Y": ~(cues["rt_ms"] <= 400), "strata": cues["person"]}
        yield "`gonogo`", data | {"graph": reach}, 11200


def report_real_graphs():
    """Real trials, with their graph and without."""
    rows, short = [], []
    for name, data, floor in real_graph_trials():
        bounds = [AutoBound(d_max=0), AutoBound(), MartingaleBound(d_max=0), MartingaleBound()]
        bounds += [IndirectEffectBound(AutoBound()), IndirectEffectBound(MartingaleBound())]
        rows.append([name, *(f"{int(bound.fit(**data).lower_bound_):,}" for bound in bounds)])
        short += [name] * (bounds[1].lower_bound_ < floor or bounds[2].lower_bound_ < 2150)
    if rows:
        print_table("Real trials", ["trial", *(f"`{bound}`" for bound in bounds)], rows)
    return short


def declaring_strata(n_repeats):
    """Four strata of 1,000 whose baselines run from 5% to 80%, with half of each treated."""
    stratum = np.arange(4000) // 1000
    baseline, homes = (
        np.array([0.05, 0.2, 0.6, 0.8])[stratum],
        Network.from_groups(np.arange(4000) // 2),
    )
    trials = [
        make_network_experiment(
            homes, n_treated=0.5, baseline=baseline, strata=stratum, spillover=0, random_state=seed
        )
        for seed in range(n_repeats)
    ]
    for bound in (HypergeometricBound(), TTestBound(), SpilloverBound(d_max=0)):
        pooled, declared = (
            np.array([bound.fit(t.X, t.Y, homes, strata=labels).lower_bound_ for t in trials])
            for labels in (None, stratum)
        )
        gain = declared - pooled
        error = gain.std(ddof=1) / np.sqrt(n_repeats)
        yield [
            f"`{bound}`",
            f"{pooled.mean():.0f}",
            f"{declared.mean():.0f}",
            f"{gain.mean():.1f} ± {error:.1f}",
        ]


def under_harm(n_repeats):
    """Of 1,000 units half are treated, and 20 of the others lose their outcome."""
    harmful = {"n_treated": 0.5, "baseline": 0.2, "spillover": 0, "n_harmed": 20}
    simulate = partial(make_network_experiment, np.arange(1000)[:, None], **harmful)
    kinds = {HypergeometricBound: {}, MartingaleBound: {"d_max": 0}, LikelihoodBound: {}}
    bounds = {
        f"`{kind.__name__}(max_harmed={most})`": kind(max_harmed=most, **reach)
        for kind, reach in kinds.items()
        for most in (0, 20)
    }
    for name, found in assess(bounds, simulate, n_repeats=n_repeats, random_state=0).items():
        yield [name, f"{1 - found.coverage:.1%}", f"{found.share_recovered:.0%}"]


def main():
    args = options(__doc__, ("all", "real", "questions", "strata", "harm"))
    n_repeats, short = 2 if args.quick else 40, []
    graphs = {"households", "grid", ATTACHMENT}
    graphs |= set(real_graphs.NAMES if args.quick else real_graphs.available())
    if "all" in args.only:
        names = [name for name, scenario in SCENARIOS.items() if scenario.graph in graphs]
        short += report_recovered(names, n_repeats, args)
    if "real" in args.only and not args.quick:
        short += report_real_graphs()
    if "questions" in args.only and VILLAGES in graphs:
        short += report_questions(n_repeats, args)
    if "strata" in args.only:
        print_table(
            "Mean bound", ["bound", "pooled", "declared", "gain"], declaring_strata(n_repeats)
        )
    if "harm" in args.only:
        rows = under_harm(2 if args.quick else 400)
        print_table("With 20 harmed", ["bound", "too large", "net effect recovered"], rows)
    if short and not args.quick:
        sys.exit(f"A bound is under its floor on: {'; '.join(short)}")


if __name__ == "__main__":
    main()
