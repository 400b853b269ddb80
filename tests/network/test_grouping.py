from itertools import combinations

import numpy as np
import pytest

from monotone_sk.exceptions import TooLargeError
from monotone_sk.network import Network, closest_groups, grouping, paths

from .. import datasets
from .oracle import euclidean


def assert_greedy(groups, D, size):
    """Each group is the cheapest that was left, and none could follow the last."""
    D = np.minimum(D, D.T)
    left = np.array(list(combinations(range(len(D)), size)), dtype=int).reshape(-1, size)

    def cost(members):
        return sum(D[members[..., i], members[..., j]] for i, j in combinations(range(size), 2))

    assert groups.shape[1] == size
    assert len(np.unique(groups)) == groups.size
    for group in groups:
        assert np.isfinite(cost(group))
        assert cost(group) == pytest.approx(cost(left).min())
        left = left[~np.isin(left, group).any(axis=1)]
    assert np.isinf(cost(left)).all()


@pytest.mark.parametrize("size", [2, 3, 4])
def test_is_the_greedy_of_the_paper(make, size):
    for seed, n in enumerate([1, 4, 13, 18]):
        network, D = make(seed, n)
        if network.metric == "groups":
            network = Network.from_distances(D)
        assert_greedy(closest_groups(network, size), D, size)


def test_a_growing_radius_finds_the_same_groups():
    points = np.random.default_rng(0).normal(size=(170, 2))
    assert_greedy(closest_groups(Network.from_coordinates(points), 3), euclidean(points), 3)


def test_few_proposals_still_give_reachable_groups(make, monkeypatch):
    monkeypatch.setattr(grouping, "_MAX_CANDIDATES", 300)
    network, D = make(0, 50)
    if network.metric == "groups":
        network = Network.from_distances(D)
    groups = closest_groups(network, 3)
    assert len(np.unique(groups)) == groups.size > 0
    assert np.isfinite(np.minimum(D, D.T)[groups[:, :, None], groups[:, None]]).all()


@pytest.mark.parametrize("size", [3, 10])
def test_finds_planted_groups_among_thousands(size):
    rng = np.random.default_rng(0)
    home = rng.permutation(np.arange(400 * size) // size)
    points = np.column_stack([home // 20, home % 20]) + rng.normal(0, 0.01, (len(home), 2))
    groups = closest_groups(Network.from_coordinates(points), size)
    assert groups.shape == (400, size)
    assert np.all(home[groups] == home[groups[:, :1]])


@pytest.mark.parametrize("n", [90, 300])
def test_ties_do_not_follow_the_order_of_the_rows(n):
    network = Network.from_coordinates(np.zeros(n))
    groups = closest_groups(network, 3)
    assert groups.shape == (n // 3, 3)
    # Were the first half treated, a quarter of random triplets would be all in one arm.
    assert 0.05 < np.mean((groups < n // 2).sum(axis=1) % 3 == 0) < 0.45
    assert np.array_equal(groups, closest_groups(network, 3))


@pytest.mark.parametrize(
    ("places", "size", "tied"),
    [
        ([0, 1, 2, 9], 2, True),
        ([0, 1, 5, 6], 2, False),
        ([0, 0, 0, 7, 7, 7], 3, False),
        ([0, 0, 0, 0, 7, 8], 3, True),
        (np.random.default_rng(0).random((200, 2)), 3, False),
    ],
)
def test_tells_whether_a_tie_decided_a_group(places, size, tied):
    assert grouping.group_by_closeness(Network.from_coordinates(places), size)[1] is tied


@pytest.mark.parametrize("weighted", [False, True])
def test_the_last_units_do_not_each_search_the_whole_graph(monkeypatch, weighted):
    monkeypatch.setattr(grouping, "_MAX_CANDIDATES", 20_000)
    rng, n, ranges = np.random.default_rng(0), 4000, paths.ranges
    ties = np.column_stack([rng.integers(n, size=(3 * n, 2)), rng.uniform(0.5, 1.5, 3 * n)])
    network = Network.from_edges(ties[:, : 2 + weighted], weight=weighted)
    followed, groups = [], []

    def counting(starts, sizes):
        followed[-1] += sizes.sum()
        return ranges(starts, sizes)

    monkeypatch.setattr(paths, "ranges", counting)
    monkeypatch.setattr(paths.Dijkstra, "cost", lambda *_: np.inf)
    for scattered in (paths._SCATTERED, np.inf):
        monkeypatch.setattr(paths, "_SCATTERED", scattered)
        followed.append(0)
        groups.append(closest_groups(network, 3))
    assert np.array_equal(*groups)
    assert followed[0] < followed[1] / 3


def test_the_users_own_groups():
    network = Network.from_groups(list("abab"))
    assert closest_groups(network, 2).tolist() == [[0, 2], [1, 3]]
    with pytest.raises(ValueError, match="from 2 to 2 units"):
        closest_groups(network, 3)
    with pytest.raises(ValueError, match="from 1 to 2 units"):
        closest_groups(Network.from_groups(list("aba")), 2)


def test_refusals():
    network = Network.from_coordinates(np.zeros(500))
    for size in (0, 2.5, True):
        with pytest.raises(ValueError, match="group_size"):
            closest_groups(network, size)
    with pytest.raises(TooLargeError, match="from_groups"):
        closest_groups(network, 3, max_memory_gb=0.001)


def test_worms_triplets_in_any_row_order():
    table = datasets.read("worms/schools").dropna(subset="lat")
    for schools in (table, table.sample(frac=1, random_state=0), table.sort_values("group")):
        points = np.column_stack([schools["lat"], schools["lon"]])
        groups = closest_groups(Network.from_coordinates(points, "haversine"), 3)
        treated = schools["group"].to_numpy()[groups] == 1
        qualifies = treated.sum(axis=1) >= 2
        selected = groups[qualifies][treated[qualifies]]
        assert (len(groups), qualifies.sum(), len(selected)) == (16, 8, 18)
        assert schools["infected_who_elig"].iloc[selected].mean() == pytest.approx(3.44, abs=0.005)
