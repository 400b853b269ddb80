"""What release 0.3 added: two bounds, subgroups, designs and tables. Only public names are used."""

from datetime import date
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.base import clone

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    Design,
    HypergeometricBound,
    IndirectEffectBound,
    MartingaleBound,
    PermutationBound,
    TTestBound,
    bound_table,
)
from monotone_sk.simulation import assess, make_network_experiment, make_spatial_experiment

from . import release_0_1 as first
from . import release_0_2 as second
from .facts import counted_warnings, estimator_facts, result_facts, table_facts
from .release_0_1 import AMOUNTS, CLUSTERS, COUNTS, NEAR, PLAIN, STRATA, UNIT, N, X, Y
from .release_0_2 import ALONE, BERNOULLI, COVARIATES, MISSING, MISSING_AMOUNTS

_BEFORE = COVARIATES["covariates"]
_NAMES = [f"unit {unit}" for unit in UNIT[::-1]]
_ALLOCATIONS = np.array([np.roll(X, shift) for shift in range(60)])


def _indexed(*levels, **options):
    import pandas as pd

    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(*levels, name="id")
    return Design(index, **options)


DESIGNS = {
    "complete": partial(Design, N, n_treated=48),
    "strata": partial(Design, N, n_treated=0.2, strata=UNIT // 60),
    "tied remainders": partial(Design, N, n_treated=0.5, strata=UNIT // 3),
    "uneven strata": partial(Design, N, n_treated=101, strata=np.sqrt(UNIT + 16).astype(int)),
    "own counts": partial(Design, N, n_treated={0: 10, 1: 0.5}, strata=UNIT // 120),
    "clusters": partial(Design, N, n_treated=0.5, strata=UNIT // 60, clusters=UNIT // 3),
    "Bernoulli": partial(Design, N, probabilities=BERNOULLI["probabilities"]),
    "balance": partial(Design, N, n_treated=0.5, balance=_BEFORE, acceptance=0.5),
    "listed balance": partial(Design, N, n_treated=5, clusters=UNIT // 20, balance=_BEFORE[:, 0]),
    "allocations": partial(Design, N, allocations=_ALLOCATIONS),
    "named": partial(Design, _NAMES, n_treated=0.5, strata=np.where(UNIT < 80, "north", "south")),
    "dates": partial(Design, [date.fromordinal(738_000 + day) for day in range(N)], n_treated=60),
    "index": partial(_indexed, _NAMES, n_treated=0.5, strata=UNIT // 2),
    "two levels": partial(_indexed, UNIT // 4, UNIT % 4, n_treated=0.5, clusters=UNIT // 4),
}


def _design(name):
    with counted_warnings():
        return DESIGNS[name]()


def _recorded(name):
    design = _design(name)
    return design.to_json(assignment=design.draw(5))


def design_facts(design):
    """The text must be the same too, so that the release can read what is written today."""
    treated = design.draw(1) if design.assignment_ is None else design.assignment_
    bound = PermutationBound(n_resamples=99)
    with counted_warnings():
        bound.fit(treated, np.asarray(treated) | (UNIT % 3 == 0), design=design)
    return {
        "text": design.to_json(),
        "draws": [np.asarray(design.draw(seed)) for seed in (0, 1)],
        "chances": np.asarray(design.probabilities_),
        "labels": treated.index.tolist() if hasattr(treated, "index") else None,
        "treated": np.asarray(treated),
        "p-value": bound.p_value_,
    }


def _drawn_from(name):
    design = _design(name)
    treated = np.asarray(design.draw(0))
    return {"X": treated, "Y": COUNTS % 5 + 3 * treated, "design": design, "max_outcome": 8}


def _in_subgroup(data):
    return data | {"subgroup": UNIT % 5 != 0}


_few = partial(PermutationBound, n_resamples=499)
_auto = partial(AutoBound, **NEAR)
_ADDED = {
    "permutation": (PermutationBound(), COVARIATES),
    "permutation, 0/1": (_few(), STRATA),
    "permutation, clusters": (_few(random_state=3), CLUSTERS),
    "permutation, Bernoulli": (_few(), BERNOULLI),
    "permutation, capped": (_few(effect="decrease"), {**AMOUNTS, "Y": 20 - COUNTS}),
    "permutation, treating all": (_few(counterfactual="treatment"), AMOUNTS),
    "permutation, missing worst": (_few(missing="worst"), MISSING_AMOUNTS),
    "permutation, missing unaffected": (_few(missing="unaffected"), MISSING),
    "permutation, subgroup": (_few(), _in_subgroup(COVARIATES)),
    "permutation, balance": (_few(), _drawn_from("balance")),
    "permutation, listed balance": (_few(), _drawn_from("listed balance")),
    "permutation, allocations": (_few(), _drawn_from("allocations")),
    "hypergeometric, subgroup": (HypergeometricBound(), _in_subgroup(STRATA)),
    "martingale, subgroup": (MartingaleBound(**NEAR), _in_subgroup(PLAIN)),
    "martingale, design": (MartingaleBound(boldness=0.5), _drawn_from("tied remainders")),
    "t, subgroup": (TTestBound(), _in_subgroup(AMOUNTS)),
    "t, design": (TTestBound(), _drawn_from("clusters")),
    "auto": (AutoBound(), ALONE),
    "auto, graph": (_auto(), PLAIN),
    "auto, clusters": (AutoBound(), {**CLUSTERS, "graph": None}),
    "auto, unused graph": (_auto(), {**PLAIN, "Y": COUNTS}),
    "auto, exact": (AutoBound(exact=True, clip=8), COVARIATES),
    "auto, exact with harm": (AutoBound(exact=True, max_harmed=3), ALONE),
    "auto, harm": (_auto(max_harmed=3), PLAIN),
    "average of auto": (AverageEffectBound(AutoBound()), ALONE),
    "indirect of auto": (IndirectEffectBound(_auto()), PLAIN),
    "search of auto": (BoundSearch(AutoBound(), {"d_max": [0, 1.5]}), PLAIN),
}
ESTIMATORS = second.ESTIMATORS | _ADDED


def _fitted(name):
    estimator, data = ESTIMATORS[name]
    return clone(estimator).fit(**data)


def _table(estimator, **options):
    import pandas as pd

    arm = np.where(X, np.where(UNIT % 2, "call", "letter"), "none")
    columns = {"treated": X, "arm": arm, "bought": Y, "visits": COUNTS, "before": _BEFORE[:, 0]}
    people = pd.DataFrame(columns | {"block": UNIT // 60, "old": UNIT % 3 == 0})
    return bound_table(estimator, people, **{"treatment": "treated"} | options)


_ARMS = {"treatment": "arm", "control": "none"}
TABLES = {
    "arms and groups": partial(_table, AutoBound(), outcomes="bought", by="old", **_ARMS),
    "outcomes": partial(
        _table, _few(), outcomes={"bought": {}, "visits": {"covariates": "before"}}, strata="block"
    ),
    "graph": partial(_table, _auto(), outcomes="bought", graph=first.POINTS, simultaneous=False),
}

_ring = partial(make_network_experiment, sparse.eye_array(N, k=1), random_state=2)
_grid = partial(make_spatial_experiment, 20, sigma_h=2, C=1, random_state=2)


def _planned(name, **options):
    return _ring(design=_design(name), **options)


EXPERIMENTS = {
    "lifted amounts": partial(_ring, theta=COVARIATES["Y"], lift=0.5, covariates=_BEFORE),
    "lifted amounts with harm": partial(_ring, theta=COVARIATES["Y"], lift=0.5, n_harmed=5),
    "lifted rate": partial(_ring, baseline=0.2, lift=0.5, n_treated=0.5, strata=UNIT // 3),
    "of a design": partial(_planned, "clusters"),
    "of a named design": partial(_planned, "named", theta=COUNTS),
    "grid of a design": lambda: _grid(design=Design(400, probabilities=0.1), lift=1, baseline=0.2),
}


def experiment_facts(trial):
    with counted_warnings():
        return second.experiment_facts(trial)


def _compared():
    bounds = {"auto": AutoBound(), "permutation": _few()}
    return assess(bounds, partial(_planned, "strata", direct=0.8), n_repeats=2, random_state=0)


def _made_again(make, learn):
    """What was stored, and what the same call gives now."""
    return make, lambda stored: [learn(stored), learn(make())]


STORED = {
    # The earlier releases pin what these give when they are fitted again.
    **{name: (partial(_fitted, name), result_facts) for name in second.ESTIMATORS},
    **{
        name: (partial(_fitted, name), partial(estimator_facts, data=data))
        for name, (_, data) in _ADDED.items()
    },
    **{
        name: case
        for name, case in second.STORED.items()
        if name.startswith(("network", "experiment", "polyhedron", "unfitted", "Summary"))
    },
    **{f"design, {name}": _made_again(partial(_design, name), design_facts) for name in DESIGNS},
    **{
        f"JSON, {name}": (partial(_recorded, name), lambda t: design_facts(Design.from_json(t)))
        for name in DESIGNS
    },
    "design with its record": (lambda: Design.from_json(_recorded("index")), design_facts),
    **{f"table, {name}": _made_again(make, table_facts) for name, make in TABLES.items()},
    **{
        f"experiment, {name}": _made_again(make, experiment_facts)
        for name, make in EXPERIMENTS.items()
    },
    "Comparison of designs": _made_again(_compared, lambda result: result.to_dict()),
}


def _decoy():
    """One huge baseline hid the least favourable θ from the search. The truth is 931."""
    rng = np.random.default_rng(0)
    theta, treated = np.r_[1e6, 0, rng.normal(1000, 1, 498)], rng.permutation(500) < 490
    return PermutationBound(), {"X": treated, "Y": theta + 1.9 * treated}


FITS = {
    "permutation, normal tail": second.fit_of(PermutationBound(), 30_000, 0, share=0.4),
    "permutation, few treated": second.fit_of(_few(), 3000, 0, share=0.02, amounts=True),
    "permutation, decoy": _decoy,
    "auto, hubs": second.fit_of(AutoBound(), 2000, 6, hubs=20),
}
"""For each name, how to make an estimator and its data. They are fitted, and not stored."""

_TOPICS = (
    "choosing designs inputs large-graphs looks missing networks paper planning plots recipes "
    "reporting scikit-learn searching tutorial"
)
PAGES = ["README.md", "docs/index.md", *(f"docs/guide/{name}.md" for name in _TOPICS.split())]
