import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from monotone_sk.inputs.assignment import read_design
from monotone_sk.solvers.cuts import overlaps
from monotone_sk.solvers.cuts.inversion import invert
from monotone_sk.solvers.cuts.mincut import CutSettings, maximize
from monotone_sk.solvers.cuts.statistic import Acceptance
from monotone_sk.solvers.exposure import variance as exposure_variance
from monotone_sk.solvers.exposure.statistic import ExposureStatistic
from tests import cases, oracles


def build(X, free, hops, design, calibration):
    reach = csr_array((hops <= 1).astype(float))
    return ExposureStatistic(reach, free == 1, read_design(X == 1, **design), calibration, 1)


def matrix(form):
    return np.array([form.dot(unit) for unit in np.eye(len(form.diagonal), dtype=bool)])


@pytest.mark.parametrize("block_bits", [0, 3, 12, 28])
@pytest.mark.parametrize("n_labels", [1, 5])
def test_repeated_overlaps_are_those_of_the_dense_product(monkeypatch, block_bits, n_labels):
    monkeypatch.setattr(overlaps, "_BLOCK_BITS", block_bits)
    rng = np.random.default_rng(4)
    for density in (0, 0.02, 0.05, 0.2, 1):
        dense, label = 1.0 * (rng.random((50, 30)) < density), rng.integers(n_labels, size=30)
        found = np.zeros((2, 50, 50))
        rows, columns = csr_array(dense), csr_array(dense.T)
        values = np.array([np.ones(n_labels), np.arange(n_labels) + 3])
        for i, j, sums in overlaps.repeated_overlaps(rows, columns, label, values):
            np.add.at(found, (slice(None), i, j), sums)
        wanted = np.triu(dense @ dense.T > 1, 1)
        assert_array_equal(found[0], wanted * (dense @ dense.T))
        assert_array_equal(found[1], wanted * (dense * (label + 3) @ dense.T))


@pytest.mark.parametrize("n_strata", [1, 40])
def test_splitting_off_single_overlaps_changes_nothing(monkeypatch, n_strata):
    monkeypatch.setattr(overlaps, "_SORTED_TERMS", 500)
    monkeypatch.setattr(overlaps, "_BLOCK_BITS", 5 if n_strata == 1 else 25)
    rng = np.random.default_rng(2)
    hops = np.where((rng.random((300, 300)) < 0.02) | np.eye(300, dtype=bool), 1, 2)
    X, Y = rng.random((2, 300)) < [[0.2], [0.5]]
    found = []
    for most_shared in (0, np.inf):
        monkeypatch.setattr(exposure_variance, "MOST_SHARED_TO_SPLIT", most_shared)
        found.append(build(X, Y, hops, {"strata": np.arange(300) % n_strata}, "corrected"))
    whole, split = found
    assert type(whole.form) is not type(split.form)
    assert_allclose(matrix(split.form), matrix(whole.form), atol=1e-14)
    assert_allclose(split.row_sums, whole.row_sums)
    b = -whole.form.row_sums * rng.uniform(0.5, 1.5, Y.sum())
    assert_array_equal(*(maximize(b, each.form, CutSettings(1))[0] for each in found))


@pytest.mark.parametrize("kind", [None, *cases.DESIGNS])
def test_chances_are_exact_and_the_chebyshev_variance_is_never_too_small(kind):
    rng = np.random.default_rng(0)
    for _ in range(30):
        X, _, _, hops, design = cases.network_experiment(rng, kind)
        X = 1 - X if rng.random() < 0.3 else X
        statistic = build(X, np.ones(len(X)), hops, design, "chebyshev")
        Z = oracles.unexposed(oracles.assignments(X, **design), hops <= 1)
        assert statistic.exposure.chance == pytest.approx(Z.mean(axis=0), abs=1e-12)
        surplus = matrix(statistic.form) - np.cov(Z.T, bias=True)
        assert np.linalg.eigvalsh(surplus).min() > -1e-12


@pytest.mark.parametrize("kind", [None, *cases.DESIGNS])
def test_the_attributable_effect_never_lowers_the_threshold_of_the_truth(kind):
    rng = np.random.default_rng(3)
    for _ in range(30):
        X, Y, _, hops, design = cases.network_experiment(rng, kind)
        theta = Y * (rng.random(len(Y)) < 0.5)
        count = np.array(theta.sum())
        alone, with_effect = (
            build(X, free, hops, design, "corrected").threshold(0.1)(np.array(1.0), count, count)
            for free in (theta, Y)
        )
        assert with_effect >= alone - 1e-12


@pytest.mark.parametrize("calibration", ["corrected", "chebyshev"])
def test_the_certificate_holds_for_every_theta(calibration):
    rng = np.random.default_rng(1)
    n_positive = 0
    for _ in range(40):
        X, Y, _, hops, design = cases.network_experiment(rng, rng.choice([None, "strata"]), (9, 12))
        statistic = build(X, Y, hops, design, calibration)
        test = Acceptance(statistic, statistic.threshold(0.45))
        points = map(statistic.evaluate, oracles.box([0] * Y.sum(), [1] * Y.sum()) == 1)
        bound = invert(test, CutSettings(1)).bound
        assert bound >= max(point.count for point in points if test.margin(point) >= 0)
        n_positive += bound < Y.sum()
    assert n_positive > 5


@pytest.mark.parametrize("density", [0, 0.02, 0.7])
def test_dense_blocks_give_the_same_product(monkeypatch, density):
    for name, value in [("_MANY_TERMS", 0), ("_LONG_COLUMN", 0), ("BLOCK_ENTRIES", 200)]:
        monkeypatch.setattr(overlaps, name, value)
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(4, size=90), rng.integers(3, size=70)
    G = rng.random((90, 70)) * (rng.random((90, 70)) < density) * (rows[:, None] == columns)
    found = np.zeros((90, 90))
    for some, block in overlaps.row_blocks(csr_array(G), csr_array(G.T), entries=2000):
        np.add.at(found, some, block.toarray())
    assert_allclose(found, G @ G.T)


def test_distinct_rows_survive_equal_sums(monkeypatch):
    dense = 1.0 * (np.random.default_rng(0).random((60, 4)) < 0.5)
    first, kind = overlaps.distinct_rows(csr_array(dense))
    assert len(first) == len(np.unique(dense, axis=0))
    assert_array_equal(dense[first][kind], dense)
    monkeypatch.setattr(np, "floor", np.ones_like)
    first, kind = overlaps.distinct_rows(csr_array(dense))
    assert_array_equal(dense[first][kind], dense)


@pytest.mark.parametrize("calibration", ["corrected", "chebyshev"])
@pytest.mark.parametrize("kind", [None, "strata", "clusters"])
def test_merged_groups_and_dense_blocks_change_nothing(monkeypatch, calibration, kind):
    rng = np.random.default_rng(0)
    group, pair = rng.integers(9, size=120), np.arange(120) // 2
    hops = np.where(group[:, None] == group, 1, 2)
    hops[:5] = np.where((rng.random((5, 120)) < 0.1) | np.eye(5, 120, dtype=bool), 1, 2)
    X, Y = (pair % 11 == 0) & (pair < 50), rng.random(120) < 0.5
    design = {None: {}, "strata": {"strata": pair // 10}, "clusters": {"clusters": pair}}[kind]
    plain = build(X, Y, hops, design, calibration)
    for module, names in [
        (overlaps, ("_MANY_TERMS", "_LONG_COLUMN")),
        (exposure_variance, ("LEAST_SIZE_TO_MERGE", "LEAST_TERMS_TO_MERGE")),
    ]:
        for name in names:
            monkeypatch.setattr(module, name, 0)
        quick = build(X, Y, hops, design, calibration)
        assert_allclose(matrix(quick.form), matrix(plain.form), atol=1e-14)
        assert_allclose(quick.row_sums, plain.row_sums)


def test_large_groups_are_multiplied_once_each(monkeypatch):
    shapes, row_blocks = [], exposure_variance.row_blocks

    def spy(left, *others):
        shapes.append(left.shape)
        return row_blocks(left, *others)

    monkeypatch.setattr(exposure_variance, "row_blocks", spy)
    unit = np.arange(1200)
    build(unit < 3, unit % 5 == 0, np.where(unit[:, None] % 4 == unit % 4, 1, 2), {}, "corrected")
    assert shapes == [(4, 1200)]
