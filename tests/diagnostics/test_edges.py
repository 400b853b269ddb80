"""The warning that edges follow the arms."""

from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from monotone_sk import BoundSearch, BoundWarning, ExposureBound, Network, SpilloverBound
from monotone_sk.diagnostics import edges
from monotone_sk.diagnostics.edges import edge_warnings, group_warnings
from monotone_sk.inputs.assignment import read_design

from .. import datasets
from ..inputs.trial import about

N = 600
UNIT = np.arange(N)
GRAPHS = {
    "ring": Network.from_networkx(nx.cycle_graph(N)),
    "star": Network.from_networkx(nx.star_graph(N - 1)),
    "hubs": Network.from_networkx(nx.barabasi_albert_graph(N, 2, seed=0)),
    "triples": Network.from_groups(UNIT // 3),
    "three cliques": Network.from_groups(UNIT // 200),
    "one small clique": Network.from_groups(np.maximum(UNIT, 3)),
}


def randomize(rng, n, n_treated):
    return rng.permutation(n) < n_treated


def flips(rng):
    chance = np.where(UNIT < 300, 0.02, 0.7)
    return replace(read_design(rng.random(N) < chance), probabilities=chance)


def in_strata(rng, size, winners):
    treated = rng.random((N // size, size)).argsort(axis=1) < np.reshape(winners, (-1, 1))
    return read_design(treated.ravel(), UNIT // size)


DESIGNS = {
    "half": lambda rng: read_design(randomize(rng, N, 300)),
    "three treated": lambda rng: read_design(randomize(rng, N, 3)),
    "ten untreated": lambda rng: read_design(randomize(rng, N, N - 10)),
    "pairs": lambda rng: in_strata(rng, 2, 1),
    "unequal strata": lambda rng: in_strata(rng, 100, [0, 2, 10, 50, 90, 100]),
    "clusters": lambda rng: read_design(randomize(rng, 60, 30)[UNIT // 10], None, UNIT // 10),
    "few clusters": lambda rng: read_design(randomize(rng, 60, 5)[UNIT // 10], None, UNIT // 10),
    "Bernoulli": flips,
}


def follows(design, network, d_max=1):
    return bool(edge_warnings(design, lambda units: network.neighbourhoods(d_max, units)))


@pytest.mark.parametrize("draw", DESIGNS.values(), ids=DESIGNS)
def test_honest_experiments_are_quiet(draw):
    rng = np.random.default_rng(0)
    assert not any(follows(draw(rng), graph) for graph in GRAPHS.values() for _ in range(8))


@pytest.mark.parametrize("strata", [None, [0, 1, 0, 1, 0, 1, 1]])
def test_the_chance_in_turn_agrees_with_enumeration(strata):
    design = read_design(np.array([1, 0, 0, 1, 0, 1, 0], dtype=bool), strata)
    every = np.array(list(product([False, True], repeat=7)))
    possible = every[[np.array_equal(design.stratum_totals(x), design.n_assigned) for x in every]]
    order = np.array([5, 2, 6, 0, 3, 4])
    chances = edges._chance_in_turn(design, order, design.assigned[order].astype(float))
    for draw, chance in zip(order, chances, strict=True):
        assert chance == pytest.approx(possible[:, draw].mean())
        possible = possible[possible[:, draw] == design.assigned[draw]]


def test_false_alarms_are_within_the_level_over_every_assignment(monkeypatch):
    monkeypatch.setattr(edges, "FALSE_ALARM", 0.2)
    near = Network.from_groups(np.arange(15) // 3).neighbourhoods(1)
    alarms = [
        bool(edge_warnings(read_design(np.isin(np.arange(15), winners)), near.take))
        for winners in combinations(range(15), 3)
    ]
    assert 0 < np.mean(alarms) <= 0.05


@pytest.mark.parametrize("kind", [SpilloverBound, ExposureBound])
def test_an_effect_that_picks_out_treated_neighbours_is_quiet(kind):
    treated = randomize(np.random.default_rng(0), 3000, 900)
    both = np.repeat(treated[::2] & treated[1::2], 2)
    bound = kind().fit(treated, both, Network.from_groups(np.arange(3000) // 2))
    assert bound.lower_bound_ > 0
    assert not about(bound, "same arm")


def test_a_table_sorted_by_treatment_is_quiet_if_the_graph_is_sorted_with_it():
    rng = np.random.default_rng(0)
    assert not follows(read_design(UNIT < 300), Network.from_coordinates(rng.permutation(N)), 3)


@pytest.mark.parametrize("kind", [SpilloverBound, ExposureBound])
@pytest.mark.parametrize(
    ("n_clusters", "size", "n_treated"), [(30, 2, 15), (20, 5, 10), (500, 4, 5)]
)
def test_clusters_warn_until_they_are_declared(kind, n_clusters, size, n_treated):
    rng, home = np.random.default_rng(0), np.arange(n_clusters * size) // size
    data = randomize(rng, n_clusters, n_treated)[home], rng.random(len(home)) < 0.1
    with pytest.warns(BoundWarning, match="same arm.*clusters="):
        bound = kind().fit(*data, Network.from_groups(home))
    assert about(bound, "same arm")[0] in bound.summary().warnings
    assert not about(kind().fit(*data, Network.from_groups(home), clusters=home), "same arm")


def test_shares_that_differ_by_place_warn_until_they_are_declared():
    design = in_strata(np.random.default_rng(0), 100, [10, 90] * 3)
    assert follows(read_design(design.assigned), GRAPHS["ring"])
    assert not follows(design, GRAPHS["ring"])


@pytest.mark.parametrize("name", ["half", "pairs", "unequal strata", "clusters", "Bernoulli"])
def test_a_graph_built_from_the_treatment(name):
    rng = np.random.default_rng(0)
    design = DESIGNS[name](rng)
    treated, ends = design.to_units(design.assigned), rng.integers(N, size=(6000, 2))
    kept = (treated[ends[:, 0]] == treated[ends[:, 1]]) | (rng.random(6000) < 0.2)
    assert follows(design, Network.from_edges(ends[kept], nodes=UNIT))


def test_rows_matched_to_the_wrong_units():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": UNIT, "y": 0, "treated": randomize(rng, N, 200)})
    outcomes = rng.random(N) < 0.1
    by_arm = table.sort_values("treated")["treated"].to_numpy()
    assert about(SpilloverBound().fit(by_arm, outcomes, table[["x", "y"]]), "same arm")
    assert not SpilloverBound().fit(table["treated"], outcomes, table[["x", "y"]]).warnings_


@pytest.mark.parametrize("flip", [False, True])
def test_a_rare_arm_is_found_in_a_large_experiment(flip):
    rng, home = np.random.default_rng(0), np.arange(400_000) // 5
    network = Network.from_groups(home)
    assert follows(read_design(randomize(rng, 80_000, 20)[home] ^ flip), network)
    assert not follows(read_design(randomize(rng, 400_000, 100) ^ flip), network)


def test_a_real_experiment_whose_edges_follow_the_arms():
    homes, friends = datasets.read("cai_insurance/units"), datasets.read("cai_insurance/edges")
    treated = ((homes["intensive"] == 1) & (homes["second_round"] == 0)).to_numpy()
    design, rng = read_design(treated, homes["village"]), np.random.default_rng(0)
    placebos = [design.redrawn(rng) for _ in range(20)]
    both = [each.assigned[friends.to_numpy()].all(axis=1).sum() for each in [design, *placebos]]
    assert both[0] > np.mean(both[1:]) + 6 * np.std(both[1:])

    network = Network.from_edges(friends, homes["unit"])
    assert follows(design, network)
    assert not any(follows(placebo, network) for placebo in placebos)


def test_groups_that_share_an_arm():
    rng = np.random.default_rng(0)
    groups = rng.permutation(N)[:450].reshape(-1, 3)
    treated = randomize(rng, N, 300)
    assert not group_warnings(read_design(treated), groups)
    treated[groups] = treated[groups[:, :1]]
    assert "clusters=" in str(*group_warnings(read_design(treated), groups))


def test_a_search_gives_the_warning_once():
    search = BoundSearch(SpilloverBound(), {"sigma_K": [1, 2], "d_max": [0, 1, 2]})
    assert len(about(search.fit(UNIT < 300, UNIT % 9 == 0, GRAPHS["ring"]), "same arm")) == 1


def test_the_check_never_makes_a_fit_too_large():
    treated = randomize(np.random.default_rng(0), N, 300)
    bound = SpilloverBound(max_memory_gb=2e-5).fit(treated, UNIT % 200 == 0, GRAPHS["triples"])
    assert bound.warnings_ == []


@pytest.mark.parametrize(("n_homes", "size"), [(40, 2), (100, 3), (150, 4), (200, 10), (30_000, 3)])
def test_one_member_of_each_household_warns_until_strata_are_declared(n_homes, size):
    home = np.arange(n_homes * size) // size
    treated = (np.random.default_rng(0).random((n_homes, size)).argsort(axis=1) == 0).ravel()
    network = Network.from_groups(home)
    [warning] = edge_warnings(read_design(treated), lambda units: network.neighbourhoods(1, units))
    assert "far less often" in str(warning)
    assert "strata=" in str(warning)
    assert not follows(read_design(treated, home), network)


@pytest.mark.parametrize(
    ("sizes", "number"), [([2, 6] * 13, 1), ([1, 2, 3, 4, 5, 6] * 5, 1), ([3, 9] * 12, 2)]
)
@pytest.mark.parametrize("flip", [False, True])
def test_a_fixed_number_in_a_few_households_of_unequal_size(sizes, number, flip):
    rng, home = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    near = Network.from_groups(home).neighbourhoods(1)
    for _ in range(10):
        treated = np.concatenate([rng.permutation(size) < number for size in sizes]) != flip
        assert "pass those as strata=" in str(edge_warnings(read_design(treated), near.take))
        assert not edge_warnings(read_design(treated, home), near.take)
        assert not edge_warnings(read_design(rng.permutation(treated)), near.take)


def test_the_bet_on_a_fixed_number_keeps_its_level_over_every_assignment(monkeypatch):
    monkeypatch.setattr(edges, "FALSE_ALARM", 0.5)
    near = Network.from_groups(np.repeat(range(5), [1, 1, 1, 2, 8])).neighbourhoods(1)
    designs = (read_design(np.isin(np.arange(13), some)) for some in combinations(range(13), 5))
    alarms = [bool(edges._fixed_number(each, near, np.random.default_rng(0))) for each in designs]
    assert 0 < np.mean(alarms) <= 0.1
