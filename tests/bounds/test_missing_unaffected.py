import numpy as np
import pytest
from scipy.sparse import diags_array
from sklearn.base import clone

from monotone_sk import (
    BoundWarning,
    ExposureBound,
    HypergeometricBound,
    MartingaleBound,
    SpilloverBound,
    TTestBound,
    TwoStageBound,
)
from monotone_sk.diagnostics.balance import attrition_warnings
from monotone_sk.inputs.experiment import read_experiment

N = 600
UNIT = np.arange(N)
STREET = UNIT[:, None]
TAKE_CLUSTERS = [SpilloverBound(), ExposureBound(), MartingaleBound(), TTestBound()]
TAKE_STRATA = [HypergeometricBound(), *TAKE_CLUSTERS]
BOUNDS = [*TAKE_STRATA, TwoStageBound()]


def name(bound):
    return type(bound).__name__


def unaffected(bound):
    return clone(bound).set_params(missing="unaffected")


def warned_of(X, missing, **design):
    Y = np.where(missing, np.nan, 0)
    return attrition_warnings(read_experiment(X, Y, missing="unaffected", **design))


def draw(rng, kind):
    """An assignment, its design, and a chance of going missing that the design confounds."""
    block, village = UNIT // 100, np.sqrt(UNIT * 6).astype(int)
    if kind == "strata":
        X = rng.permuted(UNIT.reshape(6, -1) % 100, axis=1).ravel() < 10 + 15 * block
        return X, {"strata": block}, block / 12
    if kind == "pairs":
        return (UNIT + rng.integers(2, size=N // 2)[UNIT // 2]) % 2, {"strata": UNIT // 2}, 0.2
    if kind == "clusters":
        return (rng.permutation(60) < 30)[village], {"clusters": village}, (village % 4 == 0) * 0.6
    if kind == "probabilities":
        chance = np.linspace(0, 1, N)
        return rng.random(N) < chance, {"probabilities": chance}, chance / 2
    return rng.permutation(N) < (10 if kind == "few" else 300), {}, 0.02 if kind == "few" else 0.2


@pytest.mark.parametrize("kind", ["one", "few", "strata", "pairs", "clusters", "probabilities"])
def test_honest_losses_rarely_warn_and_unequal_ones_do(kind):
    rng = np.random.default_rng(0)
    warned = []
    for _ in range(60):
        X, design, chance = draw(rng, kind)
        missing = rng.random(N) < chance
        more = missing | (X == 1) & (rng.random(N) < 0.5)
        warned.append([bool(warned_of(X, lost, **design)) for lost in (missing, more)])
    honest, unequal = np.mean(warned, axis=0)
    assert honest <= 0.05  # At 1%, four of 60 would be a 1 in 300 chance.
    assert unequal >= 0.8


def test_the_warning_names_the_arm_that_loses_more_within_strata():
    strata, place = UNIT // 300, UNIT % 300
    X = place < np.where(strata, 270, 30)
    missing = np.where(strata, ~X | (place % 2 == 0), ~X & (place % 10 == 0))
    assert missing[X].mean() > missing[~X].mean()
    (warning,) = warned_of(X, missing, strata=strata)
    assert "135 of 300 treated units and 57 of 300" in str(warning)
    assert "The untreated lose" in str(warning)


@pytest.mark.parametrize("bound", BOUNDS, ids=name)
def test_every_bound_stores_the_warning_and_its_advice_works(bound):
    rng = np.random.default_rng(1)
    X = rng.permutation(N) < 100
    Y = np.where(X & (rng.random(N) < 0.3), np.nan, X | (rng.random(N) < 0.1))
    with pytest.warns(BoundWarning) as caught:
        fitted = unaffected(bound).fit(X, Y, STREET)
    assert any('Use missing="worst"' in text for text in fitted.summary().warnings)
    assert fitted.warnings_ == [str(each.message) for each in caught]
    fitted.set_params(missing="worst").fit(X, Y, STREET, max_outcome=1)
    assert 0 < fitted.lower_bound_ <= np.nansum(Y[X])
    assert not any("unaffected" in text for text in fitted.warnings_)


@pytest.mark.parametrize("bound", BOUNDS, ids=name)
def test_the_claim_covers_the_observed_units_alone(bound):
    rng = np.random.default_rng(2)
    X, seen = rng.permutation(N) < 100, rng.permutation(N) >= 120
    Y = np.where(seen, np.convolve(X, [1, 1, 1], "same") + (rng.random(N) < 0.1) > 0, np.nan)
    fitted = unaffected(bound).fit(X, Y, STREET)
    assert fitted.lower_bound_ == clone(bound).fit(X[seen], Y[seen], STREET[seen]).lower_bound_ > 0
    assert (fitted.n_missing_, fitted.n_units_, fitted.observed_total_) == (120, N, np.nansum(Y))
    assert "among the 480 units whose outcome is known" in fitted.summary().claim
    assert any("same would be missing" in text for text in fitted.summary().assumptions)
    assert fitted.score(X, Y) == fitted.lower_bound_
    if hasattr(fitted, "worst_case_"):
        assert np.array_equal(np.isnan(fitted.worst_case_), ~seen)


@pytest.mark.parametrize("bound", BOUNDS, ids=name)
def test_coverage_when_the_missing_units_treatments_reach_the_others(bound):
    rng = np.random.default_rng(3)
    theta, ties = rng.random(N) < 0.3, diags_array([1.0, 1.0], offsets=[-1, 1], shape=(N, N))
    seen = rng.random(N) < np.where(theta, 0.5, 0.8)
    found = []
    for _ in range(8):
        X = rng.permutation(N) < 100
        Y = theta | X | (ties @ (X & ~seen) > 0)
        fitted = unaffected(bound).fit(X, np.where(seen, Y, np.nan), ties)
        found.append(fitted.lower_bound_ / (Y & ~theta)[seen].sum())
    assert np.mean(np.array(found) > 1) < 0.15
    assert max(found) > 0


def test_a_path_still_passes_through_a_missing_unit():
    X, seen = np.random.default_rng(4).permutation(N) < 100, UNIT % 2 == 0
    Y, ties = np.where(seen, X, np.nan), diags_array([1.0, 1.0], offsets=[-1, 1], shape=(N, N))
    fitted = ExposureBound(d_max=2, missing="unaffected").fit(X, Y, ties)
    assert fitted.n_unexposed_ == np.sum(np.convolve(X[seen], [1, 1, 1], "same") == 0)


@pytest.mark.parametrize(
    ("bound", "clustered"),
    [*((bound, False) for bound in TAKE_STRATA), *((bound, True) for bound in TAKE_CLUSTERS)],
)
def test_strata_and_clusters_that_lose_everything_drop_out(bound, clustered):
    rng = np.random.default_rng(5)
    design = {"strata": UNIT // 100} | ({"clusters": UNIT // 4} if clustered else {})
    X = rng.permuted(np.tile(np.arange(25) < 8, (6, 1)), axis=1).ravel()[UNIT // 4]
    seen = (UNIT // 100 != 2) & (UNIT // 4 % 9 != 0) & (UNIT % 7 != 0)
    Y = np.where(seen, X | (rng.random(N) < 0.1), np.nan)
    fitted = unaffected(bound).fit(X, Y, STREET, **design)
    design = {key: labels[seen] for key, labels in design.items()}
    alone = clone(bound).fit(X[seen], Y[seen], STREET[seen], **design)
    assert fitted.lower_bound_ == pytest.approx(alone.lower_bound_)
    assert fitted.lower_bound_ > 0
    assert (fitted.n_strata_, fitted.n_clusters_) == (5, alone.n_clusters_)


@pytest.mark.parametrize("bound", BOUNDS, ids=name)
def test_an_arm_with_no_outcome_is_refused(bound):
    X = np.random.default_rng(6).permutation(N) < 100
    with pytest.raises(ValueError, match="nothing to compare"):
        unaffected(bound).fit(X, np.where(X, 1, np.nan), STREET)


def test_probabilities_with_no_outcome_are_refused():
    with pytest.raises(ValueError, match="Every outcome is missing"):
        unaffected(MartingaleBound()).fit(UNIT % 2, np.full(N, np.nan), probabilities=0.5)
