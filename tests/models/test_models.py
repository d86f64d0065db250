from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.stats

import precise_ortho as po

from ..cases import case, error, general_four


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


@pytest.mark.parametrize("name", ["test1", "test5", "asian12"])
def test_draws_pass_kstest(name):
    model = case(name)
    assert scipy.stats.kstest(model.rvs(20_000, random_state=1), model.cdf).pvalue > 0.01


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


@pytest.mark.filterwarnings("ignore:the series is no density")
def test_percentiles_are_met_to_every_digit(tmp_path):
    s = po.LognormalSum.from_percentiles(3, "7.5", "80%")
    assert error(s.interval("0.8", 60), [3, "7.5"]) < 1e-60
    pair = po.LognormalSum.from_percentiles([1, 2, 5], [2, 10, 5], corr=po.correlation.ar1(3, 0.5))
    sigma = np.log([2, 5, 1]) / (2 * 1.6448536269514722)
    known = po.LognormalSum(np.log([2, 20, 25]) / 2, sigma=sigma, corr=po.correlation.ar1(3, 0.5))
    assert error([pair.cdf(12), *pair.mu, *pair.cov[0, :2]], [known.cdf(12), *known.mu, *known.cov[0, :2]]) < 1e-14
    po.expand(pair, "normal", 6).save(tmp_path / "e.json")
    assert error(po.load(tmp_path / "e.json").l2_error(), po.expand(known, "normal", 6).l2_error()) < 0.1
    for arguments, message in (
        ((2, 1), "below low"),
        ((0, 1), "low"),
        ((1, 1 + 1e-13), "limits"),
        ((1, 2, 90), "write 90%"),
    ):
        with pytest.raises(po.InputError, match=message):
            po.LognormalSum.from_percentiles(*arguments)
