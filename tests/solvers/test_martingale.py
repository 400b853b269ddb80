"""The parts of the martingale test, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from scipy.sparse import csr_array

from monotone_sk.design import Assignment
from monotone_sk.parameters import read_seed
from monotone_sk.solvers.martingale import stakes as staking
from monotone_sk.solvers.martingale import tuning
from monotone_sk.solvers.martingale.criterion import build_criteria
from monotone_sk.solvers.martingale.evalue import stake_matrices
from monotone_sk.solvers.martingale.plane import FeasibleSet, Plane
from monotone_sk.solvers.martingale.problem import Problem
from monotone_sk.solvers.martingale.reveal import reveal
from monotone_sk.solvers.martingale.screen import Screen
from monotone_sk.solvers.martingale.tuning import Cell, PilotMoments, cells_of
from tests.oracles import box
from tests.oracles import martingale as oracle


def random_design(rng, n_units, n_clusters, n_strata, share=0.3):
    stratum = rng.permutation(n_clusters) % n_strata
    assigned = rng.random(n_clusters) < share
    cluster = rng.permutation(n_units) % n_clusters if n_clusters < n_units else None
    design = Assignment(
        assigned=assigned,
        cluster=cluster,
        stratum=stratum if n_strata > 1 else None,
        sizes=np.bincount(stratum),
        n_assigned=np.bincount(stratum[assigned], minlength=n_strata),
    )
    near = rng.random((n_units, n_clusters)) < rng.random((n_units, 1)) ** 2
    near[np.arange(n_units), design.to_units(np.arange(n_clusters))] = True
    return design, stratum, near


def plan_bets(reach, design, boldness=None):
    return staking.plan_bets(reach, design, [boldness or staking.default_boldness(design)])[0]


def build_criterion(reach, design, *arrays, alpha, boldness=None, **settings):
    tests = {"alphas": [alpha], "boldness": [boldness or staking.default_boldness(design)]}
    return build_criteria(reach, design, *arrays, **tests, **settings)[0]


def dense_stakes(bets, revealed):
    ones = np.ones(len(bets.own_cluster))
    return stake_matrices([bets], [revealed], ones, ones)[0].rows.toarray().T


@pytest.mark.parametrize("shape", [(70, 70, 1), (70, 70, 9), (70, 25, 1), (70, 25, 4)])
def test_chances_and_stakes_are_those_of_the_definition(shape, monkeypatch):
    monkeypatch.setattr(staking, "_BLOCK_ENTRIES", 100)
    monkeypatch.setattr(staking, "HUB_DEGREE", 5)
    rng = np.random.default_rng(1)
    design, stratum, near = random_design(rng, *shape)
    order = rng.permutation(design.n_clusters)
    revealed = reveal(design, order)
    chance = list(map(float, oracle.chances(design.assigned, stratum, order)))
    assert revealed.chance.tolist() == chance

    bets = replace(plan_bets(csr_array(near * 1.0), design), limit=1.5, most_price=1.6)
    own = design.to_units(np.arange(design.n_clusters))
    expected = oracle.stakes(near, own, bets, order, chance, design.assigned[order])
    np.testing.assert_allclose(dense_stakes(bets, revealed), expected, atol=1e-12)
    assert bets.weight.min() < 1


@pytest.mark.parametrize("n_strata", [1, 5])
def test_a_later_assignment_changes_no_earlier_stake(n_strata):
    rng = np.random.default_rng(2)
    design, stratum, near = random_design(rng, 200, 200, n_strata)
    reach, order = csr_array(near * 1.0), rng.permutation(200)
    before = dense_stakes(plan_bets(reach, design), reveal(design, order))
    for turn in (0, 1, 60, 120, 180):
        assigned = design.assigned.copy()
        for s in range(n_strata):
            later = order[turn:][stratum[order[turn:]] == s]
            assigned[later] = rng.permutation(assigned[later])
        other = replace(design, assigned=assigned)
        after = dense_stakes(plan_bets(reach, other), reveal(other, order))
        assert after[: turn + 1].tobytes() == before[: turn + 1].tobytes()
        assert not np.array_equal(after, before)


def small_criterion(rng, sizes):
    design, _, near = random_design(rng, len(sizes), len(sizes), 1, share=0.5)
    settings = {"alpha": 0.4, "n_orders": 2, "max_memory_gb": 1, "zero_one": False}
    return build_criterion(
        csr_array(near * 1.0), design, np.ones(len(sizes)), sizes, seed=read_seed(0), **settings
    )


def test_the_steps_of_any_order_make_a_plane_over_the_whole_box():
    rng = np.random.default_rng(3)
    matrix = small_criterion(rng, rng.uniform(0.2, 1, 8)).matrix
    shares = np.vstack([box([0] * 8, [1] * 8), rng.random((500, 8))])
    for centre, rate in [(0.0, 0.1), (0.4, 1.0), (0.9, 30.0)]:
        order = rng.permutation(8)
        steps, start = matrix.steps(order, centre, rate), matrix.start(centre, rate)
        assert np.all(-oracle.log_e(shares, matrix, centre, rate) <= start + shares @ steps + 1e-9)
        prefixes = np.tril(np.ones((8, 8)))[:, np.argsort(order)]
        touched = -oracle.log_e(prefixes, matrix, centre, rate)
        np.testing.assert_allclose(start + np.cumsum(steps[order]), touched, atol=1e-9)


def test_a_plane_gives_the_limit_of_its_linear_program():
    rng, n_feasible = np.random.default_rng(4), 0
    for _ in range(150):
        harmable = np.arange(rng.choice([0, 4]))
        sizes, counted = rng.uniform(0.1, 1, 10), rng.random(10) < rng.choice([0.6, 1])
        sizes[harmable], counted[harmable] = 1, rng.random() < 0.5
        steps, needed, low = rng.normal(size=10), rng.normal(1), rng.uniform(0, 4)
        cell = Cell(low, low + rng.uniform(0, 2), 0.0, (), 0.0)
        program = optimize.linprog(
            -sizes * counted,
            [-steps, sizes, -sizes, np.isin(np.arange(10), harmable)],
            [-needed, cell.high, -cell.low, 2],
            bounds=(0, 1),
        )
        plane = Plane(steps, FeasibleSet(sizes, counted, harmable, 2, False))
        limit = plane.limit(needed, cell, np.inf)
        assert limit == (pytest.approx(-program.fun, abs=1e-6) if program.success else -np.inf)
        if program.success:
            n_feasible += 1
            assert plane.most_rise(cell, limit - 1e-6) >= needed - 1e-6
    assert 50 < n_feasible < 150


def test_the_screen_rules_out_no_cell_that_holds_an_accepted_theta():
    rng, n_ruled_out = np.random.default_rng(5), 0
    for _ in range(10):
        assigned = rng.permutation(16) < 8
        sizes = np.where(assigned, 1.0, 0.1 * (np.arange(16) % 2))
        settings = {"alpha": 0.45, "n_orders": 1, "max_memory_gb": 1, "zero_one": True}
        design = Assignment.complete(assigned)
        criterion = build_criterion(None, design, np.ones(16), sizes, seed=read_seed(0), **settings)
        free = sizes[sizes > 0]
        screen = Screen(criterion.matrix, FeasibleSet(free, free > 0, np.arange(0), 0, False))
        thetas = box(0 * assigned, (sizes > 0) * 1) * sizes
        totals = thetas.sum(axis=1)[oracle.accepts(thetas, sizes, criterion)]
        for cell in criterion.cells:
            if cell.low < sizes.sum() and screen.rules_out(cell, 0):
                n_ruled_out += 1
                assert not np.any((totals > cell.low) & (totals < cell.high))
    assert n_ruled_out >= 5


@pytest.mark.parametrize("zero_one", [True, False])
@pytest.mark.parametrize("most", [1.0, 2.0, 37.0, 1e7])
def test_the_cells_cover_every_total_and_correct_for_their_rates(most, zero_one):
    cells = cells_of(most, zero_one, PilotMoments(most, 900.0, 2.0, 0.3), 0.05)
    assert [cell.low for cell in cells] + [most] == [0] + [cell.high for cell in cells]
    for cell in cells:
        assert len(cell.rates) * np.exp(-cell.level) == pytest.approx(0.05)
        assert all(0 < rate < np.inf for rate in cell.rates)


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e308])
@pytest.mark.parametrize("where", ["stake", "load"])
def test_a_nan_or_an_overflow_ends_in_acceptance(where, poison):
    assigned = np.arange(400) % 2 == 0
    problem = Problem(assigned * 1.0, None, 0, True)
    settings = {"alpha": 0.05, "n_orders": 2, "max_memory_gb": 1, "zero_one": True}

    def criterion():
        design = Assignment.complete(assigned)
        return build_criterion(
            None, design, np.ones(400), problem.sizes, seed=read_seed(0), **settings
        )

    assert problem.solve(criterion()).lower_bound > 150
    broken = criterion()
    broken.matrix.load[broken.matrix.rows.indices[:2]] = poison
    if where == "stake":
        broken.matrix.rows.data[:2] = poison
    assert problem.solve(broken).lower_bound == 0


@pytest.mark.parametrize("shape", [(70, 70, 1), (70, 25, 4)])
def test_a_part_of_the_units_stakes_what_it_does_in_the_whole(shape, monkeypatch):
    monkeypatch.setattr(staking, "HUB_DEGREE", 2)
    rng = np.random.default_rng(6)
    design, _, near = random_design(rng, *shape)
    reach, revealed = csr_array(near * 1.0), reveal(design, rng.permutation(design.n_clusters))
    whole = dense_stakes(plan_bets(reach, design, 0.5), revealed)
    median = np.median(staking.Planner(design).degrees(reach))
    for units in np.array_split(rng.permutation(70), 3):
        (bets,) = staking.Planner(design).plan(reach[units], [0.5], units, median)
        assert np.array_equal(dense_stakes(bets, revealed), whole[:, units])


def test_boldness_is_the_variance_of_wealth():
    design = Assignment.complete(np.arange(40) < 10)
    reach = csr_array(np.ones((40, 40)))
    for given, variance in [(0.5, 0.5), (None, staking.default_boldness(design))]:
        share = plan_bets(reach, design, given).share
        np.testing.assert_allclose((1 + share**2 * 10 / 30) ** 39 - 1, variance)


def test_tests_that_are_built_together_are_those_built_alone(monkeypatch):
    monkeypatch.setattr(tuning, "_PILOT_ENTRIES", 500)
    rng = np.random.default_rng(7)
    design, _, near = random_design(rng, 70, 70, 3)
    data = csr_array(near * 1.0), design, np.ones(70), rng.random(70).round(1)
    settings = {"n_orders": 3, "max_memory_gb": 1, "zero_one": False}
    alphas, boldness = [0.01, 0.2], [0.5, 9.0]
    both = build_criteria(*data, alphas=alphas, boldness=boldness, seed=read_seed(0), **settings)
    for together, alpha, v in zip(both, alphas, boldness, strict=True):
        alone = build_criterion(*data, alpha=alpha, boldness=v, seed=read_seed(0), **settings)
        assert together.cells == alone.cells
        assert np.array_equal(together.matrix.rows.toarray(), alone.matrix.rows.toarray())
        assert np.array_equal(together.matrix.load, alone.matrix.load)
