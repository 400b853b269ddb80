"""Codes for "missing" among amounts, and mistyped labels of clusters."""

import numpy as np
import pytest

from monotone_sk import MartingaleBound, TTestBound, ValidityWarning
from monotone_sk.diagnostics.columns import code_warnings, label_warnings
from monotone_sk.inputs.experiment import read_experiment

from ..inputs.trial import about

RNG = np.random.default_rng(0)
N = 20_000
X = RNG.permutation(N) < N / 2
AMOUNTS = {
    "counts": RNG.poisson(3, N),
    "0/1": RNG.integers(2, size=N),
    "rare": 1.0 * (np.arange(N) == 7),
    "money": RNG.gamma(2, 40, N).round(2),
}


def warned(Y, **data):
    return str(code_warnings(read_experiment(X, Y, binary=False, **data)) or "")


@pytest.mark.parametrize("amounts", AMOUNTS.values(), ids=AMOUNTS)
@pytest.mark.parametrize(
    "codes", [[32741], [2147483621], [9999.99], [32741, 2147483621], range(32741, 32768), [65535]]
)
def test_values_that_repeat_far_above_the_rest(amounts, codes):
    Y = amounts.astype(float)
    Y[101:161] = np.resize(codes, 60)
    assert f"Y is {codes[0]}" in warned(Y)
    assert "in 60 row" in warned(Y)
    assert not warned(amounts)


def test_a_code_under_a_lone_outlier_or_of_one_digit():
    assert warned(np.r_[1e9, [32741] * 5, AMOUNTS["counts"][6:]])
    assert "Y is 8, 9 in 4" in warned(np.r_[8, 8, 9, 9, AMOUNTS["0/1"][4:]])
    assert "Y is 999 in 2" in warned(np.r_[999, 999, np.arange(N - 2) % 100])


@pytest.mark.parametrize(
    ("codes", "top"),
    [([32741], 12_000), ([101], 40), ([98, 99], 40), ([77, 88, 99], 16), ([777, 888, 999], 365)],
)
def test_a_spike_at_twice_a_long_tail(codes, top):
    Y = np.random.default_rng(0).integers(top + 1, size=N)
    assert not warned(Y)
    Y[:1000] = np.resize(codes, 1000)
    assert f"Y is {codes[0]}" in warned(Y)


def test_real_amounts_are_quiet():
    skewed = RNG.lognormal(3, 2, N)
    for Y in [
        skewed,
        np.minimum(skewed, 500),  # top-coded
        RNG.choice([0, 5, 10, 20, 50, 100, 250], N),
        AMOUNTS["counts"] + 4000 * X,
        10 + 90 * AMOUNTS["0/1"],
    ]:
        assert not warned(Y)


def test_a_cap_declares_them_real_and_a_clip_does_not():
    X, Y = np.arange(100) % 2, np.r_[[32741] * 4, np.arange(96) % 7]
    assert about(MartingaleBound(clip=6).fit(X, Y), "like a code")
    assert not MartingaleBound(clip=6).fit(X, Y, max_outcome=40_000).warnings_


@pytest.mark.parametrize(
    "codes", [[32741, 32742, 32743, 32741], [2147483621, 2147483647], [101, 102, 101]], ids=str
)
def test_neighbouring_codes_need_not_each_repeat(codes):
    counts = np.arange(N - len(codes)) % 12
    assert f"in {len(codes)} row" in warned(np.r_[codes, counts])
    assert not warned(np.r_[codes[0] * (1 + np.arange(len(codes))), counts])


@pytest.mark.parametrize("sizes", [[3] * 20, [4] * 8, [6] * 200, range(5, 45), [30, 200, 90, 55]])
def test_a_mistyped_label_makes_a_cluster_of_one(sizes):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    labels, data = np.char.add("village ", cluster.astype(str)), (cluster % 2, cluster % 3)
    assert not about(TTestBound().fit(*data, clusters=labels), "one unit only")
    labels[0] = "vilage 0"
    with pytest.warns(ValidityWarning, match="'vilage 0' for one unit only"):
        TTestBound().fit(*data, clusters=labels)


@pytest.mark.parametrize("sizes", [[1] * 20, [1, 2, 3, 4, 5, 6] * 9, [1] + [2] * 50, [1, 4] * 20])
def test_clusters_that_are_really_small_are_quiet(sizes):
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    assert not label_warnings(read_experiment(cluster % 2, cluster % 2, clusters=cluster))
