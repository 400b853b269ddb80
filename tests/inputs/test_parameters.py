from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

from monotone_sk import ExposureBound, MartingaleBound, SpilloverBound, TwoStageBound
from monotone_sk.parameters import check_alpha, check_choice, check_flag, check_number, read_count


@pytest.mark.parametrize(
    ("closed", "allowed"),
    [("both", [0, 0.5, 1]), ("left", [0, 0.5]), ("right", [0.5, 1]), ("neither", [0.5])],
)
def test_ends_of_a_range(closed, allowed):
    for value in [-0.1, 0, 0.5, 1, 1.1, np.inf]:
        if value in allowed:
            check_number("p", value, low=0, high=1, closed=closed)
        else:
            with pytest.raises(ValueError, match=f"p={value}"):
                check_number("p", value, low=0, high=1, closed=closed)


@pytest.mark.parametrize("value", [np.nan, True, np.True_, "1", None, [1], np.ones(2), 1j])
def test_non_numbers_are_refused(value):
    with pytest.raises(ValueError, match="d_max must be a number that is at least 0"):
        check_number("d_max", value, low=0)


def test_infinity_needs_a_closed_end():
    check_number("sigma_K", np.inf, low=0, closed="right")
    with pytest.raises(ValueError, match="a finite number"):
        check_number("d_max", np.inf, low=0, closed="left")


def test_integers():
    check_number("n", np.uint8(3), low=1, integer=True)
    with pytest.raises(ValueError, match="must be an integer"):
        check_number("n", 2.5, low=1, integer=True)


@pytest.mark.parametrize(
    ("alpha", "meant"), [(0.95, "0.05"), (0.9, "0.1"), (95, "0.05"), (5, "0.05")]
)
def test_alpha_says_what_was_meant(alpha, meant):
    with pytest.raises(ValueError, match=f" {meant} was probably meant"):
        check_alpha(alpha)


@pytest.mark.parametrize("alpha", [0, 0.5, 1, -0.05, np.nan, True, "0.05", None])
def test_alpha_out_of_range(alpha):
    with pytest.raises(ValueError, match=r"above 0 and below 0\.5"):
        check_alpha(alpha)


def test_choices_and_flags():
    check_choice("effect", "up", ("up", "down"))
    check_flag("progress", np.False_)
    with pytest.raises(ValueError, match="one of 'up', 'down'"):
        check_choice("effect", np.array(["up", "down"]), ("up", "down"))
    with pytest.raises(ValueError, match="True or False"):
        check_flag("progress", 1)


@pytest.mark.parametrize(
    "value",
    [500, 500.0, Decimal("500.00"), Decimal("5e2"), Fraction(500), np.array(500.0)]
    + [kind(500) for kind in (np.int16, np.uint64, np.float16, np.float32, np.longdouble)],
)
def test_counts_of_any_numeric_type(value):
    count = read_count("n", value, low=500, high=500)
    assert (count, type(count)) == (500, int)


@pytest.mark.parametrize(
    "value",
    [
        *(500.5, Decimal("500.0000000000000000001"), 0, 1001.0),
        *(np.nan, np.inf, Decimal("NaN"), Decimal("sNaN"), Decimal("Infinity")),
        *(True, np.True_, "500", None, [500], 500j, np.timedelta64(500)),
    ],
)
def test_what_is_no_count(value):
    with pytest.raises(ValueError, match="must be an integer that is at least 1 and at most 1000"):
        read_count("n", value, low=1, high=1000)


@pytest.mark.parametrize("value", [np.float32(2**24 + 1), np.float16(2049), 1e17])
def test_counts_that_a_float_may_have_rounded(value):
    with pytest.raises(ValueError, match="may have been rounded"):
        read_count("n", value, low=0)


@pytest.mark.parametrize(
    "value",
    [10**400, 10**5000, -(10**5000), Fraction(10**400, 3), Fraction(1, 10**400)],
    ids=range(5),
)
def test_numbers_beyond_floating_point(value):
    with pytest.raises(ValueError, match=r"clip=-?\d\.?\d*e[+-]\d+ is not allowed"):
        MartingaleBound(clip=value).fit([0, 1], [2, 3])
    with pytest.raises(ValueError, match=r"alpha=.* is not allowed"):
        check_alpha(value)
    with pytest.raises(ValueError, match=r"n=.* is not allowed"):
        read_count("n", value, low=0)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (SpilloverBound, "d_max"),
        (SpilloverBound, "sigma_K"),
        (ExposureBound, "d_max"),
        (MartingaleBound, "d_max"),
    ],
)
@pytest.mark.parametrize("value", [Fraction(3, 2), Fraction(1, 2)])
def test_a_fraction_gives_what_its_float_does(kind, name, value):
    X, street = np.random.default_rng(0).permutation(60) < 12, np.arange(60)[:, None]
    exact, rounded = (kind(**{name: v}).fit(X, X, street) for v in (value, float(value)))
    assert (exact.lower_bound_, exact.warnings_) == (rounded.lower_bound_, rounded.warnings_)


def test_groups_larger_than_the_experiment():
    with pytest.raises(ValueError, match=r"group_size must be .* at most 4"):
        TwoStageBound(group_size=10**30).fit([0, 1, 0, 1], [1, 2, 3, 4], np.eye(4, 2))
