import pickle
import subprocess
import sys
import textwrap
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from monotone_sk.exceptions import TooLargeError
from monotone_sk.network import (
    Network,
    as_network,
    long_paths,
    lookups,
    paths,
    points,
    restricted,
    search,
)

from .oracle import dense


def within(D, d_max):
    return np.where(d_max >= D, D, np.inf)


@pytest.mark.parametrize("n", [1, 2, 7, 32])
def test_equals_the_dense_distances(make, n):
    for seed in range(3):
        network, D = make(seed, n)
        some = np.flatnonzero(np.random.default_rng(seed).random(n) < 0.4)
        for d_max in [0, 0.5, 1, 1.5, 2, 3, 9000, np.inf]:
            expected = within(D, d_max)
            assert_allclose(dense(network, d_max), expected, rtol=1e-9)
            assert_allclose(dense(network, d_max, some), expected[:, some], rtol=1e-9)
            assert network.has_neighbours(d_max) == (np.isfinite(expected).sum() > n)


def test_small_blocks_and_sampling_change_nothing(make, monkeypatch):
    for module in (search, paths, points, lookups):
        monkeypatch.setattr(module, "BLOCK_PAIRS", 40)
    network, D = make(0, 70)
    for d_max in [1, 2, np.inf]:
        assert_allclose(dense(network, d_max), within(D, d_max), rtol=1e-9)


def test_dijkstra_gives_the_same_pairs_in_the_same_order(make, monkeypatch):
    network, _ = make(0, 40)
    for d_max in [0, 2, 3.25, np.inf]:
        found = []
        for cost in (np.inf, 0):
            monkeypatch.setattr(long_paths.Dijkstra, "cost", lambda *_, cost=cost: cost)
            found.append(network.neighbourhoods(d_max))
        for name in ("indptr", "indices", "distances"):
            assert_array_equal(*(getattr(each, name) for each in found))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_long_path_is_not_walked_a_step_at_a_time(monkeypatch, weighted, directed):
    n, steps, ranges = 100_000, [], paths.ranges
    edges = np.column_stack([np.arange(n - 1), np.arange(1, n), np.ones(n - 1)])
    path = Network.from_edges(edges[:, : 2 + weighted], weight=weighted, directed=directed)
    monkeypatch.setattr(paths, "ranges", lambda *given: steps.append(1) or ranges(*given))
    with pytest.raises(TooLargeError, match="d_max=inf"):
        path.neighbourhoods(np.inf)
    assert path.neighbourhoods(np.inf, [n - 1]).distances.sum() == n * (n - 1) / 2
    assert 0 < len(steps) < 2000


def test_a_directed_search_does_not_go_round_a_cycle_twice(monkeypatch):
    monkeypatch.setattr(long_paths.Dijkstra, "cost", lambda *_: np.inf)
    for n in (2, 3, 4, 5, 40):
        unit = np.arange(n)
        ring = Network.from_edges(np.column_stack([unit, (unit + 1) % n]), unit, directed=True)
        assert_array_equal(dense(ring, 100), (unit - unit[:, None]) % n)


def test_a_search_among_a_few_units_finds_their_distances(make):
    for seed in range(4):
        whole, D = make(seed, 60)
        rows = np.arange(60)[seed % 2 * 10 :]
        network = restricted(whole, rows) if seed % 2 else whole
        few = np.random.default_rng(seed).permutation(len(rows)) < 14
        units = np.flatnonzero(few)
        for d_max in [0, 1, 3, 4, 5.5, 30, 1e308]:
            find = network._space.searcher_among(d_max, few, search.Budget(1, "", ""))
            pairs, found = find(units, np.inf), np.full((len(rows), 14), np.inf)
            found[pairs.indices, pairs.rows] = pairs.distances
            expected = within(D, d_max)[np.ix_(rows[few], rows[few])]
            assert_allclose(found[few], expected, rtol=1e-9)


def test_one_hop_takes_little_more_memory_than_its_answer(monkeypatch):
    monkeypatch.setattr(search, "check_memory", lambda *_, **__: None)  # its trial is traced
    network = Network.from_edges(np.random.default_rng(0).integers(0, 200_000, (10**6, 2)))
    tracemalloc.start()
    try:
        n_pairs = len(network.neighbourhoods(1).indices)
        assert tracemalloc.get_traced_memory()[1] < 19 * n_pairs
    finally:
        tracemalloc.stop()


def test_types_and_no_units(make):
    network, _ = make(0, 9)
    for units in (None, [], [3]):
        found = network.neighbourhoods(2, units)
        assert (found.indices.dtype, found.distances.dtype) == (np.int32, np.float64)
        assert found.n_units == 9
    assert network.neighbourhoods(2, []).indptr.tolist() == [0]


def test_relabelling_permutes_the_distances(make):
    network, D = make(1, 20)
    order = np.random.default_rng(0).permutation(20)
    labelled = Network(network._space, np.arange(20))
    assert_allclose(dense(as_network(labelled, 20, order)), D[np.ix_(order, order)], rtol=1e-9)


def test_precomputed_answers_without_searching(make, monkeypatch):
    network, _ = make(0, 30)
    units = np.arange(0, 30, 2)
    stored = pickle.loads(pickle.dumps(network.precomputed(3, units)))
    for d_max, asked in [(4, units), (1, [1, 2]), (1, None)]:
        assert_array_equal(dense(stored, d_max, asked), dense(network, d_max, asked))

    monkeypatch.setattr(stored._space, "searcher", None)
    stored = as_network(stored, 30, np.arange(30))
    stored.neighbourhoods(3, units).indices[:] = 0
    for d_max in [0, 1, 2.5, 3]:
        for asked in (units, units[3:9], []):
            assert_array_equal(dense(stored, d_max, asked), dense(network, d_max, asked))


@pytest.mark.parametrize("metric", ["euclidean", "haversine"])
def test_a_point_exactly_at_d_max_is_included(metric):
    network = Network.from_coordinates(np.random.default_rng(0).random((30, 2)), metric)
    D = dense(network)
    for d_max in D[0]:
        assert_array_equal(dense(network, d_max), within(D, d_max))


def test_many_coincident_points():
    places = np.zeros((50_000, 2))
    places[-1] = 1
    network = Network.from_coordinates(places)
    assert network.neighbourhoods(0, [0, 49_999]).sizes.tolist() == [49_999, 1]


def star(n, **kwargs):
    edges = np.column_stack([np.zeros(n - 1), np.arange(1, n), np.ones(n - 1)])
    return Network.from_edges(edges if kwargs else edges[:, :2], **kwargs)


@pytest.mark.parametrize(
    "build",
    [
        star,
        lambda n: star(n, weight=True),
        lambda n: Network.from_groups(np.zeros(n)),
        lambda n: Network.from_coordinates(np.linspace(0, 1, n)),
    ],
)
def test_too_many_pairs_are_refused_before_the_memory_is_taken(build):
    network = build(20_000)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match=r"400,000,000 pairs.*12.8 GB.*max_memory_gb=4"):
            network.neighbourhoods(2)
        assert tracemalloc.get_traced_memory()[1] < 2e8
    finally:
        tracemalloc.stop()


def test_a_request_far_past_the_limit_is_refused_from_unfinished_searches():
    ties = np.random.default_rng(0).integers(0, 3000, (9000, 3))
    for network in (
        Network.from_edges(ties[:, :2]),
        Network.from_edges(ties, weight=True),
        Network.from_coordinates(ties),
    ):
        with pytest.raises(TooLargeError, match="upwards of"):
            network.neighbourhoods(np.inf, max_memory_gb=0.001)


def test_one_hub_does_not_get_a_small_request_refused():
    assert len(star(5000, weight=True).neighbourhoods(1, max_memory_gb=5e-4).indices) == 14_998


def test_the_limit_is_exact_and_can_be_raised(make):
    network, D = make(0, 40)
    needed = 32e-9 * np.isfinite(D).sum()
    network.neighbourhoods(np.inf, max_memory_gb=1.01 * needed)
    with pytest.raises(TooLargeError, match="d_max"):
        network.neighbourhoods(np.inf, max_memory_gb=0.99 * needed)


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
def test_refusal_under_an_address_space_limit():
    script = """
        import resource
        import numpy as np
        from monotone_sk.exceptions import TooLargeError
        from monotone_sk.network import Network

        rng = np.random.default_rng(0)
        social = Network.from_edges((50_000 * rng.random((400_000, 2)) ** 2).astype(int))
        town = Network.from_coordinates(rng.random((50_000, 2)))
        with open("/proc/self/statm") as statm:
            cap = int(statm.read().split()[0]) * resource.getpagesize() + 500_000_000
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        for network in (social, town):
            for limit in (4, 1000):
                try:
                    network.neighbourhoods(3, max_memory_gb=limit)
                except TooLargeError as error:
                    print(error)
        social.neighbourhoods(1)
    """
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(script)], capture_output=True, text=True, check=True
    )
    assert done.stdout.count("more than max_memory_gb=4") == 2
    assert done.stdout.count("more than this process can allocate") == 2


@pytest.mark.parametrize(
    ("argument", "value"),
    [("d_max", bad) for bad in (-1, np.nan, "1", None, True)]
    + [("units", bad) for bad in ([1, 0], [0, 0], [3], [-1], [0.0], [True, False, True], 1)]
    + [("max_memory_gb", bad) for bad in (0, np.nan, None)],
)
def test_bad_arguments(argument, value):
    with pytest.raises(ValueError, match=f"^{argument}"):
        star(3).neighbourhoods(**{"d_max": 1, argument: value})
