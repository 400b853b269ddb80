"""The bounds on a Dask table of edges, against enumeration and against the path in memory."""

import os
import pickle
import sys
import time
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

from monotone_sk import (
    AutoBound,
    AverageEffectBound,
    BoundSearch,
    ExposureBound,
    IndirectEffectBound,
    MartingaleBound,
    Network,
    SpilloverBound,
    TooLargeError,
    WholeExperiment,
    bound_table,
)
from monotone_sk.bounds import martingale
from monotone_sk.solvers.martingale import tuning
from tests import cases, oracles
from tests.oracles import martingale as oracle

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

from monotone_sk.solvers.out_of_core import envelope, passes, solve  # noqa: E402


def lazy(ties, n_partitions=2):
    return dd.from_pandas(ties, npartitions=n_partitions)


def trial(n, hubs=False, seed=0):
    """X, Y and the ties. A tenth are treated, and each treated neighbour converts a fifth."""
    rng = np.random.default_rng(seed)
    source, target = (rng.random((2, 4 * n)) ** (3 if hubs else 1) * n).astype(int)
    X = rng.permutation(n) < n // 10
    exposure = np.bincount(source, X[target], n) + np.bincount(target, X[source], n)
    Y = rng.random(n) > 0.95 * (1 - 0.3 * X) * 0.8**exposure
    return X, Y, pd.DataFrame({"source": source, "target": target})


X, Y, TIES = trial(1500)


@pytest.fixture
def built(monkeypatch):
    """The last test that was built in memory, and the last envelope that was inverted."""
    found, build, invert = {}, martingale.build_criteria, envelope.Envelope.invert

    def spy_on_build(reach, design, caps, sizes, **settings):
        found.update(criterion=build(reach, design, caps, sizes, **settings)[0], sizes=sizes)
        return [found["criterion"]]

    def spy_on_invert(self, cells, box):
        found.update(envelope=self, cells=cells)
        return invert(self, cells, box)

    monkeypatch.setattr(martingale, "build_criteria", spy_on_build)
    monkeypatch.setattr(envelope.Envelope, "invert", spy_on_invert)
    return found


def assert_same_tuning(built):
    for ours, theirs in zip(built["cells"], built["criterion"].cells, strict=True):
        assert (ours.low, ours.high, ours.level) == (theirs.low, theirs.high, theirs.level)
        assert ours.rates == pytest.approx(theirs.rates, rel=1e-9)


NO_HUBS, SOME_HUBS, ALL_HUBS = 0, 300, 2**20


@pytest.mark.parametrize(
    ("case", "hub_stakes", "question"),
    [
        ("plain", NO_HUBS, 0),
        ("plain", ALL_HUBS, 1),
        ("both", SOME_HUBS, 2),
        ("Bernoulli", NO_HUBS, 3),
        ("amounts", NO_HUBS, 1),
        ("amounts", ALL_HUBS, 2),
        ("missing", SOME_HUBS, 1),
        ("harm", NO_HUBS, 0),
        ("subgroup", SOME_HUBS, 3),
        ("everything", NO_HUBS, 2),
        ("everything", ALL_HUBS, 0),
    ],
)
def test_every_plane_is_over_every_theta(case, hub_stakes, question, built, monkeypatch):
    monkeypatch.setattr(solve, "LEAST_HUB_STAKES", hub_stakes)
    rng = np.random.default_rng([len(case), hub_stakes])
    direction = oracles.DIRECTIONS[question]
    kind = "both" if case in ("both", "everything") else None
    X, Y, matrix, _, data = cases.network_experiment(rng, kind, sizes=(11, 13))
    X, given = oracles.as_first_question(X, Y, **direction)
    n, caps, settings = len(X), 1, {}
    if case == "Bernoulli":
        data["probabilities"] = np.where(np.arange(n) < 2, X, rng.uniform(0.05, 0.95, n))
    if case == "amounts":
        data["max_outcome"] = caps = rng.uniform(1, 3, n)
        given = caps * np.abs(given - rng.uniform(0, 0.2, n))
    if case in ("missing", "everything"):
        given, settings["missing"] = np.where(np.arange(n) == 4, np.nan, given), "worst"
    if case in ("harm", "everything"):
        settings["max_harmed"] = 1
    if case in ("subgroup", "everything"):
        data["subgroup"] = np.arange(n) > 1
    ties = pd.DataFrame(np.argwhere(matrix), columns=["source", "target"])
    bound = partial(MartingaleBound, alpha=0.45, n_orders=2, **direction, **settings)
    memory, found = (bound().fit(X, given, graph, **data) for graph in (ties, lazy(ties)))

    assert_same_tuning(built)
    criterion, sizes = built["criterion"], built["sizes"]
    n_hubs = len(built["envelope"].turns.hubs)
    assert (n_hubs > 0) == (hub_stakes > 0)
    corners = oracles.box(0 * sizes[sizes > 0].astype(int), np.ones(np.count_nonzero(sizes), int))
    shares = np.vstack([corners, rng.random((50, corners.shape[1]))])
    for cell in criterion.cells[::5]:
        for rate in (cell.rates[0] / 30, cell.rates[-1], cell.rates[-1] * 4):
            with np.errstate(all="ignore"):
                steps, needed = built["envelope"].plane(cell, rate)
                margin = shares @ steps - needed
            exact = cell.level - oracle.log_e(shares, criterion.matrix, cell.centre, rate)
            assert not np.any(margin < exact)
            if hub_stakes == ALL_HUBS and rate < 100:  # A chord meets its curve at both ends.
                ends = [0, len(corners) - 1]
                assert margin[ends] == pytest.approx(exact[ends], abs=1e-6)

    # The path in memory found a θ that the test accepts, and certified that none does better.
    assert found.lower_bound_ <= memory.lower_bound_ + memory.gap_
    assert memory.lower_bound_ <= found.lower_bound_ + found.gap_ + 1e-9
    worst = found.worst_case_
    worst = np.nan_to_num(caps - worst if oracles.theta_is_above(**direction) else worst)
    assert oracle.accepts(worst[None] / np.max(caps), sizes, criterion)[0]


def test_the_curvature_covers_psi_at_any_rate():
    p, load = np.meshgrid([1e-4, 0.02, 0.3, 0.5, 0.9], [0.01, 0.5, 2, 6])
    w = envelope.curvatures(p, 0.7 * load)
    largest = load[w < envelope.LARGEST_CURVATURE].max()
    turns = SimpleNamespace(usual_rate=0.7, largest_load=largest)
    for k, rate in product([0, 0.2, 0.9], [0.1, 0.7, 1, 5]):
        g = np.linspace(-k, 1 - k, 41)[:, None, None] * load
        psi = np.log1p(p * np.expm1(rate * g)) - p * rate * g
        assert np.all(psi <= envelope.TurnSums.curvature(turns, k, rate) * w * g**2 + 1e-15)


def test_is_never_above_enumeration(built, monkeypatch):
    rng, results = np.random.default_rng(0), []
    for repeat in range(8):
        monkeypatch.setattr(solve, "LEAST_HUB_STAKES", ALL_HUBS if repeat % 3 else NO_HUBS)
        kind = [None, *cases.DESIGNS][repeat % 4]
        X, Y, matrix, _, design = cases.network_experiment(rng, kind, sizes=(14, 17))
        ties = pd.DataFrame(np.argwhere(matrix), columns=["source", "target"])
        MartingaleBound(alpha=0.45).fit(X, Y, ties, **design)
        accepts = partial(oracle.accepts, sizes=built["sizes"], criterion=built["criterion"])
        found = MartingaleBound(alpha=0.45).fit(X, Y, lazy(ties, 1), **design).lower_bound_
        results.append((found, oracles.binary_bound(Y, accepts)))
    found, exact = np.transpose(results)
    assert np.all(found <= exact)
    assert found.sum() > 0.4 * exact.sum() > 0


@pytest.mark.parametrize(("hubs", "share"), [(False, 0.98), (True, 0.95)])
def test_keeps_most_of_the_bound_in_memory_with_its_pilot_sample(hubs, share, built, monkeypatch):
    monkeypatch.setattr(solve, "LEAST_HUB_STAKES", 2**15)
    monkeypatch.setattr(tuning, "_PILOT_ENTRIES", 2**15)
    X, Y, ties = trial(40_000, hubs)
    memory, found = (MartingaleBound().fit(X, Y, graph) for graph in (ties, lazy(ties, 5)))
    assert_same_tuning(built)
    assert 0 < share * memory.lower_bound_ < found.lower_bound_ <= memory.lower_bound_ + memory.gap_


def test_large_clusters_keep_most_of_it_with_no_room_for_hubs(monkeypatch):
    monkeypatch.setattr(solve, "LEAST_HUB_STAKES", NO_HUBS)
    rng, unit = np.random.default_rng(0), np.arange(2000)
    X = (rng.permutation(40) < 8)[unit // 50]
    Y, ties = rng.random(2000) < 0.05 + 0.6 * X, pd.DataFrame({"from": unit[1:], "to": unit[:-1]})
    memory, found = (
        MartingaleBound().fit(X, Y, graph, clusters=unit // 50) for graph in (ties, lazy(ties))
    )
    assert 0 < 0.8 * memory.lower_bound_ < found.lower_bound_ <= memory.lower_bound_ + memory.gap_


def test_partitions_repeats_and_reversals_change_nothing(monkeypatch):
    monkeypatch.setattr(solve, "LEAST_HUB_STAKES", 2**12)
    amounts = Y * np.random.default_rng(1).random(len(Y))
    again = pd.concat([TIES, TIES.rename(columns={"source": "target", "target": "source"})[::2]])
    again = again.sample(frac=1, random_state=0, ignore_index=True)
    one, other = (
        MartingaleBound(clip=1, n_orders=2).fit(X, amounts, graph)
        for graph in (lazy(TIES, 1), lazy(again, 7))
    )
    assert one.lower_bound_ == pytest.approx(other.lower_bound_, rel=1e-10)
    assert one.lower_bound_ > 0


def test_the_missing_may_be_left_out():
    missing = np.arange(len(Y)) % 5 == 0
    bound, known = MartingaleBound(missing="unaffected", n_orders=1), np.flatnonzero(~missing)
    found = bound.fit(X, np.where(missing, np.nan, Y), lazy(TIES)).lower_bound_
    ties = lazy(TIES[TIES.isin(known).all(axis=1)])
    assert found == bound.fit(pd.Series(X[known], known), Y[known], ties).lower_bound_ > 0


def counted(reads):
    """The ties, noting each partition that is read."""
    return lazy(TIES).map_partitions(lambda part: reads.append(1) or part, meta=TIES[:0])


def test_auto_bound_reads_the_table_once_and_shares_the_passes(monkeypatch):
    reads, calls, second_pass = [], [], passes.second_pass
    monkeypatch.setattr(passes, "second_pass", lambda *a: calls.append(1) or second_pass(*a))
    bound = AutoBound().fit(X, Y, counted(reads))
    assert len(reads) == len(calls) == 2
    alone = MartingaleBound(**bound.estimators_[2].get_params()).fit(X, Y, lazy(TIES))
    assert bound.estimators_[2].lower_bound_ == alone.lower_bound_ > 0
    assert b"dask" not in pickle.dumps(bound)

    direct = AutoBound().fit(X, X, lazy(TIES))
    assert direct.best_estimator_ is direct.estimators_[0]
    assert martingale.OUT_OF_CORE in direct.summary().remarks


@pytest.mark.parametrize(
    "wrap",
    [
        IndirectEffectBound,
        AverageEffectBound,
        lambda bound: IndirectEffectBound(AutoBound()),
        lambda bound: BoundSearch(bound, {"d_max": [0, 1]}),
    ],
)
def test_wrappers_take_a_table(wrap):
    bound = MartingaleBound(n_orders=1)
    memory, found = (wrap(bound).fit(X, Y, graph) for graph in (TIES, lazy(TIES)))
    assert 0.7 * memory.lower_bound_ < found.lower_bound_ <= 1.01 * memory.lower_bound_
    assert "Dask table" in " ".join(found.summary().remarks)


def test_a_table_of_results_compares_each_arm_with_the_control():
    people = pd.DataFrame({"arm": np.where(X, "call", "none"), "bought": Y})
    people.loc[~X & (people.index % 7 == 0), "arm"] = "mail"
    question = {"treatment": "arm", "control": "none", "outcomes": ["bought"]}
    memory, found = (
        bound_table(MartingaleBound(n_orders=1), people, graph=graph, **question).to_frame()
        for graph in (TIES, lazy(TIES, 1))
    )
    assert 0 < 0.7 * memory.lower_bound[0] < found.lower_bound[0] <= 1.01 * memory.lower_bound[0]


def test_a_search_of_scikit_learn_does_not_count_the_rows_of_a_network():
    reads = []
    search = GridSearchCV(MartingaleBound(), {"n_orders": [1]}, cv=WholeExperiment(), refit=False)
    assert search.fit(X, Y, graph=Network.from_edges(counted(reads))).best_score_ > 0
    assert len(reads) == 2


@pytest.mark.parametrize(
    "bound",
    [
        MartingaleBound(d_max=2),
        MartingaleBound(d_max=0.5),
        AutoBound(d_max=2),
        SpilloverBound(d_max=1),
        ExposureBound(d_max=1),
        BoundSearch(MartingaleBound(), {"d_max": [1, 2]}),
    ],
)
def test_the_rest_is_refused_unread(bound):
    reads = []
    with pytest.raises(ValueError, match=r"Only MartingaleBound and AutoBound .* d_max=1"):
        bound.fit(X, Y, counted(reads))
    assert not reads


def test_no_distance_and_too_little_memory_leave_the_table_unread():
    reads = []
    found = MartingaleBound(d_max=0).fit(X, Y, counted(reads))
    assert found.lower_bound_ == MartingaleBound().fit(X, Y).lower_bound_
    with pytest.raises(TooLargeError, match="max_memory_gb"):
        MartingaleBound(max_memory_gb=1e-5).fit(X, Y, counted(reads))
    assert not reads


def test_no_block_reads_an_array_that_a_spill_left_unaligned(monkeypatch):
    def spilled(value):
        buffers = []
        stream = pickle.dumps(value, 5, buffer_callback=buffers.append)
        return pickle.loads(stream, buffers=[memoryview(b"x" + b.raw())[1:] for b in buffers])

    def watch(frame, event, function):
        if event == "c_call" and function.__name__ == "take":
            aligned.append(function.__self__.flags.aligned)

    def after_a_spill(task, *arguments):
        arguments = spilled(arguments)
        assert not arguments[1].sizes.flags.aligned
        sys.setprofile(watch)
        try:
            return task(*arguments)
        finally:
            sys.setprofile(None)

    bound, aligned = MartingaleBound(n_orders=2), []
    expected = bound.fit(X, Y, lazy(TIES)).lower_bound_
    for name in "first_pass", "second_pass":
        monkeypatch.setattr(passes, name, partial(after_a_spill, getattr(passes, name)))
    assert bound.fit(X, Y, lazy(TIES)).lower_bound_ == expected
    assert set(aligned) == {True}


def test_the_edges_are_checked():
    bound = MartingaleBound(n_orders=1)
    same_arm = TIES[X[TIES.source] == X[TIES.target]]
    assert "same arm" in bound.fit(X, Y, lazy(same_arm)).warnings_[0]
    assert "no edge" in bound.fit(X, Y, lazy(TIES[:0], 1)).warnings_[0]
    assert bound.fit(X, 0 * Y, lazy(TIES)).warnings_ == []
    assert bound.lower_bound_ == 0


def test_shows_progress_and_leaves_no_file(tmp_path, capsys):
    with dask.config.set(temporary_directory=str(tmp_path)):
        MartingaleBound(n_orders=1).fit(X, Y, lazy(TIES))
        assert capsys.readouterr().err == ""
        MartingaleBound(n_orders=1, progress=True).fit(X, Y, lazy(TIES))
        assert "Second pass" in capsys.readouterr().err
        with pytest.raises(ValueError, match="unknown units"):
            MartingaleBound().fit(X[:-1], Y[:-1], lazy(TIES))
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_a_worker_that_dies_changes_nothing(dask_client, tmp_path, monkeypatch, capsys):
    bound, amounts = MartingaleBound(clip=1, n_orders=1, progress=True), Y * 0.9
    with dask.config.set(scheduler="synchronous"):
        expected = bound.fit(X, amounts, lazy(TIES, 6)).lower_bound_
    second_pass, grave = passes.second_pass, tmp_path / "died"

    def die_once(rows, tests, weighted):
        if rows.units[0] == 3 and not grave.exists():
            grave.touch()
            os._exit(1)
        return second_pass(rows, tests, weighted)

    monkeypatch.setattr(passes, "second_pass", die_once)
    capsys.readouterr()
    # On a busy machine, a restart can outlast the time after which the cluster gives a worker up.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}):
        assert bound.fit(X, amounts, lazy(TIES, 6)).lower_bound_ == expected > 0
    assert grave.exists()
    assert "Second pass" in capsys.readouterr().err
    tasks, deadline = dask_client.cluster.scheduler.tasks, time.monotonic() + 30
    while tasks and time.monotonic() < deadline:  # The scheduler frees them in its own time.
        time.sleep(0.05)
    assert not tasks
    dask_client.wait_for_workers(2, 300)  # A worker that is still starting is slow to close.
