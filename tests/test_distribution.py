import math
import pickle
import warnings
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.stats

import precise_ortho as po

from .cases import G7_PRICES, G7_RATE, REFERENCE, case, error, g7_basket, general_four

ROWS = {
    "test1": (50, "lattice"),
    "test2": (50, "lattice"),
    "test3": (35, "mellin"),
    "test4": (30, "mellin"),
    "test5": (30, "mellin"),
    "hundred_terms": (25, "mellin"),
    "basket": (25, "mellin"),
    "asian12": (30, "path"),
    "asian50": (25, "path"),
    "asian250": (25, "path"),
}
FUNCTIONS = ("cdf", "pdf", "sf", "stop_loss")


@pytest.mark.parametrize("name", ROWS)
def test_reference_values_at_digits_and_in_floats(name):
    model, (digits, integrator) = case(name), ROWS[name]
    assert model.integrator == integrator
    for function in (function for function in FUNCTIONS if function in REFERENCE[name]):
        points, known = zip(*REFERENCE[name][function].items())
        estimate = case(name).estimate(function, points)
        assert error(getattr(model, function)(points, digits), known) < 10.0**-digits
        assert error(estimate.value, known) < 1e-13
        assert all(
            error(value, true) <= bound / value for value, bound, true in zip(estimate.value, estimate.error, known)
        )


@pytest.mark.parametrize(
    ("name", "method", "digits"),
    [
        ("test1", "line", 50),
        ("test3", "lattice", 35),
        ("test3", "line", 20),
        ("test4", "lattice", 20),
        ("test4", "line", 10),
        ("test5", "convolution", 12),
        ("test3", "convolution", 20),
    ],
)
def test_reference_values_by_another_integrator(name, method, digits):
    model = case(name, method=method)
    for function in ("sf", "cdf", "pdf"):
        points, known = zip(*REFERENCE[name][function].items())
        assert error(getattr(model, function)(points, digits), known) < 10.0**-digits


@pytest.mark.parametrize(
    ("volatilities", "corr", "price"),
    [
        (0.4, 0.5, 28.0073695445),
        (0.4, -0.1, 17.7569163338),
        (0.4, 0.95, 33.9186874338),
        ([0.4, 0.4, 0.4, 1], 0.5, 36.0485406875),
    ],
)
def test_krekels_basket_as_published_by_quantlib(volatilities, corr, price):
    basket = po.LognormalSum.from_basket([100] * 4, volatilities, 5, corr=corr, weights=0.25)
    assert basket.stop_loss(100) == pytest.approx(price, rel=1e-11)


def test_g7_basket_to_eight_digits():
    prices = [float(value) * math.exp(-G7_RATE) for value in g7_basket().stop_loss(list(G7_PRICES), digits=8)]
    assert prices == pytest.approx(list(G7_PRICES.values()), rel=1e-8, abs=6e-9)


def test_asian_calls_as_published_by_cerny_and_kyriakou():
    average = po.LognormalSum.from_path(100, 0.17801, [Fraction(k, 12) for k in range(13)], rate=0.0367)
    assert average.stop_loss([90, 100, 110]) * math.exp(-0.0367) == pytest.approx(
        [11.9049157, 4.8819616, 1.3630380], abs=6e-8
    )


def test_left_tails_as_published_by_dingec_and_hormann():
    assert po.LognormalSum(0, sigma=0.25, corr="-1/6", n=4).cdf(3.109) == pytest.approx(1.007645e-3, abs=3 * 1.8e-6)
    assert 1e-31 < po.LognormalSum(0, sigma=1, corr=0.5, n=30).cdf(0.009774) < 1e-29


def test_laplace_transforms_as_published_by_asmussen_jensen_and_rojas_nandayapa():
    assert po.LognormalSum(0, sigma=1).laplace([0.4, 1.2, 2]) == pytest.approx([0.616284, 0.335201, 0.216309], abs=2e-6)
    assert po.LognormalSum(0, sigma=4).laplace([2, 6, 10]) == pytest.approx([0.382685, 0.287219, 0.246974], abs=2e-6)


def test_one_term_with_a_constant_and_a_weightless_term_is_a_shifted_lognormal():
    model = po.LognormalSum([0, 1, 5], var=[0, 4, 2], corr=0.3, weights=[2, 1, 0])
    with mpmath.workdps(70):
        assert error(model.cdf("2.000001", 60), mpmath.ncdf((mpmath.log("1e-6") - 1) / 2)) < 1e-60
        assert error(model.stop_loss(3, 60), mpmath.exp(3) * mpmath.ncdf(2.5) - mpmath.ncdf(0.5)) < 1e-60
        assert error(model.isf(mpmath.ncdf(-12), 60), 2 + mpmath.exp(25)) < 1e-60
    assert (model.cdf(2, 20), model.support(), model.n) == (0, (2, math.inf), 3)


def test_opposite_terms_give_twice_a_hyperbolic_cosine():
    model = po.LognormalSum(0, var=1, corr=-1, n=2)
    with mpmath.workdps(150):
        for x in map(mpmath.mpf, ("2." + "0" * 59 + "1", 3, "1e9")):
            u = mpmath.acosh(x / 2)
            assert error(model.cdf(x, 40), mpmath.erf(u / mpmath.sqrt(2))) < 1e-40
            assert error(model.sf(x, 40), 2 * mpmath.ncdf(-u)) < 1e-40
            assert error(model.pdf(x, 40), mpmath.npdf(u) / mpmath.sinh(u)) < 1e-40
        assert error(model.median(40), 2 * mpmath.cosh(mpmath.sqrt(2) * mpmath.erfinv(0.5))) < 1e-40
    assert model.cdf([1, 2], 20) == [0, 0] and model.ppf(0, 30) == 2


def test_an_opposite_pair_and_a_third_term_against_quadrature():
    model = po.LognormalSum(0, var=1, corr=[[1, -1, 0], [-1, 1, 0], [0, 0, 1]])
    with mpmath.workdps(30):
        ends = mpmath.linspace(0, mpmath.acosh(2), 5)
        expected = 2 * mpmath.quad(
            lambda u: mpmath.npdf(u) * mpmath.ncdf(mpmath.log(abs(4 - 2 * mpmath.cosh(u)))), ends
        )
        assert error(model.cdf(4, 25), expected) < 1e-25 and error(model.sf(4, 25), 1 - expected) < 1e-25
        premium = (
            model.mean(25)
            - 4
            + mpmath.quad(lambda x: model.cdf(x, 6), [2, 2.2, 3, 4], method="gauss-legendre", maxdegree=2)
        )
    assert error(model.stop_loss(4, 25), premium) < 1e-6


def test_perfectly_correlated_like_terms_are_one_lognormal():
    assert error(po.LognormalSum(0, var=1, corr=1, n=50).sf(5000, 40), po.LognormalSum(0, var=1).sf(100, 45)) < 1e-40


def test_a_sum_without_variance_is_a_point():
    model = po.LognormalSum(0, var=0, n=2)
    assert list(model.cdf([1, 2, 3])) == [0, 1, 1]
    assert (model.ppf(0.3), model.stop_loss(0.5), model.var(), model.structure) == (2, 1.5, 0, "constant")


@pytest.mark.parametrize(
    ("arguments", "methods", "digits"),
    [
        ({"var": [9, 9], "weights": 1e6}, ("lattice", "line", "mellin"), 30),
        ({"var": [1e-6, 2e-6], "corr": 0.3, "weights": 1e-12}, ("lattice", "line"), 30),
        ({"var": [1, 2], "corr": -0.98}, ("lattice", "line"), 25),
        ({"var": [1, 1], "corr": 0.999}, ("lattice", "line", "mellin"), 30),
        ({"var": [1e-6, 9]}, ("line", "convolution"), 10),
        ({"var": [1e-6, 2e-6, 3e-6]}, ("lattice", "convolution", "line"), 15),
        ({"var": [0.3, 0.8, 1.5], "corr": 0.4, "mu": [0, 1, -1]}, ("lattice", "mellin"), 12),
        ({"var": 0.5, "corr": -0.3, "n": 3}, ("lattice", "mellin"), 12),
        ({"cov": np.minimum.outer([0.5, 0.1, 0.12], [0.5, 0.1, 0.12])}, ("lattice", "path"), 15),
    ],
    ids=str,
)
def test_quantiles_of_one_integrator_invert_the_far_tails_of_the_others(arguments, methods, digits):
    first, *others = (po.LognormalSum(**arguments, method=method) for method in methods)
    low, high = first.ppf("1e-30", digits + 5), first.isf("1e-30", digits + 5)
    for other in others:
        assert error([other.cdf(low, digits + 1), other.sf(high, digits + 1)], ["1e-30"] * 2) < 10.0**-digits


@pytest.mark.parametrize("var", [[0.5, 0.6, 0.7, 0.9], [0.02, 0.3, 1, 1.2]])
def test_one_factor_agrees_with_the_lattice_at_four_terms(var):
    factor, lattice = (
        po.LognormalSum([0, 0.3, -0.2, 0], var=var, corr=0.45, method=method) for method in ("mellin", "lattice")
    )
    assert factor.structure == "one factor"
    assert error(factor.cdf([1, 5], 10), lattice.cdf([1, 5], 11)) < 1e-10


def test_many_unlike_terms_agree_between_two_integrators():
    first, second = (
        po.LognormalSum(np.linspace(-1, 1, 40), var=np.linspace(0.1, 1, 40), method=method)
        for method in ("mellin", "convolution")
    )
    assert error(first.stop_loss([40, 70, 200], 20), second.stop_loss([40, 70, 200], 11)) < 1e-11


def test_a_thousand_terms_in_floats():
    first, second = (po.LognormalSum(0, var=1, n=1000, method=method) for method in ("mellin", "convolution"))
    assert first.cdf([1400, 1700]) == pytest.approx(second.cdf([1400, 1700]), rel=1e-13)


def test_general_four_terms_agree_between_two_integrators():
    assert error(general_four(method="lattice").cdf(4, 20), general_four(method="line").cdf(4, 12)) < 1e-12


def test_structure_is_recognised_from_the_numbers():
    times, sigma = np.array([0.5, 0.1, 0.3, 0.9, 0.7, 0.2]), np.linspace(0.21, 0.57, 9)
    assert po.LognormalSum(0, np.diag(sigma)).structure == "independent"
    assert po.LognormalSum(0, 0.3 + np.eye(6)).structure == "exchangeable"
    assert po.LognormalSum(0, np.minimum.outer(times, times)).structure == "path"
    multiplied_out = po.LognormalSum(0, (0.4 + 0.6 * np.eye(9)) * np.outer(sigma, sigma))
    assert multiplied_out.structure == "one factor"
    assert error(multiplied_out.cdf(9, 10), po.LognormalSum(0, sigma=sigma, corr=0.4).cdf(9, 11)) < 1e-10
    with pytest.raises(po.PrecisionError, match="rounding of floats"):
        multiplied_out.cdf(9, 20)


def test_refusal_gives_digits_that_are_in_reach_and_a_budget_lifts_it():
    with pytest.raises(po.PrecisionError, match="digits are in reach") as refusal:
        general_four(budget=1).cdf(4, 16)
    reach = refusal.value.digits_in_reach
    assert 5 < reach < 16
    assert error(general_four(budget=1).cdf(4, reach), general_four(budget=50).cdf(4, 16)) < 10.0**-reach
    assert pickle.loads(pickle.dumps(refusal.value)).digits_in_reach == reach


def test_a_float_that_is_short_says_so_once():
    model = g7_basket(budget=0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value, _ = model.stop_loss(100), model.cdf(100)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert abs(value - G7_PRICES[100] * math.exp(G7_RATE)) < 5 * model.estimate("stop_loss", 100).error + 1e-8


def test_floats_behave_as_scipys_frozen_distribution():
    ours, theirs = po.LognormalSum(0.3, sigma=0.8), scipy.stats.lognorm(0.8, scale=math.exp(0.3))
    edges = [-math.inf, -1, 0, 1e-300, 1e-3, 1, 1e9, 1e300, math.inf, math.nan]
    for x in (np.reshape(edges, (2, 5)), np.concatenate([edges, np.geomspace(1e-6, 1e6, 3000)])):
        for function in ("pdf", "logpdf", "cdf", "sf"):
            np.testing.assert_allclose(
                getattr(ours, function)(x), getattr(theirs, function)(x), rtol=3e-13, strict=True
            )
    for q in ([-1, 0, 1e-200, 0.3, 1, 2, math.nan], np.linspace(0, 1, 500)):
        np.testing.assert_allclose([ours.ppf(q), ours.isf(q)], [theirs.ppf(q), theirs.isf(q)], rtol=1e-13)
    found, expected = (
        [law.mean(), law.var(), law.std(), law.median(), law.moment(3), *law.interval(0.9)] for law in (ours, theirs)
    )
    assert found == pytest.approx(expected, rel=1e-13)
    assert isinstance(ours.cdf(1), float) and ours.pdf([]).shape == (0,) and ours.rvs((2, 3), 0).shape == (2, 3)


@pytest.mark.parametrize("name", ["test1", "test5", "asian12"])
def test_draws_pass_kstest(name):
    model = case(name)
    assert scipy.stats.kstest(model.rvs(20_000, random_state=1), model.cdf).pvalue > 0.01


def test_large_arrays_keep_double_precision_and_bound_their_error():
    model, x = case("test1"), np.geomspace(0.01, 2000, 20_000)
    for function in FUNCTIONS:
        estimate, exact = model.estimate(function, x), np.array(getattr(model, function)(x[::997], 20), dtype=float)
        assert (np.abs(estimate.value[::997] - exact) <= np.minimum(estimate.error[::997], 1e-13 * exact)).all()


def test_logpdf_keeps_its_digits_near_zero_and_beyond_floats():
    model = po.LognormalSum(0, sigma="0.39894228")
    with mpmath.workdps(80):
        sigma = mpmath.mpf("0.39894228")
        assert error(model.logpdf(1, 30), -mpmath.log(sigma * mpmath.sqrt(2 * mpmath.pi))) < 1e-30
    assert case("test1").logpdf(1e-30) == pytest.approx(float(mpmath.log(case("test1").pdf("1e-30", 20))), rel=1e-14)


def test_the_tilted_density_has_the_tilted_moments():
    model, logs, known = case("test1"), np.arange(-5, 4.5, 0.1), REFERENCE["test1"]["tilted_moments"]["values"]
    masses = model.tilted_pdf(np.exp(logs), 1) * np.exp(logs) * 0.1
    assert [masses.sum(), masses @ np.exp(2 * logs)] == pytest.approx(
        [1, float(known["2"]) / float(known["0"])], rel=1e-13
    )
    with mpmath.workdps(50):
        expected = mpmath.mpf(REFERENCE["test1"]["pdf"]["3"]) * mpmath.exp(-3) / mpmath.mpf(known["0"])
    assert error(model.tilted_pdf([-1, 3, math.inf], 1, 40), [0, expected, 0]) < 1e-40
    np.testing.assert_array_equal(model.tilted_pdf([-math.inf, 0, math.inf, math.nan], 1), [0, 0, 0, math.nan])


def test_expected_shortfall_of_one_term():
    with mpmath.workdps(50):
        level = mpmath.ncdf(2)
        assert (
            error(
                po.LognormalSum(0, var=1).expected_shortfall([0, level], 40),
                [mpmath.exp(0.5), mpmath.exp(0.5) * mpmath.ncdf(-1) / (1 - level)],
            )
            < 1e-40
        )


@pytest.mark.parametrize(
    "model", [case("test1"), case("test5"), case("basket"), case("asian12"), general_four()], ids=repr
)
def test_closed_form_moments_agree_with_quadrature(model):
    assert error(model.moments(4, 20), model.tilted_moments("1e-30", 4, 10)) < 1e-10


def test_constructors_state_the_same_sums():
    terms = po.LognormalSum.from_mean_std([1e6, 2e6], [5e5, 3e6], corr=0.3)
    assert error([terms.mean(40), terms.var(40)], [3e6, 25e10 + 9e12 + 9e11]) < 1e-40
    assert error(terms.stop_loss("1e-9", 30), Fraction(3 * 10**15 - 1, 10**9)) < 1e-30
    with mpmath.workdps(60):
        unit = mpmath.log(10) / 10
        natural = po.LognormalSum([0, -3 * unit], sigma=[6 * unit, 13 * unit], corr=0.5)
    assert error(po.LognormalSum.from_decibels([0, -3], [6, 13], 0.5).sf(100, 40), natural.sf(100, 45)) < 1e-40


def test_tail_constants_take_the_minimum_over_the_simplex():
    assert error(po.LognormalSum(0, var="0.1", n=10).tail_constants(30), [50, 5]) < 1e-30
    assert error(case("test3").tail_constants(30), [1, 0.5]) < 1e-30
    # Without the constraint the second weight would be negative.
    cornered = po.LognormalSum(0, sigma=[1, 3], corr=0.9)
    assert error(cornered.tail_constants(30), [0.5, "1/18"]) < 1e-30
    assert float(-cornered.logpdf("1e-2000", 10)) / math.log(10) ** 2 / 2000**2 == pytest.approx(0.5, rel=1e-3)
