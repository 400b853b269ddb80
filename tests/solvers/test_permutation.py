"""The steps of the randomization test, each against something independent."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from monotone_sk import Design, TooLargeError
from monotone_sk.inputs.experiment import read_experiment
from monotone_sk.solvers.permutation import point_estimate
from monotone_sk.solvers.permutation.normal_tail import NormalTail
from monotone_sk.solvers.permutation.patterns import patterns
from monotone_sk.solvers.permutation.reference import choose_reference
from monotone_sk.solvers.permutation.resampling import critical_values, tail_share
from monotone_sk.solvers.permutation.residuals import Adjustment, Sample
from monotone_sk.solvers.permutation.scores import Scorer
from tests.oracles import permutation as oracle
from tests.oracles.permutation import SMALL_DESIGNS

SEED = np.random.SeedSequence(0)
every_design = pytest.mark.parametrize("design", SMALL_DESIGNS.values(), ids=SMALL_DESIGNS)


def sample_of(X, counted=None, **declared):
    return Sample(read_experiment(X, np.zeros(len(X)), **declared).design, counted)


@every_design
@pytest.mark.parametrize("partly", [False, True])
def test_scores_follow_the_formula(design, partly):
    rng, n = np.random.default_rng(0), len(design.cluster)
    X, thetas, z = design.draw(rng), rng.lognormal(0, 1.5, (4, n)), rng.normal(size=(n, 2))
    counted = np.arange(n) % 5 > 0 if partly else None
    read = read_experiment(X, thetas[0], covariates=z, binary=False, **design.declared)
    sample = Sample(read.design, counted)
    residuals = Adjustment(sample, read.covariates).residuals(thetas[:, sample.units])
    expected = oracle.scores(design, thetas, 0.01, z, counted)[:, sample.clusters]
    assert Scorer(sample, 0)(residuals, stats.norm.isf(0.01)) == pytest.approx(expected)


def test_categories_and_numbers_together_are_least_squares():
    pd, rng = pytest.importorskip("pandas"), np.random.default_rng(0)
    X, strata, Y = np.arange(60) % 2, np.arange(60) // 20, rng.random(60)
    frame = pd.DataFrame({"z": rng.normal(size=60), "kind": rng.choice(list("abcd"), 60)})
    frame["twice"] = 2 * frame["z"]
    read = read_experiment(X, Y, covariates=frame, strata=strata, binary=False)
    columns = np.c_[X, pd.get_dummies(frame).astype(float), np.eye(3)[strata]]
    slope = np.linalg.lstsq(columns, Y, rcond=None)[0][0]
    assert point_estimate(read.design, Y, read.covariates) == pytest.approx(30 * slope)


def test_the_estimate_weights_strata_by_their_treated():
    X, Y = np.array([1, 0, 0, 0, 1, 1, 1, 0]), np.array([9, 1, 2, 3, 20, 22, 24, 10])
    design = sample_of(X, strata=np.arange(8) // 4).design
    assert point_estimate(design, Y) == pytest.approx(1 * (9 - 2) + 3 * (22 - 10))
    assert np.isnan(point_estimate(design, Y, counted=X == 0))


@every_design
@pytest.mark.parametrize("whole", [False, True])
def test_every_pattern_takes_its_amount_and_stays_in_range(design, whole):
    rng = np.random.default_rng(1)
    X, Y, z = oracle.small_trial(design, rng)
    Y = Y + (2.0 if whole else 2 + rng.random(len(Y)))
    read = read_experiment(X, Y, covariates=z**3, binary=False, **design.declared)
    adjustment = Adjustment(Sample(read.design, None), read.covariates)
    paths = list(patterns(adjustment, adjustment.weights(), Y, [Y, Y - Y.min()], whole, 0.05))
    assert len(paths) >= 18
    for path in paths:
        for amount in range(1, int(path.affected.total) + 1):
            theta = path.theta(amount)
            assert (Y - theta).sum() == pytest.approx(amount)
            assert np.all((theta >= -1e-12) & (theta <= Y))
            assert not whole or np.array_equal(theta, theta.round())


@pytest.mark.parametrize("weights", [None, np.full(40, 1 / 40), np.arange(1, 41) / 820])
@pytest.mark.parametrize("alpha", [0.025, 0.05, 0.1, 0.3])
def test_the_critical_value_is_where_the_p_value_reaches_alpha(weights, alpha):
    totals = np.random.default_rng(0).integers(25, size=40).astype(float)
    [critical] = critical_values(totals[None].copy(), alpha, weights)
    for observed in np.arange(0, 26, 0.5):
        assert (observed > critical) == (tail_share(totals, observed, weights) <= alpha + 1e-15)


@pytest.mark.parametrize(
    ("n_treated", "n_events", "n_hits"),
    [(50_000, 100, 59), (50_000, 5000, 2558), (2000, 100, 5), (2000, 1000, 28), (98_000, 300, 298)],
)
def test_the_tail_of_a_large_experiment_is_hypergeometric(n_treated, n_events, n_hits):
    unit = np.arange(10**5)
    events = (unit < n_hits) | (unit >= 10**5 - n_events + n_hits)
    tail = NormalTail(sample_of(unit < n_treated), 40_000, SEED)
    exact = stats.hypergeom.sf(n_hits - 1, 10**5, n_events, n_treated)
    assert 0.93 * exact < tail.p_value(1.0 * events) < 1.15 * exact
    assert tail.margins(1.0 * events[None], 1.2 * exact) > 0
    assert tail.margins(1.0 * events[None], 0.9 * exact) <= 0


@pytest.mark.parametrize("n_hits", [7, 9])
def test_an_outlier_does_not_hide_the_skew_of_rare_events(n_hits):
    n, n_treated, n_events = 300_000, 1050, 1000
    unit = np.arange(n)
    scores = 1.0 * ((unit < n_hits) | (unit >= n - n_events + n_hits))
    scores[n_treated] = 1000
    without = stats.hypergeom.sf(n_hits - 1, n - 1, n_events, n_treated)
    exact = without + (1 - without) * n_treated / n
    found = NormalTail(sample_of(unit < n_treated), 100_000, SEED).p_value(scores)
    assert 0.95 * exact < found < 1.2 * exact


@pytest.mark.parametrize("n_events", [30, 3000])
@pytest.mark.parametrize("paired", [False, True])
def test_the_tail_of_pairs_and_of_bernoulli_assignment_is_binomial(n_events, paired):
    unit, p = np.arange(20_000), 0.5 if paired else 0.2
    X = unit % (2 if paired else 5) == 0
    sample = sample_of(X, **({"strata": unit // 2} if paired else {"probabilities": p}))
    n_hits = int(stats.binom.isf(0.05, n_events, p))
    events = np.zeros(len(unit))
    events[np.flatnonzero(X)[:n_hits]] = events[np.flatnonzero(~X)[n_hits - n_events :]] = 1
    exact = stats.binom.sf(n_hits - 1, n_events, p)
    assert 0.93 * exact < NormalTail(sample, 40_000, SEED).p_value(events) < 1.15 * exact


def test_few_treated_among_many_are_resampled_exactly():
    unit = np.arange(200_000)
    events = (unit < 9) | (unit >= 180_009)
    for X, sign in (unit < 50, 1.0), (unit >= 50, -1.0):
        reference = choose_reference(sample_of(X), 9999, SEED, 4)
        assert reference.method == "resampled"
        exact = stats.hypergeom.sf(8, 200_000, 20_000, 50)
        assert reference.p_value(sign * events) == pytest.approx(exact, rel=0.12)


def test_few_treated_among_many_keep_their_balance():
    z = np.random.default_rng(0).normal(size=12_000)
    design = Design(12_000, n_treated=20, balance=z)
    sample = sample_of(design.draw(0), design=design)
    [margin] = choose_reference(sample, 9999, SEED, 4).margins(z[None], 0.001)
    # The total of z has a standard deviation of 4.5, and the balanced tenth lie within 0.6.
    assert -1.3 < margin < 0.1


def test_a_balance_that_few_units_decide_gets_no_normal_tail():
    z = np.random.default_rng(0).normal(size=12_000)
    sample = sample_of((design := Design(12_000, n_treated=0.5, balance=z)).draw(0), design=design)
    assert choose_reference(sample, 9999, SEED, 0.01).method == "normal"
    loadings = sample.design.constraint.loadings.copy()
    loadings[0] = 1
    lumpy = replace(sample.design, constraint=replace(sample.design.constraint, loadings=loadings))
    with pytest.raises(TooLargeError, match="9,999 resamples"):
        choose_reference(Sample(lumpy, None), 9999, SEED, 0.01)


@pytest.mark.parametrize(("n_treated", "sign"), [(1100, -1), (9900, 1)])
def test_the_normal_tail_allows_for_the_shift_that_a_balance_causes(n_treated, sign):
    unit = np.arange(11_000)
    z = (unit[:, None] // 50 == np.arange(5)) * (-1.0) ** unit[:, None]
    design = Design(11_000, n_treated=n_treated, balance=z)
    sample, scores = sample_of(design.draw(0), design=design), sign * np.abs(z).sum(axis=1)
    tail = choose_reference(sample, 9999, SEED, 4)
    critical = scores @ sample.assigned - tail.margins(scores[None], 0.05)
    draws = sample.design.draws(np.random.default_rng(0), 1000)
    assert tail.method == "normal"
    assert 0.015 < np.mean(np.concatenate([rows @ scores for rows in draws]) > critical) < 0.06
