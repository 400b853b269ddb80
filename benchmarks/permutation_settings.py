"""The settings in which PermutationBound's error rate is measured."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from monotone_sk import Design
from tests.datasets import DATA

from . import t_audit
from .audit_settings import DECLARED, randomization


@dataclass(frozen=True)
class Case:
    family: str
    name: str
    theta: np.ndarray
    effect: Callable
    """From the assignment to the size of each unit's effect."""
    draw: Callable
    """From a generator to an assignment."""
    data: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    lost: Callable | None = None
    """From the assignment to whose outcome is missing."""


def responses(theta, rng, room=np.inf):
    """Effects by name. They are at most ``room``, and several hide what θ was."""
    n, sd, top = len(theta), theta.std(), np.quantile(theta, 0.95, method="higher")
    whole = np.ceil if np.array_equal(theta, theta.round()) else np.asarray
    few, uneven = rng.random(n) < 0.1, rng.uniform(0, 4 * sd, n)
    amounts = {
        "none": 0 * theta,
        "small and even": np.full(n, sd / 4),
        "large and even": np.full(n, 3 * sd),
        "uneven": uneven,
        "proportional": theta,
        "large, on a tenth": 10 * sd * few,
        "on the lowest": 2 * sd * (theta <= np.quantile(theta, 0.2)),
        "on the highest": 2 * sd * (theta >= np.quantile(theta, 0.8)),
        "up to the large values": np.maximum(top - theta, 0),
        "down to the least value": theta - theta.min(),
    }
    return {name: np.minimum(whole(amount), room) for name, amount in amounts.items()}


def under(family, name, theta, design, rng, *, parameters=None, lost=None, only=None, **data):
    """One population and design, with each response of the treated."""
    parameters = parameters or {}
    lowers = parameters.get("effect") == "decrease"
    room = theta if lowers else data.get("max_outcome", np.inf) - theta
    for response, amount in list(responses(theta, rng, room).items())[only or slice(None)]:
        effect, declared = t_audit.on_the_treated(amount), data | {"design": design}
        label = f"{name}; effect: {response}"
        yield Case(family, label, theta, effect, design.draw, declared, parameters, lost)


def of_the_t_audit():
    """Every population, design and effect, with the design declared; and pairs, too."""
    for design in [*t_audit.DESIGNS, "pairs", *t_audit.SPECIAL]:
        rng = np.random.default_rng(list(design.encode()))
        if design in t_audit.SPECIAL:
            settings = [t_audit.SPECIAL[design](rng)]
        else:
            n = 1200 if design in DECLARED else 999 if design == "90% treated" else 600
            drawn = randomization(design, np.arange(n), rng)
            settings = [
                (setting, drawn.draw)
                for setting in t_audit.settings_of(design, drawn, rng)
                # The rest repeat a population for another bound, or misstate the design.
                if not any(word in setting.family for word in ("TwoStage", "size", "ignored"))
            ]
        for s, draw in settings:
            name = f"{design}; {s.outcomes}; {s.family.removeprefix('TTestBound, ')}"
            data = {key: value for key, value in s.data.items() if key != "graph"}
            yield Case("the t bounds' audit", name, s.theta, s.effect, _one(draw), data)


def _one(draw):
    return lambda rng: draw(1, rng)[0]


def small_designs(rng):
    """Designs by name, of 200 units each."""
    unit, sizes = np.arange(200), np.cumsum(rng.lognormal(0, 1, 20))
    cluster = np.r_[0:20, np.searchsorted(sizes, rng.random(180) * sizes[-1])]
    return {
        "half treated": Design(200, n_treated=0.5),
        "90% treated": Design(200, n_treated=0.9),
        "20 unequal clusters": Design(200, n_treated=0.5, clusters=cluster),
        "pairs": Design(200, n_treated=0.5, strata=unit // 2),
        "unequal chances": Design(200, probabilities=np.linspace(0.1, 0.9, 200)),
    }


def hard_outcomes(rng):
    for name, design in small_designs(rng).items():
        skewed, coin = rng.lognormal(0, 1.5, 200), rng.random(200) < 0.4
        yield from under("skewed", f"lognormal; {name}", skewed, design, rng)
        decrease = {"parameters": {"effect": "decrease"}, "only": slice(1, None, 2)}
        yield from under(
            "decrease, with no cap", f"lognormal; {name}", skewed, design, rng, **decrease
        )
        counts = rng.geometric(0.3, 200) - 1
        yield from under(
            "decrease, with no cap", f"counts; {name}", counts, design, rng, **decrease
        )
        for low, high in (10, 20), (0.3, 1.7):
            theta = np.where(coin, high, low)
            for size, share in (high - low, 0.1), (high - low, 0.7), ((high - low) / 10, 1):
                amount = size * (rng.random(200) < share) * (~coin | (share == 1))
                label = f"{low} or {high}; {name}; effect: {size:.2g} on {share:.0%}"
                effect = t_audit.on_the_treated(amount)
                yield Case("two values", label, theta, effect, design.draw, {"design": design})
    if (path := DATA / "uganda_forests" / "villages.csv").exists():
        villages = pd.read_csv(path)
        theta, cover = villages["lost_pixels"].to_numpy(), villages["forest_pixels_2012"].to_numpy()
        design, less = Design(len(theta), n_treated=0.5), {"effect": "decrease"}
        yield from under("skewed", "uganda_forests", theta, design, rng)
        name, given = "uganda_forests, with forest cover", {"covariates": cover, "parameters": less}
        yield from under("decrease, with no cap", name, theta, design, rng, **given)


def hard_covariates(rng):
    for name, design in small_designs(rng).items():
        noise, level = rng.normal(size=(200, 20)), rng.zipf(1.5, 200).clip(max=9)
        skewed, some = rng.lognormal(0, 1.5, 200), slice(1, None, 2)
        populations = {
            "20 columns": (rng.lognormal(noise[:, 0] / 2, 0.5), noise),
            "rare categories": (rng.poisson(2 + 3 * level), pd.Categorical(level)),
            "skewed baseline": (rng.poisson(5 * skewed), skewed),
        }
        for what, (theta, columns) in populations.items():
            label, given = f"{what}; {name}", {"covariates": columns, "only": some}
            yield from under("covariates", label, theta, design, rng, **given)
        given = {"subgroup": noise[:, 1] > 0.5, "covariates": skewed, "only": some}
        yield from under("subgroup", name, populations["skewed baseline"][0], design, rng, **given)


def adversarial_missingness(rng):
    """Outcomes go missing where their true θ does the most for the treated."""
    for name, design in small_designs(rng).items():
        z = rng.lognormal(0, 1.2, 200)
        theta, odd = 1 * (rng.random(200) < 0.5), z > np.quantile(z, 0.95)
        ways = {
            "the low treated, the high untreated": lambda X, t=theta, o=odd: o & (t != X),
            "the high treated, the low untreated": lambda X, t=theta, o=odd: o & (t == X),
            "the untreated": lambda X, o=odd: o & ~X,
        }
        for way, lost in ways.items():
            for what, columns in ("", None), (", with a covariate", z):
                given = {"covariates": columns, "max_outcome": 1, "only": slice(0, 6, 5)}
                given |= {"parameters": {"missing": "worst"}, "lost": lost}
                label = f"{name}{what}; lost among the outliers: {way}"
                yield from under("missing outcomes", label, theta, design, rng, **given)


def constrained(rng):
    z, cluster = rng.lognormal(0, 1, 120), np.arange(120) // 4
    theta = rng.poisson(5 * z)
    for name, given in {"units": {}, "30 clusters": {"clusters": cluster}}.items():
        design = Design(120, n_treated=0.3, balance=z, **given)
        yield from under("constrained", f"balanced {name}", theta, design, rng)
    if (folder := DATA / "awed_allocations").exists():
        cases = pd.read_csv(folder / "historical_cases.csv")
        design = Design(24, allocations=pd.read_csv(folder / "allocations.csv").to_numpy())
        given = {"parameters": {"effect": "decrease"}, "covariates": cases["12_13"].to_numpy()}
        yield from under("constrained", "awed", cases["13_14"].to_numpy(), design, rng, **given)


def large(rng, n=30_000):
    unit, skewed, some = np.arange(n), rng.lognormal(0, 1.5, n), slice(0, 6, 5)
    half, few = Design(n, n_treated=0.5), Design(n, n_treated=50)
    rare = 1 * (rng.permutation(n) < 100)
    populations = {
        "50 treated; lognormal": (skewed, few),
        "50 untreated; lognormal": (skewed, Design(n, n_treated=n - 50)),
        "half treated; lognormal": (skewed, half),
        "half treated; three outliers": (rng.random(n) + 100 * (unit < 3), half),
        "4% treated; lognormal": (skewed, Design(n, n_treated=0.04)),
        "unequal chances; lognormal": (skewed, Design(n, probabilities=0.02 + 0.5 * unit / n)),
        "balanced; lognormal": (skewed, Design(n, n_treated=0.5, balance=np.log(skewed))),
    }
    for name, (theta, design) in populations.items():
        yield from under("large", name, theta, design, rng, only=some)
    events = {
        "half treated; 100 events": (rare, half),
        "pairs; 100 events": (rare, Design(n, n_treated=0.5, strata=unit // 2)),
        "4% treated; 100 events": (rare, Design(n, n_treated=0.04)),
        "4% treated; 3,000 events": (1 * (rng.permutation(n) < 3000), Design(n, n_treated=0.04)),
        "50 treated; 3,000 events": (1 * (rng.permutation(n) < 3000), few),
    }
    for name, (theta, design) in events.items():
        for size in 0, 2:
            effect = t_audit.on_the_treated((1 - theta) * (rng.random(n) < size * theta.mean()))
            label = f"{name}; effect: {size} times the rate"
            yield Case("large", label, theta, effect, design.draw, {"design": design})


def hard_for_the_search(rng, n=30_000):
    """Where the patterns alone, or a plain normal tail, would claim too much."""
    pairs, z = (
        Design(150, n_treated=0.5, strata=np.arange(150) // 2),
        rng.normal(size=(150, 5)) ** 3,
    )
    theta, family = rng.lognormal(0, 0.2, 150) + np.abs(z[:, 0] + 3), "hard for the search"
    yield from under(family, "pairs; heavy-tailed covariates", theta, pairs, rng, covariates=z)
    chances, theta = np.resize([0.1, 0.5, 0.9, 0.99], 80), 4 + rng.random(80)
    theta[2] += 17
    given = {"parameters": {"effect": "decrease"}, "only": slice(2, None, 2)}
    name = "one large outcome, likely to be treated"
    yield from under(family, name, theta, Design(80, probabilities=chances), rng, **given)
    unit = np.arange(n)
    z = (unit[:, None] // 50 == np.arange(5)) * (-1.0) ** unit[:, None]
    design, weighty = Design(n, n_treated=0.9, balance=z), np.abs(z).sum(axis=1)
    name = "balanced with unequal arms; the outcome is 1 where the balance weighs"
    yield from under(family, name, weighty, design, rng, only=slice(1))


def every_case():
    yield from of_the_t_audit()
    families = hard_outcomes, hard_covariates, adversarial_missingness, constrained, large
    for family in *families, hard_for_the_search:
        yield from family(np.random.default_rng(list(family.__name__.encode())))
