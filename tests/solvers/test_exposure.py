import numpy as np
import pytest
from scipy.sparse import csr_array

from monotone_sk.inputs.labels import read_design
from monotone_sk.solvers.exposure import ExposureStatistic
from monotone_sk.solvers.inversion import invert
from monotone_sk.solvers.statistic import Acceptance
from tests import cases, oracles


def build(X, free, hops, design, calibration):
    reach = csr_array((hops <= 1).astype(float))
    return ExposureStatistic(reach, free == 1, read_design(X == 1, **design), calibration, 1)


@pytest.mark.parametrize("kind", [None, *cases.DESIGNS])
def test_chances_are_exact_and_the_chebyshev_variance_is_never_too_small(kind):
    rng = np.random.default_rng(0)
    for _ in range(60):
        X, _, _, hops, design = cases.network_experiment(rng, kind)
        X = 1 - X if rng.random() < 0.3 else X
        statistic = build(X, np.ones(len(X)), hops, design, "chebyshev")
        Z = oracles.unexposed(oracles.assignments(X, **design), hops <= 1)
        assert statistic.exposure.chance == pytest.approx(Z.mean(axis=0), abs=1e-12)
        surplus = statistic.form.M.toarray() - np.cov(Z.T, bias=True)
        assert np.linalg.eigvalsh(surplus).min() > -1e-12


@pytest.mark.parametrize("calibration", ["corrected", "chebyshev"])
def test_the_certificate_holds_for_every_theta(calibration):
    rng = np.random.default_rng(1)
    n_positive = 0
    for _ in range(40):
        X, Y, _, hops, design = cases.network_experiment(rng, rng.choice([None, "strata"]), (9, 12))
        statistic = build(X, Y, hops, design, calibration)
        test = Acceptance(statistic, statistic.threshold(0.45))
        points = map(statistic.evaluate, oracles.box([0] * Y.sum(), [1] * Y.sum()) == 1)
        bound = invert(test, 1).bound
        assert bound >= max(point.count for point in points if test.margin(point) >= 0)
        n_positive += bound < Y.sum()
    assert n_positive > 5
