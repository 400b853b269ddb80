"""The designs page: its table is what the data give, and its less obvious recipes are valid."""

import re

import numpy as np
import pytest

from monotone_sk import MartingaleBound, Network, TTestBound

from . import pages
from .datasets import DATA


@pytest.mark.parametrize("position", range(3))
def test_the_table_of_recipes(position):
    pytest.importorskip("pandas")
    recipes = pytest.importorskip("benchmarks.recipes")
    file = list(recipes.RECIPES)[position]
    if not (DATA / file).exists():
        pytest.skip(f"{file} is not under MONOTONE_SK_DATA")
    page = (
        (pages.ROOT / "docs" / "guide" / "designs.md").read_text(encoding="utf-8").replace(",", "")
    )
    for name, (by_t, by_martingale) in recipes.table_of(file).items():
        shown = re.search(rf"\| {name.replace(',', '')} \| (\d+) \| (\d+) \|", page)
        assert by_t == int(shown[1])
        assert by_martingale == pytest.approx(int(shown[2]), rel=0.04, abs=3)


def test_the_first_stage_bounds_the_effect_of_the_extra_offers():
    rng = np.random.default_rng(0)
    village, keen = np.arange(1000) // 10, rng.random(1000) + np.repeat(rng.random(100), 10) / 4

    def enrolled(offered):
        return keen < 0.4 + 0.3 * offered + 0.03 * np.bincount(village, offered)[village]

    ratios = []
    for _ in range(200):
        rank = rng.permuted(np.arange(1000).reshape(100, 10) % 10, axis=1).ravel()
        high = (rng.permutation(100) < 50)[village]
        Y, theta = enrolled(rank < np.where(high, 8, 4)), enrolled(rank < 4)
        bound = TTestBound().fit(high, Y, clusters=village).lower_bound_
        ratios.append(bound / (Y.sum() - theta.sum()))
    assert np.mean(np.array(ratios) > 1) <= 0.08
    assert np.mean(ratios) > 0.6


def test_outsiders_in_their_own_stratum_are_credited_through_the_graph():
    rng = np.random.default_rng(1)
    home, outsider = np.arange(1800) // 3, np.arange(1800) % 3 > 0
    reached = (rng.permutation(600) < 300)[home]
    theta = rng.random(1800) < 0.1
    Y, graph = theta | (reached & outsider), Network.from_groups(home)
    bound = MartingaleBound(n_orders=1).fit(reached & ~outsider, Y, graph, strata=outsider)
    assert 0.5 < bound.lower_bound_ / (Y.sum() - theta.sum()) <= 1
