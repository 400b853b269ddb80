"""Settings in which treatment harms units or changes who is observed, for LikelihoodBound."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import product

import numpy as np

from monotone_sk import Design

from . import permutation_settings


@dataclass(frozen=True)
class Setting:
    family: str
    name: str
    draw: Callable
    """From a generator to an assignment."""
    respond: Callable
    """From the assignment to the outcomes, with NaN for the missing, and the true effect."""
    data: dict
    parameters: dict = field(default_factory=dict)


def treated_become(theta, response, counted=True):
    def respond(X):
        Y = np.where(X, response, theta)
        return Y, (Y - theta).sum(where=counted)

    return respond


def of_the_permutation_audit():
    """Every population there as a placebo, and every fifth of its settings with an effect."""
    n_effects, placebos = 0, set()
    for case in permutation_settings.every_case():
        name, rng = f"{case.family}: {case.name}", np.random.default_rng(0)
        acts = np.any(case.effect(case.draw(rng)))
        population, has_variants, _ = name.partition("; effect: ")
        setting = partial(Setting, draw=case.draw, data=case.data, parameters=case.parameters)
        if not acts or (has_variants and population not in placebos):
            placebos.add(population)
            yield setting("no effect", population if acts else name, respond=_responder(case, 0))
        n_effects += acts
        if acts and n_effects % 5 == 0:
            yield setting("an effect that harms nobody", name, respond=_responder(case, 1))


def _responder(case, size):
    sign = -1 if case.parameters.get("effect") == "decrease" else 1

    def respond(X):
        effect = size * case.effect(X) * case.data.get("subgroup", 1)
        Y = case.theta + sign * effect
        return (Y if case.lost is None else np.where(case.lost(X), np.nan, Y)), effect.sum()

    return respond


def ordinary_designs(n=600):
    unit = np.arange(n)
    return {
        "half treated": Design(n, n_treated=0.5),
        "10% treated": Design(n, n_treated=0.1),
        "90% treated": Design(n, n_treated=0.9),
        "pairs": Design(n, n_treated=0.5, strata=unit // 2),
        "strata of 30": Design(n, n_treated=0.3, strata=unit // 30),
        "100 clusters": Design(n, n_treated=0.5, clusters=unit // 6),
        "unequal chances": Design(n, probabilities=np.linspace(0.1, 0.9, n)),
    }


def harm_among_the_treated(rng, n=600):
    family, rate = "the treated are harmed", np.repeat(rng.beta(2, 4, n // 6), 6)
    common, rare = 1 * (rng.random(n) < rate), 1 * (rng.random(n) < 0.04)
    counts, skewed, coin = rng.poisson(6 * rate), rng.lognormal(0, 1, n), rng.random(n) < 0.5
    worlds = {
        "0/1, halved": (common, common * coin),
        "0/1, reversed": (common, 1 - common),
        "rare 0/1, wiped out": (rare, 0 * rare),
        "counts, reshuffled": (counts, rng.permutation(counts)),
        "lognormal, halved": (skewed, skewed / 2),
    }
    flattened = {"lognormal, flattened": (skewed, np.full(n, skewed.mean()))}
    for (name, design), (world, pair) in product(
        ordinary_designs().items(), (worlds | flattened).items()
    ):
        kind = "treatment flattens a heavy tail" if world in flattened else family
        respond = treated_become(*pair)
        yield Setting(kind, f"{world}; {name}", design.draw, respond, {"design": design})


def harm_among_the_untreated(rng, n=600):
    """Just as many as are allowed lose all that they had, and they are those who had most."""
    worlds = {"0/1": (1 * (rng.random(n) < 0.4), 1), "amounts": (10 * rng.beta(1, 3, n), 10)}
    for (name, design), (world, (theta, cap)), k in product(
        ordinary_designs().items(), worlds.items(), (1, 15)
    ):

        def respond(X, theta=theta, k=k, cap=cap):
            Y = np.where(X, np.minimum(theta + cap * (np.arange(n) % 5 == 0), cap), theta)
            Y[np.flatnonzero(~X)[np.argsort(theta[~X], kind="stable")[-k:]]] = 0
            return Y, (Y - theta).sum()

        data, label = {"design": design, "max_outcome": cap}, f"{world}, {k} harmed; {name}"
        family = "the untreated are harmed, as allowed"
        yield Setting(family, label, design.draw, respond, data, {"max_harmed": k})


def spillover(rng, n=120):
    """Others' treatment lifts the lowest untreated outcomes a little, which changes their skew."""
    worlds = {
        "symmetric": rng.normal(5, 1, n),
        "a long lower tail": 30 - rng.lognormal(0, 1, n),
        "nearly all equal": 2.0 - (rng.random(n) < 0.05),
    }
    for (world, theta), share in product(worlds.items(), (0.5, 0.8)):
        design, floor = Design(n, n_treated=share), np.quantile(theta, 0.03)

        def respond(X, theta=theta, floor=floor):
            Y = np.where(X, theta + 1, np.maximum(theta, floor))
            return Y, (Y - theta).sum()

        name = f"{world}, {share:.0%} treated"
        yield Setting(
            "spillover helps the untreated", name, design.draw, respond, {"design": design}
        )


def attrition(rng, n=600):
    """Treatment brings high outcomes into view, or drives low ones out."""
    theta, chance = 1 * (rng.random(n) < 0.4), rng.random(n)
    absent, swayed = chance < 0.1, chance > 0.75
    ways = {
        "brought in": lambda X: absent | (swayed & (theta == 1) & ~X),
        "driven out": lambda X: absent | (swayed & (theta == 0) & X),
    }
    for (name, design), (way, lost), size in product(
        ordinary_designs().items(), ways.items(), (0, 0.3)
    ):
        always = ~lost(np.zeros(n, dtype=bool)) & ~lost(np.ones(n, dtype=bool))
        gains = (rng.random(n) < size) * (1 - theta)

        def respond(X, lost=lost, gains=gains, always=always):
            return np.where(lost(X), np.nan, theta + gains * X), (gains * X * always).sum()

        label, lee = f"{way}, effect {size}; {name}", {"missing": "monotone"}
        yield Setting(
            "treatment causes attrition", label, design.draw, respond, {"design": design}, lee
        )


def few_controls(rng):
    """Treatment halves the 0/1 outcomes in clusters whose rates are skewed, or rise with size."""
    counts = (20, 6), (24, 12), (50, 25), (80, 40), (150, 30), (600, 300)
    for (n_clusters, n_controls), spread in product(counts, (0, 0.5, 1)):
        sizes = np.ceil(10 * rng.lognormal(0, spread, n_clusters)).astype(int)
        rates = rng.beta(0.5, 3, n_clusters)
        if spread:
            rates = np.sort(rates)[np.argsort(np.argsort(sizes))]
        cluster = np.repeat(np.arange(n_clusters), sizes)
        theta = 1 * (rng.random(len(cluster)) < rates[cluster])
        design = Design(len(cluster), n_treated=n_clusters - n_controls, clusters=cluster)
        respond = treated_become(theta, theta * (rng.random(len(theta)) < 0.5))
        name = f"{n_controls} of {n_clusters} untreated, sizes of spread {spread}"
        yield Setting("few or unequal clusters", name, design.draw, respond, {"design": design})
    for high in 0.9, 0.98:
        chances = np.repeat([0.5, high], 100)
        design, theta = Design(200, probabilities=chances), rng.exponential(1 + 3 * (chances > 0.5))
        name, respond = f"half of the chances are {high}", treated_become(theta, theta)
        yield Setting("few or unequal clusters", name, design.draw, respond, {"design": design})


def unequal_clusters_in_blocks(rng):
    """Larger clusters have higher rates, which biases a ratio estimator in each block."""
    for (n_blocks, block), spread in product([(5, 10), (25, 4), (200, 4), (100, 10)], (0.3, 0.8)):
        sizes = np.ceil(rng.lognormal(1.5, spread, n_blocks * block)).astype(int)
        cluster = np.repeat(np.arange(len(sizes)), sizes)
        rates = 0.2 + 0.5 * np.argsort(np.argsort(sizes)) / len(sizes)
        theta = 1 * (rng.random(len(cluster)) < rates[cluster])
        design = Design(len(cluster), n_treated=0.5, clusters=cluster, strata=cluster // block)
        name, respond = (
            f"{n_blocks} blocks of {block}, spread {spread}",
            treated_become(theta, theta),
        )
        yield Setting("unequal clusters in blocks", name, design.draw, respond, {"design": design})


def small_blocks(rng, n=1200):
    unit = np.arange(n)
    for size, share, treated in product((4, 10, 30), (0.15, 0.5), (0.5, 0.8)):
        design = Design(n, n_treated=treated, strata=unit // size, leftovers="random")
        # The subgroup is common where outcomes are high, so a biased pool would show.
        level = rng.random(n // size)[unit // size]
        subgroup, theta = rng.random(n) < 2 * share * level, 1 * (rng.random(n) < level)
        respond = treated_become(theta, theta * (unit % 2), subgroup)
        name, data = (
            f"{share:.0%} in blocks of {size}, {treated:.0%} treated",
            {"design": design, "subgroup": subgroup},
        )
        yield Setting("a subgroup in small blocks", name, design.draw, respond, data)


def many_covariates(rng):
    for n_treated, width, tails in product((100, 900), (5, 20), (1, 3)):
        n = n_treated + 100
        columns, design = rng.normal(size=(n, width)) ** tails, Design(n, n_treated=n_treated)
        for world, theta in {
            "0/1": 1 * (columns[:, 0] + rng.normal(size=n) > 0.5),
            "amounts": np.abs(columns[:, 0]) + rng.exponential(1, n),
        }.items():
            respond = treated_become(theta, theta * (rng.random(n) < 0.5))
            name = f"{world}; {width} columns to the power {tails}, {n_treated} treated"
            data = {"design": design, "covariates": columns}
            yield Setting("many covariates", name, design.draw, respond, data)


def every_setting():
    yield from of_the_permutation_audit()
    for family in (
        harm_among_the_treated,
        harm_among_the_untreated,
        spillover,
        attrition,
        few_controls,
        unequal_clusters_in_blocks,
        small_blocks,
        many_covariates,
    ):
        yield from family(np.random.default_rng(list(family.__name__.encode())))
