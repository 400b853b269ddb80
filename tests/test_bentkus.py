import numpy as np
import pytest

from monotone_sk.bentkus import bentkus_threshold
from tests import oracles


@pytest.mark.parametrize("n", [1, 2, 7, 50, 3000])
@pytest.mark.parametrize("alpha", [0.001, 0.05, 0.4])
def test_equals_numerical_minimization(n, alpha):
    variances = n * np.geomspace(1e-6, 30, 12)
    expected = [oracles.bentkus(variance, 0.8, n, alpha) for variance in variances]
    assert bentkus_threshold(variances, 0.8, n, alpha) == pytest.approx(expected, rel=1e-6)


def test_is_monotone_as_the_grid_assumes():
    variances, uppers = np.meshgrid(np.r_[0, np.geomspace(1e-9, 50, 200)], np.linspace(0, 3, 40))
    table = bentkus_threshold(variances, uppers, 12, 0.05)
    assert np.diff(table, axis=0).min() > -1e-9
    assert np.diff(table, axis=1).min() > -1e-9
