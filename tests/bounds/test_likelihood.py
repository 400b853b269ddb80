import numpy as np
import pandas as pd
import pytest
from scipy import stats

from monotone_sk import (
    ApproximationWarning,
    Design,
    LikelihoodBound,
    PermutationBound,
    TooLargeError,
)
from tests import oracles
from tests.datasets import read
from tests.oracles import likelihood as oracle

N = 120
UNIT = np.arange(N)
_rng = np.random.default_rng(0)
Z = _rng.normal(size=(N, 2))
THETA = _rng.gamma(3, np.exp(Z[:, 0] / 3))
CLUSTER = np.sort(np.r_[0:40, _rng.integers(40, size=N - 40)])
CHANCE = _rng.uniform(0.2, 0.7, N)
DESIGNS = {
    "complete": {"n_treated": 0.3},
    "strata": {"n_treated": 0.5, "strata": UNIT // 40},
    "pairs": {"n_treated": 0.5, "strata": UNIT // 2},
    "clusters": {"n_treated": 0.5, "clusters": CLUSTER},
    "Bernoulli": {"probabilities": CHANCE},
}


def trial(name, seed=1):
    X = np.asarray(Design(N, **DESIGNS[name]).draw(seed), dtype=bool)
    return X, THETA + X, {key: value for key, value in DESIGNS[name].items() if key != "n_treated"}


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(("cap", "harmed", "effect"), [(None, 0, 1), (20, 2, 2), (None, 0, -0.5)])
def test_it_agrees_with_a_general_optimizer(name, cap, harmed, effect):
    X, _, design = trial(name)
    Y = 1 + THETA + effect * X
    expected = oracle.bound(
        X,
        Y,
        CHANCE if name == "Bernoulli" else np.full(N, DESIGNS[name].get("n_treated")),
        group=UNIT // 40 if name == "strata" else 0 * UNIT,
        cluster=design.get("clusters", UNIT),
        columns=Z,
        finite=2 if name == "pairs" else 1,
        cap=cap,
        harmed=harmed,
    )
    bound = LikelihoodBound(max_harmed=harmed).fit(X, Y, covariates=Z, max_outcome=cap, **design)
    assert bound.lower_bound_ == pytest.approx(expected, abs=0.02, rel=5e-4)
    assert bound.guarantee_ == "approximate"


@pytest.mark.parametrize("name", DESIGNS)
def test_it_scales_with_the_units_and_ignores_the_order_of_the_rows(name):
    X, Y, design = trial(name)
    data = {"X": X, "Y": Y, "covariates": Z, "max_outcome": np.full(N, 20), **design}
    bound = LikelihoodBound(max_harmed=1)
    expected = bound.fit(**data).lower_bound_, bound.p_value_
    order = np.random.default_rng(2).permutation(N)
    bound.fit(**{key: value[order] for key, value in data.items()})
    assert (bound.lower_bound_, bound.p_value_) == pytest.approx(expected, rel=1e-6)
    for scale, shift in (1e-9, 0), (1e9, 0), (1, 1e6):
        moved = {key: scale * data[key] + shift for key in ("Y", "max_outcome", "covariates")}
        assert bound.fit(**data | moved).lower_bound_ == pytest.approx(
            scale * expected[0], rel=1e-6
        )


@pytest.mark.parametrize("direction", oracles.DIRECTIONS)
def test_each_question_is_the_first_with_arms_or_outcomes_exchanged(direction):
    X, Y, _ = trial("complete")
    first = LikelihoodBound(max_harmed=1).fit(X, Y, max_outcome=20).lower_bound_
    X, mirrored = oracles.as_first_question(1 * X, Y / 20, **direction)
    bound = LikelihoodBound(max_harmed=1, **direction).fit(X, 20 * mirrored, max_outcome=20)
    assert bound.lower_bound_ == pytest.approx(first)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("binary", [False, True])
def test_the_p_value_is_the_least_alpha_with_a_positive_bound(name, binary):
    X, Y, design = trial(name)
    Y = Y + X > 4 if binary else Y + X / 2
    bound = LikelihoodBound().fit(X, Y, covariates=Z, **design)
    assert bound.estimate_ == pytest.approx(
        PermutationBound(n_resamples=19).fit(X, Y, covariates=Z, **design).estimate_
    )
    p_value = bound.p_value_
    assert bound.set_params(alpha=p_value * 1.01).fit(X, Y, covariates=Z, **design).lower_bound_ > 0
    assert (
        bound.set_params(alpha=p_value / 1.01).fit(X, Y, covariates=Z, **design).lower_bound_ <= 0
    )
    assert bound.p_value_ == pytest.approx(p_value, rel=1e-4)


def test_in_a_large_sample_it_is_welchs_limit_of_either_sign():
    rng, X = np.random.default_rng(0), np.arange(40_000) % 2 == 0
    for effect in 0.1, -0.1:
        Y = rng.normal(10, 1, len(X)) + effect * X
        welch = stats.ttest_ind(Y[X], Y[~X], equal_var=False, alternative="greater")
        bound = LikelihoodBound().fit(X, Y)
        assert bound.lower_bound_ == pytest.approx(20_000 * welch.confidence_interval().low, abs=8)
    assert bound.p_value_ == 1
    assert "the treatment lowered the total outcome by at most 2," in bound.summary().claim


@pytest.mark.parametrize("name", ["complete", "pairs", "clusters"])
def test_it_covers_a_net_effect_when_the_treated_are_harmed(name):
    design, rng = Design(N, **DESIGNS[name]), np.random.default_rng(3)
    theta, bound, wrong = 1 * (THETA > 3), LikelihoodBound(alpha=0.2), []
    response = np.where(rng.random(N) < 0.5, 1 - theta, 0)
    for _ in range(40):
        Y = np.where(X := design.draw(rng), response, theta)
        wrong.append(bound.fit(X, Y, design=design).lower_bound_ > (Y - theta).sum())
    assert 0 < np.mean(wrong) <= 0.3


@pytest.mark.parametrize("n_treated", [24, 60, 96])
@pytest.mark.parametrize("kind", ["no events", "events", "equal amounts", "amounts"])
def test_raising_an_untreated_outcome_does_not_raise_the_bound(kind, n_treated):
    """Or spillover could make it too large. The r* step and the penalty may undo a sliver."""
    X, bound = np.random.default_rng(n_treated).permutation(N) < n_treated, LikelihoodBound()
    theta = {"no events": 0 * UNIT, "events": THETA > 3, "equal amounts": 2, "amounts": THETA}[kind]
    Y = np.maximum(theta, X * (UNIT % 2)) if "events" in kind else theta + 2.0 * X
    plain = bound.fit(X, Y, covariates=Z).lower_bound_
    margin, controls = bound.estimate_ - plain, np.flatnonzero(~X)
    for unit in controls[[Y[~X].argmin(), Y[~X].argmax(), np.abs(Z[~X, 0]).argmax()]]:
        raised = np.where(unit == UNIT, 1 if "events" in kind else Y + 0.1, Y)
        assert bound.fit(X, raised, covariates=Z).lower_bound_ <= plain + 0.01 * margin


def test_unequal_clusters_in_many_blocks_show_no_false_effect():
    """A mean per unit in each block is biased low here, and claimed an effect nearly every time."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 12, 2400)
    cluster = np.repeat(np.arange(2400), sizes)
    Y = rng.random(len(cluster)) < sizes[cluster] / 12
    design = Design(len(Y), n_treated=0.5, strata=cluster // 4, clusters=cluster)
    bounds = [
        LikelihoodBound().fit(design.draw(rng), Y, design=design).lower_bound_ for _ in range(8)
    ]
    assert -300 < np.median(bounds) < 0
    assert np.sum(np.array(bounds) > 0) <= 1


def test_outcomes_that_do_not_vary():
    X = UNIT % 2 == 0
    assert LikelihoodBound().fit(X, np.full(N, 0.1)).lower_bound_ == pytest.approx(0, abs=1e-5)
    # No event was seen, but a few may have been prevented. The exact test allows 4.
    assert -10 <= LikelihoodBound().fit(X, 0 * UNIT).lower_bound_ <= -4
    assert 50 <= LikelihoodBound().fit(X, X).lower_bound_ <= 56
    assert LikelihoodBound(max_harmed=999).fit(X, X).lower_bound_ == -60


@pytest.mark.parametrize("cap", [1e3, 1e9, 2.0**53])
def test_any_cap_leaves_the_bound_finite_and_no_larger(cap):
    X, Y = np.arange(1000) % 2, np.random.default_rng(0).random(1000)
    assert -500 * cap <= LikelihoodBound().fit(X, Y, max_outcome=cap).lower_bound_ < -100
    at_the_cap = np.full(N, cap / 1e4)
    assert (
        LikelihoodBound()
        .fit(UNIT % 3 > 0, at_the_cap, probabilities=CHANCE, max_outcome=at_the_cap)
        .lower_bound_
        <= 0
    )


def test_over_many_strata_the_draw_does_not_decide_which_are_pooled():
    """A stratum that lost 2 of its 3 members to treatment would lift the pairs' treated arm."""
    rng = np.random.default_rng(0)
    stratum = np.r_[np.arange(25_000) // 50, 500 + np.arange(200) // 2]
    large = stratum < 500
    inside, Y = (
        ~large | (np.arange(len(stratum)) % 50 < 3),
        5 + 5 * large + rng.random(len(large)) / 3,
    )
    designs = (
        Design(25_000, n_treated=0.04, strata=stratum[large]),
        Design(200, n_treated=0.5, strata=stratum[~large]),
    )
    draws = [np.concatenate([design.draw(rng) for design in designs]) for _ in range(8)]
    bounds = [
        LikelihoodBound().fit(X, Y, strata=stratum, subgroup=inside).lower_bound_ for X in draws
    ]
    assert np.sum(np.array(bounds) > 0) <= 1


def test_units_outside_the_claim_add_nothing():
    X, Y, design = trial("Bernoulli")
    inside = UNIT % 3 > 0
    alone = LikelihoodBound().fit(
        X[inside], Y[inside], probabilities=CHANCE[inside], covariates=Z[inside]
    )
    data = {"covariates": np.where(inside[:, None], Z, 99), **design}
    for bound in (
        LikelihoodBound().fit(X, Y, subgroup=inside, **data),
        LikelihoodBound(missing="unaffected").fit(X, np.where(inside, Y, np.nan), **data),
    ):
        assert bound.lower_bound_ == pytest.approx(alone.lower_bound_)


@pytest.mark.parametrize("effect", ["increase", "decrease"])
def test_the_worst_missing_outcomes_go_against_the_claim(effect):
    X, Y, _ = trial("complete")
    lost, bound = UNIT % 17 == 0, LikelihoodBound(effect=effect, missing="worst")
    against = np.where(lost, 20 * ((effect == "decrease") == X), Y)
    expected = bound.fit(X, against, max_outcome=20).lower_bound_
    assert bound.fit(X, np.where(lost, np.nan, Y), max_outcome=20).lower_bound_ == expected


def test_a_harmed_unit_may_be_one_whose_outcome_is_missing():
    """The observed controls can lose at most 1 each, and the missing one all of 20."""
    X, bound = UNIT % 2 == 0, LikelihoodBound(missing="worst")
    Y = np.where(UNIT == 1, np.nan, 19 + THETA / 20)
    plain = bound.fit(X, Y, max_outcome=20).lower_bound_
    assert bound.set_params(max_harmed=1).fit(X, Y, max_outcome=20).lower_bound_ < plain - 20


def test_units_whose_arm_was_certain():
    X, Y, _ = trial("Bernoulli")
    alone = LikelihoodBound().fit(X, Y, probabilities=CHANCE, max_outcome=20).lower_bound_
    data = {"X": np.r_[X, 1, 0], "Y": np.r_[Y, 5, 0], "probabilities": np.r_[CHANCE, 1, 0]}
    assert LikelihoodBound().fit(**data, max_outcome=20).lower_bound_ == pytest.approx(alone - 15)
    with pytest.raises(ValueError, match=r"no chance of being in the reference arm.*max_outcome="):
        LikelihoodBound().fit(**data)
    # The unit that could not be treated can still be harmed, and has most to lose.
    caps, harmed = np.r_[np.full(N, 20), 20, 500], LikelihoodBound(max_harmed=1)
    assert harmed.fit(**data, max_outcome=caps).lower_bound_ < alone - 515


@pytest.mark.parametrize("matched_on", [UNIT // 20, pd.Categorical(UNIT // 20)])
def test_what_pairs_were_matched_on_wins_back_their_gain(matched_on):
    X, Y, design = trial("pairs")
    Y = Y + X + 10 * (UNIT // 20)
    without = LikelihoodBound().fit(X, Y, **design)
    assert "the gain from matching is lost" in str(without.summary())
    bound = LikelihoodBound().fit(X, Y, covariates=matched_on, **design)
    assert without.lower_bound_ < 0 < bound.lower_bound_ < 120


def test_balanced_columns_are_covariates_and_a_list_of_allocations_is_refused():
    design = Design(N, n_treated=0.5, balance=Z)
    X = design.draw(0)
    expected = LikelihoodBound().fit(X, THETA + X, covariates=Z).lower_bound_
    assert LikelihoodBound().fit(X, THETA + X, design=design).lower_bound_ == pytest.approx(
        expected
    )
    listed = Design(N, allocations=np.array([X, 1 - X]))
    with pytest.raises(ValueError, match=r"list of allocations.*default assumption"):
        LikelihoodBound().fit(X, THETA, design=listed)


def test_refusals():
    X, rng = UNIT >= 100, np.random.default_rng(0)
    assert LikelihoodBound().fit(X, THETA, covariates=rng.normal(size=(N, 20))).lower_bound_ < 0
    with pytest.raises(ValueError, match=r"21 columns.*support 20"):
        LikelihoodBound().fit(X, THETA, covariates=rng.normal(size=(N, 21)))
    with pytest.raises(TooLargeError, match="max_memory_gb"):
        LikelihoodBound(max_memory_gb=1e-6).fit(X, THETA, design=None, covariates=Z)
    with pytest.raises(ValueError, match=r"a variance takes two.*exact=True"):
        LikelihoodBound().fit(UNIT > 0, THETA)
    with pytest.raises(ValueError, match=r"max_harmed=1 needs 0/1 outcomes or a cap"):
        LikelihoodBound(max_harmed=1).fit(X, THETA)
    # A fall needs no cap, since no outcome is below 0.
    assert LikelihoodBound(max_harmed=1, effect="decrease").fit(X, THETA).lower_bound_ < 0


def test_few_effective_controls_and_heavy_tails_are_warned_of():
    rng = np.random.default_rng(0)
    even = rng.uniform(size=N)
    assert LikelihoodBound().fit(UNIT >= 10, even).warnings_ == []
    with pytest.warns(ApproximationWarning, match="only 9 effective untreated units"):
        LikelihoodBound().fit(UNIT >= 9, even)
    with pytest.warns(ApproximationWarning, match="effective untreated clusters"):
        LikelihoodBound().fit(np.minimum(UNIT, 60) % 2, even, clusters=np.minimum(UNIT, 60))
    with pytest.warns(ApproximationWarning, match="heavy tail"):
        LikelihoodBound().fit(UNIT % 2, rng.lognormal(0, 1.5, N))
    columns = rng.normal(size=(N, 8))
    assert LikelihoodBound().fit(UNIT % 2, even, covariates=columns).warnings_ == []
    with pytest.warns(ApproximationWarning, match="8 covariates for 60 untreated units"):
        LikelihoodBound().fit(UNIT % 2, even, covariates=columns**3)


def test_progresa():
    children = read("progresa/children")
    rows = children[children["poor"] == 1].dropna(subset="enrolled_1997")

    def fit(rows, **parameters):
        data = {"clusters": rows["village"], "covariates": rows["enrolled_1997"]}
        bound = LikelihoodBound(**parameters).fit(rows["treated"], rows["enrolled_1998"], **data)
        assert bound.warnings_ == []
        return bound.lower_bound_

    seen = rows.dropna(subset="enrolled_1998")
    assert [fit(seen, max_harmed=k) for k in (0, 1, 10)] == [210, 206, 158]
    assert fit(rows, missing="monotone") == 156


def test_rsby_and_mkv():
    homes, pupils, bound = read("rsby_india/households"), read("mkv/units"), LikelihoodBound()
    assert (
        bound.fit(homes["treated"], homes["enrolled"], strata=homes["village"]).lower_bound_ == 2653
    )
    villages = {"strata": homes["district"], "clusters": homes["village"]}
    assert bound.fit(homes["saturation"] == 80, homes["enrolled"], **villages).lower_bound_ == 932
    with pytest.warns(ApproximationWarning, match=r"only 9\.4 effective"):
        bound.fit(
            pupils["arm"], pupils["know"], strata=pupils["stratum"], clusters=pupils["community"]
        )
    assert bound.lower_bound_ == 103
