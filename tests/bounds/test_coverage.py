"""The finite-sample bounds, over every assignment of a small experiment with interference."""

import numpy as np
import pytest

from monotone_sk import ExposureBound, HypergeometricBound, Network, SpilloverBound
from tests import oracles

N = 10
RING = np.roll(np.eye(N), 1, axis=1) * (np.arange(N) % 2 == 0)[:, None]
DESIGNS = {
    "complete": (np.arange(N) < 2, {}),
    "strata": (np.isin(np.arange(N), [0, 1, 4]), {"strata": np.arange(N) >= 4}),
    "pairs": (np.arange(N) < 5, {"strata": np.arange(N) % 5}),
    "clusters": (np.arange(N) < 3, {"clusters": np.r_[0, 0, 1, 2, 3, 4, 5, 6, 7, 7]}),
}
BOUNDS = [
    HypergeometricBound(alpha=0.3),
    HypergeometricBound(alpha=0.3, assumption="aggregate"),
    SpilloverBound(alpha=0.3, calibration="chebyshev"),
    SpilloverBound(alpha=0.3, calibration="bentkus"),
    ExposureBound(alpha=0.45, calibration="chebyshev"),
]


@pytest.mark.parametrize(
    ("bound", "name"),
    [(b, name) for name in DESIGNS for b in BOUNDS[2 if name == "clusters" else 0 :]],
    ids=str,
)
def test_covers_the_truth(bound, name):
    first, design = DESIGNS[name]
    network = Network.from_adjacency(RING)
    for theta, direct, spills in [
        (np.arange(N) < 4, 0, 0),
        (np.arange(N) < 2, np.arange(N) > 6, np.arange(N) % 2),
        (np.arange(N) == 0, 1, 1),
    ]:
        wrong = []
        for X in oracles.assignments(first, **design):
            Y = theta | (X * direct + (RING + RING.T) @ X * spills > 0)
            wrong.append(bound.fit(X, Y, network, **design).lower_bound_ > Y.sum() - theta.sum())
        assert np.mean(wrong) <= bound.alpha
