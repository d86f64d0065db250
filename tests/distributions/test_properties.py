from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import flint
import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precise_ortho as po

from ..cases import case, error


def tenths(least, most):
    return st.integers(least, most).map(lambda value: Fraction(value, 10))


terms = st.lists(st.tuples(tenths(-10, 10), tenths(2, 15), tenths(1, 30)), min_size=1, max_size=3)
correlations, families = tenths(-2, 7), st.sampled_from(["normal", "gamma"])


def model(terms, corr, scale=1):
    mu, var, weights = zip(*terms)
    return po.LognormalSum(mu, var=var, corr=corr, weights=[weight * scale for weight in weights])


@given(terms, correlations, st.sampled_from(["pdf", "cdf", "sf", "stop_loss"]), st.integers(-5, 7), st.integers(5, 16))
def test_values_agree_with_twice_the_digits(terms, corr, function, power, digits):
    rough, fine = (getattr(model(terms, corr), function)(Fraction(2) ** power, count) for count in (digits, 2 * digits))
    assert error(rough, fine) < 10.0**-digits


@given(terms, correlations, families, st.integers(0, 40), st.integers(5, 14))
def test_coefficients_agree_with_twice_the_digits(terms, corr, family, order, digits):
    rough = po.expand(model(terms, corr), family, order, digits)
    fine = po.expand(model(terms, corr), rough.reference, order, 2 * digits, rough.theta)
    assert error(rough.coefficients, fine.coefficients, floor=1) < 10.0**-digits


@given(terms, correlations, families, st.integers(-12, 9), st.randoms(use_true_random=False))
def test_scaling_and_reordering_change_neither_coefficients_nor_probabilities(terms, corr, family, power, random):
    scale = Fraction(10) ** power
    plain, changed = model(terms, corr), model(random.sample(terms, len(terms)), corr, scale)
    first, second = (po.expand(each, family, 10, 15) for each in (plain, changed))
    assert error(first.coefficients, second.coefficients, floor=1) < 2e-15
    assert error([first.cdf(3), plain.cdf(3, 15)], [second.cdf(3 * scale), changed.cdf(3 * scale, 15)]) < 2e-15


@pytest.mark.filterwarnings("ignore:the series is no density")
@given(tenths(-10, 10), tenths(3, 13), st.integers(0, 150))
def test_bessels_inequality_against_the_closed_form_norm(mu, sigma, order):
    coefficients = po.expand(po.LognormalSum(mu, sigma=sigma), po.Normal(0, 1), order, 30).coefficients
    with mpmath.workdps(40):
        mean, variance = mpmath.mpmathify(mu), mpmath.mpmathify(sigma**2)
        squared_norm = mpmath.exp(mean**2 / (2 - variance)) / mpmath.sqrt(variance * (2 - variance))
        assert 1 <= mpmath.fsum(value**2 for value in coefficients) <= squared_norm * (1 + mpmath.mpf("1e-28"))


def test_parsevals_sum_rises_to_the_norm_of_a_sum():
    sum_of_two, reference = case("test1"), po.Normal("0.88", "0.8")
    coefficients = po.expand(sum_of_two, reference, 100, 30).coefficients
    with mpmath.workdps(35):
        logs = [mpmath.mpf(k) / 10 for k in range(-100, 260)]
        densities = sum_of_two.pdf([mpmath.exp(z) for z in logs], 30)
        squared_norm = (
            mpmath.fsum((f * mpmath.exp(z)) ** 2 / reference.pdf(z, 30) for f, z in zip(densities, logs)) / 10
        )
        assert 0 < squared_norm - mpmath.fsum(value**2 for value in coefficients) < 1e-24


def results(digits):
    expansion = po.expand(case("test1"), "gamma", 12, digits)
    return [
        *expansion.coefficients,
        expansion.pdf(2),
        case("test3").ppf("0.1", digits),
        *po.Gamma(2).gauss(3, digits)[1],
    ]


@given(st.integers(2, 120), st.integers(10, 40))
def test_the_callers_precision_neither_matters_nor_changes(caller_digits, digits):
    expected, flint_bits = results(digits), flint.ctx.prec
    with mpmath.workdps(caller_digits):
        assert results(digits) == expected
        assert (mpmath.mp.dps, flint.ctx.prec) == (caller_digits, flint_bits)
    assert all(type(value) is mpmath.mpf for value in expected)


def test_threads_at_different_digits_do_not_disturb_each_other():
    counts, shared = [15, 60, 25, 45] * 2, case("test1")
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(results, counts)) == list(map(results, counts))
        for digits, value in zip(counts, pool.map(lambda digits: shared.cdf(3, digits), counts)):
            assert error(value, case("test1").cdf(3, 70)) < 10.0**-digits
    assert mpmath.mp.dps == 15
