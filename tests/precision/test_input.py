import math
from decimal import Decimal
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pandas as pd
import pytest

import precise_ortho as po
from precise_ortho.precision.exact import exact, exact_text

from ..cases import case, error


@pytest.mark.parametrize(
    "value",
    [0.1, "0.1", "1/10", " 1e-1 ", Fraction(1, 10), Decimal("0.1"), np.float64(0.1), np.float32(0.1), np.array(0.1)],
)
def test_every_form_of_a_number_is_exact(value):
    assert exact(value, "x") == Fraction(1, 10)


def test_long_numbers_keep_their_digits():
    value = Fraction(10**6000 + 1, 10**6000)
    assert exact(exact_text(value), "x") == value
    assert exact(mpmath.mpf(3) / 8, "x") == Fraction(3, 8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mu": [0, 0, 0], "var": [1, 1]}, "mu has 3 terms but var has 2"),
        ({"cov": [[1, 0.2], [0.3, 1]]}, r"not symmetric: cov\[0\]\[1\]"),
        ({"cov": [[1, 2], [2, 1]]}, "cov is not positive semidefinite"),
        ({"cov": [[0, 0.1], [0.1, 1]]}, "cov is not positive semidefinite"),
        ({"cov": [[1, 0, 0], [0, 1, 0]]}, "cov must be square"),
        ({"var": [1, 1], "corr": 1.2}, r"corr is 1.2.*\[-1, 1\]"),
        ({"var": 1, "n": 3, "corr": -0.6}, r"\[-1/2, 1\]"),
        ({"var": 1, "corr": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "corr is not positive semidefinite"),
        ({"var": 1, "corr": [[2, 0], [0, 1]]}, "1 on its diagonal"),
        ({"mu": [0, math.nan], "var": 1}, r"mu\[1\] must be finite"),
        ({"var": math.inf}, "var must be finite"),
        ({"var": [1, -1]}, r"var\[1\] must not be negative"),
        ({"var": 1, "weights": [1, -1], "method": "tree"}, "does not apply to weights of both signs"),
        ({"var": 1, "weights": [0, 0]}, "weights are all 0"),
        ({"var": 1, "sigma": 1}, "exactly one of cov, var, sigma"),
        ({"cov": [[1]], "corr": 0.5}, "corr cannot go with cov"),
        ({"mu": "1e999999999", "var": 1}, "sizes must lie between"),
        ({"mu": "__import__('os')", "var": 1}, "mu is not a number"),
        ({"var": "1e400"}, "past the limits"),
        ({"var": 1, "n": 10**6}, "past the limit of 2000"),
        ({"var": []}, "needs at least 1"),
        ({"var": 1, "method": "magic"}, "method must be one of"),
        ({"var": 1, "workers": 0}, "workers"),
    ],
)
def test_bad_models_are_refused_by_name(arguments, message):
    with pytest.raises(po.InputError, match=message):
        po.LognormalSum(**arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"order": -1}, "order must not be negative"),
        ({"order": 2.5}, "order must be a whole number"),
        ({"order": 10**6}, "past the limit of 20000"),
        ({"order": 3, "digits": 10**6}, "past the limit of 5000"),
        ({"order": 3, "digits": 0}, "digits must be at least 1"),
        ({}, "exactly one of order and tolerance"),
        ({"order": 3, "reference": "beta"}, "reference must be"),
        ({"order": 3, "theta": 1}, "theta tilts only the gamma"),
        ({"order": 3, "reference": "gamma", "theta": -1}, "theta must not be negative"),
    ],
)
def test_bad_expansions_are_refused_by_name(arguments, message):
    with pytest.raises(po.InputError, match=message):
        po.expand(case("test1"), **arguments)


def test_asymmetry_from_rounding_is_accepted():
    rounded = po.LognormalSum(0, [[1, 0.1 + 0.2], [0.3, 1]])
    assert error(rounded.cdf(2, 20), po.LognormalSum(0, var=1, corr=0.3, n=2).cdf(2, 20)) < 1e-15


def test_pandas_objects_count_as_arrays():
    names = ["a", "b"]
    cov = pd.DataFrame([[0.5, 0.1], [0.1, 1]], names, names)
    framed = po.LognormalSum(pd.Series([0.1, 0.2], names), cov, weights=pd.Series([1, 2], names))
    plain = po.LognormalSum([0.1, 0.2], cov.to_numpy(), weights=[1, 2])
    assert framed.cdf(pd.Series([2.0, 3.0]), digits=20) == plain.cdf([2, 3], digits=20)
    with pytest.raises(po.InputError, match="another order"):
        po.LognormalSum(pd.Series([0.1, 0.2], names[::-1]), cov)


def test_zero_infinity_and_nan_of_gmpy2():
    assert po.Normal(gmpy2.mpfr(0), gmpy2.mpfr(1.5)) == po.Normal(0, 1.5)
    assert case("test1").cdf([gmpy2.mpfr(0), gmpy2.mpfr("inf")], 10) == [0, 1]
    for value in (gmpy2.mpfr("nan"), gmpy2.mpfr("-inf"), mpmath.nan, mpmath.inf):
        with pytest.raises(po.InputError, match="must be finite"):
            po.Normal(value)


@pytest.mark.parametrize("two", [2.0, np.float32(2), np.array(2), Fraction(2), Decimal("2.0"), mpmath.mpf(2)])
def test_whole_numbers_of_any_type(two):
    model = po.LognormalSum(var=1, n=two)
    assert model.moment(two, two * 10) == po.LognormalSum(var=1, n=2).moment(2, 20)
    assert po.expand(model, "normal", two).order == 2 and model.rvs(two).shape == (2,)


def test_percent():
    assert po.LognormalSum(sigma="20%").ppf("99.5 %", 20) == po.LognormalSum(sigma=0.2).ppf(0.995, 20)


def test_nan_in_an_interval():
    np.testing.assert_array_equal(np.isnan(case("test1").interval([0.5, math.nan])), [[False, True]] * 2)


def test_a_line_without_losses_adds_nothing():
    with_empty = po.LognormalSum.from_mean_std([100, 0, 50], [30, 0, 20], corr=0.3)
    assert with_empty.cdf(160, 20) == po.LognormalSum.from_mean_std([100, 50], [30, 20], corr=0.3).cdf(160, 20)
    with pytest.raises(po.InputError, match=r"mean\[1\] must be positive"):
        po.LognormalSum.from_mean_std([100, 0], [30, 1])


@pytest.mark.parametrize("model", [case("test1"), po.ClaytonSum(var=1, n=2, theta=2)], ids=["normal", "clayton"])
def test_draws_follow_numpys_global_seed(model):
    np.random.seed(7)
    assert list(model.rvs(3)) == list(model.rvs(3, np.random.RandomState(7)))
