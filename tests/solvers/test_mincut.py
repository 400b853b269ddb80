import subprocess
import sys

import numpy as np
import pytest
from scipy.sparse import csr_array

from monotone_sk import SpilloverBound
from monotone_sk.design import Assignment
from monotone_sk.solvers.cuts import mincut
from monotone_sk.solvers.cuts.forms import Explicit, Gram
from monotone_sk.solvers.cuts.polyhedron import support
from monotone_sk.solvers.spillover.statistic import SpilloverStatistic
from tests import cases, oracles

EXACT = mincut.CutSettings(1)


def test_f_star_equals_enumeration():
    rng = np.random.default_rng(0)
    for _ in range(150):
        X, Y, _, hops, _ = cases.network_experiment(rng)
        K = oracles.kernel(hops, 1.5, 2)
        statistic = SpilloverStatistic(csr_array(K.T[Y == 1]), Assignment.complete(X == 1), True)
        direction = rng.normal(size=3) - [1, 0, 0]
        direction[2] = rng.choice([0, 1, 3]) * abs(direction[2])
        tangent = statistic.tangent(np.zeros(1))
        face, _ = support(statistic, direction @ statistic.to_weights(tangent), tangent, EXACT)

        g = oracles.box(0 * Y, Y) @ K.T
        moments = np.c_[g.mean(axis=1), g @ X / X.sum(), (g**2).mean(axis=1)]
        assert 0 <= face.value - (moments @ direction).max() + 1e-14 < 1e-9


@pytest.mark.parametrize("form", [Gram, lambda G: Explicit(csr_array(G @ G.T))])
def test_cores_that_do_not_shrink_equal_enumeration(form):
    rng = np.random.default_rng(1)
    thetas = oracles.box([0] * 10, [1] * 10)
    for _ in range(100):
        G = rng.random((10, 12)) * (rng.random((10, 12)) < 0.3)
        M = G @ G.T
        b = -M.sum(axis=1) * rng.uniform(0.7, 1.3, 10)
        theta, _ = mincut.maximize(b, form(csr_array(G)), EXACT)
        best = (thetas @ b + np.einsum("ti,ij,tj->t", thetas, M, thetas)).max()
        assert b @ theta + theta @ M @ theta == pytest.approx(best, abs=1e-12)


def test_leaving_out_slow_cuts_errs_toward_a_smaller_bound_and_says_so(monkeypatch):
    monkeypatch.setattr(mincut, "LARGE_CORE", 0)
    monkeypatch.setattr(mincut, "WEAK_GAINS", np.inf)
    rng = np.random.default_rng(2)
    n_smaller = 0
    for _ in range(40):
        X = rng.permutation(150) < 15
        Y = rng.random(150) < 0.2 + 0.6 * np.convolve(X, np.ones(5), "same")
        quick, exact = (
            SpilloverBound(sigma_K=3, d_max=4, exact_cuts=flag).fit(X, Y, np.arange(150)[:, None])
            for flag in (False, True)
        )
        assert quick.lower_bound_ <= exact.lower_bound_ <= quick.lower_bound_ + quick.gap_
        assert exact.warnings_ == []
        if quick.lower_bound_ < exact.lower_bound_:
            n_smaller += 1
            assert "exact_cuts=True" in quick.warnings_[0]
    assert n_smaller > 0


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc and sets RLIMIT_AS")
def test_a_core_too_large_for_the_process_is_refused_and_the_interpreter_lives():
    script = """
import resource, numpy as np
from monotone_sk import SpilloverBound, TooLargeError
n = 9000
hub = np.zeros((n, n), dtype=bool)
hub[0, 1:] = True
from scipy.sparse import csr_array
hub = csr_array(hub)
X = np.arange(n) % 2
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
try:
    bound = SpilloverBound(max_memory_gb=100, exact_cuts=True, directions=[[-1, 0, 0.01]])
    bound.fit(X, np.ones(n), hub)
except TooLargeError as error:
    print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "min-cut" in run.stdout
    assert "more than this process can allocate" in run.stdout
