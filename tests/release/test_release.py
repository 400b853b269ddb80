"""What a release stored or printed, today's code opens and prints with the same numbers."""

import json
import pickle
from collections import Counter
from copy import deepcopy

import numpy as np
import pytest
from sklearn.base import clone

from ..datasets import DATA
from . import facts, release_0_1, release_0_2, release_0_3

RELEASES = {"b5b3528": release_0_1, "53efe64": release_0_2, "0c03280": release_0_3}

# What has rightly changed since 0c03280. Everything else must give the same numbers.
OTHER_TESTS = {"auto, harm"}
"""With max_harmed, AutoBound chooses other tests. What it stored, and its old tests, still hold."""
CORRECTED = {"permutation, decoy"}
"""The search finds a less favourable θ, so the bound may fall. The p-value needs no search."""
SET_BY_ROUNDING = {"large graph, sampled pilot"}
"""Where the solver stops follows the last bit of its sums. Releases 0.2 and 0.3 can differ."""
GAIN_A_P_VALUE = ("AutoBound", "BoundSearch(AutoBound)")
"""Where their summaries had None, they may now have a number."""
CORRECTED_TABLE = "docs/guide/reporting.md"
"""The corrected search lowers some rows of its table of a real trial, by under 1%."""
REWORDED_ERROR = "docs/networks.md"
"""It prints a TooLargeError, whose advice no longer ends in d_max=0."""

_MANUAL_NEEDS = {
    "docs/guide/large-graphs.md": ["dask.dataframe"],
    "docs/guide/recipes.md": ["causaldata"],
}


def each(table):
    return [(release, key) for release, cases in RELEASES.items() for key in getattr(cases, table)]


def assert_keeps(now, then, where=()):
    """Counts may have risen, dicts may have gained keys, and floats may differ by rounding."""
    if isinstance(then, dict) and facts.AT_LEAST in then:
        assert Counter(now[facts.AT_LEAST]) >= Counter(then[facts.AT_LEAST]), where
    elif isinstance(then, dict):
        assert then.keys() <= now.keys(), where
        gained = then.get("estimator") in GAIN_A_P_VALUE and then.get("p_value", 0) is None
        for key in then.keys() - ({"p_value"} if gained else set()):
            assert_keeps(now[key], then[key], (*where, key))
    elif isinstance(then, list | tuple):
        assert len(now) == len(then), where
        for place, (ours, theirs) in enumerate(zip(now, then, strict=True)):
            assert_keeps(ours, theirs, (*where, place))
    elif isinstance(then, np.ndarray):
        assert (now.shape, now.dtype.kind) == (then.shape, then.dtype.kind), where
        np.testing.assert_allclose(now, then, rtol=1e-9, atol=1e-12, err_msg=str(where))
    elif isinstance(then, float):
        assert isinstance(now, float), where
        assert now == then or now == pytest.approx(then, rel=1e-9, nan_ok=True), where
    else:
        assert (now, type(now)) == (then, type(then)), where


def assert_fit_keeps(now, then, name):
    if name in CORRECTED:
        assert now["fitted"]["lower_bound_"] <= then["fitted"]["lower_bound_"]
        then = {"fitted": {key: then["fitted"][key] for key in ("p_value_", "estimate_")}}
    elif name in SET_BY_ROUNDING:
        expected = pytest.approx(then["fitted"]["lower_bound_"], rel=1e-5)
        assert now["fitted"]["lower_bound_"] == expected
        then = {"warned": then["warned"]}
    elif name in OTHER_TESTS:
        then = {"summary": {key: then["summary"][key] for key in ("parameters", "observed_total")}}
    assert_keeps(now, then)


@pytest.mark.parametrize(("release", "name"), each("FITS"))
def test_fits_give_the_same_numbers(recorded, release, name):
    then = recorded(release)[name]
    assert then["fitted"]["lower_bound_"] > 0
    assert_fit_keeps(facts.fit_facts(*RELEASES[release].FITS[name]()), then, name)


@pytest.mark.parametrize(("release", "name"), each("STORED"))
def test_pickles_open_whole(recorded, release, name):
    stored, then = recorded(release)[name]
    if (release, name) == ("b5b3528", "average of t"):
        # The next release withdrew this fit's warning, and its own recording pins the refit.
        then["refit"] = {"fitted": {"lower_bound_": then["fitted"]["lower_bound_"]}}
    # Through today's pickle too, as a parallel search would send it.
    opened = pickle.loads(pickle.dumps(pickle.loads(stored)))
    now = RELEASES[release].STORED[name][1](opened)
    if name in CORRECTED | OTHER_TESTS:
        then = dict(then)
        assert_fit_keeps(now["refit"], then.pop("refit"), name)
    assert_keeps(now, then)


@pytest.mark.parametrize("name", OTHER_TESTS)
def test_the_tests_that_auto_chose_give_the_same_numbers(recorded, name):
    opened, data = pickle.loads(recorded("0c03280")[name][0]), release_0_3.ESTIMATORS[name][1]
    again = [clone(test).fit(**data).lower_bound_ for test in opened.estimators_]
    assert again == [test.lower_bound_ for test in opened.estimators_]
    assert opened.summary().to_dict()["version"] == "0.3.0"


@pytest.mark.parametrize(("release", "name"), each("ESTIMATORS"))
def test_an_opened_estimator_has_all_that_a_new_one_has(recorded, release, name):
    opened = pickle.loads(recorded(release)[name][0])
    new = RELEASES[release].STORED[name][0]()
    assert [key for key in vars(new) if key[0] != "_" and not hasattr(opened, key)] == []
    assert opened.get_params().keys() == new.get_params().keys()
    assert opened.summary().to_dict().keys() == new.summary().to_dict().keys()


@pytest.mark.parametrize("release", RELEASES)
def test_the_pickles_hold_warnings_and_bounds_above_zero(recorded, release):
    fitted = [recorded(release)[name][1]["fitted"] for name in RELEASES[release].ESTIMATORS]
    assert sum(bool(each["warnings_"][facts.AT_LEAST]) for each in fitted) >= 3
    assert sum(each["lower_bound_"] > 0 for each in fitted) >= len(fitted) - 2


@pytest.mark.parametrize(("release", "page"), each("PAGES"))
def test_the_manual_runs_unchanged(checkout, printed, record, release, page):
    for library in _MANUAL_NEEDS.get(page, ()):
        pytest.importorskip(library)
    now, then = facts.run_page(checkout(release) / page, DATA.resolve()), printed(release)[page]
    if not DATA.exists():
        then = then[: len(now)]
    if not then:
        pytest.skip("Every example on this page reads the real data.")
    try:
        assert_page_keeps(now, deepcopy(then), page)
    except AssertionError:
        # Another processor or library can round a bound the other way, in the release too.
        assert_page_keeps(now, json.loads(record(release, page)), page)


def assert_page_keeps(now, then, page):
    if page == REWORDED_ERROR:
        assert then[2]["printed"].pop() == "0"
    if page == CORRECTED_TABLE and len(then) > 1:
        for column in "lower_bound", "relative_bound", "per_treated":
            ratios = np.divide(now[1]["summaries"][0][column], then[1]["summaries"][0].pop(column))
            assert np.all((ratios > 0.99) & (ratios < 1 + 1e-9)), column
    assert_keeps(now, then)
