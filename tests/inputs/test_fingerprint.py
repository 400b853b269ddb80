"""What score compares."""

import numpy as np
import pytest

from monotone_sk import HypergeometricBound


@pytest.mark.parametrize("n", [8191, 100_001])
def test_score_compares_every_row_of_a_small_experiment_and_a_sample_of_a_large_one(n):
    X, Y = np.random.default_rng(0).random((2, n)) < 0.5
    Y[[1, 2]] = True, False
    bound = HypergeometricBound().fit(X, Y)
    swapped, changed = Y.copy(), Y.copy()
    swapped[[1, 2]], changed[1] = (False, True), False
    for other in [changed, np.roll(Y, 1), *([swapped] if n < 8192 else [])]:
        with pytest.raises(ValueError, match="other rows"):
            bound.score(X, other)
