"""MartingaleBound against every assignment, every θ, and a known truth."""

import numpy as np
import pytest

from monotone_sk import MartingaleBound, Network
from monotone_sk.bounds import martingale
from tests import cases, oracles
from tests.oracles import martingale as oracle

N = 8
UNIT = np.arange(N)
TIES = np.isin(UNIT[:, None] - UNIT, (-1, 1)) * 1
PATH = Network.from_adjacency(TIES)
CLUSTERS = np.r_[0, 0, 1, 2, 3, 4, 5, 5]
DESIGNS = {
    "complete": (UNIT < 3, {}),
    "strata": (np.isin(UNIT, [0, 3, 4]), {"strata": UNIT >= 3}),
    "pairs": (UNIT < 4, {"strata": UNIT % 4}),
    "clusters": (UNIT < 4, {"clusters": CLUSTERS}),
    "clusters in strata": (UNIT % 4 < 2, {"clusters": CLUSTERS, "strata": UNIT >= 4}),
    "Bernoulli": (UNIT, {"probabilities": np.r_[0, 1, 0.2, 0.5, 0.5, 0.7, 0.95, 0]}),
    "flipped clusters": (
        UNIT,
        {"clusters": CLUSTERS, "probabilities": np.r_[0.4, 0.4, 0.1, 0.5, 0.5, 1, 0.8, 0.8]},
    ),
}


@pytest.fixture
def criteria(monkeypatch):
    """The test that each fit builds, with the most that each θ can be."""
    built, build = [], martingale.build_criteria

    def spy(reach, design, caps, sizes, **settings):
        built.append((build(reach, design, caps, sizes, **settings)[0], sizes))
        return [built[-1][0]]

    monkeypatch.setattr(martingale, "build_criteria", spy)
    return built


@pytest.mark.parametrize("n_orders", [1, 3])
@pytest.mark.parametrize("name", DESIGNS)
def test_e_has_mean_at_most_one_over_every_assignment(name, n_orders, criteria):
    first, design = DESIGNS[name]
    rows, chances = oracle.randomizations(first, **design)
    caps = np.r_[1, 2, 2, 3, 1, 3, 2, 3]
    theta = np.r_[1, 0, 1.5, 3, 0, 0, 2, 0.5]
    counterfactual = "control" if n_orders == 1 else "treatment"
    effect = "increase" if n_orders == 1 else "decrease"
    bound = MartingaleBound(n_orders=n_orders, effect=effect, counterfactual=counterfactual)
    for X in rows:
        bound.fit(X, np.where(TIES @ X, caps, theta), PATH, max_outcome=caps, **design)
    cells = criteria[0][0].cells
    assert all(criterion.cells == cells for criterion, _ in criteria)

    cell = next(cell for cell in cells if cell.high >= theta.sum() / 3)
    for rate in (*cell.rates, 5.0):
        e = [
            np.exp(oracle.log_e(theta[s > 0] / 3 / s[s > 0], test.matrix, cell.centre, rate))
            for test, s in criteria
        ]
        assert chances @ e == pytest.approx(1) if n_orders == 1 else chances @ e < 1
        assert np.ptp(e) > 0.1


@pytest.mark.parametrize("name", DESIGNS)
def test_covers_the_truth_over_every_assignment(name):
    first, design = DESIGNS[name]
    rows, chances = oracle.randomizations(first, **design)
    bound, positive = MartingaleBound(alpha=0.49, n_orders=1), 0
    for theta, direct, spills, graph in [
        (UNIT < 3, 0, 0, None),
        (UNIT % 2 == 0, 0, 0, PATH),
        (UNIT == 0, 1, UNIT % 3 == 0, PATH),
    ]:
        outcomes = theta | (rows * direct + rows @ TIES * spills > 0)
        found = np.array(
            [
                bound.fit(X, Y, graph, **design).lower_bound_
                for X, Y in zip(rows, outcomes, strict=True)
            ]
        )
        assert chances @ (found > outcomes.sum(axis=1) - theta.sum()) <= bound.alpha
        positive += np.count_nonzero(found)
    assert positive


@pytest.mark.parametrize(("alpha", "error"), [(0.16, 0), (0.2, 1 / 6)])
def test_the_rejection_threshold_is_sharp(alpha, error):
    """One of six is treated, with no effect. A lower threshold would err 1/6 > 0.16 of the time."""
    theta, bound = np.arange(6) == 0, MartingaleBound(alpha=alpha, n_orders=1)
    wrong = [bound.fit(X, theta).lower_bound_ > 0 for X in np.eye(6, dtype=int)]
    assert np.mean(wrong) == error <= alpha


def solver_scale(theta, caps, direction):
    return (caps - theta if oracles.theta_is_above(**direction) else theta) / np.max(caps)


@pytest.mark.parametrize("kind", [None, *cases.DESIGNS])
def test_is_never_above_enumeration_of_0_1_outcomes(kind, criteria):
    rng, equal, positive = np.random.default_rng(0), 0, 0
    for repeat in range(24):
        direction = oracles.DIRECTIONS[repeat % 4]
        X, Y, ties, _, design = cases.network_experiment(rng, kind, sizes=(12, 17))
        given = oracles.as_first_question(X, Y, **direction)  # It is its own inverse.
        bound = MartingaleBound(alpha=0.45, **direction).fit(*given, ties, **design)
        criterion, sizes = criteria[-1]
        exact = oracles.binary_bound(Y, lambda t: oracle.accepts(t, sizes, criterion))  # noqa: B023
        assert bound.lower_bound_ <= exact <= bound.lower_bound_ + bound.gap_

        worst = solver_scale(bound.worst_case_, 1, direction)
        assert np.all(worst <= Y)
        assert oracle.accepts(worst[None], sizes, criterion)[0]
        assert Y.sum() - worst.sum() == bound.lower_bound_ + bound.gap_
        equal, positive = equal + (bound.lower_bound_ == exact), positive + (exact > 0)
    assert equal >= 18
    assert positive >= 8


@pytest.mark.parametrize("direction", oracles.DIRECTIONS, ids=str)
def test_is_never_above_enumeration_of_counts(direction, criteria):
    rng, ratios = np.random.default_rng(1), []
    for repeat in range(10):
        X, reached, ties, _, design = cases.network_experiment(rng, sizes=(10, 13))
        caps = rng.integers(2, 4, len(X)) if repeat % 2 else np.full(len(X), 2)
        Y = reached * rng.integers(2, caps + 1)
        given = caps - Y if oracles.theta_is_above(**direction) else Y
        bound = MartingaleBound(alpha=0.45, **direction)
        X = oracles.as_first_question(X, Y, **direction)[0]
        bound.fit(X, given, ties if repeat % 3 else None, max_outcome=caps, **design)
        criterion, sizes = criteria[-1]
        thetas = oracles.box(0 * Y, Y)
        exact = Y.sum() - thetas[oracle.accepts(thetas / caps.max(), sizes, criterion)].sum(1).max()
        assert bound.lower_bound_ <= exact
        worst = solver_scale(bound.worst_case_, caps, direction)
        assert oracle.accepts(worst[None], sizes, criterion)[0]
        assert Y.sum() - caps.max() * worst.sum() == pytest.approx(bound.lower_bound_ + bound.gap_)
        ratios.append((bound.lower_bound_, exact))
    found, best = np.sum(ratios, axis=0)
    assert found > 0.6 * best > 0


@pytest.mark.parametrize(("n_missing", "max_harmed"), [(2, 0), (0, 1), (0, 3), (1, 1), (2, 20)])
def test_is_never_above_enumeration_with_gaps_and_harm(n_missing, max_harmed, criteria):
    rng, slack = np.random.default_rng(2), []
    for repeat in range(8):
        direction = oracles.DIRECTIONS[repeat % 4]
        X, Y, ties, _, _ = cases.network_experiment(rng, sizes=(11, 14))
        missing = rng.permutation(len(X)) < n_missing
        treated, given = oracles.as_first_question(X, Y, **direction)
        bound = MartingaleBound(alpha=0.45, missing="worst", max_harmed=max_harmed, **direction)
        bound.fit(treated, np.where(missing, np.nan, given), ties if repeat % 3 else None)
        criterion, sizes = criteria[-1]
        thetas = oracles.box(0 * Y, sizes.astype(int))
        thetas = thetas[oracle.accepts(thetas, sizes, criterion)]
        least = np.inf
        for fill in oracles.box([0] * n_missing, [1] * n_missing):
            full = Y.copy()
            full[missing] = fill
            allowed = thetas[(thetas > full).sum(axis=1) <= max_harmed]
            least = min(least, full.sum() - allowed.sum(axis=1).max())
        assert -max_harmed <= bound.lower_bound_ <= least <= bound.lower_bound_ + bound.gap_
        slack.append(least - bound.lower_bound_)
    assert np.mean(slack) <= (1 if n_missing and max_harmed else 0.2)


@pytest.mark.parametrize("randomization", ["own seed", "sorted by arm"])
def test_the_orders_do_not_follow_the_randomization(randomization):
    n, wrong = 300, 0
    theta = np.random.default_rng(7).random(n) < 0.3
    for seed in range(80):
        shuffled = np.random.default_rng(seed).permutation(n)
        X = np.isin(np.arange(n), shuffled[:100]) if seed % 2 else shuffled < 100
        rows = np.lexsort((theta, X)) if randomization == "sorted by arm" else slice(None)
        bound = MartingaleBound(alpha=0.2, n_orders=1, random_state=seed)
        wrong += bound.fit(X[rows], theta[rows]).lower_bound_ > 0
    assert wrong <= 0.2 * 80


def test_clipping_covers_an_uncapped_effect_in_both_directions():
    rng = np.random.default_rng(3)
    for effect, sign in (("increase", 1), ("decrease", -1)):
        theta = 1 + rng.pareto(1.2, 600)
        for _ in range(10):
            X = rng.permutation(600) < 300
            Y = theta * 3.0 ** (sign * X)
            found = MartingaleBound(clip=5, effect=effect).fit(X, Y).lower_bound_
            assert 0 < found < sign * (np.minimum(Y, 5) - np.minimum(theta, 5)).sum() * 1.05
            assert found < sign * (Y - theta).sum()
