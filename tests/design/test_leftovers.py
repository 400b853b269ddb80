"""Leftovers at random, against the exact law of the draw, worked out in fractions."""

import json
import math
import pickle
import warnings
from collections import Counter, defaultdict
from fractions import Fraction
from functools import partial
from itertools import accumulate, combinations, pairwise, permutations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import monotone_sk as ms
from monotone_sk import BoundWarning, Design
from monotone_sk.design import roster_of
from monotone_sk.design.sampling import deal_leftovers
from monotone_sk.simulation import assess, make_network_experiment

at_random = partial(Design, leftovers="random")
STRATUM = np.repeat([0, 1, 2], [3, 3, 4])
AGE = np.array([1.0, 5, 2, 9, 3, 4, 0, 8, 6, 2.5])


def law_of_winners(chances):
    """Systematic sampling, over every order of the strata and every stretch of starts."""
    law, orders = Counter(), list(permutations(range(len(chances))))
    for order in orders:
        ends = [0, *accumulate(chances[s] for s in order)]
        for low, high in pairwise(sorted({1, *(-end % 1 for end in ends)})):
            passed = [math.floor(low + end) for end in ends]
            won = dict(zip(order, np.diff(passed).tolist(), strict=True))
            law[tuple(won[s] for s in sorted(won))] += Fraction(high - low) / len(orders)
    return law


def law_of(stratum, share):
    """Every assignment of units, with its probability."""
    members = [np.flatnonzero(stratum == s) for s in np.unique(stratum)]
    means, law = [share * len(each) for each in members], {}
    for won, chance in law_of_winners([mean % 1 for mean in means]).items():
        counts = [math.floor(mean) + extra for mean, extra in zip(means, won, strict=True)]
        picks = list(product(*map(combinations, members, counts)))
        for pick in picks:
            law[tuple(np.isin(np.arange(len(stratum)), sum(pick, ())).tolist())] = chance / len(
                picks
            )
    return law


def follows(rows, law):
    seen = Counter(map(tuple, rows.tolist()))
    assert seen.keys() <= law.keys()
    expected = [len(rows) * float(chance / sum(law.values())) for chance in law.values()]
    return stats.chisquare([seen[key] for key in law], expected).pvalue > 1e-3


def drawn(design, n):
    return np.vstack(list(roster_of(design).mechanism.draws(np.random.default_rng(0), n)))


def test_the_winners_follow_the_law_of_systematic_sampling():
    chances = [Fraction(1, 2), Fraction(0), Fraction(1, 3), Fraction(9, 10), Fraction(1, 5)]
    won = deal_leftovers(np.array(chances, dtype=float), np.random.default_rng(0), 20_000)
    assert follows(won, law_of_winners(chances))


@pytest.mark.parametrize(
    ("sizes", "n_treated", "share"),
    [
        ([3, 3], 0.5, Fraction(1, 2)),
        ([1, 2, 4], 3, Fraction(3, 7)),
        ([2, 3, 4], 0.3, Fraction(3, 10)),
        ([7], 0.5, Fraction(1, 2)),
    ],
)
def test_every_unit_has_exactly_the_share_as_its_chance(sizes, n_treated, share):
    stratum = np.random.default_rng(0).permutation(np.repeat(np.arange(len(sizes)), sizes))
    design, law = (
        at_random(len(stratum), n_treated=n_treated, strata=stratum),
        law_of(stratum, share),
    )
    assert {sum(p for x, p in law.items() if x[i]) for i in range(len(stratum))} == {share}
    assert design.probabilities_ == pytest.approx(float(share), rel=1e-15)
    assert follows(drawn(design, 30_000), law)
    for x in product([False, True], repeat=len(stratum)):
        if x in law:
            assert roster_of(design).declare(np.array(x)).leftover is None
        else:
            with pytest.raises(ValueError, match="could not have drawn X: X treats"):
                roster_of(design).declare(np.array(x))


def test_large_strata_clusters_and_a_share_for_each():
    stratum = np.repeat(["a", "b", "c", "d"], [602, 602, 6, 200])
    wanted = {"a": 0.5, "b": 0.9, "c": 1, "d": 0.29}
    design = at_random(1410, n_treated=wanted, strata=stratum, clusters=np.arange(1410) // 2)
    counts = np.add.reduceat(drawn(design, 4000), [0, 301, 602, 605], axis=1, dtype=int)
    assert [set(each) for each in counts.T.tolist()] == [{150, 151}, {270, 271}, {1}, {29}]
    assert counts.mean(axis=0) == pytest.approx([150.5, 270.9, 1, 29], abs=0.03)


@pytest.mark.parametrize("balance", [None, AGE], ids=["free", "balanced"])
def test_the_analysis_uses_the_exact_law_given_the_counts(balance):
    """So a bound that is valid for fixed counts is valid here, whichever bound it is."""
    options = {} if balance is None else {"balance": balance, "acceptance": 0.5}
    design = at_random(10, n_treated=0.4, strata=STRATUM, **options)
    rule, law = roster_of(design).mechanism.constraint, law_of(STRATUM, Fraction(2, 5))
    if rule is not None:
        squares = [float(p) * rule.distance(np.array(x)) for x, p in law.items()]
        assert sum(squares) == pytest.approx(1)  # The distance is in the design's own variance.
        law = {x: p for x, p in law.items() if rule.accepts(np.array(x))}
        assert float(sum(law.values())) == pytest.approx(rule.acceptance, abs=0.02)
    assert follows(drawn(design, 30_000), law)
    by_counts = defaultdict(dict)
    for x, p in law.items():
        by_counts[tuple(np.bincount(STRATUM, x))][x] = p
    assert len(by_counts) == 3
    for alike in by_counts.values():
        first, *_, last = (roster_of(design).declare(np.array(x)) for x in alike)
        rows, weights = first.every_assignment(1000)
        exact = {x: float(p / sum(alike.values())) for x, p in alike.items()}
        assert dict(zip(map(tuple, rows.tolist()), weights, strict=True)) == pytest.approx(exact)
        assert first.chance.tolist() == last.chance.tolist()


@pytest.mark.parametrize(
    ("bound", "options"),
    [
        (ms.HypergeometricBound(alpha=0.3), {}),
        (ms.MartingaleBound(alpha=0.45, n_orders=1), {}),
        (ms.PermutationBound(alpha=0.3), {"balance": AGE[:8], "acceptance": 0.7}),
    ],
    ids=["hypergeometric", "martingale", "permutation, balanced"],
)
def test_bounds_keep_their_level_over_every_assignment(bound, options):
    stratum, theta = np.repeat([0, 1], [3, 5]), np.array([0, 0, 1, 0, 0, 0, 1, 0], dtype=bool)
    design = at_random(8, n_treated=0.5, strata=stratum, **options)
    rule, total = roster_of(design).mechanism.constraint, Counter()
    for x, p in law_of(stratum, Fraction(1, 2)).items():
        if rule is None or rule.accepts(np.array(x)):
            Y = theta | (np.array(x) & (np.arange(8) != 4))
            found = bound.fit(x, Y, design=design).lower_bound_
            total += {
                "all": p,
                "wrong": p * int(found > (Y & ~theta).sum()),
                "any": p * (found > 0),
            }
    assert total["wrong"] <= bound.alpha * total["all"]
    assert total["any"] > 0


@pytest.mark.parametrize(
    "name",
    [
        "Auto",
        "Likelihood",
        "Permutation",
        "Hypergeometric",
        "Martingale",
        "TTest",
        "Spillover",
        "Exposure",
    ],
)
def test_each_bound_gives_the_number_of_the_strata_as_they_fell(name):
    people = pd.DataFrame({"block": np.arange(140) // 7}, index=pd.RangeIndex(1, 141, name="id"))
    design = at_random(people.index, n_treated=0.5, strata=people.block)
    people = people.assign(X=design.draw(0), Y=lambda t: t.X | (t.index % 9 == 0))
    rows, bound = people.sample(frac=1, random_state=0), getattr(ms, f"{name}Bound")(alpha=0.2)
    graph = ms.Network.from_groups(rows.block * 7 + rows.index % 5)
    expected = bound.fit(rows.X, rows.Y, graph, strata=rows.block).lower_bound_
    assert bound.fit(rows.X, rows.Y, graph, design=design).lower_bound_ == expected > 0


@pytest.mark.parametrize("balance", [None, AGE])
def test_the_record_has_a_new_format_only_if_something_is_left_over(balance):
    design = at_random(10, n_treated=0.3, strata=STRATUM, balance=balance)
    text = design.to_json(design.draw(1))
    assert (json.loads(text)["format"], json.loads(text)["n_treated"]) == (2, [0.9, 0.9, 1.2])
    for copy in Design.from_json(text), pickle.loads(pickle.dumps(design)):
        assert copy.to_json(design.draw(1)) == text
        assert copy.draw(2).tolist() == design.draw(2).tolist()
        assert "3 units treated, with leftovers at random" in repr(copy)
    with pytest.raises(ValueError, match="list of ints"):
        Design.from_json(text.replace('"format": 2', '"format": 1'))
    for bad in "NaN", "-0.5", "4.5":
        with pytest.raises(ValueError, match="size of its stratum"):
            Design.from_json(text.replace("1.2]", f"{bad}]", 1))
    assert at_random(100, n_treated=0.29).to_json() == Design(100, n_treated=29).to_json()


def test_ties_between_remainders_warn():
    thirds = np.arange(120) // 3
    with pytest.warns(BoundWarning, match='strata 0, 1, 2.* come first.*leftovers="random"'):
        design = Design(120, n_treated=0.5, strata=thirds)
    assert np.bincount(thirds, design.draw(0)).tolist() == [2] * 20 + [1] * 20
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        at_random(120, n_treated=0.5, strata=thirds)
        Design(120, n_treated=40, strata=thirds)
        Design(10, n_treated=0.4, strata=STRATUM)  # The remainders are 0.2, 0.2 and 0.6.


def test_a_draw_must_have_something_to_compare():
    with pytest.warns(BoundWarning, match="can leave one arm only in the strata 0, 1"):
        at_random(8, n_treated=0.25, strata=np.arange(8) // 2)
    for n_units, strata in (4, [0, 1, 2, 2]), (4, range(4)), (3, None):
        with pytest.raises(ValueError, match="needs treated and untreated"):
            at_random(n_units, n_treated=0.25, strata=strata)
    with pytest.raises(ValueError, match="no meaning without n_treated"):
        at_random(4, probabilities=0.5)
    with pytest.raises(ValueError, match="leftovers must be one of"):
        Design(4, n_treated=2, leftovers="last")


def test_simulators_deal_the_leftovers_anew():
    design = at_random(60, n_treated=0.5, strata=np.arange(60) // 3)
    trial = partial(make_network_experiment, None, design=design, spillover=0, direct=0.9)
    assert {trial(random_state=seed).X[:3].sum() for seed in range(20)} == {1, 2}
    result = assess(ms.HypergeometricBound(), trial, n_repeats=5, random_state=0)
    assert (result.coverage, result.positive_rate, result.warning_rate) == (1, 1, 0)


@pytest.mark.parametrize("share", [0.5, 0.4])
def test_the_likelihood_bound_keeps_its_level_under_balance(share):
    """The outcomes follow the strata's labels, which the leftovers must not turn into an effect."""
    rng, stratum = np.random.default_rng(0), np.arange(140) // 7
    before = rng.normal(size=140) + stratum
    design = at_random(140, n_treated=share, strata=stratum, balance=before, acceptance=0.5)
    outcomes = {"theta": 20 + before + rng.normal(size=140), "lift": 0.1, "backfire": 0.2}
    trial = partial(make_network_experiment, None, design=design, direct=1, spillover=0, **outcomes)
    result = assess(ms.LikelihoodBound(alpha=0.2), trial, n_repeats=40, random_state=0)
    assert result.coverage >= 0.8 - 2 * math.sqrt(0.2 * 0.8 / 40)
    assert result.share_recovered > 0.7
