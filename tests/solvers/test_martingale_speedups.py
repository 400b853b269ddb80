"""The martingale solver's fast paths, against the slow and obvious ones."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from monotone_sk import MartingaleBound
from monotone_sk.solvers.martingale.evalue import StakeMatrix
from monotone_sk.solvers.martingale.plane import FeasibleSet, Plane
from monotone_sk.solvers.martingale.tuning import Cell
from monotone_sk.solvers.martingale.witness import Prefixes

from .test_martingale import small_criterion


@pytest.mark.parametrize("rate", [0.01, 1.0, 500.0])
@pytest.mark.parametrize(
    "counts",
    [[0, 1, 2], [15, 16, 17, 0], np.arange(3000) % 14, np.arange(300), [70_000, 3]],
    ids=["few", "at the length of a run", "short", "of every length", "past 32-bit keys"],
)
def test_the_steps_are_the_differences_of_the_log_e_value(counts, rate):
    rng, n_units = np.random.default_rng(0), max(counts) + 2
    present = rng.permuted(np.arange(n_units)[:, np.newaxis] < counts, axis=0)
    stakes = present * rng.random(present.shape)
    load = stakes.sum(axis=0) + 1
    p, treated = rng.uniform(0, 1, len(load)) ** 8, rng.random(len(load)) < 0.5
    order = rng.permutation(n_units)
    running = np.cumsum(np.vstack([-0.3 * load, stakes[order]]), axis=0, dtype=np.longdouble)
    losses = np.logaddexp(np.log1p(-p), np.log(p) + rate * running) - rate * running * treated
    steps = StakeMatrix(csr_array(stakes), load, p, treated, 2, False).steps(order, 0.3, rate)
    expected = np.diff(losses, axis=0).sum(axis=1) / 2
    np.testing.assert_allclose(steps[order], expected, rtol=0, atol=1e-12 * (1 + rate * load.sum()))


def test_tied_units_are_ranked_by_whether_they_are_allowed_and_then_by_row():
    rng = np.random.default_rng(1)
    steps, harmable = rng.integers(5, size=300) - 2.0, np.arange(0, 300, 2)
    box = FeasibleSet(np.ones(300), np.arange(300) % 10 != 1, harmable, 40, True)
    order, prices = Plane(steps, box).ranking(Cell(50, 90, 0.2, (), 0), 60)
    assert np.array_equal(order, np.lexsort((~box.allowed(steps), prices - steps)))


@pytest.mark.filterwarnings("ignore::monotone_sk.BoundWarning")
@pytest.mark.parametrize("settings", [{}, {"clip": 0.7}])
def test_leaving_futile_passes_out_changes_no_result(settings, monkeypatch):
    mix_to, n_left, results = Prefixes.mix_to, [], []

    def counting(*arguments):
        n_left.append(mix_to(*arguments))
        return n_left[-1]

    for replacement in (counting, lambda *_: False):
        monkeypatch.setattr(Prefixes, "mix_to", replacement)
        for seed in range(6):
            rng, clusters = np.random.default_rng(seed), np.arange(600) % 40
            ties = rng.random((600, 600)) < 0.004
            X = (rng.permutation(40) < 6)[clusters]
            Y = 1.0 * (rng.random(600) > 0.9 * 0.3**X * 0.4 ** ((ties | ties.T) @ X))
            bound = MartingaleBound(n_orders=2, **settings)
            bound.fit(X, Y, csr_array(ties | ties.T), clusters=clusters)
            results.append((bound.lower_bound_, bound.worst_case_.tolist()))
    assert results[:6] == results[6:]
    assert any(n_left)


def test_no_plane_lowers_a_limit_that_two_prefixes_mix_to():
    rng, verdicts = np.random.default_rng(2), []
    criterion = small_criterion(rng, np.ones(12))
    for _ in range(600):
        harmable, counted = np.arange(rng.choice([0, 4])), rng.random(12) < rng.choice([0.6, 1])
        counted[harmable] = rng.random() < 0.5
        box, low = FeasibleSet(np.ones(12), counted, harmable, 2, False), rng.uniform(0, 8)
        cell = Cell(low, low + rng.uniform(0, 3), rng.random(), (), rng.normal())
        limit, order = rng.uniform(low - 1, cell.high), rng.permutation(12)
        verdicts.append(Prefixes(order, box).mix_to(criterion, cell, 0.5, limit))
        for other in (order, rng.permutation(12)) * verdicts[-1]:
            plane = Plane(criterion.steps(cell, 0.5, other), box)
            assert plane.limit(criterion.needed(cell, 0.5) - 1e-9, cell, limit) == limit
    assert 50 < sum(verdicts) < 550
